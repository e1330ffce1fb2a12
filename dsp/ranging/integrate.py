"""Integrate: spectra over as many periods as it takes, and no longer than a target holds still."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from dsp.base import Array
from dsp.ranging.beat import Beat, Ramps, Window, apart, phasors, power_of
from dsp.ranging.bend import straightened_rows
from dsp.ranging.condition import Conditioning
from dsp.ranging.echo import EchoPattern
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.follow import Follower, Shapes
from dsp.ranging.line import Line
from dsp.ranging.spectra import HANN_BINS, Spectrum, power_spectra, transforms
from dsp.ranging.stretch import Stretch

STEADY_SNR = 8.0  # in one ramp; below it, noise wins in too many of them
_DWELL_DEVIATIONS = 10.0  # by which a faint line stands out in the dwell that measures it
_COHERENT_SNR = 60.0
_MOST_DRIFT_PERIODS = 128
_MOST_GUARD = 0.08  # of a ramp


@dataclass(frozen=True, eq=False)
class Dwell:
    """Some periods of the conditioned `beat`. For each direction: its rows, their power spectra, and the mean."""

    stretch: Stretch
    sweep: FittedSweep
    conditioning: Conditioning
    ramps: Ramps
    window: Window
    beat: Beat
    rows: list[Array]
    powers: list[Array]
    spectra: list[Spectrum]

    def follower(self, pattern: EchoPattern | None = None) -> Follower:
        return Follower(self.beat, self.sweep, self.window, self.stretch.settings.delay_per_cycle, pattern)

    def cycles(self, direction: int, frequency: float) -> float:
        """In one ramp, for a line that is neither aliased nor shifted by motion."""
        return apart(frequency, 0.0) * float(self.ramps.durations[0, direction])

    def range_m(self, direction: int, frequency: float) -> float:
        return self.cycles(direction, frequency) * self.stretch.settings.metres_per_cycle


def integrate(
    stretch: Stretch,
    sweep: FittedSweep,
    ramps: Ramps,
    conditioning: Conditioning,
    pattern: EchoPattern | None,
) -> Dwell:
    """The window keeps as clear of the turns as they are in doubt."""
    doubt, ramp = max(sweep.doubt(ramps.numbers[0]), sweep.doubt(ramps.numbers[-1])), min(ramps.usable)
    guard = min(2 * doubt + 0.01 * ramp, _MOST_GUARD * ramp) if stretch.is_gapless else 0.0
    window = Window.within(ramps, guard, guard)
    beat = conditioning.applied(stretch.beat, ramps, window, pattern)
    rows = window.rows(beat, ramps)
    return Dwell(stretch, sweep, conditioning, ramps, window, beat, rows, *_spectra(rows, beat.is_real))


def straightened_dwell(dwell: Dwell, reference: Sequence[Line]) -> Dwell:
    """With the spectra that a straight sweep would give, most exactly around the `reference` echo."""
    straight, is_real = [], dwell.beat.is_real
    for direction, rows in enumerate(dwell.rows):
        duration = dwell.ramps.swept(direction)
        shapes = Shapes(
            dwell.sweep, direction, dwell.window.skip, duration, dwell.stretch.settings.delay_per_cycle
        )
        straight.append(straightened_rows(rows, shapes, None if is_real else reference[direction]))
    powers, spectra = _spectra(straight, is_real)
    return replace(dwell, powers=powers, spectra=spectra)


def _spectra(rows: list[Array], is_real: bool) -> tuple[list[Array], list[Spectrum]]:
    powers = [power_spectra(each, 2) for each in rows]
    return powers, [
        Spectrum.of(power, each.shape[1], is_real) for power, each in zip(powers, rows, strict=True)
    ]


def held_still(dwell: Dwell, direction: int, lines: list[Line]) -> list[Line]:
    """A line that crosses bins during the dwell is as it was at the start, in place of the smear that it left."""
    powers, spectrum = dwell.powers[direction], dwell.spectra[direction]
    size, length, kept = powers.shape[1], spectrum.length, list(lines)
    for line in lines if len(powers) >= 6 else []:
        near = [
            each
            for each in kept
            if apart(each.frequency, line.frequency) < line.spread + each.spread + 8 / length
        ]
        if line not in kept or (len(near) == 1 and not line.spread):
            continue
        half = round(
            (max(apart(each.frequency, line.frequency) + 1.5 * each.spread for each in near) + 2 / length)
            * size
        )
        cells = round(line.frequency * size) + np.arange(-half, half + 1)
        cells = cells[cells * length > size] if spectrum.is_real else cells
        band = powers[:, cells % size]
        heights, places = band.max(axis=1), cells[band.argmax(axis=1)] / size
        seen = heights > max(10 * line.noise, 0.1 * float(np.median(heights)))
        if seen.sum() >= 6 and _is_a_path(places[seen] * length):
            low, high = places[seen].min() - 1.5 / length, places[seen].max() + 1.5 / length
            kept = [each for each in kept if apart(each.frequency, (low + high) / 2) > (high - low) / 2]
            power = float(np.median(heights[seen])) * HANN_BINS / length
            kept.append(Line(float(places[seen][0]), power, line.noise))
        elif line.spread and len(powers) >= 8:
            kept[kept.index(line)] = _along_its_drift(dwell, direction, line)
    return sorted(kept, key=lambda line: -line.power)


def _along_its_drift(dwell: Dwell, direction: int, line: Line) -> Line:
    """For a line too faint to be seen moving in single periods: add the spectra along the drift that is sharpest."""
    powers, times_s = dwell.powers[direction][:_MOST_DRIFT_PERIODS], dwell.ramps.times_s[:_MOST_DRIFT_PERIODS]
    size, per_bin = powers.shape[1], dwell.spectra[direction].per_bin
    half, span_s = round(line.spread * size) + 1, float(times_s[-1] - times_s[0]) or 1.0
    if half > 64 * per_bin:
        return line
    cells, moves = (
        round(line.frequency * size) + np.arange(-half, half + 1),
        np.linspace(-2 * half, 2 * half, 25),
    )
    shifts = np.rint(np.outer(moves, (times_s - times_s.mean()) / span_s)).astype(int)
    profiles = (
        powers[np.arange(len(powers))[:, None], (cells + shifts[..., None]) % size].mean(axis=1) - line.noise
    )
    heights = ndimage.uniform_filter1d(profiles, round(2 * per_bin), axis=1).max(axis=1)
    best = int(heights.argmax())
    if heights[best] < heights[len(moves) // 2] * (1.1 + 1.5 / math.sqrt(len(powers))):
        return line
    upper = profiles[best] > heights[best] / 2
    centre, drift = (
        float(np.average(cells[upper], weights=profiles[best][upper])),
        float(moves[best]) / (size * span_s),
    )
    start = centre / size + drift * float(times_s[0] - times_s.mean())
    return line._replace(frequency=start, drift=drift, spread=max(int(upper.sum()), 2 * per_bin) / size)


def _is_a_path(bins: Array) -> bool:
    """Speckle jumps about, and two targets that fade in turn leave the middle empty. Motion does neither."""
    low, high = np.percentile(bins, (5, 95))
    in_the_middle = np.mean(np.abs(bins - (low + high) / 2) <= (high - low) / 4)
    return bool(high - low >= 1 and np.mean(np.diff(bins) ** 2) < 0.5 * bins.var() and in_the_middle > 0.15)


def dwell_for(line: Line, length: int) -> int:
    """The periods that one measurement of a line takes."""
    cells = max(2 * line.spread * length, 1)
    snr = line.snr * length / math.sqrt(cells)
    if snr >= STEADY_SNR:
        return 1
    if line.coherent > 1:
        return math.ceil(_COHERENT_SNR / snr)
    return max(math.ceil((_DWELL_DEVIATIONS / snr) ** 2), 8)


def coherent_lines(dwell: Dwell, masked: Sequence[Line], false_alarm_rate: float) -> list[list[Line]]:
    """The highest peak of each direction's range-Doppler map that the other lacks, if it passes the threshold.

    Where the phase holds from period to period, this finds a line that the mean spectrum would take far longer for.
    """
    maps = [_range_doppler(dwell, direction, masked) for direction in range(len(dwell.rows))]
    found: list[list[Line]] = []
    for direction, (ratios, floor) in enumerate(maps):
        count, length = dwell.rows[direction].shape
        other = maps[direction - 1][0]
        if len(maps) == 2 and not dwell.beat.is_real and other.shape == ratios.shape:
            ratios = np.where(other < 0.4 * ratios, ratios, 0)
        # A target needs a line in every direction, so each may have its root of the false alarms.
        least = math.log(4 * count * length) - math.log(false_alarm_rate) / len(maps) + len(maps) - 1
        row, cell = np.unravel_index(ratios.argmax(), ratios.shape)
        frequency, ratio = float(np.fft.fftfreq(ratios.shape[1])[cell]), float(ratios[row, cell])
        line = Line(
            frequency, 1.5 * ratio * float(floor[cell]) / (count * length), float(floor[cell]), coherent=count
        )
        found.append(
            [line._replace(frequency=abs(frequency)) if dwell.beat.is_real else line] if ratio > least else []
        )
    return found


def _range_doppler(dwell: Dwell, direction: int, masked: Sequence[Line]) -> tuple[Array, Array]:
    """[Doppler cell, range cell] over the noise, and that noise. The `masked` lines' cells are zero."""
    spectra = transforms(dwell.rows[direction], 1.6, share=0.5)
    count, size = spectra.shape
    frequencies = np.fft.fftfreq(size)
    lateness = dwell.window.starts(dwell.ramps)[:, direction] - dwell.ramps.turns[:, direction]
    if np.ptp(lateness) > 0.01:
        spectra *= phasors(-np.outer(lateness, frequencies))
    floor = ndimage.uniform_filter1d(power_of(spectra).mean(axis=0), 9, mode="wrap") + 1e-30
    ratios = power_of(fft.fft(spectra, fft.next_fast_len(2 * count), axis=0, overwrite_x=True)) / (
        count * floor
    )
    # What repeats with the symbols fills some Doppler cells at every range.
    ratios /= np.maximum(ndimage.uniform_filter1d(ratios, min(257, size), axis=1, mode="wrap") - 0.3, 1)
    length = dwell.window.lengths[direction]
    for line in (Line(0.0, 0.0, 0.0), *masked):
        for frequency in (line.frequency, -line.frequency):
            ratios[:, np.abs((frequencies - frequency + 0.5) % 1 - 0.5) < line.spread + 6 / length] = 0
    return ratios, floor
