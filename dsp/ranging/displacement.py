"""Displacement from the echo's phase, which turns once for each half wavelength of motion; and its spectrum."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from dsp.base import Array
from dsp.ranging.beat import phasors, wrap
from dsp.ranging.spectra import taper

_FEWEST_STEPS = 7
_COHERENT = 0.75  # of the steps' misses, which then scatter by 0.12 cycle
_LARGEST_MISS = 0.35  # cycles: a step that is taken a whole cycle wrong would have missed by five deviations
_FADE_DB = 10.0
_SMOOTHING = (1, 5, 25, 125)  # periods over which the velocity may be averaged
_HEAD, _LONGEST_SPECTRUM, _PADDING = 4096, 1 << 18, 4
_LINE_HEIGHT = 6.0  # over the median amplitude: noise reaches it in one bin of 10¹¹

NO_PHASE = "The echo is too faint, too broad or too brief for its phase to be followed from period to period."
INCOHERENT = "The echo's phase is not coherent from one period to the next."
NO_VELOCITY = "Unwrapping the echo's phase takes a velocity, and none was measured."


@dataclass(frozen=True, eq=False)
class Displacement:
    """From the start of each unbroken piece, with a NaN between two pieces. Positive recedes.

    Of the `breaks`, so many are `fades`, and the others gaps in the capture. With no value, the `reason` says why.
    """

    metres: Array
    breaks: int = 0
    fades: int = 0
    reason: str | None = None


def unwrapped(
    cycles: Array, expected: Array, snr_db: Array, follows: Array, metres_per_cycle: float
) -> Displacement:
    """From a phase for each period, and the step to the next that is `expected` to better than half a cycle.

    `follows` says of each step that no time is missing in it.
    """
    blank = np.full(len(cycles), np.nan)
    is_seen = np.isfinite(cycles)
    if is_seen.any():
        is_seen &= snr_db > np.median(snr_db[is_seen][:: 1 + len(cycles) // _HEAD]) - _FADE_DB
    steps = np.diff(cycles)
    places = np.flatnonzero(follows & is_seen[1:] & is_seen[:-1])
    if len(places) < _FEWEST_STEPS:
        return Displacement(blank, reason=NO_PHASE)
    if not np.isfinite(expected[places]).all():
        return Displacement(blank, reason=NO_VELOCITY)
    guesses, coherence = _best_guesses(steps[places], expected[places])
    if coherence < _COHERENT:
        return Displacement(blank, reason=INCOHERENT)
    misses = wrap(steps[places] - guesses)
    is_held, moves = np.zeros(len(cycles), bool), np.zeros(len(cycles))
    is_held[places + 1] = np.abs(misses) < _LARGEST_MISS
    moves[places + 1] = guesses + misses
    totals = np.cumsum(moves * is_held)
    # A piece starts at the period before its first step. That period is left out where it would touch the last piece.
    starts = np.flatnonzero(is_held[1:] & ~is_held[:-1])
    is_touching = (starts > 0) & is_held[starts - 1]
    is_held[starts[~is_touching]] = True
    firsts = np.zeros(len(cycles), np.int64)
    firsts[starts + is_touching] = starts + is_touching
    metres = np.where(is_held, (totals - totals[np.maximum.accumulate(firsts)]) * metres_per_cycle, np.nan)
    gaps = np.concatenate([[0], np.cumsum(~follows)])
    return Displacement(metres, len(starts) - 1, int(np.count_nonzero(np.diff(gaps[starts]) == 0)))


def _best_guesses(steps: Array, expected: Array) -> tuple[Array, float]:
    """The velocity is averaged for as long as that helps, and its bias is taken out."""
    best, every = (expected, 0j), 1 + len(steps) // _HEAD
    for size in _SMOOTHING:
        guesses = ndimage.uniform_filter1d(expected, size, mode="nearest")
        mean = complex(phasors(steps[::every] - guesses[::every]).mean())
        if abs(mean) > abs(best[1]):
            best = guesses, mean
        if abs(mean) > 0.98:
            break
    return best[0] + np.angle(best[1]) / (2 * np.pi), abs(best[1])


def noise_m(displacement_m: Array) -> float | None:
    """Of one period, from third differences, which leave slow motion out."""
    steps = np.diff(displacement_m[np.isfinite(displacement_m).argmax() :][: 4 * _HEAD], 3)
    steps = np.abs(steps[np.isfinite(steps)])
    return 1.4826 * float(np.median(steps)) / math.sqrt(20) if len(steps) >= _FEWEST_STEPS else None


@dataclass(frozen=True, eq=False, repr=False)
class DisplacementSpectrum:
    """A sinusoid reads as its peak amplitude. Over `resolution_hz`, noise adds in power."""

    frequency_hz: Array
    amplitude_m: Array
    resolution_hz: float

    def __repr__(self) -> str:
        return f"<DisplacementSpectrum: to {self.frequency_hz[-1]:.4g} Hz, resolving {self.resolution_hz:.3g} Hz>"

    def strongest_line(self) -> tuple[float, float] | None:
        """Its frequency and amplitude. It must top the octave on each side, which drift and its sidelobes do not."""
        heights, highest = self.amplitude_m, np.zeros(len(self.amplitude_m), bool)
        highest[1:-1] = (heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])
        peaks = np.flatnonzero(highest & (self.frequency_hz > 1.6 * self.resolution_hz))
        for peak in peaks[np.argsort(-heights[peaks])][:32]:
            near = heights[max(peak - 16 * _PADDING, 0) : peak + 16 * _PADDING]
            if heights[peak] == heights[peak // 2 : 2 * peak].max() > _LINE_HEIGHT * np.median(near):
                before, top, after = np.log(heights[peak - 1 : peak + 2] + 1e-300)
                shift = (after - before) / (2 * (2 * top - before - after))
                height = math.exp(top + shift * (after - before) / 4)
                return float((peak + shift) * self.frequency_hz[1]), height
        return None


def spectrum_of(time_s: Array, displacement_m: Array) -> DisplacementSpectrum | None:
    """Of the longest unbroken piece, less its steady motion, under a Hann window."""
    edges = np.flatnonzero(np.diff(np.isfinite(displacement_m), prepend=False, append=False)).reshape(-1, 2)
    if not len(edges) or (lengths := np.diff(edges)[:, 0]).max() < 2 * _FEWEST_STEPS:
        return None
    first, count = int(edges[lengths.argmax(), 0]), min(int(lengths.max()), _LONGEST_SPECTRUM)
    values, window = displacement_m[first : first + count], taper(count).astype(float)
    period_s, numbers = float(time_s[first + count - 1] - time_s[first]) / (count - 1), np.arange(count)
    centred = numbers - (count - 1) / 2
    values = values - window @ values / window.sum()
    values = values - centred * ((window * centred) @ values / (window @ centred**2))
    size = fft.next_fast_len(_PADDING * count, real=True)
    amplitudes = 2 * np.abs(fft.rfft(values * window, size)) / window.sum()
    return DisplacementSpectrum(fft.rfftfreq(size, period_s), amplitudes, 1.5 / (count * period_s))
