"""Teledyne LeCroy X-Stream and MAUI scopes."""

import dataclasses
import re
import struct

import numpy as np

from drivers.scope import Scope, ScopeLimits, ScopeSetup, TimeBase, Trace

_NEW_RECORD = 0x0001
_SCALES_S = [step * 10.0**power for power in range(-10, 3) for step in (1, 2, 5)]
_DESCRIPTOR_BYTES = 346
_HORIZONTAL = "app.Acquisition.Horizontal"


class LeCroy(Scope):
    identity_pattern = r"^(TELEDYNE )?LECROY,"
    stand_in = "WP760ZI"
    tidying = (
        "BWL C{},OFF",
        *(
            f"VBS 'app.Acquisition.C{{}}.{each}'"
            for each in ("Invert = False", "AverageSweeps = 1", "Deskew = 0")
        ),
    )
    greeting = ("CHDR OFF",)

    def limits(self) -> ScopeLimits:
        return ScopeLimits(8 if re.search(r"8HD|HDO8\d\d8|MDA8", self.model) else 4, max_segments=1000)

    def errors(self) -> list[str]:
        codes = {query: int(self.ask_number(query)) for query in ("CMR?", "EXR?")}
        return [f"{query} gives {code}" for query, code in codes.items() if code]

    def set_time_base(self, setup: ScopeSetup) -> TimeBase:
        self.send("TRMD STOP", f"SEQ ON,{setup.segments}" if setup.segments > 1 else "SEQ OFF")
        self.send(*(f"C{channel}:TRA ON" for channel in setup.inputs))
        scale_s = next(
            (each for each in _SCALES_S if 10 * each >= setup.duration_s * (1 - 1e-9)), _SCALES_S[-1]
        )
        self.send(f"TDIV {scale_s:.3g}", "TRDL 0")
        if re.match(r"(WS|WAVESURFER) ?3\d{3}", self.model):
            # It has no fixed rate, and takes the nearest memory size that it has. So ask for more until it does.
            for margin in (1, 2.5, 5, 10):
                self.send(f"MSIZ {margin * 10 * scale_s * setup.sample_rate_hz:.0f}")
                if self._sample_rate_hz() >= setup.sample_rate_hz:
                    break
        else:
            self.send(f"VBS '{_HORIZONTAL}.Maximize=\"FixedSampleRate\"'")
            self.send(f"VBS '{_HORIZONTAL}.SampleRate = {setup.sample_rate_hz:.9g}'")
        return TimeBase(self._sample_rate_hz(), 10 * scale_s, setup.segments)

    def _sample_rate_hz(self) -> float:
        return self.ask_number(f"VBS? 'return={_HORIZONTAL}.SamplingRate'")

    def force(self) -> None:
        self.send("FRTR")

    def apply(self, setup: ScopeSetup) -> None:
        self.try_time_base(setup)
        for channel, vertical in setup.inputs.items():
            name = f"C{channel}"
            self.send(f"{name}:CPL D50", f"{name}:ATTN 1")
            self.set_range(f"{name}:VDIV", vertical.range_v, 8)
            self.send(f"{name}:OFST {-vertical.offset_v:.4g}")
        source = f"C{setup.trigger_channel}" if setup.trigger_channel else "EX"
        self.send(
            f"TRSE EDGE,SR,{source},HT,OFF",
            f"{source}:TRSL POS",
            f"{source}:TRLV {setup.trigger_level_v:.6g}",
        )

    def arm(self, timeout_s: float) -> bool:
        self.send("TRMD STOP")
        self.ask("INR?")  # reading clears the bits of an earlier shot
        self.send("TRMD SINGLE")
        return True

    def is_done(self) -> bool:
        return bool(int(self.ask_number("INR?")) & _NEW_RECORD)

    def read(self, channel: int) -> list[Trace]:
        self.send("CFMT DEF9,WORD,BIN", "CORD LO", "WFSU SP,0,NP,0,FP,0,SN,0")
        data = self.ask_block(f"C{channel}:WF? ALL")
        if len(data) < _DESCRIPTOR_BYTES or not data.startswith(b"WAVEDESC") or data[32:36] != b"\1\0\1\0":
            raise self.out_of_step("sent a waveform that is not in 16-bit little-endian words")
        descriptor, text, _, times, interleaved, _, samples = struct.unpack_from("<7i", data, 36)
        gain_v, offset_v, highest, lowest = struct.unpack_from("<4f", data, 156)
        interval_s, start_s = struct.unpack_from("<fd", data, 176)
        first, segments = descriptor + text + times + interleaved, max(times // 16, 1)
        if (
            min(descriptor, text, times, interleaved, samples) < 0
            or first + samples > len(data)
            or samples % (2 * segments)
        ):
            raise self.out_of_step("sent a waveform whose parts do not add up")
        codes = np.frombuffer(data, "<i2", samples // 2, first)
        trace = Trace(
            codes, gain_v, -offset_v, self.rate_hz(interval_s), start_s, (int(lowest), int(highest))
        )
        if not times:
            return [trace]
        triggers_s, starts_s = (
            np.frombuffer(data, "<f8", 2 * segments, descriptor + text).reshape(-1, 2).T.tolist()
        )
        parts = zip(trace.split(triggers_s), starts_s, strict=True)
        return [dataclasses.replace(part, start_s=own_start_s) for part, own_start_s in parts]
