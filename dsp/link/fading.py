"""Follow the gain, the baseline and the noise in time, and test the lock, from known symbols.

Symbols are summed in short blocks. A block's values come from its neighbours and never from itself, so following
them cannot fit the noise that is then scored.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.compiled import lean_kernel

BLOCK = 32  # symbols
_MEMORIES = 2.0 ** np.arange(11)  # blocks
_SHORTEST_TEST = 4  # blocks
_LOCK_SCORE = 6.0  # deviations; the best of a long search of noise reaches about 5
_TEST_SCORE = 12.0  # a test of the lock is so long that the usual gain stands out by this


@lean_kernel
def _fill_sums(values: Array, levels: Array, sums: Array) -> None:
    for block in range(sums.shape[1]):
        seen, sent = values[block * BLOCK : (block + 1) * BLOCK], levels[block * BLOCK : (block + 1) * BLOCK]
        y = x = yy = xx = xy = np.float32(0)
        for index in range(len(seen)):
            y, x = y + seen[index], x + sent[index]
            yy, xx, xy = yy + seen[index] ** 2, xx + sent[index] ** 2, xy + seen[index] * sent[index]
        count = len(seen)
        sums[0, block], sums[1, block], sums[2, block] = count, y / count, x / count
        is_varied = xx - x * x / count > 1e-5 * xx  # or it is all rounding
        sums[3, block], sums[4, block] = yy - y * y / count, (xx - x * x / count) * is_varied
        sums[5, block] = (xy - x * y / count) * is_varied


@dataclass(frozen=True, eq=False)
class Blocks:
    """Of the values received and the levels sent. Squares and products are about each block's own means."""

    counts: Array
    value_means: Array
    level_means: Array
    value_squares: Array
    level_squares: Array
    products: Array

    @classmethod
    def of(cls, values: Array, levels: Array) -> "Blocks":
        _fill_sums(values, levels, sums := np.empty((6, math.ceil(len(values) / BLOCK))))
        return cls(*sums)


@lean_kernel
def _fill_lines(weights: Array, products: Array, keep: float, mean: float, work: Array, lines: Array) -> None:
    """A straight line at each block through all the others, whose weights fall by `keep` with each step away."""
    count, prior = len(weights), 0.0
    for block in range(count):
        prior += 0.02 * weights[block] / count
    for way in (1, -1):
        w0 = w1 = w2 = p0 = p1 = 0.0
        for step in range(count):
            block = step if way == 1 else count - 1 - step
            if way == 1:
                work[block, 0], work[block, 1], work[block, 2] = w0, w1, w2
                work[block, 3], work[block, 4] = p0, p1
            else:
                total, lean = w0 + work[block, 0] + prior, w1 - work[block, 1]
                spread = 1.05 * (w2 + work[block, 2]) + prior
                level, rise = p0 + work[block, 3] + prior * mean, p1 - work[block, 4]
                scale = 1 / (total * spread - lean * lean)
                lines[0, block] = (level * spread - rise * lean) * scale
                lines[1, block] = (rise * total - level * lean) * scale
            w0, p0 = w0 + weights[block], p0 + products[block]
            w0, w1, w2 = keep * w0, keep * (w1 + w0), keep * (w2 + 2 * w1 + w0)
            p0, p1 = keep * p0, keep * (p1 + p0)


