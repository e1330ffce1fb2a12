"""Finish the fit of the sweep, once the strongest echo's range and velocity are known."""

import math
from dataclasses import replace

import numpy as np

from dsp.ranging.associate import Trace
from dsp.ranging.beat import Beat, Ramps, apart, wrap
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.follow import Fit
from dsp.ranging.line import Echo
from dsp.ranging.sighting import Sighting, probed
from dsp.ranging.turns import advance, phases_at_the_middle, with_phase

_TRIGGER_SAMPLES = 1.5  # how far a trigger or a sync edge may seem off, and be believed


def settled(
    sighting: Sighting, beat: Beat, ramps: Ramps, echo: Echo, traces: list[Trace], fits: list[tuple[Fit, int]]
) -> FittedSweep:
    """The echo was followed over `ramps`, in that column of each direction's fit."""
    stretch, sweep, lines = sighting.dwell.stretch, sighting.sweep, [trace.line for trace in traces]
    length = sighting.dwell.window.lengths[0]
    was_probed = all(
        apart(abs(one.frequency), abs(other.frequency)) * length < 1
        for one, other in zip(lines, sighting.strongest, strict=True)
    )
    if not was_probed or len(sighting.verdict.echoes[0]) > 1:
        sweep = probed(sighting, beat, ramps, lines, False)
    if sweep.bend and was_probed:  # it was fitted as a share of a beat that may have been an alias
        scales = [
            abs(seen.beat / true.beat) * (1 if beat.is_real else math.copysign(1, seen.beat * true.beat))
            for seen, true in zip(lines, echo.lines, strict=True)
        ]
        sweep = replace(
            sweep,
            bend=tuple(
                tuple(scale * term for term in terms) for scale, terms in zip(scales, sweep.bend, strict=True)
            ),
        )
    is_plain = all(
        apart(seen.frequency, true.frequency) < 1e-9 for seen, true in zip(lines, echo.lines, strict=True)
    )
    if len(lines) == 2 and stretch.marks is None and echo.lines[0].is_steady and is_plain:
        sweep = _by_phase(replace(sighting, sweep=sweep), sighting.sweep.period, ramps, echo, fits)
    if sweep.start == 0 and not stretch.is_free_running:
        return sweep
    start = sweep.start - echo.cycles * stretch.settings.delay_per_cycle / 2
    if stretch.is_free_running or abs(start) > _TRIGGER_SAMPLES + 3 * sweep.doubt(0):
        return replace(sweep, start=start)
    return replace(sweep, start=0.0, start_error=0.0, pivot=0.0)


def _by_phase(
    sighting: Sighting, period: float, ramps: Ramps, echo: Echo, fits: list[tuple[Fit, int]]
) -> FittedSweep:
    """The phase from period to period gives the period; and the Doppler shift, which an uneven triangle falsifies."""
    settings, seen = (
        sighting.dwell.stretch.settings,
        fits[0][0].locked[:, fits[0][1]] & fits[1][0].locked[:, fits[1][1]],
    )
    phases, frequencies = [], []
    for (fit, column), line, turns in zip(fits, echo.lines, ramps.turns.T, strict=True):
        phases.append(phases_at_the_middle(fit, column, turns, line.frequency))
        own = fit.frequencies[seen, column]
        frequencies.append(own + np.rint(line.frequency - own[:1]))
    sweep = sighting.sweep
    sweep = with_phase(
        sweep.with_period(period, sweep.period_error), phases, [line.beat for line in echo.lines]
    )
    # Both ramps together: twice the Doppler shift, whatever the period.
    both, single = advance(phases[0] * phases[1]), advance(phases[0])
    if both is None or single is None or settings.up_share is not None:
        return sweep
    shares = np.array([sweep.share, 1 - sweep.share])
    dopplers = shares @ np.array(frequencies) * period / settings.doppler_scale(sweep.is_up_first)
    turned = single[0] - echo.lines[0].beat * (period - sweep.period)
    turned += float(wrap(both[0] - 2 * turned)) / 2
    miss = float(wrap(turned - dopplers.mean()))
    error = math.hypot(float(dopplers.std()) / math.sqrt(len(dopplers)), both[1])
    per_share = float((frequencies[0] - frequencies[1]).mean()) * period
    if sweep.share_error:
        # Other lines can pull the turns by a few samples. A phase that fits an even triangle outweighs that.
        if (
            abs(sweep.share - 0.5) < 0.01
            and abs(float(wrap(miss + (sweep.share - 0.5) * per_share))) < 0.01 + 3 * error
        ):
            return replace(
                sweep, start=sweep.start + (sweep.share - 0.5) * period / 2, share=0.5, share_error=0.0
            )
        is_sure = sweep.share_error * abs(per_share) < 0.15
        return replace(
            sweep,
            share=sweep.share + miss / per_share,
            share_error=error / abs(per_share) if is_sure else sweep.share_error,
        )
    if abs(miss) > 0.03 + 5 * error and abs(miss / per_share) < 0.005:
        # The turns showed no unevenness, so the least that will do is taken, and held in doubt.
        return replace(sweep, share=sweep.share + miss / per_share, share_error=abs(miss / per_share) / 2)
    return sweep
