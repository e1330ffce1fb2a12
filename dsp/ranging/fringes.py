"""Read the sweep from the fringes of a reference interferometer: one for each 1/delay of optical frequency.

A real fringe shows how far the frequency has moved, but not which way. So its phase only ever rises, and it jumps
at each turn of the sweep.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from dsp.alignment import autocorrelation
from dsp.base import Array
from dsp.ranging.spectra import power_spectra

FEWEST_FRINGES = 16  # in a ramp
HIGHEST_FREQUENCY = 0.43  # cycles a sample: as far as the interpolator is flat
# The squared contrast between amplitudes two fringes apart: 0.2 rad of noise. Noise alone has 0.07.
_STEADY = 0.01
_DARK = 0.25  # of the usual amplitude
_LEAST_BEND, _LEAST_FLICKER = 1e-3, 2e-4  # a turn that does less than a few times this does no harm
_GUARD_FRINGES = 2.5  # beside a turn or an end, where the filters have not settled
_PERIOD_SPAN, _TRUSTED_SPAN = 0.12, 0.03  # on either side of a stated period, and of a turn that is expected
_FEWEST_FOR_A_PERIOD = 1.6


@dataclass(frozen=True, eq=False)
class Fringes:
    """The phase in `cycles` at each sample, and the usual samples of a fringe.

    `roughness` and `is_dark` have a value for each `cell` samples. The first is up to 4 along a ramp, and far more at
    a turn.
    """

    cycles: Array
    length: float
    roughness: Array
    is_dark: Array
    cell: int

    @property
    def guard(self) -> float:
        return _GUARD_FRINGES * self.length


def read_fringes(samples: Array, ramp: float) -> Fringes | None:
    """None where there are none, or too few in a `ramp` of so many samples."""
    values = samples.astype(np.float32) - np.float32(samples.mean(dtype=float))
    if (frequency := _usual_frequency(values, int(min(ramp, len(values))))) is None:
        return None
    size = fft.next_fast_len(len(values) + round(8 / frequency), real=True)
    # One-sided, and with soft edges: the laser's power ramp lies below the fringes, and their harmonics above.
    ratios = np.arange(size // 2 + 1, dtype=np.float32) / np.float32(size * frequency)
    gains = (
        np.sin(np.pi / 2 * np.interp(ratios, [0.05, 0.35, 1.65, 2.2], [0, 1, 1, 0]).astype(np.float32)) ** 2
    )
    analytic = fft.ifft(fft.rfft(values, size) * gains, size)[: len(values)]
    steps = np.angle(analytic[1:] * analytic[:-1].conj() * np.complex64(np.exp(-2j * np.pi * frequency)))
    rest = np.concatenate([[0.0], np.cumsum(steps, dtype=float)])
    lag = max(round(1 / frequency), 2)
    cell = max(lag // 2, 1)
    if len(values) < (FEWEST_FRINGES - 2) * lag:
        return None
    sizes = np.abs(analytic)
    flickers = ((sizes[2 * lag :] - sizes[: -2 * lag]) / (sizes[2 * lag :] + sizes[: -2 * lag] + 1e-30)) ** 2
    if (usual := float(np.median(flickers[::cell]))) > _STEADY:
        return None
    # A turn shows in the phase, unless the tuning ripples as much; and in the amplitude, unless the laser's does.
    bends = 1 - np.cos((rest[2 * lag :] - 2 * rest[lag:-lag] + rest[: -2 * lag]).astype(np.float32))
    rough = np.pad(
        bends / (np.median(bends[::cell]) + _LEAST_BEND) + flickers / (usual + _LEAST_FLICKER), lag
    )
    rough[: 3 * lag] = rough[-3 * lag :] = 0
    roughness = rough[: len(rough) // cell * cell].reshape(-1, cell).mean(axis=1)
    amplitudes = sizes[::cell][: len(roughness)]
    is_dark = amplitudes < _DARK * np.median(amplitudes)
    # A turn may be dark too, but not for long.
    span = max(round(ramp / 3 / cell), 1)
    is_out = ndimage.maximum_filter1d(ndimage.uniform_filter1d(is_dark * 1.0, span) > 0.9, 2 * span)
    roughness[is_out] = np.median(roughness)
    # Over one fringe, which takes out what an offset or a harmonic adds to the phase.
    smooth = ndimage.uniform_filter1d(ndimage.uniform_filter1d(rest, lag), lag, origin=lag % 2 - 1)
    cycles = smooth / (2 * np.pi) + frequency * np.arange(len(values))
    return Fringes(cycles, 1 / frequency, roughness, is_dark, cell)


def _usual_frequency(values: Array, ramp: int) -> float | None:
    if ramp < 2 * FEWEST_FRINGES:
        return None
    starts = np.linspace(0, len(values) - ramp, min(2 * (len(values) // ramp) - 1, 1 + (1 << 20) // ramp, 31))
    rows = values[starts.astype(int)[:, None] + np.arange(ramp)]
    power = power_spectra(rows, 1).mean(axis=0)
    bins = np.arange(len(power) // 2)
    weights = (power[bins] > 10 * np.median(power)) * (bins > 5) * power[bins] * bins
    if not weights.any():
        return None
    frequency = int(np.searchsorted(np.cumsum(weights), weights.sum() / 2)) / len(power)
    return frequency if frequency * ramp >= FEWEST_FRINGES and frequency < HIGHEST_FREQUENCY else None


@dataclass(frozen=True)
class Span:
    """A ramp, in samples after its period's start. Its fringes are sound but for its `head` and its `tail`."""

    start: float
    end: float
    head: float
    tail: float


