"""NI's TDMS, through the npTDMS library, which applies the file's own scales."""

import contextlib
import dataclasses
import io
import itertools
import logging
import math
import weakref
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from recordings.foreign import binary
from recordings.foreign.channel import MAX_CHANNELS, Channel, StoredArray
from recordings.foreign.doubts import unitless_time_notes
from recordings.foreign.naming import named_channels
from recordings.foreign.units import unit_of
from recordings.model import Array, FormatError


class _Bounded(io.BufferedReader):
    """A damaged length must not ask for more memory than the file has bytes."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self.size = path.stat().st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size if size is None else min(size, self.size))


class _Complaints(logging.Filter):
    """The library only logs that it left part of a file out."""

    def __init__(self) -> None:
        super().__init__()
        self.said: list[str] = []

    def filter(self, record: logging.LogRecord) -> bool:
        self.said.append(record.getMessage())
        return False


@contextlib.contextmanager
def _listening() -> Iterator[list[str]]:
    from nptdms.log import log_manager

    log_manager.console_handler.addFilter(complaints := _Complaints())
    try:
        yield complaints.said
    finally:
        log_manager.console_handler.removeFilter(complaints)


@dataclasses.dataclass(frozen=True)
class _Samples:
    """The file stays open for as long as the library's object for it is in use."""

    path: Path
    file: Any
    channel: Any
    dtype: np.dtype[Any]

    def __len__(self) -> int:
        return len(self.channel)

    def __getitem__(self, samples: slice, /) -> Array:
        first, end, _ = samples.indices(len(self))
        try:
            with _listening(), np.errstate(all="ignore"):
                return np.asarray(self.channel.read_data(first, end - first), self.dtype).reshape(end - first)
        except Exception as error:  # the library has no error of its own
            raise FormatError(
                f"{self.path} is damaged in {self.channel.path}; save or copy it again"
            ) from error


def read_tdms(path: Path) -> list[Channel]:
    try:
        import nptdms
    except ImportError:
        raise FormatError(
            "it is an NI TDMS file, which needs npTDMS; install labctl with its extra, as in pip install '.[tdms]'"
        ) from None
    with contextlib.ExitStack() as stack, _listening() as complaints:
        file = nptdms.TdmsFile.open(stream := stack.enter_context(_Bounded(path)))
        found = [
            each
            for group in file.groups()
            for each in group.channels()
            if len(each) > 1 and each.dtype.kind in "biufc"
        ]
        if sum(map(len, found)) > stream.size or (complaints and not found):
            raise EOFError
        if len(found) > 16 * MAX_CHANNELS:
            raise FormatError(f"it has over {16 * MAX_CHANNELS:,} channels; save fewer")
        weakref.finalize(file, stack.pop_all().close)
    notes = [
        f"The file is truncated or damaged, and only part of it was read: {said[:120]}"
        for said in complaints[:1]
    ]
    channels = []
    # A channel of time holds for its own group.
    for _, group in itertools.groupby(found, lambda each: each.group_name):
        named = {each.name: each for each in group}
        arrays: dict[str, Array | StoredArray] = {}
        for name, each in named.items():
            arrays[name] = _array(
                _Samples(path, file, each, np.dtype(np.uint8) if each.dtype.kind == "b" else each.dtype)
            )
            unit = each.properties.get("unit_string") or each.properties.get("NI_UnitDescription", "")
            arrays[f"{name}.unit_string"] = np.array(str(unit))
        channels += [_timed(each, named[each.name], notes) for each in named_channels(arrays)]
    counts = Counter(each.name for each in channels)
    return [each if counts[each.name] == 1 else _renamed(each, each.other_names[0]) for each in channels]


def _renamed(channel: Channel, name: str) -> Channel:
    return dataclasses.replace(
        channel, name=name, array=channel.array and dataclasses.replace(channel.array, name=name)
    )


def _array(samples: _Samples) -> StoredArray:
    return StoredArray((len(samples),), lambda place, along: samples)


def _timed(channel: Channel, stored: Any, notes: list[str]) -> Channel:
    properties = stored.properties
    channel = dataclasses.replace(
        channel, notes=[*channel.notes, *notes], other_names=(f"{stored.group_name}.{stored.name}",)
    )
    text = str(properties.get("wf_xunit_string", "")).strip()
    binary.refuse_spectrum(text)
    unit, step = unit_of(text or "s"), float(properties.get("wf_increment", 0))
    if not step or (
        step == 1 and (unit or ("", 1))[1] == 1
    ):  # LabVIEW's defaults, for a waveform with no clock
        return channel
    factor = unit[1] if unit else 1.0
    rate_hz = binary.rate_of(step * factor)
    if channel.sample_rate_hz and not math.isclose(channel.sample_rate_hz, rate_hz, rel_tol=1e-3):
        note = (
            f"Its times give {channel.sample_rate_hz:.7g} Sa/s, and are used. wf_increment has {rate_hz:.7g}."
        )
        return dataclasses.replace(channel, notes=[*channel.notes, note])
    return dataclasses.replace(
        channel,
        sample_rate_hz=rate_hz,
        start_s=float(properties.get("wf_start_offset", 0)) * factor,
        rate_source='the property "wf_increment"',
        notes=[*channel.notes, *(() if unit else unitless_time_notes(rate_hz, text))],
    )
