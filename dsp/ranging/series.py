"""A target's values period by period, and what follows from them: the start, the scatter, the acceleration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np
from scipy import ndimage

from dsp.base import Array

_FEWEST_FOR_A_LINE = 8
LONGEST_FIT = 1 << 14  # periods: by then the error of a fit is far below that of the sweep's slope
_HEAD = 4096  # periods: enough to know a track's noise by


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """A row for each period, timed at its middle. NaN where nothing was measured.

    `displacement_m` is from the echo's phase. It starts again from zero after each NaN.
    """

    time_s: Array
    range_m: Array
    velocity_mps: Array
    snr_db: Array
    displacement_m: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not len(self.displacement_m):
            object.__setattr__(self, "displacement_m", np.broadcast_to(np.nan, len(self.time_s)))

    def __repr__(self) -> str:
        if not len(measured_m := self.range_m[np.isfinite(self.range_m)]):
            return f"<Track: {len(self.time_s):,} periods, none with a range>"
        return (
            f"<Track: {len(self.time_s):,} periods over {np.ptp(self.time_s):.4g} s, {len(measured_m):,} with a"
            f" range, from {measured_m.min():.4f} to {measured_m.max():.4f} m>"
        )

    def to_dict(self) -> dict[str, Array]:
        """Its columns by name: `pandas.DataFrame(track.to_dict())`."""
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def __getitem__(self, periods: slice) -> Self:
        return type(self)(*(column[periods] for column in self.to_dict().values()))

    @classmethod
    def joined(cls, tracks: Sequence[Self]) -> Self:
        return cls(
            *(np.concatenate([getattr(each, column.name) for each in tracks]) for column in fields(cls))
        )


@dataclass(frozen=True, eq=False, repr=False)
class PhasedTrack(Track):
    """While it is being followed. `cycles` is the sum of the echo's phases at the middles of a period's ramps.

    Where those middles are taken a little early or late, the two ramps of a triangle cancel.
    """

    cycles: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class Estimate:
    """`error` is the standard error of the value, and `scatter` the deviation of one period."""

    value: float
    error: float | None
    scatter: float | None


def estimate_at(
    start_s: float,
    times_s: Array,
    values: Array,
    slope: float = 0.0,
    powers: Array | None = None,
    glint: float = 0.0,
) -> Estimate | None:
    """From the simplest curve that fits the start of the track, over as much of it as it fits.

    A straight line through all is tried first, then curves, then half as much. A handful of points take the
    given `slope`. Where the echo fades, its `powers` weigh the points. A wobble of up to `glint` is no motion:
    the centre of a broad echo wanders within it.
    """
    first = int(np.isfinite(values).argmax()) if len(values) else 0
    part = slice(first, first + LONGEST_FIT)
    times_s, values, powers = times_s[part], values[part], None if powers is None else powers[part]
    seen = np.isfinite(values)
    seen[_outliers(values[:_HEAD])] = False
    if not seen.all():
        times_s, values, powers = times_s[seen], values[seen], None if powers is None else powers[seen]
    times_s, count = times_s - start_s, len(values)
    if count == 0:
        return None
    if count < _FEWEST_FOR_A_LINE:
        level = values - slope * times_s
        scatter = float(level.std(ddof=1)) if count > 2 else None
        # Widened so that three errors cover as much as they would with many points, about.
        return Estimate(
            float(level.mean()), scatter and scatter * (1 + 2 / (count - 2)) / math.sqrt(count), scatter
        )
    weights = _weights(powers)
    noise = _local_scatter(times_s[:_HEAD], values[:_HEAD], None if weights is None else weights[:_HEAD])
    while True:
        fit = _Polynomial(times_s[:count], values[:count], None if weights is None else weights[:count])
        degree = fit.simplest(noise, glint)
        if degree or count < 2 * _FEWEST_FOR_A_LINE:
            break
        count //= 2
    if degree == 1 and count == len(values):
        return fit.estimate(1)
    # The next curve takes up what the chosen one was allowed to miss.
    found = fit.estimate(min((degree or 3) + 1, 4 if count >= 2 * _FEWEST_FOR_A_LINE else 3))
    return Estimate(found.value, found.error, _local_scatter(times_s[:_HEAD], values[:_HEAD], None))


def _outliers(values: Array) -> Array:
    """The places of single periods that are far from their neighbours, as when noise has won in one ramp."""
    places = np.flatnonzero(np.isfinite(values))
    if len(places) < 2 * _FEWEST_FOR_A_LINE:
        return places[:0]
    misses = np.abs(values[places] - ndimage.median_filter(values[places], 5, mode="mirror"))
    return np.asarray(places[misses > 8 * np.percentile(np.abs(np.diff(values[places])), 60)])


def _weights(powers: Array | None) -> Array | None:
    if powers is None or (head := powers[:_HEAD]).std() < 0.5 * head.mean():
        return None
    weights = np.minimum(powers, 3 * np.median(head))
    return np.asarray(weights / weights.mean())


class _Polynomial:
    """Least squares in polynomials that are orthogonal on the points, so that each degree adds to the last."""

    def __init__(self, times_s: Array, values: Array, weights: Array | None) -> None:
        self._roots = np.ones(1) if weights is None else np.sqrt(weights)
        middle, half = (times_s[0] + times_s[-1]) / 2, float(np.ptp(times_s)) / 2 or 1.0
        self._places, self._origin = (times_s - middle) / half, -middle / half
        self._rest = [values * self._roots]
        self._bases: list[Array] = []
        self._at_origin: list[float] = []
        self._terms: list[float] = []

    def _reach(self, degree: int) -> None:
        while len(self._bases) <= degree:
            basis = (
                self._bases[-1] * self._places if self._bases else np.ones(len(self._places)) * self._roots
            )
            at_origin = self._at_origin[-1] * self._origin if self._bases else 1.0
            for earlier, its_origin in zip(self._bases[-2:], self._at_origin[-2:], strict=True):
                overlap = float(basis @ earlier)
                basis, at_origin = basis - overlap * earlier, at_origin - overlap * its_origin
            size = math.sqrt(basis @ basis)
            size = size if size > 1e-6 else math.inf  # fewer distinct times than terms
            self._bases.append(basis / size)
            self._at_origin.append(at_origin / size)
            self._terms.append(float(self._bases[-1] @ self._rest[-1]))
            self._rest.append(self._rest[-1] - self._terms[-1] * self._bases[-1])

    def _deviation(self, degree: int) -> float:
        self._reach(degree)
        rest = self._rest[degree + 1]
        return math.sqrt(float(rest @ rest) / (len(rest) - degree - 1))

    def simplest(self, noise: float, glint: float) -> int:
        """The least degree that leaves only noise, and that the next does not better; 0 if there is none."""
        count = len(self._places)
        for degree in (1, 2, 3):
            allowed = noise * (1.05 + 2.5 / math.sqrt(count))
            is_enough = self._deviation(degree) <= allowed and self._deviation(degree + 1) * 3 >= abs(
                self._terms[degree + 1]
            )
            if is_enough or self._deviation(degree) < glint:
                return degree
        return 0

    def estimate(self, degree: int) -> Estimate:
        deviation, rest = self._deviation(degree), self._rest[degree + 1]
        at_origin = np.array(self._at_origin[: degree + 1])
        error = deviation * math.sqrt(at_origin @ at_origin)
        if len(rest) >= 32:
            # Errors that are alike in neighbouring periods average away more slowly.
            runs = rest[: len(rest) // 8 * 8].reshape(-1, 8).sum(axis=1)
            likeness = math.sqrt(float(runs @ runs) / (8 * max(len(runs) - degree - 1, 1))) / (deviation or 1)
            error *= likeness if likeness > 1 + 2 / math.sqrt(len(runs)) else 1
        plain = rest / self._roots
        scatter = math.sqrt(float(plain @ plain) / (len(rest) - degree - 1))
        return Estimate(float(at_origin @ self._terms[: degree + 1]), error * (1 + 2 / len(rest)), scatter)


def _local_scatter(times_s: Array, values: Array, weights: Array | None) -> float:
    """From differences between neighbours, of a higher order where the track curves.

    Those across dead time, and jumps, do not count.
    """
    intervals_s = np.diff(times_s)
    found: list[float] = []
    is_next = intervals_s <= 1.5 * np.median(intervals_s)
    variances = np.ones(len(values)) if weights is None else 1 / weights
    for taps in ([1, -1], [1, -3, 3, -1]):
        steps = np.convolve(values, taps, "valid")
        steps = (steps - np.median(steps)) / np.sqrt(np.convolve(variances, np.square(taps), "valid"))
        steps = steps[np.convolve(is_next, np.ones(len(taps) - 1), "valid") == len(taps) - 1]
        if len(steps) > 2 or not found:
            usual = steps[np.abs(steps) <= 9 * np.median(np.abs(steps))]
            found.append(math.sqrt(float(usual @ usual) / max(len(usual) - 1, 1)))
    return found[-1] if found[-1] < 0.7 * found[0] else found[0]


def acceleration(times_s: Array, velocities_mps: Array) -> Array | None:
    """In each period, over as few of its neighbours as show it above the noise. None where none do."""
    seen = np.isfinite(velocities_mps)
    known_s, known = (times_s, velocities_mps) if seen.all() else (times_s[seen], velocities_mps[seen])
    if len(known) < _FEWEST_FOR_A_LINE:
        return None
    noise = _local_scatter(known_s[:_HEAD], known[:_HEAD], None)
    for reach in (1, 4, 16, 64):
        later, earlier, every = known[2 * reach :], known[: -2 * reach], 1 + len(known) // 1024
        if len(later) > 4 and np.median(np.abs(later[::every] - earlier[::every])) > 2.5 * noise:
            spans_s = known_s[2 * reach :] - known_s[: -2 * reach]
            return np.asarray(
                np.interp(times_s, known_s[reach:-reach], (later - earlier) / np.maximum(spans_s, 1e-300))
            )
    return None


def drift_over_doppler(track: Track, bin_m: float) -> tuple[float, float] | None:
    """How far the range moves for each metre that the velocity adds up to, and the error of that.

    None where neither comes to much: vibration shakes the range by far more than it moves the target.
    """
    track = track[:: 1 + len(track.time_s) // LONGEST_FIT]
    seen = np.isfinite(track.range_m) & np.isfinite(track.velocity_mps)
    times_s, ranges_m, velocities_mps = track.time_s[seen], track.range_m[seen], track.velocity_mps[seen]
    if len(times_s) < _FEWEST_FOR_A_LINE:
        return None
    travel_m = np.concatenate(
        [[0], np.cumsum(np.diff(times_s) * (velocities_mps[1:] + velocities_mps[:-1]) / 2)]
    )
    edges = np.unique(np.linspace(0, len(times_s), 25).astype(int))
    travel_m, ranges_m = (np.add.reduceat(each, edges[:-1]) / np.diff(edges) for each in (travel_m, ranges_m))
    travel_m, ranges_m = travel_m - travel_m.mean(), ranges_m - ranges_m.mean()
    if not (spread := float(travel_m @ travel_m)):
        return None
    ratio = float(travel_m @ ranges_m) / spread
    if np.ptp(travel_m) < 0.003 * bin_m and np.ptp(ranges_m) < bin_m:
        return None
    return ratio, float(np.std(ranges_m - ratio * travel_m, ddof=2)) / math.sqrt(spread)
