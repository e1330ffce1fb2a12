"""From the transmitted light, across free space and back, to volts at the detectors."""

import cmath
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.sim.disturbances import PhaseWalk, coloured_noise, irradiance, pick_up, speckle
from drivers.sim.kernels import add_echo
from drivers.sim.light import Signal, SweptField, batches
from drivers.sim.scene import Reflector, Scene
from dsp.base import SPEED_OF_LIGHT_MPS, Array
from dsp.compiled import in_parallel

LEAKAGE_RANGE_M = 0.03
_REFERENCE_V, _REFERENCE_NOISE_V = 0.1, 2e-3  # a tap inside the instrument has light to spare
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
    envelope: Signal,
    power: float,
    lowpass_hz: float,
    highpass_hz: float,
    rate_hz: float,
    bessel_hz: float = 0.0,
) -> Signal:
    """The intensity (power 1) or the field (power 0.5) of an envelope, behind the filters."""
    raised = Signal(envelope.values.astype(np.float32) ** power, envelope.sample_rate_hz)
    return raised.filtered(lowpass_hz, highpass_hz, _FINE_GRID * rate_hz, bessel_hz)


class Optics:
    """The detectors of one scene, sampled at `sample_rate_hz`."""

    def __init__(self, scene: Scene, sample_rate_hz: float) -> None:
        self._scene = scene
        self._impairments = scene.impairments
        self._rate_hz = sample_rate_hz
        self._lowpass_hz = scene.impairments.lowpass_ratio * sample_rate_hz

    def volts(self, beam: Beam, times_s: Array, generator: np.random.Generator) -> dict[str, Array]:
        """At "apd", "i", "q" and "reference", for evenly spaced times."""
        for_laser, for_noise = generator.spawn(2)
        impairments, gain_v = self._impairments, self._scene.detectors.sensing_gain_v * beam.power
        jobs = [
            lambda: self.beat(beam, times_s, for_laser),
            lambda: (self._apd_v(beam, times_s, for_noise), self._iq_noise_v(beam, times_s, for_noise)),
        ]
        (beat, skewed), (apd, (i, q)) = in_parallel(jobs)
        turn = cmath.rect(10 ** (impairments.iq_gain_db / 20), math.radians(impairments.iq_phase_deg))
        for part in batches(len(times_s)):
            i[part] += gain_v * beat[part].real
            q[part] += (skewed[part] * (gain_v * turn)).imag
        volts = {"apd": apd, "i": i, "q": q}
        if self._scene.reference_range_m:
            volts["reference"] = self._reference_v(beam, times_s, generator)
        return volts

    def _reference_v(self, beam: Beam, times_s: Array, generator: np.random.Generator) -> Array:
        """A balanced detector behind the auxiliary interferometer, which is tapped off before the envelope."""
        volts = _REFERENCE_NOISE_V * generator.standard_normal(len(times_s), np.float32)
        if beam.field is None:
            return volts
        delay_s, swept_s = 2 * self._scene.reference_range_m / SPEED_OF_LIGHT_MPS, times_s + beam.sweep_time_s
        (now, now_rad, _), (then, then_rad, _) = beam.field.at(swept_s), beam.field.at(swept_s - delay_s)
        phase_rad = now_rad - then_rad + 2 * np.pi * (self._scene.carrier_hz * delay_s % 1)
        power = beam.power * (1 + self._impairments.power_ramp * beam.field.tuning.held(swept_s))
        return np.asarray(volts + _REFERENCE_V * power * now * then * np.cos(phase_rad), np.float32)

    def _irradiance(self, beam: Beam, times_s: Array) -> Array | None:
        is_turbulent = self._impairments.scintillation_index
        return irradiance(self._scene, times_s + beam.scene_time_s) if is_turbulent else None

    def _apd_v(self, beam: Beam, times_s: Array, generator: np.random.Generator) -> Array:
        detectors, impairments = self._scene.detectors, self._impairments
        volts = generator.standard_normal(len(times_s), np.float32)
        volts *= detectors.comm_noise_v_per_root_hz * math.sqrt(self._rate_hz)
        if beam.field is None:
            return volts
        filters = self._lowpass_hz, impairments.highpass_hz, self._rate_hz
        light, mean = (
            _detected(beam.envelope, 1.0, *filters, impairments.apd_bandwidth_hz),
            beam.envelope.mean,
        )
        fades = self._irradiance(beam, times_s)
        for part in batches(len(times_s)):
            sent_s = times_s[part] - self._delay_s(self._scene.reflectors[0], beam, times_s[part]) / 2
            sent_s += beam.envelope_time_s - self._scene.apd_delay_s
            power = beam.power if fades is None else beam.power * fades[part]
            if share := impairments.shot_noise_share:
                relative = beam.envelope.held(sent_s).astype(np.float32) / max(mean, 1e-12)
                volts[part] *= np.sqrt(1 - share + share * power * relative)
            intensity = light.held(sent_s)
            if ramp := impairments.power_ramp:
                # The symbols ride on the ramp, and their mean makes a copy of it that passes the filters by itself.
                swept_s, tuning = sent_s - beam.envelope_time_s + beam.sweep_time_s, beam.field.tuning
                copy = _detected(tuning, 1.0, *filters).held(swept_s)
                intensity = intensity + ramp * ((intensity - light.mean) * tuning.held(swept_s) + mean * copy)
            volts[part] += detectors.comm_gain_v * power * intensity
        return volts

    def _iq_noise_v(self, beam: Beam, times_s: Array, generator: np.random.Generator) -> Array:
        detectors, impairments = self._scene.detectors, self._impairments
        noise = generator.standard_normal((2, len(times_s)), np.float32)
        if impairments.flicker_corner_hz or impairments.intensity_noise_ratio:
            noise += coloured_noise(
                impairments, len(times_s), self._rate_hz, beam.field is not None, generator
            )
        noise *= detectors.sensing_noise_v / math.sqrt(2)
        if impairments.spurs:
            noise += detectors.sensing_gain_v * pick_up(self._scene, times_s + beam.scene_time_s)
        return noise

    def beat(self, beam: Beam, times_s: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        """The local field times the conjugate of each delayed echo, and the same as the Q input sees it."""
        impairments, reflectors = self._impairments, self._scene.reflectors
        total, skewed = np.zeros((2, len(times_s)), np.complex64)
        if beam.field is None:
            return total, skewed
        fades = [
            speckle(self._scene, number, times_s + beam.scene_time_s)
            for number in range(len(reflectors) if impairments.speckle_hz else 0)
        ]
        if (turbulence := self._irradiance(beam, times_s)) is not None:
            # An echo passes the same air twice, so its field fades as the one-way power does.
            fades = [each * turbulence for each in fades] or [turbulence] * len(reflectors)
        if impairments.leakage_ratio:  # which does not fade
            inside_m = LEAKAGE_RANGE_M - self._scene.range_offset_m
            reflectors += (Reflector(inside_m, 0.0, impairments.leakage_ratio),)
        laser = self._laser_phase(beam, reflectors, times_s, generator)
        lowpass_s = 1 / self._lowpass_hz if self._lowpass_hz else 0.0
        receiver = lowpass_s, float(impairments.highpass_hz), float(impairments.skew_s)
        for part in batches(len(times_s)):
            local = beam.field.at(times_s[part] + beam.sweep_time_s)
            for number, reflector in enumerate(reflectors):
                delay_s = self._delay_s(reflector, beam, times_s[part])
                noise_rad = laser.gained_rad(part, delay_s) if laser else 0.0
                amplitude, cycles, beat_hz = self._echo(
                    beam, reflector, times_s[part], local, delay_s, noise_rad
                )
                if number < len(fades):
                    amplitude *= np.abs(fades[number][part])
                    cycles += np.angle(fades[number][part]) / (2 * np.pi)
                sums = total[part].view(np.float32), skewed[part].view(np.float32)
                add_echo(amplitude, cycles, beat_hz, *receiver, *sums)
        return total, skewed

    def _echo(
        self,
        beam: Beam,
        reflector: Reflector,
        times_s: Array,
        local: tuple[Array, Array, Array],
        delay_s: Array,
        noise_rad: Array | float,
    ) -> tuple[Array, Array, Array]:
        """One reflector's beat: its amplitude, its phase in cycles, and its frequency before sampling folds it."""
        assert beam.field is not None
        impairments, carrier_hz, sent_s = self._impairments, self._scene.carrier_hz, times_s - delay_s
        local_amplitude, local_rad, local_hz = local
        amplitude, echo_rad, echo_hz = beam.field.at(sent_s + beam.sweep_time_s)
        envelope = _detected(beam.envelope, 0.5, self._lowpass_hz, 0.0, self._rate_hz)
        amplitude *= reflector.amplitude * local_amplitude * envelope.held(sent_s + beam.envelope_time_s)
        if ramp := impairments.power_ramp:
            now, then = (beam.field.tuning.held(each + beam.sweep_time_s) for each in (times_s, sent_s))
            amplitude *= np.sqrt((1 + ramp * now) * (1 + ramp * then))
        velocity_mps = reflector.velocity_mps + self._vibration(reflector, beam, times_s)[1]
        return (
            amplitude,
            (local_rad - echo_rad + noise_rad) * (0.5 / np.pi) + carrier_hz * delay_s,
            local_hz - echo_hz + 2 * carrier_hz / SPEED_OF_LIGHT_MPS * velocity_mps,
        )

    def _delay_s(self, reflector: Reflector, beam: Beam, times_s: Array) -> Array:
        """A single value for a reflector that stands still."""
        range_m = (
            reflector.range_m + self._scene.range_offset_m + self._vibration(reflector, beam, times_s)[0]
        )
        if reflector.velocity_mps:
            range_m = range_m + reflector.velocity_mps * (times_s + beam.scene_time_s)
        return np.asarray(np.abs(range_m) * (2 / SPEED_OF_LIGHT_MPS))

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
        self, beam: Beam, reflectors: Sequence[Reflector], times_s: Array, generator: np.random.Generator
    ) -> PhaseWalk | None:
        if not self._impairments.linewidth_hz:
            return None
        longest_s = max(float(self._delay_s(each, beam, times_s[[0, -1]]).max()) for each in reflectors)
        longest_s += 4 * self._impairments.vibration_m / SPEED_OF_LIGHT_MPS
        return PhaseWalk(self._impairments.linewidth_hz, times_s, longest_s, generator)
