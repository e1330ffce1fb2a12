"""The tables that hold the truth of a simulated bench. No analysis reads them."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from labctl.bench.instruments import checked_gain
from labctl.bench.table import ListedTable, Table

DEFAULT_COMM_SNR_DB = 15.0
DEFAULT_SENSING_SNR_DB = 10.0
DEFAULT_REFERENCE_RANGE_M = 2.0


class SpurTable(ListedTable):
    frequency_hz: float = Field(gt=0, le=1e12)
    relative_db: float = Field(default=0.0, ge=-200, le=60)
    q_ratio: float = Field(default=1.0, ge=-100, le=100)


class ImpairmentsTable(Table):
    """In place of sim.impairments = "none" or "typical". Values are typical, but from spurs on all are off."""

    base: Literal["none", "typical"] = "none"
    """What the keys that are left out follow."""
    linewidth_hz: float | None = Field(default=None, ge=0, le=1e10, examples=[100e3])
    """Of the laser."""
    sweep_nonlinearity: float | None = Field(default=None, ge=0, le=0.2, examples=[0.0])
    """The largest departure from a straight ramp, as a share of its width. A tuned laser has 0.02."""
    leakage_ratio: float | None = Field(default=None, ge=0, le=1000, examples=[2.0])
    """The amplitude of the circulator's leakage over that of the target."""
    iq_gain_db: float | None = Field(default=None, ge=-20, le=20, examples=[0.5])
    """Q's gain over I's."""
    iq_phase_deg: float | None = Field(default=None, ge=-60, le=60, examples=[3.0])
    """Q's departure from quadrature."""
    iq_offset: float | None = Field(default=None, ge=-1, le=1, examples=[0.01])
    """Of I and Q, as a share of the scope's full scale."""
    extinction_db: float | None = Field(default=None, ge=0, le=100, examples=[25.0])
    """Of the intensity modulator."""
    bias_drift: float | None = Field(default=None, ge=0, le=1, examples=[0.02])
    """Its bias's random walk in ten minutes, as a share of V_pi."""
    highpass_hz: float | None = Field(default=None, ge=0, le=1e10, examples=[30e3])
    """The detectors' AC coupling."""
    lowpass_ratio: float | None = Field(default=None, ge=0, le=100, examples=[0.75])
    """Their bandwidth over the sample rate."""
    shot_noise_share: float | None = Field(default=None, ge=0, le=1, examples=[0.3])
    """The share of the APD's noise power that follows the light."""
    quantization: bool | None = Field(default=None, examples=[True])
    """Round to the scope's own bit depth."""
    effective_bits: float | None = Field(default=None, ge=0, le=16, examples=[7.0])
    """Of the scope's converter."""
    skew_s: float | None = Field(default=None, ge=-1e-6, le=1e-6, examples=[50e-12])
    """How much later Q is sampled than I."""
    trigger_jitter_s: float | None = Field(default=None, ge=0, le=1e-3, examples=[100e-12])
    """Its deviation."""
    clock_offset_ppm: float | None = Field(default=None, ge=-1000, le=1000, examples=[10.0])
    """How much faster the AWGs run than the scope."""
    awg_filter: bool | None = Field(default=None, examples=[True])
    """A Trueform's output filter, whose corner is a share of its sample rate."""
    spurs: tuple[SpurTable, ...] | None = Field(
        default=None, max_length=16, examples=[[{"frequency_hz": 10e6, "relative_db": 6.0, "q_ratio": 0.6}]]
    )
    """Pick-up: real tones, each with its amplitude in I against the target's, and in Q over that in I."""
    flicker_corner_hz: float | None = Field(default=None, ge=0, le=1e12, examples=[10e6])
    """Where 1/f noise in I and Q equals their white noise."""
    intensity_noise_ratio: float | None = Field(default=None, ge=0, le=1e9, examples=[30.0])
    """The power density at the top of a hump of intensity noise in I and Q, over that of their white noise."""
    intensity_noise_hz: float | None = Field(default=None, ge=0, le=1e12, examples=[15e6])
    """The hump's centre. It is 15 MHz unless it is set."""
    intensity_noise_width_hz: float | None = Field(default=None, ge=1e-3, le=1e12, examples=[2e6])
    """Its full width at half height. It is 2 MHz unless it is set."""
    speckle_hz: float | None = Field(default=None, ge=0, le=1e7, examples=[2e3])
    """The deviation of the Doppler spread with which each target's echo fades."""
    sweep_up_share: float | None = Field(default=None, ge=0.05, le=0.95, examples=[0.48])
    """The true share of a triangle's period that its up ramp takes. 0.5 is even."""
    vibration_m: float | None = Field(default=None, ge=0, le=1, examples=[2e-6])
    """The amplitude of the target's vibration along the beam."""
    vibration_hz: float | None = Field(default=None, ge=0, le=1e9, examples=[1e3])
    """Its frequency. It is 1 kHz unless it is set."""
    power_ramp: float | None = Field(default=None, ge=-1, le=1, examples=[0.3])
    """The laser's power is 1 + this at the top of the sweep, and 1 - this at the bottom."""
    scintillation_index: float | None = Field(default=None, ge=0, le=10, examples=[0.05])
    """Turbulence: the variance of the power at the APD, over its mean squared. The echoes fade with it."""
    turbulence: Literal["log-normal", "gamma-gamma"] | None = Field(default=None, examples=["gamma-gamma"])
    """The law of that power. It is log-normal unless it is set."""
    turbulence_hz: float | None = Field(default=None, ge=1e-3, le=1e7, examples=[1e3])
    """The deviation of its spectrum. It is 1 kHz unless it is set."""
    apd_bandwidth_hz: float | None = Field(default=None, ge=0, le=1e13, examples=[15e6])
    """Where a fourth-order Bessel filter on the data's light is 3 dB down. The APD's noise does not pass it."""


