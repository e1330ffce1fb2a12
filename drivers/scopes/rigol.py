"""Rigol DS1000Z, MSO5000 and DHO."""

import re

import numpy as np

from drivers.errors import InstrumentError
from drivers.scope import Scope, ScopeLimits, ScopeSetup, TimeBase, Trace

_PIECE_BYTES = 250_000
_SCALES_S = [step * 10.0**power for power in range(-9, 2) for step in (1, 2, 5)]
_STALE_STOP_S = 0.5


class Rigol(Scope):
    identity_pattern = r"^RIGOL TECHNOLOGIES, *((DS|MSO)1\d{3}Z|MSO5\d{3}|DHO\d{3})"
    stand_in = "MSO5074"
    tidying = (":CHAN{}:INV OFF", ":CHAN{}:BWL OFF", ":CHAN{}:TCAL 0")

    @property
    def _is_1000z(self) -> bool:
        return bool(re.match(r"\D+1\d{3}Z", self.model))

    def limits(self) -> ScopeLimits:
        number = re.findall(r"\d+", self.model)[0]
        is_large_dho = self.model.startswith("DHO") and len(number) == 4
        return ScopeLimits(int(number[-1]), has_external_trigger=number[-1] == "2" or is_large_dho)

    def apply(self, setup: ScopeSetup) -> None:
        self.try_time_base(setup)
        for channel, vertical in setup.inputs.items():
            name = f":CHAN{channel}"
            self.send(f"{name}:PROB 1", f"{name}:COUP DC", f"{name}:VERN 1")
            self.set_range(f"{name}:SCAL", vertical.range_v, 8)
            self.send(f"{name}:OFFS {-vertical.offset_v:.4g}")
        source = f"CHAN{setup.trigger_channel}" if setup.trigger_channel else "EXT"
        self.send(":TRIG:MODE EDGE", ":TRIG:SWE NORM", f":TRIG:EDGE:SOUR {source}", ":TRIG:EDGE:SLOP POS")
        self.send(f":TRIG:EDGE:LEV {setup.trigger_level_v:.6g}")

    def set_time_base(self, setup: ScopeSetup) -> TimeBase:
        """The rate cannot be set. It is the depth over the record's length, up to the model's top rate."""
        self.send(":RUN", ":ACQ:TYPE NORM", ":TIM:MODE MAIN", ":TIM:OFFS 0")  # only then can the depth be set
        for channel in range(1, self.limits().channels + 1):
            self.send(f":CHAN{channel}:DISP {int(channel in setup.inputs)}")  # each one on shares the memory
        self.errors()
        depths, found = self._depths(len(setup.inputs)), None
        first = next((each for each in depths if each >= setup.points), depths[-1])
        # Deeper until the record is long enough. If the model lacks even the first, the deepest that it has.
        for depth in [each for each in depths if each >= first] + [
            each for each in depths[::-1] if each < first
        ]:
            if found and depth < first:
                break
            if self.attempt(f":ACQ:MDEP {depth}") and self.ask(":ACQ:MDEP?") != "AUTO":
                found = self._choose_scale(setup, self.ask_number(":ACQ:MDEP?"))
                if found.duration_s >= setup.duration_s * (1 - 1e-9):
                    break
        self.send(":STOP")
        if found is None:
            raise InstrumentError(
                f"{self.link.resource} takes no memory depth; turn its recording and zoom off"
            )
        return found

    def _depths(self, channels: int) -> list[int]:
        if not self._is_1000z:
            return [1000, 10_000, 100_000, 1_000_000, 10_000_000, 25_000_000]
        return [
            {1: 4, 2: 2}.get(channels, 1) * each for each in (3000, 30_000, 300_000, 3_000_000, 6_000_000)
        ]

    def _choose_scale(self, setup: ScopeSetup, depth: float) -> TimeBase:
        """The slowest that gives the rate. A DHO's record is 12.8 to 20 divisions, so the rate is asked."""
        slowest_s = depth / (12 if self._is_1000z else 10) / setup.sample_rate_hz * (1 + 1e-9)
        for scale_s in [each for each in _SCALES_S if each <= slowest_s][:-4:-1] or _SCALES_S[:1]:
            self.send(f":TIM:SCAL {scale_s:.3g}")
            if (rate_hz := self.ask_number(":ACQ:SRAT?")) >= setup.sample_rate_hz * (1 - 1e-6):
                break
        self.errors()  # of a scale that is too fast for it
        return TimeBase(rate_hz, depth / rate_hz)

    def force(self) -> None:
        self.send(":TFOR")

    def arm(self, timeout_s: float) -> bool:
        self.send(":SING")
        # STOP may still be the last shot's. A fast trigger can pass every other state between two looks.
        self.wait_until(lambda: not self.is_done(), _STALE_STOP_S)
        return True

    def is_done(self) -> bool:
        return self.ask(":TRIG:STAT?") == "STOP"

    def read(self, channel: int) -> list[Trace]:
        width = 2 if self.model.startswith("DHO") else 1
        self.send("*WAI")  # an MSO5000 that is read too soon sends no data
        self.send(f":WAV:SOUR CHAN{channel}", ":WAV:MODE NORM", ":WAV:MODE RAW")
        self.send(f":WAV:FORM {'WORD' if width == 2 else 'BYTE'}", ":WAV:STAR 1")
        # The preamble's point count is that of the screen, or of the last piece.
        interval_s, origin_s, _, scale_v, origin_code, reference_code = self.ask_numbers(":WAV:PRE?", 10)[4:]
        rate_hz, depth = self.rate_hz(interval_s), int(self.ask_number(":ACQ:MDEP?"))
        points = min(round(self.setup.duration_s * rate_hz), depth)
        first = min(
            round((-origin_s * rate_hz + 0.25) % (self.setup.period_s * rate_hz or 1) - 0.25), depth - points
        )
        pieces = []
        for start in range(first, first + points, _PIECE_BYTES // width):
            count = min(_PIECE_BYTES // width, first + points - start)
            self.send(f":WAV:STAR {start + 1}", f":WAV:STOP {start + count}")
            pieces.append(self.ask_block(":WAV:DATA?", count * width))
        middle = 128 * 256 ** (width - 1)
        codes = (np.frombuffer(b"".join(pieces), f"<u{width}") ^ middle).view(f"<i{width}")
        offset_v = (middle - origin_code - reference_code) * scale_v
        clip_codes = (-middle, middle - (16 if width == 2 else 1))
        return [Trace(codes, scale_v, offset_v, rate_hz, origin_s + first / rate_hz, clip_codes)]
