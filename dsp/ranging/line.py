"""What the stages hand to each other: lines of a spectrum, echoes, and lines that are no targets."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class Line(NamedTuple):
    """A tone in the ramps of one direction. `power` is the tone's, and `noise` that of one sample near it.

    `spread` is the half-width of a broad line at a tenth of its height, and zero for a narrow one.
    `beat` is the signed part of the frequency that comes from the sweep, and `drift` the change of the
    frequency in a second. `delay` places its envelope in the symbol pattern, and is NaN for none.
    One measurement takes `dwell` periods, and the phase was seen to hold for `coherent` of them.
    """

    frequency: float
    power: float
    noise: float
    spread: float = 0.0
    beat: float = 0.0
    drift: float = 0.0
    delay: float = math.nan
    dwell: int = 1
    coherent: int = 1

    @property
    def snr(self) -> float:
        """In one sample."""
        return self.power / max(self.noise, 1e-12 * self.power)

    def mirrored(self) -> "Line":
        return self._replace(frequency=-self.frequency, beat=-self.beat, drift=-self.drift)

    @property
    def is_steady(self) -> bool:
        """Narrow, and strong enough to be fitted in every ramp."""
        return not self.spread and self.dwell == 1


@dataclass(frozen=True)
class Echo:
    """A target: its line in each direction, at their true frequencies, and the cycles that its range puts in a ramp."""

    lines: tuple[Line, ...]
    cycles: float
    id: int = 0

    @property
    def power(self) -> float:
        return sum(line.power for line in self.lines) / len(self.lines)


@dataclass(frozen=True)
class Rejection:
    """A line that is no target, with the range that it would have been read as."""

    range_m: float
    frequency: float
    snr_db: float
    reason: str
