"""The one recorder: frames of a running bench into a file, without giving an older file up too soon."""

import dataclasses
import threading
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import Self

from labctl.errors import InputError
from labctl.paths import Successor, claim
from labctl.running.capture import FINEST_STAMP_S
from labctl.running.signals import uninterrupted
from recordings.model import Frame, Header
from recordings.writer import RecordingWriter


class Recorder:
    """The file begins with the first frame, at time zero. With no `path`, nothing is kept.

    The run's thread appends, and any thread may close.
    """

    def __init__(self, path: Path | None, notes: str = "", force: bool = False) -> None:
        if not isinstance(notes, str):
            raise InputError(f"notes is {notes!r}; give it as text")
        self._wanted, self._notes, self._force = path, notes, force
        self.frames = self.bytes = 0
        self.is_closed = False
        self._file: Successor | None = None
        self._writer: RecordingWriter | None = None
        self._zero_s, self._lock = 0.0, threading.RLock()

    @property
    def remark(self) -> str | None:
        """Where the frames are, if an older file has kept the name."""
        return self._file.remark if self._file else None

    def append(self, header: Header, frame: Frame) -> None:
        with self._lock, uninterrupted():
            if self.is_closed or self._wanted is None:
                return
            if self._writer is None:
                # Without a doubt in its first frame, a file keeps none for the others.
                self._zero_s, doubt_s = frame.time_s, frame.time_doubt_s or FINEST_STAMP_S
                frame = dataclasses.replace(frame, gap="", continues=False, time_doubt_s=doubt_s)
                self._writer = self._begin(
                    self._wanted, dataclasses.replace(header, notes=self._notes), frame
                )
            self._writer.append(dataclasses.replace(frame, time_s=frame.time_s - self._zero_s))
            self.frames += 1
            self.bytes += sum(samples.codes.nbytes for samples in frame.channels.values())

    def stored(self, frame: Frame) -> Callable[[], Frame] | None:
        """For the frame that was appended last: a way to read it back until the file is closed. It keeps no codes."""
        if self._writer is None:
            return None
        read = self._writer.last_appended()
        scales = {
            role: dataclasses.replace(each, codes=each.codes[:0].copy())
            for role, each in frame.channels.items()
        }
        empty = dataclasses.replace(frame, channels=scales)

        def fetch() -> Frame:
            with self._lock:
                channels = {
                    role: dataclasses.replace(scales[role], codes=each) for role, each in read().items()
                }
            return dataclasses.replace(empty, channels=channels)

        return fetch

    def _begin(self, wanted: Path, header: Header, first: Frame) -> RecordingWriter:
        file = Successor(claim(wanted, self._force))
        try:
            writer = RecordingWriter(file.path, header, first)
        except BaseException:
            file.discard()
            raise
        self._file = file
        return writer

    def close(self, reason: str | None = None, replaces: bool = True) -> None:
        """With a reason, the file says that it is incomplete and why, and replaces no other."""
        with self._lock, uninterrupted():
            if self._writer and self._file and not self.is_closed:
                self._writer.close(reason)
                if replaces and reason is None:
                    self._file.take_over()
            self.is_closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.close(None if error is None else str(error) or "interrupted")
        if error is not None and self.remark:
            error.add_note(self.remark)
