"""From frames, live or replayed, to the newest picture and reading. Frames that come too fast are skipped."""

import threading
import time
from dataclasses import dataclass, replace

import numpy as np

from dsp.base import Array
from gui.live.pictures import Picture, Shot, needs_analysis, picture_of, profile_of
from gui.live.profiles import Profiles
from gui.live.readings import HISTORY_KEYS, Reading, read
from gui.live.tasks import Newest, message_of
from labctl.analysis.results import Analysis

HISTORY_COLUMNS = ("time_s", *HISTORY_KEYS)
HISTORY_ROWS = 600
READING_INTERVAL_S = 0.2  # figures that change faster cannot be read
_LEAST_PATIENCE_S = 0.5


@dataclass
class Wishes:
    """What the window wants worked out. They outlast any one source."""

    averaged_frames: int = 1
    waterfall: bool = False
    range_doppler: bool = False


class Monitor:
    """Its attributes are replaced and never changed, so another thread may read them at any time."""

    def __init__(self, wishes: Wishes | None = None) -> None:
        self.wishes, self._profiles = wishes or Wishes(), Profiles()
        self.whole: Analysis | None = None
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
        self.history, self.whole, self._profiles = self.history[:0], None, Profiles()

    def show_again(self) -> None:
        """After the wishes have changed, or the whole recording has been analysed."""
        if shot := self.shot:
            self._reader.put(shot)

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
            picture = self._picture(shot, reading)
        except Exception as error:  # the next frame may do better
            problem = message_of(error)
        with self._lock:
            if shot.arrived_s >= self._cleared_s:
                self.picture, self.problem = picture, problem

    def _picture(self, shot: Shot, reading: Reading | None) -> Picture:
        analysis = reading.analysis if reading else None
        picture, spectra, zero_m = picture_of(shot, analysis)
        if spectra is None:
            return picture
        targets, profiles, wishes = analysis.targets if analysis else [], self._profiles, self.wishes
        source = reading.shot if reading and analysis and analysis.maps and needs_analysis(shot) else shot
        profile = profile_of(profiles.averaged(source, spectra, wishes.averaged_frames), zero_m, targets)
        waterfall = (
            profiles.waterfall(source, profile_of(spectra, zero_m, targets)) if wishes.waterfall else None
        )
        return replace(picture, profile=profile, waterfall=waterfall, frames=profiles.count)

    def _read(self, shot: Shot) -> None:
        start_s, reading = time.monotonic(), read(shot, self.whole, self.wishes.range_doppler)
        with self._lock:
            if shot.arrived_s < self._cleared_s:
                return
            others = self.history[self.history[:, 0] != shot.frame.time_s][1 - HISTORY_ROWS :]
            self.history, self.reading = np.vstack([others, reading.history_row()]), reading
        if self.shot is shot:
            self._painter.put(shot)  # it stays in view, so its profile should be at its own velocity
        self._reader.rest(start_s + READING_INTERVAL_S - time.monotonic())
