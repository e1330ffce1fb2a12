"""A Keysight DSOS254A."""

import numpy as np

from drivers.sim.emulator import Reply, command
from drivers.sim.emulators.digitizer import channel_number, framed, to_codes
from drivers.sim.emulators.keysight_scope import KeysightScopeEmulator
from drivers.sim.messages import Command
from drivers.sim.settings import Choice, Number, Steps, Switch, decades, parse_number


class InfiniiumEmulator(KeysightScopeEmulator):
    identity = "KEYSIGHT TECHNOLOGIES,DSOS254A,MY00000000,05.50.0004"
    bits = 10
    settings = KeysightScopeEmulator.settings | {
        "headers": ("SYSTem:HEADer", Switch(True)),
        "input": ("CHANnel#:INPut", Choice("DC", "DC50|DC|AC")),
        "interpolation": ("ACQuire:INTerpolate", Switch(True)),
        "averaging": ("ACQuire:AVERage", Switch(True)),
        "rate": ("ACQuire:SRATe", Steps(10e9, decades(1, 2, 2.5, 4, 5, lowest=10, highest=10e9))),
        "points": ("ACQuire:POINts", Number(1024, 16, 50e6, 1)),
        "sweep": ("TRIGger:SWEep", Choice("AUTO", "AUTO|TRIGgered")),
        "trigger_source": ("TRIGger:EDGE:SOURce", Choice("LINE", "CHANnel#|AUX|LINE")),
        "streaming": ("WAVeform:STReaming", Switch(True)),
        "all_segments": ("WAVeform:SEGMented:ALL", Switch(True)),
    }
    _levels_v: tuple[tuple[int, float], ...] = ()

    def dispatch(self, entry: Command) -> Reply:
        reply = super().dispatch(entry)
        if isinstance(reply, str) and self.get("headers") and not entry.header.startswith("*"):
            return f":{entry.header[:-1].upper()} {reply}"
        return reply

    def time_base(self) -> tuple[float, int]:
        return self.get("rate"), min(int(self.get("points")), self.memory_points // self.segments())

    @command("ACQuire:POINts?")
    def points(self) -> str:
        return str(self.time_base()[1])

    def gain(self, channel: int) -> float:
        return 1 if self.get("input", channel) == "DC50" else 2

    def trigger_input(self) -> tuple[int, float] | None:
        source = self.get("trigger_source")
        if (
            self.get("sweep") == "AUTO"
            or source == "LINE"
            or self.get("averaging")
            or self.get("interpolation")
        ):
            return None
        return channel_number(source), dict(self._levels_v).get(channel_number(source), 2.5)

    @command("TRIGger:LEVel")
    def set_level(self, source: str, volts: str) -> None:
        self._levels_v = (*self._levels_v[-4:], (channel_number(source), parse_number(volts)))

    @command("SYSTem:ERRor?")
    def numbered_error(self, form: str = "NUMB") -> str:
        reply = self.next_error().lstrip("+")
        return reply if form.upper().startswith("STR") else reply.partition(",")[0]

    @command("ADER?")
    def done(self) -> str:
        event, self.done_event = self.done_event, False
        self.step()
        return f"{event:+d}"

    @command("WAVeform:PREamble?")
    def preamble(self) -> str:
        format_, codes = (2, 61440) if self.get("format") == "WORD" else (1, 240)
        rest = (
            ',1,1.0E-06,0.0E+00,0.8,0,"21 DEC 2026","12:00:00:00","DSOS254A:MY00000000",0,100,2,1,2.5E+09,0'
        )
        return self.preamble_fields(format_, 1, codes, 0) + rest

    @command("WAVeform:DATA?")
    def data(self) -> bytes:
        segments = range(len(self.trigger_times_s())) if self.get("all_segments") else [self.segment()]
        shares = np.concatenate([self.digitize(self.source(), segment) for segment in segments])
        if self.get("format") == "WORD":
            payload = self.encoded(to_codes(shares, 61440, 0, -32736, 32736), 31232, "i2")
        else:
            payload = self.encoded(to_codes(shares, 240, 0, -128, 124), 125, "i1")
        return b"#0" + payload if self.get("streaming") else framed(payload, len(str(len(payload))))
