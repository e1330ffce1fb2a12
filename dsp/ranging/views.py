"""Pictures of a beat that starts with an up ramp."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.ranging.beat import Beat
from dsp.ranging.spectra import HANN_BINS, power_spectra
from dsp.waveform.sweep import Sweep

_LINE_CELLS, _MOST_ROUNDS = 16, 64  # a line with its skirts takes four bins of four cells on each side


def decibels(power: Array) -> Array:
    return np.asarray(10 * np.log10(power / (np.nanmax(power) or 1) + 1e-12))


def spectrogram(
    beat: Beat, sweep: Sweep, sample_rate_hz: float, periods: int = 3, columns: int = 300, padding: int = 4
) -> tuple[Array, Array, Array]:
    """Times, frequencies, and the power in dB below its peak with a column for each time."""
    period = sweep.period_s * sample_rate_hz
    length = max(int(period / 16), 8)
    starts = np.linspace(0, min(periods * period, len(beat)) - length, columns).astype(np.int64)
    power = np.fft.fftshift(power_spectra(beat.cut(starts, length), padding), axes=1)
    frequencies_hz = np.fft.fftshift(np.fft.fftfreq(power.shape[1], 1 / sample_rate_hz))
    return (starts + length / 2) / sample_rate_hz, frequencies_hz, decibels(power.T)


@dataclass(frozen=True, eq=False)
class RampSpectra:
    """The mean `powers` of the up and the down ramps, in which a tone reads as its amplitude squared.

    A line moves by its direction's `per_m` for each metre, and by `per_mps` for each m/s, in cycles a sample.
    """

    powers: Array
    per_m: Array
    per_mps: float

    @classmethod
    def of(cls, beat: Beat, sweep: Sweep, sample_rate_hz: float) -> "RampSpectra":
        """Over up to 32 periods. A frame may hold less than a ramp."""
        ramp, directions = sweep.ramp_s * sample_rate_hz, sweep.ramps_per_period
        periods, length = max(min(int(len(beat) / (ramp * directions)), 32), 1), min(int(ramp), len(beat))
        starts = (np.arange(periods * directions).reshape(periods, directions) * ramp).astype(np.int64)
        rows = beat.cut(starts[:, : 1 if len(beat) < 1.5 * ramp else None], length)
        powers = power_spectra(rows - rows.mean(), 4).mean(axis=0) * (
            HANN_BINS / length * (4 if beat.is_real else 1)
        )
        per_m = np.array([1, -1])[: len(powers)] * sweep.beat_hz_per_m / sample_rate_hz
        return cls(powers, per_m, sweep.doppler_hz_per_mps / sample_rate_hz)

    def profile(self, velocities_mps: Sequence[float], ranges_m: Sequence[float]) -> tuple[Array, Array]:
        """Ranges from zero, and the power from returns of any of these velocities: the lesser of the two directions.

        It reaches half the sample rate, or past the farthest of the targets at `ranges_m`. Once the spectrum has
        gone right round, it is drawn only beside a target, and is NaN where it would show a line a second time.
        """
        size, round_m = self.powers.shape[1], 1 / float(np.abs(self.per_m).max())
        end_m = max(round_m / 2, max(ranges_m, default=0) + round_m / 16)
        places_m = np.arange(0, min(end_m, _MOST_ROUNDS * round_m), round_m / size)
        frequencies = np.reshape(velocities_mps, (-1, 1, 1)) * self.per_mps + np.outer(self.per_m, places_m)
        bins = np.rint(frequencies * size).astype(np.int64) % size
        power = np.take_along_axis(self.powers[None], bins, axis=2).min(axis=1).max(axis=0)
        line_m = min(_LINE_CELLS / size, 1 / 16) * round_m
        is_shown = places_m < round_m - line_m
        for far_m in (each for each in ranges_m if each > round_m):
            is_shown &= np.abs(places_m - far_m % round_m) > line_m
        for target_m in ranges_m:
            is_beside = np.abs(places_m - target_m) < round_m / 16
            is_shown |= is_beside & (np.abs((places_m + line_m) % round_m - line_m) > line_m)
        return places_m, np.where(is_shown, power, np.nan)


def peaks_of(places: Array, values: Array, most: int) -> tuple[Array, Array]:
    """At most so many points of a curve: the highest of each stretch, so that no peak is lost.

    >>> peaks_of(np.arange(5), np.array([0.0, 7, 3, 2, 5]), 3)
    (array([1, 2, 4]), array([7., 3., 5.]))
    """
    each = -(-len(values) // most)
    rows = np.pad(values, (0, -len(values) % each), constant_values=-np.inf).reshape(-1, each)
    kept = np.arange(len(rows)) * each + np.nan_to_num(rows, nan=-np.inf).argmax(axis=1)
    return places[kept], values[kept]
