"""The numbers of an analysis, and how they read. A value that was not measured is None."""

from dataclasses import dataclass, field

from labctl.quantities import engineering, with_uncertainty
from labctl.result import Result, Rows

_MOST_REJECTED = 3
_NOTABLE_SCINTILLATION = 1e-3


@dataclass(frozen=True)
class Target(Result):
    """At `time_s`: the start of the recording, or when it was first seen. Uncertainties are standard errors."""

    range_m: float
    velocity_mps: float | None
    snr_db: float
    range_uncertainty_m: float | None
    velocity_uncertainty_mps: float | None
    id: int = 1
    time_s: float = 0.0
    range_span_m: tuple[float, float] | None = None


@dataclass(frozen=True)
class Rejected(Result):
    """A line that is no target, with the range that it would have been read as."""

    range_m: float
    frequency_hz: float
    snr_db: float
    reason: str


@dataclass(frozen=True, kw_only=True)
class Summary(Result):
    """What `--json` prints of an analysis."""

    periods: int
    range_m: float | None = None
    range_uncertainty_m: float | None = None
    range_std_m: float | None = None
    range_bound_m: float | None = None
    velocity_mps: float | None = None
    velocity_uncertainty_mps: float | None = None
    velocity_std_mps: float | None = None
    velocity_bound_mps: float | None = None
    targets: list[Target] = field(default_factory=list)
    estimator: str | None = None
    lost_periods: int | None = None
    beat_recovery_mse: float | None = None
    line_width_m: float | None = None
    rate_bits: float | None = None
    rate_interval_bits: tuple[float, float] | None = None
    rate_bps: float | None = None
    gmi_bits: float | None = None
    gmi_interval_bits: tuple[float, float] | None = None
    gmi_bps: float | None = None
    comm_snr_db: float | None = None
    symbol_error_rate: float | None = None
    bit_error_rate: float | None = None
    symbol_rate_hz: float | None = None
    symbols_scored: int | None = None
    levels: list[float] | None = None
    level_noise: list[float] | None = None
    rejected: list[Rejected] = field(default_factory=list)
    range_span_m: tuple[float, float] | None = None
    sweep_period_s: float | None = None
    sweep_up_share: float | None = None
    sweep_bend: float | None = None
    sweep_bandwidth_hz: float | None = None
    displacement_noise_m: float | None = None
    displacement_breaks: int | None = None
    displacement_note: str | None = None
    vibration_m: float | None = None
    vibration_hz: float | None = None
    linear_rate_bits: float | None = None
    scintillation_index: float | None = None
    outage_share: float | None = None
    outage_rate_bits: float | None = None
    capacity_bits: float | None = None
    rate_advice: str | None = None
    source: str
    warnings: list[str]

    def _headline(self) -> str:
        return _headline(self)

    def _lines(self) -> Rows:
        return analysis_rows(self)


def _headline(result: Summary) -> str:
    parts = [f"{result.periods:,} periods, {result.source}"]
    if result.range_m is None:
        parts.append("no range")
    else:
        parts.append(f"range {with_uncertainty(result.range_m, result.range_uncertainty_m, 'm')}")
    if result.velocity_mps is not None:
        parts.append(
            f"velocity {with_uncertainty(result.velocity_mps, result.velocity_uncertainty_mps, 'm/s')}"
        )
    parts += [f"{len(result.targets)} targets"] * (len(result.targets) > 1)
    return "; ".join([*parts, "no rate" if result.rate_bits is None else f"rate {result.rate_bits:.3f} bit"])


