"""Make a channel of what an index picks from an array."""

import dataclasses

from recordings.foreign import binary
from recordings.foreign.channel import Channel, Source, StoredArray
from recordings.foreign.index import Index, resolve_index
from recordings.foreign.stored import segments_of, why_not_segments
from recordings.model import FormatError


def as_own_array(channel: Channel) -> Channel:
    """To be indexed as (samples,), or as (segments, samples)."""
    segments = channel.segments
    if len(set(map(len, segments))) > 1:
        raise FormatError(
            "its segments differ in length, so it has no shape; cut it with --start-s and --stop-s"
        )
    shape = (len(segments), len(segments[0])) if len(segments) > 1 else (len(segments[0]),)

    def line(place: tuple[int, ...], along: int) -> Source:
        if along < len(shape) - 1:
            raise FormatError(f"the shape is {shape}, and samples lie along its last axis; slice that one")
        return segments[place[0] if len(shape) > 1 else 0]

    return dataclasses.replace(channel, array=StoredArray(shape, line, tuple(channel.notes)))


def picked(source: Channel, name: str, title: str, index: Index, is_transposed: bool) -> Channel:
    """Of `source.array`. Axes of length one are dropped; the last holds the samples, and those before segments."""
    array = source.array
    assert array is not None
    if len(array.long_axes) == 1 and len(index) == 1 and isinstance(index[0], slice):
        index = (0,) * array.long_axes[0] + index  # MATLAB's vectors have two axes
    picks = resolve_index(index, array.shape)
    ranges = {axis: pick for axis, pick in enumerate(picks) if isinstance(pick, range)}
    order = [axis for axis, pick in ranges.items() if len(pick) > 1][:: -1 if is_transposed else 1]
    if not order or not all(ranges.values()):
        raise FormatError(f"of the shape {array.shape}, that leaves under two samples; take more, as with :")
    if refusal := why_not_segments(name, array, [len(ranges[axis]) for axis in order]):
        raise FormatError(refusal)
    samples = ranges[order[-1]]
    rate_hz = source.sample_rate_hz if array.time_axis in (None, order[-1]) else None
    notes = list(array.notes)
    if rate_hz and abs(samples.step) > 1:
        notes.append(f"With a step of {samples.step}, its rate is {rate_hz / abs(samples.step):.7g} Hz.")
    return Channel(
        title,
        segments_of(array, picks, order),
        rate_hz and rate_hz / abs(samples.step),
        1.0 if array.is_in_volts else source.scale_v,
        source.offset_v,
        source.start_s + samples[0] / rate_hz if rate_hz and source.start_s is not None else None,
        _times_s(source, array, ranges[0]) if order[:-1] == [0] else None,
        notes,
        unit=None if array.is_in_volts else source.unit,
    )


def _times_s(source: Channel, array: StoredArray, rows: range) -> list[float] | None:
    """Of these rows, where the file has a time for each row."""
    if source.segment_times_s and len(source.segment_times_s) == array.shape[0]:
        return binary.rising([source.segment_times_s[row] for row in rows])
    if array.time_axis == 0 and source.sample_rate_hz and len(source.segments) == 1:
        return binary.rising([row / source.sample_rate_hz for row in rows])
    return None
