"""Rigol DP831 and DP832."""

from collections.abc import Iterable

from drivers.bias_source import BiasSetup, BiasSource
from drivers.scpi import on_off


class RigolDp800(BiasSource):
    identity_pattern = r"^RIGOL TECHNOLOGIES, *DP83[12]"
    stand_in = "DP832"
    tidying = (":INST:NSEL {}", ":TIME OFF", ":DELAY OFF")  # both act on the selected output

    def tidy(self, channels: Iterable[int]) -> None:
        pair = (2, 3) if self.model.startswith("DP831") else (1, 2)
        if set(channels := list(channels)) & set(pair):
            self.send(*(f":OUTP:TRAC CH{each},OFF" for each in pair))
        super().tidy(channels)

    def protect(self, setup: BiasSetup, most_v: float) -> None:
        name, limit_v = f"CH{setup.channel}", -most_v if min(self.allowed_v(setup)) < 0 else most_v
        self.send(f":OUTP:OVP:VAL {name},{limit_v:.6g}", f":OUTP:OVP {name},ON", f":OUTP:OVP:CLEAR {name}")

    def range_v(self, channel: int) -> tuple[float, float] | None:
        if self.model.startswith("DP831"):
            return {1: (0.0, 8.0), 2: (0.0, 30.0), 3: (-30.0, 0.0)}.get(channel)
        return {1: (0.0, 30.0), 2: (0.0, 30.0), 3: (0.0, 5.0)}.get(channel)

    def prepare(self, setup: BiasSetup) -> None:
        self.send(f":SOUR{setup.channel}:CURR {setup.current_limit_a:.6g}")

    def set_voltage(self, channel: int, volts: float) -> None:
        self.send(f":SOUR{channel}:VOLT {volts:.6g}")

    def voltage_v(self, channel: int) -> float:
        return self.ask_number(f":SOUR{channel}:VOLT?")

    def measured_v(self, channel: int) -> float:
        return self.ask_number(f":MEAS:VOLT? CH{channel}")

    def switch(self, channel: int, on: bool) -> None:
        self.send(f":OUTP CH{channel},{on_off(on)}")

    def is_on(self, channel: int) -> bool:
        return self.ask_switch(f":OUTP? CH{channel}")
