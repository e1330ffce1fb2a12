"""Read the pairs: which ramp is up, which way the beat runs, and which alias each echo is.

Costs are in nats. A user's limits on range are a prior among them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dsp.ranging.fitted import FittedSweep
from dsp.ranging.gap import Gap
from dsp.ranging.integrate import Dwell
from dsp.ranging.pairing import CLOSE, Motion, Trace, surprise
from dsp.ranging.spectra import power_spectra

_MOST_ALIASES = 12
_CABLE_S = 5e-9  # the doubt in the APD's delay against that of I and Q, as a round trip
_ALIASED, _BEYOND_LIMIT, _FAST = 2.0, 8.0, 6.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """An echo to be read. `delay` is its round trip from the envelope, or NaN. `gap` measures it at the turns."""

    traces: tuple[Trace, ...]
    delay: float
    gap: Callable[[float], Gap] | None


@dataclass(frozen=True)
class Reading:
    """One hypothesis. Each line's true frequency is its own, times its `mirrors`, plus its `turns`."""

    cost: float
    cycles: float
    doppler: float
    way: int
    sign: int
    mirrors: tuple[int, ...]
    turns: tuple[int, ...]


@dataclass(frozen=True)
class Choice:
    sweep: FittedSweep
    readings: list[Reading]
    warnings: list[str]


def choose(dwell: Dwell, sweep: FittedSweep, motion: Motion, candidates: list[Candidate]) -> Choice:
    """The candidates are strongest first, and share one orientation."""
    priors, strongest = _orientations(dwell, sweep, len(motion.durations)), candidates[0].traces[0].power
    options = [_readings(dwell, sweep, motion, candidate, priors) for candidate in candidates]
    # A weak line is less sure to be an echo, and has less say.
    weights = [min(math.sqrt(each.traces[0].power / strongest), 1) for each in candidates]
    best = [
        {key: min((each for each in own if (each.way, each.sign) == key), key=_cost) for key in priors}
        for own in options
    ]
    rest = {
        key: prior + sum(weight * own[key].cost for weight, own in zip(weights[1:], best[1:], strict=True))
        for key, prior in priors.items()
    }
    ranked = sorted(
        (replace(each, cost=each.cost + rest[each.way, each.sign]) for each in options[0]), key=_cost
    )
    first = ranked[0]
    if _overrules_delay(dwell, first, candidates[0]) and any(
        math.isfinite(each.delay) for each in candidates[1:]
    ):
        # All delays are counted from one zero, which is then wrong.
        return choose(
            dwell, sweep, motion, [candidates[0], *(replace(each, delay=math.nan) for each in candidates[1:])]
        )
    reverse = min((each.cost for each in ranked if each.way != first.way), default=math.inf)
    oriented = replace(
        sweep,
        is_up_first=first.way > 0,
        sign=first.sign,
        is_oriented=True,
        knows_direction=sweep.knows_direction if sweep.is_oriented else reverse > first.cost + CLOSE,
    )
    return Choice(
        oriented, [own[first.way, first.sign] for own in best], _doubts(dwell, ranked, candidates[0])
    )


def _overrules_delay(dwell: Dwell, reading: Reading, candidate: Candidate) -> bool:
    settings, duration = dwell.stretch.settings, float(dwell.ramps.durations.mean())
    allowed = max(0.2 * duration * settings.delay_per_cycle, 8 * _CABLE_S * settings.sample_rate_hz, 4)
    return abs(candidate.delay - reading.cycles * settings.delay_per_cycle) > allowed


def _cost(reading: Reading) -> float:
    return reading.cost


def _orientations(dwell: Dwell, sweep: FittedSweep, directions: int) -> dict[tuple[int, int], float]:
    """The prior of each (way, sign): whether the up ramp is first, and whether I and Q are the right way round."""
    stretch = dwell.stretch
    if sweep.is_oriented:
        return {(1 if sweep.is_up_first else -1, sweep.sign): 0.0}
    # A trigger is ours, and is right. A sync channel may be inverted, and a frame may start on either ramp.
    down_first = 0.0 if stretch.is_free_running else 14.0 if stretch.trigger is not None else 1.8
    swapped = 6.0 if stretch.is_free_running and directions == 2 else 1.5
    if stretch.beat.is_real:
        swapped = 0.0
    elif stretch.settings.beat_sign != "auto":
        swapped = 40.0  # a negative beat has been mirrored on its way in
    elif directions == 1:
        swapped += 4 * _leakage_side(dwell)
    ways = {1: 0.0, -1: down_first} if directions == 2 else {1: 0.0}
    return {(way, sign): cost + swapped * (sign < 0) for way, cost in ways.items() for sign in (1, -1)}


