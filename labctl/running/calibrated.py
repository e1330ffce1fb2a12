"""Put a calibration to work on a bench's settings."""

from collections.abc import Iterable

from calibration.model import Calibration
from labctl.analysis.corrections import fitting
from labctl.bench.load import build_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.running.simulation import true_amplifier


def calibrated_bench(bench: Bench, calibration: Calibration) -> Bench:
    """With the modulator, the bias and the predistortion as calibrated. The bench's own limits still hold."""
    if bench.is_simulated:
        # The truth must not follow the setting that it took its default from.
        truth: dict[str, object] = {"sim.v_pi_v": bench.sim.v_pi_v or bench.modulator.v_pi_v}
        if _amplifier_keys(bench, calibration):
            truth["sim.amplifier_gain"], truth["sim.ac_coupled"] = true_amplifier(bench)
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
        "modulator.bias_v_pi_v": calibration.get("v_pi_v"),
        "modulator.extinction_db": calibration.get("extinction_db"),
        "bias.voltage_v": calibration.get("bias_offset_v")
        if bench.bias or (bench.is_simulated and bench.has_modulator)
        else None,
        "sweep.predistortion": sweep.curves.get("predistortion") if sweep else None,
    }
    return {key: each for key, each in keys.items() if each is not None} | _amplifier_keys(bench, calibration)


def _amplifier_keys(bench: Bench, calibration: Calibration) -> dict[str, object]:
    """Only where it found otherwise than the file says. The size of the gain is in the drive's V_π.

    AC coupling that the file declares stands: a drive with no mean is within its limit behind either kind.
    """
    keys: dict[str, object] = {}
    gain, is_ac_coupled = bench.awg.amplifier_gain or 1.0, calibration.get("ac_coupled")
    if (calibration.get("amplifier_sign") or gain) * gain < 0:
        keys["awg.amplifier_gain"] = -gain
    if is_ac_coupled and not bench.awg.ac_coupled:
        keys["awg.ac_coupled"] = True
    return keys
