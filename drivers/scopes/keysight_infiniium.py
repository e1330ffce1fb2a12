"""Keysight Infiniium."""

import re

import numpy as np

from drivers.scope import ScopeLimits, ScopeSetup, TimeBase
from drivers.scopes.keysight import KeysightScope
from dsp.base import Array

_HOLE = 31232
_SCREEN_EDGE = 30720


class KeysightInfiniium(KeysightScope):
    identity_pattern = r"^(Agilent|Keysight) Technologies, *((DSO|MSO|DSA)-?(X? ?9|[SVZ]|[89]\d)|[EMU]XR)"
    stand_in = "DSOS254A"
    error_query = ":SYST:ERR? STR"
    greeting = (":SYST:HEAD OFF",)

    def limits(self) -> ScopeLimits:
        found = re.match(r"[EMU]XR\d+([248])\D*$", self.model)  # the last digit counts the channels
        return ScopeLimits(int(found[1]) if found else 4, max_segments=1000)

    def set_time_base(self, setup: ScopeSetup) -> TimeBase:
        self.send(":STOP", ":ACQ:INT OFF", ":ACQ:AVER OFF", ":TIM:REF CENT", ":TIM:POS 0")
        self.send(*(f":CHAN{channel}:DISP 1" for channel in setup.inputs))
        self.set_segments(setup.segments)
        self.send(f":ACQ:SRAT {setup.sample_rate_hz:.9g}")
        self.send(f":ACQ:POIN {round((rate_hz := self.ask_number(':ACQ:SRAT?')) * setup.duration_s)}")
        return TimeBase(rate_hz, self.ask_number(":ACQ:POIN?") / rate_hz, self.segments(setup))

    def apply(self, setup: ScopeSetup) -> None:
        self.try_time_base(setup)
        for channel, vertical in setup.inputs.items():
            name = f":CHAN{channel}"
            self.send(f"{name}:INP DC50")
            self.set_range(f"{name}:RANG", vertical.range_v)
            self.send(f"{name}:OFFS {vertical.offset_v:.6g}")
        source = f"CHAN{setup.trigger_channel}" if setup.trigger_channel else "AUX"
        self.send(":TRIG:MODE EDGE", ":TRIG:SWE TRIG", f":TRIG:EDGE:SOUR {source}", ":TRIG:EDGE:SLOP POS")
        self.send(f":TRIG:LEV {source},{setup.trigger_level_v:.6g}")

    def arm(self, timeout_s: float) -> bool:
        self.send(":STOP")
        for query in ("*OPC?", ":ADER?", ":AER?"):  # reading clears the flags of an earlier shot
            self.ask(query)
        self.send(":SING")
        return self.wait_until(lambda: self.ask_switch(":AER?"), timeout_s)

    def is_done(self) -> bool:
        return self.ask_switch(":ADER?")

    def select_transfer(self, channel: int) -> None:
        self.send(f":WAV:SOUR CHAN{channel}", ":WAV:FORM WORD", ":WAV:BYT LSBF", ":WAV:STR OFF")
        if self.setup.segments > 1:
            self.send(":WAV:SEGM:ALL OFF")

    def decode(self, payload: bytes) -> tuple[Array, int, tuple[int, int]]:
        codes = np.frombuffer(payload, "<i2")
        # The hole's code lies past the screen, where a signal that is overdriven passes through it too.
        if (holes := np.count_nonzero(codes == _HOLE)) and holes > np.count_nonzero(
            codes >= _SCREEN_EDGE
        ) / 2:
            raise self.holes()
        return codes, 0, (-_SCREEN_EDGE, _SCREEN_EDGE)