class LinkBudgetTable(Table):
    """In place of the two SNRs: a Gaussian beam with its waist at the transmitter's lens."""

    power_w: float = Field(default=1e-3, gt=0, le=100)
    """Transmitted at an envelope of 1."""
    local_power_w: float = Field(default=1e-3, gt=0, le=100)
    """Of the local reference."""
    waist_m: float = Field(default=1e-3, ge=1e-7, le=10)
    """The beam's radius at the lens."""
    comm_misalignment_m: float = Field(default=0.0, ge=0, le=1000)
    """From the beam's axis to the APD."""
    sensing_misalignment_m: float = Field(default=0.0, ge=0, le=1000)
    """From the beam's axis to the reflector."""
    reflectivity: float = Field(default=0.1, ge=0, le=1)
    """Of the reflector, in field."""
    comm_responsivity_v_per_w: float = Field(default=1000.0, gt=0, le=1e9)
    """Of the APD with its amplifier."""
    sensing_responsivity_v_per_w: float = Field(default=1000.0, gt=0, le=1e9)
    """Of each balanced detector with its amplifier."""
    comm_noise_v_per_root_hz: float = Field(default=5e-7, gt=0, le=1)
    """One sample's deviation over the root of the sample rate."""
    sensing_noise_v: float = Field(default=0.02, gt=0, le=100)
    """The deviation of one complex sample."""


class TargetTable(ListedTable):
    range_m: float = Field(gt=0, le=1e5)
    velocity_mps: float = Field(default=0.0, ge=-1e4, le=1e4)
    relative_db: float = Field(default=0.0, ge=-200, le=60)


