"""The round trip as the envelope shows it, which tells aliases apart."""

import math

from dsp.ranging.beat import Ramps
from dsp.ranging.echo import EchoPattern, demodulate_broad
from dsp.ranging.follow import Follower, ripples
from dsp.ranging.line import Line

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
