"""What ranging is told, as opposed to what it finds out."""

import functools
from dataclasses import dataclass
from typing import Literal

from dsp.base import SPEED_OF_LIGHT_MPS
from dsp.waveform.sweep import Sweep

Estimator = Literal["normalize", "divide", "raw", "matched"]


@dataclass(frozen=True)
class RangingSettings:
    """With no `estimator`, it is matched when the symbols are found in the echo, and raw otherwise.

    With no `up_share`, the up ramp's share of the period is fitted.
    """

    sweep: Sweep
    sample_rate_hz: float
    estimator: Estimator | None = None
    min_range_m: float = 0.1
    max_range_m: float | None = None
    moving_only: bool = False
    false_alarm_rate: float = 1e-6
    beat_sign: Literal["auto", "positive", "negative"] = "auto"
    up_share: float | None = None
    reference_range_m: float | None = None
    slope_error: float = 0.0  # as a share of it
    is_slope_known: bool = False  # as after resampling on a reference: the fitted period then scales nothing
    synced_period_s: float | None = (
        None  # once a sync channel has shown it; the stated one may be a mere default
    )

    @property
    def metres_per_cycle(self) -> float:
        """A ramp holds 2 W d/c cycles of the beat, whatever its length."""
        return SPEED_OF_LIGHT_MPS / (2 * self.sweep.bandwidth_hz)

    @property
    def delay_per_cycle(self) -> float:
        """The round trip, in samples, that puts one more cycle in a ramp."""
        return self.sample_rate_hz / self.sweep.bandwidth_hz

    @property
    def mps_per_doppler(self) -> float:
        """The velocity that shifts the beat by one cycle a sample."""
        return self.sample_rate_hz / self.sweep.doppler_hz_per_mps

    def doppler_scale(self, is_up_first: bool) -> float:
        """The Doppler shift that two ramps show, over the true one: the range changes between them."""
        share = min(self.sweep.bandwidth_hz / (2 * self.sweep.carrier_hz), 0.25)
        return 1 - share if is_up_first else 1 + share

    @functools.cached_property
    def ramp_samples(self) -> float:
        return self.sweep.ramp_s * self.sample_rate_hz

    @functools.cached_property
    def period_samples(self) -> float:
        return self.sweep.period_s * self.sample_rate_hz

    @property
    def cancels_clutter(self) -> bool:
        """Where 1 m/s moves the beat by a bin or more, static returns are told by their Doppler shift.

        That has no blind speeds, which subtracting one period from the next has.
        """
        ramp_s = (self.synced_period_s or self.sweep.period_s) / self.sweep.ramps_per_period
        shows_doppler = self.sweep.shape == "triangle" and self.sweep.doppler_hz_per_mps * ramp_s > 1
        return self.moving_only and not shows_doppler
