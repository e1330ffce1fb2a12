"""Keysight's AXIe generators, which keep numbered segments."""

from abc import abstractmethod
from typing import Any

import numpy as np

from drivers.sim.emulator import command
from drivers.sim.emulators.generator import GeneratorEmulator, marker_from_bits, samples
from drivers.sim.light import Signal
from drivers.sim.settings import Choice, CommandError, Number, Switch, parse_number
from drivers.sim.world import Marker
from dsp.base import Array


class SegmentEmulator(GeneratorEmulator):
    def __init__(self) -> None:
        super().__init__()
        self.running = True
        self.segments: dict[tuple[int, int], Array] = {(1, 1): np.zeros(1280, np.int16)}

    @abstractmethod
    def granularity(self, channel: int) -> int: ...

    @abstractmethod
    def words(self, channel: int, payload: bytes) -> Array: ...

    def store(self, name: str, channel: int, value: Any) -> None:
        if name in ("rate", "width", "coupled", "mode", "divider", "memory"):
            self._require_stopped()
        super().store(name, channel, value)

    def _require_stopped(self) -> None:
        if self.running:
            raise CommandError(-221, "Settings conflict; stop the generator first")

    def playing(self, channel: int) -> Array | None:
        if not (self.running and self.get("continuous") and self.get("function", channel) == "ARB"):
            return None
        return self.segments.get((channel, int(self.get("segment", channel))))

    @command("ABORt[#]")
    def abort(self, channel: int) -> None:
        self.running = False

    @command("INITiate:IMMediate[#]")
    def run(self, channel: int) -> None:
        self.running = True

    @command("TRACe#:DELete:ALL")
    def delete_all(self, channel: int) -> None:
        self._require_stopped()
        self.segments = {key: words for key, words in self.segments.items() if key[0] != channel}

    @command("TRACe#:DEFine")
    def define(self, channel: int, segment: str, points: str) -> None:
        self._require_stopped()
        key, count = (channel, int(parse_number(segment))), int(parse_number(points))
        if key in self.segments:
            raise CommandError(-221, "Settings conflict; segment exists")
        if count % self.granularity(channel) or not 5 * self.granularity(channel) <= count <= 128_000_000:
            raise CommandError(-222, "Data out of range")
        self.segments[key] = np.zeros(count, np.int16)

    @command("TRACe#:DATA")
    def upload(self, channel: int, segment: str, offset: str, payload: bytes) -> None:
        memory = self.segments.get((channel, int(parse_number(segment))))
        words, start = self.words(channel, payload), int(parse_number(offset))
        if (
            memory is None
            or start < 0
            or start % self.granularity(channel)
            or len(words) % self.granularity(channel)
        ):
            raise CommandError(-222, "Data out of range")
        if start + len(words) > len(memory):
            raise CommandError(-223, "Too much data")
        memory[start : start + len(words)] = words

    @command("TRACe#:CATalog?")
    def catalog(self, channel: int) -> str:
        pairs = [f"{key[1]},{len(words)}" for key, words in self.segments.items() if key[0] == channel]
        return ",".join(pairs) or "0,0"


