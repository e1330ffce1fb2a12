"""Where each symbol lies among the samples."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from dsp.base import Array

_MOST_SAMPLES_A_SYMBOL = 16
MOST_CLOCK_OFFSET = 1e-3
STEP = 8  # symbols between updates of what changes slowly


@dataclass(frozen=True, eq=False)
class SymbolClock:
    """Symbol k, which is number `first_index + k` of the pattern, starts at sample `start + k × spacing`.

    On a clock that does not keep its rate, it starts later by the `drift` of its step.
    """

    start: float
    spacing: float
    count: int
    first_index: int = 0
    drift: Array | None = None

    @classmethod
    def covering(cls, samples: int, position: float, step: float, per_symbol: float) -> "SymbolClock":
        """From the pattern position of sample 0, and its advance for each sample."""
        index = math.ceil((position - 0.51) / per_symbol)
        start, spacing = (index * per_symbol - position) / step, per_symbol / step
        return cls(start, spacing, max(int((samples - 0.49 - start) / spacing), 0), index)

    @classmethod
    def through(cls, samples: Array, positions: Array, per_symbol: float) -> "SymbolClock":
        """From the pattern positions of some samples: first of sample 0, and last of the one past the end."""
        clock = cls.covering(int(samples[-1]), positions[0], np.ptp(positions) / samples[-1], per_symbol)
        middles = np.minimum(np.arange(clock.count // STEP + 1) * STEP + STEP // 2, clock.count)
        starts = np.interp((clock.first_index + middles) * per_symbol, positions, samples)
        return replace(clock, drift=starts - clock.starts(middles))

    @property
    def drifts(self) -> Array:
        return np.zeros(self.count // STEP + 1) if self.drift is None else self.drift

    def starts(self, symbols: Array) -> Array:
        return (
            self.start + symbols * self.spacing + (0 if self.drift is None else self.drift[symbols // STEP])
        )


def merge_factor(per_symbol: float) -> int:
    """How many samples to average into one. Beyond a few a symbol, they only multiply the taps."""
    return math.ceil(per_symbol / _MOST_SAMPLES_A_SYMBOL)


def merged(samples: Array, factor: int) -> Array:
    if factor == 1:
        return samples
    return np.asarray(samples[: len(samples) // factor * factor].reshape(-1, factor).mean(axis=1))


def recover_clock(samples: Array, nominal_per_symbol: float) -> SymbolClock | None:
    """With no known symbols: transitions make a line at the symbol rate in the squared slope.

    It is looked for near the nominal rate, and failing that anywhere. It needs over two samples a symbol.
    """
    samples = samples[: 1 << 21].astype(np.float32)
    slopes = np.diff(samples)
    if len(slopes) < 256 or not slopes.any():
        return None
    slopes = (slopes / np.abs(slopes).max()) ** 2  # in their own unit, fourth powers may not fit a float32
    slopes = (slopes - slopes.mean()) * np.hanning(len(slopes)).astype(np.float32)
    size = fft.next_fast_len(2 * len(slopes), real=True)
    power = np.abs(fft.rfft(slopes, size)) ** 2
    cell = max(size // 512, 64)
    contrast = power / (ndimage.uniform_filter1d(np.sqrt(power), cell) ** 2 + 1e-30)
    is_line = contrast > 30
    is_line[:32] = False
    nominal = size / nominal_per_symbol
    near = np.abs(np.arange(len(power)) - nominal) < 2.4 * MOST_CLOCK_OFFSET * nominal + 4
    candidates = np.flatnonzero(is_line & near if (is_line & near).any() else is_line)
    if not len(candidates):
        return None
    # Harmonics of the clock can be as strong as the clock itself.
    strong = candidates[power[candidates] > 0.3 * power[candidates].max()]
    peak = min(int(strong[0] + power[strong[0] : strong[0] + 5].argmax()), len(power) - 2)
    before, top, after = np.log(power[peak - 1 : peak + 2].astype(float) + 1e-300)
    rate = float(peak + (before - after) / (2 * (before - 2 * top + after))) / size
    phase = float(np.angle(slopes @ np.exp(-2j * np.pi * rate * (np.arange(len(slopes)) + 0.5))))
    return SymbolClock.covering(len(samples), phase / (2 * np.pi * rate), 1.0, 1 / rate)


def eye_traces(
    samples: Array, clock: SymbolClock, first: int = 0, traces: int = 400, points: int = 49
) -> Array:
    """Two symbols a row, centred on one, drawn through the samples."""
    centres = clock.starts(np.arange(first + 1, min(first + traces + 1, clock.count - 1))) + clock.spacing / 2
    head = samples[: int(centres.max(initial=0) + 3 * clock.spacing) + 2]
    return np.interp(
        centres[:, None] + np.linspace(-1, 1, points) * clock.spacing, np.arange(len(head)), head
    )
