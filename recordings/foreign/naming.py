"""Make channels of named arrays, as .npz, .mat and HDF5 files hold them."""

import dataclasses
import itertools
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from recordings.description import EXPORTED, described_by
from recordings.foreign import binary
from recordings.foreign.channel import MAX_SEGMENTS, Channel, Source, StoredArray, Stretch
from recordings.foreign.doubts import unitless_time_notes, unknown_unit_note
from recordings.foreign.stored import channels_of, stored
from recordings.foreign.units import is_unknown_unit, split_unit, unit_of
from recordings.model import MOST_ELEMENTS, Array, FormatError

MOST_LOADED_BYTES = 2_000_000_000  # of compressed arrays, which cannot be read in pieces
MOST_INFLATION = 1100  # deflate cannot pack more than 1032 bytes into one
ELEMENT = re.compile(r"(?<=[({])\d+(?=[)}])")  # its number, as in s(3).data or c{3}
_RATE_NAMES = ("sample_rate_hz", "sample_rate", "samplerate", "sampling_rate", "fs")
_INTERVAL_NAMES = ("sampleinterval", "tinterval", "xinc", "spacing", "dt")
_START_NAMES = ("xorg", "starttime", "tstart", "t0")
_TIME_NAMES = ("time", "t")
_UNIT_NAMES = ("unit", "units", "unit_string")
_SEGMENT_NAMES = ("segment_starts", "segment_times_s")  # as our own exports have them


@dataclasses.dataclass(frozen=True)
class _Stated:
    """A number, with where the file has it and what is doubtful about it."""

    value: float
    source: str
    notes: tuple[str, ...] = ()


def named_channels(arrays: Mapping[str, Array | StoredArray], too_long: Sequence[str] = ()) -> list[Channel]:
    """Each array is a channel under its name. A scalar such as `fs`, or a time axis, gives the rate.

    `too_long` names the structure and cell arrays that were passed over.
    """
    scalars: dict[str, _Stated] = {}
    signals, texts = {}, {}
    for name, array in arrays.items():
        if isinstance(array, StoredArray):
            signals[name] = array
        elif array.dtype.kind == "U" and array.size == 1:
            texts[name.lower()] = str(array.flat[0])
        elif array.dtype.kind in "biufc" and array.size == 1:
            scalars[name.lower()] = _Stated(float(array.real.flat[0]), f'the number "{name}"')
        elif array.dtype.kind in "biufc" and array.size:
            signals[name] = stored(array)
    cuts = [_vector(signals.pop(name))[:] for name in _SEGMENT_NAMES if name in signals]
    if export := described_by(
        texts, _vector(signals["symbols"])[:] if "symbols" in signals and "software" in texts else None
    ):
        signals.pop("symbols", None)
    for name, stated in scalars.items():
        if unit := unit_of(_unit_text(name, texts)):
            scalars[name] = dataclasses.replace(stated, value=stated.value * unit[1])
    scalars = _take_time_axes(signals, texts) | scalars
    # Where a file has several structures, the one that holds the array counts first.
    anywhere = {name.rpartition(".")[2]: value for name, value in scalars.items() if not ELEMENT.search(name)}
    channels = []
    for name, signal in signals.items():
        scope = name.lower()[: name.rfind(".") + 1]
        nearby = _within(scalars, scope) | _within(scalars, f"{name.lower()}.")
        found = channels_of(name, dataclasses.replace(signal, name=name))
        channels += [_in_units(_described(each, nearby, anywhere), _unit_text(name, texts)) for each in found]
    channels.sort(key=lambda channel: channel.is_numbered_last)
    channels = [_segmented(channel, *cuts) for channel in channels] if len(cuts) == 2 else channels
    if export:
        channels = [
            dataclasses.replace(each, unit=export.unit_of(each.name), unit_source=EXPORTED, export=export)
            for each in channels
        ]
    for name in too_long[:1]:
        cause = f"{name} has over {MOST_ELEMENTS:,} elements, and was left out; save it as a matrix"
        if not channels:
            raise FormatError(cause)
        channels[0].notes.append(f"Beside it, {cause}.")
    return channels


