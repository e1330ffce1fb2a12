"""Thorlabs PM100A, PM100D and PM100USB, and the PM101 family."""

from drivers.errors import InstrumentError, UnfitError
from drivers.power_meter import PowerMeter

_IS_POWER_SENSOR, _HAS_WAVELENGTH = 1, 32


class ThorlabsPm100(PowerMeter):
    identity_pattern = r"^Thorlabs, *PM10[01]"

    def _sensor_flags(self) -> int:
        with self.transaction():
            name, *_, flags = (self.ask("SYST:SENS:IDN?") + ",0").split(",")[:6]
            return 0 if name.strip().lower() == "no sensor" else int(self.number(flags, "SYST:SENS:IDN?"))

    def check(self, wavelength_m: float) -> None:
        if not (flags := self._sensor_flags()) & _IS_POWER_SENSOR:
            raise UnfitError("it has no power sensor; plug one in")
        if flags & _HAS_WAVELENGTH:
            lowest, highest = (self.ask_number(f"SENS:CORR:WAV? {end}") for end in ("MIN", "MAX"))
            if not lowest <= wavelength_m * 1e9 <= highest:
                raise UnfitError(
                    f"its sensor covers {lowest:g} to {highest:g} nm, not {wavelength_m * 1e9:.0f} nm"
                )

    def configure(self, wavelength_m: float) -> None:
        with self.transaction():
            self.errors()  # another user's
            self.check(wavelength_m)
            if self._sensor_flags() & _HAS_WAVELENGTH:
                self.send(f"SENS:CORR:WAV {wavelength_m * 1e9:.0f}")
                self.confirm("SENS:CORR:WAV?", wavelength_m * 1e9, 1)  # it can be ignored in silence
            self.send("SENS:POW:UNIT W", "SENS:POW:RANG:AUTO 1", "SENS:AVER:COUN 10")
            self.check_errors("being set up")

    def power_w(self) -> float:
        if (power_w := self.ask_number("MEAS:POW?")) > 1e30:
            raise InstrumentError(f"{self.link.resource} is over its range; attenuate the light")
        return power_w
