"""Verify a tracked target: that it is there, that it is one target, and that it moves as its Doppler shift says."""

import math
from collections.abc import Mapping

import numpy as np

from dsp.ranging.line import Echo
from dsp.ranging.series import Track
from dsp.ranging.stretch import Stretch

UNCONFIRMED = (
    "It shows in the averaged spectrum, but in too few single periods to be confirmed. Record more periods, or add"
    " power."
)
_RECENT_PERIODS = 16
_JUDGED_PERIODS = 64
_GATE_BINS = 3.0
_BRISK_MPS2 = 5.0  # the acceleration that a target is allowed while it is not seen


def is_confirmed(track: Track, dwell: slice, echo: Echo) -> bool:
    """A line of the mean spectrum is a target once the track finds it in the periods themselves."""
    if echo.lines[0].dwell > 1:
        return bool(np.isfinite(track.range_m).any())
    seen = np.isfinite(track.range_m[dwell])
    return int(seen.sum()) >= min(max(len(seen) / 6, 3), len(seen))


def stands_still(track: Track, bin_mps: float) -> bool:
    """Whether hardly any period has more speed than its noise and a twentieth of a bin."""
    speeds = track.velocity_mps[np.isfinite(track.velocity_mps)]
    if len(speeds) < 4:
        return False
    return bool(np.percentile(np.abs(speeds), 95) < 0.05 * bin_mps + 3 * np.median(np.abs(np.diff(speeds))))


def is_lost(track: Track, echo: Echo) -> bool:
    """Whether the last periods of a block have next to nothing of a target."""
    dwell = echo.lines[0].dwell
    seen = np.isfinite(track.range_m[-max(_RECENT_PERIODS, 2 * dwell) :])
    return int(seen.sum()) < (len(seen) / 5 if dwell == 1 else 1)


def is_one_target(track: Track, other: Track, echo: Echo, stretch: Stretch) -> bool:
    """Whether two tracks are mostly closer than the ramps resolve, in range and in velocity."""
    every = 1 + len(track.time_s) // _JUDGED_PERIODS * (echo.lines[0].dwell == 1)
    bins = np.abs(track.range_m[::every] - other.range_m[::every]) / stretch.resolution_m
    bins += (
        np.nan_to_num(np.abs(track.velocity_mps[::every] - other.velocity_mps[::every]))
        / stretch.resolution_mps
    )
    resolved = 1 + echo.lines[0].spread * stretch.bins / 2
    return bool(np.sum(bins < resolved) > np.isfinite(track.range_m[::every]).sum() / 2)


def lost_target_near(
    track: Track,
    echo: Echo,
    stretch: Stretch,
    lost: Mapping[int, tuple[float, float, float]],
    knows_direction: bool,
) -> int | None:
    """The id of one that could have got to where this track starts, from its last time, range and velocity."""
    first = int(np.isfinite(track.range_m).argmax())
    time_s, range_m, velocity_mps = (
        float(each[first]) for each in (track.time_s, track.range_m, track.velocity_mps)
    )
    bins, misses = _GATE_BINS + echo.lines[0].spread * stretch.bins, []
    for number, (then_s, then_m, then_mps) in lost.items():
        away_s, travel_m = abs(time_s - then_s), float(np.nan_to_num(then_mps)) * (time_s - then_s)
        gate_m = bins * stretch.resolution_m + abs(travel_m) + _BRISK_MPS2 * min(away_s, 1) ** 2 / 2
        gate_mps = bins * stretch.resolution_mps + _BRISK_MPS2 * away_s
        miss = abs(range_m - then_m - travel_m * knows_direction) / gate_m
        misses.append((max(miss, float(np.nan_to_num(abs(velocity_mps - then_mps))) / gate_mps), number))
    miss, number = min(misses, default=(math.inf, 0))
    return number if miss < 1 else None


class Agreement:
    """How the range has drifted against what the Doppler shift called for, over the blocks so far, in bins."""

    def __init__(self) -> None:
        self._products = self._squares = 0.0

    @property
    def way(self) -> int:
        """1 once the drift has borne the Doppler shift out, −1 if it has run against it, and else 0."""
        is_known = self._squares > 2 and 0.4 < abs(self._products / self._squares) < 2.5
        return int(math.copysign(1, self._products)) if is_known else 0

    def reverse(self) -> None:
        self._products = -self._products

    def is_broken(self, track: Track, bin_m: float) -> bool:
        """Whether this block parts from an agreement that has been seen to hold. If not, it counts towards it."""
        seen = np.flatnonzero(np.isfinite(track.velocity_mps[:_JUDGED_PERIODS]))
        if len(seen) < 4:
            return False
        weights = np.where(
            np.arange(len(seen)) < len(seen) // 2, -1 / (len(seen) // 2), 1 / (len(seen) - len(seen) // 2)
        )
        moved = float(weights @ track.range_m[seen]) / bin_m
        due = (
            float(weights @ track.time_s[seen]) * float(track.velocity_mps[seen].sum()) / (len(seen) * bin_m)
        )
        if self.way > 0 and abs(moved - due) > _GATE_BINS + abs(moved) / 2:
            return True
        self._products, self._squares = self._products + moved * due, self._squares + due**2
        return False
