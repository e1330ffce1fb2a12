"""Acquisition: from samples to verified echoes, ready to be tracked."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dsp.ranging.aliases import Candidate, Choice, Reading, choose
from dsp.ranging.associate import Motion, Pairing, Trace, pair_lines
from dsp.ranging.beat import Ramps, Window, apart
from dsp.ranging.condition import Conditioning
from dsp.ranging.delay import envelope_delays
from dsp.ranging.echo import EchoPattern
from dsp.ranging.fit_sweep import coarse_sweep
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.follow import Fit, Follower, disturbs
from dsp.ranging.gap import Gap
from dsp.ranging.integrate import coherent_lines, dwell_for, held_still
from dsp.ranging.line import Echo, Line, Rejection
from dsp.ranging.settle import settled
from dsp.ranging.sighting import Sighting, refitted, sight, straightened, unmasked, with_beats
from dsp.ranging.stretch import LEAKAGE_BINS, Stretch
from dsp.ranging.verify import IMAGE, LEAKAGE, SIDEBAND, rejection, verify

UNPAIRED = "It shows on one ramp direction only, or fits no line of the other."
STILL = "It stands still, and ranging.moving_only is set."
BEYOND = "It lies beyond ranging.max_range_m."
_MOST_ECHOES, _MOST_INTERFERERS = 12, 8
_EVIDENCE_SAMPLES = 1 << 21
_GAP_PERIODS = 16


@dataclass(frozen=True, eq=False)
class Acquisition:
    """`echoes` are as they were at the first of the dwell's periods, strongest first.

    `interferers` are each direction's other lines that would disturb them.
    """

    sighting: Sighting
    sweep: FittedSweep
    rejected: list[Rejection]
    echoes: list[Echo] = field(default_factory=list)
    interferers: list[list[Line]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def acquire(
    stretch: Stretch,
    sweep: FittedSweep,
    first: float,
    periods: int,
    pattern: EchoPattern | None,
    is_last: bool,
) -> Acquisition | None:
    """Every stage before the track, on one dwell. The last dwell to be tried is also integrated coherently."""
    offset = Conditioning.of_offset(stretch.beat, first)
    if pattern:
        pattern.retime(1.0)

    def sighted(sweep: FittedSweep) -> Sighting | None:
        sighting = sight(stretch, sweep, first, periods, offset, pattern)
        return sighting and unmasked(sighting, pattern)

    # A trigger or a sync channel is believed, unless nothing is found where it puts the ramps.
    is_marked = not stretch.is_free_running and not (
        stretch.is_synced and stretch.settings.sweep.shape == "sawtooth"
    )
    sighting = sighted(sweep) if is_marked else None
    if stretch.is_gapless and not (sighting and sighting.verdict.has_echoes):
        coarse = coarse_sweep(stretch, sweep, first, periods)
        other = sighted(coarse) if not sighting or coarse.start != sweep.start else None
        sighting = other if other and (other.verdict.has_echoes or not sighting) else sighting
    if sighting and is_last and not sighting.verdict.has_echoes:
        sighting = _coherently(sighting, pattern)
    return sighting and associate(straightened(refitted(sighting, pattern), pattern), pattern)


def _coherently(sighting: Sighting, pattern: EchoPattern | None) -> Sighting:
    """Nothing has shown where the sweep starts, so a few starts are tried."""
    stretch, periods, best = sighting.dwell.stretch, len(sighting.dwell.ramps), sighting
    if periods < 8 or not stretch.is_gapless:
        return sighting
    strongest, quarter = 0.0, sighting.sweep.period / (4 * len(sighting.dwell.rows))
    for step in range(4 if stretch.is_free_running else 1):
        start = sighting.first + step * quarter if stretch.is_free_running else sighting.sweep.start
        sweep = replace(sighting.sweep, start=start, start_error=0.0, period_error=0.0)
        trial = replace(sighting, sweep=sweep).again(pattern)
        lines = coherent_lines(trial.dwell, sighting.lines, stretch.settings.false_alarm_rate)
        if all(lines) and (power := sum(each[0].power for each in lines)) > strongest:
            verdict = verify(trial.dwell, lines)
            for own, known in zip(verdict.others, sighting.verdict.others, strict=True):
                own.extend(known)
            sweep = replace(sweep, period_error=sighting.sweep.period_error)
            strongest, best = power, replace(trial, verdict=verdict, sweep=sweep)
    return best


@dataclass(frozen=True, eq=False)
class _Evidence:
    """The candidate lines, followed over some periods."""

    follower: Follower
    ramps: Ramps
    fits: list[Fit]
    traces: list[list[Trace]]
    motion: Motion
    pairing: Pairing


def associate(sighting: Sighting, pattern: EchoPattern | None) -> Acquisition:
    """Pair the lines, read each pair, and keep those within the user's limits."""
    dwell, rejected = sighting.dwell, sighting.verdict.rejections(sighting.dwell)
    lines = [_candidates(sighting, direction) for direction in range(len(dwell.rows))]
    evidence = _followed(sighting, lines, pattern) if all(lines) else None
    pairs = evidence.pairing.pairs if evidence else []
    lonely = [
        (direction, line)
        for direction, own in enumerate(lines)
        for index, line in enumerate(own)
        if all(pair[direction] != index for pair in pairs)
    ]
    rejected += [rejection(dwell, *each, UNPAIRED) for each in lonely]
    brightest = 2 * lines[0][pairs[0][0]].power if pairs else 0.0
    warnings = [
        "A return shows on one ramp direction only, and was left out: its other line may lie under the leakage or a spur."
        for direction, line in lonely
        if line.power > brightest
        and dwell.cycles(direction, line.frequency) > LEAKAGE_BINS
        and line.snr * sum(dwell.window.lengths) > 30
    ]
    if not evidence or not pairs:
        return Acquisition(sighting, sighting.sweep, rejected, warnings=warnings)
    others = _others(sighting, lonely, lines[0][pairs[0][0]])
    delays = _delays(sighting, evidence, others, pattern)
    choice = choose(dwell, sighting.sweep, evidence.motion, _to_be_read(sighting, evidence, delays, pattern))
    echoes = [_echo(choice, evidence, *each) for each in zip(pairs, choice.readings, strict=True)]
    reasons = [_excluded(sighting, evidence, *each) for each in zip(echoes, choice.readings, strict=True)]
    metres = dwell.stretch.settings.metres_per_cycle
    rejected += [
        rejection(dwell, 0, echo.lines[0], reason, abs(echo.cycles) * metres)
        for echo, reason in zip(echoes, reasons, strict=True)
        if reason
    ]
    if reasons[0] == BEYOND:
        warnings.append(
            f"A return at {echoes[0].cycles * metres:.3g} m lies beyond ranging.max_range_m and was left out."
        )
    if all(reasons):
        return Acquisition(sighting, sighting.sweep, rejected, warnings=warnings)
    sweep = choice.sweep
    if not sighting.is_survey:
        main = reasons.index(None)
        seen = [own[index].line for own, index in zip(evidence.traces, pairs[main], strict=True)]
        fits = [fit.part(slice(None), index) for fit, index in zip(evidence.fits, pairs[main], strict=True)]
        sweep = settled(
            replace(sighting, sweep=sweep), evidence.follower.beat, evidence.ramps, echoes[main], seen, fits
        )
    echoes, others = _with_envelopes(sighting, echoes, others, delays, pattern)
    for echo, reason in zip(echoes, reasons, strict=True):
        for own, line in zip(others, echo.lines if reason else (), strict=False):
            own.append(line)
    kept = [echo for echo, reason in zip(echoes, reasons, strict=True) if not reason]
    interferers = [_disturbing(own, kept, direction, dwell.window) for direction, own in enumerate(others)]
    warnings += (choice.warnings + _rival_warnings(evidence, choice)) * (not reasons[0])
    return Acquisition(sighting, sweep, rejected, kept, interferers, warnings)


