"""The equaliser's second stage, at one value a symbol: taps on far symbols, and decision feedback.

Taps go only to the lags at which the error is seen to correlate, so a late reflection costs a handful. As in the
first stage, each fold of the pattern is given the taps that were fitted on the other.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dsp.base import Array
from dsp.compiled import lean_kernel
from dsp.link.channel import Known

LONGEST_LAG = 2048  # symbols
_TRAINING_SYMBOLS, _SYMBOLS_A_TAP, _MOST_TAPS = 32_000, 32, 128
_ROUNDS, _LAGS_A_ROUND = 8, 12
_LAG_SCORE = 4.5  # deviations: noise passes it at one lag in 150,000
_WORTHWHILE = 0.98  # of the squared error; less is under 0.015 bit
_ALIKE = 0.1  # the correlation from which a symbol gives another away


@lean_kernel
def _add_tap(source: Array, folds: Array, even: float, odd: float, out: Array) -> None:
    base, step = np.float32(even), np.float32(odd - even)
    for index in range(len(out)):
        out[index] += (base + step * np.float32(folds[index])) * source[index]


@lean_kernel
def _propagate(
    values: Array,
    gain: Array,
    sent: Array,
    folds: Array,
    levels: Array,
    bounds: Array,
    lags: Array,
    weights: Array,
) -> None:
    """In place: each wrong decision disturbs the values that it is fed back into."""
    for index in range(len(values)):
        own = gain[min(index, len(gain) - 1)]
        decided = right = np.int64(sent[index])
        while decided > 0 and values[index] < own * bounds[decided - 1]:
            decided -= 1
        while decided < len(bounds) and values[index] > own * bounds[decided]:
            decided += 1
        for tap in range(len(lags) if decided != right else 0):
            later = index - lags[tap]
            if later < len(values):
                values[later] += weights[folds[later], tap] * own * (levels[decided] - levels[right])


@dataclass(frozen=True, eq=False)
class Taps:
    """On the values at `lags`, and on the symbols at the negative lags that are `fed` back. `weights` are by fold."""

    lags: Array
    fed: Array
    weights: Array

    @property
    def reach(self) -> int:
        return int(np.abs(self.lags).max())

    def apply(self, values: Array, expected: Array, folds: Array) -> Array:
        """With the true symbols fed back, as `expected` holds them."""
        out, count = np.zeros(len(values), np.float32), len(values)
        sources = [*((values, lag) for lag in self.lags), *((expected, lag) for lag in self.fed)]
        for (source, lag), (even, odd) in zip(sources, self.weights.T, strict=True):
            part = slice(min(max(-lag, 0), count), max(count - max(lag, 0), 0))
            _add_tap(source[max(lag, 0) :], folds[part], even, odd, out[part])
        return out

    def echo(self, values: Array, expected: Array, levels: Array, beyond: int) -> Array:
        """What the reflections that lie `beyond` so many symbols in the `values` would make of these `levels`."""
        errors, energy = values - expected, float(expected @ expected)
        echo = np.zeros(len(levels), np.float32)
        for lag in self.lags[np.abs(self.lags) > beyond]:
            echo += float(errors @ np.roll(expected, -lag)) / energy * np.roll(levels, -lag)
        return echo

    def decided(
        self, ideal: Array, gain: Array, sent: Array, folds: Array, levels: Array, bounds: Array
    ) -> Array:
        """What `apply` gave, had the receiver's own decisions been fed back. `bounds` lie between the `levels`."""
        values, weights = ideal.copy(), np.ascontiguousarray(self.weights[:, len(self.lags) :])
        _propagate(values, gain, sent, folds, levels, bounds, self.fed, weights)
        return values


def design_taps(
    values: Array, expected: Array, folds: Array, pattern_length: int
) -> tuple[Taps | None, Taps | None]:
    """The linear taps and those with feedback, each only if it gains. `expected` is what the values should be."""
    firsts = np.linspace(0, max(len(values) - _TRAINING_SYMBOLS, 0), 4).astype(int)
    part = max(
        (slice(first, first + _TRAINING_SYMBOLS) for first in firsts),
        key=lambda part: float(np.abs(expected[part][::16]).sum()),
    )
    design = _Design(values[part], expected[part], Known(len(folds[part]), folds[part]), pattern_length)
    plain = design.fit([0], [])
    linear = design.grown(plain, False)
    # Feedback may start better without the linear taps, which have already spread a reflection's noise.
    starts = [plain] if linear is plain else [plain, linear]
    fed = min((design.grown(each, True) for each in starts), key=lambda fit: fit.error)
    best = linear if linear.error < _WORTHWHILE * plain.error else None
    return best.taps if best else None, fed.taps if fed.error < _WORTHWHILE * (best or plain).error else None


def far_taps(values: Array, expected: Array, known: Known) -> Taps | None:
    """Linear taps, if they gain, from what the known symbols among random data are `expected` to be."""
    design = _Design(values, known.among_all(expected), known, None)
    linear = design.grown(plain := design.fit([0], []), False)
    return linear.taps if linear.error < _WORTHWHILE * plain.error else None


@dataclass(frozen=True, eq=False)
class _Fit:
    """`error` is that on the other fold, over what the taps keep of the signal. `rest` is what they leave."""

    taps: Taps
    error: float
    rest: Array


