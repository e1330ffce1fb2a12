"""Associate: pair a sighting's lines, read each pair as a range and a velocity, and apply the user's limits."""

import functools
import math
from dataclasses import dataclass, field, replace

from dsp.ranging.aliases import Candidate, Reading, choose
from dsp.ranging.beat import Window, apart
from dsp.ranging.delay import envelope_delays, round_trips, with_envelopes
from dsp.ranging.echo import EchoPattern
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.follow import disturbs
from dsp.ranging.followed import (
    MOST_ECHOES,
    MOST_INTERFERERS,
    Followed,
    candidate_lines,
    followed,
    other_lines,
)
from dsp.ranging.gap import Gap
from dsp.ranging.line import Echo, Line, Rejection
from dsp.ranging.settle import settled
from dsp.ranging.sighting import Sighting
from dsp.ranging.spurs import may_be_a_spur
from dsp.ranging.stretch import LEAKAGE_BINS
from dsp.ranging.verify import LEAKAGE, rejection

CROWDED = (
    f"At most {MOST_ECHOES} targets are tracked at once, and the beat holds more echoes than that. Weaker or later"
    " targets may be missing."
)
UNPAIRED = "It shows on one ramp direction only, or could not be paired with a line of the other direction."
STILL = "It stands still, and ranging.moving_only is set."
BEYOND = "It lies beyond ranging.max_range_m."
_LONGEST_GAP_PROBE = 64  # periods


@dataclass(frozen=True, eq=False)
class Acquisition:
    """`echoes` are as they were at the first of the dwell's periods, strongest first.

    `interferers` are each direction's other lines that would disturb them.
    """

    sighting: Sighting
    sweep: FittedSweep
    rejected: list[Rejection]
    warnings: list[str]
    echoes: list[Echo] = field(default_factory=list)
    interferers: list[list[Line]] = field(default_factory=list)


def associate(sighting: Sighting, pattern: EchoPattern | None) -> Acquisition:
    dwell = sighting.dwell
    candidates = [candidate_lines(sighting, direction) for direction in range(len(dwell.rows))]
    lines = [own for own, _ in candidates]
    found = followed(sighting, lines, pattern) if all(lines) else None
    pairs = found.pairing.pairs if found else []
    unpaired = [
        (direction, line)
        for direction, own in enumerate(lines)
        for index, line in enumerate(own)
        if all(pair[direction] != index for pair in pairs)
    ]
    rejected = sighting.verdict.rejections(dwell) + [rejection(dwell, *each, UNPAIRED) for each in unpaired]
    warnings = _unpaired_warnings(sighting, unpaired, lines[0][pairs[0][0]].power if pairs else 0.0)
    warnings += [CROWDED] * all(has_more for _, has_more in candidates)
    nothing = Acquisition(sighting, sighting.sweep, rejected, warnings)
    if not found or not pairs:
        return nothing
    return _read(nothing, found, other_lines(sighting, lines[0][pairs[0][0]], unpaired), pattern)


def _read(
    nothing: Acquisition, found: Followed, others: list[list[Line]], pattern: EchoPattern | None
) -> Acquisition:
    """`nothing` is the acquisition as it stands with no echo."""
    sighting, pairs = nothing.sighting, found.pairing.pairs
    dwell, metres = sighting.dwell, sighting.dwell.stretch.settings.metres_per_cycle
    delays = envelope_delays(sighting, found, others, pattern) if pattern else [math.nan] * len(pairs)
    trips = round_trips(sighting, delays, pattern) if pattern else delays
    candidates = [
        Candidate(found.traces_of(pair), trip, None) for pair, trip in zip(pairs, trips, strict=True)
    ]
    if _has_a_gap(sighting, candidates[0]):
        candidates[0] = replace(candidates[0], gap=functools.partial(_gap, found, pairs[0]))
    choice = choose(dwell, sighting.sweep, found.motion, candidates)
    echoes = [_echo(choice.sweep, found, *each) for each in zip(pairs, choice.readings, strict=True)]
    if pattern:
        echoes, others = with_envelopes(sighting, echoes, others, delays, pattern)
    kept, rejected, warnings = [], list(nothing.rejected), list(nothing.warnings)
    for pair, echo, reading in zip(pairs, echoes, choice.readings, strict=True):
        if (reason := _excluded(sighting, len(found.ramps), echo, reading)) is None:
            kept.append((pair, echo))
            continue
        rejected.append(rejection(dwell, 0, echo.lines[0], reason, abs(echo.cycles) * metres))
        others = [[*own, line] for own, line in zip(others, echo.lines, strict=True)]
        if reason == BEYOND and echo is echoes[0]:
            warnings.append(
                f"A return at {echo.cycles * metres:.3g} m lies beyond ranging.max_range_m and was left out."
            )
    if not kept:
        return replace(nothing, rejected=rejected, warnings=warnings)
    (pair, main), sweep = kept[0], choice.sweep
    if not sighting.is_survey:
        # The strongest echo shows the sweep best, whether it is wanted or not. Leakage has too few cycles to.
        guide, echo = (pairs[0], echoes[0]) if echoes[0].cycles > 2 * LEAKAGE_BINS else (pair, main)
        sweep = settled(replace(sighting, sweep=sweep), found, guide, echo)
    if pair == pairs[0]:
        warnings += choice.warnings + _rival_warnings(found, sweep)
    if may_be_a_spur(dwell, found.traces_of(pair)[0].line):
        warnings.append(
            f"The line at {main.cycles * metres:.4g} m shows no break in phase where the sweep turns, so it may be"
            " pick-up or a spur rather than an echo. Block the beam: an echo then vanishes, and a spur stays."
        )
    echoes = [echo for _, echo in kept]
    interferers = [_disturbing(own, echoes, direction, dwell.window) for direction, own in enumerate(others)]
    return Acquisition(sighting, sweep, rejected, warnings, echoes, interferers)


