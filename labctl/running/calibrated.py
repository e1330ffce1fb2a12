"""Put a calibration to work on a bench: on its settings, and on its bias while it runs."""

import math
from collections.abc import Iterable

from calibration.hold import INTERVAL_S, BiasHold
from calibration.model import Calibration
from dsp.base import Array
from labctl.analysis.corrections import fitting
from labctl.bench.load import build_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.running import simulation
from labctl.running.session import Session


def calibrated_bench(bench: Bench, calibration: Calibration | None) -> Bench:
    """With the modulator, the bias and the predistortion as calibrated. The bench's own limits still hold."""
    if calibration is None:
        return bench
    if bench.is_simulated:
        # The truth must not follow the setting that it took its default from.
        truth = {"sim.v_pi_v": bench.sim.v_pi_v or bench.modulator.v_pi_v}
        bench = build_bench(simulation.suited(bench).model_dump(exclude_unset=True), truth)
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


class Hold:
    """Holds quadrature where the bench has the means. Call `tick` between frames."""

    def __init__(self, session: Session, calibration: Calibration | None, symbols: Array) -> None:
        self._session, self._hold, self._due_s = session, None, -math.inf
        bench, v_pi_v = session.bench, calibration and calibration.get("v_pi_v")
        if v_pi_v and bench.bias and bench.bias.hold and session.bias and (meter := session.power_meter):
            floor = bench.modulator.floor
            hold = BiasHold(session.bias, session.bias_setup, meter, v_pi_v, floor, bench.bias.voltage_v)
            session.retrying(lambda: meter.configure(session.wavelength_m))
            self._hold = hold if session.retrying(lambda: hold.start(symbols)) else None

    def follow(self, symbols: Array) -> None:
        """After the envelope has been changed."""
        if self._hold:
            self._hold.follow(symbols)

    def tick(self) -> None:
        if self._hold and (now_s := self._session.clock()) >= self._due_s:
            self._session.retrying(self._hold.correct)
            self._due_s = now_s + INTERVAL_S
