"""A Rigol DS1054Z with old firmware, whose preamble always says 1200 points.

Under the identity of an MSO5000 or a DHO it has their depths, and their ways.
"""

from typing import Any

from drivers.sim.emulator import command
from drivers.sim.emulators.digitizer import KeyedScopeEmulator, Screen, channel_number, framed, to_codes
from drivers.sim.settings import Choice, CommandError, Number, Steps, Switch, decades

_CODES_A_DIVISION, _REFERENCE_CODE = 25, 127
_PIECE_POINTS = 250_000
_READY_S = 0.05  # how long after its trigger an MSO5000 has no data to send


class RigolEmulator(KeyedScopeEmulator):
    identity = "RIGOL TECHNOLOGIES,DS1054Z,DS1ZA000000000,00.04.04.SP3"
    has_external_trigger = False
    settings = {
        "shown": ("CHANnel#:DISPlay", Switch(True)),
        "probe": ("CHANnel#:PROBe", Number(10, 0.01, 1000)),
        "coupling": ("CHANnel#:COUPling", Choice("DC", "AC|DC")),
        "vernier": ("CHANnel#:VERNier", Switch(False)),
        "scale": ("CHANnel#:SCALe", Number(5.0, 1e-3, 10)),
        "offset": ("CHANnel#:OFFSet", Number(-2.5, -100, 100)),
        "inverted": ("CHANnel#:INVert", Switch(False)),
        "band_limited": ("CHANnel#:BWLimit", Choice("OFF", "20M|OFF")),
        "skew": ("CHANnel#:TCAL", Number(0, -1e-7, 1e-7)),
        "type": ("ACQuire:TYPE", Choice("PEAK", "NORMal|AVERages|PEAK|HRESolution")),
        "depth": ("ACQuire:MDEPth", Number(0, 0, step=1)),
        "time_mode": ("TIMebase:MODE", Choice("ROLL", "MAIN|XY|ROLL")),
        "time_scale": ("TIMebase[:MAIN]:SCALe", Steps(0.1, decades(1, 2, 5, lowest=5e-9, highest=50))),
        "time_offset": ("TIMebase[:MAIN]:OFFSet", Number(0, 0, 0)),
        "trigger_mode": ("TRIGger:MODE", Choice("EDGE", "EDGE")),
        "sweep": ("TRIGger:SWEep", Choice("AUTO", "AUTO|NORMal|SINGle")),
        "trigger_source": ("TRIGger:EDGE:SOURce", Choice("AC", "CHANnel#|AC")),
        "slope": ("TRIGger:EDGE:SLOPe", Choice("POS", "POSitive")),
        "level": ("TRIGger:EDGE:LEVel", Number(2.5, -50, 50)),
        "source": ("WAVeform:SOURce", Choice("CHAN1", "CHANnel#")),
        "mode": ("WAVeform:MODE", Choice("NORM", "NORMal|RAW")),
        "format": ("WAVeform:FORMat", Choice("WORD", "BYTE|WORD")),
        "start": ("WAVeform:STARt", Number(1, 1, step=1)),
        "stop": ("WAVeform:STOP", Number(1200, 1, step=1)),
    }
    left_on = (":CHAN1:BWL 20M", ":CHAN2:TCAL 2e-8", ":CHAN3:INV ON")
    _ready_s = 0.0

    def _share(self) -> int:
        return {1: 4, 2: 2}.get(len(self.screens()), 1)

    def _depths(self) -> list[float]:
        depths = [1e3, 1e4, 1e5, 1e6, 1e7, 25e6]
        if self.model.endswith("Z"):
            depths = [self._share() * depth for depth in (3e3, 3e4, 3e5, 3e6, 6e6)]
        return [depth for depth in depths if depth <= self.memory_points]

    def _finish(self) -> None:
        super()._finish()
        self._ready_s = self.clock.now_s + _READY_S * self.model.startswith("MSO5")

    @command("*WAI")
    def wait_to_continue(self) -> None:
        self.clock.wait(self._ready_s - self.clock.now_s + 1e-9)

    def store(self, name: str, channel: int, value: Any) -> None:
        if name == "depth" and self.state == "stopped":
            return  # in silence
        if name == "depth" and value not in self._depths():
            raise CommandError(-222, "Data out of range")
        super().store(name, channel, value)

    def time_base(self) -> tuple[float, int]:
        depth = int(self.get("depth") or self._depths()[0])
        divisions, top_hz = {"DS1": (12, 250e6), "DHO": (20, 312.5e6)}.get(self.model[:3], (10, 2e9))
        return min(float(f"{depth / divisions / self.get('time_scale'):.9g}"), top_hz * self._share()), depth

    def screens(self) -> dict[int, Screen]:
        """Of the converter, which reaches past the eight divisions. The inputs are of high impedance."""
        return {
            channel: Screen(
                self.get("scale", channel) * 256 / _CODES_A_DIVISION,
                -self.get("offset", channel),
                2 * self.get("probe", channel),
            )
            for channel in range(1, 5)
            if self.get("shown", channel)
        }

    def trigger_input(self) -> tuple[int, float] | None:
        channel = channel_number(self.get("trigger_source"))
        is_plain = (self.get("type"), self.get("time_mode")) == ("NORM", "MAIN")
        return (channel, self.get("level")) if channel and is_plain else None

    @command("TRIGger:STATus?")
    def status(self) -> str:
        status = {"running": "RUN", "armed": "WAIT"}.get(
            self.state, "STOP"
        )  # the last shot's, until it is armed
        self.step()
        return status

    @command("ACQuire:MDEPth?")
    def depth(self) -> str:
        return f"{self.get('depth'):.0f}" if self.get("depth") else "AUTO"

    @command("ACQuire:SRATe?")
    def sample_rate(self) -> str:
        return f"{self.time_base()[0]:.6e}"

    def _every(self) -> int:
        is_raw = self.get("mode") == "RAW" and self.state == "stopped"
        return 1 if is_raw else max(self.record.points // 1200, 1)

    def _levels(self) -> tuple[int, int]:
        """How many codes there are, and the one at the centre. Only a DHO's words use their high byte."""
        is_wide = self.get("format") == "WORD" and self.model.startswith("DHO")
        return (65536, 32768) if is_wide else (256, _REFERENCE_CODE)

    @command("WAVeform:PREamble?")
    def preamble(self) -> str:
        record, screen = self.record, self.screen(channel_number(self.get("source")))
        codes, reference = self._levels()
        step_v = screen.range_v / codes
        return (
            f"{int(self.get('format') == 'WORD')},{2 if self.get('mode') == 'RAW' else 0},1200,1,"
            f"{self._every() / record.sample_rate_hz:.6e},{record.start_s:.6e},0,"
            f"{step_v:.6e},{round(-screen.centre_v / step_v)},{reference}"
        )

    @command("WAVeform:DATA?")
    def data(self) -> bytes:
        first, last, every = int(self.get("start")) - 1, int(self.get("stop")), self._every()
        width = 2 if self.get("format") == "WORD" else 1
        if not 0 < last - first <= _PIECE_POINTS // width or self.clock.now_s < self._ready_s:
            return framed(b"", 9)
        shares = self.digitize(
            channel_number(self.get("source")), 0, slice(first * every, last * every, every)
        )
        codes, reference = self._levels()
        return framed(to_codes(shares, codes, reference, 0, codes - 1).astype(f"<u{width}").tobytes(), 9)
