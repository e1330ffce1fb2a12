"""Tektronix MSO 4, 5 and 6, and the DPO/MSO 5000, 7000 and 70000."""

import dataclasses
import re

import numpy as np

from drivers.scope import Scope, ScopeLimits, ScopeSetup, TimeBase, Trace
from drivers.scpi import on_off

_DIVISIONS = 10
_SCREEN_EDGE = 32000  # 6400 codes a division
_FAULT_BITS = 0x3C  # of *ESR?: query, device, execution and command errors
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d)::?(\d\d\.[\d ]+)")


class TektronixMso(Scope):
    identity_pattern = r"^TEKTRONIX, *(MSO[456][468](B|LP)?|(MSO|DPO)[57]\d{3,4}[A-Z]*),"
    stand_in = "MSO54"
    tidying = ("CH{}:BAN FUL", "CH{}:INV OFF", "CH{}:DESK 0")
    greeting = ("HEAD 0", "VERB OFF")

    @property
    def _is_456(self) -> bool:
        return bool(re.fullmatch(r"MSO\d\d\D*", self.model))

    def limits(self) -> ScopeLimits:
        if not self._is_456:
            return ScopeLimits()
        has_auxiliary = not re.fullmatch(r"MSO5\d", self.model)
        return ScopeLimits(int(self.model[4]), has_auxiliary, max_segments=1000)

    def errors(self) -> list[str]:
        with self.transaction():
            has_fault = int(self.ask_number("*ESR?")) & _FAULT_BITS
            events = re.findall(r'\d+,"(?:[^"]|"")*"', self.ask("ALLEV?"))
            return events if has_fault else []

    def apply(self, setup: ScopeSetup) -> None:
        self.try_time_base(setup)
        for channel, vertical in setup.inputs.items():
            name = f"CH{channel}"
            self.send(f"{name}:TER 50", f"{name}:COUP DC", f"{name}:POS 0")
            self.set_range(f"{name}:SCA", vertical.range_v, _DIVISIONS)
            self.send(f"{name}:OFFS {vertical.offset_v:.6g}")
        source = f"CH{setup.trigger_channel}" if setup.trigger_channel else "AUX"
        level = f"TRIG:A:LEV:{source}" if setup.trigger_channel else "TRIG:AUXL"
        self.send("TRIG:A:MOD NORM", "TRIG:A:TYP EDGE", f"TRIG:A:EDGE:SOU {source}", "TRIG:A:EDGE:SLO RIS")
        self.send(f"{level} {setup.trigger_level_v:.6g}")

    def set_time_base(self, setup: ScopeSetup) -> TimeBase:
        self.send("ACQ:STATE 0", "ACQ:MOD SAM", "ACQ:STOPA SEQ", "HOR:MODE MAN", "HOR:POS 50")
        for channel in setup.inputs:
            self.send(f"DIS:GLO:CH{channel}:STATE ON" if self._is_456 else f"SEL:CH{channel} ON")
        self.send(f"HOR:MODE:SAMPLER {setup.sample_rate_hz:.9g}")
        rate_hz, segments = self.ask_number("HOR:MODE:SAMPLER?"), 1
        # A sample more at each end, since the trigger falls between two.
        self.send(f"HOR:MODE:RECO {round(rate_hz * setup.duration_s) + 2}")
        self.send(f"HOR:FAST:STATE {on_off(setup.segments > 1)}")
        if setup.segments > 1:
            self.send(f"HOR:FAST:COUN {setup.segments}")
            segments = int(self.ask_number("HOR:FAST:COUN?"))
        return TimeBase(rate_hz, (self.ask_number("HOR:RECO?") - 2) / rate_hz, segments)

    def force(self) -> None:
        self.send("TRIG FORC")

    def arm(self, timeout_s: float) -> bool:
        # The state reads 1 from the moment that this command is taken.
        self.send("ACQ:STATE 0", "ACQ:STATE 1")
        return True

    def is_done(self) -> bool:
        return not self.ask_switch("ACQ:STATE?")

    def read(self, channel: int) -> list[Trace]:
        points, segments = int(self.ask_number("HOR:RECO?")), self.setup.segments
        self.send(f"DAT:SOU CH{channel}", "DAT:ENC SRI", "WFMO:BYT_N 2", "DAT:STAR 1", f"DAT:STOP {points}")
        if segments > 1:
            self.send("DAT:FRAMESTAR 1", f"DAT:FRAMESTOP {segments}")
        interval_s, zero_s, trigger_point, scale_v, zero_code, zero_v = (
            self.ask_number(f"WFMO:{name}?") for name in ("XIN", "XZE", "PT_O", "YMU", "YOF", "YZE")
        )
        codes = np.frombuffer(self.ask_blocks("CURV?", 2 * points, segments), "<i2")
        timing = self.rate_hz(interval_s), zero_s - trigger_point * interval_s
        trace = Trace(codes, scale_v, zero_v - zero_code * scale_v, *timing, (-_SCREEN_EDGE, _SCREEN_EDGE))
        if segments == 1:
            return [trace]
        return [
            dataclasses.replace(part, start_s=own_zero_s - trigger_point * interval_s)
            for part, own_zero_s in zip(trace.split(self._trigger_times_s()), self._zeros_s(), strict=True)
        ]

    def _zeros_s(self) -> list[float]:
        """Each frame's own offset within a sample."""
        texts = re.findall(r'\d+: *([^",]+)', self.ask(query := "HOR:FAST:XZE:ALL?"))
        if len(texts) != self.setup.segments:
            raise self.out_of_step(f"gave {len(texts)} offsets for {self.setup.segments} segments")
        return [self.number(text, query) for text in texts]

    def _trigger_times_s(self) -> list[float]:
        stamps = _TIME_OF_DAY.findall(self.ask("HOR:FAST:TIMES:ALL?"))
        if len(stamps) != self.setup.segments:
            raise self.out_of_step(f"gave {len(stamps)} time stamps for {self.setup.segments} segments")
        times_s = [
            3600 * int(hour) + 60 * int(minute) + float(rest.replace(" ", ""))
            for hour, minute, rest in stamps
        ]
        return [(time_s - times_s[0]) % 86400 for time_s in times_s]
