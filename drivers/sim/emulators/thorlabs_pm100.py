"""A Thorlabs PM100USB with an InGaAs sensor."""

import math

import numpy as np

from drivers.sim.emulator import Emulator, command
from drivers.sim.settings import Choice, Number, Switch
from drivers.sim.world import World

_NOISE_SHARE, _DARK_NOISE_W = 3e-3, 1e-7  # of one count


class Pm100Emulator(Emulator):
    identity = "Thorlabs,PM100USB,P2000000,1.4.0"
    protocol = "vxi11"  # in place of USBTMC, which also marks the end of each message
    settings = {
        "wavelength": ("SENSe:CORRection:WAVelength", Number(980, 800, 1700)),
        "unit": ("SENSe:POWer[:DC]:UNIT", Choice("DBM", "W|DBM")),
        "auto_range": ("SENSe:POWer[:DC]:RANGe:AUTO", Switch(False)),
        "counts": ("SENSe:AVERage[:COUNt]", Number(1, 1, 10_000, 1)),
    }
    after_reset = ("SENS:POW:UNIT W;RANG:AUTO 1",)
    sensor = "S154C,00000000,01-Jan-2026,1,18,289"

    def __init__(self, world: World) -> None:
        super().__init__()
        self.world, self._generator = world, np.random.default_rng([world.scene.seed, 100])

    @command("SYSTem:SENSor:IDN?")
    def identify_sensor(self) -> str:
        return self.sensor

    @command("SENSe:CORRection:WAVelength?")
    def wavelength(self, end: str = "") -> str:
        return f"{ {'MIN': 800, 'MAX': 1700}.get(end.upper(), self.get('wavelength')):.6E}"

    @command("MEASure[:SCALar][:POWer]?")
    def measure(self) -> str:
        self.world.wait(3e-3 * self.get("counts"))
        # The sensor's responsivity grows with the wavelength, so a wrong one scales the reading.
        power_w = (
            self.world.tapped_power_w() * 2.998e17 / self.world.scene.carrier_hz / self.get("wavelength")
        )
        power_w += self._generator.normal(
            0, math.hypot(_NOISE_SHARE * power_w, _DARK_NOISE_W) / self.get("counts") ** 0.5
        )
        if not self.get("auto_range") and power_w > 1e-5:
            return "9.9E+37"
        return f"{power_w if self.get('unit') == 'W' else 10 * math.log10(max(power_w, 1e-12) * 1e3):.8E}"
