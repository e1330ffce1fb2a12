"""What the emulated scopes share: arming, triggering, and the converter."""

import functools
import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from drivers.sim.emulator import Emulator, command
from drivers.sim.messages import Command
from drivers.sim.settings import CommandError
from drivers.sim.world import Shot, World
from dsp.base import Array
from dsp.compiled import in_parallel

_ALL = slice(None)
_LIMITED_BAND_HZ = 20e6


@dataclass(frozen=True)
class Screen:
    """One channel's full scale and the voltage at its centre. `gain` is 2 for an unterminated input."""

    range_v: float
    centre_v: float
    gain: float = 1.0


@dataclass(frozen=True)
class Record:
    """One acquisition, with the settings it was taken under. With no shots it is the last user's.

    `lateness_s` is how far each segment's samples lie behind those of a clock that the trigger had started.
    """

    shots: tuple[Shot, ...]
    sample_rate_hz: float
    points: int
    screens: dict[int, Screen]
    lateness_s: tuple[float, ...] = ()

    @property
    def start_s(self) -> float:
        return -(self.points // 2) / self.sample_rate_hz


class ScopeEmulator(Emulator, ABC):
    """After a single shot is asked for, each status query moves it one step: arming, armed, stopped.

    So a driver that does not wait reads the previous record, as it would from the instrument. The settings
    named inverted, band_limited and skew take effect where a family has them.
    """

    channels = 4
    bits: ClassVar[int] = 8
    has_external_trigger: ClassVar[bool] = True
    tells_lateness: ClassVar[bool] = False
    memory_points = 50_000_000  # for each channel
    jitter_s = 1e-3  # the most by which a transfer is held up

    def __init__(self, world: World) -> None:
        super().__init__()
        self.world = self.clock = world
        self._jitter = np.random.default_rng([world.scene.seed, 0x71])
        self._coming: tuple[Record, float] | None = None  # and the time at which it ends
        self._is_forced = False
        self.state, self._is_deaf = "running", False
        self.armed_event = self.done_event = True  # never read by the last user
        self.record = Record((), 1e6, 1000, dict.fromkeys(range(1, self.channels + 1), Screen(8.0, 0.0)))

    @abstractmethod
    def time_base(self) -> tuple[float, int]:
        """The sample rate and the record length that the settings give."""

    @abstractmethod
    def screens(self) -> dict[int, Screen]:
        """Of the channels that are on."""

    @abstractmethod
    def trigger_input(self) -> tuple[int, float] | None:
        """The channel (0 for external) and the level. None when it triggers by itself."""

    def segments(self) -> int:
        return 1

    def triggers_by_itself(self) -> bool:
        """Whether it takes a true record when no trigger comes."""
        return False

    def run(self) -> None:
        self.state, self._coming = "running", None

    def stop(self) -> None:
        self.state, self._coming = "stopped", None

    def force(self) -> None:
        """It counts only while the scope waits for a trigger."""
        self._is_forced = self.state == "armed"

    def execute(self, commands: list[Command]) -> bytes | None:
        if self._coming and self.clock.now_s >= self._coming[1]:
            self._finish()
        reply = super().execute(commands)
        if reply and len(reply) > 500:
            self.clock.wait(self.jitter_s * self._jitter.random())
        return reply

    def _finish(self) -> None:
        if self._coming:
            self.clock.wait(self._coming[1] - self.clock.now_s)
            self.record, self._coming = self._coming[0], None
            self.state, self.done_event = "stopped", True

    def acquire_now(self) -> None:
        """For a command that blocks until there is a record."""
        self.single()
        self.step()
        self.step()
        self._finish()

    def single(self) -> None:
        self.state, self._is_deaf = "arming", self.faults.strikes("no_trigger")
        self._coming, self._is_forced = None, False

    def step(self) -> None:
        if self.state == "arming":
            self.state, self.armed_event = "armed", True
        elif self.state == "armed" and not (self._is_deaf or self._coming):
            self._try_to_trigger()

    def _try_to_trigger(self) -> None:
        rate_hz, points = self.time_base()
        # A scope that has been set up anew starts a new recording, for which the targets set off again.
        if (rate_hz, points, self.screens()) != (
            self.record.sample_rate_hz,
            self.record.points,
            self.record.screens,
        ):
            self.world.new_take()
        before_s, after_s = points // 2 / rate_hz, (points - points // 2) / rate_hz
        source = self.trigger_input()
        shots = self.world.trigger(*source, before_s, after_s, self.segments()) if source else ()
        if not shots and (self._is_forced or self.triggers_by_itself()):
            shots = (self.world.force(before_s),)
        if shots or not source:
            lateness_s = [shot.generator(9).random() / rate_hz for shot in shots if self.tells_lateness]
            end_s = shots[-1].time_s + after_s if shots else self.clock.now_s
            self._coming = Record(shots, rate_hz, points, self.screens(), tuple(lateness_s)), end_s
            # The wait is skipped but for its end, which falls between two polls as it would on a table.
            self.clock.wait(end_s - self.clock.now_s - (1 + self._jitter.random()) * self.reply_s)

    def screen(self, channel: int) -> Screen:
        if channel not in self.record.screens:
            raise CommandError(-230, "Data corrupt or stale; the channel has no record")
        return self.record.screens[channel]

    def trigger_times_s(self) -> list[float]:
        return [shot.time_s - self.record.shots[0].time_s for shot in self.record.shots] or [0.0]

    def digitize(self, channel: int, segment: int = 0, samples: slice = _ALL) -> Array:
        """As a share of the screen from its centre: the screen ends at ±0.5."""
        record, screen = self.record, self.screen(channel)
        first, last, every = samples.indices(record.points)
        points = len(range(first, last, every))
        if segment >= len(record.shots) or points < 2:
            return np.asarray(0.3 * np.sin(np.arange(points) / 7))
        shot, start_s = record.shots[segment], record.start_s + first / record.sample_rate_hz
        start_s += record.lateness_s[segment] if record.lateness_s else 0.0
        rate_hz = record.sample_rate_hz / every
        volts = self._conditioned(channel, shot.volts(channel, start_s, rate_hz, points), rate_hz)
        shares: Array = volts * (screen.gain / screen.range_v)
        shares -= screen.centre_v / screen.range_v
        impairments = self.world.scene.impairments
        if self.world.wiring.scope_inputs.get(channel) in ("i", "q"):
            shares += impairments.iq_offset / 2
        step = 2.0**-self.bits if impairments.quantization else 0.0
        if impairments.effective_bits:
            variance = max(4.0**-impairments.effective_bits - step**2, 0) / 12
            shares += _white_noise(shot.generator(channel, first), math.sqrt(variance), points)
        if step:
            shares /= step
            np.multiply(np.rint(shares, out=shares), step, out=shares)
        return shares

    def _conditioned(self, channel: int, volts: Array, rate_hz: float) -> Array:
        inverted, is_limited, skew_s = (
            name in self.settings and self.get(name, channel) for name in ("inverted", "band_limited", "skew")
        )
        if is_limited not in (False, "OFF", "FUL"):
            from scipy import signal  # late, since it is slow to load and seldom needed

            pole = math.exp(-2 * math.pi * _LIMITED_BAND_HZ / rate_hz)
            volts = signal.lfilter([1 - pole], [1, -pole], volts)
        volts = np.roll(volts, round(skew_s * rate_hz)) if skew_s else volts
        return -volts if inverted else volts


class KeyedScopeEmulator(ScopeEmulator):
    """With a command for each of the front panel's four keys."""

    @command("RUN")
    def run(self) -> None:
        super().run()

    @command("STOP")
    def stop(self) -> None:
        super().stop()

    @command("SINGle")
    def single(self) -> None:
        super().single()

    @command("TRIGger:FORCe", "TFORce")
    def force(self) -> None:
        super().force()


def _white_noise(generator: np.random.Generator, deviation: float, points: int) -> Array:
    """Drawn on two cores."""

    def fill(own: np.random.Generator, half: Array) -> None:
        own.standard_normal(dtype=np.float32, out=half)
        half *= deviation

    noise = np.empty(points, np.float32)
    jobs = [
        functools.partial(fill, *each)
        for each in zip(generator.spawn(2), np.array_split(noise, 2), strict=True)
    ]
    in_parallel(jobs)
    return noise


def channel_number(name: str) -> int:
    """0 for a name with no number, such as that of the external input."""
    return int(re.sub(r"\D", "", name) or 0)


def to_codes(shares: Array, full_scale: float, centre: float, lowest: int, highest: int) -> Array:
    codes: Array = shares * full_scale
    codes += centre % 1
    np.rint(codes, out=codes)
    codes += centre // 1  # only now, or single precision would round twice
    return codes.clip(lowest, highest, out=codes)


def framed(payload: bytes, digits: int) -> bytes:
    return f"#{digits}{len(payload):0{digits}d}".encode() + payload