def _candidates(sighting: Sighting, direction: int) -> list[Line]:
    """A real beat's second ramp is taken at negative frequencies, as a complex beat would show it."""
    dwell = sighting.dwell
    lines = held_still(dwell, direction, sighting.verdict.echoes[direction])[:_MOST_ECHOES]
    lines = [replace(line, dwell=dwell_for(line, dwell.window.lengths[direction])) for line in lines]
    (lines,) = with_beats(sighting, [lines]) if sighting.verdict.has_echoes else [lines]
    return [line.mirrored() for line in lines] if direction and dwell.beat.is_real else lines


def _others(sighting: Sighting, lonely: Sequence[tuple[int, Line]], main: Line) -> list[list[Line]]:
    """The narrow lines that are no echoes, but for sidebands, which go with their carrier."""
    others = [[line for line, reason in own if reason != SIDEBAND] for own in sighting.verdict.others]
    for own, known in zip(others, sighting.verdict.known or [], strict=False):
        own[:0] = known
    for direction, line in lonely:
        others[direction].append(line)
    return [[line for line in own if line.is_steady and line.power > 1e-4 * main.power] for own in others]


def _followed(sighting: Sighting, lines: list[list[Line]], pattern: EchoPattern | None) -> _Evidence | None:
    """For as long as it takes to tell rival pairings apart."""
    dwell, sweep = sighting.dwell, sighting.sweep
    stretch, periods, evidence = dwell.stretch, len(dwell.ramps), None
    others = [own[:_MOST_INTERFERERS] for own in _others(sighting, [], lines[0][0])]
    ways = (
        (1 if sweep.is_up_first else -1,)
        if sweep.is_oriented
        else (1,)
        if stretch.trigger is not None
        else (1, -1)
    )
    while len(ramps := stretch.take(sweep, dwell.ramps.turns[0, 0] - sweep.period / 4, periods)):
        guard = min(dwell.window.skip, 2 * sweep.doubt(ramps.numbers[-1]) + 0.01 * min(ramps.usable))
        window = Window.within(ramps, guard, guard)
        beat = sighting.conditioning.applied(stretch.beat, ramps, window, pattern)
        # The turns are still in the middle of the gap, so no echo follows the sweep late.
        follower = Follower(beat, sweep, window, stretch.settings.delay_per_cycle * sighting.is_survey)
        fits = follower.follow(
            ramps, [[*own, *rest] for own, rest in zip(lines, others, strict=True)], min(map(len, lines))
        )
        traces = [
            [Trace.of(fit, column, line, ramps, direction) for column, line in enumerate(own)]
            for direction, (fit, own) in enumerate(zip(fits, lines, strict=True))
        ]
        motion = Motion(stretch.settings, tuple(ramps.durations.mean(axis=0).tolist()), len(ramps))
        evidence = _Evidence(follower, ramps, fits, traces, motion, pair_lines(traces, motion, ways))
        if (
            not evidence.pairing.rivals
            or len(ramps) < periods
            or periods * sweep.period > _EVIDENCE_SAMPLES / 2
        ):
            break
        periods *= 4
    return evidence


