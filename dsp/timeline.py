"""How far another clock has run from the scope's."""

from collections import deque
from typing import TypeVar

from dsp.base import Array

_Samples = TypeVar("_Samples", float, Array)
CLOCK_TOLERANCE = 120e-6


class Timeline:
    """A straight line through the last few (sample, shift) anchors.

    The slope starts from a prior, so that two anchors close together cannot tilt it wildly.
    """

    def __init__(
        self, anchor_error: float = 1.0, anchors: int = 8, prior: tuple[float, float] = (0.0, CLOCK_TOLERANCE)
    ) -> None:
        self.slope, self.slope_error = prior
        self._anchor_error = anchor_error
        self._anchors: deque[tuple[float, float]] = deque(maxlen=anchors)
        self._prior = prior
        self._centre = (0.0, 0.0)

    def __bool__(self) -> bool:
        return bool(self._anchors)

    def restart(self) -> None:
        """After a gap the shift is new, but the clocks keep their ratio."""
        self._anchors.clear()
        self._prior = (self.slope, self.slope_error)

    def add(self, sample: float, shift: float) -> None:
        self.extend([(sample, shift)])

    def extend(self, anchors: list[tuple[float, float]]) -> None:
        self._anchors.extend(anchors)
        count = len(self._anchors)
        middle, mean = (sum(values) / count for values in zip(*self._anchors, strict=True))
        prior_weight = (self._anchor_error / self._prior[1]) ** 2
        weight = prior_weight + sum((x - middle) ** 2 for x, _ in self._anchors)
        moment = sum((x - middle) * (y - mean) for x, y in self._anchors)
        self.slope = (moment + prior_weight * self._prior[0]) / weight
        self.slope_error = self._anchor_error / weight**0.5
        self._centre = (middle, mean)

    def at(self, samples: _Samples) -> _Samples:
        return self._centre[1] + self.slope * (samples - self._centre[0])

    def doubt(self, sample: float) -> float:
        """How far off `at` may be there, in samples."""
        return self._anchor_error + self.slope_error * abs(sample - self._centre[0])
