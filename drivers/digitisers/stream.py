"""Interleaved little-endian samples from any program, over TCP or a named pipe."""

import contextlib
import math
import threading
import time

import numpy as np

from drivers.digitiser import Block, Digitiser, DigitiserSetup, StreamEndedError
from drivers.errors import AbandonedError, InstrumentError, UnfitError
from drivers.scope import Trace
from drivers.transports.byte_stream import ByteStream, tcp_address
from dsp.base import Array

_POLL_S = 0.05
_SLOWEST_BLOCK_S = 0.25  # what has come by then is handed on
_BUFFERED_BYTES = 1 << 25  # more than the buffers of both ends of a connection


class StreamFormat:
    """By default there are as many channels as the highest in use, and integers span ±1 V."""

    def __init__(self, setup: DigitiserSetup) -> None:
        self.type = np.dtype(setup.sample_type or "int16").newbyteorder("<")
        self.channels = setup.stream_channels or max(setup.ranges_v)
        self.row_bytes = self.channels * self.type.itemsize
        self.limits, half, self.middle = (-math.inf, math.inf), 1.0, 0.0
        if self.type.kind != "f":
            self.limits = np.iinfo(self.type).min, np.iinfo(self.type).max
            half = 2.0 ** (8 * self.type.itemsize - 1)
            self.middle = half * (self.type.kind == "u")
        self.scale_v = setup.volts_per_count or 1 / half


