"""The role of an oscilloscope."""

import dataclasses
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.errors import InstrumentError, NoTriggerError, UnfitError
from drivers.scpi import ScpiInstrument
from dsp.base import Array


@dataclass(frozen=True)
class Vertical:
    """The screen from bottom to top, and the voltage at its centre."""

    range_v: float
    offset_v: float = 0.0


@dataclass(frozen=True)
class ScopeSetup:
    """`trigger_channel` 0 is the external input. The scope may give another rate, or a longer record.

    A driver that reads only part of a record starts a whole number of `period_s` before the trigger.
    Unless it `is_triggered` there is no marker: the trigger is on one of the `channels`, and is forced too.
    """

    channels: dict[int, Vertical]
    sample_rate_hz: float
    duration_s: float
    trigger_channel: int = 0
    trigger_level_v: float = 0.25
    segments: int = 1
    period_s: float = 0.0
    is_triggered: bool = True

    @property
    def inputs(self) -> dict[int, Vertical]:
        """With the trigger's channel, whose screen has to hold the level."""
        marker = Vertical(4 * max(abs(self.trigger_level_v), 0.25), self.trigger_level_v)
        is_apart = self.trigger_channel and self.trigger_channel not in self.channels
        return self.channels | ({self.trigger_channel: marker} if is_apart else {})

    @property
    def points(self) -> int:
        return round(self.sample_rate_hz * self.duration_s)


@dataclass(frozen=True, eq=False)
class Trace:
    """volts = codes × scale_v + offset_v. `start_s` is the time of the first sample after the trigger.

    Codes at or beyond `clip_codes` are clipped. `trigger_s` counts from the first segment's trigger.
    """

    codes: Array
    scale_v: float
    offset_v: float
    sample_rate_hz: float
    start_s: float
    clip_codes: tuple[float, float]
    trigger_s: float = 0.0

    def part(self, first: int, last: int) -> "Trace":
        return dataclasses.replace(
            self, codes=self.codes[first:last], start_s=self.start_s + first / self.sample_rate_hz
        )

    def split(self, triggers_s: list[float]) -> list["Trace"]:
        """Into equal segments, one for each trigger."""
        parts = np.split(self.codes, len(triggers_s))
        return [
            dataclasses.replace(self, codes=codes, trigger_s=time_s - triggers_s[0])
            for codes, time_s in zip(parts, triggers_s, strict=True)
        ]

    def volts(self) -> Array:
        return np.asarray(self.codes.astype(float) * self.scale_v + self.offset_v)

    def clipped(self) -> int:
        lowest, highest = self.clip_codes
        if not len(self.codes) or (lowest < self.codes.min() and self.codes.max() < highest):
            return 0
        return int(np.count_nonzero((self.codes <= lowest) | (self.codes >= highest)))


@dataclass(frozen=True)
class ScopeLimits:
    channels: int = 4
    has_external_trigger: bool = True
    max_segments: int = 1


@dataclass(frozen=True)
class TimeBase:
    """What a scope's memory and clock make of a set-up."""

    sample_rate_hz: float
    duration_s: float
    segments: int = 1


