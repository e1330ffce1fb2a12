"""The role of a waveform generator."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.errors import InstrumentError, LinkError, UnfitError
from drivers.scpi import ScpiInstrument
from drivers.transports.link import Link
from dsp.base import Array

SOURCE_OHM = 50.0


@dataclass(frozen=True)
class AwgLimits:
    """Voltages are into 50 ohm."""

    channels: int
    min_rate_hz: float
    max_rate_hz: float
    min_points: int
    max_points: int
    min_vpp: float
    max_vpp: float
    granularity: int = 1
    has_offset: bool = False
    has_independent_channels: bool = False


@dataclass(frozen=True, eq=False)
class Playback:
    """Volts wanted across the load, by channel, repeated for ever. `marker` is true where it is high.

    `limit_v` is the most that the load may ever get. `blocked_v` is the mean that was left out for an AC-coupled
    amplifier, as the modulator would have seen it. A step is a symbol, or a sweep.
    """

    volts: dict[int, Array]
    sample_rate_hz: float
    load_ohm: float = SOURCE_OHM
    marker: Array | None = None
    limit_v: float = math.inf
    blocked_v: float = 0.0
    points_per_step: int = 1

    @property
    def points(self) -> int:
        return len(next(iter(self.volts.values())))


@dataclass(frozen=True, eq=False)
class Output:
    """One channel in the instrument's terms: a shape within ±1, and its levels into 50 ohm.

    `limit_v` is for an instrument that has a voltage limit of its own, of either sign.
    """

    shape: Array
    amplitude_vpp: float
    offset_v: float
    limit_v: float = math.inf

    def codes(self, full_scale: int, dtype: str) -> Array:
        return np.asarray(np.rint(self.shape * full_scale), dtype)


def load_factor(load_ohm: float) -> float:
    """Volts across a load for each volt into 50 ohm.

    >>> load_factor(50), load_factor(math.inf)
    (1.0, 2.0)
    """
    return 2 / (1 + SOURCE_OHM / load_ohm)


def scale_outputs(playback: Playback, limits: AwgLimits) -> dict[int, Output]:
    """Split each waveform into shape and levels, or refuse it. Drivers always declare a 50 ohm load."""
    factor = load_factor(playback.load_ohm)
    outputs = {}
    for channel, volts in playback.volts.items():
        if not 1 <= channel <= limits.channels:
            raise UnfitError(f"it has no channel {channel}; use 1 to {limits.channels}")
        low, high = float(volts.min()) / factor, float(volts.max()) / factor
        if not (peak := max(-low, high)) <= limits.max_vpp / 2:
            raise UnfitError(
                f"it reaches ±{limits.max_vpp / 2 * factor:.3g} V and the waveform needs {peak * factor:.3g} V;"
                f" add an amplifier with a gain of {math.ceil(20 * peak / limits.max_vpp) / 10:g} or more"
            )
        # In whole millivolts, which every instrument takes as they are. The shape makes up the difference.
        offset_v = round((low + high) / 2, 3) if limits.has_offset else 0.0
        needed_vpp = 2 * max(high - offset_v, offset_v - low)
        amplitude_vpp = max(math.ceil(needed_vpp * 1000 - 1e-6) / 1000, limits.min_vpp)
        limit_v = min(max(playback.limit_v / factor, abs(offset_v) + amplitude_vpp / 2), limits.max_vpp / 2)
        shape = (volts / factor - offset_v) * (2 / amplitude_vpp)
        outputs[channel] = Output(shape, amplitude_vpp, offset_v, math.ceil(limit_v * 1000 - 1e-6) / 1000)
    return outputs


class Awg(ScpiInstrument, ABC):
    """Its safe state is with the outputs off."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        # What was read back in each upload, by its channels and then by query.
        self._read_backs: dict[tuple[int, ...], dict[str, Callable[[], None]]] = {}
        self._noting: dict[str, Callable[[], None]] | None = None

    @abstractmethod
    def limits(self) -> AwgLimits: ...

    @abstractmethod
    def upload(self, outputs: dict[int, Output], sample_rate_hz: float, marker: Array | None) -> None:
        """Store and select the waveforms, set rate and levels, and `confirm` them. Turn nothing on."""

    @abstractmethod
    def switch(self, channels: tuple[int, ...], on: bool) -> None: ...

    @abstractmethod
    def is_on(self, channel: int) -> bool: ...

    def neighbours(self, channels: tuple[int, ...]) -> tuple[int, ...]:
        """The other outputs that would start with these."""
        return ()

    def confirm(self, query: str, wanted: float, tolerance: float = 1e-9) -> None:
        self.read_back(query, functools.partial(super().confirm, query, wanted, tolerance))

    def read_back(self, query: str, check: Callable[[], None]) -> None:
        """Check now and, if this is an upload, again before any output goes on."""
        check()
        if self._noting is not None:
            self._noting[query] = check

    def verify(self) -> None:
        """That everything still is as it was loaded."""
        with self.transaction():
            try:
                for check in (check for checks in self._read_backs.values() for check in checks.values()):
                    check()
            except LinkError:
                raise
            except InstrumentError as error:
                raise InstrumentError(
                    f"{str(error).partition(';')[0]}, so it has changed since it was loaded;"
                    " leave its knobs alone, and close other programs that use it"
                ) from error

    def load(self, playback: Playback) -> None:
        outputs = scale_outputs(playback, self.limits())
        with self.transaction():
            self.make_safe(tuple(outputs))
            self._read_backs = {
                own: each for own, each in self._read_backs.items() if not {*own} & {*outputs}
            }
            self.tidy(outputs)
            self._noting = self._read_backs[tuple(outputs)] = {}
            try:
                self.upload(outputs, playback.sample_rate_hz, playback.marker)
            finally:
                self._noting = None
            self.check_errors("loading the waveform")

    def start(self, channels: tuple[int, ...]) -> None:
        with self.transaction():
            if strays := tuple(filter(self.is_on, self.neighbours(channels))):
                self._switch_and_confirm(strays, False)
            self.verify()
            self._switch_and_confirm(channels, True)
            self.check_errors("turning the output on")

    def make_safe(self, channels: tuple[int, ...]) -> None:
        self._switch_and_confirm(channels, False)

    def _switch_and_confirm(self, channels: tuple[int, ...], on: bool) -> None:
        with self.transaction():
            self.switch(channels, on)
            for channel in channels:
                self.compare(f"the state of output {channel}", self.is_on(channel), on, 0)