class Stream(Digitiser):
    """The connection is made at the first start, and kept: many senders serve only one.

    A sample's bytes are never split. Those of one that is not yet whole wait in `_spare`.
    """

    longest_pause_s = 1.0  # a card's memory seldom bridges more, so after it samples may be missing

    def __init__(self, resource: str, timeout_s: float) -> None:
        super().__init__(resource, timeout_s)
        self._bytes: ByteStream | None = None
        self._stopped, self._reading = threading.Event(), threading.Lock()
        self._spare, self._heard_s = b"", 0.0
        self._read_up_to_s = 0.0  # when a live sender took the last sample that has been read

    def handshake(self) -> str:
        return "Stream of raw samples"

    def check(self, setup: DigitiserSetup) -> None:
        tcp_address(self.resource)
        if (highest := max(setup.ranges_v)) > (channels := StreamFormat(setup).channels):
            raise UnfitError(
                f"it has no channel {highest}; use 1 to {channels}, with 0 for a detector that is missing,"
                " or raise scope.stream_channels"
            )

    def start(self, setup: DigitiserSetup) -> None:
        with self._reading:
            self.check(setup)
            self._setup, self._format = setup, StreamFormat(setup)
            self._count, self._buffer = 0, memoryview(bytearray(1 << 16))
            self._stopped.clear()
            if self._bytes:
                self._is_kept = True
                self._drop_backlog(self._bytes)
            if not self._bytes:
                self._connect_to_sender()
            self._started_s = time.perf_counter()

    def _drop_backlog(self, source: ByteStream) -> None:
        """What has waited unread: until the line is quiet, or has caught up with a live sender.

        A backlog that takes too long gives way to a new connection.
        """
        row_bytes, start_s = self._format.row_bytes, time.perf_counter()
        bytes_per_s, dropped, lap_s, lap_first = self._setup.sample_rate_hz * row_bytes, 0, start_s, 0
        try:
            while dropped < ((now_s := time.perf_counter()) - self._read_up_to_s) * bytes_per_s:
                if now_s > start_s + self.timeout_s:
                    if (
                        tcp_address(self.resource) is None
                    ):  # a pipe that is opened again may go on in mid-sample
                        raise InstrumentError(f"{self.resource} is far behind; restart its writer", self.name)
                    raise EOFError
                # Arrears from before the last read are only a guess, since the sender may have begun late.
                is_guess = dropped >= (now_s - self._heard_s) * bytes_per_s
                if dropped - lap_first >= _BUFFERED_BYTES or (is_guess and now_s > lap_s + _POLL_S):
                    if 1.2 * (now_s - lap_s) * bytes_per_s > dropped - lap_first:
                        return  # it comes hardly faster than it is made, so none is waiting
                    lap_s, lap_first = now_s, dropped
                if not (count := source.read_into(self._buffer, _POLL_S / 2)):
                    return
                stale, dropped = self._spare + self._buffer[:count], dropped + count
                self._spare = stale[len(stale) - len(stale) % row_bytes :]
        except EOFError:
            self._disconnect()

    def _connect_to_sender(self) -> None:
        self._bytes, self._spare, self._is_kept = ByteStream(self.resource, self.timeout_s), b"", False

    def read(self, samples: int) -> Block:
        with self._reading:
            row_bytes = self._format.row_bytes
            if len(self._buffer) < samples * row_bytes:
                self._buffer = memoryview(bytearray(samples * row_bytes))
            filled, pause_s, was_ours = self._fill(self._buffer[: samples * row_bytes])
            self._spare = bytes(self._buffer[filled - filled % row_bytes : filled])
            rows = np.frombuffer(self._buffer, self._format.type, filled // row_bytes * self._format.channels)
            traces = {
                each: self._trace(rows[each - 1 :: self._format.channels].copy())
                for each in self._setup.ranges_v
            }
            first, self._count = self._count, self._count + filled // row_bytes
            self._read_up_to_s = min(
                self._heard_s, self._started_s + self._count / self._setup.sample_rate_hz
            )
        if pause_s > self.longest_pause_s:
            cause = "the reading was held up" if was_ours else "the sender stalled"
            return Block(traces, first, f"{cause} for {pause_s:.1f} s, so samples may be missing", pause_s)
        return Block(traces, first)

    def _fill(self, into: memoryview) -> tuple[int, float, bool]:
        """A sample or more; the longest pause in the flow; and whether most of that passed with nobody listening."""
        filled, row_bytes, asked_s = len(self._spare), self._format.row_bytes, time.perf_counter()
        into[:filled], begun_s = self._spare, math.inf
        longest, listened_s, is_flowing = (0.0, False), 0.0, self._count > 0
        while filled < len(into) and (now_s := time.perf_counter()) < begun_s + _SLOWEST_BLOCK_S:
            if self._stopped.is_set() or self.abandon.is_set():
                self._spare = bytes(into[filled - filled % row_bytes : filled])
                raise AbandonedError("stopped")
            try:
                if self._bytes is None:
                    raise EOFError
                filled += (count := self._bytes.read_into(into[filled:], _POLL_S))
            except EOFError:
                self._disconnect()
                if filled >= row_bytes:
                    break
                if (
                    self._is_kept and not self._count
                ):  # it overran while the bench was idle, and has closed only now
                    self._connect_to_sender()
                    filled = 0
                    continue
                raise StreamEndedError(self._why_ended(filled), self.name) from None
            if count:
                pause_s, self._heard_s = time.perf_counter() - self._heard_s, time.perf_counter()
                longest = max(longest, (pause_s * is_flowing, listened_s < pause_s / 2))
                listened_s, is_flowing = 0.0, True
            else:
                listened_s += _POLL_S
            if filled >= row_bytes:
                begun_s = min(begun_s, self._heard_s)
            elif now_s > asked_s + self.timeout_s:
                self._spare = bytes(into[:filled])
                raise InstrumentError(
                    f"{self.resource} sent no sample for {self.timeout_s:g} s; check the sender, or raise"
                    " scope.timeout_s",
                    self.name,
                )
        return filled, *longest

    def _why_ended(self, spare_bytes: int) -> str:
        words = f"{self.resource} closed after {self._count:,} samples"
        if spare_bytes:
            return (
                f"{words} and {spare_bytes} of the {self._format.row_bytes} bytes of another, which were dropped;"
                " check scope.stream_channels and scope.sample_type, and the sender"
            )
        return f"{words}; check the sender{', or ask for fewer periods' * bool(self._count)}"

    def _trace(self, codes: Array) -> Trace:
        form = self._format
        if form.type.kind == "f" and not np.isfinite(codes).all():
            raise InstrumentError(
                f"{self.resource} sent values that are no numbers; check scope.sample_type", self.name
            )
        return Trace(
            codes, form.scale_v, -form.middle * form.scale_v, self._setup.sample_rate_hz, 0.0, form.limits
        )

    def stop(self) -> None:
        self._stopped.set()

    def close(self) -> None:
        self.stop()
        with self._reading:
            self._disconnect()
        super().close()

    def _disconnect(self) -> None:
        source, self._bytes = self._bytes, None
        if source:
            with contextlib.suppress(OSError):
                source.close()