@dataclass(frozen=True)
class Layout:
    """Periods start at `origin`, and every `period` samples before and after it."""

    origin: float
    period: float
    spans: tuple[Span, ...]

    @property
    def is_even(self) -> bool:
        return self.spans[0].end == self.period / 2


def find_layout(fringes: Fringes, period: float, ramps: int, expected: float | None, is_even: bool) -> Layout:
    """From where the fringes are rough. A turn that is `expected` is looked for nearby, and stands if none shows.

    A turn that does not show leaves the phase unbroken, and then it hardly matters where it is taken to be.
    """
    period = _period(fringes, period)
    count = max(round(period / fringes.cell), 8)
    width = period / count
    places = ((np.arange(len(fringes.roughness)) + 0.5) * fringes.cell - 0.5 - (expected or 0.0)) / width
    cells = np.rint(places).astype(np.int64) % count
    totals, seen = (
        ndimage.uniform_filter1d(np.bincount(cells, each, count).astype(float), 3, mode="wrap")
        for each in (fringes.roughness, None)
    )
    folded = totals / np.maximum(seen, 1e-9)
    usual = float(np.median(folded[seen > 1e-9]))
    is_rough = folded > max(3 * usual, 3) + 8 * usual / math.sqrt(max(np.median(seen), 1))

    def turn(near: float, reach: float) -> tuple[float, float]:
        """The middle of the rough stretch, and half its width, in samples."""
        near_cells = np.arange(round((near - reach) / width), round((near + reach) / width) + 1)
        first = last = int(near_cells[folded[near_cells % count].argmax()])
        if not is_rough[first % count]:
            return near, 0.0
        is_part = is_rough & (folded > 0.05 * folded[first % count])
        while is_part[(first - 1) % count] and last - first < count / 3:
            first -= 1
        while is_part[(last + 1) % count] and last - first < count / 3:
            last += 1
        return (first + last) / 2 * width, (last - first + 1) / 2 * width

    def guard(half: float) -> float:
        return max(half + fringes.length / 2, fringes.guard)

    first, half = turn(0.0, period * (0.5 if expected is None else _TRUSTED_SPAN))
    origin = (expected or 0.0) + first
    if ramps == 1:
        hole = max(half - fringes.guard, 0)
        return Layout(origin, period, (Span(hole, period - hole, guard(half) - hole, guard(half) - hole),))
    second, other = turn(
        first + period / 2, _TRUSTED_SPAN * period if is_even else 0.4 * period - guard(half)
    )
    middle = second - first
    if is_even or abs(middle - period / 2) < 1.5 * fringes.length:
        origin, middle = origin + (middle - period / 2) / 2, period / 2
    return Layout(
        origin,
        period,
        (Span(0, middle, guard(half), guard(other)), Span(middle, period, guard(other), guard(half))),
    )


def _period(fringes: Fringes, stated: float) -> float:
    """From how the roughness repeats, over ever more periods. It is the stated one where that does not show."""
    series, cells = fringes.roughness - fringes.roughness.mean(), stated / fringes.cell
    if len(series) < _FEWEST_FOR_A_PERIOD * cells:
        return stated
    likeness = autocorrelation(series)
    periods, reach = 1, _PERIOD_SPAN * cells
    while (last := round(periods * cells + reach) + 1) < len(series) - cells / 3:
        first = round(periods * cells - reach)
        peak = first + int(likeness[first:last].argmax())
        before, top, after = likeness[peak - 1 : peak + 2]
        if top < max(0.2 * likeness[0], before, after) or top <= 0:
            break
        cells = (peak + (after - before) / (2 * (2 * top - before - after) + 1e-30)) / periods
        periods, reach = 2 * periods, 3
    return float(cells * fringes.cell)
