"""Follow a sighting's lines for as long as it takes to pair them."""

from collections.abc import Sequence
from dataclasses import dataclass

from dsp.ranging.beat import Ramps, Window
from dsp.ranging.echo import EchoPattern
from dsp.ranging.follow import Fit, Follower
from dsp.ranging.integrate import dwell_for, held_still
from dsp.ranging.line import Line
from dsp.ranging.pairing import Motion, Pairing, Trace, pair_lines
from dsp.ranging.sighting import Sighting, with_beats
from dsp.ranging.verify import SIDEBAND

MOST_ECHOES, MOST_INTERFERERS = 12, 8
_LONGEST_SAMPLES = 1 << 20


@dataclass(frozen=True, eq=False)
class Followed:
    """A pair is the index of an echo's line in each direction's `traces`, and of its column in the `fits`."""

    follower: Follower
    ramps: Ramps
    fits: list[Fit]
    traces: list[list[Trace]]
    motion: Motion
    pairing: Pairing

    def traces_of(self, pair: tuple[int, ...]) -> tuple[Trace, ...]:
        return tuple(own[index] for own, index in zip(self.traces, pair, strict=True))

    def fits_of(self, pair: tuple[int, ...], periods: int | None = None) -> list[Fit]:
        """With the echo's lines first."""
        return [fit.part(slice(periods), index) for fit, index in zip(self.fits, pair, strict=True)]

    def lines_of(self, pair: tuple[int, ...]) -> tuple[Line, ...]:
        """Both are to be measured in the same way, and over the same dwells."""
        lines = [trace.line for trace in self.traces_of(pair)]
        spread, dwell = max(line.spread for line in lines), max(line.dwell for line in lines)
        return tuple(line._replace(spread=spread, dwell=dwell) for line in lines)


def candidate_lines(sighting: Sighting, direction: int) -> tuple[list[Line], bool]:
    """The strongest, and whether there are more.

    A real beat's second ramp is taken at negative frequencies, as a complex beat would show it.
    """
    dwell = sighting.dwell
    every = held_still(dwell, direction, sighting.verdict.echoes[direction])
    lines = every[:MOST_ECHOES]
    lines = [line._replace(dwell=dwell_for(line, dwell.window.lengths[direction])) for line in lines]
    (lines,) = with_beats(sighting, [lines]) if sighting.verdict.has_echoes else [lines]
    lines = [line.mirrored() for line in lines] if direction and dwell.beat.is_real else lines
    return lines, len(every) > MOST_ECHOES


def other_lines(
    sighting: Sighting, main: Line, unpaired: Sequence[tuple[int, Line]] = ()
) -> list[list[Line]]:
    """Each direction's narrow lines that are no new echoes, but for sidebands, which go with their carrier."""
    others = [[line for line, reason in own if reason != SIDEBAND] for own in sighting.verdict.others]
    for own, known in zip(others, sighting.verdict.known or [], strict=False):
        own[:0] = known
    for direction, line in unpaired:
        others[direction].append(line)
    return [[line for line in own if line.is_steady and line.power > 1e-4 * main.power] for own in others]


def followed(sighting: Sighting, lines: list[list[Line]], pattern: EchoPattern | None) -> Followed | None:
    dwell, sweep = sighting.dwell, sighting.sweep
    stretch, periods, found = dwell.stretch, len(dwell.ramps), None
    everything = [
        [*own, *rest[:MOST_INTERFERERS]]
        for own, rest in zip(lines, other_lines(sighting, lines[0][0]), strict=True)
    ]
    is_settled = sweep.is_oriented or stretch.trigger is not None
    ways = (1 if sweep.is_up_first else -1,) if is_settled else (1, -1)
    while len(ramps := stretch.take(sweep, dwell.ramps.turns[0, 0] - sweep.period / 4, periods)):
        guard = min(dwell.window.skip, 2 * sweep.doubt(ramps.numbers[-1]) + 0.01 * min(ramps.usable))
        window = Window.within(ramps, guard, guard)
        beat = sighting.conditioning.applied(stretch.beat, ramps, window, pattern)
        # Until the sweep is settled its turns are in the middle of the gap, so no echo follows it late.
        follower = Follower(beat, sweep, window, stretch.settings.delay_per_cycle * sighting.is_survey)
        fits = follower.follow(ramps, everything, min(map(len, lines)))
        traces = [
            [Trace.of(fit, column, line, ramps, direction) for column, line in enumerate(own)]
            for direction, (fit, own) in enumerate(zip(fits, lines, strict=True))
        ]
        motion = Motion(stretch.settings, tuple(ramps.durations.mean(axis=0).tolist()), len(ramps))
        found = Followed(follower, ramps, fits, traces, motion, pair_lines(traces, motion, ways))
        if not found.pairing.rivals or len(ramps) < periods or periods * sweep.period > _LONGEST_SAMPLES:
            break
        periods *= 4
    return found
