"""Record a stretch of a run that is under way."""

import datetime
import itertools
from pathlib import Path

from gui.live.tasks import message_of
from labctl.running.recorder import Recorder
from recordings.model import Frame, Header


def unused_name(folder: Path, stem: str, ending: str) -> Path:
    """With the date and the time in it, so that one click is enough and nothing is overwritten."""
    stem = f"{stem}-{datetime.datetime.now():%Y%m%d-%H%M%S}"
    names = (f"{stem}{f'-{number}' if number > 1 else ''}{ending}" for number in itertools.count(1))
    return next(folder / name for name in names if not (folder / name).exists())


class LiveRecorder(Recorder):
    """A failure ends the recording, and not the run."""

    def __init__(self, path: Path, notes: str) -> None:
        super().__init__(path, notes)
        self.path = path
        self.error: str | None = None

    def append(self, header: Header, frame: Frame) -> None:
        try:
            super().append(header, frame)
        except Exception as error:
            self.error = message_of(error)
            self.close(self.error)
