"""After how many symbols a signal repeats, on the clock of its own edges; and which stretch of a sequence that is.

A clock that follows the sequence takes a jump of a bit or two for its own drift. That of the edges cannot.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from dsp.alignment import autocorrelation
from dsp.base import Array
from dsp.link.equaliser import Equaliser, Symbols
from dsp.link.timing import recover_clock

_FEWEST_SYMBOLS, _MOST_SYMBOLS = 512, 200_000  # over which the clock is taken to keep its rate
_SHORTEST_LAP = 32
_SCORE = 8.0  # deviations


@dataclass(frozen=True, eq=False)
class Laps:
    """The `values` of the symbols have the greatest `likeness` to those that are `lag` later."""

    values: Array
    likeness: Array
    lag: int

    @classmethod
    def of(cls, samples: Array, per_symbol: float) -> "Laps | None":
        samples = samples[: round(_MOST_SYMBOLS * per_symbol)]
        clock = recover_clock(samples, per_symbol)
        if clock is None or abs(clock.spacing / per_symbol - 1) > 0.01 or clock.count < _FEWEST_SYMBOLS:
            return None
        values = Equaliser.integrating(clock.spacing, 1).apply(
            Symbols.prepare(samples, clock), np.zeros(clock.count, np.uint8)
        )
        values = values - values.mean(dtype=float)
        likeness = autocorrelation(values)[: len(values) // 2]
        lag = _SHORTEST_LAP + int(likeness[_SHORTEST_LAP:].argmax())
        is_clear = likeness[lag] > _SCORE * likeness[0] / np.sqrt(len(likeness))
        return cls(values, likeness, lag) if is_clear else None

    def cut_from(self, sequence: Array) -> Array | None:
        """None if it repeats whole, or is not what repeats."""
        if self.lag % len(sequence) == 0:
            return None
        top, signs = self.likeness[self.lag], 2.0 * sequence - 1
        # The lag may be any number of laps.
        fits = [
            _best_stretch(self.values, signs, lap)
            for lap in range(_SHORTEST_LAP, self.lag + 1)
            if self.lag % lap == 0 and self.likeness[lap] > 0.7 * top
        ]
        fit, first, lap = max(fits)
        return sequence.take(np.arange(first, first + lap), mode="wrap") if fit**2 > 0.85 * top else None


def _best_stretch(values: Array, signs: Array, lap: int) -> tuple[float, int, int]:
    """How well the best stretch of that length fits all the values, its first place in the sequence, and the length."""
    folded, length = np.bincount(np.arange(len(values)) % lap, values, lap), len(signs)
    size, finds = fft.next_fast_len(length + lap, real=True), []
    spectrum = fft.rfft(np.resize(signs, size))
    for start in (0, lap // 2):  # one half of the lap or the other is unbroken
        sums = fft.irfft(spectrum * fft.rfft(folded[start:][: lap // 2], size).conj(), size)[:length]
        place = int(np.abs(sums).argmax())
        finds.append((abs(sums[place]), np.sign(sums[place]), start, place))
    _, polarity, start, place = max(finds)
    around = np.arange(-lap, lap)
    totals = np.cumsum(folded.take(start + around, mode="wrap") * signs.take(place + around, mode="wrap"))
    fits = polarity * (totals[lap:] - totals[:lap])
    return float(fits.max()) / len(values), place + int(fits.argmax()) + 1 - lap, lap
