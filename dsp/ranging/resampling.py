"""Resample a beat at even steps of the optical frequency, as the fringes of a reference show it in each ramp."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from dsp.base import Array
from dsp.ranging.beat import Beat, phasors
from dsp.ranging.corrections import resampled
from dsp.ranging.fringes import Fringes, Layout, Span

_KNOTS_A_FRINGE, _END_KNOTS = 2, 16
# What lies well within so many bins of zero is taken for leakage, which has no Doppler shift.
_STILL_BINS = 24


@dataclass(frozen=True, eq=False)
class RampPhases:
    """The ramps of one direction, a row each: the fringes' phase at `offsets` from their `starts`, from turn to turn.

    It is zero halfway between the two turns' frequencies. So many rows were `dark`, and follow the others.
    """

    starts: Array
    offsets: Array
    cycles: Array
    dark: int

    @property
    def width(self) -> float:
        """The fringes in a ramp."""
        return float(np.mean(self.cycles[:, -1] - self.cycles[:, 0]))

    @property
    def duration(self) -> float:
        return float(self.offsets[-1])

    @property
    def steepest(self) -> float:
        """The greatest slope over the mean."""
        every = max(len(self.offsets) // 16, 1)
        slopes = np.diff(self.cycles[:, ::every].mean(axis=0)) / np.diff(self.offsets[::every])
        return float(slopes.max()) * self.duration / self.width

    @property
    def departure(self) -> float:
        """The largest from a straight ramp, as a share of its width."""
        shares = self.cycles.mean(axis=0) / self.width + 0.5
        return float(np.abs(shares - self.offsets / self.duration).max())


def ramp_phases(fringes: Fringes, layout: Layout) -> list[RampPhases]:
    """For each direction of which a whole ramp is there. A capture with none is taken for a part of one."""
    found = [each for span in layout.spans if (each := _phases_of(fringes, layout, span))]
    if found:
        return found
    count = len(fringes.cycles)
    span = Span(0, count, fringes.guard, fringes.guard)
    return [each] if (each := _phases_of(fringes, Layout(0, 2 * count, (span,)), span)) else []


def _phases_of(fringes: Fringes, layout: Layout, span: Span) -> RampPhases | None:
    count, duration = len(fringes.cycles), span.end - span.start
    knots = int(_KNOTS_A_FRINGE * (duration - span.head - span.tail) / fringes.length)
    if knots < _END_KNOTS:
        return None
    offsets = np.linspace(span.head, duration - span.tail, knots)
    numbers = np.arange(
        math.floor(-layout.origin / layout.period) - 1, (count - layout.origin) / layout.period
    )
    starts = layout.origin + span.start + numbers * layout.period
    places = starts[:, None] + offsets
    is_sound = (places >= 0.7 * fringes.guard) & (places <= count - 0.7 * fringes.guard)
    is_there = is_sound.any(axis=1)
    starts, places, is_sound = starts[is_there], places[is_there], is_sound[is_there]
    if not len(starts) or is_sound.mean(axis=1).max() < 0.9:
        return None
    whole = np.clip(places.astype(np.int64), 0, count - 2)
    cycles = fringes.cycles[whole] + (places - whole) * (fringes.cycles[whole + 1] - fringes.cycles[whole])
    dark_knots = (fringes.is_dark.take(whole // fringes.cell, mode="clip") & is_sound).sum(axis=1)
    is_dark = dark_knots > 2 * np.median(dark_knots) + _KNOTS_A_FRINGE
    # A ramp that the capture cuts, or that is dark, goes on as the others do.
    is_whole = is_sound.all(axis=1) & ~is_dark
    usual = cycles[is_whole].mean(axis=0) if is_whole.any() else _smoothed(offsets, cycles, is_sound)
    if is_dark.any():
        # With their trend, as a period that is slightly wrong moves each ramp a little further than the last.
        lit = cycles[is_whole] - usual
        moves = np.linalg.pinv(np.vander(np.flatnonzero(is_whole), 2)) @ (lit - lit.mean(axis=1)[:, None])
        cycles[is_dark] = usual + np.vander(np.flatnonzero(is_dark), 2) @ moves
    for row in np.flatnonzero(~is_whole):
        sound = is_sound[row]
        cycles[row] = usual + np.interp(offsets, offsets[sound], (cycles[row] - usual)[sound])
    ends = [
        cycles[:, part] @ np.linalg.pinv(np.vander((offsets[part] - turn) / fringes.length, 3))[-1]
        for part, turn in ((slice(_END_KNOTS), 0), (slice(-_END_KNOTS, None), duration))
    ]
    # The ends are guessed, and noisy. So each ramp is placed by its mean, and only all together by their ends.
    means = cycles.mean(axis=1)
    centres = means + np.mean((ends[0] + ends[1]) / 2 - means)
    cycles = np.maximum.accumulate(np.column_stack([ends[0], cycles, ends[1]]) - centres[:, None], axis=1)
    return RampPhases(starts, np.concatenate([[0], offsets, [duration]]), cycles, int(is_dark.sum()))


def _smoothed(offsets: Array, cycles: Array, is_sound: Array) -> Array:
    row = int(is_sound.sum(axis=1).argmax())
    return np.asarray(
        np.polynomial.Polynomial.fit(offsets[is_sound[row]], cycles[row, is_sound[row]], 3)(offsets)
    )


def shifts_of(ramps: list[RampPhases], slopes: list[float], count: int, lateness: float) -> Array:
    """From how much later each sample is to be taken, for straight ramps of these `slopes`, in fringes a sample.

    The beat follows the sweep `lateness` samples after the reference does.
    """
    shifts = np.zeros(count)
    for own, slope in zip(ramps, slopes, strict=True):
        evenly = own.duration / 2 + own.cycles / slope
        for start, places in zip(own.starts + lateness, evenly, strict=True):
            first, last = max(math.ceil(start), 0), min(math.ceil(start + own.duration), count)
            shifts[first:last] = np.interp(np.arange(first, last) - start, places, own.offsets - places)
    return shifts


def shifted(beat: Beat, shifts: Array, doppler: float, cycles: float, ramp: float, ramps: RampPhases) -> Beat:
    """A Doppler shift follows the time and not the sweep, so the warping of a target's own is undone.

    That target has so many `cycles` in a `ramp`. `ramps` are those of either direction.
    """
    samples = beat.cut(np.array(beat.first), len(beat))
    samples.real = resampled(samples.real, shifts)
    if not beat.is_real:
        samples.imag = resampled(samples.imag, shifts)
    if doppler:
        size = max(round(ramp / _STILL_BINS), 1)
        still = ndimage.uniform_filter1d(ndimage.uniform_filter1d(samples, size), size) * (
            cycles > 1.5 * _STILL_BINS
        )
        samples, turns = samples - still, -doppler * shifts
        if beat.is_real:
            samples = _analytic(samples.real)
            turns *= _doppler_signs(samples, ramps, cycles / ramp, doppler)
        samples = still + samples * phasors(turns)
    return Beat.from_complex(samples, beat.is_real)


def _analytic(values: Array) -> Array:
    size = fft.next_fast_len(len(values), real=True)
    spectrum = fft.rfft(values, size)
    spectrum[1 : (size + 1) // 2] *= 2
    return np.asarray(fft.ifft(spectrum, size)[: len(values)])


def _doppler_signs(analytic: Array, ramps: RampPhases, beat: float, doppler: float) -> Array:
    """A real beat is raised in one direction and lowered in the other, and fringes do not show which is which."""
    offsets = np.arange(int(ramps.duration))
    places = np.ceil(ramps.starts).astype(np.int64)[:, None] + offsets
    tones = phasors(-np.outer(offsets, [beat + doppler, beat - doppler]))
    raised, lowered = (np.abs(analytic.take(places[:32], mode="clip") @ tones) ** 2).sum(axis=0)
    signs = np.full(len(analytic), -1.0)
    signs[places[(places >= 0) & (places < len(signs))]] = 1
    return signs if raised > lowered else -signs
