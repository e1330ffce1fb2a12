"""Results as lines for people."""

from typing import TYPE_CHECKING

from labctl.cli.console import Rows
from labctl.quantities import engineering

if TYPE_CHECKING:
    from labctl.analysis.results import Analysis
    from labctl.files.exporting import Export
    from labctl.files.info import FileInfo


def analysis_rows(result: "Analysis") -> Rows:
    from labctl.analysis import summary  # late, to keep NumPy off the start-up

    return summary.analysis_rows(result)


def info_rows(found: "FileInfo") -> Rows:
    rows = [("Format", found.format)]
    for channel in found.channels:
        parts = [f"{channel.samples:,} {'complex ' if channel.complex else ''}samples"]
        parts[0] += f" in {channel.segments} segments" if channel.segments > 1 else ""
        parts.append(
            engineering(channel.sample_rate_hz, "Sa/s", 7) if channel.sample_rate_hz else "no sample rate"
        )
        parts += (
            []
            if channel.min_v is None
            else [f"{channel.min_v:.6g} to {channel.max_v:.6g} {channel.unit or ''}".strip()]
        )
        rows.append((f"Channel {channel.name}", ", ".join(parts)))
    if found.source in (None, "imported"):
        rows += _sources(
            "Rate from",
            found,
            [each.sample_rate_source or "nowhere: set scope.sample_rate_hz" for each in found.channels],
        )
        rows += _sources(
            "Unit from",
            found,
            [each.unit_source or "nowhere: the numbers are as stored" for each in found.channels],
        )
    if found.periods is not None:
        rows.append(("Periods", f"{found.periods}, {'complete' if found.complete else 'INCOMPLETE'}"))
    if found.source is not None:
        rows += [("Symbols", f"{found.symbols:,}")] if found.symbols else []
        rows.append(("Source", f"{found.source} on {found.created} by {found.software}"))
        rows += [*(found.instruments or {}).items(), *([("Notes", found.notes)] if found.notes else [])]
    return rows


def shape_rows(found: "FileInfo") -> Rows:
    shapes = {
        f"Array {each.array or 1}": f"shape {tuple(each.shape)}"
        for each in found.channels
        if each.shape and len(each.shape) > 1 and (each.array or each.segments > 1)
    }
    return list(shapes.items())


def _sources(label: str, found: "FileInfo", sources: list[str]) -> Rows:
    about: dict[str, list[str]] = {}
    for channel, source in zip(found.channels, sources, strict=True):
        about.setdefault(source, []).append(channel.name)
    return [
        (label, source + f", for {', '.join(names[:8])}" * (len(about) > 1))
        for source, names in about.items()
    ]


def export_rows(done: "Export") -> Rows:
    rows = []
    if done.samples is not None and done.sample_rate_hz is not None:
        rows.append(("Samples", f"{done.samples:,} at {engineering(done.sample_rate_hz, 'Sa/s', 10)}"))
    rows += [(f"Channel {name}", f"{low:.6g} to {high:.6g} V") for name, (low, high) in done.limits_v.items()]
    return rows + [("Wrote", path) for path in (*done.files, done.settings_file) if path]
