"""What Keysight's two families of scopes have in common."""

import math
from abc import abstractmethod
from typing import Any

from drivers.sim.emulator import command
from drivers.sim.emulators.digitizer import KeyedScopeEmulator, Screen, channel_number
from drivers.sim.settings import Choice, CommandError, Number, Switch, parse_number
from dsp.base import Array


class KeysightScopeEmulator(KeyedScopeEmulator):
    settings = {
        "shown": ("CHANnel#:DISPlay", Switch(False)),
        "range": ("CHANnel#:RANGe", Number(40.0, 8e-3, 40)),
        "offset": ("CHANnel#:OFFSet", Number(2.5, -20, 20)),
        "inverted": ("CHANnel#:INVert", Switch(False)),
        "band_limited": ("CHANnel#:BWLimit", Switch(False)),
        "skew": ("CHANnel#:PROBe:SKEW", Number(0, -1e-7, 1e-7)),
        "reference": ("TIMebase:REFerence", Choice("CENT", "CENTer")),
        "mode": ("ACQuire:MODE", Choice("SEGM", "RTIMe|SEGMented")),
        "segments": ("ACQuire:SEGMented:COUNt", Number(3, 2, 1000, 1)),
        "segment": ("ACQuire:SEGMented:INDex", Number(1, 1, 1000, 1)),
        "position": ("TIMebase:POSition", Number(0, 0, 0)),
        "trigger_mode": ("TRIGger:MODE", Choice("EDGE", "EDGE|GLITch")),
        "slope": ("TRIGger[:EDGE]:SLOPe", Choice("POS", "POSitive")),
        "source": ("WAVeform:SOURce", Choice("CHAN1", "CHANnel#")),
        "format": ("WAVeform:FORMat", Choice("BYTE", "WORD|BYTE|ASCii")),
        "byte_order": ("WAVeform:BYTeorder", Choice("MSBF", "LSBFirst|MSBFirst")),
    }
    left_on = (":CHAN1:BWL ON", ":CHAN2:PROB:SKEW 2e-8", ":CHAN3:INV ON")
    widest_range_v = 40.0

    def store(self, name: str, channel: int, value: Any) -> None:
        super().store(name, channel, min(value, self.widest_range_v) if name == "range" else value)
        if name == "range" and value > self.widest_range_v:
            raise CommandError(-222, "Data out of range")

    @command("CHANnel#:SCALe")
    def set_scale(self, channel: int, volts: str) -> None:
        self.store("range", channel, 8 * parse_number(volts))

    @command("CHANnel#:SCALe?")
    def scale(self, channel: int) -> str:
        return f"{self.get('range', channel) / 8:+.6E}"

    @command("DIGitize")
    def digitize_now(self, *sources: str) -> None:
        for source in sources:
            self.store("shown", channel_number(source), True)
        self.acquire_now()

    @abstractmethod
    def gain(self, channel: int) -> float: ...

    def screens(self) -> dict[int, Screen]:
        shown = [channel for channel in range(1, self.channels + 1) if self.get("shown", channel)]
        return {
            each: Screen(self.get("range", each), self.get("offset", each), self.gain(each)) for each in shown
        }

    def segments(self) -> int:
        return int(self.get("segments")) if self.get("mode") == "SEGM" else 1

    def source(self) -> int:
        return channel_number(self.get("source"))

    def segment(self) -> int:
        return min(int(self.get("segment")), len(self.trigger_times_s())) - 1

    def preamble_fields(self, format_: int, every: int, codes: int, centre: int) -> str:
        record, screen = self.record, self.screen(self.source())
        return (
            f"{format_:+d},+0,{math.ceil(record.points / every):+d},+1,"
            f"{every / record.sample_rate_hz:+.8E},{record.start_s:+.8E},+0,"
            f"{screen.range_v / codes:+.8E},{screen.centre_v:+.8E},{centre:+d}"
        )

    def encoded(self, codes: Array, hole: int, dtype: str) -> bytes:
        if self.faults.strikes("holes"):
            codes[::7] = hole
        return bytes(codes.astype(("<" if self.get("byte_order") == "LSBF" else ">") + dtype).tobytes())

    @command("AER?")
    def armed(self) -> str:
        event, self.armed_event = self.armed_event, False
        self.step()
        return f"{event:+d}"

    @command("WAVeform:SEGMented:COUNt?")
    def segments_taken(self) -> str:
        return f"{len(self.record.shots):+d}"

    @command("WAVeform:SEGMented:TTAG?")
    def time_tag(self) -> str:
        return f"{self.trigger_times_s()[self.segment()]:+.12E}"
