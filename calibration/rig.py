"""What the steps need of a running bench. It is the same on a table and in a simulation."""

from dataclasses import dataclass
from typing import Protocol

from drivers.bias_source import BiasSetup, BiasSource
from drivers.power_meter import PowerMeter
from dsp.base import Array
from dsp.ranging.beat import Beat
from dsp.waveform.sweep import Bend, Sweep


@dataclass(frozen=True, eq=False)
class Shot:
    """Whole periods from a trigger, unclipped. An up ramp starts at sample `sweep_start`."""

    sample_rate_hz: float
    sweep_start: float
    beat: Beat | None
    apd_v: Array | None
    reference: Array | None = None


class Rig(Protocol):
    sweep: Sweep
    is_tuned_by_voltage: bool
    interferometer_m: float | None  # the range of a reference interferometer, if the scope records one
    min_range_m: float  # nearer echoes are not the reflector's; as measured, with the fibre in the path
    symbol_rate_hz: float
    most_drive_v: float
    awg_rate_hz: float  # the fastest that the envelope is played, as far as its edges are concerned
    bias: BiasSource | None
    bias_setup: BiasSetup
    power_meter: PowerMeter | None

    def clock(self) -> float: ...

    @property
    def amplifier_sign(self) -> int:
        """What the drive allows for just now: −1 for an amplifier that inverts."""

    def play_drive(self, volts: Array, keeps_mean: bool = False) -> None:
        """One voltage at the modulator for each symbol, over and over.

        With `keeps_mean` it goes out as it is, also where the amplifier is said to block DC.
        """

    def play_sweep(self, predistortion: Bend) -> None: ...

    def capture(self, periods: int, refit: bool = True) -> Shot:
        """`refit` fits the scope's ranges to the signals first."""

    def place_reflector(self, range_m: float) -> None:
        """With the beam clear, and nothing else in it."""

    def block_beam(self) -> None: ...
