"""What the emulated DC sources share. Each starts with somebody else's voltage set, and its output off."""

import math
from collections import deque
from typing import ClassVar

from drivers.sim.emulator import Emulator, Reply
from drivers.sim.emulators.digitizer import channel_number
from drivers.sim.messages import Command
from drivers.sim.settings import CommandError, Switch, parse_number


class SupplyEmulator(Emulator):
    """An output follows its target with the time constant `lag_s`, on the simulated clock.

    `history_v` is the recent targets of the output that is wired, which is `channel`.
    """

    ranges_v: ClassVar[dict[int, tuple[float, float]]]
    step_v: ClassVar[float] = 1e-3
    load_ohm = 1e6
    lag_s, measurement_s = 0.02, 0.02

    def __init__(self, channel: int = 1) -> None:
        super().__init__()
        self.channel = channel
        self.volts, self.amps = dict.fromkeys(self.ranges_v, 4.5), dict.fromkeys(self.ranges_v, 1e-7)
        self.on = dict.fromkeys(self.ranges_v, False)
        self.history_v = deque([0.0], maxlen=10_000)
        self._before: dict[int, tuple[float, float]] = {}  # the volts and the time at the last command

    def target_v(self, channel: int) -> float:
        """Where the output is heading."""
        if not self.on.get(channel):
            return 0.0
        most_v = self.amps[channel] * self.load_ohm
        return min(max(self.volts[channel], -most_v), most_v)

    def output_v(self, channel: int | None = None) -> float:
        target_v = self.target_v(channel := channel or self.channel)
        if not (self.on.get(channel) and self.lag_s):
            return target_v
        then_v, then_s = self._before.get(channel, (target_v, 0.0))
        return target_v + (then_v - target_v) * math.exp((then_s - self.clock.now_s) / self.lag_s)

    def measured_v(self, channel: int) -> float:
        """A measurement takes time, and shows the output as it was when it began."""
        volts = self.output_v(channel)
        self.clock.wait(self.measurement_s)
        return volts

    def dispatch(self, entry: Command) -> Reply:
        self._before = {channel: (self.output_v(channel), self.clock.now_s) for channel in self.ranges_v}
        try:
            return super().dispatch(entry)
        finally:
            self.protect()
            if (target_v := self.target_v(self.channel)) != self.history_v[-1]:
                self.history_v.append(target_v)

    def protect(self) -> None:
        """After each command, trip whatever limit has been passed."""

    def numbered(self, name: str) -> int:
        if (channel := channel_number(name)) not in self.ranges_v:
            raise CommandError(-224, "Illegal parameter value")
        return channel

    def set_volts(self, channel: int, text: str) -> None:
        lowest, highest = self.ranges_v[channel]
        if not lowest <= (volts := parse_number(text)) <= highest:
            raise CommandError(-222, "Data out of range")
        self.volts[channel] = round(volts / self.step_v) * self.step_v

    def set_amps(self, channel: int, text: str) -> None:
        self.amps[channel] = abs(parse_number(text))

    def switch(self, channel: int, text: str) -> None:
        self.on[channel] = Switch(False).parse(text)
