"""A linear equaliser trained by least squares, and never scored on the symbols it was trained on.

The taps act on the raw samples, with one set for each place of a symbol between two samples, so nothing
is interpolated. Slow sums of the signal stand beside them, to undo a high-pass filter's wander.
Pattern positions are dealt into two folds, and each fold is equalised by taps trained on the other.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.compiled import in_parallel, kernel, lean_kernel
from dsp.link.timing import SymbolClock

_TRAINING_SYMBOLS = 48_000
_SYMBOLS_A_TAP = 60
_HALF_SPANS = (0, 1, 3, 7, 15, 31)  # neighbours on each side
_MOST_TAPS = 160
_WANDER_SYMBOLS = (96, 768, 6144)
WANDER_STEP = 8  # symbols between updates of the slow sums
SLOW = 8  # the slow sums forwards and backwards, a constant, and a spare to fill the vector


@dataclass(frozen=True, eq=False)
class Symbols:
    """One frame, ready to equalise. `samples` have zero mean and unit variance, and zeros on both sides."""

    samples: Array
    clock: SymbolClock
    slow: Array
    padding: int

    @classmethod
    def prepare(cls, samples: Array, clock: SymbolClock) -> "Symbols":
        padding = _MOST_TAPS + 16 + math.ceil(clock.spacing) * (WANDER_STEP + 2)
        head = samples[:: 1 + 2 * (len(samples) // 40_000)].astype(float)
        padded = np.zeros(len(samples) + 2 * padding, np.float32)
        inside = padded[padding:-padding]
        np.subtract(samples, head.mean(), out=inside, dtype=np.float32, casting="unsafe")
        inside *= np.float32(1 / (head.std() or 1))
        slow = _slow_sums(
            padded, clock.start + padding, clock.spacing, clock.count, np.array(_WANDER_SYMBOLS)
        )
        return cls(padded, clock, slow, padding)


def _slow_sums(samples: Array, start: float, spacing: float, count: int, memories: Array) -> Array:
    means = np.zeros(count // WANDER_STEP + 1, np.float32)
    _fill_slow_sums(
        samples, start, spacing, memories, means, slow := np.zeros((len(means), SLOW), np.float32)
    )
    return slow


@lean_kernel
def _fill_slow_sums(
    samples: Array, start: float, spacing: float, memories: Array, means: Array, slow: Array
) -> None:
    steps = len(means)
    for step in range(steps):
        part = samples[
            int(start + step * WANDER_STEP * spacing) : int(start + (step + 1) * WANDER_STEP * spacing)
        ]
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
        keep, gain = 1 - WANDER_STEP / memories[column], math.sqrt(WANDER_STEP**2 / memories[column])
        past = future = 0.0
        for step in range(steps):
            slow[step, column], slow[steps - 1 - step, column + 3] = past, future
            past, future = keep * past + gain * means[step], keep * future + gain * means[steps - 1 - step]


@kernel
def _apply(
    samples: Array,
    slow: Array,
    start: float,
    spacing: float,
    first: int,
    folds: Array,
    taps: Array,
    out: Array,
) -> None:
    phases, count = taps.shape[1], taps.shape[2] - SLOW
    for index in range(len(out)):
        symbol = first + index
        place = np.uint64((start + symbol * spacing) * phases + 0.5)
        base = place // np.uint64(phases)
        fold, phase, step = (
            np.uint64(folds[index]),
            place - base * np.uint64(phases),
            np.uint64(symbol // WANDER_STEP),
        )
        total = np.float32(0)
        for tap in range(count):
            total += taps[fold, phase, np.uint64(SLOW + tap)] * samples[base + np.uint64(tap)]
        for column in range(SLOW):
            total += taps[fold, phase, column] * slow[step, column]
        out[index] = total


def deal_folds(symbols: Array) -> Array:
    """0 or 1 for each position of the pattern, in turn within each level, so that the folds are alike."""
    folds = np.empty(len(symbols), np.uint8)
    folds[np.argsort(symbols, kind="stable")] = np.arange(len(symbols)) % 2
    return folds


@dataclass(frozen=True, eq=False)
class Equaliser:
    """`taps` are [fold, phase, tap]. The first sample tap lies `lead` samples before the symbol starts."""

    taps: Array
    lead: int

    def apply(self, symbols: Symbols, folds: Array) -> Array:
        """The estimate of each symbol, for as many as there are folds."""
        out, half, clock = np.empty(len(folds), np.float32), len(folds) // 2, symbols.clock
        start = clock.start + symbols.padding - self.lead

        def part(first: int, last: int) -> None:
            _apply(
                symbols.samples,
                symbols.slow,
                start,
                clock.spacing,
                first,
                folds[first:last],
                self.taps,
                out[first:last],
            )

        in_parallel([lambda: part(0, half), lambda: part(half, len(folds))])
        return out


def train(symbols: Symbols, sent: Array, folds: Array, pattern_length: int) -> Equaliser:
    """Taps for the levels `sent`, over as many neighbours as pay for themselves."""
    clock = symbols.clock
    runs = np.arange(clock.count) // 512
    chosen = np.flatnonzero(runs % math.ceil(clock.count / _TRAINING_SYMBOLS) == 0)
    distinct = min(len(chosen), pattern_length)
    # In a short pattern the neighbours give a symbol away, so they are kept out of reach.
    spans = [
        half
        for half in _HALF_SPANS
        if half == 0 or (32 * half <= distinct and (2 * half + 2) * clock.spacing < _MOST_TAPS)
    ]
    own = math.ceil(clock.spacing - 1e-3) + 2
    extras = [-1, *(round(half * clock.spacing) for half in spans)]
    lead, places = extras[-1], clock.start + chosen * clock.spacing
    phases = _phase_count(places, own + 2 * extras[min(3, len(extras) - 1)], clock.spacing)
    bases, phase_of = np.divmod(
        np.floor((places + symbols.padding - lead) * phases + 0.5).astype(np.int64), phases
    )
    windows = np.lib.stride_tricks.sliding_window_view(symbols.samples, own + 2 * lead)
    grams = np.zeros((2, phases, SLOW + own + 2 * lead + 1, SLOW + own + 2 * lead + 1))
    groups = folds[chosen] * phases + phase_of
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        at = chosen[members]
        rows = np.concatenate(
            [symbols.slow[at // WANDER_STEP], windows[bases[members]], sent[at, None]],
            axis=1,
            dtype=np.float32,
        )
        grams[divmod(group, phases)] = rows.T @ rows
    slow = [*range(SLOW - 1)] if distinct >= 2048 else [SLOW - 2]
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
    counts = grams[:, :, SLOW - 2, SLOW - 2, None, None]
    pooled = grams.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    padded = grams + pooled * np.maximum(3 * len(columns) - counts, 0)
    matrices = padded[:, :, columns][..., columns]
    ridge = 1e-7 * np.maximum(counts, 3 * len(columns)) * np.eye(len(columns))
    taps = np.zeros(grams.shape[:3])
    taps[..., columns] = np.linalg.solve(matrices + ridge, padded[:, :, columns, -1:])[..., 0]
    taps[..., -1] = -1
    error = float((taps * (grams[::-1] @ taps[..., None])[..., 0]).sum())
    return taps[..., :-1], max(error, 1e-7 * float(counts.sum()))
