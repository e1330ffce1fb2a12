"""From the transmitted light, across free space and back, to volts at the detectors."""

import functools
from dataclasses import dataclass

import numpy as np

from drivers.sim.disturbances import coloured_noise, pick_up, speckle
from drivers.sim.light import Signal, SweptField, detector_response
from drivers.sim.scene import Reflector, Scene
from dsp.base import SPEED_OF_LIGHT_MPS, Array

LEAKAGE_RANGE_M = 0.03
_FINE_GRID = 16  # points to a scope sample, where a filter acts on the envelope


@dataclass(frozen=True, eq=False)
class Beam:
    """The light around one trigger, from which all times count.

    The sweep and the envelope are that far into their cycles then, and the reflectors have moved for
    `scene_time_s`. With no `field` the beam is dark.
    """

    field: SweptField | None
    envelope: Signal
    sweep_time_s: float = 0.0
    envelope_time_s: float = 0.0
    scene_time_s: float = 0.0
    power: float = 1.0


@functools.lru_cache(maxsize=4)
def _detected(
    envelope: Signal, power: float, lowpass_hz: float, highpass_hz: float, rate_hz: float
) -> Signal:
    """The intensity (power 1) or the field (power 0.5) of an envelope, behind the filters."""
    raised = Signal(envelope.values**power, envelope.sample_rate_hz)
    return raised.filtered(lowpass_hz, highpass_hz, _FINE_GRID * rate_hz)


