"""The frequency sweep, and what a beat frequency means under it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial import legendre

from dsp.base import SPEED_OF_LIGHT_MPS, Array

# The terms of `departure` for each ramp of a period.
Bend = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Sweep:
    """A sweep of width W and period T, centred on the carrier. The up ramp comes first.

    >>> round(Sweep().beat_hz_per_m / 1e6, 2), round(Sweep().doppler_hz_per_mps / 1e6, 2)
    (6.67, 1.29)
    """

    bandwidth_hz: float = 5e9
    period_s: float = 10e-6
    carrier_hz: float = 194e12
    shape: Literal["triangle", "sawtooth"] = "triangle"

    @property
    def ramps_per_period(self) -> int:
        return 2 if self.shape == "triangle" else 1

    @property
    def ramp_s(self) -> float:
        return self.period_s / self.ramps_per_period

    @property
    def slope_hz_per_s(self) -> float:
        return self.bandwidth_hz / self.ramp_s

    @property
    def resolution_m(self) -> float:
        return SPEED_OF_LIGHT_MPS / (2 * self.bandwidth_hz)

    @property
    def beat_hz_per_m(self) -> float:
        return 2 * self.slope_hz_per_s / SPEED_OF_LIGHT_MPS

    @property
    def doppler_hz_per_mps(self) -> float:
        return 2 * self.carrier_hz / SPEED_OF_LIGHT_MPS


def chirp(sweep: Sweep, points: int) -> Array:
    """One period of I + jQ for a dual-parallel modulator, sweeping from −W/2 to W/2.

    Each ramp's mean frequency is zero, so the phase returns to zero at every turn, and the waveform
    repeats with no jump whatever W and T are.
    """
    ramp, progress = np.divmod(np.arange(points) * (sweep.ramps_per_period / points), 1)
    cycles = (1 - 2 * ramp) * sweep.bandwidth_hz * sweep.ramp_s * progress * (progress - 1) / 2
    return np.asarray(np.exp(2j * np.pi * cycles))


def departure(terms: Sequence[float], progress: Array) -> Array:
    """From a straight ramp, as a share of its width: s (1 − s) Σ cₖ Pₖ(2s − 1), which keeps both ends.

    >>> departure([0.08], np.array([0.0, 0.5, 1.0])).tolist()
    [0.0, 0.02, 0.0]
    """
    return np.asarray(progress * (1 - progress) * legendre.legval(2 * progress - 1, list(terms) or [0]))


def ramp(sweep: Sweep, points: int, predistortion: Bend = ()) -> Array:
    """One period of the frequency, from −½ to ½ of the width, at the middle of each point.

    >>> ramp(Sweep(), 4).tolist()
    [-0.25, 0.25, 0.25, -0.25]
    """
    number, progress = np.divmod((np.arange(points) + 0.5) * (sweep.ramps_per_period / points), 1)
    for direction, terms in enumerate(predistortion):
        own = number == direction
        progress[own] = np.clip(progress[own] + departure(terms, progress[own]), 0, 1)
    return np.asarray((1 - 2 * number) * (progress - 0.5))


def marker(points: int) -> Array:
    """High for the first half of a period: the rising edge is the start of the up ramp."""
    return np.arange(points) < points // 2
