"""Undo a receiver's imbalance and a sweep's bend, before the beat is ranged."""

import functools
import math

import numpy as np

from dsp.base import Array
from dsp.compiled import in_parallel, kernel
from dsp.ranging.beat import Beat
from dsp.waveform.sweep import Bend, departure

_TAPS, _PHASES = 24, 1024


@functools.cache
def _interpolator() -> Array:
    """A row of taps for each fraction of a sample. It is flat up to 0.43 of the sample rate."""
    distances = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(5 * np.sqrt(np.maximum(1 - (2 * distances / _TAPS) ** 2, 0))) / np.i0(5)
    return np.asarray(np.sinc(distances) * window, np.float32)


@kernel
def _shifted(values: Array, shifts: Array, first: float, step: float, taps: Array) -> Array:
    """Each sample from a little later, by a table of shifts that repeats. Sample n takes entry first + n step."""
    out, count = values.copy(), taps.shape[1]
    for index in range(len(values)):
        place = index + shifts[int(first + index * step) % len(shifts)]
        whole = math.floor(place)
        start = whole - (count // 2 - 1)
        if 0 <= start <= len(values) - count:
            row, part, total = (
                taps[int((place - whole) * (len(taps) - 1) + 0.5)],
                values[start:],
                np.float32(0),
            )
            # The taps do not add up to exactly one, which would turn an offset into a line that follows the sweep.
            level = values[index]
            for tap in range(count):
                total += row[tap] * (part[tap] - level)
            out[index] = level + total
    return out


def resampled(rows: Array, shifts: Array) -> Array:
    """Each row's samples from so much later."""
    return _shifted(np.ascontiguousarray(rows).ravel(), shifts, 0.0, 1.0, _interpolator()).reshape(rows.shape)


def _volts(beat: Beat) -> tuple[Array, Array]:
    i, q = (
        np.multiply(codes, scale, dtype=np.float32) + np.float32(offset)
        for codes, scale, offset in zip((beat.i, beat.q), beat.scale, beat.offset, strict=True)
    )
    return i, q


def balanced(beat: Beat, gain: float, phase_rad: float, skew_samples: float, offset: complex) -> Beat:
    """For Q = gain × sin(φ + phase), sampled `skew_samples` later than I = cos φ."""
    i, q = _volts(beat)
    i -= np.float32(offset.real)
    q = _shifted(q - np.float32(offset.imag), np.array([-skew_samples]), 0.0, 0.0, _interpolator())
    q *= np.float32(1 / (gain * math.cos(phase_rad)))
    q -= np.float32(math.tan(phase_rad)) * i
    return Beat(i, q)


def straightened(beat: Beat, bend: Bend, sweep_start: float, period_samples: float) -> Beat:
    """Resampled at even steps of the optical frequency, in place of even steps of time."""
    progress = (np.arange(min(8 * math.ceil(period_samples), 1 << 20)) + 0.5) / min(
        8 * math.ceil(period_samples), 1 << 20
    )
    lags = [
        np.interp(progress, progress + departure(terms, progress), -departure(terms, progress))
        for terms in bend
    ]
    shifts = np.concatenate(lags) * (period_samples / len(bend))
    step = len(shifts) / period_samples
    timing = (shifts, -sweep_start * step % len(shifts), step, _interpolator())
    i, q = in_parallel([functools.partial(_shifted, part, *timing) for part in _volts(beat)])
    return Beat(i, q, (1.0, 0.0 if beat.is_real else 1.0))
