"""A Siglent SDG6052X. It clamps and ignores in silence, and its uploads have no length."""

import contextlib
import math
import re
from dataclasses import dataclass

import numpy as np

from drivers.sim.emulator import Reply, command
from drivers.sim.emulators.generator import GeneratorEmulator, divider
from drivers.sim.faults import Delivery
from drivers.sim.light import Signal
from drivers.sim.messages import Command
from drivers.sim.settings import CommandError, parse_number
from drivers.sim.world import Marker
from dsp.base import Array

_UPLOAD = re.compile(rb"C[12]:WVDT WVNM,([\w-]+),WAVEDATA,")


@dataclass
class _Channel:
    on: bool = False
    load_ohm: float = math.inf
    name: str = "StairUp"
    is_true_arb: bool = False
    rate_hz: float = 1e6
    amplitude_vpp: float = 4.0
    offset_v: float = 1.5
    sync: bool = False
    sign: int = -1
    is_combined: bool = False
    most_vpp: float = 20.0
    modes: frozenset[str] = frozenset()


def _pairs(arguments: tuple[str, ...]) -> dict[str, str]:
    return {key.upper(): value for key, value in zip(arguments[::2], arguments[1::2], strict=False)}


class SiglentEmulator(GeneratorEmulator):
    identity = "Siglent Technologies,SDG6052X,SDG6X000000000,6.01.01.35R5B1"
    protocol = "vxi11"
    rates_hz = (0.0, 300e6)
    left_on = ("COUP TRACE,ON", "COUP ACOUP,ON", "C1:CMBN ON", "C1:BTWV STATE,ON", "C1:BSWV MAX_OUTPUT_AMP,1")

    def __init__(self) -> None:
        super().__init__()
        self.waves: dict[str, Array] = {"StairUp": np.linspace(-1, 1, 8)}
        self.state = {1: _Channel(), 2: _Channel()}
        self._aligned = False
        self._couplings: dict[str, str] = {}

    def consume(self, buffer: bytearray, is_whole: bool) -> list[Delivery]:
        deliveries = []
        # On a raw socket, the first 0x0A of a payload ends it.
        while end := len(buffer) if is_whole else buffer.find(b"\n") + 1:
            message = buffer[:end]
            del buffer[:end]
            if found := _UPLOAD.match(message):
                count = (len(message) - found.end()) // 2
                self.waves[found[1].decode()] = np.frombuffer(message, "<i2", count, found.end()) / 32767
            else:
                deliveries += super().consume(message, True)
        return deliveries

    @command("SYSTem:ERRor?")
    def no_error_queue(self) -> None:
        return None

    @command("C#:OUTPut")
    def set_output(self, channel: int, *arguments: str) -> None:
        state = self.state[channel]
        if arguments[:1] in (("ON",), ("OFF",)):
            state.on, arguments = arguments[0] == "ON", arguments[1:]
        state.sign = {"NOR": 1, "INVT": -1}.get(_pairs(arguments).get("PLRT", ""), state.sign)
        if load := _pairs(arguments).get("LOAD"):
            load_ohm = math.inf if load == "HZ" else max(parse_number(load), 50)
            ratio, state.load_ohm = divider(load_ohm) / divider(state.load_ohm), load_ohm
            state.amplitude_vpp, state.offset_v = state.amplitude_vpp * ratio, state.offset_v * ratio

    @command("C#:OUTPut?")
    def show_output(self, channel: int) -> str:
        state = self.state[channel]
        load = "HZ" if math.isinf(state.load_ohm) else f"{state.load_ohm:g}"
        return f"C{channel}:OUTP {'ON' if state.on else 'OFF'},LOAD,{load},PLRT,{'NOR' if state.sign > 0 else 'INVT'}"

    @command("COUP")
    def couple(self, *arguments: str) -> None:
        self._couplings |= _pairs(arguments)

    @command("C#:CMBN")
    def combine(self, channel: int, state: str) -> None:
        self.state[channel].is_combined = state == "ON"

    def dispatch(self, entry: Command) -> Reply:
        if found := re.fullmatch(r"C([12]):(MDWV|SWWV|BTWV)", entry.header):
            state = self.state[int(found[1])]
            state.modes = state.modes - {found[2]} | ({found[2]} if "ON" in entry.arguments else set())
            self._outputs.clear()
            return None
        return super().dispatch(entry)

    @command("C#:ARWV")
    def select(self, channel: int, key: str, name: str) -> None:
        if key.upper() == "NAME" and name in self.waves:
            self.state[channel].name = name

    @command("C#:ARWV?")
    def show_selected(self, channel: int) -> str:
        return f"C{channel}:ARWV NAME,{self.state[channel].name}.bin"

    @command("C#:SRATE")
    def set_rate(self, channel: int, *arguments: str) -> None:
        state, given = self.state[channel], _pairs(arguments)
        state.is_true_arb = given["MODE"] == "TARB" if "MODE" in given else state.is_true_arb
        if state.is_true_arb and "VALUE" in given:
            state.rate_hz, self._aligned = (
                min(max(parse_number(given["VALUE"]), 1e-6), self.rates_hz[1]),
                False,
            )

    @command("C#:SRATE?")
    def show_rate(self, channel: int) -> str:
        state = self.state[channel]
        return f"C{channel}:SRATE MODE," + (
            f"TARB,VALUE,{state.rate_hz:.15g}Sa/s" if state.is_true_arb else "DDS"
        )

    @command("C#:BSWV")
    def set_levels(self, channel: int, *arguments: str) -> None:
        is_joined = "ON" in (self._couplings.get("TRACE"), self._couplings.get("ACOUP"))
        for each in (1, 2) if is_joined else (channel,):
            self._set_levels(self.state[each], _pairs(arguments))

    @staticmethod
    def _set_levels(state: _Channel, given: dict[str, str]) -> None:
        most_v = 10 * divider(state.load_ohm)
        with contextlib.suppress(CommandError):
            if "MAX_OUTPUT_AMP" in given:
                state.most_vpp = min(max(parse_number(given["MAX_OUTPUT_AMP"]), 1), 20)
            if "AMP" in given:
                state.amplitude_vpp = min(
                    round(parse_number(given["AMP"]), 3), 2 * (most_v - abs(state.offset_v)), state.most_vpp
                )
            if "OFST" in given:
                room_v = most_v - state.amplitude_vpp / 2
                state.offset_v = min(max(round(parse_number(given["OFST"]), 3), -room_v), room_v)

    @command("C#:BSWV?")
    def show_levels(self, channel: int) -> str:
        state, cycle_s = self.state[channel], self._shape(channel).cycle_s
        return (
            f"C{channel}:BSWV WVTP,ARB,FRQ,{1 / cycle_s:.10g}HZ,PERI,{cycle_s:g}S,AMP,{state.amplitude_vpp:g}V,"
            f"AMPVRMS,{state.amplitude_vpp / 2.83:g}Vrms,OFST,{state.offset_v:g}V,PHSE,0"
        )

    @command("C#:SYNC")
    def set_sync(self, channel: int, state: str, *source: str) -> None:
        self.state[channel].sync = state == "ON"

    @command("EQPHASE")
    def align(self) -> None:
        self._aligned = True

    def _shape(self, channel: int) -> Signal:
        state = self.state[channel]
        wave = self.waves[state.name] if len(self.waves[state.name]) else np.zeros(2)
        return Signal(wave, state.rate_hz if state.is_true_arb else 1000.0 * len(wave))

    def play(self, channel: int) -> Signal | None:
        state, own = self.state[channel], self._own(channel)
        if state.is_combined:
            times_s = np.arange(len(own.values)) / own.sample_rate_hz
            own = Signal(own.values + self._own(3 - channel).held(times_s), own.sample_rate_hz)
        return own if state.on and not state.modes else None

    def _own(self, channel: int) -> Signal:
        state, shape = self.state[channel], self._shape(channel)
        volts = (shape.values * state.sign * state.amplitude_vpp / 2 + state.offset_v) / divider(
            state.load_ohm
        )
        if channel == 2 and self.state[1].on and self.state[1].rate_hz == state.rate_hz and not self._aligned:
            volts = np.roll(volts, len(volts) // 7)
        return Signal(volts, shape.sample_rate_hz)

    def marker(self) -> Marker | None:
        synced = [channel for channel, state in self.state.items() if state.sync]
        return Marker(0.0, self._shape(synced[0]).cycle_s, 0.0, 1.9) if synced else None
