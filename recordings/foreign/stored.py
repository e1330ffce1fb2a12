"""Make channels of an array of any shape."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from recordings.foreign.channel import MAX_SEGMENTS, Channel, FileSamples, Source, StoredArray, part_of
from recordings.model import Array

MOST_CHANNELS = 8  # a matrix with more rows and columns than this holds segments


def channels_of(name: str | None, array: StoredArray) -> list[Channel]:
    """A vector is a channel. A matrix with a short side is channels. Otherwise the last axis holds the samples."""
    axes = array.long_axes
    lengths = [array.shape[axis] for axis in axes]
    picks: list[int | range] = [range(length) for length in array.shape]
    if len(axes) == 2 and min(lengths) <= MOST_CHANNELS:
        across, prefix = axes[int(lengths[0] >= lengths[1])], f"{name}." if name else ""
        return [
            Channel(
                f"{prefix}{each + 1}",
                segments_of(array, [*picks[:across], each, *picks[across + 1 :]], axes),
                notes=list(array.notes),
                array=array,
                is_part=True,
            )
            for each in range(min(lengths))
        ]
    refusal = why_not_segments(name or "1", array, lengths)
    first_line = [array.line((0,) * len(picks), axes[-1])]
    return [
        Channel(
            name or "1",
            first_line if refusal else segments_of(array, picks, axes),
            notes=list(array.notes),
            array=array,
            refusal=refusal,
            is_numbered_last=len(axes) > 2,
        )
    ]


def why_not_segments(name: str, array: StoredArray, lengths: list[int]) -> str:
    """Empty if the last of these lengths can be samples, and the others segments."""
    *before, samples = lengths
    count = math.prod(before)
    if count <= MAX_SEGMENTS and not samples <= MOST_CHANNELS < max(before, default=0):
        return ""
    longest = array.shape.index(max(array.shape))
    example = ",".join(":" if axis == longest else "0" for axis in range(len(array.shape)))
    limit = f", and the limit is {MAX_SEGMENTS:,}" if count > MAX_SEGMENTS else ""
    return (
        f"of the shape {array.shape}, that would be {count:,} segments of {samples:,} samples{limit};"
        f" pick the samples with an index such as {name}[{example}], or transpose with .T"
    )


def segments_of(array: StoredArray, picks: Sequence[int | range], order: Sequence[int]) -> list[Source]:
    """Of the axes in `order` that are picked by a range, the last holds the samples and the others count."""
    ranges = {axis: pick for axis in order if isinstance(pick := picks[axis], range)}
    along, samples = ranges.popitem()
    place, segments = [pick if isinstance(pick, int) else pick[0] for pick in picks], []
    for numbers in itertools.product(*ranges.values()):
        for axis, number in zip(ranges, numbers, strict=True):
            place[axis] = number
        segments.append(part_of(array.line(tuple(place), along), samples))
    return segments


def stored(array: Array) -> StoredArray:
    """Of an array in memory, or a memory map."""
    array, notes = _unwrapped(np.atleast_1d(array.view(np.uint8) if array.dtype.kind == "b" else array))

    def line(place: tuple[int, ...], along: int) -> Source:
        index: list[int | slice] = list(place)
        index[along] = slice(None)
        return _source(array[tuple(index)])

    return StoredArray(array.shape, line, tuple(notes))


def _unwrapped(array: Array) -> tuple[Array, list[str]]:
    """Some radars' tools save signed 16-bit I and Q as unsigned, which puts −1 at 65535."""
    if array.dtype.kind != "c" or array.size > 1 << 24 or not 0 <= array.real.flat[0] < 65536:
        return array, []
    parts = np.stack([array.real, array.imag])
    is_counts = parts.min() >= 0 and 49152 < parts.max() < 65536 and not (parts % 1).any()
    if not is_counts or (np.abs(parts - 32768) < 16384).any():
        return array, []
    parts -= 65536 * (parts >= 32768)
    return parts[0] + 1j * parts[1], [
        "Its values were signed 16-bit counts stored as unsigned, and were unwrapped."
    ]


def _source(vector: Array) -> Source:
    """A long vector in a memory map is read from its file instead."""
    whole: Any = vector
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    stride = vector.strides[0] // vector.itemsize
    if not isinstance(whole, np.memmap) or len(vector) < 1 << 16 or not 0 < stride <= MOST_CHANNELS:
        return vector
    offset = whole.offset + vector.ctypes.data - whole.ctypes.data
    return FileSamples(Path(str(whole.filename)), offset, vector.dtype, len(vector), stride)
