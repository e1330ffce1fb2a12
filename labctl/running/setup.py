"""What a run will use, settled before anything is reached: the settings, the calibration, and real or simulated."""

from dataclasses import dataclass
from typing import Any

from calibration.model import SIMULATED_CALIBRATION, Calibration
from labctl.bench.load import as_bench, build_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.files.calibration_file import load_calibration
from labctl.paths import PathLike
from labctl.running import simulation
from labctl.running.calibrated import calibrated_bench


@dataclass(frozen=True)
class Setup:
    """`bench` has the calibration in it, and if it is simulated what its emulators need."""

    bench: Bench
    calibration: Calibration | None = None
    is_simulated: bool = False

    @property
    def source(self) -> str:
        """As recordings and results name it."""
        return "simulated" if self.is_simulated else "measured"

    @property
    def stored_calibration(self) -> dict[str, Any] | None:
        return self.calibration.model_dump(mode="json") if self.calibration else None


def set_up(bench: Bench | PathLike | None, calibration: Calibration | PathLike | None = None) -> Setup:
    known = calibration if isinstance(calibration, Calibration) else load_calibration(calibration)
    if is_simulated := (bench := _without_idle_channels(as_bench(bench))).is_simulated:
        bench = simulation.suited(bench)
    elif known and known.is_simulated:
        raise InputError(SIMULATED_CALIBRATION)
    return Setup(calibrated_bench(bench, known) if known else bench, known, is_simulated)


def _without_idle_channels(bench: Bench) -> Bench:
    """The scope leaves out the detectors of a half that is missing, unless the file names their channels."""
    idle = ["apd_channel"] * bench.awg.is_absent + ["i_channel", "q_channel"] * bench.sweep_awg.is_absent
    keys = {f"scope.{key}": 0 for key in idle if key not in bench.scope.model_fields_set}
    return build_bench(bench.model_dump(exclude_unset=True), keys) if keys else bench


def needs_go_ahead(bench: Bench) -> bool:
    return bench.laser is not None and not bench.is_simulated


def require_go_ahead(bench: Bench, laser_on: bool) -> None:
    if bench.laser and needs_go_ahead(bench) and laser_on is not True:
        raise InputError(
            f"this would light a real laser at {bench.laser.power_dbm:g} dBm; when the beam path is safe, add"
            " --laser-on (in Python, laser_on=True)"
        )
