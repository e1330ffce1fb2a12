"""The receiver's samples, and where the ramps lie in them. Frequencies are in cycles a sample."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from dsp.base import Array
from dsp.ranging.kernels import cut_rows


def _for_kernels(codes: Array) -> Array:
    """Two types only, so that there is little to compile."""
    small = codes.dtype.char in "hbB"
    return np.ascontiguousarray(codes, np.int16 if small else np.float32)


@dataclass(frozen=True, eq=False)
class Beat:
    """z = (i × scale[0] + offset[0]) + j (q × scale[1] + offset[1]). A real beat has a Q scale of zero.

    Samples are numbered from `first`, so that a part of a capture keeps the numbers of the whole.
    """

    i: Array
    q: Array
    scale: tuple[float, float] = (1.0, 1.0)
    offset: tuple[float, float] = (0.0, 0.0)
    first: int = 0

    @classmethod
    def from_codes(
        cls, i: Array, q: Array | None, scale: tuple[float, float], offset: tuple[float, float]
    ) -> "Beat":
        i = _for_kernels(i)
        if q is None:
            return cls(i, i, (scale[0], 0.0), (offset[0], 0.0))
        q = _for_kernels(q)
        if i.dtype != q.dtype:
            i, q = i.astype(np.float32), q.astype(np.float32)
        return cls(i, q, scale, offset)

    @classmethod
    def from_complex(cls, samples: Array, is_real: bool = False, first: int = 0) -> "Beat":
        flat = samples.ravel()
        beat = cls.from_codes(flat.real, None if is_real else flat.imag, (1.0, 1.0), (0.0, 0.0))
        return replace(beat, first=first)

    def __len__(self) -> int:
        return len(self.i)

    @property
    def end(self) -> int:
        return self.first + len(self.i)

    @property
    def is_real(self) -> bool:
        return self.scale[1] == 0

    def conjugate(self) -> "Beat":
        return replace(self, scale=(self.scale[0], -self.scale[1]), offset=(self.offset[0], -self.offset[1]))

    def safe_gain(self) -> float:
        """One, unless the samples' fourth powers would leave the range of a float32. Zero for silence."""
        codes = self.i[:: 1 + len(self) // 512].astype(float)
        peak = float(np.abs(codes * self.scale[0] + self.offset[0]).max(initial=0))
        return float(peak > 0) if peak == 0 or not np.isfinite(peak) or 1e-5 < peak < 1e5 else 1 / peak

    def times(self, gain: float) -> "Beat":
        scale, offset = ((gain * one, gain * other) for one, other in (self.scale, self.offset))
        return replace(self, scale=scale, offset=offset)

    def less(self, level: complex) -> "Beat":
        if not level:
            return self
        return replace(self, offset=(self.offset[0] - level.real, self.offset[1] - level.imag))

    def since(self, first: int) -> "Beat":
        dropped = min(max(first - self.first, 0), len(self))
        return replace(self, i=self.i[dropped:], q=self.q[dropped:], first=self.first + dropped)

    def cut(self, starts: Array, length: int) -> Array:
        """Complex samples from each start, along a new last axis. Zero outside the capture."""
        rows = np.empty((starts.size, length), np.complex64)
        places, work = np.asarray(starts.ravel() - self.first, np.int64), np.empty((2, length), np.float32)
        cut_rows(*self.for_kernels, places, work, rows.view(np.float32))
        return rows.reshape(*starts.shape, length)

    @functools.cached_property
    def for_kernels(self) -> tuple[Array, Array, Array]:
        """I, Q and their scaling. Always read-only, or Numba would compile a kernel once for each kind of array."""
        i, q = self.i.view(), self.q.view()
        i.flags.writeable = q.flags.writeable = False
        return i, q, np.array([*self.scale, *self.offset], float)


@dataclass(frozen=True, eq=False)
class Ramps:
    """Whole periods, a row each, with a column for each ramp: two of a triangle, or one of a sawtooth.

    `turns` are where the ramps start and `durations` how long each takes to sweep the whole width, both
    in samples. In each column, `usable` samples from the turn exist and belong to that ramp. `numbers`
    count the periods from the stretch's mark, and `times_s` are those of their middles.
    """

    turns: Array
    durations: Array
    numbers: Array
    times_s: Array
    usable: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.turns)

    def __getitem__(self, periods: slice) -> "Ramps":
        turns, durations = self.turns[periods], self.durations[periods]
        return Ramps(turns, durations, self.numbers[periods], self.times_s[periods], self.usable)

    @property
    def end(self) -> float:
        return float(self.turns[-1, -1]) + self.usable[-1]

    def swept(self, direction: int) -> float:
        """The samples over which a ramp's mean slope is taken. A sawtooth's may include no flyback."""
        return float(self.durations[0, direction]) if len(self.usable) == 2 else self.usable[0]

    @property
    def next_start(self) -> float:
        """A sample between the last period's start and the next one's, however the sweep is refitted."""
        return (float(self.turns[-1, 0]) + self.end) / 2


@dataclass(frozen=True)
class Window:
    """The steady part of the ramps: from `skip` after each turn, for the `lengths` of each direction."""

    skip: float
    lengths: tuple[int, ...]

    @classmethod
    def within(cls, ramps: Ramps, before: float, after: float) -> "Window":
        before, after = min(before, 0.4 * min(ramps.usable)), min(after, 0.1 * min(ramps.usable))
        return cls(before, tuple(int(usable - before - after + 1e-6) for usable in ramps.usable))

    def starts(self, ramps: Ramps) -> Array:
        return np.ceil(ramps.turns + self.skip - 1e-6).astype(np.int64)

    def rows(self, beat: Beat, ramps: Ramps) -> list[Array]:
        """For each direction, a row for each period."""
        return [beat.cut(*each) for each in zip(self.starts(ramps).T, self.lengths, strict=True)]


def wrap(frequency: Array | float) -> Array:
    """Into −0.5 to 0.5 cycles a sample."""
    return np.asarray((frequency + 0.5) % 1 - 0.5)


def apart(first: float, second: float) -> float:
    """How far two frequencies are from each other once both are sampled."""
    return abs((first - second + 0.5) % 1 - 0.5)


def phasors(cycles: Array) -> Array:
    """exp(j 2π cycles), in single precision."""
    angles = ((cycles - np.rint(cycles)) * (2 * np.pi)).astype(np.float32)
    values = np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values


def power_of(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)