@dataclass(frozen=True, eq=False)
class Course:
    """A value for each block, with its slope. A steady one has a single value, and no slopes."""

    values: Array
    slopes: Array | None = None

    def at(self, places: Array) -> Array:
        """At any symbols, whole or not."""
        if self.slopes is None:
            return self.values.astype(np.float32)
        blocks = np.clip(places // BLOCK, 0, len(self.values) - 1).astype(np.int64)
        steps = np.clip((places + 0.5) / BLOCK - blocks - 0.5, -1, 1)
        return np.asarray(self.values[blocks] + self.slopes[blocks] * steps, np.float32)

    def throughout(self, count: int) -> Array:
        """At every symbol; or a single value, which stands for them all."""
        if self.slopes is None:
            return self.values.astype(np.float32)
        steps = ((np.arange(BLOCK) + 0.5) / BLOCK - 0.5).astype(np.float32)
        values, slopes = (each.astype(np.float32)[:, None] for each in (self.values, self.slopes))
        return np.asarray((values + slopes * steps).ravel()[:count])


@lean_kernel
def _scatter(weights: Array, products: Array, mean: float, size: int) -> float:
    """Of groups of so many blocks about the mean, each by its weight."""
    total = 0.0
    for first in range(0, len(weights), size):
        weight = product = 0.0
        for block in range(first, min(first + size, len(weights))):
            weight, product = weight + weights[block], product + products[block]
        total += (product - mean * weight) ** 2 / weight if weight > 0 else 0.0
    return total


def _course(weights: Array, products: Array, shortest: float = 1) -> Course:
    """Of `products` over `weights`, with the memory that best foretells each block from the others."""
    mean = float(products.sum()) / (float(weights.sum()) or 1.0)
    best, steady = Course(np.array([mean])), _scatter(weights, products, mean, 1)
    if len(weights) < 8 or not any(_swings(weights, products, mean, steady, size) for size in (3, 24, 192)):
        return best
    work, least = np.empty((len(weights), 5)), steady * (1 - min(8 / len(weights), 0.5))
    misses = products - mean * weights
    for memory in _MEMORIES[(shortest <= _MEMORIES) & (len(weights) / 3 > _MEMORIES)]:
        lines = np.empty((2, len(weights)))
        _fill_lines(weights, products, math.exp(-1 / memory), mean, work, lines)
        change = lines[0] - mean
        if (loss := steady + float(np.sum(change * (weights * change - 2 * misses)))) < least:
            best, least = Course(*lines), loss
        elif best.slopes is not None:
            break
    return best


def _swings(weights: Array, products: Array, mean: float, steady: float, size: int) -> bool:
    """Whether groups of blocks differ by more than the blocks' own scatter explains, by four deviations."""
    groups, between = math.ceil(len(weights) / size), _scatter(weights, products, mean, size)
    within = max(steady - between, 0) / (len(weights) - groups)
    return between > within * (groups + 4 * math.sqrt(2 * groups) + 3)


def gain_and_baseline(blocks: Blocks, shortest: float = 1) -> tuple[Course, Course]:
    """For value = gain × level + baseline. No memory of under `shortest` blocks is tried."""
    gain = _course(blocks.level_squares, blocks.products, shortest)
    rest = blocks.value_means - gain.values * blocks.level_means
    return gain, _course(blocks.counts, blocks.counts * rest, shortest)


def noise_of(errors: Array) -> Array:
    """The deviation in each block, or a single one if it is steady."""
    blocks = Blocks.of(errors, errors)
    squares = blocks.value_squares + blocks.counts * blocks.value_means**2
    variances = _course(blocks.counts, squares, 2).values
    least = float(np.median(squares / blocks.counts)) / 4 if len(variances) > 1 else 0.0
    return np.asarray(np.sqrt(np.maximum(variances, least + 1e-20)))


def longest_locked(blocks: Blocks) -> slice | None:
    """The longest stretch of symbols in which the pattern is held; None if it does not stand out at all.

    A fade between two stretches that show the pattern is part of it: the clock is the same on both sides. Where there
    is power but no pattern, the lock is lost.
    """
    columns = blocks.counts - 1, blocks.value_squares, blocks.level_squares, blocks.products
    count, squares, energy, product = (float(each.sum()) for each in columns)
    rest = max(squares - product**2 / (energy or 1), 1e-7 * squares)
    if product <= _LOCK_SCORE * math.sqrt(energy * rest / max(count, 1)):
        return None
    tests = product**2 * count / (energy * rest * _TEST_SCORE**2)
    most = max(len(blocks.counts) // _SHORTEST_TEST, 1)
    if tests < most:  # a short stretch that is clear may lie among much that is not
        edges = np.arange(most) * len(blocks.counts) // most
        counts, powers, energies, products = (np.add.reduceat(each, edges) for each in columns)
        is_clear = products**2 * (counts + _TEST_SCORE**2) > _TEST_SCORE**2 * energies * powers
        tests = most if is_clear.any() else tests
    tests = int(np.clip(tests, 1, most))
    edges = np.arange(tests + 1) * len(blocks.counts) // tests
    counts, powers, energies, products = (np.add.reduceat(each, edges[:-1]) for each in columns)
    energies, counts = energies + 1e-6 * energies.mean(), np.maximum(counts, 1)
    gains, rests = products / energies, np.maximum(powers - products**2 / energies, 0) / counts
    usual_gain = float(gains @ products) / product
    is_weak = (gains < usual_gain / 2) & (energies > energies.mean() / 4)
    if not is_weak.any():
        return slice(0, int(blocks.counts.sum()))
    usual_rest = float(np.median(rests[~is_weak]))
    excess = np.maximum(0.3 * usual_gain**2 * energies / counts, 5 * usual_rest * np.sqrt(2 / counts))
    is_foreign = is_weak & (rests - usual_rest > excess)
    beside = np.pad(is_foreign, 1, constant_values=True)
    is_foreign &= beside[:-2] | beside[2:]  # one alone may be the step as a beam is blocked
    is_seen = ~is_weak | (products > 4 * np.sqrt(energies * rests))
    best = slice(0, 0)
    for piece in np.split(np.arange(len(gains)), np.flatnonzero(is_foreign)):
        if len(seen := piece[is_seen[piece] & ~is_foreign[piece]]):
            # The test beside a loss is partly lost as well.
            first, last = seen[0] + (seen[0] > 0), seen[-1] + 1 - (seen[-1] + 1 < len(gains))
            if last > first and (edges[last] - edges[first]) * BLOCK > best.stop - best.start:
                best = slice(int(edges[first]) * BLOCK, int(edges[last]) * BLOCK)
    return slice(best.start, min(best.stop, int(blocks.counts.sum()))) if best.stop else None
