"""Record a stretch of a run that is under way."""

import dataclasses
import datetime
import itertools
import threading
from pathlib import Path

from gui.live.pictures import Shot
from gui.live.tasks import message_of
from labctl.files.header import new_header
from labctl.paths import claim
from recordings.writer import RecordingWriter


def unused_name(folder: Path, stem: str, ending: str) -> Path:
    """With the date and the time in it, so that one click is enough and nothing is overwritten."""
    stem = f"{stem}-{datetime.datetime.now():%Y%m%d-%H%M%S}"
    names = (f"{stem}{f'-{number}' if number > 1 else ''}{ending}" for number in itertools.count(1))
    return next(folder / name for name in names if not (folder / name).exists())


class Recorder:
    """The run's thread appends, and any thread may close. A failure ends the recording, and not the run."""

    def __init__(self, path: Path, notes: str) -> None:
        self.path, self._notes = path, notes
        self.frames = self.bytes = 0
        self.error: str | None = None
        self.is_closed = False
        self._writer: RecordingWriter | None = None
        self._zero_s, self._lock = 0.0, threading.RLock()

    def append(self, shot: Shot) -> None:
        with self._lock:
            try:
                if not self.is_closed:
                    self._append(shot)
            except Exception as error:
                self.error = message_of(error)
                self.close(self.error)

    def _append(self, shot: Shot) -> None:
        frame, old = shot.frame, shot.header
        if self._writer is None:
            kept = (old.origin, old.symbols, self._notes, old.instruments, old.calibration)
            header = new_header(old.sample_rate_hz, shot.bench, *kept)
            self._writer = RecordingWriter(claim(self.path, False), header, frame)
            self._zero_s, frame = frame.time_s, dataclasses.replace(frame, gap="")
        self._writer.append(dataclasses.replace(frame, time_s=frame.time_s - self._zero_s))
        self.frames += 1
        self.bytes += sum(samples.codes.nbytes for samples in frame.channels.values())

    def close(self, reason: str | None = None) -> None:
        """With a reason, the file says that it is incomplete and why."""
        with self._lock:
            if self._writer:
                self._writer.close(reason)
            self.is_closed = True
