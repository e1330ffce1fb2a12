"""Gain and baseline that repeat, as along the sweep behind an etalon, or under pick-up.

They are found as lines in the spectrum of the errors, so the sweep's period and start need not be known. Each fold
of the pattern takes its ripple from the other.
"""

import numpy as np
from scipy import fft

from dsp.base import Array

_LINE_POWER = 16.0  # over the floor: noise reaches it in one bin of ten million
_FLOOR_BINS, _SKIRT_BINS = 256, 2
_FEWEST_CYCLES, _LONGEST_CYCLE = 3, 4096  # what is slower is followed as fading


def ripple_of(series: Array, weights: Array | None, folds: Array, repeats: float) -> Array | None:
    """The lines of r in `series` = r × `weights` + noise; None if there are none. The weights are about 1, or less.

    A symbol that is in neither fold is not known. What the pattern itself leaves in the errors also makes lines,
    which are as much higher as it `repeats`.
    """
    size = fft.next_fast_len(len(series), real=True)
    if size < 4 * _FLOOR_BINS:
        return None
    power = np.abs(fft.rfft(series, size)) ** 2
    cells = power[: len(power) // _FLOOR_BINS * _FLOOR_BINS].reshape(-1, _FLOOR_BINS)
    lines = np.flatnonzero(power > _LINE_POWER * max(repeats, 1) * power.mean())
    floors = np.median(cells[np.minimum(lines // _FLOOR_BINS, len(cells) - 1)], axis=1) / np.log(2)
    lines = lines[
        (power[lines] > _LINE_POWER * floors) & (lines >= max(_FEWEST_CYCLES, size / _LONGEST_CYCLE))
    ]
    if not len(lines):
        return None
    # A line between two bins has a skirt, whose power falls with the square of the distance.
    is_kept = np.zeros(len(power), bool)
    for line, reach in zip(lines, _SKIRT_BINS + np.sqrt(power[lines] / power.mean()) / 6, strict=True):
        is_kept[max(line - int(reach), 1) : line + int(reach) + 1] = True
    fits = np.zeros((2, len(series)), np.float32)
    for fitted, is_other in zip(fits, (folds == 1, folds == 0), strict=True):
        others = is_other * np.float32(len(series) / max(int(is_other.sum()), 1))
        for _ in range(2):  # the gaps that the fold leaves scatter a little of each line
            rest = (series - (fitted if weights is None else fitted * weights)) * others
            fitted += fft.irfft(fft.rfft(rest, size) * is_kept, size)[: len(series)]
    return np.select([folds == 0, folds == 1], list(fits), fits.mean(axis=0))