class Optics:
    """The detectors of one scene, sampled at `sample_rate_hz`."""

    def __init__(self, scene: Scene, sample_rate_hz: float) -> None:
        self._scene = scene
        self._impairments = scene.impairments
        self._rate_hz = sample_rate_hz
        self._lowpass_hz = scene.impairments.lowpass_ratio * sample_rate_hz

    def apd_v(self, beam: Beam, times_s: Array, generator: np.random.Generator) -> Array:
        detectors = self._scene.detectors
        noise = generator.standard_normal(len(times_s))
        noise *= detectors.comm_noise_v_per_root_hz * np.sqrt(self._rate_hz)
        if beam.field is None:
            return noise
        sent_s = times_s + beam.envelope_time_s - self._delay_s(self._scene.reflectors[0], beam, times_s) / 2
        sent_s -= self._scene.apd_delay_s
        if share := self._impairments.shot_noise_share:
            relative = beam.envelope.held(sent_s) / max(beam.envelope.values.mean(), 1e-12)
            noise *= np.sqrt(1 - share + share * relative * beam.power)
        light = _detected(beam.envelope, 1.0, self._lowpass_hz, self._impairments.highpass_hz, self._rate_hz)
        intensity = light.held(sent_s)
        if ramp := self._impairments.power_ramp:
            # The symbols ride on the ramp, and their mean makes a copy of it that passes the filters by itself.
            swept_s, mean = sent_s - beam.envelope_time_s + beam.sweep_time_s, beam.envelope.values.mean()
            tuning = beam.field.tuning
            copy = _detected(tuning, 1.0, self._lowpass_hz, self._impairments.highpass_hz, self._rate_hz)
            symbols = intensity - light.values.mean()
            intensity = intensity + ramp * (symbols * tuning.held(swept_s) + mean * copy.held(swept_s))
        return np.asarray(detectors.comm_gain_v * beam.power * intensity + noise)

    def iq_v(self, beam: Beam, times_s: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        detectors, impairments = self._scene.detectors, self._impairments
        beat, skewed = self.beat(beam, times_s, generator)
        turn = 10 ** (impairments.iq_gain_db / 20) * np.exp(1j * np.radians(impairments.iq_phase_deg))
        noise = generator.standard_normal((2, len(times_s))) * (detectors.sensing_noise_v / np.sqrt(2))
        if impairments.flicker_corner_hz or impairments.intensity_noise_ratio:
            own = generator.spawn(1)[0]  # so that the other noise stays as it is
            coloured = coloured_noise(impairments, len(times_s), self._rate_hz, beam.field is not None, own)
            noise += coloured * (detectors.sensing_noise_v / np.sqrt(2))
        if impairments.spurs:
            noise += detectors.sensing_gain_v * pick_up(self._scene, times_s + beam.scene_time_s)
        gain_v = detectors.sensing_gain_v * beam.power
        return gain_v * beat.real + noise[0], gain_v * (skewed * turn).imag + noise[1]

    def beat(self, beam: Beam, times_s: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        """The local field times the conjugate of each delayed echo, and the same as the Q input sees it."""
        impairments = self._impairments
        total, skewed = np.zeros((2, len(times_s)), complex)
        if beam.field is None:
            return total, skewed
        reflectors = self._scene.reflectors
        if impairments.leakage_ratio:
            inside_m = LEAKAGE_RANGE_M - self._scene.range_offset_m
            reflectors += (Reflector(inside_m, 0.0, impairments.leakage_ratio),)
        delays_s = [self._delay_s(reflector, beam, times_s) for reflector in reflectors]
        laser = self._laser_phase(times_s, max(delay.max() for delay in delays_s), generator)
        envelope = _detected(beam.envelope, 0.5, self._lowpass_hz, 0.0, self._rate_hz)
        local_amplitude, local_rad, local_hz = beam.field.at(times_s + beam.sweep_time_s)
        for number, (reflector, delay_s) in enumerate(zip(reflectors, delays_s, strict=True)):
            sent_s = times_s - delay_s
            echo_amplitude, echo_rad, echo_hz = beam.field.at(sent_s + beam.sweep_time_s)
            phase_rad = local_rad - echo_rad + 2 * np.pi * (self._scene.carrier_hz * delay_s % 1)
            if laser is not None:
                phase_rad += np.interp(times_s, *laser) - np.interp(sent_s, *laser)
            amplitude = local_amplitude * echo_amplitude * envelope.held(sent_s + beam.envelope_time_s)
            if ramp := impairments.power_ramp:
                local, echo = (beam.field.tuning.held(each + beam.sweep_time_s) for each in (times_s, sent_s))
                amplitude *= np.sqrt((1 + ramp * local) * (1 + ramp * echo))
            tone = reflector.amplitude * amplitude * np.exp(1j * phase_rad)
            if impairments.speckle_hz and number < len(self._scene.reflectors):  # the leakage has none
                tone *= speckle(self._scene, number, times_s + beam.scene_time_s)
            velocity_mps = reflector.velocity_mps + self._vibration(reflector, beam, times_s)[1]
            doppler_hz = 2 * self._scene.carrier_hz * velocity_mps / SPEED_OF_LIGHT_MPS
            beat_hz = local_hz - echo_hz + doppler_hz
            if self._lowpass_hz or impairments.highpass_hz:
                # At the beat's true frequency, before sampling folds it.
                tone *= detector_response(beat_hz, self._lowpass_hz, impairments.highpass_hz)
            total += tone
            skewed += tone * np.exp(2j * np.pi * impairments.skew_s * beat_hz) if impairments.skew_s else tone
        return total, skewed

    def _delay_s(self, reflector: Reflector, beam: Beam, times_s: Array) -> Array:
        range_m = reflector.range_m + reflector.velocity_mps * (times_s + beam.scene_time_s)
        range_m += self._vibration(reflector, beam, times_s)[0]
        return np.asarray(2 * np.abs(range_m + self._scene.range_offset_m) / SPEED_OF_LIGHT_MPS)

    def _vibration(
        self, reflector: Reflector, beam: Beam, times_s: Array
    ) -> tuple[Array | float, Array | float]:
        """Displacement and velocity. Only the first reflector vibrates."""
        peak_m, rad_per_s = self._impairments.vibration_m, 2 * np.pi * self._impairments.vibration_hz
        if not peak_m or reflector is not self._scene.reflectors[0]:
            return 0.0, 0.0
        phase_rad = rad_per_s * (times_s + beam.scene_time_s)
        return peak_m * np.sin(phase_rad), peak_m * rad_per_s * np.cos(phase_rad)

    def _laser_phase(
        self, times_s: Array, longest_delay_s: float, generator: np.random.Generator
    ) -> tuple[Array, Array] | None:
        """One random walk, reaching back far enough to serve the echoes as well."""
        if not self._impairments.linewidth_hz:
            return None
        interval_s = times_s[1] - times_s[0]
        before = np.arange(-np.ceil(longest_delay_s / interval_s) - 1, 0)
        grid_s = np.concatenate([times_s[0] + before * interval_s, times_s])
        step_rad = np.sqrt(2 * np.pi * self._impairments.linewidth_hz * interval_s)
        return grid_s, np.cumsum(generator.standard_normal(len(grid_s))) * step_rad
