"""What a recording's calibration corrects in its analysis."""

import datetime

from calibration.correction import Corrections
from calibration.model import Calibration
from labctl.bench.schema import Bench
from labctl.files.calibration_file import as_calibration
from recordings.model import Header

_SLOPE_TOLERANCE = 2e-3


def sweep_settings(bench: Bench) -> dict[str, float | str]:
    """What a calibration of the sweep holds for."""
    keys = [
        "source",
        "shape",
        "bandwidth_hz",
        "period_s",
        *["tuning_hz_per_v"] * (bench.sweep.source == "ramp"),
    ]
    return {f"sweep.{key}": getattr(bench.sweep, key) for key in keys}


def fitting(calibration: Calibration, bench: Bench) -> Calibration:
    """Without a sweep that was calibrated under other settings."""
    sweep = calibration.steps.get("sweep")
    return (
        calibration.with_step("sweep", None)
        if sweep and sweep.settings != sweep_settings(bench)
        else calibration
    )


def corrections_for(header: Header, bench: Bench) -> tuple[Corrections, list[str]]:
    """From the calibration that a recording keeps, with the warnings that it draws. With none they change nothing."""
    if header.calibration is None:
        return Corrections(Calibration()), []
    whole = as_calibration(header.calibration, "the recording's calibration")
    calibration = fitting(whole, bench)
    warnings = whole.warnings(header.instruments, datetime.datetime.fromisoformat(header.created))
    if whole.is_simulated and header.origin.get("kind") == "imported":
        warnings.append("The calibration was made on the simulated bench. It is wrong for a real capture.")
    if calibration is not whole:
        warnings.append(
            "The sweep was calibrated under other settings, so its slope and bend were not corrected."
        )
    if header.origin.get("kind") == "measured" and not bench.bias and (bias_v := whole.get("bias_offset_v")):
        warnings.append(
            f"The bench has no bias source. The calibration holds if its bias was set to {bias_v:.3f} V by hand."
        )
    corrections = Corrections.of(calibration, bool(bench.sweep.predistortion))
    if corrections.bend and header.origin.get("kind") == "imported":
        warnings.append("An import has no trigger to resample from, so the sweep's bend was not corrected.")
        corrections = Corrections(calibration)
    elif corrections.bend and bench.is_free_running:
        warnings.append("There is no trigger to resample from, so the sweep's bend was not corrected.")
        corrections = Corrections(calibration)
    return corrections, warnings


def zero_warnings(calibration: Calibration, stated_hz: float, shown_hz: float | None) -> list[str]:
    """A zero that was found with the slope taken as stated holds that slope's error, which a reference does not."""
    if not shown_hz or calibration.get("range_offset_m") is None or calibration.get("slope_ratio"):
        return []
    error = abs(shown_hz / stated_hz - 1)
    warning = (
        f"The calibration's zero of range rests on sweep.bandwidth_hz, so with the reference ranges are off by"
        f" {error:.1%} of the distance that it was made at. Calibrate again, with the reference."
    )
    return [warning] if error > _SLOPE_TOLERANCE else []