class SimTable(Table):
    """The simulated bench. A bench with addresses ignores it."""

    alternatives = (("link", "comm_snr_db"), ("link", "sensing_snr_db"))

    range_m: float = Field(default=5.0, gt=0, le=1e5)
    """Of the target when a recording starts. It carries the APD."""
    velocity_mps: float = Field(default=0.0, ge=-1e4, le=1e4)
    """Positive when it recedes."""
    comm_snr_db: float | None = Field(default=None, ge=-100, le=100, examples=[DEFAULT_COMM_SNR_DB])
    """10 log10((max - min)/sigma) for one symbol. It is 15 unless it or sim.link is set."""
    sensing_snr_db: float | None = Field(default=None, ge=-200, le=200, examples=[DEFAULT_SENSING_SNR_DB])
    """For one complex sample at an envelope of 1. It is 10 unless it or sim.link is set."""
    seed: int = Field(default=0, ge=0)
    """Fixes every sample."""
    more_targets: tuple[TargetTable, ...] = Field(
        default=(), max_length=16, examples=[[{"range_m": 7.5, "velocity_mps": -2.0, "relative_db": -6.0}]]
    )
    """Other reflectors, with their power against the target's."""
    v_pi_v: float | None = Field(default=None, gt=0, le=1000, examples=[4.0])
    """The modulator's true half-wave voltage. Unless it is set, modulator.v_pi_v is true."""
    drive_v_pi_v: float | None = Field(default=None, gt=0, le=1000, examples=[4.0])
    """The same for its RF input, where that differs from the bias input."""
    apd_delay_s: float = Field(default=0.0, ge=-1e-3, le=1e-3)
    """How much longer the APD's cable is than those of I and Q."""
    bias_offset_v: float = Field(default=0.0, ge=-1000, le=1000)
    """The voltage at which the modulator is really at quadrature."""
    load_ohm: float | None = Field(default=None, ge=1, le=1e9, examples=[50.0])
    """The true load on the envelope AWG. Unless it is set, awg.load_ohm is true."""
    amplifier_gain: float | None = Field(default=None, ge=-1000, le=1000, examples=[-1.0])
    """The true gain behind it. Unless it is set, awg.amplifier_gain is true."""
    ac_coupled: bool | None = Field(default=None, examples=[True])
    """Whether that amplifier really blocks DC. Unless it is set, awg.ac_coupled is true."""
    scope_memory_points: int | None = Field(default=None, ge=100, le=10**9, examples=[100_000])
    """For each of the scope's channels. Unless it is set, that of the model."""
    iq_gain_db: float | None = Field(default=None, ge=-20, le=20, examples=[0.5])
    """Overrides the impairment of that name."""
    iq_phase_deg: float | None = Field(default=None, ge=-60, le=60, examples=[3.0])
    """Overrides the impairment of that name."""
    range_offset_m: float = Field(default=0.0, ge=-1e5, le=1e5)
    """Fibre in the path, as range."""
    reference_range_m: float | None = Field(default=None, gt=0, le=1e5, examples=[2.0])
    """The true one of the interferometer on scope.reference_channel. Unless it is set, that of ranging, or 2 m."""
    tuning_hz_per_v: float | None = Field(default=None, ge=1, le=1e15, examples=[2.5e9])
    """The laser's true tuning under a ramp. Unless it is set, sweep.tuning_hz_per_v is true."""
    faults: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field(
        default={}, examples=[{"no_trigger": 0.01}]
    )
    """The chance of each fault of the emulators, whenever it could happen."""
    impairments: ImpairmentsTable = Field(default=ImpairmentsTable(base="typical"), examples=["typical"])
    """Either "none" or "typical", or the table below."""
    link: LinkBudgetTable | None = None

    @field_validator("amplifier_gain")
    @classmethod
    def _is_a_gain(cls, gain: float | None) -> float | None:
        return checked_gain(gain)

    @field_validator("impairments", mode="before")
    @classmethod
    def _by_name(cls, value: Any) -> Any:
        if isinstance(value, str) and value not in ("none", "typical"):
            raise ValueError('it must be "none", "typical" or a table')
        return {"base": value} if isinstance(value, str) else value