def _unit_text(name: str, texts: dict[str, str]) -> str:
    """From the array's own attribute, or from a text beside it such as `time_unit`."""
    keys = [f"{name.lower()}{joint}{key}" for joint in "._" for key in _UNIT_NAMES]
    return next((texts[key].strip() for key in keys if key in texts), "")


def _in_units(channel: Channel, text: str) -> Channel:
    """By its attribute, or by a name such as `ch1_mV`."""
    named = split_unit(channel.array.name if channel.array else channel.name)[1]
    if not (unit := unit_of(text) if text else named if named and named[0] == "V" else None):
        notes = [unknown_unit_note(text)] if is_unknown_unit(text) else []
        return dataclasses.replace(channel, notes=[*channel.notes, *notes])
    return dataclasses.replace(
        channel,
        scale_v=channel.scale_v * unit[1],
        offset_v=channel.offset_v * unit[1],
        unit=unit[0],
        unit_source=f'its attribute "{text}"' if text else "its name",
    )


def _take_time_axes(signals: dict[str, StoredArray], texts: dict[str, str]) -> dict[str, _Stated]:
    """Remove them from the signals, and give their steps and starts as scalars."""
    found: dict[str, _Stated] = {}
    for name in list(signals):
        own, unit = split_unit(name.rpartition(".")[2])
        is_time = (own.rpartition("_")[0] or own if unit and unit[0] == "s" else own).lower() in _TIME_NAMES
        if is_time and len(signals) > 1 and (axis := _even_axis(signals[name])):
            scope, text = name.lower()[: name.rfind(".") + 1], _unit_text(name, texts)
            unit = unit_of(text) or unit
            start_s, step_s = (each * (unit[1] if unit else 1) for each in axis)
            source = f'the array "{name}"' + (f', in "{text}"' * bool(text) if unit else ", taken as seconds")
            found.setdefault(f"{scope}t0", _Stated(start_s, source))
            found.setdefault(
                f"{scope}dt", _Stated(step_s, source, () if unit else unitless_time_notes(1 / step_s, text))
            )
            del signals[name]
    return dict(reversed(found.items()))


def _vector(array: StoredArray) -> Source:
    return array.line((0,) * len(array.shape), array.long_axes[0])


def _within(scalars: dict[str, _Stated], scope: str) -> dict[str, _Stated]:
    names = (*_RATE_NAMES, *_INTERVAL_NAMES, *_START_NAMES, "yinc", "yorg")
    return {name: scalars[scope + name] for name in names if scope + name in scalars}


def _described(channel: Channel, nearby: dict[str, _Stated], anywhere: dict[str, _Stated]) -> Channel:
    rates = [
        (known[name].value if name in _RATE_NAMES else binary.rate_of(known[name].value), known[name])
        for known in (nearby, anywhere)
        for name in (*_RATE_NAMES, *_INTERVAL_NAMES)
        if name in known and known[name].value > 0
    ]
    starts_s = [known[name].value for known in (nearby, anywhere) for name in _START_NAMES if name in known]
    vertical = {name: each.value for name, each in nearby.items() if channel.segments[0].dtype.kind in "iu"}
    return dataclasses.replace(
        channel,
        sample_rate_hz=rates[0][0] if rates else None,
        rate_source=rates[0][1].source if rates else None,
        notes=[*channel.notes, *(rates[0][1].notes if rates else ())],
        start_s=next(iter(starts_s), None),
        scale_v=vertical.get("yinc", 1.0),
        offset_v=vertical.get("yorg", 0.0),
        unit="V" if "yinc" in vertical else None,
        unit_source=nearby["yinc"].source if "yinc" in vertical else None,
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
