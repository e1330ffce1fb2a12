"""Put a calibration to work on a bench's settings."""

from collections.abc import Iterable

from calibration.model import Calibration
from labctl.analysis.corrections import fitting
from labctl.bench.load import build_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError


def calibrated_bench(bench: Bench, calibration: Calibration) -> Bench:
    """With the modulator, the bias and the predistortion as calibrated. The bench's own limits still hold."""
    if bench.is_simulated:
        # The truth must not follow the setting that it took its default from.
        truth = {"sim.v_pi_v": bench.sim.v_pi_v or bench.modulator.v_pi_v}
        bench = build_bench(bench.model_dump(exclude_unset=True), truth)
    return build_bench(bench.model_dump(exclude_unset=True), _calibrated_keys(bench, calibration))


def refuse_overridden(keys: Iterable[str], bench: Bench, calibration: Calibration | None) -> None:
    """A calibration rightly replaces what the bench file says, but not what somebody asks for just now."""
    if calibration and (clashing := set(keys) & _calibrated_keys(bench, calibration).keys()):
        raise InputError(
            f"the calibration sets {min(clashing)}; leave out either that key or the calibration"
        )


def _calibrated_keys(bench: Bench, calibration: Calibration) -> dict[str, object]:
    sweep = fitting(calibration, bench).steps.get("sweep")
    keys = {
        "modulator.v_pi_v": calibration.get("drive_v_pi_v") or calibration.get("v_pi_v"),
        "modulator.extinction_db": calibration.get("extinction_db"),
        "bias.voltage_v": calibration.get("bias_offset_v") if bench.bias or bench.is_simulated else None,
        "sweep.predistortion": sweep.curves.get("predistortion") if sweep else None,
    }
    return {key: each for key, each in keys.items() if each is not None}
