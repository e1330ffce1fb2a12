"""Keysight's .bin (AG01, AG03, AG10), and Rigol's, which copies it (RG01, RG03)."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recordings.foreign import binary
from recordings.foreign.channel import MAX_SEGMENTS, Channel, FileSamples
from recordings.model import FormatError

_WAVEFORM = "<I4xII16xddI60x16sdI"  # the header of one segment of one channel
_LEAST_WAVEFORM_BYTES = 128  # without a segment's time and number
_HERTZ = 6
_TYPES = {1: "u1", 2: "<u2", 4: "<f4"}  # by bytes a point
_ENVELOPES = {2: " max", 3: " min"}  # by type of buffer


@dataclass(frozen=True)
class _Record:
    name: str
    samples: FileSamples
    interval_s: float
    start_s: float
    time_s: float
    segment: int


def read_bin(path: Path) -> list[Channel]:
    is_rigol = binary.read_at(path, 0, 2) == b"RG"
    groups: list[list[_Record]] = []
    latest: dict[str, list[_Record]] = {}
    for record in _records(path):
        if record.name in latest and record.segment > latest[record.name][-1].segment:
            latest[record.name].append(record)
        else:
            latest[record.name] = [record]
            groups.append(latest[record.name])
    return [
        Channel(
            group[0].name if group[0].name[:1].strip() else f"{number}{group[0].name}",
            [record.samples for record in group],
            binary.rate_of(binary.as_typed(group[0].interval_s)),
            start_s=-group[0].start_s if is_rigol else group[0].start_s,
            segment_times_s=binary.rising([record.time_s for record in group]),
            unit_source=None if group[0].samples.dtype.kind == "f" else "none: it is digital",
        )
        for number, group in enumerate(groups, 1)
    ]


def _records(path: Path) -> Iterator[_Record]:
    at = 16 if binary.read_at(path, 2, 2) == b"03" else 12  # version 3 has 64-bit lengths
    (count,) = binary.unpack_at(path, at - 4, "<I")
    if count > MAX_SEGMENTS:
        raise FormatError(f"it claims {count:,} records, and {MAX_SEGMENTS:,} can be read; save fewer")
    for _ in range(count):
        size, buffers, points, interval_s, start_s, unit, label, time_s, segment = binary.unpack_at(
            path, at, _WAVEFORM
        )
        if size < _LEAST_WAVEFORM_BYTES or not 1 <= buffers <= 4:
            raise FormatError("the header of a waveform is damaged; save it again")
        binary.refuse_spectrum("Hz" if unit == _HERTZ else "")
        at, stamp = at + size, (time_s, segment) if size >= 140 else (0.0, 0)
        for number in range(buffers):
            size, kind, width = binary.unpack_at(path, at, "<IHH")
            (length,) = binary.unpack_at(path, at + 8, {12: "<I", 16: "<Q"}[size])
            suffix = _ENVELOPES.get(kind, f".{number + 1}") if buffers > 1 else ""
            samples = FileSamples(
                path, at + size, np.dtype(_TYPES[width]), min(length // width, points or length)
            )
            yield _Record(binary.label_of(label) + suffix, samples, interval_s, start_s, *stamp)
            at += size + length
    if path.stat().st_size > 1.5 * at + 4096:
        raise FormatError("it is far longer than its header says, as some firmware writes it; save it as CSV")
