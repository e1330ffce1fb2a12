"""Samples to be ranged, and what marks the sweep's periods in them."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.ranging.beat import Beat, Ramps
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.settings import RangingSettings
from dsp.timeline import CLOCK_TOLERANCE

MIN_RAMP_SAMPLES, MAX_RAMP_SAMPLES = 16, 1 << 21
OVERHANG = 0.03  # of a ramp: this much may be missing at either end of a capture
LEAKAGE_BINS = 3.5  # from zero: a line at one bin, and the Hann window's main lobe around it
DWELL_PERIODS = 32
_DWELL_SAMPLES = 1 << 19


@dataclass(frozen=True, eq=False)
class Marks:
    """Periods that are listed one by one: from a sync channel, or from short frames laid end to end.

    `times_s` are those of the `starts`. `room` is how many samples follow a start in a frame, and is None on
    a sync channel. `share` is the first ramp's share of the period, where the sync channel suggests one.
    """

    starts: Array
    lengths: Array
    times_s: Array
    room: float | None = None
    share: float | None = None

    @classmethod
    def of_frames(
        cls, settings: RangingSettings, period: float, frames: list[tuple[int, float, float]]
    ) -> "Marks":
        """From each frame's (samples, first turn, time). One with less than a period gives the ramp it has."""
        lengths, firsts, times_s = (np.array(column) for column in zip(*frames, strict=True))
        rooms = lengths - firsts
        counts = np.maximum(((rooms + OVERHANG * settings.ramp_samples) / period).astype(int), 1)
        within = np.repeat(firsts, counts) + period * np.concatenate([np.arange(count) for count in counts])
        starts = np.repeat(np.cumsum(lengths) - lengths, counts) + within
        times_s = np.repeat(times_s, counts) + within / settings.sample_rate_hz
        return cls(starts, np.full(len(starts), period), times_s, float(rooms.min()))


@dataclass(frozen=True, eq=False)
class Stretch:
    """With no `marks`, the sweep runs on a steady clock from `trigger`, or from anywhere if that is None.

    `time_s` is the time of sample zero, and `apd` holds the data receiver's samples beside those of `beat`.
    """

    settings: RangingSettings
    beat: Beat
    time_s: float = 0.0
    trigger: float | None = None
    marks: Marks | None = None
    apd: Array | None = None
    may_alias: bool = False  # an optical bench has no filter that would keep a far target out
    carrier_share: float = (
        1.0  # E[√x]² of the symbols, where they are known: the power left in an echo's line
    )

    @property
    def is_gapless(self) -> bool:
        return self.marks is None or self.marks.room is None

    @property
    def is_synced(self) -> bool:
        return self.marks is not None and self.marks.room is None

    @property
    def is_free_running(self) -> bool:
        return self.marks is None and self.trigger is None

    @property
    def dwell_periods(self) -> int:
        return max(min(DWELL_PERIODS, int(_DWELL_SAMPLES / self.stated_sweep().period)), 8)

    @functools.cached_property
    def bins(self) -> float:
        """In the spectrum of one ramp: the samples that the capture holds of it."""
        ramp = self.stated_sweep().period / self.settings.sweep.ramps_per_period
        return min(ramp, self.marks.room or ramp) if self.marks else ramp

    @functools.cached_property
    def resolution_m(self) -> float:
        ramp = self.stated_sweep().period / self.settings.sweep.ramps_per_period
        return self.settings.metres_per_cycle * ramp / self.bins

    @property
    def resolution_mps(self) -> float:
        return self.settings.mps_per_doppler / self.bins

    @property
    def blind_cycles(self) -> float:
        """A line with fewer cycles than this in a ramp is taken for leakage."""
        cycles = min(self.settings.min_range_m / self.settings.metres_per_cycle, LEAKAGE_BINS)
        # Within a bin of zero, a real tone cannot be told from its own image or from an offset.
        return max(cycles, 1.25 if self.beat.is_real else 0.0)

    def stated_sweep(self) -> FittedSweep:
        """As the settings and the marks have it, before the beat has been looked at."""
        settings, marks = self.settings, self.marks
        share = (marks and marks.share) or settings.up_share or 1 / settings.sweep.ramps_per_period
        if marks is not None and len(marks.lengths):
            return FittedSweep(float(marks.lengths[len(marks.lengths) // 2]), share)
        period = settings.period_samples
        doubt = period if self.is_free_running else 0.0
        return FittedSweep(period, share, period_error=CLOCK_TOLERANCE * period, start_error=doubt)

    def has_period(self, sweep: FittedSweep, first: float) -> bool:
        return bool(self._numbers(sweep, first, 1))

    def _numbers(self, sweep: FittedSweep, first: float, most: int) -> range:
        slack = OVERHANG * sweep.period / self.settings.sweep.ramps_per_period + 1
        first, marks = max(first, self.beat.first - slack), self.marks
        if marks is None:
            origin = (self.trigger or 0.0) + sweep.start
            number, end = (
                math.ceil((first - origin) / sweep.period),
                int((self.beat.end + slack - origin) / sweep.period),
            )
        else:
            number, end = int(marks.starts.searchsorted(first - sweep.start)), len(marks.starts)
            while (
                self.is_synced
                and end
                and marks.starts[end - 1] + marks.lengths[end - 1] + sweep.start > self.beat.end + slack
            ):
                end -= 1
        return range(number, min(number + most, end))

    def take(self, sweep: FittedSweep, first: float, most: int) -> Ramps:
        """Up to `most` whole periods that start at sample `first` or later."""
        settings, marks, taken = self.settings, self.marks, self._numbers(sweep, first, most)
        numbers = np.arange(taken.start, taken.stop)
        if marks is None:
            starts, lengths = (
                numbers * sweep.period + ((self.trigger or 0.0) + sweep.start),
                np.full(len(numbers), sweep.period),
            )
            times_s = self.time_s + starts / settings.sample_rate_hz
        else:
            starts, lengths = marks.starts[numbers] + sweep.start, marks.lengths[numbers]
            times_s = marks.times_s[numbers] + sweep.start / settings.sample_rate_hz
        offsets, durations, usable = self._ramps_of(sweep, lengths)
        middles_s = times_s + sum(usable) / (2 * settings.sample_rate_hz)
        return Ramps(starts[:, None] + offsets, durations, numbers, middles_s, usable)

    def _ramps_of(self, sweep: FittedSweep, lengths: Array) -> tuple[Array, Array, tuple[float, ...]]:
        """Each ramp's start within its period, its duration, and the samples that it can use."""
        settings, marks = self.settings, self.marks
        shortest = sweep.period if marks is None or not len(lengths) else float(lengths.min())
        room = math.inf if marks is None or marks.room is None else marks.room - sweep.start
        swept_in = np.full(len(lengths), settings.period_samples) if settings.is_slope_known else lengths
        if settings.sweep.shape == "triangle" and room + OVERHANG * settings.ramp_samples >= shortest:
            shares = np.array([sweep.share, 1 - sweep.share])
            usable = (sweep.share * shortest, (1 - sweep.share) * shortest)
            return lengths[:, None] * np.array([0, sweep.share]), swept_in[:, None] * shares, usable
        swept = sweep.share if settings.sweep.shape == "triangle" else settings.up_share or 1.0
        # The time from one sync pulse to the next may include a rest, so a stated ramp that is shorter stands.
        if self.is_synced and settings.period_samples < 0.9 * shortest:
            swept_in, shortest = np.full(len(lengths), settings.period_samples), settings.period_samples
        return np.zeros((len(lengths), 1)), swept_in[:, None] * swept, (min(sweep.share * shortest, room),)
