"""Range profiles over several frames: their average, and their waterfall."""

import dataclasses
from collections import deque

import numpy as np

from dsp.base import Array
from dsp.ranging.views import RampSpectra
from gui.live.pictures import Curve, Image, Shot, image_of

_WATERFALL_FRAMES = 150


class Profiles:
    """A frame that is drawn again counts once. Anything that changes what a profile means starts it afresh."""

    def __init__(self) -> None:
        self._powers: deque[Array] = deque()
        self._rows: deque[Array] = deque(maxlen=_WATERFALL_FRAMES)
        self._averaged: Shot | None = None
        self._kept: Shot | None = None

    @property
    def count(self) -> int:
        return len(self._powers)

    def averaged(self, shot: Shot, spectra: RampSpectra, frames: int) -> RampSpectra:
        last, self._averaged = self._averaged, shot
        if last is None or last.bench is not shot.bench or self._powers[-1].shape != spectra.powers.shape:
            self._powers.clear()
        elif last is shot:
            self._powers.pop()
        self._powers.append(spectra.powers)
        while len(self._powers) > frames:
            self._powers.popleft()
        return dataclasses.replace(spectra, powers=sum(self._powers, np.zeros(1)) / len(self._powers))

    def waterfall(self, shot: Shot, profile: Curve) -> Image:
        """A column for each frame, with the newest at zero."""
        ranges_m, power_db = profile
        if self._rows and len(self._rows[-1]) != len(power_db):
            self._rows.clear()
        elif self._rows and self._kept is shot:
            self._rows.pop()
        self._kept = shot
        self._rows.append(np.nan_to_num(power_db - np.nanmedian(power_db)))
        return image_of(np.array(self._rows).T, np.arange(1 - len(self._rows), 1), ranges_m)
