"""Power against range and time, and against range and velocity, from a bounded choice of the ramps."""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from dsp.base import Array
from dsp.ranging.beat import Ramps, Window, phasors, power_of
from dsp.ranging.bend import straightened_rows
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.follow import Shapes
from dsp.ranging.line import Echo
from dsp.ranging.series import Track
from dsp.ranging.settings import RangingSettings
from dsp.ranging.spectra import HANN_BINS, taper
from dsp.ranging.stretch import Stretch
from dsp.ranging.views import RampSpectra

_KEPT_SAMPLES = 1 << 21
_WATERFALL_ROWS, _DWELL_PERIODS = 256, 32
_RANGE_CELLS, _VELOCITY_CELLS, _FEWEST_BINS = 1024, 161, 64


@dataclass(frozen=True, eq=False, repr=False)
class Waterfall:
    """`power_db` is over its median, with a row for each time and a column for each range."""

    time_s: Array
    range_m: Array
    power_db: Array

    def __repr__(self) -> str:
        return f"<Waterfall: {len(self.time_s)} times by {len(self.range_m)} ranges>"


@dataclass(frozen=True, eq=False, repr=False)
class RangeDoppler:
    """`power_db` is over its median, with a row for each velocity and a column for each range.

    It is of `periods` periods around `time_s`.
    """

    velocity_mps: Array
    range_m: Array
    power_db: Array
    time_s: float
    periods: int

    def __repr__(self) -> str:
        return f"<RangeDoppler: {len(self.velocity_mps)} velocities by {len(self.range_m)} ranges>"


@dataclass(frozen=True, eq=False)
class _Rows:
    """Tapered samples, [period, direction, sample], with the up ramp first and a positive beat on it.

    They start `lateness` samples after the turns.
    """

    samples: Array
    durations: Array
    lateness: Array
    times_s: Array

    def __getitem__(self, periods: Array) -> "_Rows":
        return _Rows(
            self.samples[periods], self.durations[periods], self.lateness[periods], self.times_s[periods]
        )

    def mirrored(self, swaps: bool, conjugates: bool) -> "_Rows":
        order = slice(None, None, -1 if swaps else 1)
        samples = self.samples[:, order].conj() if conjugates else self.samples[:, order]
        return _Rows(samples, self.durations[:, order], self.lateness[:, order], self.times_s)


