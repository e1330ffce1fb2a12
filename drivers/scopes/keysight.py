"""What Keysight's two families share: the preamble, and segments that are read one at a time."""

import dataclasses
from abc import abstractmethod
from typing import ClassVar

from drivers.errors import InstrumentError
from drivers.scope import Scope, ScopeSetup, Trace
from dsp.base import Array


class KeysightScope(Scope):
    tidying: ClassVar[tuple[str, ...]] = (":CHAN{}:INV OFF", ":CHAN{}:BWL OFF", ":CHAN{}:PROB:SKEW 0")

    @abstractmethod
    def select_transfer(self, channel: int) -> None: ...

    @abstractmethod
    def decode(self, payload: bytes) -> tuple[Array, int, tuple[int, int]]:
        """Signed codes, the wire's code for zero, and the codes that count as clipped."""

    def set_segments(self, count: int) -> None:
        self.send(*((":ACQ:MODE SEGM", f":ACQ:SEGM:COUN {count}") if count > 1 else (":ACQ:MODE RTIM",)))

    def segments(self, setup: ScopeSetup) -> int:
        return int(self.ask_number(":ACQ:SEGM:COUN?")) if setup.segments > 1 else 1

    def force(self) -> None:
        self.send(":TRIG:FORC")

    def holes(self) -> InstrumentError:
        return InstrumentError(f"{self.link.resource} gave a record with holes; use real-time sampling")

    def read(self, channel: int) -> list[Trace]:
        self.select_transfer(channel)
        if self.setup.segments == 1:
            return [self._read_record()]
        traces = []
        for number in range(1, int(self.ask_number(":WAV:SEGM:COUN?")) + 1):
            self.send(f":ACQ:SEGM:IND {number}")
            traces.append(
                dataclasses.replace(self._read_record(), trigger_s=self.ask_number(":WAV:SEGM:TTAG?"))
            )
        return traces

    def _read_record(self) -> Trace:
        fields = self.ask(":WAV:PRE?").split(",")
        if len(fields) < 10:  # a DSO-X 2022A sometimes answers +0, and then the truth
            numbers = self.ask_numbers(":WAV:PRE?", 10)
        else:
            numbers = [self.number(field, ":WAV:PRE?") for field in fields[:10]]
        points, _, interval_s, origin_s, reference, scale_v, origin_v, reference_code = numbers[2:]
        codes, zero, clip_codes = self.decode(self.ask_block(":WAV:DATA?", 2 * int(points)))
        offset_v, start_s = origin_v + (zero - reference_code) * scale_v, origin_s - reference * interval_s
        return Trace(codes, scale_v, offset_v, self.rate_hz(interval_s), start_s, clip_codes)
