"""What a real bench adds to a clean beat: phase noise, pick-up, coloured noise, speckle and turbulence."""

import math

import numpy as np
from scipy import fft, special

from drivers.sim.scene import Impairments, Scene
from dsp.base import Array

_SPUR_STREAM, _SPECKLE_STREAM, _TURBULENCE_STREAM = 1, 2, 3
_SCATTERERS = 128
_KNOTS_PER_HZ = 64  # straight lines between so many lose 0.2% of the speckle's power


def _generator(scene: Scene, *stream: int) -> np.random.Generator:
    """The same for every record, and apart from all that is drawn for one."""
    return np.random.default_rng(np.random.SeedSequence(scene.seed, spawn_key=stream))


class PhaseWalk:
    """The laser's phase at evenly spaced times, and far enough before them to serve the echoes."""

    def __init__(
        self, linewidth_hz: float, times_s: Array, longest_delay_s: float, generator: np.random.Generator
    ) -> None:
        self._interval_s = float(times_s[1] - times_s[0])
        self._lead = math.ceil(longest_delay_s / self._interval_s) + 2
        steps = generator.standard_normal(self._lead + len(times_s) + 1, np.float32)
        self._steps_rad = steps * math.sqrt(2 * math.pi * linewidth_hz * self._interval_s)
        self._phases_rad = np.cumsum(self._steps_rad, dtype=float)

    def gained_rad(self, part: slice, delay_s: Array) -> Array:
        """In the `delay_s` before each of these samples."""
        now, back = np.arange(part.start, part.stop) + self._lead, delay_s / self._interval_s
        whole = np.floor(back)
        then = now - whole.astype(np.int64)
        gained = self._phases_rad[now[0] : now[-1] + 1] - self._phases_rad.take(then)
        return np.asarray(gained + (back - whole) * self._steps_rad.take(then))


def pick_up(scene: Scene, times_s: Array) -> Array:
    """In I and in Q, relative to the sensing gain. Each spur is one real tone that runs on between records."""
    total = np.zeros((2, len(times_s)))
    for number, spur in enumerate(scene.impairments.spurs):
        cycles = spur.frequency_hz * times_s + _generator(scene, _SPUR_STREAM, number).random()
        total += np.outer([1, spur.q_ratio], spur.amplitude * np.cos(2 * np.pi * cycles))
    return total


def coloured_noise(
    impairments: Impairments, points: int, sample_rate_hz: float, is_lit: bool, generator: np.random.Generator
) -> Array:
    """For I and for Q, to add to white noise of unit variance. Intensity noise needs light."""
    frequencies_hz = fft.rfftfreq(points, 1 / sample_rate_hz)[1:]
    density = impairments.flicker_corner_hz / frequencies_hz
    if is_lit:
        detuning = (
            2 * (frequencies_hz - impairments.intensity_noise_hz) / impairments.intensity_noise_width_hz
        )
        density += impairments.intensity_noise_ratio / (1 + detuning**2)
    white = fft.rfft(generator.standard_normal((2, points)))
    return np.asarray(fft.irfft(white * np.sqrt(np.r_[0, density]), points))


def speckle(scene: Scene, reflector: int, times_s: Array) -> Array:
    """A gain of unit mean power. That power is exponentially distributed."""
    spread_hz, generator = scene.impairments.speckle_hz, _generator(scene, _SPECKLE_STREAM, reflector)
    knots_s = _knots_s(spread_hz, times_s)
    return np.asarray(np.interp(times_s, knots_s, _scattered(spread_hz, knots_s, generator)))


def irradiance(scene: Scene, times_s: Array) -> Array:
    """Behind turbulence, over its mean. Its variance is the scintillation index.

    Gamma–gamma is the product of two gamma variables, here of one shape, for the large and the small eddies.
    """
    impairments, generator = scene.impairments, _generator(scene, _TURBULENCE_STREAM)
    index, knots_s = impairments.scintillation_index, _knots_s(impairments.turbulence_hz, times_s)
    field = math.sqrt(2) * _scattered(impairments.turbulence_hz, knots_s, generator)
    if impairments.turbulence == "log-normal":
        variance = math.log1p(index)
        gain = np.exp(math.sqrt(variance) * field.real - variance / 2)
    else:
        shape = (math.sqrt(1 + index) + 1) / index
        gain = special.gammaincinv(shape, special.ndtr([field.real, field.imag])).prod(axis=0) / shape**2
    return np.interp(times_s, knots_s, gain).astype(np.float32)


def _knots_s(spread_hz: float, times_s: Array) -> Array:
    step_s = min(1 / (_KNOTS_PER_HZ * spread_hz), 1.0)
    first, last = math.floor(times_s[0] / step_s), math.ceil(times_s[-1] / step_s)
    return np.arange(first, last + 1) * step_s if last - first < len(times_s) else times_s


def _scattered(spread_hz: float, times_s: Array, generator: np.random.Generator) -> Array:
    """A complex Gaussian of unit power, from many scatterers whose Doppler shifts are normal with deviation σ.

    Its correlation is exp(−2π²σ²τ²). It depends on the time alone, so it runs on between records.
    """
    shares = (np.arange(_SCATTERERS) + generator.uniform(0.01, 0.99, _SCATTERERS)) / _SCATTERERS
    total = np.zeros(len(times_s), complex)
    for shift_hz, cycles in zip(
        spread_hz * special.ndtri(shares), generator.random(_SCATTERERS), strict=True
    ):
        total += np.exp(2j * np.pi * (shift_hz * times_s + cycles))
    return total / math.sqrt(_SCATTERERS)
