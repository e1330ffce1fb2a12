"""Timing and an equaliser from a few known symbols among many unknown ones."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from dsp.base import Array
from dsp.compiled import kernel
from dsp.link.channel import Known, rippled
from dsp.link.equaliser import SLOW, Equaliser, Symbols
from dsp.link.feedback import far_taps
from dsp.link.timing import MOST_CLOCK_OFFSET, STEP, SymbolClock

_MOST_TRAINING = 16_384
_REACHES = (0, 1, 3, 8)  # neighbours on each side
_PHASES = (1, 2, 4, 8, 16)
_MOST_LEAD = 48
_LEAST_GAIN = 0.05  # of the mean: a deeper fade says nothing of its symbols either


class Trace:
    """Samples that can be summed over any stretch, whole or not. Sample n covers n ± 1/2."""

    def __init__(self, samples: Array, per_symbol: float) -> None:
        self.samples, self.per_symbol = samples, per_symbol
        self._totals = np.concatenate(
            [[0.0], np.cumsum(samples - samples.sum(dtype=float) / max(len(samples), 1))]
        )

    def find(self, expected: Array, margin: int) -> float:
        """The sample at which the levels fit best, either way up, with `margin` symbols or more before them."""
        count, best = int(len(self.samples) / self.per_symbol) - 1, (-math.inf, 0.0)
        template = (expected - expected.mean())[::-1].astype(np.float32)
        for phase in (0.0, 0.5):
            edges = (np.arange(margin, count) + phase) * self.per_symbol
            sums = np.diff(_totals_at(self._totals, edges)).astype(np.float32)
            fits = np.abs(signal.oaconvolve(sums, template, "valid"))
            best = max(best, (float(fits.max()), float(edges[fits.argmax()]) - 0.5))
        return best[1]

    def time(self, start: float, places: Array, levels: Array) -> tuple[float, float]:
        """Where symbol 0 starts, which is near `start`, and the spacing, from known symbols at `places`."""
        every = math.ceil(len(places) / _MOST_TRAINING)
        order = np.argsort(places[::every])
        places, levels = places[::every][order].astype(float), levels[::every][order]
        centred, far = levels - levels.mean(), float(np.abs(places).max())
        middle, half = float(places[0] + places[-1]) / 2, float(places[-1] - places[0]) / 2
        # First the clocks' ratio, turning about the start; then both, about the middle, where they do not mix.
        step, reach = 0.25 * self.per_symbol, math.ceil(4 * MOST_CLOCK_OFFSET * far)
        spacings = self.per_symbol + np.arange(-reach, reach + 1) * step / far
        start, spacing = self._best(np.array([start - step, start, start + step]), spacings, places, centred)
        centre, steps = start + middle * spacing, np.arange(-2, 3)
        for _ in range(8):
            centre, spacing = self._best(
                centre + steps * step, spacing + steps * step / half, places - middle, centred
            )
            step /= 2
        return centre - middle * spacing, spacing

    def _best(self, starts: Array, spacings: Array, places: Array, centred: Array) -> tuple[float, float]:
        fits = _correlations(self._totals, starts + 0.5, spacings, places, centred)
        row, column = np.unravel_index(fits.argmax(), fits.shape)
        return float(starts[row]), float(spacings[column])


@kernel
def _total_at(totals: Array, edge: float) -> float:
    edge = min(max(edge, 0.0), len(totals) - 1.001)
    whole = np.uint64(edge)
    return totals[whole] + (edge - whole) * (totals[whole + np.uint64(1)] - totals[whole])  # type: ignore[no-any-return]


@kernel
def _totals_at(totals: Array, edges: Array) -> Array:
    return np.array([_total_at(totals, edge) for edge in edges])


@kernel
def _correlations(totals: Array, starts: Array, spacings: Array, places: Array, centred: Array) -> Array:
    """Normalised, since then the peak is as sharp as the noise allows."""
    fits = np.empty((len(starts), len(spacings)))
    for row in range(len(starts)):
        for column in range(len(spacings)):
            total = squares = product = 0.0
            for index in range(len(places)):
                edge = starts[row] + places[index] * spacings[column]
                value = _total_at(totals, edge + spacings[column]) - _total_at(totals, edge)
                total, squares, product = (
                    total + value,
                    squares + value * value,
                    product + value * centred[index],
                )
            fits[row, column] = abs(product) / math.sqrt(max(squares - total * total / len(places), 1e-30))
    return fits


@dataclass(frozen=True, eq=False)
class Received:
    """An estimate of every symbol, and the `gain` over its mean at each, or a single one for all.

    `flattery` is the factor by which the error's deviation is larger on the symbols that were not known.
    """

    estimates: Array
    gain: Array
    flattery: float

    def gain_at(self, places: Array) -> Array:
        return np.broadcast_to(self.gain, self.estimates.shape)[places]


def equalise(samples: Array, clock: SymbolClock, places: Array, levels: Array) -> Received:
    """From the `levels` of the symbols at some `places`: the stages that score a pattern, but for feedback."""
    order, mean = np.argsort(places), float(levels.mean())
    known = Known(clock.count, (np.arange(len(places)) % 2).astype(np.uint8), places[order])
    symbols, centred = Symbols.prepare(samples, clock), (levels[order] - mean).astype(np.float32)
    folds = known.among_all(known.folds)
    rough = Equaliser.integrating(clock.spacing, 1).apply(symbols, folds)
    sign = math.copysign(1, float(known.of(rough) @ centred))
    first = rippled(rough * np.float32(sign), centred, known)
    options = [(symbols, True)]
    if not first.is_steady:
        options.append((symbols.less(sign * first.baseline, slice(0, clock.count)), False))
    every, trials = math.ceil(len(places) / _MOST_TRAINING), []
    for source, may_undo_wander in options:
        fit = _Fit(source, places[order][::every], (known.of(first.gain) * centred)[::every])
        used, equaliser = fit.best(may_undo_wander)
        values = equaliser.apply(symbols, np.zeros(clock.count, np.uint8))
        channel = rippled(values, centred, known)
        flattery = math.sqrt((len(places) + used * every) / (len(places) - used))
        error = float(channel.errors(values, centred, known).std() / (np.abs(channel.gain).mean() + 1e-20))
        trials.append((error * flattery, flattery, values - channel.baseline, channel.gain))
    _, flattery, values, gain = min(trials, key=lambda trial: trial[0])
    if far := far_taps(values, known.of(gain) * centred, known):
        values = far.apply(values, values, folds)
    usual = float(np.abs(gain).mean()) + 1e-20
    gain = np.maximum(gain, _LEAST_GAIN * usual)
    return Received(values / gain + np.float32(mean), gain / usual, flattery)


class _Fit:
    """Least squares. The taps on a symbol's own samples depend on its place between two; all others are shared."""

    def __init__(self, symbols: Symbols, known: Array, levels: Array) -> None:
        clock, most = symbols.clock, _PHASES[-1]
        self._spacing = clock.spacing
        self._count, self._own = len(known), math.ceil(clock.spacing - 1e-3) + 1
        self._lead = min(round(_REACHES[-1] * clock.spacing), _MOST_LEAD)
        places = np.floor((clock.start + symbols.padding + known * clock.spacing) * most + 0.5).astype(
            np.int64
        )
        windows = np.lib.stride_tricks.sliding_window_view(symbols.samples, self._own + 2 * self._lead)
        rows = np.column_stack([symbols.slow[known // STEP], windows[places // most - self._lead], levels])
        groups = [rows[places % most == phase] for phase in range(most)]
        self._grams = np.array([group.T @ group for group in groups])

    def best(self, may_undo_wander: bool) -> tuple[int, Equaliser]:
        """The number of taps fitted, and the taps."""
        reaches = {min(round(reach * self._spacing), _MOST_LEAD) for reach in _REACHES}
        options = itertools.product(_PHASES, sorted(reaches), (False, True)[: 1 + may_undo_wander])
        return min((self._solve(*option) for option in options), key=lambda each: each[0])[1:]

    def _solve(self, phases: int, reach: int, undoes_wander: bool) -> tuple[float, int, Equaliser]:
        """The error to expect on other symbols, the number of taps fitted, and the taps."""
        first, size = SLOW + self._lead, self._grams.shape[1]
        own, span = np.arange(first, first + self._own), np.arange(first - reach, first + self._own + reach)
        shared = np.concatenate([np.arange(0 if undoes_wander else SLOW - 2, SLOW - 1), span])
        grams = self._grams.reshape(phases, -1, size, size).sum(axis=1)
        # A phase with few symbols keeps the shared taps. So does the fullest, which the others depart from.
        counts = grams[:, SLOW - 2, SLOW - 2]
        apart = [phase for phase in np.argsort(-counts, kind="stable")[1:] if counts[phase] >= 4 * self._own]
        total = grams.sum(axis=0)
        across = np.concatenate(
            [np.zeros((0, len(shared))), *(grams[phase][own][:, shared] for phase in apart)]
        )
        matrix = linalg.block_diag(total[shared][:, shared], *(grams[phase][own][:, own] for phase in apart))
        matrix[len(shared) :, : len(shared)], matrix[: len(shared), len(shared) :] = across, across.T
        wanted = np.concatenate([total[shared, -1], *(grams[phase, own, -1] for phase in apart)])
        weights = np.linalg.solve(matrix + 1e-7 * self._count * np.eye(len(matrix)), wanted)
        taps = np.zeros((_PHASES[-1], size))
        taps[:, shared] = weights[: len(shared)]
        for phase, extra in zip(apart, weights[len(shared) :].reshape(-1, self._own), strict=True):
            taps.reshape(phases, -1, size)[phase][:, own] += extra
        used, error = len(weights), max(float(total[-1, -1] - weights @ wanted), 1e-12)
        risk = error * (self._count + 2 * used) / (self._count - used) if 3 * used < self._count else math.inf
        kept = np.ascontiguousarray(taps[None, :, [*range(SLOW), *span]], np.float32)
        return risk, used, Equaliser(kept, reach)
