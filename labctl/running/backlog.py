"""Analyse a stream on a thread of its own, so that analysis never holds the recording up."""

import dataclasses
import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable

from labctl.analysis.analyzer import Analyzer
from labctl.running.capture import CapturedFrame
from labctl.running.signals import raise_if_interrupted
from labctl.running.streaming import QUEUE_BYTES
from recordings.model import Frame

_LEAST_CATCH_UP_S = 5.0
_POLL_S = 0.05


class Backlog:
    """Frames wait in memory up to a limit. Past it they wait in the recording, or with none they are skipped.

    A source that `can_wait`, or is ahead of real time and so is not live, is held up instead.
    """

    def __init__(self, analyzer: Analyzer, can_wait: bool) -> None:
        self.periods = self.skipped_periods = 0
        self._analyzer, self._can_wait, self._start_s = analyzer, can_wait, time.monotonic()
        self._waiting: deque[tuple[Callable[[], Frame], int, int, bool]] = deque()
        self._bytes, self._has_skipped, self._is_closed = 0, False, False
        self._error: BaseException | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def add(self, frame: CapturedFrame, stored: Callable[[], Frame] | None) -> None:
        """`stored` reads it back from the recording."""
        self.periods += frame.periods
        size = sum(each.codes.nbytes for each in frame.channels.values())
        with self._changed:
            if stored is None:
                self._wait_for_room(math.inf if self._can_wait else self._start_s + frame.time_s)
            if self._error:
                return
            if self._bytes < QUEUE_BYTES:
                self._waiting.append((lambda: frame, size, frame.periods, self._has_skipped))
                self._bytes, self._has_skipped = self._bytes + size, False
            elif stored:
                self._waiting.append((stored, 0, frame.periods, False))
            else:
                self.skipped_periods, self._has_skipped = self.skipped_periods + frame.periods, True
                self._analyzer.pass_over(frame)
            self._changed.notify_all()

    def _wait_for_room(self, until_s: float) -> None:
        while self._bytes >= QUEUE_BYTES and not self._error and time.monotonic() < until_s:
            self._changed.wait(_POLL_S)
            raise_if_interrupted()

    def _work(self) -> None:
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._waiting or self._is_closed)
                    if not self._waiting:
                        return
                    fetch, size, _, follows_a_skip = self._waiting.popleft()
                frame = fetch()
                self._analyzer.feed(dataclasses.replace(frame, continues=False) if follows_a_skip else frame)
                with self._changed:
                    self._bytes -= size
                    self._changed.notify_all()
        except BaseException as error:  # it is raised once the recording is whole
            self._error = error

    def catch_up(self) -> None:
        """For as long again as the capture took. What is next in line in memory is analysed even after that."""
        now_s = time.monotonic()
        until_s = math.inf if self._can_wait else now_s + max(now_s - self._start_s, _LEAST_CATCH_UP_S)
        with self._changed:
            while self._waiting and not self._error and time.monotonic() < until_s:
                self._changed.wait(_POLL_S)
                raise_if_interrupted()
            self.close(sum(1 for _ in itertools.takewhile(lambda each: each[1], self._waiting)))
        self._thread.join()

    def close(self, kept: int = 0) -> None:
        """Give up all but so many of the frames that wait. None is awaited, for the outputs may have to go off."""
        with self._changed:
            while len(self._waiting) > kept:
                self.skipped_periods += self._waiting.pop()[2]
            self._is_closed = True
            self._changed.notify_all()

    def raise_error(self) -> None:
        if self._error:
            raise self._error
