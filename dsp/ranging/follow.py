"""Follow known lines from ramp to ramp, and rebuild the signal that they explain."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsp.base import Array
from dsp.compiled import in_parallel
from dsp.ranging import kernels
from dsp.ranging.beat import Beat, Ramps, Window, apart, phasors
from dsp.ranging.echo import EchoPattern
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.line import Line
from dsp.ranging.settings import Estimator
from dsp.ranging.wide import measure_wide

_CODES = {
    "matched": kernels.MATCHED,
    "raw": kernels.RAW,
    "divide": kernels.DIVIDE,
    "normalize": kernels.NORMALIZE,
}
SEARCH_BINS = 3.0  # on either side of where a target's line was expected
_WORTH_A_THREAD = 100_000  # samples


@dataclass(frozen=True, eq=False)
class Shapes:
    """What a bent sweep adds to the phase of one direction's lines, in a window from `skip` after the turn."""

    sweep: FittedSweep
    direction: int
    skip: float
    duration: float
    delay_per_cycle: float

    def cycles(self, lines: Sequence[Line], first: int, count: int) -> Array:
        """[line, sample]. An echo's beat follows the sweep half of its round trip late."""
        cycles = np.zeros((len(lines), count))
        for row, line in zip(cycles, lines if self.sweep.bend else [], strict=False):
            late = abs(line.beat) * self.duration * self.delay_per_cycle / 2
            places = np.arange(first, first + count) + self.skip - late
            row[:] = line.beat * self.sweep.warp(self.direction, places, self.duration)
        return cycles

    def phasors(self, lines: Sequence[Line], length: int) -> Array:
        """For the kernels, which take rows of no length for a straight sweep."""
        return (
            phasors(self.cycles(lines, 0, length))
            if self.sweep.bend
            else np.empty((len(lines), 0), np.complex64)
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """Ramps of one direction, with a row for each ramp and a column for each line.

    `lines` are as they are expected next. `unexplained` is the power that the steady ones leave, in a few ramps.
    """

    lines: list[Line]
    starts: Array
    length: int
    shapes: Shapes
    frequencies: Array
    amplitudes: Array
    locked: Array
    unexplained: Array

    def part(self, ramps: slice, first: int = 0) -> "Fit":
        """Some of the ramps, with one line moved to the front."""
        order = [first, *(index for index in range(len(self.lines)) if index != first)]
        return replace(
            self,
            lines=[self.lines[index] for index in order],
            starts=self.starts[ramps],
            frequencies=self.frequencies[ramps, order],
            amplitudes=self.amplitudes[ramps, order],
            locked=self.locked[ramps, order],
        )

    def tones(self, first: int, count: int) -> Array:
        """Each steady line's tone over `count` samples from `first` in the window: [ramp, line, sample]."""
        times = np.arange(first, first + count) - (self.length - 1) / 2
        cycles = self.frequencies[:, :, None] * times
        if self.shapes.sweep.bend:
            cycles += self.shapes.cycles(self.lines, first, count)
        amplitudes = self.amplitudes * [line.is_steady for line in self.lines]
        return np.asarray(phasors(cycles) * amplitudes[:, :, None].astype(np.complex64))

    def rest(self, beat: Beat, tones: Array, first: int = 0) -> Array:
        """The samples less those tones, and less their mirror images in a real beat."""
        total = tones.sum(axis=1)
        return np.asarray(
            beat.cut(self.starts + first, tones.shape[2]) - (2 * total.real if beat.is_real else total)
        )


@dataclass(frozen=True, eq=False)
class Follower:
    """The fast loop on one beat. With a `pattern`, each line that has a delay is fitted under its envelope."""

    beat: Beat
    sweep: FittedSweep
    window: Window
    delay_per_cycle: float
    pattern: EchoPattern | None = None

    def follow(
        self,
        ramps: Ramps,
        lines: Sequence[Sequence[Line]],
        sought: int = 0,
        time_s: float | None = None,
        estimator: Estimator = "matched",
    ) -> list[Fit]:
        """One fit for each direction, of lines as they were at `time_s`.

        The first `sought` lines are searched for when they move, and the `estimator` is that of the very first.
        """
        times_s, starts = ramps.times_s, self.window.starts(ramps)
        elapsed_s = times_s - np.concatenate(([times_s[0] if time_s is None else time_s], times_s[:-1]))

        def fitted(direction: int) -> Fit:
            loop = _Loop(self, direction, ramps, starts[:, direction].copy(), list(lines[direction]), sought)
            loop.run(elapsed_s, estimator)
            return loop.fit(elapsed_s)

        jobs = [functools.partial(fitted, direction) for direction in range(len(lines))]
        if self.pattern is not None and self.pattern.timeline:
            self.pattern.prepare(max(self.window.lengths))  # before two threads ask for it
        return (
            in_parallel(jobs)
            if len(ramps) * self.window.lengths[0] > _WORTH_A_THREAD
            else [job() for job in jobs]
        )

    def ripples(
        self,
        ramps: Ramps,
        lines: Sequence[Sequence[Line]],
        columns: Sequence[int],
        time_s: float | None = None,
    ) -> tuple[int, Array]:
        """The ripple in the amplitude of some steady lines, a row each, over these periods; and where it starts.

        It is zero between the windows, and in a direction that has no lines.
        """
        starts, beat = self.window.starts(ramps), self.beat
        first, ahead_s = int(starts[0, 0]), 0.0 if time_s is None else float(ramps.times_s[0]) - time_s
        found = np.zeros((len(columns), int(starts[-1, -1]) + self.window.lengths[-1] - first), np.float32)
        for direction, (own, column, length) in enumerate(
            zip(lines, starts.T, self.window.lengths, strict=True)
        ):
            if entries := _steady_entries(own, beat.is_real, length):
                order, steady = [index for index, _ in entries], [line for _, line in entries]
                shapes = Shapes(
                    self.sweep,
                    direction,
                    self.window.skip + 0.5,
                    ramps.swept(direction),
                    self.delay_per_cycle,
                )
                part = np.zeros((len(columns), int(column[-1] - column[0]) + length), np.float32)
                kernels.fill_ripples(
                    *(*beat.for_kernels, column - beat.first, kernels.workspace(length)),
                    *(
                        np.array([line.frequency + line.drift * ahead_s for line in steady]),
                        shapes.phasors(steady, length),
                    ),
                    np.array([order.index(each) for each in columns]),
                    *(np.empty(len(steady)), np.empty(len(steady), complex), part),
                )
                found[:, column[0] - first :][:, : part.shape[1]] += part
        return first, found


def _steady_entries(lines: Sequence[Line], is_real: bool, length: int) -> list[tuple[int, Line]]:
    """For the kernels: strongest first, each with its index. A real line's mirror image has −1 less that index."""
    entries = [(index, line) for index, line in enumerate(lines) if line.is_steady]
    if is_real:
        entries += [(-1 - index, line.mirrored()) for index, line in entries if _image_pulls(line, length)]
    return sorted(entries, key=lambda entry: -entry[1].power)


class _Loop:
    """One direction's call of the kernel, which takes the steady lines, strongest first."""

    def __init__(
        self, follower: Follower, direction: int, ramps: Ramps, starts: Array, lines: list[Line], sought: int
    ) -> None:
        self._follower, self._starts, self._lines = follower, starts, lines
        self._length = length = follower.window.lengths[direction]
        self._lateness = starts - ramps.turns[:, direction]
        skip, duration = sum(head := self._lateness[:16].tolist()) / len(head), ramps.swept(direction)
        self._shapes = Shapes(follower.sweep, direction, skip, duration, follower.delay_per_cycle)
        entries = _steady_entries(lines, follower.beat.is_real, length)
        self._order, self._steady = [index for index, _ in entries], [line for _, line in entries]
        reaches = [SEARCH_BINS * (max(index, -1 - index) < sought) for index in self._order]
        self._states = np.array(
            [
                [line.frequency, line.drift, line.noise, line.power, reach, 0, 0]
                for line, reach in zip(self._steady, reaches, strict=True)
            ]
        ).reshape(-1, kernels.STATE_COLUMNS)
        shape = (len(starts), len(entries))
        self._found = np.empty(shape), np.empty(shape, complex), np.empty(shape, bool)
        self._unexplained = np.zeros(-(-len(starts) // kernels.WATCH_RAMPS))
        pattern, delays = follower.pattern, np.array([line.delay for line in self._steady])
        self._is_matched = pattern is not None and bool(pattern.timeline)
        if pattern is not None and self._is_matched:
            self._envelope = pattern.envelope(starts, max(follower.window.lengths), delays)
        else:
            self._envelope = np.ones(length, np.float32), np.zeros(shape, np.int64)

    def run(self, elapsed_s: Array, estimator: Estimator) -> None:
        if not self._steady:
            return
        beat, length = self._follower.beat, self._length
        main, curves = (
            self._order.index(0) if 0 in self._order else 0,
            self._shapes.phasors(self._steady, length),
        )
        if 0 not in self._order or not (self._is_matched or estimator == "normalize"):
            estimator = "matched"
        arguments: list[Any] = [
            *beat.for_kernels,
            self._starts - beat.first,
            kernels.workspace(length),
            *self._envelope,
            curves,
            elapsed_s,
        ]
        arguments += [self._states, _passes(self._steady, main, length), main, _CODES[estimator]]
        arguments += [*self._found, self._unexplained]
        kernels.follow_ramps(*arguments)

    def fit(self, elapsed_s: Array) -> Fit:
        lines, shape = list(self._lines), (len(self._starts), len(self._lines))
        found = np.zeros(shape), np.zeros(shape, complex), np.zeros(shape, bool)
        for column, (index, state) in enumerate(zip(self._order, self._states.tolist(), strict=True)):
            if index >= 0:
                lines[index] = lines[index]._replace(
                    frequency=state[kernels.FREQUENCY], power=state[kernels.POWER]
                )
                for whole, part in zip(found, self._found, strict=True):
                    whole[:, index] = part[:, column]
        fit = Fit(lines, self._starts, self._length, self._shapes, *found, self._unexplained)
        if wide := [index for index, line in enumerate(lines) if not line.is_steady]:
            beat = self._follower.beat
            rows = (
                fit.rest(beat, fit.tones(0, self._length))
                if self._steady
                else beat.cut(self._starts, self._length)
            )
            for index in wide:
                straight = rows * phasors(-self._shapes.cycles([lines[index]], 0, self._length))
                lines[index], *measured = measure_wide(straight, lines[index], elapsed_s, self._lateness)
                for whole, part in zip(found, measured, strict=True):
                    whole[:, index] = part
        return fit


def _image_pulls(line: Line, length: int) -> bool:
    return disturbs(line.mirrored(), line, length) and apart(line.frequency, -line.frequency) * length > 1.5


def disturbs(other: Line, line: Line, length: int) -> bool:
    """Whether the skirt or the sidebands of another line would stand above the noise at this one."""
    bins = max(apart(other.frequency, line.frequency) * length, 1)
    return other.power * max(10 * length / bins**2, 1) > line.noise


def _passes(lines: list[Line], main: int, length: int) -> int:
    """A line fitted while its neighbours are still in the signal is pulled by them, and needs another turn."""
    if len(lines) == 1:
        return 1
    bins = length * min(
        apart(line.frequency, lines[main].frequency) for line in lines if line is not lines[main]
    )
    return 6 if bins < 3 else 3 if bins < 8 else 1 if bins > 30 and main == len(lines) - 1 else 2
