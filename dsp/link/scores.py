"""Rates and error counts from equalised symbols.

The receiver assumes a Gaussian for each level, as wide as the noise is at that moment. Scoring the real samples
under that assumption gives a rate that can be achieved, whatever the noise really is.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.compiled import lean_kernel

_BINS = 8192
_PRIOR_SYMBOLS = 30  # a rare level leans on the others for its mean and variance
# Symbols are graded by their noise, as a share of the levels' span. A third of an octave costs 0.002 bit at most.
_GRADES_AN_OCTAVE = 3
_GRADE_NOISE = 2.0 ** (np.arange(-27, 7) / _GRADES_AN_OCTAVE)
MOST_NOISE = float(_GRADE_NOISE[-1])


@lean_kernel
def _tally(
    estimates: Array, sent: Array, grades: Array, levels: Array, axes: Array, counts: Array, sums: Array
) -> None:
    stride = np.uint64(len(grades) > 1)
    for index in range(len(estimates)):
        grade, level = np.uint64(grades[np.uint64(index) * stride]), np.uint64(sent[index])
        place = int((estimates[index] - axes[grade, 0]) * axes[grade, 1])
        counts[grade, level, np.uint64(min(max(place, 0), _BINS - 1))] += np.uint32(1)
        if grade == 0:  # whose noise may be finer than a bin
            error = estimates[index] - levels[level]
            sums[level, 0] += error
            sums[level, 1] += error * error


@dataclass(frozen=True)
class Rate:
    """Bits a symbol, and the ends of its 95% confidence interval."""

    bits: float
    low: float
    high: float

    def widened(self, margin: float, most: float) -> "Rate":
        """To at least that on each side, between zero and the `most` that the pattern can carry."""
        low, high = min(self.low, self.bits - margin), max(self.high, self.bits + margin)
        return Rate(self.bits, max(low, 0.0), max(min(high, most), self.bits))


@dataclass(frozen=True, eq=False)
class Scores:
    """`noise` is a deviation in the units of the levels, at the mean gain, with the equaliser's shrinkage undone."""

    symbols: int
    mutual_information: Rate
    bitwise: Rate
    symbol_error_rate: float
    bit_error_rate: float
    noise: float
    level_noise: Array
    level_means: Array
    histogram: Array
    histogram_levels: Array


@dataclass(frozen=True, eq=False)
class _Grade:
    """The symbols of one grade of noise. `slope` is how the means rise against those of all grades."""

    counts: Array
    centres: Array
    means: Array
    variances: Array
    slope: float
    deviation: float


