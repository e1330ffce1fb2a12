"""Acquisition: the stages from samples to verified echoes, in their order."""

from dataclasses import replace

from dsp.ranging.associate import Acquisition, associate
from dsp.ranging.condition import Conditioning
from dsp.ranging.echo import EchoPattern
from dsp.ranging.fit_sweep import coarse_sweep
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.integrate import coherent_lines
from dsp.ranging.sighting import Sighting, refitted, sight, straightened, unmasked
from dsp.ranging.stretch import Stretch
from dsp.ranging.verify import verify

_NEARLY_EVEN = 0.06
_STARTS = 4  # tried within one ramp, where nothing has shown the sweep


def acquire(
    stretch: Stretch,
    sweep: FittedSweep,
    first: float,
    periods: int,
    pattern: EchoPattern | None,
    is_last: bool,
) -> Acquisition | None:
    """Of one dwell; None if it has no whole period. The last dwell to be tried is also integrated coherently.

    A sighting is one pass of condition, integrate, detect and verify. It is made again whenever a step has
    changed what that pass rests on.
    """
    found = None
    for share in _shares(stretch, sweep):
        sighting = _first_sighting(stretch, replace(sweep, share=share), first, periods, pattern)
        if sighting is None:
            break
        if is_last and not sighting.verdict.has_echoes:
            sighting = _coherently(sighting, pattern)
        found = associate(straightened(refitted(sighting, pattern), pattern), pattern)
        if found.echoes:
            break
    return found


def _shares(stretch: Stretch, sweep: FittedSweep) -> tuple[float, ...]:
    """To start the fit from. Either ramp may be first where no trigger says."""
    is_open = stretch.settings.sweep.shape == "triangle" and stretch.trigger is None and not sweep.is_oriented
    if not is_open or abs(sweep.share - 0.5) < _NEARLY_EVEN:
        return (sweep.share,)
    return (0.5, sweep.share, 1 - sweep.share) if stretch.is_free_running else (sweep.share, 0.5)


def _first_sighting(
    stretch: Stretch, sweep: FittedSweep, first: float, periods: int, pattern: EchoPattern | None
) -> Sighting | None:
    """A trigger or a sync channel is believed, unless nothing is found where it puts the ramps."""
    offset = Conditioning.of_offset(stretch.beat, first)
    if pattern:
        pattern.retime(1.0)

    def sighted(sweep: FittedSweep) -> Sighting | None:
        sighting = sight(stretch, sweep, first, periods, offset, pattern)
        return sighting and unmasked(sighting, pattern)

    # A sawtooth shows its line wherever it is cut, so nothing would give an inverted sync channel away.
    is_marked = not stretch.is_free_running and not (
        stretch.is_synced and stretch.settings.sweep.shape == "sawtooth"
    )
    marked = sighted(sweep) if is_marked else None
    if not stretch.is_gapless or (marked and marked.verdict.has_echoes):
        return marked
    coarse = coarse_sweep(stretch, sweep, first, periods)
    fitted = sighted(coarse) if not marked or coarse.start != sweep.start else None
    return fitted if fitted and (fitted.verdict.has_echoes or not marked) else marked


def _coherently(sighting: Sighting, pattern: EchoPattern | None) -> Sighting:
    stretch, best, strongest = sighting.dwell.stretch, sighting, 0.0
    if len(sighting.dwell.ramps) < 8 or not stretch.is_gapless:
        return sighting
    step = sighting.sweep.period / (_STARTS * len(sighting.dwell.rows))
    starts = (
        [sighting.first + step * each for each in range(_STARTS)]
        if stretch.is_free_running
        else [sighting.sweep.start]
    )
    for start in starts:
        # With no doubt in the sweep there is no guard, and every sample counts.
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
