"""Keysight InfiniiVision."""

import math

import numpy as np

from drivers.scope import ScopeLimits, ScopeSetup, TimeBase
from drivers.scopes.keysight import KeysightScope
from dsp.base import Array

_RUNNING = 8
_HOLE = 0
_MID_CODE = 0x8000


class KeysightInfiniiVision(KeysightScope):
    # A DSOX9… is an Infiniium, whatever its prefix.
    identity_pattern = r"^(Agilent|Keysight) Technologies, *(DSO|MSO|EDU)-?X? ?[1-7]\d{3}"
    stand_in = "DSO-X 3024A"

    def limits(self) -> ScopeLimits:
        # Segmented memory is an option on some models, and *OPT? lists it as SGM.
        has_segments = "SGM" in self.ask("*OPT?").split(",")
        return ScopeLimits(int(self._number()[3]), max_segments=50 if has_segments else 1)

    def _number(self) -> str:
        return self.model.lstrip("DSOMEUX- ")

    def apply(self, setup: ScopeSetup) -> None:
        self.try_time_base(setup)
        for channel, vertical in setup.inputs.items():
            name = f":CHAN{channel}"
            self.send(f"{name}:PROB 1", f"{name}:COUP DC")
            if self._number()[0] not in "12":
                self.send(f"{name}:IMP FIFT")
            self.set_range(f"{name}:RANG", vertical.range_v)
            self.send(f"{name}:OFFS {vertical.offset_v:.6g}")
        source = f"CHAN{setup.trigger_channel}" if setup.trigger_channel else "EXT"
        self.send(":TRIG:MODE EDGE", ":TRIG:SWE NORM", f":TRIG:EDGE:SOUR {source}", ":TRIG:EDGE:SLOP POS")
        self.send(f":TRIG:EDGE:LEV {setup.trigger_level_v:.6g}")

    def set_time_base(self, setup: ScopeSetup) -> TimeBase:
        """The rate is the memory over the time range, and a transfer can only keep every n-th sample.

        So look for a range whose rate is a multiple of the one wanted.
        """
        self.send(":STOP", ":ACQ:TYPE NORM", ":TIM:MODE MAIN", ":TIM:POS 0")
        for channel in range(1, int(self._number()[3]) + 1):
            self.send(f":CHAN{channel}:DISP {int(channel in setup.inputs)}")  # the two of a pair share memory
        self.set_segments(setup.segments)
        for stretch in (1, 2, 3, 4, 5, 1):
            self.send(f":TIM:RANG {setup.duration_s * stretch:.9g}")
            ratio = self.ask_number(":ACQ:SRAT?") / setup.sample_rate_hz
            if math.isclose(ratio, round(ratio)):
                break
        duration_s = self.ask_number(":TIM:RANG?")
        self._points = round(duration_s * setup.sample_rate_hz)
        every = max(math.floor(ratio * (1 + 1e-9)), 1)
        return TimeBase(ratio * setup.sample_rate_hz / every, duration_s, self.segments(setup))

    def arm(self, timeout_s: float) -> bool:
        self.send(":STOP")
        self.ask("*OPC?")
        self.ask(":AER?")  # reading clears a flag left from an earlier shot
        self.send(":SING")
        return self.wait_until(lambda: self.ask_number(":AER?") == 1, timeout_s)

    def is_done(self) -> bool:
        return not int(self.ask_number(":OPER:COND?")) & _RUNNING

    def select_transfer(self, channel: int) -> None:
        self.send(f":WAV:SOUR CHAN{channel}", ":WAV:FORM WORD", ":WAV:BYT LSBF", ":WAV:UNS 1")
        self.send(":WAV:POIN:MODE RAW", f":WAV:POIN {self._points}")

    def decode(self, payload: bytes) -> tuple[Array, int, tuple[int, int]]:
        words = np.frombuffer(payload, "<u2")
        if (words == _HOLE).any():
            raise self.holes()
        return (words ^ _MID_CODE).view("<i2"), _MID_CODE, (0x0100 - _MID_CODE, 0xFF00 - _MID_CODE)
