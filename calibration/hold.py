"""Keep the modulator at quadrature while it carries data, from the mean power at a tap."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from drivers.bias_source import BiasSetup, BiasSource
from drivers.errors import InstrumentError
from drivers.power_meter import PowerMeter
from dsp.base import Array

INTERVAL_S = 0.5
_GAIN = 0.6
_LARGEST_STEP = 0.05  # of V_π
_LEAST_SLOPE = 0.15  # an envelope that sits on top of the fringe hardly shows the bias, and hardly minds it
_LEAST_ROOM = 0.01  # an envelope that hardly lowers the contrast says little of its edges
_DIM = 0.25  # of the power expected: the light is out, and the bias is left alone


@dataclass
class BiasHold:
    """`floor` is the darkest level. A change of the laser's power after `start` is taken for one of the bias."""

    bias: BiasSource
    setup: BiasSetup
    meter: PowerMeter
    v_pi_v: float
    floor: float
    bias_v: float
    _full_w: float = 0.0
    _mean: float = 0.0
    _slope: float = 0.0
    _blur: float = 0.0

    def start(self, symbols: Array) -> bool:
        """Find the full power, and pull the bias in. False if the range allows no look at the other slope."""
        lowest, highest = self.bias.allowed_v(self.setup)
        across = [
            each
            for each in (self.bias_v - self.v_pi_v, self.bias_v + self.v_pi_v)
            if lowest <= each <= highest
        ]
        if not across:
            return False
        # Half a fringe apart, two readings add up to the brightest and the darkest, wherever quadrature is.
        readings, far_v = [], min(across, key=abs)
        for level_v in (self.bias_v, (self.bias_v + far_v) / 2, far_v, self.bias_v):
            self.bias.ramp(self.setup, level_v)
            readings.append(np.mean([self.meter.power_w() for _ in range(8)]))
        near_w, between_w, far_w = (
            float(readings[0] + readings[3]) / 2,
            float(readings[1]),
            float(readings[2]),
        )
        self._full_w = (near_w + far_w) / (1 + self.floor)
        if self._full_w > 0:
            swing_w = math.hypot(near_w - far_w, 2 * between_w - near_w - far_w)
            self._fit_blur(symbols, swing_w / (self._full_w * (1 - self.floor)))
        self.follow(symbols)
        self.pull_in()
        return True

    def _phasors(self, symbols: Array) -> tuple[complex, complex]:
        """The mean of exp(iπV/V_π) over the drive, and its value for the drive's mean."""
        angles = np.arcsin(np.clip(1 - 2 * (symbols - self.floor) / (1 - self.floor), -1, 1))
        return complex(np.cos(angles).mean(), np.sin(angles).mean()), cmath.exp(1j * angles.mean())

    def _fit_blur(self, symbols: Array, contrast: float) -> None:
        """Slow edges draw the drive towards its mean, and so raise the contrast of the fringe.

        They also move the mean power, which would otherwise pass for an error of the bias.
        """
        sharp, steady = self._phasors(symbols)
        room = (steady * cmath.exp(-1j * cmath.phase(sharp))).real - abs(sharp)
        self._blur = min(max((contrast - abs(sharp)) * room / (room**2 + _LEAST_ROOM**2), -0.2), 0.6)

    def pull_in(self) -> None:
        for _ in range(30):
            if abs(self.correct()) < 1e-3 * self.v_pi_v:
                break

    def follow(self, symbols: Array) -> None:
        self.bias_v = self.bias.level_v  # behind an AC-coupled amplifier it moves with the envelope
        sharp, steady = self._phasors(symbols)
        phasor = sharp + self._blur * (steady - sharp)
        self._mean, self._slope = self.floor + (1 - self.floor) * (1 - phasor.imag) / 2, phasor.real

    def correct(self) -> float:
        """One step of the loop, in volts."""
        if self._slope < _LEAST_SLOPE or self._full_w <= 0:
            return 0.0
        if (mean := self.meter.power_w() / self._full_w) < _DIM * self._mean:
            return 0.0
        error = (mean - self._mean) / (math.pi / 2 * self._slope * (1 - self.floor))
        step_v = self.v_pi_v * min(max(_GAIN * error, -_LARGEST_STEP), _LARGEST_STEP)
        lowest, highest = self.bias.allowed_v(self.setup)
        if not lowest <= self.bias_v + step_v <= highest:
            raise InstrumentError(
                "the bias has drifted to the end of its range; calibrate again", self.bias.name
            )
        self.bias_v += step_v
        self.bias.ramp(self.setup, self.bias_v)
        return step_v
