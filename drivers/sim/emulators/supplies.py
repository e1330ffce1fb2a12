"""The bench supplies, each with three outputs."""

from typing import ClassVar

from drivers.sim.emulator import command
from drivers.sim.emulators.supply import SupplyEmulator
from drivers.sim.settings import Choice, Number, Switch, parse_number

_OPEN_SENSE_RISE = 1.2  # of the setting, with remote sense and no leads


class _BenchSupply(SupplyEmulator):
    """An output that passes its over-voltage limit goes off, and stays off until that is cleared."""

    tracking_pair: ClassVar[tuple[int, int]]

    def __init__(self, channel: int = 1) -> None:
        super().__init__(channel)
        self.limits_v: dict[int, float] = {}
        self.tripped: set[int] = set()

    def protect(self) -> None:
        self.tripped |= {each for each, most_v in self.limits_v.items() if self.target_v(each) > most_v}
        self.on |= dict.fromkeys(self.tripped, False)

    def set_volts(self, channel: int, text: str) -> None:
        is_tracked = channel in self.tracking_pair and self.get("tracking")
        for each in self.tracking_pair if is_tracked else (channel,):
            super().set_volts(each, text)


class E36312AEmulator(_BenchSupply):
    identity = "Keysight Technologies,E36312A,MY00000000,2.1.0-1.0.4-1.12"
    ranges_v = {1: (0.0, 6.18), 2: (0.0, 25.75), 3: (0.0, 25.75)}
    tracking_pair = (2, 3)
    settings = {
        "tracking": ("OUTPut:TRACk[:STATe]", Switch(False)),
        "pairing": ("OUTPut:PAIR", Choice("OFF", "OFF|PARallel|SERies")),
    }
    left_on = (
        "OUTP:TRAC ON;PAIR SER;COUP:CHAN ALL",
        *(f"VOLT:SENS EXT,(@{channel});PROT 0.5,(@{channel})" for channel in ranges_v),
    )
    after_reset = tuple(f"OUTP 0,(@{each});:VOLT 0,(@{each});:CURR 1,(@{each})" for each in ranges_v)
    _coupled: tuple[int, ...] = ()
    _sensed: frozenset[int] = frozenset()

    def target_v(self, channel: int) -> float:
        in_series = 2 if channel == 2 and self.get("pairing") == "SER" else 1
        return super().target_v(channel) * in_series * (_OPEN_SENSE_RISE if channel in self._sensed else 1)

    @command("[SOURce:]VOLTage")
    def set_level(self, text: str, channels: str) -> None:
        self.set_volts(self.numbered(channels), text)

    @command("[SOURce:]VOLTage?")
    def level(self, channels: str) -> str:
        return f"{self.volts[self.numbered(channels)]:+.8E}"

    @command("[SOURce:]VOLTage:SENSe[:SOURce]")
    def set_sense(self, text: str, channels: str) -> None:
        own, is_remote = {self.numbered(channels)}, Choice("", "INTernal|EXTernal").parse(text) == "EXT"
        self._sensed = self._sensed | own if is_remote else self._sensed - own

    @command("[SOURce:]VOLTage:PROTection[:LEVel]")
    def set_protection(self, text: str, channels: str) -> None:
        self.limits_v[self.numbered(channels)] = parse_number(text)

    @command("[SOURce:]VOLTage:PROTection:CLEar")
    def clear_protection(self, channels: str) -> None:
        self.tripped.discard(self.numbered(channels))

    @command("[SOURce:]CURRent")
    def set_limit(self, text: str, channels: str) -> None:
        self.set_amps(self.numbered(channels), text)

    @command("[SOURce:]CURRent?")
    def limit(self, channels: str) -> str:
        return f"{self.amps[self.numbered(channels)]:+.8E}"

    @command("OUTPut:COUPle:CHANnel")
    def couple(self, *names: str) -> None:
        named = {"NONE": (), "ALL": tuple(self.ranges_v)}.get(names[0].upper())
        self._coupled = tuple(map(self.numbered, names)) if named is None else named

    @command("OUTPut[:STATe]")
    def set_output(self, text: str, channels: str) -> None:
        channel = self.numbered(channels)
        for each in self._coupled if channel in self._coupled else (channel,):
            self.switch(each, text)

    @command("OUTPut[:STATe]?")
    def is_on(self, channels: str) -> str:
        return str(int(self.on[self.numbered(channels)]))

    @command("MEASure:VOLTage?")
    def measure(self, channels: str) -> str:
        return f"{self.measured_v(self.numbered(channels)):+.6E}"

    @command("MEASure:CURRent?")
    def measure_current(self, channels: str) -> str:
        return f"{self.measured_v(self.numbered(channels)) / self.load_ohm:+.6E}"


