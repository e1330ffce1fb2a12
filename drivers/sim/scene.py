"""What is true of a simulated bench, and hidden from everything that measures it."""

import math
from dataclasses import dataclass, field
from typing import Literal

from dsp.base import SPEED_OF_LIGHT_MPS


@dataclass(frozen=True)
class Spur:
    """`amplitude` is that in I, relative to the sensing gain. Q has `q_ratio` times as much."""

    frequency_hz: float
    amplitude: float = 1.0
    q_ratio: float = 1.0


@dataclass(frozen=True)
class Impairments:
    """The defaults turn each one off."""

    linewidth_hz: float = 0.0
    sweep_nonlinearity: float = 0.0
    leakage_ratio: float = 0.0
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    iq_offset: float = 0.0
    extinction_db: float = 0.0
    bias_drift: float = 0.0
    highpass_hz: float = 0.0
    lowpass_ratio: float = 0.0
    shot_noise_share: float = 0.0
    quantization: bool = False
    effective_bits: float = 0.0
    skew_s: float = 0.0
    trigger_jitter_s: float = 0.0
    clock_offset_ppm: float = 0.0
    awg_filter: bool = False
    spurs: tuple[Spur, ...] = ()
    flicker_corner_hz: float = 0.0
    intensity_noise_ratio: float = 0.0
    intensity_noise_hz: float = 15e6
    intensity_noise_width_hz: float = 2e6
    speckle_hz: float = 0.0
    sweep_up_share: float = 0.5
    vibration_m: float = 0.0
    vibration_hz: float = 1e3
    power_ramp: float = 0.0
    scintillation_index: float = 0.0
    turbulence: Literal["log-normal", "gamma-gamma"] = "log-normal"
    turbulence_hz: float = 1e3
    apd_bandwidth_hz: float = 0.0


TYPICAL = Impairments(
    linewidth_hz=100e3,
    leakage_ratio=2.0,
    iq_gain_db=0.5,
    iq_phase_deg=3.0,
    iq_offset=0.01,
    extinction_db=25.0,
    bias_drift=0.02,
    highpass_hz=30e3,
    lowpass_ratio=0.75,
    shot_noise_share=0.3,
    quantization=True,
    effective_bits=7.0,
    skew_s=50e-12,
    trigger_jitter_s=100e-12,
    clock_offset_ppm=10.0,
    awg_filter=True,
)
TUNED_LASER_NONLINEARITY = 0.02


@dataclass(frozen=True)
class Reflector:
    """`amplitude` is relative to the sensing gain of the detectors."""

    range_m: float
    velocity_mps: float = 0.0
    amplitude: float = 1.0


@dataclass(frozen=True)
class Detectors:
    """Gains h_c and h_s, and the noise beside each.

    The APD's noise is a density, so that the SNR of a symbol does not depend on the scope's rate.
    The sensing noise is the deviation of one complex sample.
    """

    comm_gain_v: float
    comm_noise_v_per_root_hz: float
    sensing_gain_v: float
    sensing_noise_v: float


@dataclass(frozen=True)
class Scene:
    """The data receiver rides on the first reflector. With no `tuning_hz_per_v`, an I/Q modulator sweeps.

    `v_pi_v` is that of the bias input, and `drive_efficiency` what a volt at the RF input does against one there.
    With a `cable_span_v` the drive goes straight to the APD's channel, and so many volts are a level of 1.
    With a `reference_range_m` there is an auxiliary interferometer, with the delay of a reflector that far away.
    """

    reflectors: tuple[Reflector, ...]
    detectors: Detectors
    carrier_hz: float = 194e12
    tuning_hz_per_v: float = 0.0
    v_pi_v: float = 4.0
    drive_efficiency: float = 1.0
    bias_offset_v: float = 0.0
    cable_span_v: float = 0.0
    apd_delay_s: float = 0.0
    range_offset_m: float = 0.0
    reference_range_m: float = 0.0
    seed: int = 0
    impairments: Impairments = field(default_factory=Impairments)


def detectors_from_snr(
    comm_snr_db: float, sensing_snr_db: float, envelope_span: float, symbol_rate_hz: float
) -> Detectors:
    """Detectors with the given SNRs, and gains that keep signal plus noise near 0.1 V."""
    symbol_noise = envelope_span / 10 ** (comm_snr_db / 10)
    comm_gain_v = 0.2 / math.hypot(1, 2 * symbol_noise)
    sample_noise = 10 ** (-sensing_snr_db / 20)
    sensing_gain_v = 0.1 / math.hypot(1, sample_noise)
    density = comm_gain_v * symbol_noise / math.sqrt(symbol_rate_hz)
    return Detectors(comm_gain_v, density, sensing_gain_v, sensing_gain_v * sample_noise)


@dataclass(frozen=True)
class LinkBudget:
    """A Gaussian beam with its waist at the transmitter's lens."""

    power_w: float
    local_power_w: float
    waist_m: float
    comm_misalignment_m: float
    sensing_misalignment_m: float
    reflectivity: float
    comm_responsivity_v_per_w: float
    sensing_responsivity_v_per_w: float
    comm_noise_v_per_root_hz: float
    sensing_noise_v: float

    def detectors(self, range_m: float, carrier_hz: float) -> Detectors:
        """With the exact width w0 √(1 + d²/d_R²), since a bench is seldom in the far field."""
        rayleigh_m = math.pi * self.waist_m**2 * carrier_hz / SPEED_OF_LIGHT_MPS
        width_m = self.waist_m * math.hypot(1, range_m / rayleigh_m)

        def field_at(radius_m: float) -> float:
            return math.sqrt(self.power_w) * self.waist_m / width_m * math.exp(-((radius_m / width_m) ** 2))

        echo = self.reflectivity * field_at(self.sensing_misalignment_m)
        return Detectors(
            self.comm_responsivity_v_per_w * field_at(self.comm_misalignment_m) ** 2,
            self.comm_noise_v_per_root_hz,
            2 * self.sensing_responsivity_v_per_w * math.sqrt(self.local_power_w) * echo,
            self.sensing_noise_v,
        )
