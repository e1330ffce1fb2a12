"""The transmitted light, worked out from the voltages that reach the modulators."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from drivers.sim.kernels import sample_field
from dsp.base import Array

_TUNING_GRID_HZ = 4e9
_BATCH = 1 << 14


@dataclass(frozen=True, eq=False)
class Signal:
    """Samples that repeat for ever."""

    values: Array
    sample_rate_hz: float

    @functools.cached_property
    def mean(self) -> float:
        return float(self.values.mean(dtype=float))

    @property
    def cycle_s(self) -> float:
        return len(self.values) / self.sample_rate_hz

    def held(self, times_s: Array) -> Array:
        """Each sample stays until the next, as at a DAC."""
        points = np.floor(times_s * self.sample_rate_hz + 1e-6).astype(np.int64)
        points -= (
            points // len(self.values) * len(self.values)
        )  # NumPy's remainder takes several times as long
        return np.asarray(self.values.take(points))

    def smoothed(self, corner_share: float) -> "Signal":
        """Behind an AWG's Gaussian filter, which is 3 dB down at this share of the sample rate."""
        deviation = np.sqrt(np.log(2)) / (2 * np.pi * corner_share)
        return Signal(ndimage.gaussian_filter1d(self.values, deviation, mode="wrap"), self.sample_rate_hz)

    def filtered(
        self, lowpass_hz: float, highpass_hz: float, grid_hz: float, bessel_hz: float = 0.0
    ) -> "Signal":
        """The steady state behind the detector's filters, on a grid fine enough to stand for analogue."""
        if not (lowpass_hz or highpass_hz or bessel_hz):
            return self
        points = fft.next_fast_len(min(max(round(self.cycle_s * grid_hz), 64), 1 << 23), real=True)
        rate_hz = points / self.cycle_s
        fine = np.empty(points, np.float32)
        for part in batches(points):
            fine[part] = self.held(np.arange(part.start + 0.5, part.stop) / rate_hz)
        spectrum = fft.rfft(fine)
        for part in batches(len(spectrum)):
            frequencies_hz = np.arange(part.start, part.stop, dtype=np.float32) / self.cycle_s
            spectrum[part] *= _detector_response(frequencies_hz, lowpass_hz, highpass_hz)
            if bessel_hz:
                spectrum[part] *= _bessel_response(frequencies_hz / bessel_hz)
        return Signal(fft.irfft(spectrum, points, overwrite_x=True), rate_hz)


def batches(count: int) -> list[slice]:
    """Short enough for their intermediate arrays to stay in the processor's cache."""
    return [slice(first, min(first + _BATCH, count)) for first in range(0, count, _BATCH)]


def _detector_response(frequencies_hz: Array, lowpass_hz: float, highpass_hz: float) -> Array:
    """One pole each. Zero leaves a filter out."""
    response = np.ones(len(frequencies_hz), np.complex64)
    for corner_hz, is_high in ((lowpass_hz, False), (highpass_hz, True)):
        if corner_hz:
            ratio, pole = (frequencies_hz / corner_hz).astype(np.float32), np.empty_like(response)
            gain = 1 / (1 + ratio * ratio)
            pole.real, pole.imag = (1 - gain, ratio * gain) if is_high else (gain, -ratio * gain)
            response *= pole
    return response


def _bessel_response(ratios: Array) -> Array:
    """Of the fourth order, 3 dB down at a ratio of 1. Its delay is left out, as a deskewed channel has none."""
    rad = 2.1139j * ratios.astype(float)
    return np.asarray(105 * np.exp(rad) / np.polyval([1, 10, 45, 105, 105], rad), np.complex64)


