"""The Allan deviation of a track: how far averaging helps."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.base import Array

_FEWEST_AVERAGES = 4
_LONGEST_SPAN = 1.25  # of what so many values would take with none missing


@dataclass(frozen=True, eq=False, repr=False)
class AllanDeviation:
    """Against the averaging time. `bound_m` is what white noise at the Cramér–Rao bound would give."""

    averaging_time_s: Array
    deviation_m: Array
    uncertainty_m: Array
    bound_m: Array

    def __repr__(self) -> str:
        best = int(self.deviation_m.argmin())
        return (
            f"<AllanDeviation: least {self.deviation_m[best]:.3g} m, at {self.averaging_time_s[best]:.3g} s>"
        )


def allan_deviation(time_s: Array, range_m: Array, period_bound_m: float) -> AllanDeviation | None:
    """Overlapping, of the range less its steady motion. No pair of averages reaches across a gap.

    >>> steps = allan_deviation(np.arange(400.0), np.resize([1.0, -1.0], 400), 1.0)
    >>> steps.deviation_m[:2].round(3)
    array([1.414, 0.   ])
    """
    is_seen = np.isfinite(range_m)
    if np.count_nonzero(is_seen) < 2 * _FEWEST_AVERAGES:
        return None
    period_s, time_s, range_m = float(np.median(np.diff(time_s))), time_s[is_seen], range_m[is_seen]
    step_s = float(np.median(np.diff(time_s)))
    rest = range_m - np.polynomial.Polynomial.fit(time_s, range_m, 1)(time_s)
    totals, rows = np.concatenate([[0.0], np.cumsum(rest)]), []
    for count in 2 ** np.arange(int(math.log2(len(rest) / _FEWEST_AVERAGES)) + 1):
        changes = (totals[2 * count :] - 2 * totals[count:-count] + totals[: -2 * count]) / count
        spans_s = time_s[2 * count - 1 :] - time_s[: 1 - 2 * count]
        changes = changes[spans_s <= _LONGEST_SPAN * (2 * count - 1) * step_s]
        if len(changes) > count:
            deviation_m = math.sqrt(float(changes @ changes) / (2 * len(changes)))
            # White noise gives 2/3 of a degree of freedom for each pair of single values, and 3/2 for long averages.
            freedom = (2 / 3 if count == 1 else 1.3) * len(changes) / count
            bound_m = period_bound_m / math.sqrt(count * step_s / period_s)
            rows.append((count * step_s, deviation_m, deviation_m / math.sqrt(2 * freedom), bound_m))
    return AllanDeviation(*np.array(rows).T) if rows else None
