"""Play a recording, a few periods at a time, also while it grows."""

import dataclasses
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from gui.live.monitor import READING_INTERVAL_S, Monitor
from gui.live.pictures import Shot, first_ramp
from gui.live.run import FRAME_INTERVAL_S
from gui.live.tasks import Task
from labctl.analysis.procedure import analyze
from labctl.analysis.results import Analysis
from labctl.bench.load import Overrides, build_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.progress import Progress
from recordings.model import Frame, Header
from recordings.reader import Recording

_STEP_PERIODS, _LEAST_STEP_SAMPLES = 8, 16_000
_REFRESH_INTERVAL_S = 0.25
_SHORTEST_PLAY_S, _SLOWEST_STEP_S = 5.0, 0.5


class Player:
    """A position is one step of a frame. The file belongs to the player's thread, which starts at once."""

    def __init__(self, path: Path, monitor: Monitor) -> None:
        self.path = path
        self.header: Header | None = None
        self.length = self.position = 0
        self.is_playing = self.is_following = self.is_growing = False
        self._settings: tuple[Bench, dict[str, Any]] = Bench(), {}
        self.incomplete_reason: str | None = None
        self.problem: str | None = None
        self._monitor, self._wake = monitor, threading.Event()
        self._sought: int | None = 0
        self._frame: tuple[int, Frame | None] = (-1, None)
        monitor.clear()
        self.task = Task(self._run)

    @property
    def bench(self) -> Bench:
        return self._settings[0]

    @property
    def overrides(self) -> dict[str, Any]:
        return self._settings[1]

    @property
    def wanted_position(self) -> int:
        """For a slider, which must not jump back while a seek is on its way."""
        return self.position if (sought := self._sought) is None else sought

    def seek(self, position: int) -> None:
        self._sought, self.is_following = position, False
        self._wake.set()

    def play(self, is_playing: bool) -> None:
        if is_playing and self.position >= self.length - 1 and not self.is_growing:
            self._sought = 0
        self.is_playing, self.is_following = is_playing, False
        self._wake.set()

    def follow(self, is_following: bool) -> None:
        """Keep to the newest frame of a file that is being written."""
        self.is_following, self.is_playing = is_following, False

    def change(self, overrides: Overrides) -> None:
        """Read it under other settings. None gives a key its default. Wrong ones are refused, and change nothing."""
        if self.header is not None:
            wanted = self.overrides | dict(overrides)
            self._settings = build_bench(self.header.settings, wanted), wanted
            self._wake.set()

    def restore(self, keys: Iterable[str]) -> None:
        """As they were recorded."""
        if self.header is not None:
            kept = {key: value for key, value in self.overrides.items() if key not in keys}
            self._settings = build_bench(self.header.settings, kept), kept
            self._wake.set()

    def analyze_all(self, progress: Progress) -> Analysis:
        """It takes a while, so call it from a task. The result stands until a setting changes."""
        settings = self._settings
        analysis = analyze(self.path, overrides=settings[1], progress=progress)
        if settings is self._settings and not self.is_growing:
            self._monitor.whole = analysis
            self._monitor.show_again()
        return analysis

    def _run(self, task: Task) -> None:
        with Recording(self.path) as recording:
            self._settings = build_bench(recording.header.settings), {}
            settings = self._lay_out_steps(recording)
            if not self.length and not self.is_growing:
                raise InputError(
                    f"{self.path} holds no whole frame: {self.incomplete_reason or 'none was written'}"
                )
            self.header, self.is_following = recording.header, self.is_growing
            shown = None
            while not task.cancelled.is_set():
                start_s = time.monotonic()
                self._wake.clear()
                if settings is not self._settings:
                    share, shown = self.position / max(self.length, 1), None
                    settings = self._lay_out_steps(recording)
                    self.position = min(round(share * self.length), max(self.length - 1, 0))
                    self._monitor.clear()
                self._move(recording)
                if self.length and shown != self.position:
                    self._show(recording, *settings, shown := self.position)
                self._wake.wait(start_s + self._interval_s(recording.header) - time.monotonic())

    def _lay_out_steps(self, recording: Recording) -> tuple[Bench, dict[str, Any]]:
        """For the present settings, which it gives."""
        settings = self._settings
        period = _period_s(recording, settings[0]) * recording.header.sample_rate_hz
        self._period, self._step = period, period * max(_STEP_PERIODS, _LEAST_STEP_SAMPLES // period)
        self._index(recording)
        return settings

    def _interval_s(self, header: Header) -> float:
        """No faster than it happened, and a short recording slowly enough for each step to be read."""
        if not self.is_playing:
            return FRAME_INTERVAL_S
        unhurried_s = min(_SHORTEST_PLAY_S / max(self.length, 1), READING_INTERVAL_S)
        shown = len(shot.frame) if (shot := self._monitor.shot) else 0
        return max(FRAME_INTERVAL_S, unhurried_s, min(shown / header.sample_rate_hz, _SLOWEST_STEP_S))

    def _index(self, recording: Recording) -> None:
        # A row that could not be read holds anything, and still gets one step, to be shown as damaged.
        samples = np.clip(recording.table["samples"], 0, 1 << 30)
        self._ends = np.cumsum(np.maximum((samples + 1) // self._step, 1).astype(np.int64))
        self.length = int(self._ends[-1]) if len(samples) else 0
        self.is_growing, self.incomplete_reason = recording.is_being_written, recording.incomplete_reason
        self._indexed_s = time.monotonic()

    def _move(self, recording: Recording) -> None:
        if self.is_growing and time.monotonic() - self._indexed_s > _REFRESH_INTERVAL_S:
            recording.refresh()
            self._index(recording)
        (sought, self._sought), last = (self._sought, None), max(self.length - 1, 0)
        if self.is_following:
            self.position, self.is_following = last, self.is_growing
        elif sought is not None:
            if (sought := min(max(sought, 0), last)) != self.position:
                self._monitor.forget_reading()
            self.position = sought
        elif self.is_playing:
            self.position = min(self.position + 1, last)
            if self.position == last and not self.is_growing:
                self.is_playing = False

    def _show(self, recording: Recording, bench: Bench, overrides: Overrides, position: int) -> None:
        number = int(self._ends.searchsorted(position, "right"))
        if self._frame[0] != number:
            self._frame = number, recording.frame(number)
        if (frame := self._frame[1]) is None:
            self._monitor.blank()
            self.problem = f"Frame {number} is damaged, and is left out."
            return
        first = round((position - (self._ends[number - 1] if number else 0)) * self._step)
        end = len(frame) if position + 1 == self._ends[number] else first + round(self._step)
        self.problem = f"Frames were lost before this one ({frame.gap})." if frame.gap else None
        part = _part(frame, first, end, self._period, recording.header.sample_rate_hz)
        self._monitor.show(Shot(recording.header, bench, part, overrides))


def _period_s(recording: Recording, bench: Bench) -> float:
    """With a sync channel, the stated period may be a mere default."""
    frame = next(recording.frames(), None) if "sync" in recording.roles else None
    return first_ramp(Shot(recording.header, bench, frame))[0].period_s if frame else bench.sweep.period_s


def _part(frame: Frame, first: int, end: int, period: float, rate_hz: float) -> Frame:
    """The file counts clipped samples by the frame, so each part gets its share."""
    share = (end - first) / len(frame)
    channels = {
        role: dataclasses.replace(each, codes=each.codes[first:end], clipped=round(each.clipped * share))
        for role, each in frame.channels.items()
    }
    start = None if frame.sweep_start is None else (frame.sweep_start - first + 1) % period - 1
    return Frame(channels, frame.time_s + first / rate_hz, start)