def _has_a_gap(sighting: Sighting, candidate: Candidate) -> bool:
    """Whether the gap after each turn can be measured. A glide passes through leakage, which must come out first."""
    is_clear = all(
        line.power < 10 * candidate.traces[0].power
        for own in sighting.verdict.others
        for line, reason in own
        if line.spread and reason == LEAKAGE
    )
    is_steady = len(candidate.traces) == 2 and all(trace.line.is_steady for trace in candidate.traces)
    # A real tone runs on through a turn as its own mirror image, so the gap's ends cannot be seen.
    is_shown = sighting.dwell.stretch.is_gapless and not sighting.dwell.beat.is_real
    return is_clear and is_steady and is_shown and not sighting.is_survey


def _gap(found: Followed, pair: tuple[int, ...], longest: float) -> Gap:
    count = min(math.ceil(4 + 8 / found.traces_of(pair)[0].line.snr), _LONGEST_GAP_PROBE)
    # Turns that could not be measured are where the trigger put them, at the start of the gap.
    scan = 6 + (4 * found.follower.sweep.start_error or longest / 2)
    return Gap.of(
        found.follower.beat, found.ramps[:count], found.fits_of(pair, count), longest, math.ceil(scan)
    )


def _echo(sweep: FittedSweep, found: Followed, pair: tuple[int, ...], reading: Reading) -> Echo:
    beats = sweep.beats(reading.cycles, found.motion.durations)
    lines = [
        line._replace(frequency=mirror * line.frequency + turns, beat=beat)
        for line, mirror, turns, beat in zip(
            found.lines_of(pair), reading.mirrors, reading.turns, beats, strict=True
        )
    ]
    return Echo(tuple(lines), reading.cycles)


def _excluded(sighting: Sighting, periods: int, echo: Echo, reading: Reading) -> str | None:
    """Why the user does not want this echo, if so."""
    stretch, length = sighting.dwell.stretch, sighting.dwell.window.lengths[0]
    settings = stretch.settings
    range_m = echo.cycles * settings.metres_per_cycle
    if range_m < settings.min_range_m or echo.cycles < stretch.blind_cycles:
        return LEAKAGE
    if range_m > (settings.max_range_m or math.inf):
        return BEYOND
    if settings.moving_only and len(echo.lines) == 2 and not settings.cancels_clutter:
        noise_bins = 3 / math.sqrt(echo.lines[0].snr * length * periods)
        return STILL if abs(reading.doppler) * length < 0.05 + noise_bins else None
    return None


def _disturbing(lines: list[Line], echoes: list[Echo], direction: int, window: Window) -> list[Line]:
    """Those that pull on an echo, the hardest first."""
    length, own = window.lengths[direction], [echo.lines[direction] for echo in echoes]

    def pull(line: Line) -> float:
        return max(
            line.power / (each.power * max(apart(line.frequency, each.frequency) * length, 1) ** 2)
            for each in own
        )

    kept = [line for line in lines if line.is_steady and any(disturbs(line, each, length) for each in own)]
    return sorted(kept, key=pull, reverse=True)[:MOST_INTERFERERS]


def _unpaired_warnings(sighting: Sighting, unpaired: list[tuple[int, Line]], strongest: float) -> list[str]:
    dwell = sighting.dwell
    return [
        "A return shows on one ramp direction only, and was left out. Its beat frequency on the other ramp may lie"
        " under the leakage or a spur."
        for direction, line in unpaired
        if line.power > 2 * strongest
        and dwell.cycles(direction, line.frequency) > LEAKAGE_BINS
        and line.snr * sum(dwell.window.lengths) > 30
    ]


def _rival_warnings(found: Followed, sweep: FittedSweep) -> list[str]:
    settings, durations, readings = found.motion.settings, found.motion.durations, []
    for pair in found.pairing.rivals:
        first, second = (trace.frequency for trace in found.traces_of(pair))
        cycles, doppler = sweep.read([first, found.motion.opposite(first, second)], durations)
        readings.append(
            f"{abs(cycles) * settings.metres_per_cycle:.3f} m at {doppler * settings.mps_per_doppler:.3g} m/s"
        )
    return [
        "The beat frequencies of the up and the down ramps can be paired in two ways: a target may be"
        f" {' and '.join(readings)} instead. Record more periods to settle it."
    ] * bool(readings)
