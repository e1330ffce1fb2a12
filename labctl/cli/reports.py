"""Results as lines for people."""

from typing import TYPE_CHECKING

from labctl.cli.console import Rows
from labctl.quantities import engineering, with_uncertainty

if TYPE_CHECKING:
    from labctl.analysis.results import Analysis
    from labctl.files.exporting import Export
    from labctl.files.info import FileInfo

_MOST_REJECTED = 3


def analysis_rows(result: "Analysis") -> Rows:
    rows = [("Periods", f"{result.periods}, {result.source}")]
    for label, unit, value, error, scatter, bound in (
        ("Range", "m", result.range_m, result.range_uncertainty_m, result.range_std_m, result.range_bound_m),
        (
            "Velocity",
            "m/s",
            result.velocity_mps,
            result.velocity_uncertainty_mps,
            result.velocity_std_mps,
            result.velocity_bound_mps,
        ),
    ):
        text = "not measured" if value is None else with_uncertainty(value, error, unit)
        if value is not None:
            text += _when(result.targets[0].time_s)
        if scatter is not None and bound is not None:
            text += f"  (one period: {engineering(scatter, unit)}, bound {engineering(bound, unit)})"
        rows.append((label, text))
        if label == "Range" and result.range_span_m:
            rows.append(("Range span", "{:.4f} to {:.4f} m".format(*result.range_span_m)))
    if result.targets:
        rows.append(("Sensing SNR", f"{result.targets[0].snr_db:.1f} dB, {result.estimator} estimator"))
    for target in result.targets[1:]:
        motion = "" if target.velocity_mps is None else f", {target.velocity_mps:.3f} m/s"
        since = _when(target.time_s) if target.time_s else ""
        rows.append((f"Target {target.id}", f"{target.range_m:.4f} m{motion}, {target.snr_db:.1f} dB{since}"))
    if result.sweep_period_s is not None:
        share = f", up ramp {result.sweep_up_share:.2%}" if result.sweep_up_share != 1 else ""
        bend = f", bent by {result.sweep_bend:.2%}" if result.sweep_bend else ""
        rows.append(("Sweep", f"{engineering(result.sweep_period_s, 's', 6)}{share}{bend}"))
    rows += [
        ("Rejected", f"{each.range_m:.4g} m. {each.reason}") for each in result.rejected[:_MOST_REJECTED]
    ]
    if (more := len(result.rejected) - _MOST_REJECTED) > 0:
        rows.append(("Rejected", f"{more} more, which --json lists"))
    return rows + _link_rows(result)


def _when(time_s: float) -> str:
    return f" at {engineering(time_s, 's')}" if time_s else " at the start"


def _link_rows(result: "Analysis") -> Rows:
    rows = []
    for label, bits, interval, per_second in (
        ("Rate", result.rate_bits, result.rate_interval_bits, result.rate_bps),
        ("Bit-wise GMI", result.gmi_bits, result.gmi_interval_bits, result.gmi_bps),
    ):
        if bits is not None:
            margin = (interval[1] - bits) / 1.96 if interval else None
            margin = margin and max(margin, 1e-4)
            rows.append(
                (
                    label,
                    f"{with_uncertainty(bits, margin, 'bit a symbol')}, {engineering(per_second or 0, 'b/s')}",
                )
            )
    if result.comm_snr_db is not None:
        errors = f"symbol error rate {result.symbol_error_rate:.2g} in {result.symbols_scored:,} symbols"
        rows.append(("Comm SNR", f"{result.comm_snr_db:.1f} dB, {errors}"))
    elif result.symbol_rate_hz is not None:
        rows.append(("Symbol clock", engineering(result.symbol_rate_hz, "Bd", 8)))
    return rows if result.rate_bits is not None else [("Rate", "not measured"), *rows]


def info_rows(found: "FileInfo") -> Rows:
    rows = [("Format", found.format)]
    for channel in found.channels:
        parts = [f"{channel.samples:,} {'complex ' if channel.complex else ''}samples"]
        parts[0] += f" in {channel.segments} segments" if channel.segments > 1 else ""
        parts.append(
            engineering(channel.sample_rate_hz, "Sa/s", 7) if channel.sample_rate_hz else "no sample rate"
        )
        parts += [] if channel.min_v is None else [f"{channel.min_v:.6g} to {channel.max_v:.6g}"]
        rows.append((f"Channel {channel.name}", ", ".join(parts)))
    if found.periods is not None:
        rows.append(("Periods", f"{found.periods}, {'complete' if found.complete else 'INCOMPLETE'}"))
        rows.append(("Source", f"{found.source} on {found.created} by {found.software}"))
        rows += [*(found.instruments or {}).items(), *([("Notes", found.notes)] if found.notes else [])]
    return rows


def export_rows(done: "Export") -> Rows:
    rows = []
    if done.samples is not None and done.sample_rate_hz is not None:
        rows.append(("Samples", f"{done.samples:,} at {engineering(done.sample_rate_hz, 'Sa/s', 10)}"))
    rows += [(f"Channel {name}", f"{low:.6g} to {high:.6g} V") for name, (low, high) in done.limits_v.items()]
    return rows + [("Wrote", path) for path in done.files]
