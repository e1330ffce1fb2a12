"""How much light arrives, in the samples' own units.

It compares sums over several symbols, before the equaliser. So neither the taps nor the timing can change it, and
one frame can be compared with another.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.compiled import lean_kernel
from dsp.link.equaliser import Symbols
from dsp.link.fading import Blocks, Course, gain_and_baseline
from dsp.link.timing import STEP

# Of what random symbols have in such sums. A balanced code has none, and is taken as equalised.
_LEAST_ENERGY = 0.2
_DEVIATIONS = 5.0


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
        energy, fitted = float(energies.sum()) + 1e-30, np.count_nonzero(energies)
        mean = float(blocks.products.sum()) / energy
        gains = np.where(energies > 0, blocks.products / (energies + 1e-30), mean)
        noise = float(blocks.value_squares.sum() - gains @ blocks.products) / max(
            blocks.counts.sum() - len(energies) - fitted, 1
        )
        # The blocks' own gains scatter by the noise too, which is known from within them.
        scatter = float(energies @ (gains - mean) ** 2) - (fitted - 1) * noise
        if course.slopes is None and scatter > _DEVIATIONS * (math.sqrt(2 * fitted) + 2) * max(noise, 0):
            course = Course(gains, np.zeros(len(gains)))  # too quick or too brief for neighbours to foretell
        slopes = None if course.slopes is None else course.slopes * unit
        square = mean**2 + (0.0 if slopes is None else scatter / energy)
        return cls(Course(course.values * unit, slopes), step, mean * unit, square * unit**2)

    @property
    def is_steady(self) -> bool:
        return self.course.slopes is None

    def at(self, symbols: Array) -> Array:
        """Its sign is that of the detector."""
        return np.broadcast_to(self.course.at(symbols / self.step) * np.sign(self.mean), symbols.shape)