def _paired(evidence: _Evidence, pair: tuple[int, ...]) -> tuple[Line, ...]:
    """Both lines are measured in the same way, and over the same dwells."""
    lines = [own[index].line for own, index in zip(evidence.traces, pair, strict=True)]
    spread, dwell = max(line.spread for line in lines), max(line.dwell for line in lines)
    return tuple(replace(line, spread=spread, dwell=dwell) for line in lines)


def _delays(
    sighting: Sighting, evidence: _Evidence, others: list[list[Line]], pattern: EchoPattern | None
) -> list[float]:
    """The symbols usually share the sweep's clock, so if the period is off they are first taken to be off alike."""
    pairs = [_paired(evidence, pair) for pair in evidence.pairing.pairs]
    if pattern is None:
        return [math.nan] * len(pairs)
    ratio = sighting.sweep.period / sighting.dwell.stretch.settings.period_samples
    for each in (
        (ratio, 1.0)
        if 2e-4 < abs(ratio - 1) < 0.1 and not pattern.timeline and not sighting.is_survey
        else (None,)
    ):
        if each:
            pattern.retime(each)
        delays = envelope_delays(evidence.follower, evidence.ramps, pairs, others, pattern)
        if pattern.timeline:
            break
    return delays


def _to_be_read(
    sighting: Sighting, evidence: _Evidence, delays: list[float], pattern: EchoPattern | None
) -> list[Candidate]:
    """The APD is halfway along the strongest echo's path, which puts the zero of the envelope's delays."""
    stretch, ramps, zero = (
        sighting.dwell.stretch,
        evidence.ramps,
        math.nan if pattern is None else pattern.zero_delay,
    )
    if pattern and math.isnan(zero) and stretch.apd is not None and math.isfinite(delays[0]):
        first = max(int(ramps.turns[0, 0]), stretch.beat.first)
        apd = stretch.apd[first - stretch.beat.first :][: max(4 * pattern.samples_needed(1.0), 1)]
        zero = 2 * pattern.delay_of(apd, first, delays[0], may_invert=True) - delays[0]
    candidates = []
    for number, (pair, delay) in enumerate(zip(evidence.pairing.pairs, delays, strict=True)):
        traces = tuple(own[index] for own, index in zip(evidence.traces, pair, strict=True))
        has_gap = (
            len(pair) == 2
            and stretch.is_gapless
            and number < 4
            and all(trace.line.is_steady for trace in traces)
        )
        gap = (
            functools.partial(_gap, evidence, pair)
            if has_gap and number == 0 and not sighting.is_survey
            else None
        )
        candidates.append(Candidate(traces, delay - zero, gap))
    return candidates


def _gap(evidence: _Evidence, pair: tuple[int, ...], longest: float) -> Gap:
    snr = evidence.traces[0][pair[0]].line.snr
    count = max(min(math.ceil(4 + 8 / snr), 4 * _GAP_PERIODS), 1)
    fits = [fit.part(slice(count), index) for fit, index in zip(evidence.fits, pair, strict=True)]
    # Turns that could not be measured are where the trigger put them, at the start of the gap.
    sweep = evidence.follower.sweep
    scan = 6 + 4 * sweep.start_error if sweep.start_error else 6 + longest / 2
    return Gap.of(evidence.follower.beat, evidence.ramps[:count], fits, 0, longest, math.ceil(scan))


