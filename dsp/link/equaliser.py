"""A linear equaliser trained by least squares, and never scored on the symbols it was trained on.

The taps act on the raw samples, with one set for each place of a symbol between two samples, so nothing
is interpolated. Slow sums of the signal stand beside them, to undo a high-pass filter's wander.
Pattern positions are dealt into two folds, and each fold is equalised by taps trained on the other.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.base import Array
from dsp.compiled import in_parallel, lean_kernel
from dsp.link.timing import STEP, SymbolClock

_TRAINING_SYMBOLS = 48_000
_SYMBOLS_A_TAP = 60
_HALF_SPANS = (0, 1, 3, 7, 15, 31)  # neighbours on each side
_MOST_TAPS = 160
_WANDER_SYMBOLS = (96, 768, 6144)
SLOW = 8  # the slow sums forwards and backwards, a constant, and a spare to fill the vector


@dataclass(frozen=True, eq=False)
class Symbols:
    """One run, ready to equalise. `samples` have zero mean, a deviation of one `scale`, and zeros on both sides."""

    samples: Array
    clock: SymbolClock
    slow: Array
    step_means: Array
    padding: int
    scale: float

    @classmethod
    def prepare(cls, samples: Array, clock: SymbolClock, unit: float = 1.0) -> "Symbols":
        padding = _MOST_TAPS + 16 + math.ceil(clock.spacing) * (STEP + 2)
        head = samples[:: 1 + 2 * (len(samples) // 40_000)].astype(float)
        padded = np.empty(len(samples) + 2 * padding, np.float32)
        padded[:padding] = padded[-padding:] = 0
        inside = padded[padding:-padding]
        np.subtract(samples, head.mean(), out=inside, dtype=np.float32, casting="unsafe")
        inside *= np.float32(1 / (scale := float(head.std()) or 1.0))
        return cls(padded, clock, *_slow_sums(padded, clock, padding), padding, scale * unit)

    def less(self, baseline: Array, part: slice) -> "Symbols":
        """Less a baseline that has a value for each symbol of that part, or one for all."""
        numbers = np.arange(part.start, part.stop)
        middles = self.clock.starts(numbers) + self.padding + self.clock.spacing / 2
        under = np.interp(np.arange(len(self.samples)), middles, np.broadcast_to(baseline, numbers.shape))
        samples = self.samples - under.astype(np.float32)
        return replace(self, samples=samples, slow=_slow_sums(samples, self.clock, self.padding)[0])


def _slow_sums(samples: Array, clock: SymbolClock, padding: int) -> tuple[Array, Array]:
    """With the mean of the samples in each step."""
    means = np.zeros(clock.count // STEP + 1, np.float32)
    slow, edges = np.zeros((len(means), SLOW), np.float32), np.arange(len(means) + 1) * (STEP * clock.spacing)
    edges += clock.start + padding + 1
    if clock.drift is not None:
        edges += np.append(clock.drift, clock.drift[-1])
    _fill_slow_sums(samples, edges.astype(np.int64), np.array(_WANDER_SYMBOLS), means, slow)
    return slow, means


@lean_kernel
def _fill_slow_sums(samples: Array, edges: Array, memories: Array, means: Array, slow: Array) -> None:
    steps = len(means)
    for step in range(steps):
        part = samples[edges[step] : edges[step + 1]]
        total = np.float32(0)
        for index in range(len(part)):
            total += part[index]
        means[step] = total / len(part)
    mean = 0.0
    for step in range(steps):
        mean += means[step] / steps
    for step in range(steps):
        means[step], slow[step, 6] = means[step] - mean, 1
    for column in range(len(memories)):
        keep, gain = 1 - STEP / memories[column], math.sqrt(STEP**2 / memories[column])
        past = future = 0.0
        for step in range(steps):
            slow[step, column], slow[steps - 1 - step, column + 3] = past, future
            past, future = keep * past + gain * means[step], keep * future + gain * means[steps - 1 - step]


@lean_kernel
def _apply(
    samples: Array,
    slow: Array,
    start: float,
    spacing: float,
    drifts: Array,
    first: int,
    folds: Array,
    taps: Array,
    out: Array,
) -> None:
    """The number of phases is a power of two. Signed integers come first, since floats convert to them faster."""
    phases, count, bits = taps.shape[1], taps.shape[2] - SLOW, np.uint64(math.log2(taps.shape[1]) + 0.5)
    for index in range(len(out)):
        symbol = first + index
        step = np.uint64(symbol) // np.uint64(STEP)
        place = np.uint64(np.int64((start + symbol * spacing + drifts[step]) * phases + 0.5))
        base = place >> bits
        fold, phase = np.uint64(folds[index]), place - (base << bits)
        total = np.float32(0)
        for column in range(SLOW):
            total += taps[fold, phase, column] * slow[step, column]
        for tap in range(count):
            total += taps[fold, phase, np.uint64(SLOW + tap)] * samples[base + np.uint64(tap)]
        out[index] = total


@dataclass(frozen=True, eq=False)
class Equaliser:
    """`taps` are [fold, phase, tap]. The first sample tap lies `lead` samples before the symbol starts."""

    taps: Array
    lead: int

    @classmethod
    def integrating(cls, spacing: float, sign: int) -> "Equaliser":
        """The mean of the samples under each symbol, with that sign."""
        samples, begins = np.arange(math.ceil(spacing) + 2), np.arange(8)[:, None] / 8
        shares = np.maximum(
            np.minimum(samples + 0.5, begins + spacing) - np.maximum(samples - 0.5, begins), 0
        )
        return cls(
            np.tile(np.pad(sign * shares / spacing, ((0, 0), (SLOW, 0))), (2, 1, 1)).astype(np.float32), 0
        )

    def apply(self, symbols: Symbols, folds: Array) -> Array:
        """The estimate of each symbol, for as many as there are folds."""
        out, half, clock = np.empty(len(folds), np.float32), len(folds) // 2, symbols.clock
        start, drifts = clock.start + symbols.padding - self.lead, clock.drifts

        def part(first: int, last: int) -> None:
            _apply(
                symbols.samples,
                symbols.slow,
                start,
                clock.spacing,
                drifts,
                first,
                folds[first:last],
                self.taps,
                out[first:last],
            )

        in_parallel([lambda: part(0, half), lambda: part(half, len(folds))])
        return out


def train(
    symbols: Symbols, part: slice, sent: Array, folds: Array, pattern_length: int, undoes_wander: bool
) -> Equaliser:
    """Taps for the levels `sent` in that part, over as many neighbours as pay for themselves."""
    clock = symbols.clock
    runs = np.arange(len(sent)) // 512
    chosen = np.flatnonzero(runs % math.ceil(len(sent) / _TRAINING_SYMBOLS) == 0)
    distinct = min(len(chosen), pattern_length)
    # In a short pattern the neighbours give a symbol away, so they are kept out of reach.
    spans = [
        half
        for half in _HALF_SPANS
        if half == 0 or (32 * half <= distinct and (2 * half + 2) * clock.spacing < _MOST_TAPS)
    ]
    own = math.ceil(clock.spacing - 1e-3) + 2
    extras = [-1, *(round(half * clock.spacing) for half in spans)]
    lead, places = extras[-1], clock.starts(part.start + chosen)
    phases = _phase_count(places, own + 2 * extras[min(3, len(extras) - 1)], clock.spacing)
    bases, phase_of = np.divmod(
        np.floor((places + symbols.padding - lead) * phases + 0.5).astype(np.int64), phases
    )
    windows = sliding_window_view(symbols.samples, own + 2 * lead)
    grams = np.zeros((2, phases, SLOW + own + 2 * lead + 1, SLOW + own + 2 * lead + 1))
    groups = folds[chosen] * phases + phase_of
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        at = chosen[members]
        rows = np.concatenate(
            [symbols.slow[(part.start + at) // STEP], windows[bases[members]], sent[at, None]],
            axis=1,
            dtype=np.float32,
        )
        grams[divmod(group, phases)] = rows.T @ rows
    slow = [*range(SLOW - 1)] if undoes_wander and distinct >= 2048 else [SLOW - 2]
    fits = [
        _solve(grams, [*slow, *range(SLOW + lead - extra, SLOW + lead + own + extra)]) for extra in extras
    ]
    best = int(np.argmin([error * (1 + 1e-3 * number) for number, (_, error) in enumerate(fits)]))
    taps, cut = fits[best][0], lead - extras[best]
    taps = np.concatenate([taps[..., :SLOW], taps[..., SLOW + cut : taps.shape[-1] - cut]], axis=-1)
    taps = np.pad(taps, ((0, 0), (0, 0), (0, (SLOW - taps.shape[-1]) % 16)))  # whole vectors
    return Equaliser(np.ascontiguousarray(taps[::-1], np.float32), extras[best])


def _phase_count(places: Array, taps: int, spacing: float) -> int:
    """As many sets of taps as the symbols can train. On locked clocks all symbols fall into one of them."""
    for phases in (32, 16, 8, 4, 2):
        counts = np.bincount(np.floor(places * phases + 0.5).astype(np.int64) % phases)
        if phases * spacing <= 64 and len(places) / np.count_nonzero(counts) >= _SYMBOLS_A_TAP * taps:
            return phases
    return 2


def _solve(grams: Array, columns: list[int]) -> tuple[Array, float]:
    """Each fold's taps over the given columns, and their squared error on the other fold.

    A phase with few symbols borrows from the mean of all phases, so that it still gets sensible taps.
    """
    is_used = grams[:, :, SLOW - 2, SLOW - 2].sum(axis=0) > 0
    # One phase that has no symbols stands for them all.
    solved = np.flatnonzero(is_used | (np.arange(len(is_used)) == is_used.argmin()))
    rows = np.array([*columns, -1])
    own = grams[:, solved[:, None, None], rows[:, None], rows]
    counts = grams[:, solved, SLOW - 2, SLOW - 2, None, None]
    pooled = own.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    padded = own + pooled * np.maximum(3 * len(columns) - counts, 0)
    ridge = 1e-7 * np.maximum(counts, 3 * len(columns)) * np.eye(len(columns))
    weights = np.linalg.solve(padded[..., :-1, :-1] + ridge, padded[..., :-1, -1:])
    misses = np.concatenate([weights, -np.ones_like(counts)], axis=2)
    error = float((misses * (own[::-1] @ misses)).sum())
    taps = np.zeros((*grams.shape[:2], grams.shape[2] - 1))
    stand_ins = np.where(is_used, np.arange(len(is_used)), is_used.argmin())
    taps[..., columns] = weights[..., 0][:, solved.searchsorted(stand_ins)]
    # Below this share of the levels' own energy, the error is the rounding of single precision.
    return taps, max(error, 1e-6 * float(own[..., -1, -1].sum()))