class MapLog:
    """It keeps evenly spread periods, and one dwell: the first with a target, or else the first."""

    def __init__(self, settings: RangingSettings) -> None:
        self._settings, self._every, self._length = settings, 1, 0
        self._kept: list[tuple[Array, _Rows]] = []
        self._dwell: _Rows | None = None
        self._has_target = False

    def add(
        self, stretch: Stretch, ramps: Ramps, sweep: FittedSweep, echo: Echo | None, end: int, seen_from: int
    ) -> None:
        """`end` counts all periods so far, these among them. The `echo` was first seen in number `seen_from`."""
        self._length = self._length or int(max(ramps.usable))
        most = int(np.clip(_KEPT_SAMPLES / sum(ramps.usable), 4, _WATERFALL_ROWS))
        while end > most * self._every:
            self._every *= 2
            thinned = ((numbers % self._every == 0, numbers, rows) for numbers, rows in self._kept)
            self._kept = [(numbers[stay], rows[stay]) for stay, numbers, rows in thinned if stay.any()]
        chosen = slice((len(ramps) - end) % self._every, None, self._every)
        if len(numbers := np.arange(end - len(ramps), end)[chosen]):
            self._kept.append((numbers, self._rows(stretch, ramps[chosen], sweep, echo)))
        if self._dwell is None or (echo and not self._has_target):
            ramps = ramps[max(seen_from - (end - len(ramps)), 0) :]
            dwell = stretch.take(sweep, ramps.turns[0, 0] - sweep.period / 4, min(most, _DWELL_PERIODS))
            self._dwell = self._rows(stretch, dwell if len(dwell) else ramps[:most], sweep, echo)
            self._has_target = echo is not None

    def reversed(self) -> "MapLog":
        """The same ranges at the opposite velocities."""
        twin = copy.copy(self)
        twin._kept = [(numbers, rows.mirrored(True, True)) for numbers, rows in self._kept]
        twin._dwell = self._dwell and self._dwell.mirrored(True, True)
        return twin

    def _rows(self, stretch: Stretch, ramps: Ramps, sweep: FittedSweep, echo: Echo | None) -> _Rows:
        window = Window(0.0, tuple(min(int(usable), self._length) for usable in ramps.usable))
        samples = np.zeros((len(ramps), len(ramps.usable), self._length), np.complex64)
        for direction, rows in enumerate(window.rows(stretch.beat, ramps)):
            if sweep.bend and echo:
                shapes = Shapes(sweep, direction, 0.5, ramps.swept(direction), self._settings.delay_per_cycle)
                rows = straightened_rows(rows, shapes, echo.lines[direction])
            weights = taper(rows.shape[1]) / np.linalg.norm(taper(rows.shape[1]))
            level = rows @ weights / weights.sum()
            np.multiply(rows - level[:, None], weights, out=samples[:, direction, : rows.shape[1]])
        as_captured = _Rows(samples, ramps.durations, window.starts(ramps) - ramps.turns, ramps.times_s)
        return as_captured.mirrored(not sweep.is_up_first, sweep.sign < 0)

    def maps(self, track: Track, places: list[tuple[float, float]]) -> "Maps | None":
        """`places` are the range and the velocity of each target, and `track` is the first one's."""
        if self._dwell is None:
            return None
        settings, ranges_m = self._settings, track.range_m[np.isfinite(track.range_m)]
        limit_m = float(self._dwell.durations.min()) * settings.metres_per_cycle / 2
        farthest_m = max([*(range_m for range_m, _ in places), ranges_m.max(initial=0)])
        bin_m = settings.metres_per_cycle
        # Up to the sample rate no line shows twice, but for the leakage at its very end.
        is_past = farthest_m > 2 * limit_m - 4 * bin_m
        low_m, span_m = farthest_m - limit_m / 2 if is_past else 0.0, limit_m
        if places and not is_past:
            span_m = min(max(1.6 * farthest_m, _FEWEST_BINS * bin_m), limit_m)
            span_m = max(span_m, min(farthest_m + limit_m / 8, 2 * limit_m - 4 * bin_m))
        pooled = math.ceil(2 * span_m / settings.metres_per_cycle / _RANGE_CELLS)
        cells = max(int(2 * span_m / settings.metres_per_cycle) // pooled, 2)
        cycles = low_m / settings.metres_per_cycle + np.arange(cells * pooled).reshape(cells, pooled) / 2
        fastest_mps = max((abs(velocity_mps) for _, velocity_mps in places), default=0.0)
        return Maps(self._waterfall(track, cycles), settings, self._dwell, cycles, fastest_mps)

    def _waterfall(self, track: Track, cycles: Array) -> Waterfall:
        """The first target's Doppler shift is taken out, so that its lines on the two ramps fall together."""
        settings, is_seen, powers = self._settings, np.isfinite(track.velocity_mps), []
        known = (track.time_s[is_seen], track.velocity_mps[is_seen]) if is_seen.any() else ([0.0], [0.0])
        size = fft.next_fast_len(2 * self._length)
        for _, rows in self._kept:
            dopplers = np.interp(rows.times_s, *known)[:, None, None] / settings.mps_per_doppler
            slopes = np.array([1, -1])[: rows.samples.shape[1]] / rows.durations
            bins = np.rint((dopplers + slopes[..., None] * cycles.ravel()) * size).astype(np.int64) % size
            power = np.take_along_axis(power_of(fft.fft(rows.samples, size)), bins, axis=2).mean(axis=1)
            powers.append(power.reshape(-1, *cycles.shape).max(axis=2))
        times_s = np.concatenate([rows.times_s for _, rows in self._kept])
        return Waterfall(
            times_s, cycles.mean(axis=1) * settings.metres_per_cycle, _decibels(np.vstack(powers))
        )


@dataclass(frozen=True, eq=False)
class Maps:
    """The range–Doppler map is worked out when it is asked for. `zero_m` is where a calibration puts zero."""

    waterfall: Waterfall
    settings: RangingSettings
    dwell: _Rows
    cycles: Array
    fastest_mps: float
    zero_m: float = 0.0

    def from_zero(self, zero_m: float) -> "Maps":
        return replace(
            self, waterfall=replace(self.waterfall, range_m=self.waterfall.range_m - zero_m), zero_m=zero_m
        )

    def spectra(self) -> RampSpectra:
        """Of the dwell, with the sweep as it was fitted."""
        _, directions, length = self.dwell.samples.shape
        powers = power_of(fft.fft(self.dwell.samples, fft.next_fast_len(4 * length))).mean(axis=0)
        per_m = np.array([1, -1])[:directions] / (self.dwell.durations[0] * self.settings.metres_per_cycle)
        return RampSpectra(powers * (HANN_BINS / length), per_m, 1 / self.settings.mps_per_doppler)

    def range_doppler(self) -> RangeDoppler | None:
        """Each cell has the lesser of the two ramps' powers, where a target would put its lines.

        Across the periods the Doppler shift is seen finely but ambiguously, and within a ramp the other way round.
        Periods that are not evenly spaced are added in power, which leaves a sawtooth no velocity.
        """
        settings, (periods, directions, length) = self.settings, self.dwell.samples.shape
        steps = np.diff(self.dwell.times_s) * settings.sample_rate_hz
        is_even = periods >= 4 and steps.min() > 0 and np.ptp(steps) < max(2.0, 1e-3 * steps.min())
        if directions == 1 and not is_even:
            return None
        interval = float(steps.mean()) if is_even else float(self.dwell.durations[0].sum())
        size = fft.next_fast_len(4 * length)
        power = self._cube(size, bool(is_even))
        reach = 0.5 / interval
        if directions == 2:
            # A radar's shift is far less than a bin, and more room would show nothing but its aliases.
            shows = settings.sweep.doppler_hz_per_mps * settings.sweep.ramp_s > 1 or not is_even
            reach = max(1.5 * self.fastest_mps / settings.mps_per_doppler, 10 / length if shows else reach)
        dopplers, slopes = (
            np.linspace(-reach, reach, _VELOCITY_CELLS),
            [1, -1][:directions] / self.dwell.durations[0],
        )
        half = (dopplers[1] - dopplers[0]) / 2
        # A cell that is wider than a bin, in either of the two spectra, takes the highest in it.
        power = ndimage.maximum_filter1d(power, 1 + 2 * int(half * size), axis=2, mode="wrap")
        rows = []
        for doppler in dopplers:
            first, last = np.rint((doppler + np.array([-half, half])) * interval * len(power)).astype(int)
            slow = np.arange(first, min(last + 1, first + len(power))) % len(power)
            bins = np.rint((doppler + np.outer(slopes, self.cycles)) * size).astype(np.int64) % size
            both = np.min([power[slow[:, None], each, own] for each, own in enumerate(bins)], axis=0)
            rows.append(both.max(axis=0).reshape(self.cycles.shape).max(axis=1))
        return RangeDoppler(
            dopplers * settings.mps_per_doppler,
            self.cycles.mean(axis=1) * settings.metres_per_cycle - self.zero_m,
            _decibels(np.array(rows)),
            float(self.dwell.times_s.mean()),
            periods,
        )

    def _cube(self, size: int, is_coherent: bool) -> Array:
        """Power by [shift from period to period, direction, frequency]."""
        dwell = self.dwell
        spectra = fft.fft(dwell.samples, size)
        if not is_coherent:
            return np.asarray(power_of(spectra).mean(axis=0, keepdims=True))
        # Rows start on whole samples, and the turns do not. The phase of that is by a bin's true frequency.
        middles = (np.array([1, -1])[: spectra.shape[1]] * self.cycles.mean() / dwell.durations[0])[:, None]
        frequencies = middles + (np.fft.fftfreq(size) - middles + 0.5) % 1 - 0.5
        spectra *= phasors(-frequencies * dwell.lateness[..., None]) * taper(len(spectra))[:, None, None]
        return power_of(fft.fft(spectra, 2 * len(spectra), axis=0))


def _decibels(power: Array) -> Array:
    return np.asarray(10 * np.log10(power / (np.median(power) + 1e-30) + 1e-6), np.float32)
