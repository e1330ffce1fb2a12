"""A Keithley 2400 whose load is on its front terminals, with no sense leads."""

import math
from typing import Any

from drivers.sim.emulator import command
from drivers.sim.emulators.supply import SupplyEmulator
from drivers.sim.faults import Delivery
from drivers.sim.settings import Choice, CommandError, Number, Switch, parse_number

_LIMITS_V = (20, 40, 60, 80, 100, 120, 160)
_SENSED = ("VOLTage", "CURRent")


class Keithley2400Emulator(SupplyEmulator):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,0000000,C32   Oct  4 2010 14:20:11/A02  /S/K"
    ranges_v = {1: (-210.0, 210.0)}
    step_v, lag_s = 5e-4, 0.002
    settings = {
        "function": ("SOURce:FUNCtion[:MODE]", Choice("CURR", "VOLTage|CURRent")),
        "mode": ("SOURce:VOLTage:MODE", Choice("FIX", "FIXed|SWEep")),
        "range": ("SOURce:VOLTage:RANGe", Number(200, 0.2, 210)),
        "auto_range": ("SOURce:VOLTage:RANGe:AUTO", Switch(False)),
        "limit": ("SOURce:VOLTage:PROTection[:LEVel]", Number(210, -210, 210)),
        "current": ("SOURce:CURRent[:LEVel]", Number(0, -1.05, 1.05)),
        "auto_off": ("SOURce:CLEar:AUTO", Switch(False)),
        "auto_zero": ("SYSTem:AZERo[:STATe]", Choice("1", "ON|OFF|ONCE|1|0")),
        "source_delay": ("SOURce:DELay", Number(0.001, 0, 9999)),
        "auto_delay": ("SOURce:DELay:AUTO", Switch(True)),
        "remote_sense": ("SYSTem:RSENse", Switch(False)),
        "terminals": ("ROUTe:TERMinals", Choice("FRON", "FRONt|REAR")),
        "sense": ("SENSe:FUNCtion[:ON]", Choice('"CURR"', '"VOLTage"|"CURRent"')),
        "compliance_v": ("SENSe:VOLTage:PROTection", Number(21, -210, 210)),
        **{f"{name} cycles": (f"SENSe:{name}:NPLCycles", Number(1, 0.01, 10)) for name in _SENSED},
        **{f"{name} range": (f"SENSe:{name}:RANGe", Number(21)) for name in _SENSED},
        **{f"{name} auto range": (f"SENSe:{name}:RANGe:AUTO", Switch(True)) for name in _SENSED},
    }
    left_on = (":SYST:RSEN ON", ":SOUR:CLE:AUTO ON", ":ROUT:TERM REAR", ":SOUR:VOLT:MODE SWE")
    after_reset = (
        ":OUTP 0",
        ":SOUR:FUNC VOLT",
        ":SOUR:VOLT 0",
        ":SOUR:VOLT:RANG:AUTO 1",
        ":SENS:CURR:PROT 105e-6",
    )
    terminator = b"\n"  # as set for its serial port
    _elements: tuple[str, ...] = ("VOLT", "CURR", "RES", "TIME", "STAT")

    def consume(self, buffer: bytearray, is_whole: bool) -> list[Delivery]:
        if self.terminator == b"\n" or is_whole:
            return super().consume(buffer, is_whole)
        *messages, rest = bytes(buffer).split(self.terminator)
        buffer[:] = rest
        replies = super().consume(bytearray(b"\n".join(messages)), True)
        return [Delivery(each.data[:-1] + self.terminator) for each in replies]

    def store(self, name: str, channel: int, value: Any) -> None:
        if name == "limit":
            value = (
                value if abs(value) > 160 else max(each for each in _LIMITS_V if each <= max(abs(value), 20))
            )
        elif name == "range":
            super().store("auto_range", 1, False)
        elif name in ("terminals", "remote_sense") and value != self.get(name):
            self.on[1] = False
        super().store(name, channel, value)

    def target_v(self, channel: int) -> float:
        if (self.get("function"), self.get("mode")) != ("VOLT", "FIX"):
            return 0.0
        volts = super().target_v(channel)
        # It senses no voltage, and so raises its output until something stops it.
        return math.copysign(self.get("limit"), volts) if volts and self.get("remote_sense") else volts

    def output_v(self, channel: int | None = None) -> float:
        """With no channel, that at the modulator."""
        return super().output_v(channel) if channel or self.get("terminals") == "FRON" else 0.0

    @command("SOURce:VOLTage[:LEVel]")
    def set_level(self, text: str) -> None:
        if abs(parse_number(text)) > 1.05 * self.get("range") and not self.get("auto_range"):
            raise CommandError(-222, "Parameter data out of range")
        self.set_volts(1, text)

    @command("SOURce:VOLTage[:LEVel]?")
    def level(self) -> str:
        return f"{self.volts[1]:+.6E}"

    @command("SENSe:CURRent:PROTection")
    def set_compliance(self, text: str) -> None:
        self.set_amps(1, text)

    @command("SENSe:CURRent:PROTection?")
    def compliance(self) -> str:
        return f"{self.amps[1]:+.6E}"

    @command("OUTPut[:STATe]")
    def set_output(self, text: str) -> None:
        self.switch(1, text)

    @command("OUTPut[:STATe]?")
    def is_on(self) -> str:
        return str(int(self.on[1]))

    @command("FORMat:ELEMents")
    def set_elements(self, *names: str) -> None:
        self._elements = tuple(name.upper()[:4] for name in names)

    @command("ABORt", "SENSe:FUNCtion:ALL", "SYSTem:BEEPer")
    def change_nothing(self, *tone: str) -> None:
        """No sweep is under way, and both volts and amperes are always measured."""

    @command("MEASure?", "MEASure:VOLTage?", "MEASure:CURRent?")
    def measure(self) -> str:
        self.switch(1, "ON")
        return self.read()

    @command("READ?")
    def read(self) -> str:
        if not (self.on[1] or self.get("auto_off")):
            raise CommandError(803, "Not permitted with OUTPUT off")
        self.on[1] = True
        self.clock.wait(10 * self.lag_s)  # its source delay
        volts = self.measured_v(1)
        self.on[1] = not self.get("auto_off")
        known = {"VOLT": 0.0 if self.get("remote_sense") else volts, "CURR": volts / self.load_ohm}
        known |= {"TIME": self.clock.now_s, "STAT": 0.0}
        return ",".join(f"{known.get(name, 9.91e37):+.6E}" for name in self._elements)
