"""What the emulated waveform generators share."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from drivers.sim.emulator import Emulator, Reply
from drivers.sim.light import Signal
from drivers.sim.messages import Command
from drivers.sim.settings import CommandError
from drivers.sim.world import SILENCE, Marker
from dsp.base import Array


def samples(payload: str | bytes, dtype: str) -> Array:
    if not isinstance(payload, bytes) or len(payload) % np.dtype(dtype).itemsize:
        raise CommandError(-161, "Invalid block data")
    return np.frombuffer(payload, dtype)


def divider(load_ohm: float) -> float:
    """The share of the open-circuit voltage that a load gets."""
    return 1 / (1 + 50 / load_ohm)


def marker_from_bits(bits: Array, sample_rate_hz: float, low_v: float, high_v: float) -> Marker | None:
    edges = np.flatnonzero(bits & ~np.roll(bits, 1))
    if not len(edges):
        return None
    return Marker(float(edges[0]) / sample_rate_hz, len(bits) / sample_rate_hz, low_v, high_v)


class GeneratorEmulator(Emulator, ABC):
    channels = 2
    # What the bench file leaves open follows these: the volts it reaches, and how fast it can and must play.
    peak_v: ClassVar[float] = 5.0
    rates_hz: ClassVar[tuple[float, float]] = (0.0, 1e9)

    def __init__(self) -> None:
        super().__init__()
        self._outputs: dict[int, Signal] = {}

    @abstractmethod
    def play(self, channel: int) -> Signal | None:
        """Open-circuit volts, or None when the channel is silent."""

    @abstractmethod
    def marker(self) -> Marker | None: ...

    def corner_share(self, channel: int) -> float:
        """Where its output filter is 3 dB down, as a share of the sample rate. 0 is no filter."""
        return 0.0

    def output(self, channel: int) -> Signal:
        if channel not in self._outputs:
            self._outputs[channel] = self.play(channel) or SILENCE
        return self._outputs[channel]

    def dispatch(self, entry: Command) -> Reply:
        if not entry.header.endswith("?"):
            self._outputs.clear()
        return super().dispatch(entry)
