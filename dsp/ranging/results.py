"""What ranging gives back."""

import math
from dataclasses import dataclass, field

import numpy as np

from dsp.ranging.displacement import Displacement
from dsp.ranging.evidence import Evidence
from dsp.ranging.line import Line, Rejection
from dsp.ranging.maps import Maps
from dsp.ranging.series import Estimate, Track, estimate_at

_PARTS = 32  # of a track, whose means give its span


@dataclass(frozen=True, eq=False)
class TargetEstimate:
    """At `time_s`. `snr_db` is h_s²/σ_s² in one complex sample.

    The `track` runs from period number `first`, and `line` is its first as it was acquired.
    """

    range_m: Estimate
    velocity_mps: Estimate | None
    snr_db: float
    id: int
    time_s: float
    first: int
    track: Track
    line: Line
    displacement: Displacement

    @property
    def end(self) -> int:
        return self.first + len(self.track.time_s)

    @property
    def span_m(self) -> tuple[float, float] | None:
        """The least and the greatest range of a target that is seen to move."""
        start, velocity, tail = self.range_m, self.velocity_mps, self.track[:-4097:-1]
        last = estimate_at(-tail.time_s[0], -tail.time_s, tail.range_m)
        if start.scatter is None or last is None:
            return None
        ranges_m = self.track.range_m[np.isfinite(self.track.range_m)]
        edges = np.unique(np.linspace(0, len(ranges_m), _PARTS + 1).astype(int))
        places_m = [start.value, last.value]
        means_m = np.add.reduceat(ranges_m, edges[:-1]) / np.diff(edges)
        if np.ptp(means_m) > 7 * start.scatter / math.sqrt(np.diff(edges).min()):
            places_m += means_m.tolist()
        elif not velocity or abs(velocity.value) < 5 * (velocity.error or math.inf):
            return None
        return min(places_m), max(places_m)


@dataclass(frozen=True, eq=False)
class RangingReport:
    """The track is that of the first target, and of those that take its place. Bounds are for one period.

    `period_s`, `up_share` and `bend` are those of the fitted sweep, and `bandwidth_hz` is what a reference shows.
    """

    track: Track
    targets: list[TargetEstimate]
    warnings: list[str]
    rejected: list[Rejection] = field(default_factory=list)
    evidence: Evidence | None = None
    lost_periods: int = 0
    estimator: str | None = None
    range_bound_m: float | None = None
    velocity_bound_mps: float | None = None
    recovery_mse: float | None = None
    line_width_m: float | None = None
    period_s: float | None = None
    up_share: float | None = None
    bend: float | None = None
    bandwidth_hz: float | None = None
    maps: Maps | None = None