class _Design:
    """With a `pattern_length` the symbols repeat, and may have a structure that the taps must not learn."""

    def __init__(self, values: Array, expected: Array, known: Known, pattern_length: int | None) -> None:
        self._values, self._expected, self._errors = values, expected, values - expected
        self._is_pattern = pattern_length is not None
        reach = min(LONGEST_LAG, len(values) // 16, (pattern_length or len(values)) // 4)
        self._lags, places = np.arange(-reach, reach + 1), known.of(np.arange(len(values)))
        is_inside = (places >= reach) & (places < len(values) - reach)
        halves = [places[is_inside & (known.folds == fold)] for fold in (0, 1)]
        self._places, self._folds = (
            np.concatenate(halves),
            (slice(len(halves[0])), slice(len(halves[0]), None)),
        )
        self._distinct = min(len(self._places), pattern_length or len(values))
        self._size = fft.next_fast_len(len(values), real=True)
        sources = np.array([values, expected, self._errors] if self._is_pattern else [values])
        self._spectra, self._norms = fft.rfft(sources, self._size), np.sqrt((sources**2).mean(axis=1)) + 1e-20
        likeness = self._correlations(expected[self._places])[1] if self._is_pattern else np.zeros(1)
        self._is_open = likeness < max(_ALIKE, 4 / math.sqrt(self._distinct))

    def _correlations(self, rest: Array) -> Array:
        """Their sizes: with the values, the symbols and the errors, at each lag."""
        spread = np.zeros(self._size, np.float32)
        spread[self._places + self._lags[0]] = rest
        sums = fft.irfft(self._spectra * fft.rfft(spread).conj(), self._size)[:, : len(self._lags)]
        scale = math.sqrt(float(rest @ rest) * len(rest) + 1e-30)
        return np.asarray(np.abs(sums) / (scale * self._norms[:, None]))

    def _rows(self, source: Array, lags: list[int]) -> list[Array]:
        return [source.take(self._places + lag) for lag in lags]

    def fit(self, lags: list[int], fed: list[int]) -> _Fit:
        # Errors stand in for the symbols fed back, which are too like the values for single precision.
        rows = np.array([*self._rows(self._values, lags), *self._rows(self._errors, [*fed, 0])])
        grams = np.array([(own := rows[:, each].astype(float)) @ own.T for each in self._folds])
        ridge = (1e-9 * grams[:, :1, :1] + 1e-30) * np.eye(len(rows) - 1)
        solved = np.linalg.solve(grams[::-1, :-1, :-1] + ridge, grams[::-1, :-1, -1:])[..., 0]
        rest, wanted = rows[-1].copy(), self._expected[self._places]
        for each, own in zip(self._folds, solved.astype(np.float32), strict=True):
            rest[each] -= own @ rows[:-1, each]
        weights = solved * np.where(np.arange(len(rows) - 1) < len(lags), -1, 1)
        weights[:, 0] += 1
        weights[:, [lags.index(lag) for lag in fed]] -= solved[:, len(lags) :]
        kept = max(1 + float(rest @ wanted) / (float(wanted @ wanted) + 1e-30), 1e-6)
        error = float(np.mean((rest - (kept - 1) * wanted) ** 2)) / kept**2
        return _Fit(Taps(np.array(lags), np.array(fed, np.int64), weights / kept), error, rest)

    def grown(self, best: _Fit, feeds_back: bool) -> _Fit:
        """Add the lags that the error leans on most, for as long as that helps."""
        for _ in range(_ROUNDS):
            lags, fed = best.taps.lags.tolist(), best.taps.fed.tolist()
            correlations = self._correlations(best.rest) * self._is_open
            may_feed = (self._lags < 0) & feeds_back & ~np.isin(self._lags, fed)
            scores = np.maximum(
                correlations[0] * ~np.isin(self._lags, lags), correlations.max(axis=0) * may_feed
            )
            room = min(self._distinct // _SYMBOLS_A_TAP, _MOST_TAPS) - len(lags) - len(fed)
            chosen = np.argsort(-scores)[: max(min(_LAGS_A_ROUND, room // (1 + feeds_back)), 0)]
            chosen = chosen[scores[chosen] > _LAG_SCORE / math.sqrt(len(best.rest))]
            lags += [lag for lag in self._lags[chosen].tolist() if lag not in lags]
            fed += self._lags[chosen[may_feed[chosen]]].tolist()
            if (
                not len(chosen)
                or self._gives_away(lags)
                or (trial := self.fit(lags, fed)).error >= best.error
            ):
                break
            best = trial
        return best

    def _gives_away(self, lags: list[int]) -> bool:
        """Whether the symbols at these lags foretell one, as in a pattern with a line code. That carries no data."""
        if not self._is_pattern:
            return False
        rows = np.array(self._rows(self._expected, lags))
        gram = (rows @ rows.T).astype(float)
        foretold = gram[0, 1:] @ np.linalg.lstsq(gram[1:, 1:], gram[0, 1:])[0] / (gram[0, 0] + 1e-30)
        return bool(foretold > 0.01 + 3 * len(lags) / self._distinct)
