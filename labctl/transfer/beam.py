"""The bench as a channel: a piece goes onto the AWG, and one frame comes back from the scope."""

import functools
import math

import numpy as np

from drivers.awg import AwgLimits
from dsp.base import Array
from dsp.coding.pieces import SYMBOL_MULTIPLE
from dsp.link.receiver import check_sampling
from labctl.bench.load import build_bench
from labctl.bench.schema import Bench
from labctl.running.bench import RunningBench
from labctl.running.framing import MAX_FRAME_SAMPLES, frame_periods
from recordings.model import Frame
from recordings.symbols import MAX_SYMBOLS

_MOST_POINTS = 32_000_000  # in one upload, for the host's memory
_SHARP_POINTS = 16  # a symbol: with fewer, an output filter that follows the sample rate blurs it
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
    sharp = min(math.floor(limits.max_rate_hz / symbol_rate_hz), _SHARP_POINTS)
    points = max(math.ceil(limits.min_rate_hz / symbol_rate_hz), sharp)
    repeats = limits.granularity // math.gcd(limits.granularity, SYMBOL_MULTIPLE)
    return min(min(limits.max_points // repeats, _MOST_POINTS) // points, MAX_SYMBOLS)


class Beam:
    """Every frame is as long as every other, since a scope's sample rate may depend on the length."""

    def __init__(self, running: RunningBench) -> None:
        self._running, session, bench = running, running.session, running.bench
        self._periods = running.longest_frame(frame_periods(bench, MAX_FRAME_SAMPLES))
        self._lowest_level = math.inf
        self.sample_rate_hz = 0.0
        self.captured_symbols = self._periods * bench.sweep.period_s * bench.symbol_rate_hz
        self.awg_symbols = awg_symbols(session.retrying(lambda: session.limits("awg")), bench.symbol_rate_hz)
        # Any piece may reach both limits, so a drive that cannot is refused before the first.
        extremes = np.resize([bench.envelope.min, bench.envelope.max], SYMBOL_MULTIPLE)
        session.retrying(functools.partial(session.check, "awg", extremes))

    def carry(self, symbols: Array) -> Frame:
        running, lowest = self._running, float(symbols.min())
        running.transmit(symbols)
        if lowest < self._lowest_level - 0.05 * (symbols.max() - lowest):
            running.refit_ranges()
            self._lowest_level = lowest
        frame = running.frame(self._periods)
        check_sampling(frame.sample_rate_hz, running.bench.symbol_rate_hz)
        self.sample_rate_hz = frame.sample_rate_hz
        # A scope whose driver cannot foretell its memory may give less than it was asked for.
        self.captured_symbols = len(frame) / frame.sample_rate_hz * running.bench.symbol_rate_hz
        return frame
