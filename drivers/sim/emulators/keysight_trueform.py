"""A Keysight 33622A."""

from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.sim.emulator import command
from drivers.sim.emulators.generator import GeneratorEmulator, divider, samples
from drivers.sim.light import Signal
from drivers.sim.settings import Choice, CommandError, Number, Switch, parse_number
from drivers.sim.world import Marker
from dsp.base import Array

_MODULATIONS = ("BURSt", "SWEep", "AM", "FM", "PM", "FSKey", "BPSK", "PWM", "SUM")
_FUNCTIONS: dict[str, Callable[[Array, float], Array]] = {
    "SIN": lambda cycles, _: np.sin(2 * np.pi * cycles),
    "SQU": lambda cycles, share: np.where(cycles < share, 1.0, -1.0),
    "TRI": lambda cycles, _: np.interp((cycles + 0.25) % 1, [0, 0.5, 1], [-1, 1, -1]),
    "RAMP": lambda cycles, share: np.interp((cycles + share / 2) % 1, [0, share, 1], [-1, 1, -1]),
    "DC": lambda cycles, _: np.zeros_like(cycles),
}
_LEVELS = ("amplitude", "offset", "limited", "lowest", "highest")
_CORNER_SHARES = {"NORM": 0.27, "STEP": 0.13, "OFF": 0.0}
# Which settings each way of joining the channels carries over.
_JOINED = {
    "tracking": ("amplitude", "offset", "rate"),
    "volts_joined": ("amplitude", "offset"),
    "rates_joined": ("rate",),
}


