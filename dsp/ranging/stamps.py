"""Frames whose times come from a computer's clock, and what that does to a fit across them."""

import math
from array import array
from dataclasses import replace

import numpy as np

from dsp.base import Array
from dsp.ranging.series import LONGEST_FIT, Estimate, estimate_at


class Stamps:
    """Each is the time at which a shot starts, with its deviation. Within a shot, times are exact."""

    def __init__(self) -> None:
        self._times_s, self._doubts_s = array("d"), array("d")

    def add(self, time_s: float, doubt_s: float) -> None:
        self._times_s.append(time_s)
        self._doubts_s.append(doubt_s)

    def estimate_at(
        self,
        start_s: float,
        times_s: Array,
        values: Array,
        slope: float = 0.0,
        powers: Array | None = None,
        glint: float = 0.0,
    ) -> Estimate | None:
        """As `series.estimate_at`: from all shots, with their doubt in its error, or from the first if that is better.

        More shots do not average that doubt away, since all their times count from the first one's stamp.
        """
        whole = estimate_at(start_s, times_s, values, slope, powers, glint)
        seen = np.flatnonzero(np.isfinite(values))[:LONGEST_FIT]
        if whole is None or whole.error is None or not self._times_s:
            return whole
        first, last = np.searchsorted(self._times_s, times_s[seen[[0, -1]]], "right")
        if last <= first:
            return whole
        doubts_s = np.array(self._doubts_s[max(first - 1, 0) : last])
        # A later shot whose stamp is wrong may pull the curve as far as the first one's does.
        doubt_s = math.sqrt(doubts_s[0] ** 2 + np.mean(doubts_s[1:] ** 2))
        rate = max(abs(slope), abs(np.polyfit(times_s[seen] - start_s, values[seen], 1)[0]))
        error = math.hypot(whole.error, rate * doubt_s)
        own = slice(int(np.searchsorted(times_s, self._times_s[first])))
        alone = estimate_at(
            start_s, times_s[own], values[own], slope, None if powers is None else powers[own], glint
        )
        if alone and alone.error is not None and alone.error < error:
            return alone
        return replace(whole, error=error)
