"""Digitisers on the simulated bench: a sender of raw samples, and a card for `spectrumdevice`."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.digitiser import DigitiserSetup
from drivers.digitisers import spectrum
from drivers.digitisers.stream import StreamFormat
from drivers.sim.device import Device
from drivers.sim.faults import Delivery
from drivers.sim.world import World
from dsp.base import Array

_FIRST_BLOCK_SAMPLES, _BLOCK_SAMPLES = 1 << 14, 1 << 18


class DigitiserEmulator(Device):
    """It answers nothing. Its converter is ideal but for its steps and its ends, and `setup` is the bench file's."""

    has_external_trigger, channels = False, 8

    def __init__(self, world: World, setup: DigitiserSetup) -> None:
        super().__init__()
        self.world, self.setup = world, setup

    def consume(self, buffer: bytearray, is_whole: bool) -> list[Delivery]:
        return []

    def volts(self, channels: list[int], rate_hz: float, lengths: Iterator[int]) -> Iterator[Array]:
        """Gapless blocks of these lengths, from now on: [channel, sample]."""
        with self.world.lock:
            shot, first = self.world.set_off(), 0
        for length in lengths:
            with self.world.lock:
                lit = self.world.in_present_light(shot)
            yield np.array(
                [lit.volts(each, first / rate_hz, rate_hz, length) for each in channels], np.float32
            )
            first += length


def _codes(
    volts: Array, scale_v: float, middle: float, limits: tuple[float, float], kind: np.dtype[Any]
) -> Array:
    codes = (volts.astype(float) if kind.itemsize > 2 else volts) / scale_v + middle
    return np.asarray(codes if kind.kind == "f" else np.rint(codes).clip(*limits), kind)


class StreamEmulator(DigitiserEmulator):
    protocol = "stream"

    def pieces(self) -> Iterator[bytes]:
        """For one client. They start short, so that a short measurement does not wait for a long one."""
        form = StreamFormat(self.setup)
        lengths = (min(_FIRST_BLOCK_SAMPLES << min(each, 8), _BLOCK_SAMPLES) for each in itertools.count())
        for volts in self.volts(list(range(1, form.channels + 1)), self.setup.sample_rate_hz, lengths):
            yield _codes(volts, form.scale_v, form.middle, form.limits, form.type).T.tobytes()


class SpectrumEmulator(DigitiserEmulator):
    """The package's own mock card, with the bench's light in place of its noise."""

    protocol = "card"

    def card(self) -> Any:
        package, emulator = spectrum.package(), self

        class LitCard(package.MockSpectrumDigitiserCard):  # type: ignore[misc,name-defined]
            def start(self) -> None:
                channels = [each + 1 for each in self.enabled_analog_channel_nums]
                lengths = itertools.repeat(self.acquisition_length_in_samples)
                self._blocks = emulator.volts(channels, self.sample_rate_in_hz, lengths)

            def get_raw_waveforms(self) -> list[list[Array]]:
                waveforms = []
                for number, volts in zip(self.enabled_analog_channel_nums, next(self._blocks), strict=True):
                    channel = self.analog_channels[number]
                    scale_v = channel.convert_raw_waveform_to_voltage_waveform(1)
                    top = round(1e-3 * channel.vertical_range_in_mv / scale_v)
                    waveforms.append(_codes(volts, scale_v, 0, (-top, top - 1), np.dtype(np.int16)))
                return [waveforms]

        return LitCard(0, package.settings.ModelNumber.TYP_M2P5966_X4, 1.0, 2, 4)
