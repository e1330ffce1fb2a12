"""A Keysight DSO-X 3024A."""

import math

from drivers.sim.emulator import command
from drivers.sim.emulators.digitizer import channel_number, framed, to_codes
from drivers.sim.emulators.keysight_scope import KeysightScopeEmulator
from drivers.sim.settings import Choice, Number, Switch, parse_number

_RATES_HZ = [2e9 / (step * 10**power) for power in range(8) for step in (1, 2, 4, 5, 8)]


class InfiniiVisionEmulator(KeysightScopeEmulator):
    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3024A,MY00000000,02.65.2021030741"
    memory_points = 2_000_000  # with both channels of a pair on
    settings = KeysightScopeEmulator.settings | {
        "probe": ("CHANnel#:PROBe", Number(10, 0.1, 1000)),
        "coupling": ("CHANnel#:COUPling", Choice("DC", "AC|DC")),
        "impedance": ("CHANnel#:IMPedance", Choice("ONEM", "ONEMeg|FIFTy")),
        "type": ("ACQuire:TYPE", Choice("PEAK", "NORMal|AVERage|HRESolution|PEAK")),
        "time_mode": ("TIMebase:MODE", Choice("ROLL", "MAIN|WINDow|XY|ROLL")),
        "time_range": ("TIMebase[:MAIN]:RANGe", Number(0.5, 20e-9, 500)),
        "sweep": ("TRIGger:SWEep", Choice("AUTO", "AUTO|NORMal")),
        "trigger_source": ("TRIGger[:EDGE]:SOURce", Choice("LINE", "CHANnel#|EXTernal|LINE")),
        "level": ("TRIGger[:EDGE]:LEVel", Number(2.5, -8, 8)),
        "unsigned": ("WAVeform:UNSigned", Switch(False)),
        "points_mode": ("WAVeform:POINts:MODE", Choice("NORM", "NORMal|MAXimum|RAW")),
        "points": ("WAVeform:POINts", Number(1000, 100, 8e6, 1)),
    }
    after_reset = (
        ":TIM:MODE MAIN;RANG 1e-3;:ACQ:TYPE NORM;MODE RTIM;:TRIG:SOUR CHAN1;LEV 0;:WAV:UNS 1;:CHAN1:DISP 1",
        *(f":CHAN{channel}:OFFS 0" for channel in range(1, 5)),
    )

    def triggers_by_itself(self) -> bool:
        return bool(self.get("sweep") == "AUTO" and self.get("time_mode") == "MAIN")

    @command("TIMebase:SCALe")
    def set_time_scale(self, seconds: str) -> None:
        self.store("time_range", 1, min(max(10 * parse_number(seconds), 20e-9), 500))

    @command("TIMebase:SCALe?")
    def time_scale(self) -> str:
        return f"{self.get('time_range') / 10:+.6E}"

    @command("SYSTem:PRESet")
    def preset(self) -> None:
        self.reset()

    @command("AUToscale")
    def autoscale(self) -> None:
        """Onto the channels that have a cable, with room for a detector's signal."""
        self.reset()
        self.obey(*(f":CHAN{each}:DISP 1;PROB 1;RANG 2" for each in self.world.wiring.scope_inputs))

    @command("TIMebase?")
    def time_settings(self) -> str:
        return (
            f":TIM:MODE {self.get('time_mode')};REF CENT;MAIN:RANG {self.get('time_range'):+.6E};POS +0.0E+00"
        )

    @command("CHANnel#?")
    def channel_settings(self, channel: int) -> str:
        headers = {"RANG": "range", "OFFS": "offset", "COUP": "coupling", "IMP": "impedance", "DISP": "shown"}
        headers |= {"BWL": "band_limited", "INV": "inverted", "PROB": "probe", "PROB:SKEW": "skew"}
        shown = (f"{header} {self._read(name, channel)}" for header, name in headers.items())
        return f':CHAN{channel}:{";".join(shown)};LAB "{channel}";UNIT VOLT;STYP SING'

    def time_base(self) -> tuple[float, int]:
        is_shared = any(self.get("shown", first) and self.get("shown", first + 1) for first in (1, 3))
        duration_s, most = self.get("time_range"), self.memory_points * (2 - is_shared) // self.segments()
        rate_hz = next((rate for rate in _RATES_HZ if round(rate * duration_s) <= most), _RATES_HZ[-1])
        return rate_hz, round(rate_hz * duration_s)

    def gain(self, channel: int) -> float:
        return float(self.get("probe", channel) * (1 if self.get("impedance", channel) == "FIFT" else 2))

    def trigger_input(self) -> tuple[int, float] | None:
        plain = [self.get(name) for name in ("sweep", "time_mode", "type")] == ["NORM", "MAIN", "NORM"]
        source = self.get("trigger_source")
        return (channel_number(source), self.get("level")) if plain and source != "LINE" else None

    @command("*OPT?")
    def options(self) -> str:
        return "0,MEMUP,0,SGM,0"

    @command("OPERegister:CONDition?")
    def condition(self) -> str:
        # Until it is armed, the run bit is still clear from the last shot.
        running = self.state in ("running", "armed")
        self.step()
        return "+8" if running else "+0"

    @command("WAVeform:POINts?")
    def points(self) -> str:
        return f"{math.ceil(self.record.points / self._every()):+d}"

    @command("ACQuire:SRATe?")
    def sample_rate(self) -> str:
        return f"{self.time_base()[0]:+.8E}"

    def _every(self) -> int:
        whole = self.state == "stopped" and self.get("points_mode") != "NORM"
        return max(self.record.points // int(min(self.get("points"), math.inf if whole else 62_500)), 1)

    def _levels(self) -> tuple[int, int]:
        """How many codes there are, and the one at the centre."""
        codes = 65536 if self.get("format") == "WORD" else 256
        return codes, codes // 2 if self.get("unsigned") else 0

    @command("WAVeform:PREamble?")
    def preamble(self) -> str:
        codes, centre = self._levels()
        format_ = {"BYTE": 0, "WORD": 1, "ASC": 4}[self.get("format")]
        fields = self.preamble_fields(format_, self._every(), codes, centre)
        return "+0" if self.faults.strikes("short_preamble") else fields

    @command("WAVeform:DATA?")
    def data(self) -> bytes:
        codes, centre = self._levels()
        hole = centre - codes // 2
        shares = self.digitize(self.source(), self.segment(), slice(None, None, self._every()))
        if self.get("format") == "ASC":
            screen = self.screen(self.source())
            volts = shares.clip(-0.5, 0.5) * screen.range_v + screen.centre_v
            return framed(",".join(f"{each: .5e}" for each in volts.tolist()).encode(), 8)
        dtype = f"{'u' if centre else 'i'}{2 if codes > 256 else 1}"
        return framed(
            self.encoded(to_codes(shares, codes, centre, hole + 1, hole + codes - 1), hole, dtype), 8
        )
