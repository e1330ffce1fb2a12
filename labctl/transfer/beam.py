"""The bench as a channel: a piece goes onto the AWG, and one frame comes back from the scope."""

import functools
import math

import numpy as np

from calibration.model import Calibration
from drivers.awg import AwgLimits
from dsp.base import Array
from dsp.coding.pieces import SYMBOL_MULTIPLE
from labctl.bench.load import build_bench
from labctl.bench.schema import Bench
from labctl.errors import BenchError
from labctl.running.calibrated import Hold
from labctl.running.capture import MAX_FRAME_SAMPLES, Capture, frame_periods
from labctl.running.session import Session
from recordings.model import Frame
from recordings.symbols import MAX_SYMBOLS

_MOST_POINTS = 32_000_000  # in one upload, for the host's memory
_LEAST_FRAME_SYMBOLS = 20_000


def with_long_frames(bench: Bench) -> Bench:
    """Unless the file sets the scope's frame, one of a fast scope is made long enough for a piece."""
    periods = frame_periods(bench, MAX_FRAME_SAMPLES)
    if bench.scope.frame_periods is None:
        wanted = math.ceil(_LEAST_FRAME_SYMBOLS / (bench.symbol_rate_hz * bench.sweep.period_s))
        most = int(MAX_FRAME_SAMPLES / (bench.scope.sample_rate_hz * bench.sweep.period_s)) - 1
        periods = max(periods, min(wanted, most))
    return build_bench(bench.model_dump(exclude_unset=True), {"scope.frame_periods": periods})


def awg_symbols(limits: AwgLimits, symbol_rate_hz: float) -> int:
    """The longest piece that an AWG holds."""
    points = math.ceil(limits.min_rate_hz / symbol_rate_hz)
    repeats = limits.granularity // math.gcd(limits.granularity, SYMBOL_MULTIPLE)
    return min(min(limits.max_points // repeats, _MOST_POINTS) // points, MAX_SYMBOLS)


class Beam:
    """Every frame is as long as every other, since a scope's sample rate may depend on the length."""

    def __init__(self, session: Session, calibration: Calibration | None) -> None:
        self._session, self._calibration, bench = session, calibration, session.bench
        self._periods = frame_periods(bench, MAX_FRAME_SAMPLES)
        self._running: tuple[Hold, Capture] | None = None
        self._lowest_level = math.inf
        self.sample_rate_hz = 0.0
        self.captured_symbols = self._periods * bench.sweep.period_s * bench.symbol_rate_hz
        self.awg_symbols = awg_symbols(session.retrying(session.awg.limits), bench.symbol_rate_hz)
        # Any piece may reach both limits, so a drive that cannot is refused before the first.
        extremes = np.resize([bench.envelope.min, bench.envelope.max], SYMBOL_MULTIPLE)
        session.retrying(functools.partial(session.check, "awg", extremes))

    @property
    def warnings(self) -> list[str]:
        bench = self._session.bench
        if self.sample_rate_hz > 0.75 * bench.scope.sample_rate_hz:
            return []
        alias_m = self.sample_rate_hz / 2 / bench.sweep.sweep().beat_hz_per_m
        return [
            f"The scope gave only {self.sample_rate_hz:.3g} samples a second, so a range past {alias_m:.3g} m may be"
            " read as a nearer one. If its memory is the limit, lower scope.frame_periods."
        ]

    def carry(self, symbols: Array) -> Frame:
        frame, rate_hz, _ = next(self._play(symbols).frames(self._periods, 1))
        if self.sample_rate_hz not in (0, rate_hz):
            raise BenchError("the scope's sample rate changed during the run; leave its knobs alone")
        self.sample_rate_hz = rate_hz
        # A scope with little memory gives less than it was asked for.
        self.captured_symbols = len(frame) / rate_hz * self._session.bench.symbol_rate_hz
        return frame

    def _play(self, symbols: Array) -> Capture:
        session, lowest = self._session, float(symbols.min())
        if self._running is None:
            session.transmit(symbols)
            self._running = Hold(session, self._calibration, symbols), Capture(session)
            self._lowest_level = lowest
        elif playback := session.retrying(functools.partial(session.check, "awg", symbols)):
            session.play("awg", playback)
        hold, capture = self._running
        hold.follow(symbols)
        hold.tick()
        if lowest < self._lowest_level - 0.05 * (symbols.max() - lowest):
            capture.fit_ranges()
            self._lowest_level = lowest
        return capture