class Scope(ScpiInstrument, ABC):
    """The last acquisition ended between the two times in `ended_s`, which were read from `clock`."""

    setup: ScopeSetup
    ended_s = (0.0, 0.0)
    clock: Callable[[], float] = staticmethod(time.perf_counter)

    @abstractmethod
    def limits(self) -> ScopeLimits: ...

    @abstractmethod
    def apply(self, setup: ScopeSetup) -> None:
        """Set everything that a record depends on. Assume nothing of what the last user left."""

    @abstractmethod
    def arm(self, timeout_s: float) -> bool:
        """Start one acquisition, and return once the last record can no longer pass for the new one."""

    @abstractmethod
    def is_done(self) -> bool: ...

    @abstractmethod
    def read(self, channel: int) -> list[Trace]:
        """A trace for each segment."""

    def set_time_base(self, setup: ScopeSetup) -> TimeBase | None:
        """Turn the channels on, set the rate and the length, and read them back. None if it cannot say."""
        return None

    def force(self) -> None:
        """Trigger now, if it is waiting for a trigger."""

    def set_range(self, header: str, range_v: float, divisions: int = 1) -> None:
        """Or, where the model refuses it, the first that it takes on the way to one that every scope has."""
        self.check_errors("being set up")
        while not self.attempt(f"{header} {range_v / divisions:.6g}"):
            if 0.2 <= range_v <= 0.4:
                raise InstrumentError(f"{self.link.resource} takes no range with {header}; unplug its probes")
            range_v *= 0.5 if range_v > 0.4 else 2

    def try_time_base(self, setup: ScopeSetup) -> TimeBase | None:
        """It has to be configured again after this."""
        with self.transaction():
            self.check(setup)
            found = self.set_time_base(setup)
            self.errors()  # of asking for too much
            return found

    def check(self, setup: ScopeSetup) -> None:
        limits = self.limits()
        if (highest := max(*setup.channels, setup.trigger_channel)) > limits.channels:
            raise UnfitError(f"it has no channel {highest}; use 1 to {limits.channels}")
        if not setup.trigger_channel and not limits.has_external_trigger:
            raise UnfitError(
                f"it has no external trigger input; wire the marker to a channel, and set scope.trigger_channel"
                f" = {limits.channels}"
            )
        if setup.segments > limits.max_segments:
            raise UnfitError(f"it takes {limits.max_segments} segments at most")

    def configure(self, setup: ScopeSetup) -> None:
        with self.transaction():
            self.check(setup)
            self.tidy(setup.inputs)
            self.setup = setup
            self.apply(setup)
            self.check_errors("being set up")

    def acquire(self, timeout_s: float) -> list[dict[int, Trace]]:
        """Every channel of each segment. The scope stays stopped between channels, to keep I and Q together."""
        setup = self.setup
        with self.transaction():
            if not self._take_shot(timeout_s):
                source = (
                    f"channel {setup.trigger_channel}"
                    if setup.trigger_channel
                    else "the external trigger input"
                )
                raise NoTriggerError(
                    f"{self.link.resource} saw no trigger in {timeout_s:g} s; check that the sweep AWG's"
                    f" marker reaches {source} and crosses {setup.trigger_level_v:g} V"
                )
            channels = {channel: self.read(channel) for channel in setup.channels}
        shapes = {
            (len(traces), len(each.codes), each.sample_rate_hz)
            for traces in channels.values()
            for each in traces
        }
        if len(shapes) != 1 or min(min(shapes)) <= 0:
            raise InstrumentError(
                f"{self.link.resource} gave empty or unequal records; leave its knobs alone", self.name
            )
        return [dict(zip(channels, traces, strict=True)) for traces in zip(*channels.values(), strict=True)]

    def _take_shot(self, timeout_s: float) -> bool:
        length_s = self.setup.duration_s * self.setup.segments
        earliest_s = self.clock() + length_s

        def has_ended() -> bool:
            nonlocal earliest_s
            asked_s = self.clock()
            if self.is_done():
                now_s = self.clock()
                self.ended_s = min(earliest_s, now_s), now_s
                return True
            earliest_s = max(earliest_s, asked_s)
            if not self.setup.is_triggered:
                self.force()
            return False

        return self.arm(timeout_s + 2 * length_s) and self.wait_until(has_ended, timeout_s + 2 * length_s)

    def rate_hz(self, interval_s: float) -> float:
        """Without the rounding of a printed or single-precision interval, which would add up over a record."""
        if interval_s <= 0:
            raise InstrumentError(f"{self.link.resource} has no record; check that the channel is on")
        nominal_hz = float(f"{1 / interval_s:.5g}")
        return nominal_hz if abs(nominal_hz * interval_s - 1) < 1e-6 else 1 / interval_s
