"""One pass of condition, integrate, detect and verify; and the passes that unmask it and refit its sweep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.ranging.beat import Beat, Ramps, apart, wrap
from dsp.ranging.bend import fit_bend
from dsp.ranging.condition import MOST_DRIFT_TERMS, Conditioning
from dsp.ranging.detect import detect
from dsp.ranging.echo import EchoPattern
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.integrate import Dwell, integrate, straightened_dwell
from dsp.ranging.line import Line
from dsp.ranging.spurs import UNBROKEN
from dsp.ranging.stretch import Stretch
from dsp.ranging.turns import Turns, doubted, kinks, measure_turns, probe_periods, with_turns
from dsp.ranging.verify import LEAKAGE, STATIONARY, Verdict, verify

_MASKING_RATIO = 10.0  # of power; the fast loop copes with less
_CLEAR_BINS = 8.0  # cancelling a line, or a curved drift, takes part of any line that is nearer than this
_MOVED = 0.015  # of a ramp: a refit that moves a turn by less leaves the spectra as they are


@dataclass(frozen=True, eq=False)
class Sighting:
    """`sweep` and `conditioning` may have been refined since the dwell was integrated."""

    dwell: Dwell
    verdict: Verdict
    sweep: FittedSweep
    conditioning: Conditioning
    first: float

    @property
    def strongest(self) -> list[Line]:
        """In each direction, of the lines that may be echoes."""
        return [lines[0] for lines in self.verdict.echoes]

    @property
    def is_survey(self) -> bool:
        """Made beside targets that are held, so that the sweep is settled."""
        return self.verdict.known is not None

    @property
    def lines(self) -> list[Line]:
        return [line for direction in range(len(self.dwell.rows)) for line in self.verdict.lines(direction)]

    def again(self, pattern: EchoPattern | None, reference: Sequence[Line] = ()) -> "Sighting":
        stretch, periods = self.dwell.stretch, len(self.dwell.ramps)
        return sight(stretch, self.sweep, self.first, periods, self.conditioning, pattern, reference) or self


def sight(
    stretch: Stretch,
    sweep: FittedSweep,
    first: float,
    periods: int,
    conditioning: Conditioning,
    pattern: EchoPattern | None,
    reference: Sequence[Line] = (),
) -> Sighting | None:
    """None if there is no whole period."""
    if not len(ramps := stretch.take(sweep, first, periods)):
        return None
    plain = _seen(integrate(stretch, sweep, ramps, conditioning, pattern), first)
    return (
        _with_spurs_of(_seen(straightened_dwell(plain.dwell, reference), first), plain)
        if sweep.bend and reference
        else plain
    )


def _seen(dwell: Dwell, first: float) -> Sighting:
    lines = [detect(spectrum, dwell.stretch.settings.false_alarm_rate) for spectrum in dwell.spectra]
    return Sighting(dwell, verify(dwell, lines), dwell.sweep, dwell.conditioning, first)


def unmasked(sighting: Sighting, pattern: EchoPattern | None, refits: int = 3) -> Sighting:
    """With the returns that are too near to be targets cancelled, where they are far stronger than any target."""
    dwell, maskers, powers, wanted = sighting.dwell, [], [], []
    for direction, echoes in enumerate(sighting.verdict.echoes):
        near = _too_near(sighting, direction)
        wanted.append([line for line in echoes if line not in near][:1])
        powers.append(wanted[-1][0].power if wanted[-1] else 0.0)
        least = max(powers[-1], float(np.median(dwell.spectra[direction].floor)))
        maskers.append(
            tuple(line for line in near if line.power > least and _can_cancel(dwell, line, wanted[-1]))
        )
    if max((line.power for lines in maskers for line in lines), default=0.0) <= _MASKING_RATIO * min(powers):
        return _without_drift(sighting, wanted[0][0] if all(wanted) else None, pattern)
    # They cancel only as well as their turns are known.
    sweep = (
        _by_maskers(sighting, maskers) if refits and all(maskers) and len(maskers) == 2 else sighting.sweep
    )
    if _moved(sighting.sweep, sweep, dwell.ramps) > _MOVED:
        return unmasked(replace(sighting, sweep=sweep).again(pattern), pattern, refits - 1)
    cancelling = replace(
        sighting.conditioning, maskers=_with_delays(dwell, maskers, pattern), drift_terms=MOST_DRIFT_TERMS
    )
    return replace(sighting, sweep=sweep, conditioning=cancelling).again(pattern)


def _can_cancel(dwell: Dwell, line: Line, targets: list[Line]) -> bool:
    is_clear = all(dwell.cycles(0, line.frequency - each.frequency) > _CLEAR_BINS for each in targets)
    return is_clear and dwell.cycles(0, line.frequency) > 0.3 and not line.spread


def _by_maskers(sighting: Sighting, maskers: list[tuple[Line, ...]]) -> FittedSweep:
    dwell, sweep = sighting.dwell, sighting.sweep
    far = [[line for line in own if dwell.cycles(0, line.frequency) > _CLEAR_BINS] for own in maskers]
    if all(far):
        return probed(
            sighting, dwell.beat, dwell.ramps, [own[0] for own in far], dwell.stretch.is_free_running
        )
    if not dwell.stretch.is_free_running or dwell.beat.is_real:
        return sweep
    parts = [dwell.ramps[:4], dwell.ramps[-4:]]
    probes = [
        probe
        for part in parts
        if (probe := kinks(dwell.follower().follow(part, [own[:1] for own in maskers]), part))
    ]
    return _with_probes(sighting, probes)


def _moved(before: FittedSweep, after: FittedSweep, ramps: Ramps) -> float:
    """How far a refit has moved the turns of these periods at most, in ramps."""
    starts = np.abs(after.start - before.start + ramps.numbers[[0, -1]] * (after.period - before.period))
    return float(starts.max() + abs(after.share - before.share) * after.period) / min(ramps.usable)


def _too_near(sighting: Sighting, direction: int) -> list[Line]:
    """Leakage, and still returns that the user has gated out."""
    dwell, verdict = sighting.dwell, sighting.verdict
    gated = [
        line
        for line in verdict.echoes[direction]
        if dwell.range_m(direction, line.frequency)
        < dwell.stretch.settings.min_range_m
        < dwell.range_m(direction, 0.5)
        and any(
            abs(dwell.cycles(direction - 1, each.frequency) - dwell.cycles(direction, line.frequency)) < 0.5
            for each in verdict.echoes[direction - 1]
        )
    ]
    leakage = [line for line, reason in verdict.others[direction] if reason == LEAKAGE]
    if dwell.beat.is_real:
        # Leakage of about one cycle a ramp merges with its mirror image. The fit that cancels it has that much play.
        leakage = [
            line._replace(frequency=1 / dwell.window.lengths[direction], spread=0.0, power=line.power / 2)
            if 0 < dwell.cycles(direction, line.spread) < 4 and dwell.cycles(direction, line.frequency) < 0.3
            else line
            for line in leakage
        ]
    return sorted(leakage + gated, key=lambda line: -line.power)[:6]


def _with_delays(
    dwell: Dwell, maskers: list[tuple[Line, ...]], pattern: EchoPattern | None
) -> tuple[tuple[Line, ...], ...]:
    """Each with the place of the pattern in it, where it carries one."""
    if pattern is None:
        return tuple(maskers)
    found, follower = [], dwell.follower()
    for direction, fit in enumerate(follower.follow(dwell.ramps[:8], maskers)):
        lines, alone = fit.lines, [fit.lines if each == direction else [] for each in range(len(maskers))]
        first, rows = follower.ripples(dwell.ramps[:8], alone, range(len(lines)))
        guesses = [
            dwell.cycles(direction, line.frequency) * dwell.stretch.settings.delay_per_cycle for line in lines
        ]
        delays = [pattern.delay_of(row, first, guess) for row, guess in zip(rows, guesses, strict=True)]
        found.append(tuple(line._replace(delay=delay) for line, delay in zip(fit.lines, delays, strict=True)))
    return tuple(found)


def _without_drift(sighting: Sighting, line: Line | None, pattern: EchoPattern | None) -> Sighting:
    """The drift of a real beat has a skirt, which joins broad lines or passes for one. So that is seen again."""
    dwell = sighting.dwell
    terms = _drift_terms(dwell, line, any(each.spread for each in sighting.verdict.echoes[0]))
    level = replace(sighting, conditioning=replace(sighting.conditioning, drift_terms=terms))
    is_near = any(
        dwell.cycles(0, each.frequency) < _CLEAR_BINS and not each.spread
        for each in sighting.verdict.echoes[0]
    )
    if not terms or not dwell.beat.is_real or is_near:
        return level
    again = level.again(pattern)
    return again if again.verdict.has_echoes else level if line else sighting


def _drift_terms(dwell: Dwell, line: Line | None, has_broad_lines: bool) -> int:
    """The fast loop has no window, so a slope across the ramp reaches every line in it."""
    spectrum = dwell.spectra[0]
    near = spectrum.level(0.0, 1.2 / spectrum.length) * 2.4 / spectrum.length
    if line is None:
        is_strong = near * spectrum.length > 30 * float(np.median(spectrum.floor))
        return MOST_DRIFT_TERMS * (dwell.beat.is_real and is_strong)
    bins = dwell.cycles(0, line.frequency) + dwell.cycles(0, line.spread)
    if dwell.beat.is_real:
        reaches = near * spectrum.length / (math.pi * bins) ** 2 > line.noise and near > 1e-3 * line.power
        matters = reaches or (has_broad_lines and near > 0.01 * line.power)
    else:
        matters = near > _MASKING_RATIO * line.power
    return (MOST_DRIFT_TERMS if bins > _CLEAR_BINS else 2 if bins > _CLEAR_BINS / 2 else 0) if matters else 0


def refitted(sighting: Sighting, pattern: EchoPattern | None) -> Sighting:
    """With the sweep's turns where the strongest lines put them: in the middle of the gap after each."""
    stretch = sighting.dwell.stretch
    for _ in range(4):
        if not sighting.verdict.has_echoes:
            break
        dwell, before = sighting.dwell, sighting.sweep
        sweep = probed(sighting, dwell.beat, dwell.ramps, sighting.strongest, stretch.is_free_running)
        sighting, has_moved = replace(sighting, sweep=sweep), _moved(before, sweep, dwell.ramps) > _MOVED
        # A wide guard, from when the turns were in doubt, hides the ends of the ramps.
        if sweep is not before and (has_moved or dwell.window.skip > 3 * _MOVED * min(dwell.ramps.usable)):
            sighting = sighting.again(pattern)
        if not has_moved:
            break
    return sighting


