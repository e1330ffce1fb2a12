"""Condition: take out the offset, the drift, what stands still, and returns strong enough to mask others."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from dsp.base import Array
from dsp.ranging.beat import Beat, Ramps, Window, phasors
from dsp.ranging.echo import EchoPattern
from dsp.ranging.line import Line
from dsp.ranging.stretch import Stretch

MOST_DRIFT_TERMS = 3
_CLUTTER_PERIODS = 15  # in the running mean: long against a walker's phase, short against a receiver's drift
_ENVELOPE_TAPS = (-2, -1, 1, 2)  # the receiver's filter, and a delay that is no whole sample
_BATCH_SAMPLES = 1 << 15
_LEVEL_SAMPLES = 1 << 15


@dataclass(frozen=True)
class Conditioning:
    """The offset; the terms of a polynomial to take from each ramp; and each direction's lines to cancel."""

    level: complex = 0j
    drift_terms: int = 0
    maskers: tuple[tuple[Line, ...], ...] = ()

    @classmethod
    def of_offset(cls, beat: Beat, first: float) -> "Conditioning":
        """A small offset of I and Q stays, as a line: the mean would hold part of the leakage too."""
        start = min(max(int(first), beat.first), beat.end - 1)
        samples = beat.cut(np.array(start), min(_LEVEL_SAMPLES, beat.end - start))
        level = complex(samples.mean(dtype=complex))
        return cls(level if beat.is_real or abs(level) ** 2 > 2 * samples.var() else 0j)

    @property
    def fits_each_ramp(self) -> bool:
        return bool(self.drift_terms or any(self.maskers))

    def applied(self, beat: Beat, ramps: Ramps, window: Window, pattern: EchoPattern | None) -> Beat:
        """What is to be cancelled is fitted within the window, and taken from the whole of each ramp."""
        beat = beat.less(self.level)
        if not self.fits_each_ramp:
            return beat
        starts = np.ceil(ramps.turns - 1e-6).astype(np.int64)
        first = int(starts.min())
        samples = np.zeros(int(starts.max() + max(ramps.usable)) + 1 - first, np.complex64)
        for direction, (column, usable) in enumerate(zip(starts.T, ramps.usable, strict=True)):
            length, skip = int(usable + 1e-6), math.ceil(window.skip)
            inside = slice(skip, skip + window.lengths[direction])
            maskers = self.maskers[direction] if self.maskers else ()
            for part in np.array_split(column, math.ceil(len(column) * length / _BATCH_SAMPLES / 2) or 1):
                if len(part):
                    terms = _terms(part, length, self.drift_terms, maskers, pattern, beat.is_real)
                    # Samples that the capture lacks must not count as zeros.
                    places = part[:, None] + np.arange(length)
                    exists = (places >= beat.first) & (places < beat.end)
                    terms = terms if exists.all() else terms * exists[:, None]
                    samples[places - first] = _without(beat.cut(part, length), terms, inside)
        return Beat.from_complex(samples, beat.is_real, first)


def _terms(
    starts: Array,
    length: int,
    drift_terms: int,
    maskers: tuple[Line, ...],
    pattern: EchoPattern | None,
    is_real: bool,
) -> Array:
    """[ramp, term, sample], with one ramp standing for all where they are alike."""
    curves = legendre.legvander(np.linspace(-1, 1, length), 2).T
    terms = [curve[None] for curve in curves[:drift_terms]]
    for line in maskers:
        tone, envelope, ripples = phasors(line.frequency * np.arange(length)), np.ones((1, 1)), []
        if pattern is not None and pattern.timeline and math.isfinite(line.delay):
            table, places = pattern.envelope(starts, length, line.delay - np.array([0, *_ENVELOPE_TAPS]))
            envelope, *shifted = table[places.T[..., None] + np.arange(length)]
            ripples = [each - envelope for each in shifted]
        # The curves let the frequency and the amplitude differ a little from those that were detected.
        own = [tone * each for each in (*(envelope * curve for curve in curves), *ripples)]
        terms += own + [each.conj() for each in own if is_real]
    return np.stack(np.broadcast_arrays(*terms), axis=1).astype(complex)


def _without(rows: Array, terms: Array, inside: slice) -> Array:
    """Less their least-squares fit. The ridge settles terms that are nearly alike, such as drift and leakage."""
    known = terms[..., inside].conj()
    products = known @ terms[..., inside].swapaxes(1, 2)
    products += 1e-9 * terms.shape[2] * np.eye(terms.shape[1])
    weights = np.linalg.solve(products, known @ rows[:, inside, None])
    return np.asarray(rows - (weights.swapaxes(1, 2) @ terms)[:, 0])


def without_static_returns(stretch: Stretch) -> Stretch:
    """Take from each period the running mean of its neighbours. It does not matter where the sweep starts."""
    beat, marks, period = stretch.beat, stretch.marks, stretch.stated_sweep().period
    if marks is None:
        turns, length = beat.first + np.arange(int((len(beat) + 1) / period)) * period, math.ceil(period)
    else:
        turns, length = marks.starts, math.ceil(min(marks.lengths.max(initial=1), marks.room or math.inf))
    starts = np.ceil(turns - 1e-6).astype(np.int64)
    samples = np.zeros(len(beat) + 2 * length, np.complex64)
    if len(turns):
        rows = beat.cut(starts, length)
        # Periods start between samples, and a static return moves with them.
        lateness = (starts - turns).astype(np.float32)[:, None]
        static = _running_mean(rows)
        static += (lateness - _running_mean(lateness)) * np.gradient(static, axis=1)
        samples[starts[:, None] - beat.first + np.arange(length, 2 * length)] = rows - static
    end = min(int(starts[-1]) + length - beat.first, len(beat)) if len(turns) and marks is None else len(beat)
    return replace(stretch, beat=Beat.from_complex(samples[length : length + end], beat.is_real, beat.first))


def _running_mean(rows: Array) -> Array:
    if len(rows) > 2 * _CLUTTER_PERIODS:
        return np.asarray(ndimage.uniform_filter1d(rows, _CLUTTER_PERIODS, axis=0))
    return np.broadcast_to(rows.mean(axis=0), rows.shape).copy()
