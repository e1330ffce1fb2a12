"""The round trip, measured apart from the beat's frequency, to tell its aliases apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.ranging.beat import Beat, Ramps, phasors
from dsp.ranging.echo import EchoPattern, demodulate_broad
from dsp.ranging.follow import Fit, Follower, ripples
from dsp.ranging.line import Line

_GRID = 4  # points to a sample
_SCAN = 8  # samples, on either side of where the middle of the gap is expected
_MOST_EVIDENCE = 25.0
_LONGEST_PROBE = 64


def envelope_delays(
    follower: Follower,
    ramps: Ramps,
    pairs: list[tuple[Line, ...]],
    others: list[list[Line]],
    pattern: EchoPattern,
) -> list[float]:
    """Where each echo is in the pattern, or NaN. A few periods do for a strong one."""
    window, delays = follower.window, [math.nan] * len(pairs)
    needed = [
        min(
            math.ceil(pattern.samples_needed(min(line.snr for line in pair)) / sum(window.lengths)),
            _LONGEST_PROBE,
        )
        for pair in pairs
    ]
    for number, pair in enumerate(pairs):
        if pair[0].spread and pair[0].dwell == 1:
            starts = window.starts(ramps[: 4 * needed[number]])
            first, ripple = demodulate_broad(follower.beat, starts, window.lengths, pair)
            delays[number] = pattern.delay_of(ripple, first, 0.0)
    if steady := [number for number, pair in enumerate(pairs) if pair[0].is_steady]:
        lines = [[*own, *rest] for own, rest in zip(zip(*pairs, strict=True), others, strict=True)]
        fits = follower.follow(ramps[: max(needed[number] for number in steady)], lines, len(pairs))
        first, rows = ripples(follower.beat, fits, steady)
        for number, row in zip(steady, rows, strict=True):
            delays[number] = pattern.delay_of(row, first, 0.0)
    return delays


@dataclass(frozen=True, eq=False)
class Gap:
    """An echo against the tones on either side of each turn, summed over the periods on a fine grid.

    For one round trip after a turn the beat glides from one tone to the other, at twice the sweep's slope.
    `edges` has, for each turn, the end of the old ramp and, backwards in time, the start of the new one. Both
    run towards the middle of the gap, which is `reach` samples in, and are 1 a sample where the tone holds.
    """

    edges: list[tuple[Array, Array]]
    reach: int
    snr: float

    @classmethod
    def of(cls, beat: Beat, ramps: Ramps, fits: list[Fit], column: int, longest: float) -> "Gap":
        """`ramps` turn in the middle of the gap."""
        reach, edges = int(min(longest / 2 + 2 * _SCAN, 0.3 * min(ramps.usable))), []
        for turn in range(2):
            old, new = fits[1 - turn], fits[turn]
            ends = ramps.turns[:, 1 - turn] + ramps.durations[:, 1 - turn]
            edges.append(
                (
                    _folded(beat, old, column, ends, reach, 1),
                    _folded(beat, new, column, ramps.turns[:, turn], reach, -1),
                )
            )
        return cls(edges, reach, fits[0].lines[column].snr * float(fits[0].locked[:, column].sum()))

    def costs(self, options: Sequence[tuple[float, float]]) -> Array:
        """In nats, for each (round trip, beat of the first ramp). The first is the nearest.

        A laser that turns slowly also leaves a gap, so a longer round trip gains only if its glide is seen.
        """
        scores = np.array([self._explained(*option) for option in options])
        explained = np.where(scores[:, 1] > 0.4, scores[:, 0], np.minimum(scores[:, 0], scores[0, 0]))
        # One sample is allowed for whatever else happens at a turn.
        shortfall = np.maximum(explained.max() - explained - 1, 0)
        return np.asarray(np.minimum(shortfall * min(2 * self.snr, 3), _MOST_EVIDENCE))

    def _explained(self, delay: float, beat: float) -> tuple[float, float]:
        """The samples of one turn that a round trip explains, and the share of its glide."""
        half = round(delay * _GRID / 2)
        if (edge := (self.reach - _SCAN) * _GRID - half) < 0:
            return -math.inf, 0.0
        glide = phasors(-beat / max(delay, 1e-9) * (np.arange(max(half, 1)) / _GRID) ** 2)
        total, seen, span = 0.0, 0.0, 2 * _SCAN * _GRID + 1
        for turn, pair in enumerate(self.edges):
            tones, glides = np.zeros(span), np.zeros(span)
            for values, way in zip(pair, (1, -1), strict=True):
                # The glide leaves the old tone and joins the new one, so its curvature is the same for both.
                template = glide if turn == 1 else glide.conj()
                part = values[edge : edge + span + len(glide) - 1]
                glides += np.correlate(part, template).real[::way] * (half > 0)
                tones += np.cumsum(np.concatenate([[0], values.real]))[edge : edge + span][::way]
            best = int((tones + glides).argmax())
            total, seen = total + float(tones[best] + glides[best]) / 2, seen + float(glides[best]) / 2
        return total, seen / delay if delay > 4 else 1.0


def _folded(beat: Beat, fit: Fit, column: int, turns: Array, reach: int, way: int) -> Array:
    """From `reach` before each turn to a little past it; with a `way` of −1, from `reach` after it backwards."""
    offsets = turns - fit.starts
    first = math.floor(offsets.min()) - (reach if way > 0 else _SCAN + 2)
    count = reach + _SCAN + 4 + math.ceil(np.ptp(offsets))
    tones = fit.tones(first, count)
    own = tones[:, column]
    samples = fit.starts[:, None] + first + np.arange(count)
    is_used = fit.locked[:, column, None] & (samples >= beat.first) & (samples < beat.end)
    values = ((fit.rest(beat, tones, first) + own) * own.conj())[is_used]
    places = np.rint((way * (samples - turns[:, None]) + reach) * _GRID).astype(int)[is_used]
    size = (reach + _SCAN + 1) * _GRID + 1
    inside = (places >= 0) & (places < size)
    sums = [np.bincount(places[inside], part[inside], size) for part in (values.real, values.imag)]
    level = float((np.abs(own[is_used]) ** 2).sum()) / count + 1e-300
    return np.asarray((sums[0] + 1j * sums[1]) / level)
