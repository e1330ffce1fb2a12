"""Find where a stretch of samples lies in a repeating symbol pattern.

A position is the place of a sample's centre in the pattern, counted in samples from its first symbol.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dsp.base import Array
from dsp.compiled import kernel

# From the first, the other lags show how well a wrong pattern can fit. From the second, they show the noise too.
_SHORT_PATTERN, _LONG_PATTERN = 100, 256


@dataclass(frozen=True)
class Match:
    """`correlation` is negative for an inverted signal. `score` is the peak in noise deviations."""

    position: float
    correlation: float
    score: float


@kernel
def _integrals(values: Array, first: float, width: float, count: int) -> Array:
    """Of held values that repeat, over `count` cells of any width from the edge `first`."""
    cells = np.empty(count, np.float32)
    whole = math.floor(first)
    index, total = whole % len(values), 0.0
    before = (first - whole) * values[index]
    for cell in range(count):
        edge = first + (cell + 1) * width
        while whole + 1 <= edge:
            total, whole = total + values[index], whole + 1
            index = index + 1 if index + 1 < len(values) else 0
        upto = total + (edge - whole) * values[index]
        cells[cell], before = upto - before, upto
    return cells


@kernel
def _products(long: Array, short: Array, lags: Array) -> Array:
    sums = np.empty(len(lags))
    for number in range(len(lags)):
        part, total = long[lags[number] :], np.float32(0)
        for index in range(len(short)):
            total += part[index] * short[index]
        sums[number] = total
    return sums


def _centred(signal: Array) -> Array:
    return np.subtract(signal, np.float32(signal.sum(dtype=float) / len(signal)), dtype=np.float32)


class PatternFinder:
    def __init__(self, levels: Array, samples_per_symbol: float) -> None:
        self.samples_per_symbol = samples_per_symbol
        self.symbols, self.length = len(levels), len(levels) * samples_per_symbol
        self._centred = (levels - levels.mean()).astype(np.float32)
        self._twice, self._variance = np.tile(self._centred, 2), float(self._centred.var())
        self._spectra: dict[int, Array] = {}

    def find(self, signal: Array, step: float = 1.0) -> Match | None:
        """Search the whole pattern at one value a symbol, then refine. None if nothing stands out."""
        signal = _centred(signal)
        symbols = int(len(signal) * step / self.samples_per_symbol - 0.5)
        if symbols < 16 or not signal.any():
            return None
        best_score, best_position = 0.0, 0.0
        for phase in (0.0, 0.5):
            lag, score = self._search(self._by_symbol(signal, phase, symbols, step))
            if score > best_score:
                best_score, best_position = score, (lag - phase) * self.samples_per_symbol + 0.5
            if score > 12:
                break
        if best_score < math.sqrt(2 * math.log(len(self._centred))) + 2.2:
            return None
        return self.refine(signal, best_position, self.samples_per_symbol, step)

    def find_among(self, signal: Array, positions: Array) -> float | None:
        """The one of a few positions that clearly fits, which is far quicker than a search of all."""
        symbols = min(int(len(signal) / self.samples_per_symbol) - 1, len(self._centred))
        if symbols < 16:
            return None
        phase = float(0.5 - positions[0]) / self.samples_per_symbol % 1
        firsts = np.rint((positions - 0.5) / self.samples_per_symbol + phase).astype(np.int64)
        values = self._by_symbol(_centred(signal), phase, symbols)
        sums = _products(self._twice, values, firsts % len(self._centred))
        chance = math.sqrt(float(values @ values) * self._variance)
        return float(positions[sums.argmax()]) if sums.max() > 8 * chance else None

    def refine(self, signal: Array, position: float, reach: float, step: float = 1.0) -> Match:
        """The best position within `reach` samples. The pattern advances `step` for each sample."""
        signal = _centred(signal)
        lags = math.ceil(reach) + 1
        # The pattern averaged over each sample's interval.
        first, width = (
            (position - (lags + 0.5) * step) / self.samples_per_symbol,
            step / self.samples_per_symbol,
        )
        template = _integrals(self._centred, first, width, len(signal) + 2 * lags)
        sums = _products(template, signal, np.arange(2 * lags + 1))
        peak = 1 + int(np.abs(sums[1:-1]).argmax())
        early, middle, late = (float(value) for value in sums[peak - 1 : peak + 2] * np.sign(sums[peak]))
        # The peak of two rectangular pulses is a triangle.
        fraction = (late - early) / (2 * max(middle - min(early, late), abs(late - early), 1e-30))
        energy = float(signal @ signal) * float(template @ template) * len(signal) / len(template)
        correlation = float(sums[peak]) / math.sqrt(energy + 1e-60)
        score = abs(correlation) * math.sqrt(len(signal))
        return Match(position + (peak - lags + fraction) * step, correlation, score)

    def _by_symbol(self, signal: Array, phase: float, symbols: int, step: float = 1.0) -> Array:
        width = float(self.samples_per_symbol / step)
        return _integrals(signal, phase * width, width, symbols)

    def _search(self, values: Array) -> tuple[int, float]:
        period = len(self._centred)
        # A pattern of a handy length is correlated round its own circle; any other is unrolled.
        circular = len(values) <= period == fft.next_fast_len(period, real=True)
        size = period if circular else fft.next_fast_len(period + len(values), real=True)
        if size not in self._spectra:
            self._spectra = {size: fft.rfft(np.resize(self._centred, size))}
        sums = np.abs(fft.irfft(self._spectra[size] * fft.rfft(values, size).conj(), size)[:period])
        lag = int(sums.argmax())
        chance = math.sqrt(float(values @ values) * self._variance) if period < _LONG_PATTERN else 0.0
        if period >= _SHORT_PATTERN:
            # Without the peak's own neighbourhood, and with outliers from a repeated preamble tamed.
            chance = max(chance, 1.2533 * float(sums.sum() - sums[max(lag - 2, 0) : lag + 3].sum()) / period)
        return lag, float(sums[lag]) / max(chance, 1e-30)


def autocorrelation(values: Array) -> Array:
    """The mean product at each lag, over the pairs that there are."""
    size = fft.next_fast_len(2 * len(values), real=True)
    sums = fft.irfft(np.abs(fft.rfft(values, size)) ** 2, size)[: len(values)]
    return np.asarray(sums / np.arange(len(values), 0, -1))
