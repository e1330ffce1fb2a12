"""Read the periods off a sync channel: a square wave or a pulse of either polarity, or the tuning voltage."""

import numpy as np
from scipy import ndimage

from dsp.base import Array
from dsp.ranging.settings import RangingSettings
from dsp.ranging.stretch import MIN_RAMP_SAMPLES, Marks

_LEVELS = (0.3, 0.7)  # of the swing: hysteresis, since an AC-coupled square wave sags and rings


def sync_marks(settings: RangingSettings, sync: Array, first: int, time_s: float) -> Marks:
    """Each period keeps its own length. `first` is the number of the first sample, and `time_s` that of zero.

    There are none unless most of the edges are regular, which those of noise are not.
    """
    rises, falls, is_ramp = _turns(sync)
    if _regular_span(rises) < len(sync) / 2 and len(sync):
        # A spike is no level, though a pulse may be a single sample long.
        clipped = _turns(np.clip(sync, *np.percentile(sync, (0.2, 99.8))))
        rises, falls, is_ramp = max((rises, falls, is_ramp), clipped, key=lambda each: _regular_span(each[0]))
    if is_ramp and settings.sweep.shape == "sawtooth" and _share(rises, falls) < 0.5:
        rises, falls = falls, rises  # the slow stroke is the ramp
    share = _share(rises, falls)
    if settings.sweep.shape == "sawtooth" or not (0.1 < share < 0.9 if is_ramp else 0.44 < share < 0.56):
        share = 0.0  # a marker, or a duty that need not be the sweep's: the beat shows the other turn
    if settings.sweep.shape == "triangle" and not share and len(rises) > 2:
        is_each_turn = abs(2 * float(np.median(np.diff(rises))) / settings.period_samples - 1) < 0.05
        rises = rises[::2] if is_each_turn else rises
    rises = _evened(rises, settings.period_samples)
    lengths, is_regular = np.diff(rises), _is_regular(rises)
    typical = float(np.median(lengths)) if len(lengths) else 0.0
    is_long = typical >= MIN_RAMP_SAMPLES * settings.sweep.ramps_per_period
    is_regular &= is_long and 2 * is_regular.sum() >= len(lengths)
    starts = rises[:-1][is_regular] + first
    # Edges fall on whole samples, and a square wave that is even but for that is even.
    is_even = abs(share - 0.5) * typical < 1.5
    times_s = time_s + starts / settings.sample_rate_hz
    return Marks(starts, lengths[is_regular], times_s, share=None if is_even else share or None)


def _is_regular(rises: Array) -> Array:
    lengths = np.diff(rises)
    typical = float(np.median(lengths)) if len(lengths) else 0.0
    return np.asarray(np.abs(lengths - typical) < 0.1 * typical)


def _regular_span(rises: Array) -> float:
    return float(np.diff(rises)[_is_regular(rises)].sum())


def _share(rises: Array, falls: Array) -> float:
    following = falls.searchsorted(rises[:-1])
    known = following < len(falls)
    shares = (falls[following[known]] - rises[:-1][known]) / np.diff(rises)[known]
    return float(np.median(shares)) if len(shares) else 0.0


def _evened(rises: Array, stated: float) -> Array:
    """Edges that are even but for their rounding to whole samples come from a steady clock, and do not wander."""
    if len(rises) < 4:
        return rises
    numbers = np.arange(len(rises))
    if np.ptp(offsets := rises - stated * numbers) < 1.001 and abs(stated - round(stated)) * len(rises) < 1:
        # At a whole number of samples all edges round alike, and the few that do not would tilt a fit.
        return np.asarray(stated * numbers + offsets.mean())
    line = np.polyval(np.polyfit(numbers, rises, 1), numbers)
    misses = rises - line
    # Noise on the edges differs from one to the next. A wandering period does not.
    is_white = (
        len(rises) >= 8
        and misses.var() < 0.75 * np.diff(misses).var()
        and misses.std() < 0.01 * np.diff(line)[0]
    )
    return np.asarray(line if np.abs(misses).max() < 1 or is_white else rises)


def _turns(sync: Array) -> tuple[Array, Array, bool]:
    """Where the up and the down ramps start, and whether the channel is the tuning voltage itself."""
    values = sync.astype(np.float32)
    low, swing = float(values.min()), float(np.ptp(values)) or 1.0
    values = (values - low) / swing
    leaves, enters, is_rising = _crossings(values)
    strokes = enters - leaves
    if _arrives_by_jumps(values, enters, strokes, is_rising):
        return enters[is_rising], enters[~is_rising], False
    # A ramp spends 40% of its time between the two levels, and a square wave hardly any.
    if len(strokes) < 3 or strokes.sum() < 0.15 * (enters[-1] - leaves[0]):
        edges = (leaves + enters) / 2
        return edges[is_rising], edges[~is_rising], False
    values = ndimage.uniform_filter1d(values, 1 + 2 * int(np.sort(strokes)[len(strokes) // 4] / 8))
    leaves, enters, is_rising = _crossings(values)
    # Each turn is where the straight lines through two strokes meet.
    middles, strokes = (leaves + enters) / 2, enters - leaves
    turns = middles[:-1] + np.diff(middles) * strokes[:-1] / (strokes[:-1] + strokes[1:])
    return turns[is_rising[1:]], turns[~is_rising[1:]], True


def _arrives_by_jumps(values: Array, enters: Array, strokes: Array, is_rising: Array) -> bool:
    """An AC-coupled square wave sags out of one level as slowly as a ramp does, but jumps into the other."""
    if len(strokes) < 3 or (stroke := float(np.percentile(strokes, 75))) < 8:
        return False
    reach = 1 + int(stroke / 20)
    before, after = (values.take(enters.astype(int) + way * reach, mode="clip") for way in (-1, 1))
    return bool(min(np.median((after - before)[is_rising]), np.median((before - after)[~is_rising])) > 0.35)


def _crossings(values: Array) -> tuple[Array, Array, Array]:
    """For each stroke from one level to the other: when it leaves, when it arrives, and whether it rises."""
    side = (values > _LEVELS[1]).astype(np.int8) - (values < _LEVELS[0])
    decided = np.flatnonzero(side)
    changes = np.flatnonzero(np.diff(side[decided]))
    before, after = decided[changes], decided[changes + 1] - 1
    is_rising = side[before] < 0

    def crossing(index: Array, level: Array) -> Array:
        return np.asarray(index + (level - values[index]) / (values[index + 1] - values[index]))

    return (
        crossing(before, np.where(is_rising, *_LEVELS)),
        crossing(after, np.where(~is_rising, *_LEVELS)),
        is_rising,
    )
