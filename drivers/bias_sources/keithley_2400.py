"""Keithley 2400 SourceMeter, which passes through zero on one output."""

from drivers.bias_source import BiasSetup, BiasSource

# The steps of each model's voltage limit, up to the first that covers the range in use.
_LIMITS_V = {"242": (6, 12, 18, 24), "2425": (10, 20, 30), "243": (10, 20, 30), "244": (4, 8, 12, 16, 20, 24)}


class Keithley2400(BiasSource):
    identity_pattern = r"^KEITHLEY INSTRUMENTS.*, *MODEL 24[0-4]\d"
    stand_in = "MODEL 2400"
    # With remote sense and no leads it raises its output without bound. With auto-off each reading ends the bias.
    tidying = (":SYST:RSEN OFF", ":SOUR:CLE:AUTO OFF")

    def range_v(self, channel: int) -> tuple[float, float] | None:
        return (-21.0, 21.0) if channel == 1 else None  # on the 20 V range, the only one that is used

    def protect(self, setup: BiasSetup, most_v: float) -> None:
        number, most_v = self.model.split()[-1], min(setup.max_voltage_v, 20)
        steps_v = _LIMITS_V.get(number) or _LIMITS_V.get(number[:3], (20,))
        self.send(f":SOUR:VOLT:PROT {next(each for each in steps_v if each >= most_v)}")

    def prepare(self, setup: BiasSetup) -> None:
        self.send(f":ROUT:TERM {setup.terminals[:4].upper()}")
        self.confirm(":SYST:RSEN?", 0)
        self.send(":SOUR:FUNC VOLT", ":SOUR:VOLT:MODE FIX", ":SOUR:VOLT:LEV 0", ":SOUR:VOLT:RANG 20")
        self.send(f":SENS:CURR:PROT {setup.current_limit_a:.6g}", ':SENS:FUNC "VOLT"', ":FORM:ELEM VOLT,CURR")

    def set_voltage(self, channel: int, volts: float) -> None:
        self.send(f":SOUR:VOLT:LEV {volts:.6g}")

    def voltage_v(self, channel: int) -> float:
        return self.ask_number(":SOUR:VOLT:LEV?")

    def measured_v(self, channel: int) -> float:
        return self.ask_numbers(":READ?", 1)[0]  # :MEAS? would turn the output on

    def switch(self, channel: int, on: bool) -> None:
        self.send(f":OUTP:STAT {on:d}")

    def is_on(self, channel: int) -> bool:
        return self.ask_switch(":OUTP:STAT?")