class Dp832Emulator(_BenchSupply):
    identity = "RIGOL TECHNOLOGIES,DP832,DP8C000000000,00.01.14"
    channels = 3
    ranges_v = {1: (0.0, 32.0), 2: (0.0, 32.0), 3: (0.0, 5.3)}
    tracking_pair = (1, 2)
    step_v, lag_s, measurement_s = 0.01, 0.05, 0.05
    settings = {
        "selected": ("INSTrument:NSELect", Number(3, 1, 3, 1)),
        # It is set for a channel through OUTPut:TRACk.
        "tracking": ("~TRACk", Switch(False)),
    }
    left_on = (":OUTP:TRAC CH1,ON", ":INST:NSEL 1;:TIME ON", ":OUTP:OVP:VAL CH1,0.5;:OUTP:OVP CH1,ON")
    _timed: frozenset[int] = frozenset()

    def __init__(self, channel: int = 1) -> None:
        super().__init__(channel)
        self._levels_v = dict.fromkeys(self.ranges_v, 33.0)

    def target_v(self, channel: int) -> float:
        """A timer plays its own table, which begins at 1 V."""
        return float(self.on[channel]) if channel in self._timed else super().target_v(channel)

    @command("SOURce#:VOLTage")
    def set_level(self, channel: int, text: str) -> None:
        self.set_volts(channel, text)

    @command("SOURce#:VOLTage?")
    def level(self, channel: int) -> str:
        return f"{self.volts[channel]:.3f}"

    @command("SOURce#:CURRent")
    def set_limit(self, channel: int, text: str) -> None:
        self.set_amps(channel, text)

    @command("OUTPut:TRACk")
    def set_tracking(self, channel: str, text: str) -> None:
        Choice("", "CH1|CH2").parse(channel)
        self._write("tracking", 1, text)

    @command("TIMEr[:STATe]")
    def set_timer(self, text: str) -> None:
        own = {int(self.get("selected"))}
        self._timed = self._timed | own if Switch(False).parse(text) else self._timed - own

    @command("DELAY[:STATe]")
    def set_delayer(self, text: str) -> None:
        Choice("", "OFF").parse(text)

    @command("OUTPut:OVP:VALue")
    def set_protection(self, name: str, text: str) -> None:
        self._levels_v[channel := self.numbered(name)] = parse_number(text)
        self.limits_v |= {channel: self._levels_v[channel]} if channel in self.limits_v else {}

    @command("OUTPut:OVP[:STATe]")
    def switch_protection(self, name: str, text: str) -> None:
        self.limits_v.pop(channel := self.numbered(name), None)
        self.limits_v |= {channel: self._levels_v[channel]} if Switch(False).parse(text) else {}

    @command("OUTPut:OVP:CLEAR")
    def clear_protection(self, channel: str) -> None:
        self.tripped.discard(self.numbered(channel))

    @command("OUTPut[:STATe]")
    def set_output(self, channel: str, text: str) -> None:
        self.switch(self.numbered(channel), text)

    @command("OUTPut[:STATe]?")
    def is_on(self, channel: str) -> str:
        return "ON" if self.on[self.numbered(channel)] else "OFF"

    @command("MEASure:VOLTage?")
    def measure(self, channel: str) -> str:
        return f"{self.measured_v(self.numbered(channel)):.4f}"
