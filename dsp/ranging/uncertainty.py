"""What a track's scatter does not show: the doubt in the sweep, and the noise of a few long dwells."""

import math
from dataclasses import replace

import numpy as np

from dsp.ranging.bounds import period_bounds
from dsp.ranging.log import Circumstances, RangingLog
from dsp.ranging.results import TargetEstimate
from dsp.ranging.series import Estimate
from dsp.ranging.settings import RangingSettings
from dsp.timeline import CLOCK_TOLERANCE

_SCALE_ERROR = 5e-6  # no sweep's slope is known better than a good crystal's frequency
_BEND_ERROR = 1e-3  # of the slope's span: what a few terms leave of a bend
_SHAKE_ERROR = 0.3  # of the correction for a changing acceleration, which is least known at a track's ends


def bounds(settings: RangingSettings, known: Circumstances, received_snr: float) -> tuple[float, float]:
    """On one period's range and velocity, for the ramps as they were captured."""
    sweep, rate_hz = settings.sweep, settings.sample_rate_hz
    whole = period_bounds(
        replace(sweep, period_s=known.duration * sweep.ramps_per_period / rate_hz), rate_hz, received_snr
    )
    # A capture shorter than a ramp, or with one ramp of a triangle, has less to go on.
    shortfall = (known.duration / known.usable) ** 1.5 * math.sqrt(sweep.ramps_per_period / known.directions)
    return whole[0] * shortfall, whole[1] * shortfall


def with_all_errors(
    target: TargetEstimate, log: RangingLog, known: Circumstances, shake_m: float
) -> TargetEstimate:
    """`shake_m` is the deviation of what the ranges were corrected by for acceleration."""
    settings, sweep, line = log.settings, log.sweep, target.line
    range_m, velocity = target.range_m, target.velocity_mps
    if line.dwell > 1 and not line.spread:
        # A few dwells say little of their own scatter, but at this SNR noise is all that there is to it.
        periods = line.dwell * int(np.isfinite(target.track.range_m).sum())
        loss = 1.3 * math.sqrt((1 + 1 / (line.snr * known.usable * line.coherent)) / periods)
        least = bounds(settings, known, line.snr)
        range_m, velocity = (
            _at_least(range_m, least[0] * loss),
            velocity and _at_least(velocity, least[1] * loss),
        )
    # A stated period that the fit has not overruled is trusted as far as a clock would be.
    period = min(
        sweep.period_error / sweep.period, CLOCK_TOLERANCE if log.period == settings.period_samples else 1
    )
    bend = sweep.slope_span * math.hypot(max(sweep.start_error, 0.5) / known.duration, _BEND_ERROR)
    bend = math.hypot(bend, settings.slope_error)
    share = (
        sweep.share_error
        * (abs(1 - 2 * sweep.share) + sweep.share_error)
        / (sweep.share * (1 - sweep.share) or 1)
    )
    scale = math.hypot(max(period * known.has_clock, _SCALE_ERROR), bend, share)
    beat_mps = abs(line.beat) * settings.mps_per_doppler
    return replace(
        target,
        range_m=_widened(range_m, math.hypot(scale * range_m.value, _SHAKE_ERROR * shake_m)),
        velocity_mps=velocity and _widened(velocity, beat_mps * math.hypot(2 * sweep.share_error, bend)),
    )


def _at_least(estimate: Estimate, error: float) -> Estimate:
    """There is no scatter of one period where no period has a value of its own."""
    return Estimate(estimate.value, max(estimate.error or 0.0, error), None)


def _widened(estimate: Estimate, error: float) -> Estimate:
    return estimate if estimate.error is None else replace(estimate, error=math.hypot(estimate.error, error))