def analysis_rows(result: Summary) -> Rows:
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
        rows.append(("Displacement", _displacement(result)))
        rows.append(("Sensing SNR", f"{result.targets[0].snr_db:.1f} dB, {result.estimator} estimator"))
    for target in result.targets[1:]:
        motion = "" if target.velocity_mps is None else f", {target.velocity_mps:.3f} m/s"
        since = _when(target.time_s) if target.time_s else ""
        rows.append((f"Target {target.id}", f"{target.range_m:.4f} m{motion}, {target.snr_db:.1f} dB{since}"))
    if result.sweep_period_s is not None:
        share = f", up ramp {result.sweep_up_share:.2%}" if result.sweep_up_share != 1 else ""
        bend = f", bent by {result.sweep_bend:.2%}" if (result.sweep_bend or 0) >= 5e-5 else ""
        width = (
            result.sweep_bandwidth_hz
            and f", {engineering(result.sweep_bandwidth_hz, 'Hz', 6)} by the reference"
        )
        rows.append(("Sweep", f"{engineering(result.sweep_period_s, 's', 6)}{share}{bend}{width or ''}"))
    rows += [
        ("Rejected", f"{each.range_m:.4g} m. {each.reason}") for each in result.rejected[:_MOST_REJECTED]
    ]
    if (more := len(result.rejected) - _MOST_REJECTED) > 0:
        rows.append(("Rejected", f"{more} more, which --json lists"))
    return rows + _link_rows(result)


def _displacement(result: Summary) -> str:
    if result.displacement_noise_m is None:
        return f"not measured. {result.displacement_note or ''}".rstrip(". ")
    parts = [f"{engineering(result.displacement_noise_m, 'm', 2)} of noise in one period"]
    if result.vibration_m and result.vibration_hz:
        parts.append(
            f"vibrates by {engineering(result.vibration_m, 'm')} at {engineering(result.vibration_hz, 'Hz')}"
        )
    if breaks := result.displacement_breaks:
        parts.append(f"starts again after {breaks:,} gap{'s' * (breaks > 1)}")
    return ", ".join(parts)


def _when(time_s: float) -> str:
    return f" at {engineering(time_s, 's')}" if time_s else " at the start"


def _link_rows(result: Summary) -> Rows:
    rows = []
    for label, bits, interval, per_second in (
        ("Rate", result.rate_bits, result.rate_interval_bits, result.rate_bps),
        ("Bit-wise GMI", result.gmi_bits, result.gmi_interval_bits, result.gmi_bps),
    ):
        if bits is not None:
            margin = max(interval[1] - bits, bits - interval[0]) / 1.96 if interval else None
            margin = margin and max(margin, 1e-4)
            rows.append(
                (
                    label,
                    f"{with_uncertainty(bits, margin, 'bit a symbol')}, {engineering(per_second or 0, 'b/s')}",
                )
            )
    rows += _channel_rows(result)
    if result.comm_snr_db is not None:
        errors = f"symbol error rate {result.symbol_error_rate:.2g} in {result.symbols_scored:,} symbols"
        rows.append(("Comm SNR", f"{result.comm_snr_db:.1f} dB, {errors}"))
    elif result.symbol_rate_hz is not None:
        rows.append(("Symbol clock", engineering(result.symbol_rate_hz, "Bd", 8)))
    return rows if result.rate_bits is not None else [("Rate", "not measured"), *rows]


def _channel_rows(result: Summary) -> Rows:
    rows = []
    if result.rate_bits and result.linear_rate_bits and result.linear_rate_bits < result.rate_bits - 5e-4:
        rows.append(("Linear rate", f"{result.linear_rate_bits:.3f} bit a symbol, with no decision feedback"))
    if result.capacity_bits is not None:
        text = f"{result.capacity_bits:.2f} bit a symbol at this SNR. {result.rate_advice or ''}"
        rows.append(("Capacity", text.rstrip(". ")))
    if result.outage_share or (result.scintillation_index or 0) >= _NOTABLE_SCINTILLATION:
        outage = f"below {result.outage_rate_bits:.2f} bit for {result.outage_share:.1%} of the time"
        rows.append(("Fading", f"scintillation index {result.scintillation_index:.3f}, {outage}"))
    return rows
