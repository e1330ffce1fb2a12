"""Keysight E36311A, E36312A and E36313A."""

from collections.abc import Iterable

from drivers.bias_source import BiasSetup, BiasSource


class KeysightE36300(BiasSource):
    identity_pattern = r"^Keysight Technologies, *E3631[123]A"
    stand_in = "E36312A"
    tidying = ("OUTP:COUP:CHAN NONE", "VOLT:SENS INT,(@{})")

    def tidy(self, channels: Iterable[int]) -> None:
        # Only outputs 2 and 3 can be joined, and parting them turns them off.
        if (channels := list(channels)) != [1]:
            self.send("OUTP:TRAC OFF", "OUTP:PAIR OFF")
        super().tidy(channels)

    def protect(self, setup: BiasSetup, most_v: float) -> None:
        self.send(f"VOLT:PROT {most_v:.6g},(@{setup.channel})", f"VOLT:PROT:CLE (@{setup.channel})")

    def range_v(self, channel: int) -> tuple[float, float] | None:
        third = (-25.0, 0.0) if self.model == "E36311A" else (0.0, 25.0)
        return {1: (0.0, 6.0), 2: (0.0, 25.0), 3: third}.get(channel)

    def prepare(self, setup: BiasSetup) -> None:
        self.send(f"CURR {setup.current_limit_a:.6g},(@{setup.channel})")

    def set_voltage(self, channel: int, volts: float) -> None:
        self.send(f"VOLT {volts:.6g},(@{channel})")

    def voltage_v(self, channel: int) -> float:
        return self.ask_number(f"VOLT? (@{channel})")

    def measured_v(self, channel: int) -> float:
        return self.ask_number(f"MEAS:VOLT? (@{channel})")

    def switch(self, channel: int, on: bool) -> None:
        self.send(f"OUTP {on:d},(@{channel})")

    def is_on(self, channel: int) -> bool:
        return self.ask_switch(f"OUTP? (@{channel})")