def _leakage_side(dwell: Dwell) -> int:
    """A receiver's own leakage lies just above zero range, and so shows which way the beat runs."""
    rows = dwell.window.rows(dwell.stretch.beat, dwell.ramps[:16])[0]
    power = power_spectra(rows - rows.mean(axis=1, keepdims=True), 1).mean(axis=0)
    above, below = float(power[1:3].sum()), float(power[-2:].sum())
    if max(above, below) < 30 * np.median(power) or max(above, below) < 2 * min(above, below):
        return 0
    return 1 if above > below else -1


def _readings(
    dwell: Dwell,
    sweep: FittedSweep,
    motion: Motion,
    candidate: Candidate,
    priors: dict[tuple[int, int], float],
) -> list[Reading]:
    settings, readings = motion.settings, []
    error = math.hypot(0.6, _CABLE_S * settings.sample_rate_hz)
    for way, sign in priors:
        oriented = replace(sweep, is_up_first=way > 0, sign=sign)
        for mirrors, turns, frequencies in _unfoldings(dwell, motion, candidate, way * sign):
            cycles, doppler = oriented.read(frequencies, motion.durations)
            cost = _prior(dwell, motion, cycles, doppler, mirrors[-1] < 0)
            if cost < math.inf:
                cost += motion.drift_cost(candidate.traces, sign * doppler, way, mirrors[-1])
                if math.isfinite(candidate.delay):
                    cost += surprise((cycles * settings.delay_per_cycle - candidate.delay) / error, 12)
                readings.append(Reading(cost, cycles, doppler, way, sign, mirrors, turns))
    readings.sort(key=lambda each: each.cycles)
    return readings if candidate.gap is None else _with_gap(readings, candidate.gap, motion)


def _shows_delay(dwell: Dwell, candidate: Candidate) -> bool:
    """Whether the round trips of two aliases differ by enough to be measured."""
    alias_samples = dwell.stretch.settings.delay_per_cycle * float(dwell.ramps.durations[0, 0])
    return math.isfinite(candidate.delay) or (candidate.gap is not None and alias_samples > 2)


def _unfoldings(
    dwell: Dwell, motion: Motion, candidate: Candidate, side: int
) -> Iterator[tuple[tuple[int, ...], tuple[int, ...], list[float]]]:
    """The true frequencies that would be sampled as these, with the first ramp's beat on that `side` of zero."""
    settings, durations, traces = motion.settings, motion.durations, candidate.traces
    # Far aliases are considered where a delay could show them, or the user's limits ask for them.
    shows_delay = _shows_delay(dwell, candidate)
    wanted = max(settings.min_range_m, settings.max_range_m or 0) / settings.metres_per_cycle / durations[0]
    # A round trip of more than 0.4 of a ramp leaves no steady tone to speak of.
    most = math.ceil(
        min(0.4 / settings.delay_per_cycle + 1, max(_MOST_ALIASES * shows_delay, min(wanted + 1, 64), 2))
    )
    for count in range(most + 1):
        first = traces[0].frequency + side * count
        if len(traces) == 1:
            yield (1,), (side * count,), [first]
            continue
        # A real beat has no sign, so a Doppler shift that exceeds the range's beat trades places with it.
        for mirror in (1, -1) if dwell.beat.is_real else (1,):
            second = mirror * traces[1].frequency
            nearest = round(motion.opposite(first, second) - second)
            for turns in (nearest - 1, nearest, nearest + 1) if count < 2 else (nearest,):
                yield (1, mirror), (side * count, turns), [first, second + turns]