def probed(
    sighting: Sighting, beat: Beat, ramps: Ramps, echo: Sequence[Line], fits_period: bool
) -> FittedSweep:
    """The sighting's sweep, from which `ramps` were taken, moved to an echo's turns if those can be measured."""
    stretch, sweep = sighting.dwell.stretch, sighting.sweep
    if any(line.coherent > 1 for line in echo) or not (
        stretch.is_gapless or (len(echo) == 2 and len(ramps) > 1)
    ):
        return sweep
    count = probe_periods(echo, sighting.dwell.window.lengths[0])
    count = min(count, max(len(ramps) // 2, 1)) if fits_period else count
    parts = [ramps[:count], ramps[-count:]] if fits_period and len(ramps) > 1 else [ramps[:count]]
    probes = [
        probe for part in parts if (probe := measure_turns(beat, part, sweep.period, echo, sighting.lines))
    ]
    if sighting.conditioning.maskers and len(echo) == 2:
        # What is left of a masker is strongest at the turns, and blurs them.
        probes = [replace(probe, error=max(probe.error, 0.002 * sweep.period)) for probe in probes]
    return _with_probes(sighting, probes)


def _with_probes(sighting: Sighting, probes: list[Turns]) -> FittedSweep:
    stretch, sweep = sighting.dwell.stretch, sighting.sweep
    slip = abs(probes[-1].lateness[0] - probes[0].lateness[0]) if probes else 0.0
    if not probes or slip > 0.04 * sweep.period * max(probes[-1].number - probes[0].number, 1):
        return sweep  # so much would have shown in the coarse fit
    fitted = with_turns(doubted(sweep, probes), probes, True)
    # Separate frames cannot start anywhere but where they do.
    return (
        fitted if stretch.is_gapless else replace(sweep, share=fitted.share, share_error=fitted.share_error)
    )


def straightened(sighting: Sighting, pattern: EchoPattern | None) -> Sighting:
    """With the bend that the strongest lines show, and the lines that are seen once it is taken out."""
    dwell, sweep, settings = sighting.dwell, sighting.sweep, sighting.dwell.stretch.settings
    if (
        not sighting.verdict.has_echoes
        or settings.cancels_clutter
        or min(line.snr for line in sighting.strongest) * dwell.window.lengths[0] < 8
    ):
        return sighting
    reference, bend = with_beats(sighting, [[line] for line in sighting.strongest]), []
    ramps = dwell.stretch.take(sweep, dwell.ramps.turns[0, 0] - sweep.period / 4, 1)
    for direction, (line,) in enumerate(reference if len(ramps) else []):
        skip = float(dwell.window.starts(dwell.ramps)[0, direction] - ramps.turns[0, direction])
        others = [each for each in sighting.verdict.lines(direction) if each.frequency != line.frequency]
        others = [each for each in others if not (line.spread and each.spread)]  # those have the same bend
        others += [line.mirrored()] * dwell.beat.is_real
        terms = fit_bend(dwell.rows[direction][:64], (skip, ramps.swept(direction)), line, others)
        bend.append(tuple(term / line.beat for term in terms) if line.beat else ())
    # Chance may bend one ramp a little, but hardly both.
    if not any(bend) or not (all(bend) or any(line.spread for (line,) in reference)):
        return sighting
    bent = replace(sighting, sweep=replace(sweep, bend=tuple(bend)))
    if bent.sweep.slope_span > 1.5:
        return sighting
    bent = bent.again(pattern, [line for (line,) in reference])
    return bent if bent.verdict.has_echoes else sighting


def _with_spurs_of(bent: Sighting, plain: Sighting) -> Sighting:
    """Straightening smears what does not follow the sweep, so that is judged as it was before."""
    verdict, spectra = Verdict([], []), plain.dwell.spectra
    for direction, (echoes, others) in enumerate(zip(bent.verdict.echoes, plain.verdict.others, strict=True)):
        length, kept = spectra[direction].length, []
        spurs = [line for line, reason in others if reason in (STATIONARY, UNBROKEN)]
        for line in echoes:
            half = bent.sweep.slope_span * (abs(line.frequency) + 0.25) / 2 + line.spread + 2 / length
            is_beside_a_spur = any(
                apart(line.frequency, each.frequency) < half + each.spread for each in spurs
            )
            was_an_echo = any(
                apart(line.frequency, each.frequency) < each.spread + 2 / length
                for each in plain.verdict.echoes[direction]
            )
            if was_an_echo or not is_beside_a_spur:
                kept.append(line)
        narrow = [each for each in others if not each[0].spread or each[1] == STATIONARY]
        fresh = [
            (line, reason)
            for line, reason in bent.verdict.others[direction]
            if not line.spread
            and all(apart(line.frequency, each.frequency) * length > 1 for each, _ in narrow)
        ]
        verdict.echoes.append(kept)
        verdict.others.append(narrow + fresh)
    return replace(bent, verdict=verdict) if verdict.has_echoes else plain


def with_beats(sighting: Sighting, lines: Sequence[Sequence[Line]]) -> list[list[Line]]:
    """Before association: as if every line were unaliased, and shifted by motion as the strongest are."""
    strongest, doppler = sighting.strongest, 0.0
    if len(strongest) == 2 and not sighting.dwell.beat.is_real:
        doppler = float(wrap(strongest[0].frequency + strongest[1].frequency)) / 2
    return [[line._replace(beat=float(wrap(line.frequency - doppler))) for line in each] for each in lines]
