"""Finish the fit of the sweep, once the strongest echo's range and velocity are known."""

import math
from dataclasses import replace

import numpy as np

from dsp.ranging.beat import Beat, Ramps, apart, wrap
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.follow import Fit
from dsp.ranging.followed import Followed
from dsp.ranging.gap import probe_turns
from dsp.ranging.line import Echo, Line
from dsp.ranging.sighting import Sighting
from dsp.ranging.turns import (
    Turns,
    advance,
    doubted,
    leaves_two_ramps,
    phases_at_the_middle,
    probe_periods,
    share_change,
    with_phase,
    with_turns,
)

_TRIGGER_SAMPLES = 1.5  # how far a trigger or a sync edge may seem off, and be believed
_EVEN_ODDS = 20.0  # that a triangle is as stated, before it has been looked at
_UNEVEN_SHARE = 0.05  # the deviation among those that are not
_PHASE_CYCLES = 0.01  # how well the phase and the Doppler shift can be expected to agree
_LONGEST_PROBE = 64  # periods


def settled(sighting: Sighting, followed: Followed, pair: tuple[int, ...], echo: Echo) -> FittedSweep:
    """From a `pair` of lines as they were followed, and the `echo` that they were read as."""
    beat, ramps, fits = followed.follower.beat, followed.ramps, followed.fits_of(pair)
    seen = [trace.line for trace in followed.traces_of(pair)]
    stretch, sweep = sighting.dwell.stretch, _with_true_bend(sighting, echo, seen)
    delay = echo.cycles * stretch.settings.delay_per_cycle
    if len(seen) == 2:
        probes, miss = _probes(sighting, beat, ramps, fits, delay), None
        if probes and stretch.is_gapless:
            sweep = with_turns(doubted(replace(sweep, share_error=0.0), probes), probes, False)
        is_plain = all(
            apart(one.frequency, other.frequency) < 1e-9 for one, other in zip(seen, echo.lines, strict=True)
        )
        if stretch.marks is None and echo.lines[0].is_steady and is_plain:
            sweep, miss = _by_phase(sighting, sweep, ramps, echo, fits)
        stated = 0.5 if stretch.marks is None else stretch.marks.share or 0.5
        share, error = _share(sighting.sweep, probes, miss, stated)
        is_possible = share == stated or leaves_two_ramps(share, sweep.period)
        fitted = replace(sweep, share=share, share_error=error) if is_possible else sweep
        if stretch.settings.up_share is not None:
            fitted = _as_set(fitted, stretch.settings.up_share)
            if miss:
                # The phase gives the Doppler shift apart from the share, and so shows a share that is off.
                cycles, doubt, per_share = miss
                step = abs(float(wrap(cycles - (fitted.share - sweep.share) * per_share)))
                fitted = replace(fitted, share_error=step / abs(per_share) * (step > 4 * doubt))
        # The two turns move apart about their middle.
        moved = (fitted.share - sweep.share) * sweep.period / 2 * bool(probes and stretch.is_gapless)
        sweep = replace(fitted, start=sweep.start - moved)
    if sweep.start == 0 and not stretch.is_free_running:
        return sweep
    # So far the turns were in the middle of the gap.
    start = sweep.start - delay / 2
    if stretch.is_free_running or abs(start) > _TRIGGER_SAMPLES + 3 * sweep.doubt(0):
        return replace(sweep, start=start)
    return replace(sweep, start=0.0, start_error=0.0, pivot=0.0)


def _as_set(sweep: FittedSweep, up_share: float) -> FittedSweep:
    """The user's share stands. Where nothing else says which ramp is up, the one that is nearer to it is."""
    seen = sweep.share if sweep.is_up_first else 1 - sweep.share
    if sweep.share_error and not sweep.knows_direction and (seen - 0.5) * (up_share - 0.5) < 0:
        sweep, seen = sweep.reversed(), 1 - seen
    is_wrong = bool(sweep.share_error) and abs(seen - up_share) > max(5 * sweep.share_error, 0.003)
    share = up_share if sweep.is_up_first else 1 - up_share
    return replace(sweep, share=share, share_error=0.0, up_share_seen=seen if is_wrong else None)


def _with_true_bend(sighting: Sighting, echo: Echo, seen: list[Line]) -> FittedSweep:
    """The bend was fitted as a share of a beat that may have been an alias."""
    sweep, length = sighting.sweep, sighting.dwell.window.lengths[0]
    if not sweep.bend or apart(abs(seen[0].frequency), abs(sighting.strongest[0].frequency)) * length > 1:
        return sweep
    scales = [one.beat / other.beat for one, other in zip(seen, echo.lines, strict=True)]
    return replace(
        sweep,
        bend=tuple(
            tuple(scale * term for term in terms) for scale, terms in zip(scales, sweep.bend, strict=True)
        ),
    )


