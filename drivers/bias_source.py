"""The role of the DC source that biases the intensity modulator."""

import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.errors import InstrumentError, UnfitError
from drivers.scpi import ScpiInstrument

_READ_BACK_V = 0.006  # some supplies round to 10 mV
_SETTLED_V, _FLICKER_V = 0.002, 0.011
_POLL_S = 0.02
_STEADY_POLLS, _MOST_POLLS = 25, 200


@dataclass(frozen=True)
class BiasSetup:
    """`max_voltage_v` holds for either sign. `sleep` is replaced where time is simulated."""

    channel: int = 1
    max_voltage_v: float = 10.0
    current_limit_a: float = 0.01
    step_v: float = 0.1
    ramp_v_per_s: float = 5.0
    sleep: Callable[[float], None] = time.sleep
    terminals: str = "front"


class BiasSource(ScpiInstrument, ABC):
    """The voltage only ever moves in small steps. Its safe state is at 0 V and off."""

    level_v = 0.0  # where the last whole ramp ended
    _meter_offset_v = 0.0  # how far its own meter reads from a level that has settled

    @abstractmethod
    def range_v(self, channel: int) -> tuple[float, float] | None:
        """The lowest and the highest voltage. None if there is no such output."""

    @abstractmethod
    def prepare(self, setup: BiasSetup) -> None:
        """With the output off, make it a voltage source with this current limit. Never send *RST."""

    @abstractmethod
    def set_voltage(self, channel: int, volts: float) -> None: ...

    @abstractmethod
    def voltage_v(self, channel: int) -> float:
        """The set point."""

    @abstractmethod
    def measured_v(self, channel: int) -> float:
        """Asked only while the output is on."""

    @abstractmethod
    def switch(self, channel: int, on: bool) -> None: ...

    @abstractmethod
    def is_on(self, channel: int) -> bool: ...

    def protect(self, setup: BiasSetup, most_v: float) -> None:
        """With the output off, set the instrument's own voltage limit, if it has one, to this or the next above."""

    def allowed_v(self, setup: BiasSetup) -> tuple[float, float]:
        if (own := self.range_v(setup.channel)) is None:
            raise UnfitError(f"it has no output {setup.channel}")
        return max(own[0], -setup.max_voltage_v), min(own[1], setup.max_voltage_v)

    def check(self, setup: BiasSetup, volts: float) -> None:
        lowest, highest = self.allowed_v(setup)
        if not lowest <= volts <= highest:
            raise UnfitError(f"with bias.max_voltage_v it gives {lowest:g} to {highest:g} V, not {volts:g} V")

    def start(self, setup: BiasSetup, volts: float) -> None:
        self.check(setup, volts)
        with self.transaction():
            self.tidy([setup.channel])  # first, or ramping down would move an output that tracks ours
            self.make_safe(setup)
            self.protect(setup, self._ceiling_v(setup))
            self.errors()  # of a limit that this model lacks
            self.prepare(setup)
            self.confirm_voltage(setup.channel, 0.0)
            self.check_errors("being set up")
            self.switch(setup.channel, True)
            self.ramp(setup, volts)

    def ramp(self, setup: BiasSetup, volts: float) -> None:
        """It returns once the output has got there. A halt ends it, so that nothing undoes the safe state."""
        self.check(setup, volts)
        with self.transaction():
            self._step_to(setup, volts, self.check_not_abandoned)
            self._settle(setup, self.voltage_v(setup.channel))

    def _step_to(
        self, setup: BiasSetup, volts: float, before_step: Callable[[], None] = lambda: None
    ) -> None:
        # From wherever it is, but a level that somebody left past the limit is not sent again.
        start_v = float(np.clip(self.voltage_v(setup.channel), *self.allowed_v(setup)))
        steps = math.ceil(abs(volts - start_v) / setup.step_v - 1e-9)
        for level_v in np.linspace(start_v, volts, steps + 1)[1:-1].tolist():
            before_step()
            self.confirm_voltage(setup.channel, level_v)
            setup.sleep(abs(volts - start_v) / steps / setup.ramp_v_per_s)
        before_step()
        self.confirm_voltage(setup.channel, volts)
        self.level_v = volts

    def _settle(self, setup: BiasSetup, volts: float) -> None:
        """Until its meter shows the level, or stands still near it, as one with an offset does."""
        misses_v: list[float] = []
        for _ in range(_MOST_POLLS):
            misses_v.append((measured_v := self.measured_v(setup.channel)) - volts)
            if abs(measured_v) > self._ceiling_v(setup):
                break
            if min(abs(misses_v[-1]), abs(misses_v[-1] - self._meter_offset_v)) <= _SETTLED_V:
                return
            is_near, recent_v = abs(misses_v[-1]) <= 0.05 + 0.02 * abs(volts), misses_v[-_STEADY_POLLS:]
            if is_near and len(recent_v) == _STEADY_POLLS and np.ptp(recent_v) <= _FLICKER_V:
                self._meter_offset_v = misses_v[-1]
                return
            self.check_not_abandoned()
            setup.sleep(_POLL_S)
        if not self.is_on(setup.channel):
            cause = "as its output has gone off; see what its screen says"
        elif abs(measured_v) > abs(volts):
            cause = "which is too much; check its sense leads, and what else drives the bias input"
        else:
            cause = "so it is at its current limit; look for a short, or raise bias.current_limit_a"
        raise InstrumentError(f"{self.link.resource} gives {measured_v:.3g} V for {volts:.3g} V, {cause}")

    def _ceiling_v(self, setup: BiasSetup) -> float:
        """Just past the highest level that it may be sent to, by the error of a supply's own meter."""
        return round(1.02 * max(map(abs, self.allowed_v(setup))) + 0.05, 3)

    def confirm_voltage(self, channel: int, volts: float) -> None:
        self.set_voltage(channel, volts)
        self.compare("its set point", self.voltage_v(channel), volts, _READ_BACK_V)

    def make_safe(self, setup: BiasSetup) -> None:
        if self.range_v(setup.channel) is None:
            return
        # A ramp that fails twice is given up, and the output goes off from where it is.
        for _ in range(2):
            with contextlib.suppress(InstrumentError), self.transaction():
                if self.is_on(setup.channel):
                    self._step_to(setup, 0.0)
                break
        with self.transaction():
            self.switch(setup.channel, False)
            self.compare("the state of its output", self.is_on(setup.channel), False, 0)