class Tally:
    """Histograms of the estimates for each level sent, so that memory does not grow with the recording."""

    def __init__(self, levels: Array, priors: Array) -> None:
        self._levels, self._priors, self._span = levels, priors, float(np.ptp(levels))
        margins = self._span * np.maximum(5 * _GRADE_NOISE, 1)
        self._lows, self._widths = levels[0] - margins, (self._span + 2 * margins) / _BINS
        # Only the grades that occur are touched, and so take memory.
        self._counts = np.zeros((len(_GRADE_NOISE), len(levels), _BINS), np.uint32)
        self._sums = np.zeros((len(levels), 2))
        self._is_used = np.zeros(len(_GRADE_NOISE), bool)

    def copy(self) -> "Tally":
        twin = copy.copy(self)
        twin._counts, twin._sums = np.zeros(self._counts.shape, np.uint32), self._sums.copy()
        twin._counts[self._is_used], twin._is_used = self._counts[self._is_used], self._is_used.copy()
        return twin

    def add(self, estimates: Array, sent: Array, noise: Array) -> None:
        """`estimates` are about the levels' mean. `noise` is their deviation: one for each, or one for all."""
        grades = np.log2(noise / np.float32(self._span * _GRADE_NOISE[0])) * _GRADES_AN_OCTAVE + 0.5
        grades = np.clip(grades, 0, len(_GRADE_NOISE) - 1).astype(np.uint8)
        mean = float(self._priors @ self._levels)
        axes = np.column_stack([self._lows - mean, 1 / self._widths])
        _tally(estimates, sent, grades, self._levels - mean, axes, self._counts, self._sums)
        self._is_used[grades.min() : grades.max() + 1] = True

    def scores(self) -> Scores | None:
        """None when the estimates do not rise with the level sent."""
        levels = self._levels
        used = np.array([each for each in np.flatnonzero(self._is_used) if self._counts[each].any()], int)
        seen = self._counts[used].sum(axis=2, dtype=float)
        if np.count_nonzero(totals := seen.sum(axis=0)) < 2:
            return None
        # The levels' means are shared, and the clearest symbols say the most of them.
        weights = _GRADE_NOISE[used] ** -2
        moments = np.array([self._moments(each) for each in used])
        errors = weights @ moments[:, 0] / np.maximum(weights @ seen, 1e-30)
        slope, intercept = np.polyfit(levels, levels + errors, 1, w=np.sqrt(weights @ seen))
        if slope <= 0:
            return None
        straight = intercept + slope * levels
        means = straight + totals / (totals + _PRIOR_SYMBOLS) * (levels + errors - straight)
        grades = [self._grade(*each, means) for each in zip(used, seen, moments, strict=True)]
        sums = np.sum([self._judged(grade) for grade in grades], axis=0)
        total, clarities = int(totals.sum()), np.array([each.slope / each.deviation for each in grades])
        noise = total / (float(seen.sum(axis=1) @ clarities) * float(slope) + 1e-30)
        shapes = np.array([each.variances / each.deviation**2 for each in grades])
        histogram, centres = self._pooled(grades, used[seen.sum(axis=1).argmax()])
        return Scores(
            total,
            _rate(total, *sums[:2]),
            _rate(total, *sums[2:4]),
            float(sums[4]) / total,
            float(sums[5]) / (total * (len(levels) - 1).bit_length()),
            noise,
            noise * np.sqrt(seen.sum(axis=1) @ shapes / total),
            (means - intercept) / slope,
            histogram,
            (centres - intercept) / slope,
        )

    def _moments(self, number: int) -> Array:
        """Each level's sum of errors, and of their squares."""
        if number == 0:
            return self._sums.T
        filled, width = np.flatnonzero(self._counts[number].any(axis=0)), self._widths[number]
        errors = self._lows[number] + (filled + 0.5) * width - self._levels[:, None]
        return np.asarray((self._counts[number][:, filled] * [errors, errors**2 - width**2 / 12]).sum(axis=2))

    def _grade(self, number: int, seen: Array, moments: Array, shared: Array) -> _Grade:
        (errors, squares), width, total = moments, self._widths[number], float(seen.sum())
        own, centred = self._levels + errors / np.maximum(seen, 1), shared - seen @ shared / total
        prior = float(self._priors @ (shared - self._priors @ shared) ** 2)
        slope = max((float(seen @ (centred * own)) + prior) / (float(seen @ centred**2) + prior), 0.0)
        means = seen @ own / total + slope * centred
        squares = np.maximum(squares - errors**2 / np.maximum(seen, 1), 0)
        pooled = max(float(squares.sum()) / total, width**2 / 12)
        squares += seen * (own - means) ** 2
        variances = (squares + _PRIOR_SYMBOLS * pooled) / (seen + _PRIOR_SYMBOLS)
        filled = np.flatnonzero(self._counts[number].any(axis=0))
        centres = self._lows[number] + (filled + 0.5) * width
        counts = self._counts[number][:, filled].astype(np.int64)
        return _Grade(counts, centres, means, variances + width**2 / 12, slope, math.sqrt(pooled))

    def _judged(self, grade: _Grade) -> list[float]:
        """The sum and the sum of squares of the information, by symbol and by bit; and the wrong symbols and bits."""
        spreads, counts, log_priors = grade.variances[:, None], grade.counts, np.log(self._priors)[:, None]
        logs = log_priors - 0.5 * ((grade.centres - grade.means[:, None]) ** 2 / spreads + np.log(spreads))
        beliefs = np.exp(logs - logs.max(axis=0)) + 1e-300
        beliefs /= beliefs.sum(axis=0)
        labels = gray_labels(len(self._levels))
        bit_logs = sum(np.log(np.array([1 - bit, bit]) @ beliefs)[bit] for bit in labels.T)
        wrong_bits = (labels[:, None] != labels[None]).sum(axis=-1)[:, beliefs.argmax(axis=0)]
        bits = [(each - log_priors) / math.log(2) for each in (np.log(beliefs), bit_logs)]
        moments = [float((counts * each**power).sum()) for each in bits for power in (1, 2)]
        return [*moments, float(counts[wrong_bits > 0].sum()), float((counts * wrong_bits).sum())]

    def _pooled(self, grades: list[_Grade], commonest: int) -> tuple[Array, Array]:
        """All grades in the bins of one, less what lies outside them."""
        low, width = self._lows[commonest], self._widths[commonest]
        counts = np.zeros((_BINS, len(self._levels)), np.int64)
        for grade in grades:
            places = np.floor((grade.centres - low) / width).astype(np.int64)
            is_inside = (places >= 0) & (places < _BINS)
            np.add.at(counts, places[is_inside], grade.counts.T[is_inside])
        filled = np.flatnonzero(counts.any(axis=1))
        return counts[filled].T, low + (filled + 0.5) * width


def gray_labels(order: int) -> Array:
    """A row of bits for each level. Neighbours differ in one."""
    codes = np.arange(order) ^ (np.arange(order) >> 1)
    return np.asarray(codes[:, None] >> np.arange((order - 1).bit_length()) & 1)


def _rate(total: int, bits: float, squares: float) -> Rate:
    mean = float(bits) / total
    margin = 1.96 * math.sqrt(max(squares - total * mean**2, 0)) / total
    return Rate(max(mean, 0.0), max(mean - margin, 0.0), max(mean + margin, 0.0))
