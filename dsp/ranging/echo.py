"""The symbol pattern as it comes back in each echo."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from dsp.alignment import Match, PatternFinder
from dsp.base import Array
from dsp.ranging.beat import Beat, wrap
from dsp.ranging.line import Line
from dsp.timeline import Timeline

MAX_PATTERN_SAMPLES = 40_000_000
_FOUND_SCORE = 6.0
_MOST_GUESSES = 512


class EchoPattern:
    """Known symbols, and where they are: an echo with a `delay` is at `sample + timeline.at(sample) − delay`."""

    def __init__(self, levels: Array, samples_per_symbol: float) -> None:
        self._field, self._stated_samples = np.sqrt(levels), samples_per_symbol
        self.mean_field = float(self._field.mean())
        self.mean_power = float(levels.mean())
        self._ratio = 0.0
        self.retime(1.0)

    def retime(self, ratio: float) -> None:
        """Start again, with symbols that last `ratio` times as long as was stated."""
        self.timeline = Timeline(anchor_error=0.3)
        self.zero_delay = math.nan  # that of an echo from no distance, once a range is known
        self._last_position: float | None = None
        if ratio != self._ratio:
            self.finder = PatternFinder(self._field, self._stated_samples * ratio)
            self._ratio, self._table, self._ones = ratio, np.zeros(0, np.float32), 0

    def delay_of(self, signal: Array, first: int, guess: float, may_invert: bool = False) -> float:
        """Of the pattern in samples from `first`, or NaN. The first that is found takes the `guess`."""
        match, middle = self.finder.find(signal), first + len(signal) / 2
        if match is None or (match.correlation < 0 and not may_invert):
            return math.nan
        if not self.timeline:
            self.timeline.add(middle, match.position - first + guess)
        lag = first + self.timeline.at(middle) - match.position - guess
        return guess + float(wrap(lag / self.finder.length)) * self.finder.length

    def samples_needed(self, carrier_snr: float) -> int:
        """To find the pattern with a wide margin, under a carrier with this SNR in one sample."""
        depth = self.mean_power / self.mean_field**2 - 1
        return math.ceil(max(200 / (carrier_snr * depth), 800 * self.finder.samples_per_symbol))

    def near(self, signal: Array, position: float, reach: float) -> Match | None:
        match = self.finder.refine(signal, position, reach, 1 + self.timeline.slope)
        chance = _FOUND_SCORE * math.sqrt(min(self.finder.samples_per_symbol, 2))
        return match if match.correlation > 0 and match.score > chance else None

    def after_trigger(self, signal: Array, period_samples: float) -> Match | None:
        """Search the whole pattern, but first where it was after the last trigger, give or take whole periods."""
        periods, match = round(self.finder.length / period_samples), None
        if self._last_position is not None and 0 < periods <= _MOST_GUESSES:
            guess = self.finder.find_among(signal, self._last_position + np.arange(periods) * period_samples)
            match = None if guess is None else self.near(signal, guess, self.finder.samples_per_symbol)
        match = match or self.finder.find(signal)
        self._last_position = match.position % period_samples if match else None
        return match

    @property
    def table_start(self) -> int:
        """Where the pattern starts in the table that `envelope` gives."""
        return self._ones

    def prepare(self, length: int) -> None:
        """Make the table of the envelope, for windows of up to this length."""
        if length > self._ones:
            self._ones = length + length // 8
            positions = np.arange(0.5, math.ceil(self.finder.length) + self._ones + 0.5)
            symbols = (positions / self.finder.samples_per_symbol).astype(np.int64)
            self._table = np.concatenate(
                [np.ones(self._ones, np.float32), self._field.astype(np.float32).take(symbols, mode="wrap")]
            )

    def envelope(self, starts: Array, length: int, delays: Array) -> tuple[Array, Array]:
        """√x at the sample rate after a stretch of ones, and where each line of each window starts in it.

        A line whose delay is NaN has no envelope, and gets the ones.
        """
        self.prepare(length)
        at_zero = self.timeline.at(length / 2)
        return self._table, _places(
            starts,
            1 + self.timeline.slope,
            at_zero - delays,
            self.finder.length,
            self._ones,
        )


def _places(starts: Array, rate: float, offsets: Array, length: float, ones: int) -> Array:
    is_known = ~np.isnan(offsets)
    places = starts[:, None] * rate + np.where(is_known, offsets, 0)
    places -= length * np.floor(places / length)
    return np.asarray((places.astype(np.int64) + ones) * is_known)


def demodulate_broad(
    beat: Beat, starts: Array, lengths: Sequence[int], lines: Sequence[Line]
) -> tuple[int, Array]:
    """The ripple in a broad line's amplitude and where it starts, against a carrier filtered out of the echo."""
    first = int(starts[0, 0])
    ripple = np.zeros(int(starts[-1, -1]) + lengths[-1] - first, np.float32)
    for column, length, line in zip(starts.T, lengths, lines, strict=True):
        spectra = fft.fft(beat.cut(column, length))
        offsets = np.abs(wrap(np.fft.fftfreq(length) - line.frequency))
        in_band = offsets < 1.5 * line.spread + 2 / length
        # Without the leakage, whose own envelope would be found first.
        outside = ~in_band & (np.abs(np.fft.fftfreq(length)) > 8 / length)
        rows = (fft.ifft(spectra * outside) * fft.ifft(spectra * in_band).conj()).real
        for start, row in zip((column - first).tolist(), rows, strict=True):
            ripple[start : start + length] = row
    return first, ripple
