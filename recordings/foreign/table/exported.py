"""A table that labctl exported. Its settings are in a file beside it, so that the table stays plain."""

import dataclasses
import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np

from recordings.description import FILE_FORMAT, FILE_VERSION, MOST_BYTES, described_by
from recordings.foreign import binary
from recordings.foreign.channel import Channel, Source
from recordings.model import ROLES, FormatError
from recordings.text import read_text

_TITLES = {f"{name}_v" for name in (*ROLES, "envelope", "sweep", "marker")}
_PACKED = (".gz", ".bz2", ".xz")


def settings_path(path: Path) -> Path:
    return path.with_name(f"{path.stem if path.suffix.lower() in _PACKED else path.name}.json")


def stored_settings(path: Path) -> dict[str, Any] | None:
    """None if there is no such file, or it is another program's."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        if FILE_FORMAT.encode() not in file.read(4096).replace(b"\0", b""):
            return None
    try:
        stored = {**json.loads(read_text(path, MOST_BYTES))}
    except (ValueError, TypeError, RecursionError):
        raise FormatError(
            f"{path} is damaged; export it again, or delete that file to read the samples alone"
        ) from None
    return stored if stored.get("format") == FILE_FORMAT else None


def as_exported(path: Path, channels: list[Channel]) -> list[Channel]:
    """With the names that they had, and with all else if the settings are there."""
    if all(channel.name in _TITLES for channel in channels):
        channels = [dataclasses.replace(each, name=each.name.removesuffix("_v")) for each in channels]
    if not (stored := stored_settings(beside := settings_path(path))):
        return channels
    if stored.get("version") != FILE_VERSION:
        raise FormatError(f"{beside} is of a version that this labctl does not read; upgrade labctl")
    names = [str(name) for name in stored["channels"]]
    is_same = [each.name for each in channels] in (names, [str(number + 1) for number in range(len(names))])
    if not is_same or any(each.samples != stored["samples"] for each in channels):
        note = f"{beside.name} describes other channels or another length, so its settings were not used."
        return [dataclasses.replace(each, notes=[*each.notes, note]) for each in channels]
    description, edges = described_by(stored), [*stored["segment_starts"], stored["samples"]]
    return [
        dataclasses.replace(
            channel,
            name=name,
            segments=_cut(channel, edges),
            sample_rate_hz=float(stored["sample_rate_hz"]),
            segment_times_s=binary.rising(stored["segment_times_s"]),
            rate_source=beside.name,
            unit="V",
            unit_source=channel.unit_source or beside.name,
            other_names=(channel.name, *channel.other_names),
            export=description,
        )
        for name, channel in zip(names, channels, strict=True)
    ]


def _cut(channel: Channel, edges: list[int]) -> list[Source]:
    parts = [segment[:] for segment in channel.segments]
    whole = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return [whole[first:end] for first, end in itertools.pairwise(edges)]