def _echo(choice: Choice, evidence: _Evidence, pair: tuple[int, ...], reading: Reading) -> Echo:
    lines = zip(
        _paired(evidence, pair),
        reading.mirrors,
        reading.turns,
        choice.sweep.beats(reading.cycles, evidence.motion.durations),
        strict=True,
    )
    return Echo(
        tuple(
            replace(line, frequency=mirror * line.frequency + turns, beat=beat)
            for line, mirror, turns, beat in lines
        ),
        reading.cycles,
    )


def _excluded(sighting: Sighting, evidence: _Evidence, echo: Echo, reading: Reading) -> str | None:
    """Why the user does not want this echo, if so."""
    stretch, length = sighting.dwell.stretch, sighting.dwell.window.lengths[0]
    settings = stretch.settings
    range_m = echo.cycles * settings.metres_per_cycle
    if range_m < settings.min_range_m or echo.cycles < stretch.blind_cycles:
        return LEAKAGE
    if range_m > (settings.max_range_m or math.inf):
        return BEYOND
    if settings.moving_only and len(echo.lines) == 2 and not settings.cancels_clutter:
        noise_bins = 3 / math.sqrt(echo.lines[0].snr * length * len(evidence.ramps))
        return STILL if abs(reading.doppler) * length < 0.05 + noise_bins else None
    return None


def _with_envelopes(
    sighting: Sighting,
    echoes: list[Echo],
    others: list[list[Line]],
    delays: list[float],
    pattern: EchoPattern | None,
) -> tuple[list[Echo], list[list[Line]]]:
    """A line's envelope is where it was found, or else where its range puts it. An image has that of its line."""
    if pattern is None:
        return echoes, others
    dwell, per_cycle = sighting.dwell, sighting.dwell.stretch.settings.delay_per_cycle
    if math.isnan(pattern.zero_delay):
        zeros = [delay - echo.cycles * per_cycle for echo, delay in zip(echoes, delays, strict=True)]
        pattern.zero_delay = next((zero for zero in zeros if math.isfinite(zero)), 0.0)
    delays = [
        pattern.zero_delay + echo.cycles * per_cycle if math.isnan(delay) else delay
        for echo, delay in zip(echoes, delays, strict=True)
    ]
    echoes = [
        replace(echo, lines=tuple(replace(line, delay=delay) for line in echo.lines))
        for echo, delay in zip(echoes, delays, strict=True)
    ]

    def delayed(direction: int, line: Line) -> Line:
        reason, cycles = (
            dict(sighting.verdict.others[direction]).get(line),
            dwell.cycles(direction, line.frequency),
        )
        if reason == LEAKAGE and cycles > 0.3:
            return replace(line, delay=pattern.zero_delay + cycles * per_cycle)
        parents = [echo.lines[direction] for echo in echoes if reason == IMAGE]
        mirrored = [each for each in parents if dwell.cycles(direction, each.frequency + line.frequency) < 1]
        return replace(line, delay=mirrored[0].delay) if mirrored else line

    return echoes, [[delayed(direction, line) for line in own] for direction, own in enumerate(others)]


def _disturbing(lines: list[Line], echoes: list[Echo], direction: int, window: Window) -> list[Line]:
    length = window.lengths[direction]

    def pull(line: Line) -> float:
        return max(
            line.power
            / (echo.power * max(apart(line.frequency, echo.lines[direction].frequency) * length, 1) ** 2)
            for echo in echoes
        )

    kept = [
        line
        for line in lines
        if line.is_steady and any(disturbs(line, echo.lines[direction], length) for echo in echoes)
    ]
    return sorted(kept, key=pull, reverse=True)[:_MOST_INTERFERERS]


def _rival_warnings(evidence: _Evidence, choice: Choice) -> list[str]:
    settings, motion, readings = evidence.motion.settings, evidence.motion, []
    for pair in evidence.pairing.rivals:
        first, second = (own[index].frequency for own, index in zip(evidence.traces, pair, strict=True))
        second += round(-first * motion.durations[0] / motion.durations[1] - second)
        cycles, doppler = choice.sweep.read([first, second], motion.durations)
        readings.append(
            f"{abs(cycles) * settings.metres_per_cycle:.3f} m at {doppler * settings.mps_per_doppler:.3g} m/s"
        )
    if not readings:
        return []
    return [
        "The lines of the up and the down ramps can be paired in two ways: a target may be"
        f" {' and '.join(readings)} instead. Record more periods."
    ]