def _prior(dwell: Dwell, motion: Motion, cycles: float, doppler: float, is_mirrored: bool) -> float:
    settings, duration = motion.settings, sum(motion.durations) / len(motion.durations)
    if cycles < -1.5 or abs(doppler) > 0.75:
        return math.inf
    range_m, beat, farthest_m = cycles * settings.metres_per_cycle, cycles / duration, settings.max_range_m
    cost = _FAST * (abs(doppler) > 0.25) + 0.5 * abs(doppler) + 3 * (cycles < 0)
    if farthest_m is not None and range_m > farthest_m:
        cost += _BEYOND_LIMIT
    elif range_m < settings.min_range_m and settings.min_range_m / settings.metres_per_cycle > duration / 2:
        cost += _BEYOND_LIMIT  # a nearest range that is itself aliased says that the target is
    if cycles < dwell.stretch.blind_cycles and abs(doppler) * duration > 1:
        cost += 3  # leakage stands still, so what moves at no range is more likely a whole alias away
    if beat > 0.5:
        cost += (_ALIASED if farthest_m is None else _ALIASED / 2) + 0.5 * math.log(2 * beat)
    if is_mirrored:
        cost += (
            3 + abs(doppler) * settings.mps_per_doppler / 6 + _FAST * (cycles < dwell.stretch.blind_cycles)
        )
    return cost


def _with_gap(readings: list[Reading], measure: Callable[[float], Gap], motion: Motion) -> list[Reading]:
    """The gap takes time to measure, and is asked only about readings that are still in the running."""
    least, per_cycle = min(map(_cost, readings)), motion.settings.delay_per_cycle
    open_ = [each for each in readings if each.cost < least + 2.5 * CLOSE and each.cycles > 0]
    keys = [
        (
            round(each.cycles * per_cycle, 2),
            round(each.way * each.sign * each.cycles / motion.durations[0], 4),
        )
        for each in open_
    ]
    options = sorted(set(keys))
    if len({delay for delay, _ in options}) < 2 or options[-1][0] < 2:
        return readings
    costs = dict(zip(options, measure(options[-1][0]).costs(options).tolist(), strict=True))
    added = {each: costs[key] for each, key in zip(open_, keys, strict=True)}
    return [replace(each, cost=each.cost + added.get(each, max(costs.values()))) for each in readings]


def _doubts(dwell: Dwell, ranked: list[Reading], candidate: Candidate) -> list[str]:
    """Where two readings of the strongest echo stay close, both are given."""
    settings, first, warnings = dwell.stretch.settings, ranked[0], []
    metres, duration = settings.metres_per_cycle, float(dwell.ramps.durations.mean())
    close = [
        each for each in ranked if each.cost < first.cost + CLOSE and abs(each.cycles - first.cycles) > 0.5
    ]
    farthest_m = settings.max_range_m or (
        math.inf if dwell.stretch.may_alias or _shows_delay(dwell, candidate) else 0.0
    )
    aliases = [
        each
        for each in close
        if each.mirrors == first.mirrors
        and (each.cycles * metres <= farthest_m or each.cycles < first.cycles)
    ]
    if aliases and not (
        len(first.turns) == 1
        and first.cycles < duration
        and not dwell.stretch.may_alias
        and not settings.max_range_m
    ):
        warnings.append(
            "There is too little evidence to confirm the alias of the beat frequency: the range was read as"
            f" {first.cycles * metres:.3f} m, but may be {aliases[0].cycles * metres:.3f} m. Set"
            " ranging.max_range_m or ranging.min_range_m, record more periods, or sample faster."
        )
    if swaps := [each for each in close if each.mirrors != first.mirrors]:
        warnings.append(
            "With I alone, the range's beat frequency and the Doppler shift can trade places: the target may be at"
            f" {swaps[0].cycles * metres:.3g} m instead, at a speed of"
            f" {abs(swaps[0].doppler) * settings.mps_per_doppler:.2g} m/s. Record Q as well."
        )
    if _overrules_delay(dwell, first, candidate):
        warnings.append(
            "The delay of the symbols in the echo implies a range of"
            f" {candidate.delay / settings.delay_per_cycle * metres:.0f} m. That disagrees with the beat frequency,"
            " and was overruled. Check that the APD's cable is as long as those of I and Q, and that the APD sits"
            " at this target."
        )
    return warnings