class SweptField:
    """The optical field about the carrier, with a mean power of one."""

    def __init__(
        self,
        steps_rad: Array,
        amplitudes: Array,
        sample_rate_hz: float,
        nonlinearity: float,
        up_share: float = 0.5,
    ):
        """`nonlinearity` is the largest departure from a straight ramp, as a share of its width.

        The first half of each period of the drive is played in `up_share` of the period, and the second in the rest.
        """
        if nonlinearity and (width := np.ptp(steps_rad)):
            progress = (steps_rad - steps_rad.min()) / width
            steps_rad = steps_rad + nonlinearity * width * 4 * progress * (1 - progress)
        self._steps_rad, self._up_share = steps_rad, up_share
        self._limits_hz = np.array([steps_rad.min(), steps_rad.max()]) * (sample_rate_hz / (2 * np.pi))
        if up_share != 0.5:
            # A cycle may hold several periods. At the same frequency, a longer step gathers more phase.
            self._period = len(steps_rad) / max(
                int(np.abs(fft.rfft(steps_rad - steps_rad.mean())).argmax()), 1
            )
            is_up = (np.arange(len(steps_rad)) + 0.5) % self._period < self._period / 2
            self._steps_rad = steps_rad * 2 * np.where(is_up, up_share, 1 - up_share)
        phases_rad = np.concatenate([[0.0], np.cumsum(self._steps_rad)])
        # Over a few DAC steps, the frequency is mostly rounding noise.
        reach = int(min(sample_rate_hz * 5e-8, len(steps_rad) / 200))
        smooth = ndimage.uniform_filter1d(steps_rad, 1 + 2 * reach, mode="wrap")
        frequencies_hz = smooth * (sample_rate_hz / (2 * np.pi))
        # It is followed between the DAC's points too: the leakage's delay is shorter than one of them.
        slopes_hz = np.roll(frequencies_hz, -1) - frequencies_hz
        self._table = np.stack(
            [amplitudes, phases_rad[:-1], self._steps_rad, frequencies_hz, slopes_hz], axis=1
        )
        self._cycle_rad, self._sample_rate_hz = float(phases_rad[-1]), sample_rate_hz

    @classmethod
    def from_iq(cls, i: Signal, q: Signal, nonlinearity: float, up_share: float = 0.5) -> Self | None:
        """A dual-parallel modulator at null, then an amplifier that holds the power. None is darkness."""
        points = max(len(i.values), len(q.values))
        field = np.resize(i.values, points) + 1j * np.resize(q.values, points)
        if not field.any():
            return None
        amplitudes = np.abs(field) / np.sqrt(np.mean(np.abs(field) ** 2))
        rate_hz = i.sample_rate_hz if len(i.values) == points else q.sample_rate_hz
        return cls(np.angle(np.roll(field, -1) * field.conj()), amplitudes, rate_hz, nonlinearity, up_share)

    @classmethod
    def from_tuning(cls, drive: Signal, hz_per_v: float, nonlinearity: float, up_share: float = 0.5) -> Self:
        """A laser whose frequency follows a voltage, too slowly to show the DAC's steps."""
        count = len(drive.values)
        finer = min(max(round(_TUNING_GRID_HZ / drive.sample_rate_hz), 1), max((1 << 22) // count, 1))
        places = (np.arange(count * finer) + 0.5) / finer - 0.5
        volts, rate_hz = (
            np.interp(places, np.arange(count), drive.values, period=count),
            drive.sample_rate_hz * finer,
        )
        return cls(
            2 * np.pi * hz_per_v * volts / rate_hz, np.ones(len(volts)), rate_hz, nonlinearity, up_share
        )

    @functools.cached_property
    def tuning(self) -> Signal:
        """Where the frequency is in the sweep, from −1 at its lowest to 1 at its highest."""
        frequencies_hz = self.at(np.arange(len(self._steps_rad)) / self._sample_rate_hz)[2]
        return Signal(np.interp(frequencies_hz, self._limits_hz, [-1, 1]), self._sample_rate_hz)

    def at(self, times_s: Array) -> tuple[Array, Array, Array]:
        """Amplitude, phase in radians and frequency in hertz."""
        positions = times_s * self._sample_rate_hz
        if self._up_share != 0.5:
            periods, progress = np.divmod(positions / self._period, 1)
            positions = (periods + np.interp(progress, [0, self._up_share, 1], [0, 0.5, 1])) * self._period
        sample_field(self._table, self._cycle_rad, positions, out := np.empty((3, len(positions))))
        return out[0], out[1], out[2]


def modulate(drive: Signal, v_pi_v: float, bias_v: float, extinction_db: float) -> Signal:
    """The envelope behind the intensity modulator: two arms that interfere, at quadrature for 0 V."""
    floor = 10 ** (-extinction_db / 10) if extinction_db else 0.0
    field = np.cos(np.pi * (drive.values + bias_v) / (2 * v_pi_v) + np.pi / 4)
    return Signal(floor + (1 - floor) * field**2, drive.sample_rate_hz)
