"""The sweep as it was found in the samples: one object for all targets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.polynomial import legendre

from dsp.base import Array

_Value = TypeVar("_Value", float, Array)
_WANDER = 1e-6  # of the period: no two clocks are trusted to keep their ratio better


@dataclass(frozen=True)
class FittedSweep:
    """Period k starts `start` + k `period` samples after the stretch's mark.

    `share` is the first ramp's share of a triangle, or the share of a sawtooth that holds a steady tone.
    `start_error` holds at period `pivot`, where it is least. `bend` has, for each ramp, the Legendre terms of
    its slope's departure from the mean. `sign` is −1 where the beat runs backwards, as with I and Q swapped.
    """

    period: float
    share: float
    start: float = 0.0
    period_error: float = 0.0
    share_error: float = 0.0
    start_error: float = 0.0
    pivot: float = 0.0
    bend: tuple[tuple[float, ...], ...] = ()
    is_up_first: bool = True
    sign: int = 1
    knows_direction: bool = False
    is_oriented: bool = False
    up_share_seen: float | None = None  # where the turns speak against a share that the user has set

    def doubt(self, number: float) -> float:
        """How far off the start of that period may be, in samples."""
        return math.hypot(self.start_error, self.period_error * (number - self.pivot))

    def corrected(self, number: float, lateness: float, error: float) -> "FittedSweep":
        """After period `number` was seen to start `lateness` ± `error` samples late: a weighted straight line."""
        old, new = 1 / max(self.start_error, error / 2) ** 2, 1 / error**2
        span, joint = number - self.pivot, old * new / (old + new)
        pivot, change, period_error = self.pivot + span * new / (old + new), 0.0, 0.0
        if self.period_error:
            # A surprise says that the period has wandered, so less is made of what was known of it.
            surprise = abs(lateness) - 3 * math.hypot(self.doubt(number), error)
            prior = max(self.period_error, surprise / max(abs(span), 1))
            weight = 1 / prior**2 + joint * span**2
            change, period_error = joint * span * lateness / weight, max(weight**-0.5, _WANDER * self.period)
        return replace(
            self,
            start=self.start + lateness * new / (old + new) - pivot * change,
            period=self.period + change,
            period_error=period_error,
            start_error=(old + new) ** -0.5,
            pivot=pivot,
        )

    def with_period(self, period: float, error: float) -> "FittedSweep":
        """Turned about the period whose start is known best."""
        start = self.start - self.pivot * (period - self.period)
        return replace(self, period=period, start=start, period_error=max(error, _WANDER * period))

    def reversed(self) -> "FittedSweep":
        """The same ranges at the opposite velocities."""
        return replace(self, is_up_first=not self.is_up_first, sign=-self.sign)

    def read(self, frequencies: Sequence[_Value], durations: Sequence[_Value]) -> tuple[_Value, _Value]:
        """The cycles in a ramp that come from range, and the Doppler shift, from each direction's true frequency."""
        if len(frequencies) == 1:
            return self.sign * frequencies[0] * durations[0], 0 * frequencies[0]
        first = (frequencies[0] - frequencies[1]) / (1 / durations[0] + 1 / durations[1])
        return self.sign * (first if self.is_up_first else -first), self.sign * (
            frequencies[0] - first / durations[0]
        )

    def beats(self, cycles: float, durations: Sequence[float]) -> list[float]:
        """The part of each direction's frequency that comes from range."""
        first = self.sign * (cycles if self.is_up_first else -cycles)
        return [first * way / duration for way, duration in zip((1, -1), durations, strict=False)]

    def warp(self, direction: int, places: Array, duration: float) -> Array:
        """How many samples ahead of a straight ramp the sweep is, `places` samples after its turn."""
        integral = legendre.legint([0.0, *self.bend[direction]], lbnd=-1)
        return np.asarray(duration / 2 * legendre.legval(2 * places / duration - 1, integral))

    @property
    def departure(self) -> float:
        """The largest departure from a straight ramp, as a share of its width."""
        places = np.linspace(0, 1, 65)
        return max(
            (float(np.abs(self.warp(each, places, 1)).max()) for each in range(len(self.bend))), default=0.0
        )

    @property
    def slope_span(self) -> float:
        """From the least slope to the greatest, as a share of the mean."""
        places = np.linspace(-1, 1, 65)
        return max(
            (float(np.ptp(legendre.legval(places, [0.0, *terms]))) for terms in self.bend), default=0.0
        )
