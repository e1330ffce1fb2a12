"""What a track's phase is unwrapped with: its velocity, and where the capture has gaps."""

import numpy as np

from dsp.base import SPEED_OF_LIGHT_MPS
from dsp.ranging.displacement import Displacement, unwrapped
from dsp.ranging.log import Circumstances, RangingLog
from dsp.ranging.series import PhasedTrack

_EVEN_STEP = 0.02  # of a period; a sync channel's edges may be two samples off besides


def displacement_of(track: PhasedTrack, log: RangingLog, known: Circumstances, way: int) -> Displacement:
    """`way` is the sign that makes the velocity right, and zero where that is not known."""
    settings, steps_s = log.settings, np.diff(track.time_s)
    period_s = log.sweep.period / settings.sample_rate_hz
    metres_per_cycle = SPEED_OF_LIGHT_MPS / (2 * settings.sweep.carrier_hz * known.directions)
    follows = np.abs(steps_s - period_s) < _EVEN_STEP * period_s + 2 / settings.sample_rate_hz
    follows &= np.diff(np.searchsorted(np.sort(log.run_starts_s), track.time_s)) == 0
    if known.directions == 2:
        cycles, velocities_mps = track.cycles * (way or 1), track.velocity_mps * (way or np.nan)
        expected = (velocities_mps[1:] + velocities_mps[:-1]) / 2 * steps_s / metres_per_cycle
    else:
        # Nothing cancels where one ramp's middle is taken to be, so each is moved to its place on a steady clock.
        beats_hz = track.range_m / settings.metres_per_cycle * settings.sample_rate_hz / known.duration
        early_s = np.concatenate([[0.0], np.cumsum((steps_s - period_s) * follows)])
        cycles = track.cycles - beats_hz * early_s
        expected = _drift_mps(track, metres_per_cycle / period_s) * steps_s / metres_per_cycle
    return unwrapped(cycles, expected, track.snr_db, follows, metres_per_cycle)


def _drift_mps(track: PhasedTrack, ambiguity_mps: float) -> float:
    """The range's own, if it is sure enough to say which of the phase's velocities is meant."""
    is_seen = np.isfinite(track.range_m)
    if np.count_nonzero(is_seen) < 8:
        return np.nan
    (slope, _), errors = np.polyfit(
        track.time_s[is_seen] - track.time_s[0], track.range_m[is_seen], 1, cov=True
    )
    return float(slope) if 8 * errors[0, 0] ** 0.5 < ambiguity_mps else np.nan