def _probes(sighting: Sighting, beat: Beat, ramps: Ramps, fits: list[Fit], delay: float) -> list[Turns]:
    """The turns at the start of the dwell, and for a sweep that runs free, at its end."""
    sweep, echo = sighting.sweep, [fit.lines[0] for fit in fits]
    if echo[0].coherent > 1 or len(ramps) < 2:
        return []
    count = min(probe_periods(echo, fits[0].length), _LONGEST_PROBE)
    count = min(count, len(ramps) // 2) if sighting.dwell.stretch.is_free_running else count
    parts = [slice(count), slice(-count, None)][: 1 + sighting.dwell.stretch.is_free_running]
    scan = 16 + 12 * sweep.doubt(ramps.numbers[-1]) if sweep.start_error else 0.1 * fits[0].length + delay
    probes = [
        probe_turns(
            beat, ramps[part], sweep.period, [fit.part(part) for fit in fits], sighting.lines, delay, scan
        )
        for part in parts
    ]
    # What is left of a masker is strongest at the turns, and blurs them.
    least = 0.001 * sweep.period * bool(sighting.conditioning.maskers)
    return [replace(probe, error=max(probe.error, least)) for probe in probes if probe]


def _by_phase(
    sighting: Sighting, sweep: FittedSweep, ramps: Ramps, echo: Echo, fits: list[Fit]
) -> tuple[FittedSweep, tuple[float, float, float] | None]:
    """The phase from period to period gives the period. It also gives the Doppler shift, but for whole cycles.

    An uneven triangle falsifies the shift that the frequencies show. So beside the sweep come the cycles by which
    those miss the phase, their error, and the cycles that a whole share would make.
    """
    settings, period = sighting.dwell.stretch.settings, sighting.sweep.period
    seen, phases, frequencies = fits[0].locked[:, 0] & fits[1].locked[:, 0], [], []
    for fit, line, turns in zip(fits, echo.lines, ramps.turns.T, strict=True):
        phases.append(phases_at_the_middle(fit, 0, turns, line.frequency))
        own = fit.frequencies[seen, 0]
        frequencies.append(own + np.rint(line.frequency - own[:1]))
    sweep = with_phase(sweep, period, phases, [line.beat for line in echo.lines])
    both, single = advance(phases[0] * phases[1]), advance(phases[0])
    if both is None or single is None or sweep.period_error * abs(echo.lines[0].beat) > 0.08:
        return sweep, None
    # Both ramps together turn by twice the Doppler shift, whatever the period. One alone says which half is meant.
    turned = single[0] - echo.lines[0].beat * (period - sweep.period)
    turned += float(wrap(both[0] - 2 * turned)) / 2
    dopplers = (
        np.array([sweep.share, 1 - sweep.share])
        @ np.array(frequencies)
        * period
        / settings.doppler_scale(sweep.is_up_first)
    )
    error = math.hypot(float(dopplers.std()) / math.sqrt(len(dopplers)), both[1], _PHASE_CYCLES)
    return sweep, (
        turned - float(dopplers.mean()),
        error,
        float((frequencies[0] - frequencies[1]).mean()) * period,
    )


def _share(
    sweep: FittedSweep, probes: list[Turns], miss: tuple[float, float, float] | None, stated: float
) -> tuple[float, float]:
    """With its error. It is the stated one, unless the turns and the phase together make another more likely."""
    share, error = sweep.share, sweep.share_error or _UNEVEN_SHARE / 10
    if probes:
        change, error = share_change(probes)
        share, error = share + change / sweep.period, 1.3 * error / sweep.period
    elif miss is None:
        return sweep.share, sweep.share_error
    # The turns are pulled by other lines now and then, so their tails are heavy.
    spread, off = math.hypot(_UNEVEN_SHARE, error), share - stated
    odds = _EVEN_ODDS * spread / error * (1 + (off / error) ** 2 / 12) ** -6.5 * (1 + (off / spread) ** 2)
    if miss:
        cycles, doubt, per_share = miss
        off = float(wrap(cycles - (stated - sweep.share) * per_share)) / doubt
        odds *= (1 + off**2 / 8) ** -4.5 / (2.5 * doubt)
        if error * abs(per_share) < 0.5:  # the phase is then more exact, unless it is taken a whole cycle off
            step = float(wrap(cycles - (share - sweep.share) * per_share))
            is_sure = (1 - abs(step)) > 4 * error * abs(per_share)
            share, error = (
                share + step / per_share,
                doubt / abs(per_share) if is_sure else max(error, 0.4 / abs(per_share)),
            )
    if odds <= 1:
        return share, error
    return stated, 0.0 if miss else abs(share - stated) / math.sqrt(1 + odds)
