"""One channel of a foreign file, read in pieces so that its size does not matter."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from recordings.description import Description
from recordings.model import Array, FormatError

PIECE_SAMPLES = 1 << 20
MAX_CHANNELS = 256
MAX_SEGMENTS = 100_000


class Source(Protocol):
    """Samples that a slice reads: an array, an HDF5 dataset, or a stretch of a file."""

    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __len__(self) -> int: ...
    def __getitem__(self, samples: slice, /) -> Any: ...


@dataclass(frozen=True)
class FileSamples:
    """Every `stride`-th item from a byte offset. Unlike a memory map, what was read does not stay."""

    path: Path
    offset: int
    dtype: np.dtype[Any]
    count: int
    stride: int = 1

    def __post_init__(self) -> None:
        end = self.offset + ((self.count - 1) * self.stride + 1) * self.dtype.itemsize
        if self.offset < 0 or self.count < 0 or end > self.path.stat().st_size:
            raise FormatError(f"{self.path} is truncated: it ends before its last sample; copy it again")

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, samples: slice, /) -> Array:
        first, last, _ = samples.indices(self.count)
        offset = self.offset + first * self.stride * self.dtype.itemsize
        items = max((last - first - 1) * self.stride + 1, 0)
        return np.fromfile(self.path, self.dtype, items, offset=offset)[:: self.stride]


@dataclass(frozen=True)
class Stretch:
    """Part of a longer source."""

    whole: Source
    first: int
    end: int

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.whole.dtype

    def __len__(self) -> int:
        return self.end - self.first

    def __getitem__(self, samples: slice, /) -> Any:
        first, end, _ = samples.indices(len(self))
        return self.whole[self.first + first : self.first + end]


@dataclass(frozen=True)
class _Stepped:
    """Every so many samples of a longer source, forwards or backwards."""

    whole: Source
    numbers: range

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.whole.dtype

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, samples: slice, /) -> Array:
        numbers = self.numbers[samples]
        most = max(PIECE_SAMPLES // abs(numbers.step), 1)  # what lies between them is read too
        parts = [np.zeros(0, self.dtype)]
        for first in range(0, len(numbers), most):
            some = numbers[first : first + most]
            low, high = sorted((some[0], some[-1]))
            parts.append(np.array(self.whole[low : high + 1][:: some.step]))
        return np.concatenate(parts)


def part_of(whole: Source, numbers: range) -> Source:
    """The samples with these numbers. Nothing is read yet."""
    if numbers.step != 1:
        return _Stepped(whole, numbers)
    return whole if len(numbers) == len(whole) else Stretch(whole, numbers.start, numbers.stop)


@dataclass(frozen=True)
class Pairs:
    """Complex samples from alternating I and Q; those of one channel, where several take turns."""

    parts: Source
    channel: int = 0
    channels: int = 1

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.parts.dtype, np.complex64)

    def __len__(self) -> int:
        return len(self.parts) // (2 * self.channels)

    def __getitem__(self, samples: slice, /) -> Array:
        first, end, _ = samples.indices(len(self))
        parts: Array = self.parts[2 * self.channels * first : 2 * self.channels * end]
        return parts.astype(np.finfo(self.dtype).dtype).view(self.dtype)[self.channel :: self.channels]


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array in the shape that its file gives it. `line(place, axis)` runs through a place, along an axis.

    With a `time_axis`, the file's sample rate holds along that axis alone.
    """

    shape: tuple[int, ...]
    line: Callable[[tuple[int, ...], int], Source]
    notes: tuple[str, ...] = ()
    name: str = ""
    time_axis: int | None = None
    is_in_volts: bool = False

    @property
    def long_axes(self) -> list[int]:
        """Without those of length one, but at least one."""
        return [axis for axis, length in enumerate(self.shape) if length > 1] or [0]


@dataclass(frozen=True, eq=False)
class Channel:
    """volts = samples × scale_v + offset_v. Each segment has its own trigger, at its `segment_times_s`.

    It is the whole of `array`, or with `is_part` one of its rows or columns. `refusal` says why it cannot be
    mapped without an index, and `segments` then holds a single line of the array. Channels that are
    `is_numbered_last` leave the numbers of a file's vectors and matrices alone.

    The two sources say where the file states the rate and the `unit`, which is None if it states none.
    `other_names` pick it too. `export` is what labctl wrote beside the samples, if the file is its own.
    """

    name: str
    segments: list[Source]
    sample_rate_hz: float | None = None
    scale_v: float = 1.0
    offset_v: float = 0.0
    start_s: float | None = None
    segment_times_s: list[float] | None = None
    notes: list[str] = field(default_factory=list)
    array: StoredArray | None = None
    is_part: bool = False
    refusal: str = ""
    is_numbered_last: bool = False
    rate_source: str | None = None
    unit: str | None = None
    unit_source: str | None = None
    other_names: tuple[str, ...] = ()
    export: Description | None = None

    def __post_init__(self) -> None:
        if not self.segments or not all(len(segment) for segment in self.segments):
            raise FormatError(f"channel {self.name} has no samples; save it again")
        numbers = (self.scale_v, self.offset_v, self.start_s or 0, self.sample_rate_hz or 1)
        if not all(map(math.isfinite, numbers)) or (
            self.sample_rate_hz is not None and self.sample_rate_hz <= 0
        ):
            raise FormatError(
                f"channel {self.name} has an impossible scale or sample rate; the file is damaged"
            )

    @property
    def samples(self) -> int:
        return sum(map(len, self.segments))

    @property
    def is_complex(self) -> bool:
        return self.segments[0].dtype.kind == "c"

    def pieces(self) -> Iterator[tuple[int, int, Array]]:
        """The segment's number, the first sample within it, and the samples."""
        for number, segment in enumerate(self.segments):
            for first in range(0, len(segment), PIECE_SAMPLES):
                yield number, first, np.asarray(segment[first : first + PIECE_SAMPLES])

    def limits_v(self) -> tuple[float, float] | None:
        """The least and greatest finite value; of the real part, if it is complex."""
        low, high = math.inf, -math.inf
        for _, _, piece in self.pieces():
            values = piece.real[np.isfinite(piece.real)] if piece.dtype.kind in "fc" else piece
            if len(values):
                low, high = min(low, float(values.min())), max(high, float(values.max()))
        ends = sorted(end * self.scale_v + self.offset_v for end in (low, high))
        return (ends[0], ends[1]) if low <= high and all(map(math.isfinite, ends)) else None


def sibling(path: Path, name: str) -> Path:
    """The other file of a pair, in the same folder. Memory sticks change the case of names."""
    for other in [path.parent / Path(name).name, *path.parent.iterdir()]:
        if other.name.lower() == name.lower() and other.is_file():
            return other
    raise FormatError(f"{path} is one of a pair, and {name[:200]} is missing; copy it into the same folder")
