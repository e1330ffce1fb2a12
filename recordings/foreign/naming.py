"""Make channels of named arrays, as .npz, .mat and HDF5 files hold them."""

import dataclasses
import itertools
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from recordings.foreign import binary
from recordings.foreign.channel import MAX_SEGMENTS, Channel, Source, StoredArray, Stretch
from recordings.foreign.stored import channels_of, stored
from recordings.model import Array, FormatError

MOST_LOADED_BYTES = 2_000_000_000  # of compressed arrays, which cannot be read in pieces
MOST_INFLATION = 1100  # deflate cannot pack more than 1032 bytes into one
MOST_ELEMENTS = 20_000  # of a structure array or a cell array
ELEMENT = re.compile(r"(?<=[({])\d+(?=[)}])")  # its number, as in s(3).data or c{3}
_RATE_NAMES = ("sample_rate_hz", "sample_rate", "samplerate", "sampling_rate", "fs")
_INTERVAL_NAMES = ("sampleinterval", "tinterval", "xinc", "spacing", "dt")
_START_NAMES = ("xorg", "starttime", "tstart", "t0")
_TIME_NAMES = ("time", "time_s", "t")
_SEGMENT_NAMES = ("segment_starts", "segment_times_s")  # as our own exports have them


def named_channels(arrays: Mapping[str, Array | StoredArray], too_long: Sequence[str] = ()) -> list[Channel]:
    """Each array is a channel under its name. A scalar such as `fs`, or a time axis, gives the rate.

    `too_long` names the structure and cell arrays that were passed over.
    """
    scalars, signals = {}, {}
    for name, array in arrays.items():
        if isinstance(array, StoredArray):
            signals[name] = array
        elif array.dtype.kind in "biufc" and array.size == 1:
            scalars[name.lower()] = float(array.real.flat[0])
        elif array.dtype.kind in "biufc" and array.size:
            signals[name] = stored(array)
    cuts = [_vector(signals.pop(name))[:] for name in _SEGMENT_NAMES if name in signals]
    scalars = _take_time_axes(signals) | scalars
    # Where a file has several structures, the one that holds the array counts first.
    anywhere = {name.rpartition(".")[2]: value for name, value in scalars.items() if not ELEMENT.search(name)}
    channels = []
    for name, signal in signals.items():
        scope = name.lower()[: name.rfind(".") + 1]
        nearby = _within(scalars, scope) | _within(scalars, f"{name.lower()}.")
        found = channels_of(name, dataclasses.replace(signal, name=name))
        channels += [_described(each, nearby, anywhere) for each in found]
    channels.sort(key=lambda channel: channel.is_numbered_last)
    channels = [_segmented(channel, *cuts) for channel in channels] if len(cuts) == 2 else channels
    for name in too_long[:1]:
        cause = f"{name} has over {MOST_ELEMENTS:,} elements, and was left out; save it as a matrix"
        if not channels:
            raise FormatError(cause)
        channels[0].notes.append(f"Beside it, {cause}.")
    return channels


def _take_time_axes(signals: dict[str, StoredArray]) -> dict[str, float]:
    """Remove them from the signals, and give their steps and starts as scalars."""
    found: dict[str, float] = {}
    for name in [name for name in signals if name.rpartition(".")[2].lower() in _TIME_NAMES]:
        if len(signals) > 1 and (axis := _even_axis(signals[name])):
            scope = name.lower()[: name.rfind(".") + 1]
            found.setdefault(f"{scope}t0", axis[0])
            found.setdefault(f"{scope}dt", axis[1])
            del signals[name]
    return dict(reversed(found.items()))


def _vector(array: StoredArray) -> Source:
    return array.line((0,) * len(array.shape), array.long_axes[0])


def _within(scalars: dict[str, float], scope: str) -> dict[str, float]:
    names = (*_RATE_NAMES, *_INTERVAL_NAMES, *_START_NAMES, "yinc", "yorg")
    return {name: scalars[scope + name] for name in names if scope + name in scalars}


def _described(channel: Channel, nearby: dict[str, float], anywhere: dict[str, float]) -> Channel:
    rates_hz = []
    for known in (nearby, anywhere):
        rates_hz += [known[name] for name in _RATE_NAMES if known.get(name, 0) > 0]
        rates_hz += [binary.rate_of(known[name]) for name in _INTERVAL_NAMES if known.get(name, 0) > 0]
    starts_s = [known[name] for known in (nearby, anywhere) for name in _START_NAMES if name in known]
    vertical = nearby if channel.segments[0].dtype.kind in "iu" else {}
    return dataclasses.replace(
        channel,
        sample_rate_hz=next(iter(rates_hz), None),
        start_s=next(iter(starts_s), None),
        scale_v=vertical.get("yinc", 1.0),
        offset_v=vertical.get("yorg", 0.0),
        is_numbered_last=channel.is_numbered_last or bool(ELEMENT.search(channel.name)),
    )


def _segmented(channel: Channel, starts: Array, times_s: Array) -> Channel:
    edges = [*map(int, starts[:MAX_SEGMENTS]), channel.samples]
    if len(channel.segments) > 1 or len(starts) != len(times_s) or not (np.diff(edges) > 0).all() or edges[0]:
        return channel
    segments: list[Source] = [Stretch(channel.segments[0], *span) for span in itertools.pairwise(edges)]
    return dataclasses.replace(channel, segments=segments, segment_times_s=binary.rising(times_s.tolist()))


def _even_axis(array: StoredArray) -> tuple[float, float] | None:
    """The start and the step."""
    if len(array.long_axes) != 1 or (times := _vector(array)).dtype.kind != "f":
        return None
    head, last = times[:4096].astype(float), float(times[len(times) - 1 :][0])
    step = (last - float(head[0])) / (len(times) - 1)
    is_even = 0 < step < math.inf and np.allclose(np.diff(head), step, rtol=0.1, atol=0)
    return (float(head[0]), step) if is_even else None
