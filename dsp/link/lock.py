"""Find the pattern in the samples, and follow the symbol clock for as far as it holds.

An anchor is a sample, and the shift from its number to its position in the pattern.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsp.alignment import Match, PatternFinder
from dsp.base import Array
from dsp.link.timing import MOST_CLOCK_OFFSET, SymbolClock
from dsp.timeline import Timeline

# Symbols in a probe, the places to try it at, and the most clock rates to try on each side of the expected one.
_SEARCHES = ((512, 1, 0), (2048, 1, 2), (512, 8, 0), (8192, 2, 8), (32_768, 1, 1))
_SEARCH_WORK = 1.2e8  # symbols of the pattern, over all tries: a few seconds
_ANCHOR_SCORE = 14.0  # deviations: half of it is still out of the reach of noise
_LONGEST_PROBE, _LONGEST_STRIDE = 2048, 65_536  # symbols
_LEAST_RATE_DOUBT = 50e-6  # or the last frames' rate would hold back a clock that wanders
_STAIRCASE = 0.6  # samples: sharp edges that are sampled at points show their timing in whole samples

_Anchor = tuple[float, float]


@dataclass(frozen=True)
class _Found:
    """Where the pattern was first seen, and how well. `length` samples make an anchor, good to `error`."""

    anchor: _Anchor
    correlation: float
    power: float
    length: int
    error: float
    slope: float
    slope_error: float


@dataclass(frozen=True)
class Run:
    """The `samples` through which the pattern goes on unbroken. The clock counts from their first."""

    samples: slice
    clock: SymbolClock
    is_inverted: bool


class ClockFollower:
    """It keeps the clocks' ratio from one stretch of samples to the next."""

    def __init__(self, finder: PatternFinder, longest_probe: int = _LONGEST_PROBE) -> None:
        self._finder, self.per_symbol = finder, finder.samples_per_symbol
        self._longest_probe = longest_probe
        self._slope, self._slope_error = 0.0, MOST_CLOCK_OFFSET

    def run_in(self, samples: Array) -> Run | None:
        """The one around the first place at which the pattern is found."""
        if (found := self._search(samples)) is None:
            return None
        anchors = self._anchors(samples, found, _LONGEST_STRIDE * self.per_symbol)
        # Few anchors may hide most of a departure, and many stray further by chance.
        if not (is_straight := _is_straight(self._line(anchors, found), anchors, found.error)):
            anchors = self._anchors(samples, found, 2 * found.length)
            is_straight = _is_straight(self._line(anchors, found), anchors, 3 * found.error)
        line = self._line(anchors, found)
        first = max(round(anchors[0][0] - 1.5 * found.length), 0)
        last = min(round(anchors[-1][0] + 1.5 * found.length), len(samples))
        self._slope, self._slope_error = line.slope, line.slope_error
        if is_straight:
            slope, middle = line.slope if abs(line.slope) > line.slope_error else 0.0, (last - first) / 2
            position = first + line.at(first + middle) - slope * middle
            clock = SymbolClock.covering(last - first, position, 1 + slope, self.per_symbol)
        else:
            self._slope_error = MOST_CLOCK_OFFSET
            places, shifts = _to_the_ends(np.array(anchors), first, last).T
            clock = SymbolClock.through(places - first, places + shifts, self.per_symbol)
        return Run(slice(first, last), clock, found.correlation < 0)

    def _line(self, anchors: list[_Anchor], found: _Found) -> Timeline:
        line = Timeline(found.error, len(anchors), (found.slope, found.slope_error))
        line.extend(anchors)
        return line

    def _tries(self, count: int) -> Iterator[tuple[slice, Array, float]]:
        """A probe, the slopes to try on it, and the doubt that is left. No slope smears it by over half a symbol."""
        for symbols, places, most in _SEARCHES:
            length = min(round(symbols * self.per_symbol), count)
            step = self.per_symbol / length
            reach = min(round(min(3 * self._slope_error, MOST_CLOCK_OFFSET) / step), most)
            slopes = self._slope + step * np.array(sorted(range(-reach, reach + 1), key=abs))
            firsts = np.linspace(0, count - length, min(places, math.ceil(count / length))).astype(int)
            for first in firsts[1 if places > 2 else 0 :]:
                yield slice(first, first + length), slopes, min(self._slope_error, step)
            if length == count:
                return

    def _search(self, samples: Array) -> _Found | None:
        work = 0.0
        for part, slopes, slope_error in self._tries(len(samples)):
            if (work := work + len(slopes) * self._finder.symbols) > _SEARCH_WORK:
                return None
            finds = [(self._finder.find(samples[part], 1 + slope), float(slope)) for slope in slopes]
            if matches := [(match.score, match, slope) for match, slope in finds if match]:
                _, match, slope = max(matches, key=lambda each: each[0])
                return self._found(samples, part, match, slope, slope_error)
        return None

    def _found(self, samples: Array, part: slice, match: Match, slope: float, slope_error: float) -> _Found:
        count = part.stop - part.start
        anchor, match = self._anchor(samples, part, match.position, 0.0, slope)
        score = max(match.score, 1.0)
        # Two anchors at the least, or a short frame would say nothing of the clock's rate.
        length = min(
            count * max((_ANCHOR_SCORE / score) ** 2, min(len(samples) / count / 2, 1)), len(samples)
        )
        error = max(self.per_symbol, 2) / (score * math.sqrt(length / count))
        power = float(samples[part].var(dtype=float))
        return _Found(anchor, match.correlation, power, int(length), error, slope, slope_error)

    def _anchor(
        self, samples: Array, part: slice, position: float, reach: float, slope: float
    ) -> tuple[_Anchor, Match]:
        for _ in range(3):  # the interpolation is exact only close to the peak
            match = self._finder.refine(samples[part], position, reach, 1 + slope)
            moved, position, reach = abs(match.position - position), match.position, 0.0
            if moved < 0.1:
                break
        half = (part.stop - part.start) / 2
        return (part.start + half, position - part.start + slope * half), match

    def _anchors(self, samples: Array, found: _Found, longest_stride: float) -> list[_Anchor]:
        before, after = (self._walk(samples, found, way, longest_stride) for way in (-1, 1))
        return [*before[::-1], found.anchor, *after]

    def _walk(self, samples: Array, found: _Found, way: int, longest_stride: float) -> list[_Anchor]:
        """One way, in strides that grow while the pattern is where expected. It coasts through a fade."""
        line = Timeline(found.error, 5, (found.slope, max(found.slope_error, _LEAST_RATE_DOUBT)))
        line.add(*found.anchor)
        here, is_coasting, per_symbol = found.anchor[0], False, self.per_symbol
        stride = max(min(0.5 * per_symbol / line.slope_error, longest_stride), found.length)
        anchors: list[_Anchor] = []
        furthest = min(self._finder.symbols / 8, 2)  # a very short pattern looks like itself beyond that
        end = len(samples) - found.length / 2 if way > 0 else found.length / 2
        while (left := way * (end - here)) > 0.2 * found.length:
            there = here + way * (stride := min(stride, left))
            half = min(stride / 4, self._longest_probe * per_symbol / 2, there, len(samples) - there)
            half = max(half, found.length / 2)
            part = slice(max(round(there - half), 0), min(round(there + half), len(samples)))
            allowed = max(per_symbol / 2, 1) + min(3 * line.doubt(there), furthest * per_symbol)
            guess = part.start + line.at(float(part.start))
            anchor, match = self._anchor(samples, part, guess, allowed, line.slope)
            is_seen = match.correlation / found.correlation > 0.5
            if is_seen and abs(anchor[1] - line.at(anchor[0])) <= allowed:
                line.add(*anchor)
                anchors.append(anchor)
                sure = max(0.5 * per_symbol / line.slope_error, found.length)
                here, stride, is_coasting = there, min(4 * stride, longest_stride, sure), False
            elif stride > found.length and not is_coasting:
                stride = max(stride / 4, found.length)
            elif is_seen or _is_lit(samples[part], found):
                break
            else:
                here, stride, is_coasting = there, min(2 * stride, 8 * found.length), True
        return anchors


def _is_lit(samples: Array, found: _Found) -> bool:
    """Whether they hold more than the noise would, so that what is missing there is not the light."""
    share = found.correlation**2
    return share > 0.2 and float(samples.var(dtype=float)) > found.power * (1 - share / 3)


def _is_straight(line: Timeline, anchors: list[_Anchor], slack: float) -> bool:
    places, shifts = np.array(anchors).T
    return len(anchors) < 4 or bool(np.abs(shifts - line.at(places)).max() < _STAIRCASE + slack)


def _to_the_ends(anchors: Array, first: int, last: int) -> Array:
    """With one more at each end, along the slope of the nearest three."""
    ends = [
        [end, np.polynomial.Polynomial.fit(near[:, 0], near[:, 1], 1)(end)]
        for end, near in ((first, anchors[:3]), (last, anchors[-3:]))
    ]
    return np.vstack([ends[0], anchors, ends[1]])
