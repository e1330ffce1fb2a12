"""The link against time: its rate, the scintillation of its light, and how far a mean over so short a time holds."""

import math
from dataclasses import dataclass, fields

import numpy as np
from scipy import fft, special

from dsp.base import Array
from dsp.link.channel import Channel
from dsp.link.fading import BLOCK
from dsp.link.light import Light
from dsp.link.scores import MOST_NOISE
from dsp.theory.information import entropy_bits, mutual_information_bits

SLICE = 32 * BLOCK  # symbols
_CURVE_STEP = 0.12  # in the logarithm of the noise; straight lines between them are good to 0.003 bit
_FEWEST_TERMS, _MOST_TERMS = 3, 30


@dataclass(frozen=True, eq=False, repr=False)
class RateTrack:
    """A row for each slice of about a thousand `symbols`, timed at its middle. NaN where the pattern was not held.

    `gain` is the light over its mean.
    """

    time_s: Array
    rate_bits: Array
    gain: Array
    symbols: Array

    def __repr__(self) -> str:
        return f"<RateTrack: {len(self.time_s):,} slices over {np.ptp(self.time_s):.4g} s>"

    def to_dict(self) -> dict[str, Array]:
        """Its columns by name: `pandas.DataFrame(track.to_dict())`."""
        return {column.name: getattr(self, column.name) for column in fields(self)}


class History:
    """Slices have a time, their symbols, the mean and the spread of the noise's logarithm, and the light."""

    def __init__(self) -> None:
        self._slices: list[Array] = []
        self._moments = np.zeros(3)

    def add(self, start_s: float, symbol_s: float, channel: Channel, noise: Array, light: Light) -> None:
        """`noise` is that of each block, in units of the levels."""
        blocks = channel.blocks
        edges = _edges(len(blocks.counts), SLICE // BLOCK)[:-1]
        counts, logs = np.add.reduceat(blocks.counts, edges), np.log(noise)
        means, squares = (np.add.reduceat(each * blocks.counts, edges) / counts for each in (logs, logs**2))
        spreads = np.sqrt(np.maximum(squares - means**2, 0) + (channel.ripple or 0.0) ** 2)
        middles = edges * BLOCK + counts / 2
        lights = light.at(middles + counts * np.arange(-3, 4, 2)[:, None] / 8).mean(axis=0)
        self._slices.append(np.array([start_s + middles * symbol_s, counts, means, spreads, lights]))
        self._moments += counts.sum() * np.array([1, abs(light.mean), light.square])

    def add_lost(self, start_s: float, symbol_s: float, count: int) -> None:
        edges = _edges(count, SLICE)
        times_s = start_s + (edges[:-1] + edges[1:]) / 2 * symbol_s
        self._slices.append(np.array([times_s, np.diff(edges), *np.full((3, len(times_s)), np.nan)]))

    @property
    def scintillation_index(self) -> float:
        total, light, square = self._moments
        return max(float(square * total / light**2) - 1, 0.0)

    def track(self, levels: Array, priors: Array, mean_bits: float) -> RateTrack:
        """Each slice's rate is that of Gaussian noise as strong as its own, scaled so that the mean is `mean_bits`."""
        columns = np.concatenate(self._slices, axis=1)
        times_s, counts, middles, spreads, light = columns[:, np.argsort(columns[0], kind="stable")]
        is_held, span = np.isfinite(middles), float(np.ptp(levels))
        sides = np.array([middles - spreads, middles + spreads])
        low, high = np.clip([np.nanmin(sides), np.nanmax(sides)], *np.log([1e-4 * span, MOST_NOISE * span]))
        logs = np.linspace(low, high, math.ceil((high - low) / _CURVE_STEP) + 1)
        curve = [mutual_information_bits(levels, priors, math.exp(each)) for each in logs]
        rates = np.where(is_held, np.interp(sides, logs, curve).mean(axis=0), np.nan)
        mean_rate, mean_light = (
            np.average(each[is_held], weights=counts[is_held]) for each in (rates, light)
        )
        rates = np.minimum(rates * mean_bits / (mean_rate or 1), entropy_bits(priors))
        return RateTrack(times_s, rates, light / (mean_light or 1), counts.astype(np.int64))


def _edges(count: int, size: int) -> Array:
    return np.linspace(0, count, max(round(count / size), 1) + 1).astype(np.int64)


def margin_of_the_mean(series: Array) -> float:
    """Half the 95% interval of the mean of a series whose neighbours are alike, from its slowest cosines.

    They have the variance of the mean, if they are slower than the series' own memory. So they number half as many
    as it has independent values, which Student's t then allows for.
    """
    if len(series) <= _FEWEST_TERMS or not np.ptp(series):
        return 0.0
    powers = fft.dct(series, norm="ortho")[1:] ** 2
    independent = 2 * (1 + int(np.searchsorted(np.cumsum(powers), powers.sum() / 2)))
    terms = min(max(independent // 2, _FEWEST_TERMS), _MOST_TERMS)
    return float(special.stdtrit(terms, 0.975)) * math.sqrt(float(powers[:terms].mean()) / len(series))
