"""Keysight M8190A and M8195A, which play numbered segments."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from drivers.awg import Awg, AwgLimits, Output
from drivers.scpi import block, on_off
from dsp.base import Array

_PIECE_POINTS = 512_256  # a multiple of every granularity


class _SegmentAwg(Awg):
    output_header: ClassVar[str]

    def send_segment(self, channel: int, words: Array) -> None:
        for start in range(0, len(words), _PIECE_POINTS):
            self.send_binary(
                f":TRAC{channel}:DATA 1,{start},", block(words[start : start + _PIECE_POINTS].tobytes())
            )

    def switch(self, channels: tuple[int, ...], on: bool) -> None:
        self.send(*(f"{self.output_header.format(channel)} {on_off(on)}" for channel in channels))
        self.send(*((":INIT:CONT ON", ":INIT:IMM") if on else (":ABOR",)))
        self.ask("*OPC?")

    def is_on(self, channel: int) -> bool:
        return self.ask_switch(self.output_header.format(channel) + "?")


class KeysightM8190A(_SegmentAwg):
    """On the direct DAC output, in its 12-bit mode if it has that. The marker is the first channel's sample marker."""

    identity_pattern = r"^(Agilent|Keysight) Technologies, *M8190A"
    output_header = ":OUTP{}:NORM"
    tidying = (":DAC{}:FORM NRZ",)
    _channels, _bits = 2, 12

    def handshake(self) -> str:
        identity, options = super().handshake(), self.ask("*OPT?")
        self._channels = 1 if "001" in options else 2
        self._bits = 14 if "14B" in options and "12G" not in options else 12
        return identity

    def limits(self) -> AwgLimits:
        rate_hz, granularity = (12e9, 64) if self._bits == 12 else (8e9, 48)
        return AwgLimits(self._channels, 125e6, rate_hz, 5 * granularity, 128_000_000, 0.35, 0.7, granularity)

    def neighbours(self, channels: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(each for each in range(1, self._channels + 1) if each not in channels)

    def tidy(self, channels: Iterable[int]) -> None:
        channels = tuple(channels)
        self.send(*(f":OUTP{each}:COMP OFF" for each in self.neighbours(channels)))
        super().tidy(channels)

    def upload(self, outputs: dict[int, Output], sample_rate_hz: float, marker: Array | None) -> None:
        self.send(*[":INST:COUP:STAT ON"] * (self._channels > 1))
        self.send(*(f":TRAC{channel}:DWID {'WSP' if self._bits == 12 else 'WPR'}" for channel in outputs))
        self.send(f":FREQ:RAST {sample_rate_hz:.15g}")
        for channel, output in outputs.items():
            words = output.codes(2 ** (self._bits - 1) - 1, "<i2") << (
                16 - self._bits
            )  # the low bits are markers
            if marker is not None and channel == min(outputs):
                words |= marker
                self.send(f":MARK{channel}:SAMP:VOLT:AMPL 0.5", f":MARK{channel}:SAMP:VOLT:OFFS 0.25")
            trace, level = f":TRAC{channel}", f":DAC{channel}:VOLT"
            self.send(f":FUNC{channel}:MODE ARB", f"{trace}:DEL:ALL", f"{trace}:DEF 1,{len(words)}")
            self.send_segment(channel, words.astype("<i2"))
            self.send(f"{trace}:SEL 1", f":OUTP{channel}:ROUT DAC", f"{level}:OFFS 0")
            self.send(f"{level}:AMPL {output.amplitude_vpp:.6g}")
            self.confirm(f"{level}:AMPL?", output.amplitude_vpp, 1e-3)
            self.confirm(f"{level}:OFFS?", 0, 1e-3)
        self.confirm(":FREQ:RAST?", sample_rate_hz, 1e-9 * sample_rate_hz)


class KeysightM8195A(_SegmentAwg):
    """From extended memory at half of the DAC's rate, on outputs 1 and 2. The marker is on output 3."""

    identity_pattern = r"^(Agilent|Keysight) Technologies, *M8195A"
    output_header = ":OUTP{}"
    _has_marker = False

    def limits(self) -> AwgLimits:
        # Twice the documented granularity, as in Keysight's own code.
        return AwgLimits(2, 26.88e9, 32.5e9, 1280, 2**31, min_vpp=0.075, max_vpp=1.0, granularity=256)

    def neighbours(self, channels: tuple[int, ...]) -> tuple[int, ...]:
        ours = (*channels, 3) if self._has_marker else channels
        return tuple(each for each in (1, 2, 3, 4) if each not in ours)

    def upload(self, outputs: dict[int, Output], sample_rate_hz: float, marker: Array | None) -> None:
        codes = {channel: output.codes(127, "i1") for channel, output in outputs.items()}
        silence = np.zeros(len(codes[min(codes)]), "i1")
        # Channel 1 carries the markers, in a second byte for each sample.
        codes[1] = np.stack([codes.get(1, silence), silence if marker is None else marker], 1, dtype="i1")
        channels = sorted(codes)
        self.send(f":INST:DACM {'DCM' if 2 in codes else 'MARK'}", ":INST:MEM:EXT:RDIV DIV2")
        self.send(*(f":TRAC{channel}:MMOD EXT" for channel in channels))
        self.send(f":FREQ:RAST {2 * sample_rate_hz:.15g}", ":FUNC:MODE ARB")
        self.send(*(f":TRAC{channel}:DEL:ALL" for channel in channels))
        for channel in channels:
            self.send(f":TRAC{channel}:DEF 1,{len(silence)}")
            self.send_segment(channel, codes[channel])
        self.send(":TRAC:SEL 1")
        for channel, output in outputs.items():
            self.send(f":VOLT{channel}:OFFS 0", f":VOLT{channel} {output.amplitude_vpp:.6g}")
            self.confirm(f":VOLT{channel}?", output.amplitude_vpp, 1e-3)
            self.confirm(f":VOLT{channel}:OFFS?", 0, 1e-3)
        self._has_marker = marker is not None
        if self._has_marker:
            self.send(":VOLT3 0.5", ":VOLT3:OFFS 0.25")
        self.confirm(":FREQ:RAST?", 2 * sample_rate_hz, 1e-9 * sample_rate_hz)

    def switch(self, channels: tuple[int, ...], on: bool) -> None:
        super().switch((*channels, 3) if self._has_marker and on else channels, on)

    def make_safe(self, channels: tuple[int, ...]) -> None:
        """With the marker's output, since the guard and `labctl off` cannot know whether a marker was loaded."""
        super().make_safe((*channels, 3))