class TrueformEmulator(GeneratorEmulator):
    identity = "Agilent Technologies,33622A,MY00000000,A.02.03-3.15-03-64-02"
    settings = {
        "on": ("OUTPut#[:STATe]", Switch(False)),
        "load": ("OUTPut#:LOAD", Number(np.inf, 1)),
        "byte_order": ("FORMat:BORDer", Choice("NORM", "NORMal|SWAPped")),
        "function": ("[SOURce#:]FUNCtion", Choice("SIN", "SINusoid|SQUare|TRIangle|RAMP|ARBitrary|DC")),
        "frequency": ("[SOURce#:]FREQuency", Number(1e3, 1e-6, 120e6)),
        "phase": ("[SOURce#:]PHASe", Number(0, -360, 360)),
        "duty": ("[SOURce#:]FUNCtion:SQUare:DCYCle", Number(50, 0.01, 99.99)),
        "symmetry": ("[SOURce#:]FUNCtion:RAMP:SYMMetry", Number(100, 0, 100)),
        "advance": ("[SOURce#:]FUNCtion:ARBitrary:ADVance", Choice("SRAT", "TRIGger|SRATe")),
        "trigger_source": ("TRIGger#:SOURce", Choice("IMM", "IMMediate|EXTernal|BUS")),
        **{name: (f"[SOURce#:]{name}:STATe", Switch(False)) for name in _MODULATIONS},
        "burst_mode": ("[SOURce#:]BURSt:MODE", Choice("TRIG", "TRIGgered|GATed")),
        "burst_cycles": ("[SOURce#:]BURSt:NCYCles", Number(1, 1, 1e8, 1)),
        "burst_period": ("[SOURce#:]BURSt:INTernal:PERiod", Number(0.01, 1e-6, 8000)),
        "tracking": ("[SOURce#:]TRACk", Choice("OFF", "ON|OFF|INVerted")),
        "volts_joined": ("[SOURce#:]VOLTage:COUPle[:STATe]", Switch(False)),
        "rates_joined": ("[SOURce#:]RATE:COUPle[:STATe]", Switch(False)),
        "frequencies_joined": ("[SOURce#:]FREQuency:COUPle[:STATe]", Switch(False)),
        "feed": ("[SOURce#:]COMBine:FEED", Choice("NONE", "CH1|CH2|NONE")),
        "limited": ("[SOURce#:]VOLTage:LIMit:STATe", Switch(False)),
        "highest": ("[SOURce#:]VOLTage:LIMit:HIGH", Number(5.0, -10, 10)),
        "lowest": ("[SOURce#:]VOLTage:LIMit:LOW", Number(-5.0, -10, 10)),
        "output_mode": ("OUTPut#:MODE", Choice("NORM", "NORMal|GATed")),
        "sync_polarity": ("OUTPut#:SYNC:POLarity", Choice("NORM", "NORMal|INVerted")),
        "filter": ("[SOURce#:]FUNCtion:ARBitrary:FILTer", Choice("NORM", "NORMal|STEP|OFF")),
        "rate": ("[SOURce#:]FUNCtion:ARBitrary:SRATe", Number(40e3, 1e-6, 1e9)),
        "amplitude": ("[SOURce#:]VOLTage", Number(3.0, 1e-3, step=1e-4)),
        "offset": ("[SOURce#:]VOLTage:OFFSet", Number(1.5, step=1e-4)),
        "unit": ("[SOURce#:]VOLTage:UNIT", Choice("VRMS", "VPP|VRMS")),
        "polarity": ("OUTPut#:POLarity", Choice("INV", "NORMal|INVerted")),
        "sync": ("OUTPut:SYNC", Switch(False)),
        "sync_source": ("OUTPut:SYNC:SOURce", Choice("CH2", "CH1|CH2")),
        "sync_mode": ("OUTPut#:SYNC:MODE", Choice("NORM", "NORMal|MARKer")),
        "marker_point": ("[SOURce#:]MARKer:POINt", Number(4, 4, step=1)),
    }
    left_on = (
        "SOUR1:TRAC ON;VOLT:COUP ON;LIM:STAT ON;:SOUR1:RATE:COUP ON;:SOUR1:COMB:FEED CH2;:SOUR1:BURS:STAT ON",
        "SOUR2:FSK:STAT ON;:SOUR2:FUNC:ARB:ADV TRIG;:OUTP1:MODE GAT;SYNC:POL INV;:OUTP2:SYNC:POL INV",
    )
    after_reset = tuple(
        f"OUTP{channel}:LOAD 50;POL NORM;:SOUR{channel}:VOLT:UNIT VPP;OFFS 0;:SOUR{channel}:VOLT 0.1"
        for channel in (1, 2)
    )

    def __init__(self) -> None:
        super().__init__()
        leftover = np.linspace(-1, 1, 64)
        self.memory: dict[int, dict[str, Array]] = {1: {"LABCTL": leftover}, 2: {"LABCTL": leftover}}
        self._selected = {1: "LABCTL", 2: "LABCTL"}
        self._aligned = False

    def store(self, name: str, channel: int, value: Any) -> None:
        self._store(name, channel, value)
        if name in _JOINED or any(
            name in names and self.get(way) not in (False, "OFF") for way, names in _JOINED.items()
        ):
            self._store(name, 3 - channel, value)

    def _store(self, name: str, channel: int, value: Any) -> None:
        most_v = 10 * divider(self.get("load", channel))
        if name == "load":
            if self.get("limited", channel):
                raise CommandError(-221, "Settings conflict; cannot change the load with voltage limits on")
            # Only the arithmetic changes: the output stays, and the numbers that describe it follow.
            for level in ("amplitude", "offset"):
                super().store(level, channel, self.get(level, channel) * 10 * divider(value) / most_v)
        elif name == "amplitude":
            value = min(value, 2 * (most_v - abs(self.get("offset", channel))))
        elif name == "offset":
            room_v = most_v - self.get("amplitude", channel) / 2
            value = min(max(value, -room_v), room_v)
        elif name == "rate":
            self._aligned = False
        if name in ("amplitude", "offset", "limited"):
            self._check_limits({each: self.get(each, channel) for each in _LEVELS} | {name: value})
        super().store(name, channel, value)

    @staticmethod
    def _check_limits(levels: dict[str, Any]) -> None:
        low_v, high_v = (levels["offset"] + side * levels["amplitude"] / 2 for side in (-1, 1))
        if levels["limited"] and not (
            levels["lowest"] - 1e-9 <= low_v and high_v <= levels["highest"] + 1e-9
        ):
            raise CommandError(-221, "Settings conflict; the levels are beyond the voltage limits")

    def _level_v(self, channel: int, side: int) -> float:
        return float(self.get("offset", channel) + side * self.get("amplitude", channel) / 2)

    def _set_levels(self, channel: int, low_v: float, high_v: float) -> None:
        amplitude_vpp = max(high_v - low_v, 1e-3)
        for name, value in (
            ("amplitude", 1e-3),
            ("offset", (low_v + high_v) / 2),
            ("amplitude", amplitude_vpp),
        ):
            self.store(name, channel, value)

    @command("[SOURce#:]VOLTage:HIGH")
    def set_high(self, channel: int, volts: str) -> None:
        self._set_levels(
            channel, min(self._level_v(channel, -1), parse_number(volts) - 1e-3), parse_number(volts)
        )

    @command("[SOURce#:]VOLTage:LOW")
    def set_low(self, channel: int, volts: str) -> None:
        self._set_levels(
            channel, parse_number(volts), max(self._level_v(channel, 1), parse_number(volts) + 1e-3)
        )

    @command("[SOURce#:]VOLTage:HIGH?")
    def high(self, channel: int) -> str:
        return f"{self._level_v(channel, 1):+.15E}"

    @command("[SOURce#:]VOLTage:LOW?")
    def low(self, channel: int) -> str:
        return f"{self._level_v(channel, -1):+.15E}"

    @command("SYSTem:BEEPer", "DISPlay:TEXT", "DISPlay:TEXT:CLEar", "*TRG")
    def front_panel(self, *text: str) -> None:
        """None of these changes what a continuous waveform is."""

    @command("[SOURce#:]DATA:VOLatile:CLEar")
    def clear_memory(self, channel: int) -> None:
        self.memory[channel] = {}

    @command("[SOURce#:]DATA:ARBitrary:DAC")
    def upload(self, channel: int, name: str, *data: str | bytes) -> None:
        self._keep(channel, name, self._values_of(data, "i2") / 32767)

    @command("[SOURce#:]DATA:ARBitrary")
    def upload_shares(self, channel: int, name: str, *data: str | bytes) -> None:
        self._keep(channel, name, self._values_of(data, "f4"))

    def _values_of(self, data: tuple[str | bytes, ...], kind: str) -> Array:
        """From a block, or from a list in text."""
        if len(data) == 1:
            return samples(data[0], ("<" if self.get("byte_order") == "SWAP" else ">") + kind)
        return np.array([parse_number(each) for each in data])

    def _keep(self, channel: int, name: str, shape: Array) -> None:
        if len(name) > 12 or not 32 <= len(shape) <= 4_000_000 or not np.abs(shape).max() <= 32768 / 32767:
            raise CommandError(-222, "Data out of range")
        if name.upper() in self.memory[channel]:
            raise CommandError(786, "Specified arb waveform already exists")
        self.memory[channel][name.upper()] = shape

    @command("[SOURce#:]FUNCtion:ARBitrary")
    def select(self, channel: int, name: str) -> None:
        if name.upper() not in self.memory[channel]:
            raise CommandError(785, "Specified arb waveform does not exist")
        self._selected[channel] = name.upper()

    @command("[SOURce#:]FUNCtion:ARBitrary?")
    def selected(self, channel: int) -> str:
        return f'"{self._selected[channel]}"'

    @command("[SOURce#:]FUNCtion:ARBitrary:SYNChronize", "[SOURce#:]PHASe:SYNChronize")
    def align(self, channel: int) -> None:
        self._aligned = True

    def _shape(self, channel: int) -> Signal | None:
        if (function := self.get("function", channel)) in _FUNCTIONS:
            cycles = (np.arange(1000) / 1000 + self.get("phase", channel) / 360) % 1
            share = self.get("duty" if function == "SQU" else "symmetry", channel) / 100
            return Signal(_FUNCTIONS[function](cycles, share), 1000 * self.get("frequency", channel))
        shape = self.memory[channel].get(self._selected[channel])
        # No trigger, gate or modulating signal is wired, so whatever needs one plays nothing of use.
        is_held_up = self.get("advance", channel) == "TRIG" or self.get("output_mode", channel) == "GAT"
        if shape is None or is_held_up or any(self.get(name, channel) for name in _MODULATIONS):
            return None
        return Signal(shape, self.get("rate", channel))

    def corner_share(self, channel: int) -> float:
        return _CORNER_SHARES[self.get("filter", channel)] if self.get("function", channel) == "ARB" else 0.0

    def play(self, channel: int) -> Signal | None:
        own = self._own(channel) if self.get("on", channel) else None
        fed = self._own(3 - channel) if self.get("feed", channel) == f"CH{3 - channel}" else None
        if own and fed:
            return Signal(
                own.values + fed.held(np.arange(len(own.values)) / own.sample_rate_hz), own.sample_rate_hz
            )
        return own

    def _own(self, channel: int) -> Signal | None:
        if (shape := self._shape(channel)) is None:
            return None
        peak_v = self.get("amplitude", channel) * (0.5 if self.get("unit", channel) == "VPP" else 2**0.5)
        sign = 1 if self.get("polarity", channel) == "NORM" else -1
        volts = shape.values * sign * peak_v + self.get("offset", channel)
        if channel == 2 and self.get("on", 1) and not self._aligned:
            volts = np.roll(volts, len(volts) // 7)
        return Signal(volts / divider(self.get("load", channel)), shape.sample_rate_hz)

    def marker(self) -> Marker | None:
        channel = int(self.get("sync_source")[-1])
        if not ((shape := self._shape(channel)) and self.get("sync")):
            return None
        # Inverted, it rises where it would have fallen.
        falls_s = self.get("marker_point", channel) / shape.sample_rate_hz
        return Marker(falls_s * (self.get("sync_polarity", channel) == "INV"), shape.cycle_s, 0.0, 1.5)
