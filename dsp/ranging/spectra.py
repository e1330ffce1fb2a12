"""Spectra of single ramps, and their mean."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from dsp.base import Array
from dsp.ranging.beat import power_of

HANN_BINS = 1.5  # the noise bandwidth of the Hann window
FLOOR_BINS = 65  # the reference cells of the CFAR, around a narrow line


@functools.lru_cache(maxsize=8)
def taper(length: int, share: float = 1.0) -> Array:
    """A Tukey window with `share` of its length in the two cosine ends. A share of 1 is Hann's."""
    from_end = np.minimum(np.arange(length) + 0.5, length - 0.5 - np.arange(length)) / length
    return np.asarray(np.sin(np.pi * np.minimum(from_end / share, 0.5)) ** 2, np.float32)


def transforms(rows: Array, padding: float, share: float = 1.0) -> Array:
    """Along the last axis, in FFT order, scaled so that the power of white noise reads as its variance."""
    window = taper(rows.shape[-1], share)
    size = fft.next_fast_len(round(padding * rows.shape[-1]), real=True)
    return np.asarray(fft.fft(rows * (window / np.linalg.norm(window)), size, overwrite_x=True))


def power_spectra(rows: Array, padding: float, share: float = 1.0) -> Array:
    return power_of(transforms(rows, padding, share))


def running_floor(power: Array, looks: float, cells: int, every: int) -> Array:
    """The running median of `cells` values, `every` apart, scaled to the mean of noise averaged `looks` times."""
    sparse = power[::every]
    half = min(cells, len(sparse) - 1) // 2
    # Wrapped by hand, which keeps SciPy on its fast path.
    median = ndimage.median_filter(
        np.concatenate([sparse[len(sparse) - half :], sparse, sparse[: half + 1]]), 2 * half + 1
    )
    level = np.interp(
        np.arange(len(power)), np.arange(len(sparse) + 1) * every, median[half : half + len(sparse) + 1]
    )
    return np.asarray(level * looks / special.gammaincinv(looks, 0.5))


@functools.lru_cache(maxsize=256)
def threshold_ratio(looks: float, cells: float, chance: float) -> float:
    """What noise passes with that chance, over a floor estimated from `cells` looks: Fisher's law."""
    share = special.betainccinv(looks, cells, chance)
    return float(cells / looks * share / (1 - share))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The mean power of `count` ramps of `length` samples under a Hann window."""

    power: Array
    count: int
    length: int
    is_real: bool

    @classmethod
    def of(cls, powers: Array, length: int, is_real: bool) -> "Spectrum":
        mean = powers.mean(axis=0, dtype=float)
        # Single precision holds nothing further down, and a floor of zero would make a line of rounding.
        return cls(mean + 1e-12 * mean.max() + 1e-300, len(powers), length, is_real)

    @property
    def per_bin(self) -> float:
        return len(self.power) / self.length

    @functools.cached_property
    def floor(self) -> Array:
        """It follows coloured noise, and the pedestal that PAM puts under a line."""
        return running_floor(self.power, self.count, FLOOR_BINS, round(self.per_bin))

    def cells(self, frequency: float, half_width: float = 0.0) -> Array:
        size = len(self.power)
        return (
            np.arange(round((frequency - half_width) * size), round((frequency + half_width) * size) + 1)
            % size
        )

    def level(self, frequency: float, half_width: float = 0.0) -> float:
        return float(self.power[self.cells(frequency, half_width)].mean())

    def width(self, frequency: float, spread: float) -> float:
        """Of a broad line at half its height, with its speckle smoothed, less what the smoothing adds."""
        power = self.power[self.cells(frequency, 3 * spread)]
        smooth = ndimage.uniform_filter1d(power, box := 1 + len(power) // 12)
        cells = np.count_nonzero(smooth > (smooth.max() + smooth.min()) / 2)
        return math.sqrt(max(cells**2 - box**2, cells**2 / 2)) / len(self.power)

    def excess(self, frequency: float, half_width: float = 0.0) -> float:
        cells = self.cells(frequency, half_width)
        return float((self.power[cells] - self.floor[cells]).mean())
