"""Where each line's envelope is in the symbol pattern. That gives a round trip, which tells aliases apart."""

import math
from dataclasses import replace

from dsp.ranging.echo import EchoPattern, demodulate_broad
from dsp.ranging.followed import Followed
from dsp.ranging.line import Echo, Line
from dsp.ranging.sighting import Sighting
from dsp.ranging.verify import IMAGE, LEAKAGE

_LONGEST_PROBE = 64  # periods


def envelope_delays(
    sighting: Sighting, followed: Followed, others: list[list[Line]], pattern: EchoPattern
) -> list[float]:
    """Of each pair, or NaN.

    The symbols usually share the sweep's clock, so if the period is off they are first taken to be off alike.
    """
    ratio = sighting.sweep.period / sighting.dwell.stretch.settings.period_samples
    if 2e-4 < abs(ratio - 1) < 0.1 and not pattern.timeline and not sighting.is_survey:
        pattern.retime(ratio)
        delays = _delays(followed, others, pattern)
        if pattern.timeline:
            return delays
        pattern.retime(1.0)
    return _delays(followed, others, pattern)


def _delays(followed: Followed, others: list[list[Line]], pattern: EchoPattern) -> list[float]:
    """A few periods do for a strong echo."""
    follower, ramps, pairs = (
        followed.follower,
        followed.ramps,
        [followed.lines_of(pair) for pair in followed.pairing.pairs],
    )
    window, delays = follower.window, [math.nan] * len(pairs)
    samples = [pattern.samples_needed(min(line.snr for line in pair)) for pair in pairs]
    needed = [min(math.ceil(each / sum(window.lengths)), _LONGEST_PROBE) for each in samples]
    for number, pair in enumerate(pairs):
        if pair[0].spread and pair[0].dwell == 1:
            first, ripple = demodulate_broad(
                follower.beat, window.starts(ramps[: 4 * needed[number]]), window.lengths, pair
            )
            delays[number] = pattern.delay_of(ripple, first, 0.0)
    if steady := [number for number, pair in enumerate(pairs) if pair[0].is_steady]:
        lines = [[*own, *rest] for own, rest in zip(zip(*pairs, strict=True), others, strict=True)]
        first, rows = follower.ripples(ramps[: max(needed[number] for number in steady)], lines, steady)
        for number, row in zip(steady, rows, strict=True):
            delays[number] = pattern.delay_of(row, first, 0.0)
    return delays


def round_trips(sighting: Sighting, delays: list[float], pattern: EchoPattern) -> list[float]:
    """In samples, or NaN. The APD is halfway along the strongest echo's path, which puts the zero of delay."""
    stretch, zero = sighting.dwell.stretch, pattern.zero_delay
    if math.isnan(zero) and stretch.apd is not None and math.isfinite(delays[0]):
        first = max(int(sighting.dwell.ramps.turns[0, 0]), stretch.beat.first)
        apd = stretch.apd[first - stretch.beat.first :][: 4 * pattern.samples_needed(1.0)]
        zero = 2 * pattern.delay_of(apd, first, delays[0], may_invert=True) - delays[0]
    return [delay - zero for delay in delays]


def with_envelopes(
    sighting: Sighting,
    echoes: list[Echo],
    others: list[list[Line]],
    delays: list[float],
    pattern: EchoPattern,
) -> tuple[list[Echo], list[list[Line]]]:
    """A line's envelope is where it was found, or else where its range puts it. An image has that of its line."""
    dwell, per_cycle = sighting.dwell, sighting.dwell.stretch.settings.delay_per_cycle
    if math.isnan(pattern.zero_delay):
        zeros = [delay - echo.cycles * per_cycle for echo, delay in zip(echoes, delays, strict=True)]
        pattern.zero_delay = next((zero for zero in zeros if math.isfinite(zero)), 0.0)
    placed = []
    for echo, found in zip(echoes, delays, strict=True):
        delay = pattern.zero_delay + echo.cycles * per_cycle if math.isnan(found) else found
        placed.append(replace(echo, lines=tuple(line._replace(delay=delay) for line in echo.lines)))

    def delayed(direction: int, line: Line) -> Line:
        reason, cycles = (
            dict(sighting.verdict.others[direction]).get(line),
            dwell.cycles(direction, line.frequency),
        )
        if reason == LEAKAGE and cycles > 0.3:
            return line._replace(delay=pattern.zero_delay + cycles * per_cycle)
        parents = [echo.lines[direction] for echo in placed if reason == IMAGE]
        mirrored = [each for each in parents if dwell.cycles(direction, each.frequency + line.frequency) < 1]
        return line._replace(delay=mirrored[0].delay) if mirrored else line

    return placed, [[delayed(direction, line) for line in own] for direction, own in enumerate(others)]
