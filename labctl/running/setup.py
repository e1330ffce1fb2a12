"""What a run will use, settled before anything is reached: the settings, the calibration, and real or simulated."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from calibration.model import SIMULATED_CALIBRATION, Calibration
from labctl.bench.load import as_bench, build_bench, load_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.files.calibration_file import load_calibration
from labctl.paths import PathLike
from labctl.running import simulation
from labctl.running.calibrated import calibrated_bench

Varied = Mapping[str, Sequence[Any]]  # a campaign's keys, each with its values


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


def laser_question(bench: Bench, vary: Varied | None = None) -> str:
    return f"Light the laser at {_power_in_words(bench, vary)}? Is the beam path safe?"


def _power_in_words(bench: Bench, vary: Varied | None) -> str:
    """The highest of a campaign. A point that is refused lights nothing, and does not count."""
    assert bench.laser is not None
    varied = {key: values for key, values in (vary or {}).items() if key.partition(".")[0] == "laser"}
    powers_dbm = set()
    for values in itertools.product(*varied.values()) if varied else ():
        with contextlib.suppress(InputError):
            if laser := load_bench(bench, dict(zip(varied, values, strict=True))).laser:
                powers_dbm.add(laser.power_dbm)
    return f"{'up to ' * (len(powers_dbm) > 1)}{max(powers_dbm, default=bench.laser.power_dbm):g} dBm"


def require_go_ahead(bench: Bench, laser_on: bool, vary: Varied | None = None) -> None:
    if needs_go_ahead(bench) and laser_on is not True:
        raise InputError(
            f"this would light a real laser at {_power_in_words(bench, vary)}; when the beam path is safe, add"
            " --laser-on (in Python, laser_on=True)"
        )
