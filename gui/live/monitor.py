"""From frames, live or replayed, to the newest picture and reading. Frames that come too fast are skipped."""

import threading
import time

import numpy as np

from dsp.base import Array
from gui.live.pictures import Picture, Shot, picture_of
from gui.live.readings import HISTORY_KEYS, Reading, read
from gui.live.tasks import Newest, message_of

HISTORY_COLUMNS = ("time_s", *HISTORY_KEYS)
HISTORY_ROWS = 600
READING_INTERVAL_S = 0.2  # figures that change faster cannot be read
_LEAST_PATIENCE_S = 0.5


class Monitor:
    """Its attributes are replaced and never changed, so another thread may read them at any time."""

    def __init__(self) -> None:
        self.picture: Picture | None = None
        self.reading: Reading | None = None
        self.problem: str | None = None
        self.history: Array = np.zeros((0, len(HISTORY_COLUMNS)))
        self.shot: Shot | None = None
        self.frames = 0
        self._interval_s = 0.0
        self._cleared_s, self._lock = 0.0, threading.Lock()
        self._painter = Newest(self._paint, "pictures")
        self._reader = Newest(self._read, "readings")

    def show(self, shot: Shot) -> None:
        if self.shot:
            self._interval_s += 0.3 * (shot.arrived_s - self.shot.arrived_s - self._interval_s)
        self.shot, self.frames = shot, self.frames + 1
        self._painter.put(shot)
        self._reader.put(shot)

    def forget_reading(self) -> None:
        """Something has changed, so no frame from before now may give a reading."""
        with self._lock:
            self._cleared_s, self.reading = time.monotonic(), None

    def blank(self) -> None:
        with self._lock:
            self._cleared_s, self._interval_s = time.monotonic(), 0.0
            self.picture = self.reading = self.shot = self.problem = None

    def clear(self) -> None:
        self.blank()
        self.history = self.history[:0]

    def set_reading(self, reading: Reading) -> None:
        with self._lock:
            self._cleared_s, self.reading = time.monotonic(), reading

    def silence_s(self) -> float | None:
        """The time since the last frame, if the next is overdue."""
        shot = self.shot
        waited_s = time.monotonic() - shot.arrived_s if shot else 0.0
        return waited_s if waited_s > max(_LEAST_PATIENCE_S, 3 * self._interval_s) else None

    def is_current(self, reading: Reading) -> bool:
        """Whether it is of the newest frame, or of one hardly older."""
        shot = self.shot
        patience_s = max(2 * _LEAST_PATIENCE_S, 3 * self._interval_s)
        return shot is not None and shot.arrived_s - reading.shot.arrived_s <= patience_s

    def close(self) -> None:
        self._painter.close()
        self._reader.close()

    def _paint(self, shot: Shot) -> None:
        reading, picture, problem = self.reading, None, None
        try:
            picture = picture_of(shot, reading.analysis.targets if reading and reading.analysis else [])
        except Exception as error:  # the next frame may do better
            problem = message_of(error)
        with self._lock:
            if shot.arrived_s >= self._cleared_s:
                self.picture, self.problem = picture, problem

    def _read(self, shot: Shot) -> None:
        start_s, reading = time.monotonic(), read(shot)
        with self._lock:
            if shot.arrived_s < self._cleared_s:
                return
            others = self.history[self.history[:, 0] != shot.frame.time_s][1 - HISTORY_ROWS :]
            self.history, self.reading = np.vstack([others, reading.history_row()]), reading
        if self.shot is shot:
            self._painter.put(shot)  # it stays in view, so its profile should be at its own velocity
        self._reader.rest(start_s + READING_INTERVAL_S - time.monotonic())
