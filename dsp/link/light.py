"""How much light arrives, in the samples' own units.

It compares sums over several symbols, before the equaliser. So neither the taps nor the timing can change it, and
one frame can be compared with another.
"""

from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.compiled import lean_kernel
from dsp.link.equaliser import Symbols
from dsp.link.fading import Blocks, Course, gain_and_baseline
from dsp.link.timing import STEP

_LEAST_ENERGY = (
    0.2  # of what random symbols have in such sums; a balanced code has none, and is taken as equalised
)


@lean_kernel
def _fill_means(levels: Array, means: Array) -> None:
    for step in range(len(means)):
        total = np.float32(0)
        for index in range(STEP):
            total += levels[np.uint64(step * STEP + index)]
        means[step] = total / STEP


@dataclass(frozen=True, eq=False)
class Light:
    """Its `mean` and its mean `square`, from which the noise's share is left out."""

    course: Course
    step: int
    mean: float
    square: float

    @classmethod
    def of(cls, symbols: Symbols, first: int, levels: Array, equalised: Blocks) -> "Light":
        """Under the `levels` from that symbol on, which starts a step."""
        count, step, unit = len(levels) // STEP, STEP, symbols.scale
        _fill_means(levels, sent := np.empty(count, np.float32))
        blocks = Blocks.of(symbols.step_means[first // STEP :][:count], sent)
        if blocks.level_squares.sum() < _LEAST_ENERGY * equalised.level_squares.sum() / STEP**2:
            blocks, step = equalised, 1
        course, energies = gain_and_baseline(blocks)[0], blocks.level_squares
        # Each block has a gain of its own, or all have one. Its square is too high by the noise that it has taken up.
        parts = (
            (energies, blocks.products)
            if course.slopes is not None
            else (energies.sum(), blocks.products.sum())
        )
        explained = parts[1] ** 2 / (parts[0] + 1e-30)
        fitted, energy = np.count_nonzero(parts[0]), float(energies.sum()) + 1e-30
        noise = float(blocks.value_squares.sum() - explained.sum()) / max(
            blocks.counts.sum() - len(energies) - fitted, 1
        )
        square = (float(explained.sum()) - fitted * noise) / energy
        slopes = None if course.slopes is None else course.slopes * unit
        mean = float(blocks.products.sum()) / energy
        return cls(Course(course.values * unit, slopes), step, mean * unit, square * unit**2)

    @property
    def is_steady(self) -> bool:
        return self.course.slopes is None

    def at(self, symbols: Array) -> Array:
        """Its sign is that of the detector."""
        return np.broadcast_to(self.course.at(symbols / self.step) * np.sign(self.mean), symbols.shape)
