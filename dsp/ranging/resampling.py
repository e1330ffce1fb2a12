"""Resample a beat at even steps of the optical frequency, as the fringes of a reference show it in each ramp."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from dsp.base import Array
from dsp.ranging.beat import Beat, phasors
from dsp.ranging.corrections import resampled
from dsp.ranging.fringes import Fringes, Layout, Span

_KNOTS_A_FRINGE, _END_KNOTS = 2, 16
_STILL_BINS = (
    24  # what lies well within so many bins of zero is taken for leakage, which has no Doppler shift
)


@dataclass(frozen=True, eq=False)
class RampPhases:
    """The ramps of one direction, a row each: the fringes' phase at `offsets` from their `starts`, from turn to turn.

    It is zero halfway between the two turns' frequencies.
    """

    starts: Array
    offsets: Array
    cycles: Array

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
    # A ramp that the capture cuts goes on as the others do.
    is_whole = is_sound.all(axis=1)
    usual = cycles[is_whole].mean(axis=0) if is_whole.any() else _smoothed(offsets, cycles, is_sound)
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
    return RampPhases(starts, np.concatenate([[0], offsets, [duration]]), cycles)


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


def shifted(beat: Beat, shifts: Array, doppler: float, cycles: float, ramp: float) -> Beat:
    """A Doppler shift follows the time and not the sweep, so the warping of a target's own is undone.

    That target has so many `cycles` in a `ramp`.
    """
    samples = beat.cut(np.array(beat.first), len(beat))
    if beat.is_real:
        return Beat.from_complex(resampled(samples.real, shifts), True)
    samples.real, samples.imag = resampled(samples.real, shifts), resampled(samples.imag, shifts)
    if doppler:
        size = max(round(ramp / _STILL_BINS), 1)
        still = ndimage.uniform_filter1d(ndimage.uniform_filter1d(samples, size), size) * (
            cycles > 1.5 * _STILL_BINS
        )
        samples = still + (samples - still) * phasors(-doppler * shifts)
    return Beat.from_complex(samples)
