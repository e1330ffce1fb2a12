"""Export: a recording's results, or whatever else is asked for."""

from pathlib import Path

from labctl.bench.load import Overrides
from labctl.errors import InputError, public_errors
from labctl.files.exporting import ENDINGS, Export, export_drive, export_samples
from labctl.paths import PathLike, as_path, claim, replacing
from labctl.progress import Progress, silent
from recordings.exports import tables
from recordings.reader import Recording

_WAVEFORMS = ("envelope", "sweep")


@public_errors()
def export(
    source: PathLike | None = None,
    *,
    out: PathLike,
    what: str = "samples",
    overrides: Overrides | None = None,
    sample_rate_hz: float | None = None,
    granularity: int = 1,
    force: bool = False,
    progress: Progress = silent,
) -> Export:
    """Write `samples` or `results` of a recording, or the `envelope` or `sweep` drive of it or of a bench file.

    The ending of `out` picks the format. `sample_rate_hz` and `granularity` fit a drive to an AWG.
    """
    out, inputs = as_path(out), [as_path(source)] if source else []
    if what not in ("samples", "results", *_WAVEFORMS):
        raise InputError(f"{what!r} cannot be exported; choose samples, results, envelope or sweep")
    endings = [".csv"] if what == "results" else list(ENDINGS)
    if out.suffix.lower() not in endings:
        raise InputError(f"the ending of {out} names no format for {what}; use {', '.join(endings[:5])}")
    if what in _WAVEFORMS:
        source = next(iter(inputs), None)
        return export_drive(source, out, what, overrides, sample_rate_hz, granularity, force, progress)
    if not inputs:
        raise InputError(f"{what} come from a recording; name one, or choose --what envelope or sweep")
    if sample_rate_hz is not None or granularity != 1:
        raise InputError(
            f"--sample-rate-hz and --granularity are for drive waveforms; leave them out for {what}"
        )
    if what == "results":
        return _export_results(inputs[0], claim(out, force, inputs), overrides, progress)
    if overrides:
        raise InputError("samples are exported as they were recorded; leave out --set")
    return export_samples(inputs[0], out, force, progress)


def _export_results(source: Path, out: Path, overrides: Overrides | None, progress: Progress) -> Export:
    """One row, so that the files of several runs can be stacked. Other targets are in `analyze --json`."""
    from labctl.analysis.procedure import analyze

    with Recording(source) as recording:
        header = recording.header
    result = analyze(source, overrides=overrides, progress=progress)
    row: dict[str, object] = {"file": source.name, "created": header.created}
    for key, value in result.to_dict().items():
        if key.endswith("_interval_bits"):
            names = (key.replace("interval", end) for end in ("low", "high"))
            row |= dict(zip(names, value or (None, None), strict=True))
        elif key == "range_span_m":
            row["range_low_m"], row["range_high_m"] = value or (None, None)
        elif key == "rejected":
            row[key] = len(value)
        elif key == "targets":
            row |= {"targets": len(value), "sensing_snr_db": value[0]["snr_db"] if value else None}
        else:
            row[key] = " ".join(map(str, value)) if isinstance(value, list) else value
    with replacing(out) as draft:
        tables.write_rows(draft, [row | {"notes": header.notes}])
    return Export([str(out)], warnings=result.warnings)
