"""The gain and the baseline under each symbol: fading in time, and ripple along the sweep."""

from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.link.fading import Blocks, Course, gain_and_baseline
from dsp.link.ripple import ripple_of

_SLOW_BLOCKS = 32  # a memory that leaves the ripple in the errors, where it can be found
_WORTHWHILE = 0.995  # of the squared error
_UNKNOWN = 2  # in place of a fold


@dataclass(frozen=True, eq=False)
class Known:
    """Which of `count` symbols are known: those at `places`, which rise, or all. And the fold of each of those."""

    count: int
    folds: Array
    places: Array | None = None

    def of(self, values: Array) -> Array:
        return values if self.places is None or len(values) == 1 else values[self.places]

    def among_all(self, values: Array, blank: int = 0) -> Array:
        if self.places is None:
            return values
        whole = np.full(self.count, blank, values.dtype)
        whole[self.places] = values
        return whole

    def throughout(self, course: Course) -> Array:
        """A course that counts the known symbols, at every symbol."""
        if self.places is None or course.slopes is None:
            return course.throughout(self.count)
        return course.at(np.interp(np.arange(self.count), self.places, np.arange(len(self.places))))


@dataclass(frozen=True, eq=False)
class Channel:
    """value = `gain` × level + `baseline`. Each has a value for every symbol, or a single one for all.

    `fading` is the gain less its ripple, whose deviation is `ripple`, as a share of it.
    """

    gain: Array
    baseline: Array
    fading: Course
    blocks: Blocks
    ripple: float | None = None

    @property
    def is_steady(self) -> bool:
        return len(self.gain) == 1

    def errors(self, values: Array, levels: Array, known: Known) -> Array:
        return np.asarray(known.of(values) - known.of(self.baseline) - known.of(self.gain) * levels)


def faded(blocks: Blocks, known: Known, shortest: float = 1) -> Channel:
    gain, baseline = gain_and_baseline(blocks, shortest)
    return Channel(known.throughout(gain), known.throughout(baseline), gain, blocks)


def rippled(values: Array, levels: Array, known: Known, repeats: float = 1) -> Channel:
    """With a ripple only where that lessens the error. The `levels` are the known ones, about their mean."""
    blocks = Blocks.of(known.of(values), levels)
    plain, slow = faded(blocks, known), faded(blocks, known, _SLOW_BLOCKS)
    errors, folds = (
        known.among_all(slow.errors(values, levels, known)),
        known.among_all(known.folds, _UNKNOWN),
    )
    if (offsets := ripple_of(errors, None, folds, repeats)) is not None:
        errors -= offsets
    expected = slow.gain * known.among_all(levels)
    scale = expected / (np.maximum(slow.gain, np.abs(slow.gain).mean() + 1e-20) ** 2 * levels.var())
    swings = ripple_of(errors * scale, expected * scale, folds, repeats)
    if offsets is None and swings is None:
        return plain
    offsets, swings = (np.zeros(1, np.float32) if each is None else each for each in (offsets, swings))
    rest = faded(Blocks.of(known.of(values - offsets), levels * (1 + known.of(swings))), known)
    found = Channel(
        rest.gain * (1 + swings), rest.baseline + offsets, rest.fading, rest.blocks, float(swings.std())
    )
    after, before = (float(np.mean(each.errors(values, levels, known) ** 2)) for each in (found, plain))
    return found if after < _WORTHWHILE * before else plain
