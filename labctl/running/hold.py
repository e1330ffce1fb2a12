"""Hold the modulator at quadrature while a bench runs."""

import math

from calibration.hold import INTERVAL_S, BiasHold
from calibration.model import Calibration
from dsp.base import Array
from labctl.running.session import Session

_NO_ROOM = (
    "The bias is not held against drift, because its range does not reach a half-wave voltage to either side of"
    " it. Raise bias.max_voltage_v if the modulator can take it, or set bias.hold = false."
)


class Hold:
    """Holds quadrature where the bench has the means. Call `tick` between frames."""

    def __init__(self, session: Session, calibration: Calibration | None, symbols: Array) -> None:
        self._session, self._hold, self._due_s = session, None, -math.inf
        bench, v_pi_v = session.bench, calibration and calibration.get("v_pi_v")
        if v_pi_v and bench.bias and bench.bias.hold and session.bias and (meter := session.power_meter):
            floor = bench.modulator.floor
            hold = BiasHold(session.bias, session.bias_setup, meter, v_pi_v, floor, session.bias.level_v)
            session.retrying(lambda: meter.configure(session.wavelength_m))
            if session.retrying(lambda: hold.start(symbols)):
                self._hold = hold
            else:
                session.hold_cautions = [_NO_ROOM]

    def follow(self, symbols: Array) -> None:
        """After the envelope has been changed."""
        if self._hold:
            self._hold.follow(symbols)

    def catch_up(self) -> None:
        """After a pause, in which the bias has drifted unwatched."""
        if self._hold:
            self._session.retrying(self._hold.pull_in)

    def tick(self) -> None:
        if self._hold and (now_s := self._session.clock()) >= self._due_s:
            self._session.retrying(self._hold.correct)
            self._due_s = now_s + INTERVAL_S