class M8190AEmulator(SegmentEmulator):
    identity = "Agilent Technologies,M8190A,MY00000000,5.0.14.0-2"
    peak_v, rates_hz = 0.35, (125e6, 12e9)
    settings = {
        "coupled": ("INSTrument:COUPle:STATe", Switch(False)),
        "width": ("TRACe#:DWIDth", Choice("WPR", "WSPeed|WPRecision")),
        "rate": ("[SOURce:]FREQuency:RASTer", Number(7.2e9, 125e6, 12e9)),
        "function": ("[SOURce:]FUNCtion#:MODE", Choice("STS", "ARBitrary|STSequence")),
        "segment": ("TRACe#:SELect", Number(2, 1, step=1)),
        "route": ("OUTPut#:ROUTe", Choice("AC", "DAC|DC|AC")),
        "DAC": ("[SOURce:]DAC#:VOLTage:AMPLitude", Number(0.35, 0.35, 0.7, 1e-4)),
        "DC": ("[SOURce:]DC#:VOLTage:AMPLitude", Number(0.5, 0.5, 1.0, 1e-4)),
        "AC": ("[SOURce:]AC#:VOLTage:AMPLitude", Number(2.0, 0.2, 2.0, 1e-4)),
        "form": ("[SOURce:]DAC#:FORMat", Choice("DNRZ", "RZ|DNRZ|NRZ|DOUBlet")),
        "complement": ("OUTPut#:COMPlement[:STATe]", Switch(False)),
        "offset": ("[SOURce:]DAC#:VOLTage:OFFSet", Number(0.02, -0.02, 0.02)),
        "marker_amplitude": ("[SOURce:]MARKer#:SAMPle:VOLTage:AMPLitude", Number(0.2, 0, 2.25)),
        "marker_offset": ("[SOURce:]MARKer#:SAMPle:VOLTage:OFFSet", Number(0.0, -0.5, 1.75)),
        "on": ("OUTPut#:NORMal[:STATe]", Switch(False)),
        "continuous": ("INITiate:CONTinuous[:STATe]", Switch(False)),
    }
    left_on = (":DAC1:FORM RZ", ":DAC2:FORM RZ", ":OUTP2:NORM ON;COMP ON")
    options = "002,02G,12G,14B,AMP"

    @command("*OPT?")
    def show_options(self) -> str:
        return self.options

    def granularity(self, channel: int) -> int:
        return 64 if self.get("width", channel) == "WSP" else 48

    def words(self, channel: int, payload: bytes) -> Array:
        return samples(payload, "<i2")

    def store(self, name: str, channel: int, value: Any) -> None:
        if name == "width" and {"WSP": "12G", "WPR": "14B"}[value] not in self.options:
            raise CommandError(-241, "Hardware missing; the option is not installed")
        if name == "rate" and all(self.get("width", each) == "WPR" for each in (1, 2)):
            value = min(value, 8e9)
        super().store(name, channel, value)

    def play(self, channel: int) -> Signal | None:
        words = self.playing(channel)
        if words is None or not self.get("on", channel):
            return None
        shift, route = (4 if self.get("width", channel) == "WSP" else 2), self.get("route", channel)
        volts = (words >> shift) / (32767 >> shift) * self.get(route, channel)
        # Over a sample, a return to zero leaves half of the level, and a doublet none.
        volts *= {"RZ": 0.5, "DOUB": 0.0}.get(self.get("form", channel), 1.0)
        volts += 2 * self.get("offset", channel) if route == "DAC" else 0
        if channel == 2 and not self.get("coupled"):
            volts = np.roll(volts, len(volts) // 7)
        return Signal(volts, self.get("rate"))

    def marker(self) -> Marker | None:
        channel = 1 if self.playing(1) is not None else 2
        if (words := self.playing(channel)) is None:
            return None
        centre_v, half_v = self.get("marker_offset", channel), self.get("marker_amplitude", channel) / 2
        return marker_from_bits((words & 1) == 1, self.get("rate"), centre_v - half_v, centre_v + half_v)


class M8195AEmulator(SegmentEmulator):
    """With markers, a word holds channel 1's sample in its low byte and the markers in its high byte."""

    identity = "Keysight Technologies,M8195A,MY00000000,4.0.0.0-1"
    channels = 4
    peak_v, rates_hz = 0.5, (26.88e9, 32.5e9)
    settings = {
        "mode": ("INSTrument:DACMode", Choice("FOUR", "SINGle|MARKer|DUAL|DCMarker|FOUR")),
        "divider": ("INSTrument:MEMory:EXTended:RDIVider", Choice("DIV4", "DIV1|DIV2|DIV4")),
        "memory": ("TRACe#:MMODe", Choice("INT", "INTernal|EXTended")),
        "rate": ("[SOURce:]FREQuency:RASTer", Number(60e9, 53.76e9, 65e9)),
        "function": ("[SOURce:]FUNCtion:MODE", Choice("STS", "ARBitrary|STSequence")),
        "segment": ("TRACe:SELect", Number(2, 1, step=1)),
        "amplitude": ("[SOURce:]VOLTage#", Number(1.0, 0.075, 1.0, 1e-4)),
        "offset": ("[SOURce:]VOLTage#:OFFSet", Number(0.6, -1, 3.7)),
        "on": ("OUTPut#[:STATe]", Switch(False)),
        "continuous": ("INITiate:CONTinuous[:STATe]", Switch(False)),
    }
    left_on = (":OUTP2 ON", ":OUTP4 ON")

    def _divider(self) -> int:
        return int(self.get("divider")[-1])

    def _has_markers(self) -> bool:
        return self.get("mode") in ("MARK", "DCM")

    def granularity(self, channel: int) -> int:
        return 256 // self._divider()

    def words(self, channel: int, payload: bytes) -> Array:
        return samples(payload, "<i2" if channel == 1 and self._has_markers() else "i1")

    def playing(self, channel: int) -> Array | None:
        outputs = {"SING": (1,), "MARK": (1,), "DUAL": (1, 4), "DCM": (1, 2)}.get(
            self.get("mode"), (1, 2, 3, 4)
        )
        words = self.segments.get((channel, int(self.get("segment"))))
        is_set = self.running and self.get("continuous") and self.get("function") == "ARB"
        fits = self.get("memory", channel) == "EXT" and len(outputs) <= self._divider()
        return words if is_set and fits and channel in outputs else None

    def play(self, channel: int) -> Signal | None:
        if (words := self.playing(channel)) is None or not self.get("on", channel):
            return None
        volts = words.astype(np.int8) / 127 * self.get("amplitude", channel) + 2 * self.get("offset", channel)
        return Signal(volts, self.get("rate") / self._divider())

    def marker(self) -> Marker | None:
        if (words := self.playing(1)) is None or not (self._has_markers() and self.get("on", 3)):
            return None
        centre_v, half_v = self.get("offset", 3), self.get("amplitude", 3) / 2
        rate_hz = self.get("rate") / self._divider()
        return marker_from_bits((words & 0x100) != 0, rate_hz, centre_v - half_v, centre_v + half_v)
