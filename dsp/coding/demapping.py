"""From an equalised symbol to what it says of each bit of its label."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial

from dsp.base import Array
from dsp.link.scores import gray_labels

_TABLE_POINTS = 8192
_MOST_DEGREE = 5
_GRADES_AN_OCTAVE = 4
_LEAST_NOISE = 1e-3  # of the span; no choice depends on less
_FLOOR = 1e-9  # a glitch is likelier than a Gaussian says, so no symbol is quite certain


@dataclass(frozen=True, eq=False)
class LevelModel:
    """Each level arrives as a Gaussian. Level k has the k-th Gray label.

    The `deviations` hold at a gain of 1. Under fading, the `gains` are equally likely ones.
    """

    means: Array
    deviations: Array
    priors: Array
    gains: tuple[float, ...] = (1.0,)

    @classmethod
    def fit(cls, levels: Array, priors: Array, sent: Array, estimates: Array) -> Self:
        """From known symbols. The means may bend, as behind a modulator off its bias, and shot noise may tilt."""
        seen = np.bincount(sent, minlength=len(levels))
        averages = np.bincount(sent, estimates, len(levels)) / np.maximum(seen, 1)
        within = float(np.mean((estimates - averages[sent]) ** 2)) + 1e-12
        means = _smooth(levels, averages, seen / within, 1, _MOST_DEGREE)
        squares = np.bincount(sent, (estimates - means[sent]) ** 2, len(levels))
        pooled = max(float(squares.sum()) / len(sent), (_LEAST_NOISE * float(np.ptp(means))) ** 2, 1e-20)
        variances = _smooth(levels, squares / np.maximum(seen, 1), seen / (2 * pooled**2), 0, 1)
        return cls(means, np.sqrt(np.maximum(variances, pooled / 2)), priors)

    def _at(self, gain: float) -> "LevelModel":
        return LevelModel(self.means, self.deviations / gain, self.priors)

    def ratios(self, estimates: Array, gains: Array) -> Array:
        """ln(P(0)/P(1)), with a row for each bit of the label. Each estimate came at its own gain."""
        grades = np.rint(np.log2(gains) * _GRADES_AN_OCTAVE).astype(np.int8)
        if grades.min() == grades.max():
            return self._at(float(gains.mean()))._ratios(estimates)
        ratios = np.empty(((len(self.means) - 1).bit_length(), *estimates.shape), np.float32)
        for grade in np.unique(grades):
            is_own = grades == grade
            ratios[:, is_own] = self._at(float(gains[is_own].mean()))._ratios(estimates[is_own])
        return ratios

    def _ratios(self, estimates: Array) -> Array:
        low, high = self._reach
        zeros, ones = self._beliefs(np.linspace(low, high, _TABLE_POINTS))
        floor = _FLOOR * (zeros + ones) + 1e-300
        table = np.log((zeros + floor) / (ones + floor)).astype(np.float32)
        places = np.clip((estimates - low) * ((_TABLE_POINTS - 1) / (high - low)) + 0.5, 0, _TABLE_POINTS - 1)
        return np.asarray(table.take(places.astype(np.intp), axis=1))

    def doubt_bits(self) -> float:
        """Σ H(bit | Y) over the bits of a label: what the parity has to make up for."""
        if self.gains != (1.0,):
            return sum(self._at(gain).doubt_bits() for gain in self.gains) / len(self.gains)
        low, high = self._reach
        points = np.arange(low, high, float(self.deviations.min()) / 2.5)
        zeros, ones = (each + 1e-300 for each in self._beliefs(points))
        nats = zeros * np.log1p(ones / zeros) + ones * np.log1p(zeros / ones)
        return float(nats.sum() * (points[1] - points[0])) / (math.sqrt(2 * math.pi) * math.log(2))

    def bend(self, levels: Array) -> float:
        """How far the levels that are not rare lie off a straight line, as a share of its rise."""
        line = Polynomial.fit(levels, self.means, 1, w=np.sqrt(self.priors), full=True)[0](levels)
        is_common = self.priors > 0.2 / len(levels)
        return float(np.abs(self.means - line)[is_common].max() / max(np.ptp(line), 1e-12))

    @property
    def _reach(self) -> tuple[float, float]:
        return float((self.means - 6 * self.deviations).min()), float(
            (self.means + 6 * self.deviations).max()
        )

    def _beliefs(self, points: Array) -> tuple[Array, Array]:
        distances = np.minimum(((points - self.means[:, None]) / self.deviations[:, None]) ** 2, 1200)
        densities = np.exp(-0.5 * distances) * (self.priors / self.deviations)[:, None]
        labels = gray_labels(len(self.means)).T.astype(float)
        return (1 - labels) @ densities, labels @ densities


def _smooth(levels: Array, values: Array, precisions: Array, least: int, most: int) -> Array:
    """The polynomial through the values whose every further degree is worth three standard errors."""
    most = min(most, int(np.count_nonzero(precisions)) - 1)
    fits = [
        Polynomial.fit(levels, values, degree, w=np.sqrt(precisions), full=True)[0](levels)
        for degree in range(min(least, most), most + 1)
    ]
    misfits = [float(precisions @ (fit - values) ** 2) + 9 * number for number, fit in enumerate(fits)]
    return np.asarray(fits[int(np.argmin(misfits))])
