"""Measure the lines that the fast loop cannot: broad ones, and those too faint for a single ramp."""

import math

import numpy as np
from scipy import fft, ndimage, special

from dsp.base import Array
from dsp.ranging.beat import phasors, power_of
from dsp.ranging.line import Line
from dsp.ranging.spectra import power_spectra, transforms

_RECENTRE_PERIODS = 4
_SEEN_DEVIATIONS = 4.0
_PHASE_SNR = 10.0  # within the line's band; below it, the phase slips whole cycles
_ZOOM_BLOCKS, _ZOOM_PADDING, _ZOOM_BINS = 16, 8, 2.5
_FAINT_FALSE_ALARM = 1e-3  # in one dwell, at a place where a line is already known to be


def measure_wide(
    rows: Array, line: Line, elapsed_s: Array, lateness: Array
) -> tuple[Line, Array, Array, Array]:
    """The line as it is expected next; and its frequency, amplitude and whether it was seen, in each ramp.

    A dwell of several ramps gives its values to the one in its middle.
    """
    frequencies, amplitudes = np.full(len(rows), line.frequency), np.zeros(len(rows))
    moves = line.drift * np.cumsum(elapsed_s)
    size = line.dwell if line.dwell > 1 else _RECENTRE_PERIODS
    centre, power = line.frequency, line.power
    for part in np.array_split(np.arange(len(rows)), max(round(len(rows) / size), 1)):
        expected = centre + moves[part]
        mixed = rows[part] * phasors(
            -expected[:, None] * (np.arange(rows.shape[1]) - (rows.shape[1] - 1) / 2)
        )
        if line.spread:
            offsets, powers = _broad(mixed, line._replace(frequency=float(expected.mean()), power=power))
        else:
            offsets, powers = _faint(mixed * phasors(-centre * lateness[part])[:, None], line)
        places = part if line.dwell == 1 else part[len(part) // 2 :][:1]
        frequencies[places], amplitudes[places] = centre + moves[places] + offsets, np.sqrt(powers)
        if (seen := powers > 0).any():
            centre += 0.7 * float(offsets[seen].mean())
            power += 0.3 * (float(powers[seen].mean()) - power)
    return (
        line._replace(frequency=centre + float(moves[-1]), power=power),
        frequencies,
        amplitudes,
        amplitudes > 0,
    )


def _broad(rows: Array, line: Line) -> tuple[Array, Array]:
    """The centre and the power of a line that has been mixed down to about zero. No power where it is lost.

    The window is nearly flat, so that every part of a ramp counts alike.
    """
    length = rows.shape[1]
    power = power_spectra(rows, 2, share=0.2)
    power = power if line.dwell == 1 else power.mean(axis=0, keepdims=True)
    size, looks = power.shape[1], len(rows) // len(power)
    # The band keeps clear of zero, where the leakage is, and beyond which a real beat has its mirror image.
    room = max(abs((line.frequency + 0.5) % 1 - 0.5) - 1.5 / length, 1 / length)
    half_width, centre = min(1.5 * line.spread + 1 / length, room, 0.25), 0.0
    steps = np.arange(-round(half_width * size), round(half_width * size) + 1)
    floor = _floor_across(power, steps, line, room * size)
    for _ in range(3):
        cells = round(centre * size) + steps
        excess = power[:, cells % size] - np.interp(cells, steps, floor)
        if (profile := np.maximum(excess.mean(axis=0), 0)).any():
            centre = float(np.clip(profile @ cells / profile.sum(), steps[0], steps[-1])) / size
    totals = excess.sum(axis=1)
    least = _SEEN_DEVIATIONS * float(floor.mean()) * math.sqrt(2 * len(steps) / looks)
    seen = totals > max(least, 0.02 * line.power * size)
    offsets = np.clip(excess @ cells / np.where(seen, totals, np.inf), cells[0], cells[-1]) / size
    half_width = min(2.5 * line.spread + 2 / length, room, 0.25)
    if line.dwell == 1 and line.power > _PHASE_SNR * line.noise * 2 * half_width:
        slopes = _phase_slopes(rows, centre, half_width)
        offsets = np.where(np.isfinite(slopes), slopes, offsets)
    return offsets, np.where(seen, totals / size, 0.0)


def _floor_across(power: Array, steps: Array, line: Line, room: float) -> Array:
    """From the noise on either side of a band, so that a track does not climb a slope of clutter."""
    reach, looks = max(steps[-1], 8), len(power) * line.dwell
    sides = []
    for way in (-1, 1):
        cells = way * np.arange(steps[-1] + 1, steps[-1] + reach)
        faces_zero = way * ((line.frequency + 0.5) % 1 - 0.5) < 0
        if not faces_zero or steps[-1] + reach / 2 < room:
            sides.append(
                float(np.median(power[:, cells % power.shape[1]].mean(axis=0))) * looks / (looks - 0.3)
                + 1e-30
            )
    # Two noisy estimates of a level floor would tilt it, and move the centre.
    if max(sides) < min(sides) * (1 + 6 / math.sqrt(looks * reach / 4)):
        return np.full(len(steps), sum(sides) / len(sides))
    return np.asarray(np.geomspace(sides[0], sides[-1], 2 * len(steps))[len(steps) // 2 :][: len(steps)])


def _phase_slopes(rows: Array, centre: float, half_width: float) -> Array:
    """The slope of the unwrapped phase in each row; NaN where the amplitude dips, so that it cannot be unwrapped.

    A laser's noise moves the frequency and leaves the amplitude, which speckles the spectrum but not the phase.
    """
    signal, places = baseband(rows, centre, half_width, 4)
    if len(places) < 12:
        return np.full(len(rows), np.nan)
    sizes = np.abs(signal)
    sizes /= ndimage.uniform_filter1d(sizes, len(places) // 3, axis=1, mode="nearest") + 1e-30
    steps = np.angle(signal[:, 1:] * signal[:, :-1].conj()) / (2 * np.pi * (places[1] - places[0]))
    weights = np.arange(1, len(places)) * np.arange(len(places) - 1, 0, -1)  # those of a least-squares line
    is_steady = np.percentile(sizes, 3, axis=1) > 0.45
    return np.asarray(np.where(is_steady, centre + steps @ weights / weights.sum(), np.nan))


def baseband(rows: Array, centre: float, half_width: float, oversampling: int) -> tuple[Array, Array]:
    """A band of each row, mixed down from its centre and thinned; and the sample of each value."""
    length = rows.shape[1]
    spectra = transforms(rows * phasors(-centre * np.arange(length)), 1.25, share=0.06)
    size = spectra.shape[1]
    half = max(round(half_width * size), 2)
    steps, points = np.arange(-half, half + 1), oversampling * (2 * half + 1)
    band = np.zeros((len(rows), points), np.complex64)
    band[:, steps] = spectra[:, steps]
    places = np.arange(points) * (size / points)
    inside = (places > 0.03 * length) & (places < 0.97 * length)
    return fft.ifft(band)[:, inside], places[inside]


def _faint(rows: Array, line: Line) -> tuple[Array, Array]:
    """The peak near zero in a dwell, added coherently over as many periods as make it most significant."""
    count, length = rows.shape
    blocks = min(_ZOOM_BLOCKS, length)
    edges = np.linspace(0, length, blocks + 1).astype(int)
    bins = np.arange(-_ZOOM_BINS, _ZOOM_BINS + 1e-9, 1 / _ZOOM_PADDING)
    middles = (edges[:-1] + edges[1:] - length) / (2 * length)
    zoom = np.add.reduceat(rows, edges[:-1], axis=1) @ phasors(-np.outer(middles, bins))
    best = (math.inf, np.zeros(len(bins)), 1)
    for span in {1, max(count // 16, 1), max(count // 4, 1), count}:
        groups = count // span
        cube = fft.fft(zoom[: groups * span].reshape(groups, span, -1), 4 * span if span > 1 else 1, axis=1)
        ratios = power_of(cube).mean(axis=0) / (line.noise * length * span)
        profile = ratios[np.unravel_index(ratios.argmax(), ratios.shape)[0]].astype(float)
        chance = _log_chance(groups, float(profile.max())) + math.log(4 * _ZOOM_BINS * len(ratios))
        best = min(best, (chance, profile, span), key=lambda each: each[0])
    chance, profile, span = best
    top = int(profile.argmax())
    if chance > math.log(_FAINT_FALSE_ALARM) or not 0 < top < len(bins) - 1:
        return np.zeros(1), np.zeros(1)
    before, middle, after = profile[top - 1 : top + 2]
    shift = (after - before) / (2 * max(2 * middle - before - after, 1e-30))
    return np.array([(bins[top] + shift / _ZOOM_PADDING) / length]), np.array(
        [(middle - 1) * line.noise / (length * span)]
    )


def _log_chance(looks: int, ratio: float) -> float:
    """That the mean of so many looks at noise passes `ratio` times its own mean. Chernoff's bound far out."""
    if (chance := special.gammaincc(looks, looks * ratio)) > 1e-300:
        return math.log(chance)
    return -looks * (ratio - 1 - math.log(ratio))
