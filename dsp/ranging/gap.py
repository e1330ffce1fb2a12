"""The gap after each turn, seen by running an echo's tones on past the ends of their ramps.

For one round trip after a turn the beat glides from one tone to the other, at twice the sweep's slope. So the
gap places the turn, and its length is the round trip, which tells aliases apart.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.base import Array
from dsp.ranging.beat import Beat, Ramps, apart, phasors
from dsp.ranging.follow import Fit
from dsp.ranging.line import Line
from dsp.ranging.turns import Turns, measure_turns

_GRID = 4  # points to a sample
_GLIDE_SAMPLES = 12  # at each end. Further in, the glide is too fast for the doubt in where the turn is
_MOST_EVIDENCE = 15.0
_MOST_NATS = 3.0  # that one sample may count for: the tones are not that exact


@dataclass(frozen=True, eq=False)
class Gap:
    """An echo against the tones on either side of each turn, summed over the periods on a fine grid.

    `edges` has, for each turn, the end of the old ramp and, backwards in time, the start of the new one. Both
    run towards the middle of the gap, which is `reach` samples in, and are 1 a sample where the tone holds.
    """

    edges: list[tuple[Array, Array]]
    reach: int
    scan: int
    snr: float

    @classmethod
    def of(cls, beat: Beat, ramps: Ramps, fits: list[Fit], longest: float, scan: int) -> "Gap":
        """Of the first line of `fits`. `ramps` turn within `scan` samples of the middle of the gap."""
        scan = min(scan, int(0.15 * min(ramps.usable)))
        reach, edges = int(min(longest / 2 + scan + 8, 0.35 * min(ramps.usable))), []
        for turn in range(2):
            old, new = fits[1 - turn], fits[turn]
            ends = ramps.turns[:, 1 - turn] + ramps.durations[:, 1 - turn]
            edges.append(
                (
                    _folded(beat, old, ends, reach, scan, 1),
                    _folded(beat, new, ramps.turns[:, turn], reach, scan, -1),
                )
            )
        return cls(edges, reach, scan, fits[0].lines[0].snr * float(fits[0].locked[:, 0].sum()))

    def turns(self, number: float, is_real: bool) -> Turns | None:
        """Halfway between where one tone stops and the next starts. None if one does not stop in sight."""
        found = [[self._edge(values) for values in pair] for pair in self.edges]
        if any(math.isnan(place) for pair in found for place, _ in pair):
            return None
        error = math.sqrt(sum(doubt**2 for pair in found for _, doubt in pair) / 8)
        if is_real:
            # Two real tones that are alike for a while need not be so evenly on both sides of the turn.
            error = math.hypot(error, max(0.0, *((old[0] + new[0]) / 2 - self.reach for old, new in found)))
        return Turns(tuple((old[0] - new[0]) / 2 for old, new in found), max(error, 0.3), number)

    def _edge(self, values: Array) -> tuple[float, float]:
        """The mean and the deviation of where the tone stops, each place weighed by its likelihood."""
        totals = np.cumsum(values.real)
        # The level is the tone's own just inside the edge: fading and a power ramp change it along the ramp.
        places = np.arange(1, len(totals) + 1) / _GRID
        first = int((totals - places / 2).argmax())
        level = min(max(float(totals[first] / places[first]), 0.6), 1.3) if places[first] > 8 else 1.0
        scores = (totals - level * places / 2) * min(level * self.snr, _MOST_NATS)
        weights = np.exp(scores - scores.max())
        # A tone that goes on beyond the edge is the other ramp's, at nearly the same frequency.
        goes_on = totals[-1] - totals[first] > 0.3 * level * (places[-1] - places[first]) + 3
        if goes_on or max(weights[0], weights[-1]) > 0.1:
            return math.nan, math.inf
        mean = float(weights @ places / weights.sum())
        # A tone that parts slowly from the samples does so at a place that the least bias moves.
        slope = (
            np.count_nonzero(totals - level * places / 2 > (totals - level * places / 2).max() - 1) / _GRID
        )
        return mean, math.hypot(math.sqrt(float(weights @ (places - mean) ** 2 / weights.sum())), slope / 6)

    def costs(self, options: Sequence[tuple[float, float]]) -> Array:
        """In nats, for each (round trip, beat of the first ramp). The first is the nearest.

        A laser that turns slowly also leaves a gap, so a longer round trip gains only if its glide is seen.
        """
        scores = np.array([self._explained(*option) for option in options])
        best = int(scores[:, 0].argmax())
        # Far more than a glide could explain is something else that happens at the turn.
        if scores[best, 0] == -math.inf or scores[best, 1] > 1.6 or (best and scores[best, 1] < 0.45):
            return np.zeros(len(options))
        # Half a sample is allowed for whatever the model leaves out.
        shortfall = np.maximum(scores[best, 0] - scores[:, 0] - 0.5, 0)
        return np.asarray(np.minimum(shortfall * min(2 * self.snr, 2 * _MOST_NATS), _MOST_EVIDENCE))

    def _explained(self, delay: float, beat: float) -> tuple[float, float]:
        """How much better than nothing a round trip fits a turn, in samples; and how much of its glide is seen."""
        half = round(delay * _GRID / 2)
        if (edge := (self.reach - self.scan) * _GRID - half) < 0:
            return -math.inf, 0.0
        count = min(half, _GLIDE_SAMPLES * _GRID)
        glide = phasors(-beat / max(delay, 1e-9) * (np.arange(max(count, 1)) / _GRID) ** 2)
        total, seen, span = 0.0, 0.0, 2 * self.scan * _GRID + 1
        for turn, pair in enumerate(self.edges):
            tones, glides = np.zeros(span), np.zeros(span)
            for values, way in zip(pair, (1, -1), strict=True):
                # Run backwards, the glide into the new tone curves as the one out of the old tone does.
                part = values[edge : edge + span + len(glide) - 1]
                glides += np.correlate(part, glide if turn == 1 else glide.conj()).real[::way] * (count > 0)
                tones += np.cumsum(np.concatenate([[0], values.real]))[edge : edge + span][::way]
            best = int((tones + glides).argmax())
            total, seen = total + float(tones[best] + glides[best]) / 2, seen + float(glides[best]) / 2
        return total - (edge + count) / _GRID, seen * _GRID / (2 * count) if delay > 4 else 1.0


def probe_turns(
    beat: Beat,
    ramps: Ramps,
    period: float,
    fits: list[Fit],
    others: Sequence[Line],
    delay: float,
    scan: float,
) -> Turns | None:
    """Of the first line of `fits`: from its tones, which is far more exact in noise, or else from its power.

    `ramps` turn within `scan` samples of the middle of the gap.
    """
    echo, turns = [fit.lines[0] for fit in fits], None
    is_parted = apart(echo[0].frequency, echo[-1].frequency) * fits[0].length > 4
    if is_parted and all(line.is_steady for line in echo):
        gap = Gap.of(beat, ramps, fits, delay + 0.03 * fits[0].length, math.ceil(scan))
        turns = gap.turns(float(ramps.numbers.mean()), beat.is_real)
    if turns and beat.is_real:
        # A real tone goes on as its own mirror image, which parts from it after up to a quarter of a cycle.
        turns = replace(turns, error=math.hypot(turns.error, 0.2 / max(apart(echo[0].frequency, 0.0), 1e-9)))
    if turns is not None and turns.error < 0.7:
        return turns
    found = [each for each in (turns, measure_turns(beat, ramps, period, echo, others)) if each]
    return min(found, key=lambda each: each.error, default=None)


def _folded(beat: Beat, fit: Fit, turns: Array, reach: int, scan: int, way: int) -> Array:
    """From `reach` before each turn to a little past it; with a `way` of −1, from `reach` after it backwards."""
    offsets = turns - fit.starts
    first = math.floor(offsets.min()) - (reach if way > 0 else scan + 2)
    count = reach + scan + 4 + math.ceil(np.ptp(offsets))
    tones = fit.tones(first, count)
    own = tones[:, 0]
    samples = fit.starts[:, None] + first + np.arange(count)
    is_used = fit.locked[:, 0, None] & (samples >= beat.first) & (samples < beat.end)
    values = ((fit.rest(beat, tones, first) + own) * own.conj())[is_used]
    places = np.rint((way * (samples - turns[:, None]) + reach) * _GRID).astype(int)[is_used]
    size = (reach + scan + 1) * _GRID + 1
    inside = (places >= 0) & (places < size)
    sums = [np.bincount(places[inside], part[inside], size) for part in (values.real, values.imag)]
    level = float((np.abs(own[is_used]) ** 2).sum()) / count + 1e-300
    return np.asarray((sums[0] + 1j * sums[1]) / level)
