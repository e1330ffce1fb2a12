"""Read a digitiser on a thread of its own, and turn its blocks into frames."""

import contextlib
import dataclasses
import math
import queue
import threading
import time
from collections.abc import Generator

import numpy as np

from drivers.digitiser import Block, Digitiser
from drivers.digitisers.stream import Stream
from labctl.errors import BenchError
from labctl.running.capture import FINEST_STAMP_S, CapturedFrame
from labctl.running.framing import MAX_FRAME_SAMPLES, digitiser_setup, stream_periods
from labctl.running.session import Session
from recordings.layout import GAP_BYTES
from recordings.model import Samples

QUEUE_BYTES = 48_000_000
_POLL_S = 0.05
_GRACE_S = 2.0  # a driver's own timeout comes first, since it knows more


class _Reader:
    """It reads so many samples ahead into a bounded queue. When that is full, the source has to wait."""

    def __init__(self, digitiser: Digitiser, samples: int, block_samples: int, depth: int) -> None:
        self._digitiser, self._is_closed = digitiser, False
        self.blocks: queue.Queue[Block | Exception] = queue.Queue(depth)
        self._thread = threading.Thread(target=self._read, args=(samples, block_samples), daemon=True)
        self._thread.start()

    def _read(self, samples: int, block_samples: int) -> None:
        try:
            while samples > 0 and not self._is_closed:
                self._put(block := self._digitiser.read(min(samples, block_samples)))
                samples -= len(block)
        except Exception as error:  # it is raised again where the frames are taken
            self._put(error)

    def _put(self, item: Block | Exception) -> None:
        while not self._is_closed:
            with contextlib.suppress(queue.Full):
                return self.blocks.put(item, timeout=_POLL_S)
        return None

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._digitiser.stop()
            with contextlib.suppress(queue.Empty):
                self.blocks.get_nowait()
            self._thread.join(_GRACE_S)


class StreamCapture:
    """The digitiser of one session. Each call for frames starts with what is sampled from then on."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._digitiser: Digitiser = session.drivers["scope"]
        self._reader: _Reader | None = None
        self._zero_s: float | None = None
        self._taken_s = 0.0
        if session.simulated and isinstance(self._digitiser, Stream):
            self._digitiser.longest_pause_s = math.inf  # its time stands still while it is worked out

    def restart(self) -> None:
        """The next frame is at time zero."""
        self._zero_s = None

    def fit_ranges(self) -> None:
        """A digitiser's ranges are those of the bench file."""

    def close(self) -> None:
        if self._reader:
            self._reader.close()

    def longest_frame(self, periods: int) -> int:
        return periods

    def frames(self, periods: int, frame_periods: int | None = None) -> Generator[CapturedFrame]:
        """As many samples as there are in `periods`. They begin anywhere in the sweep."""
        bench = self._session.bench
        period_samples = bench.sweep.period_s * bench.scope.sample_rate_hz
        block_samples = round((frame_periods or stream_periods(bench, periods)) * period_samples)
        # A card may give another rate, so the reader goes on until it is closed.
        wanted = (
            math.ceil(periods * period_samples - 1e-6) if isinstance(self._digitiser, Stream) else 1 << 62
        )
        reader, (start_s, doubt_s), end, taken = self._start(wanted, block_samples), self._stamp(), None, 0
        with contextlib.closing(reader):
            while True:
                block = self._next(reader, block_samples / bench.scope.sample_rate_hz)
                rate_hz = next(iter(block.traces.values())).sample_rate_hz
                period_samples = bench.sweep.period_s * rate_hz
                left = math.ceil(periods * period_samples - 1e-6) - taken
                before, taken = taken, taken + (count := min(len(block), left))
                self._taken_s = taken / rate_hz
                lost = 0 if end is None else block.first_sample - end
                gap = block.gap or (f"{lost:,} samples were lost" if lost else "")
                yield CapturedFrame(
                    self._channels(block, count),
                    start_s + block.first_sample / rate_hz,
                    continues=end is not None and self._digitiser.is_gapless and not gap,
                    gap=gap[:GAP_BYTES],
                    time_doubt_s=doubt_s if end is None else block.doubt_s,
                    sample_rate_hz=rate_hz,
                    periods=int(taken / period_samples + 1e-6) - int(before / period_samples + 1e-6),
                )
                if count == left:
                    return
                end = block.first_sample + len(block)

    def frame(self, periods: int) -> CapturedFrame:
        """In one gapless piece."""
        bench = self._session.bench
        periods = min(periods, int(MAX_FRAME_SAMPLES / (bench.sweep.period_s * bench.scope.sample_rate_hz)))
        for _ in range(1 + bench.scope.retries):
            first, *others = parts = list(self.frames(periods, periods))
            if all(each.continues for each in others):
                channels = {
                    role: dataclasses.replace(
                        samples,
                        codes=np.concatenate([each.channels[role].codes for each in parts]),
                        clipped=sum(each.channels[role].clipped for each in parts),
                    )
                    for role, samples in first.channels.items()
                }
                return dataclasses.replace(first, channels=channels, periods=periods)
        raise BenchError(f"the digitiser gave no {periods} periods without a gap; check its sender", "scope")

    def _start(self, samples: int, block_samples: int) -> _Reader:
        self.close()
        session, setup = self._session, digitiser_setup(self._session.bench, block_samples)
        if session.simulated:
            self._digitiser.close()  # a new connection starts at a set time, so that a seed fixes every sample
            session.sleep(self._taken_s)
        self._started_s = session.clock()
        session.retrying(lambda: self._digitiser.start(setup))
        block_bytes = block_samples * len(setup.ranges_v) * np.dtype(setup.sample_type or "int16").itemsize
        depth = 1 if session.simulated else max(QUEUE_BYTES // block_bytes, 1)
        self._reader = _Reader(self._digitiser, samples, block_samples, depth)
        return self._reader

    def _stamp(self) -> tuple[float, float]:
        """The time of sample zero, and its doubt. Nothing says how long a sender has held it."""
        if self._zero_s is None:
            self._zero_s = self._started_s
            return 0.0, FINEST_STAMP_S
        return self._started_s - self._zero_s, _POLL_S

    def _next(self, reader: _Reader, block_s: float) -> Block:
        limit_s = self._digitiser.timeout_s + 2 * block_s + _GRACE_S
        deadline_s = time.monotonic() + limit_s
        while time.monotonic() < deadline_s:
            self._session.check_not_stopped()
            if reader is not self._reader:
                raise BenchError(
                    "a later capture has taken the digitiser over; ask for frames again", "scope"
                )
            with contextlib.suppress(queue.Empty):
                if isinstance(item := reader.blocks.get(timeout=_POLL_S), Block):
                    return item
                self._session.check_not_stopped()
                raise item
        raise BenchError(
            f"{self._digitiser.resource} gave nothing for {limit_s:.0f} s; check its clock", "scope"
        )

    def _channels(self, block: Block, count: int) -> dict[str, Samples]:
        roles, kept = (
            self._session.bench.scope.inputs,
            {n: each.part(0, count) for n, each in block.traces.items()},
        )
        return {
            roles[channel]: Samples(
                each.codes, each.scale_v, each.offset_v, each.clipped(), each.sample_rate_hz
            )
            for channel, each in kept.items()
        }
