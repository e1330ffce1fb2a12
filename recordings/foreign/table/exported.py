"""A table that labctl exported. Its settings are in a file beside it, so that the table stays plain."""

import dataclasses
import itertools
import json
import math
from pathlib import Path

import numpy as np

from recordings.description import EXPORTED, FILE_FORMAT, FILE_VERSION, MOST_BYTES, Description, described_by
from recordings.foreign import binary
from recordings.foreign.channel import Channel, Source
from recordings.model import ROLES, FormatError
from recordings.text import read_text

_TITLES = {f"{name}_v" for name in (*ROLES, "envelope", "sweep", "marker")}
_PACKED = (".gz", ".bz2", ".xz")


@dataclasses.dataclass(frozen=True)
class TableSettings:
    """`edges` are the first sample of each segment, and then the end."""

    file: str
    names: list[str]
    sample_rate_hz: float
    edges: list[int]
    times_s: list[float]
    description: Description

    def fits(self, channels: list[Channel]) -> bool:
        """The table may have been edited or replaced since."""
        numbers = [str(number + 1) for number in range(len(self.names))]
        return [each.name for each in channels] in (self.names, numbers) and all(
            each.samples == self.edges[-1]
            and math.isclose(each.sample_rate_hz or self.sample_rate_hz, self.sample_rate_hz, rel_tol=1e-4)
            for each in channels
        )


def settings_path(path: Path) -> Path:
    return path.with_name(f"{path.stem if path.suffix.lower() in _PACKED else path.name}.json")


def stored_settings(path: Path) -> TableSettings | None:
    """None if there is no such file, or it is another program's."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        if FILE_FORMAT.encode() not in file.read(MOST_BYTES).replace(b"\0", b""):
            return None
    try:
        stored = {**json.loads(read_text(path, MOST_BYTES))}
        if stored.get("format") != FILE_FORMAT:
            return None
        if stored["version"] > FILE_VERSION:
            raise FormatError(f"{path} is of a version that this labctl does not read; upgrade labctl")
        edges = [int(each) for each in (*stored["segment_starts"], stored["samples"])]
        times_s, rate_hz = (
            [float(each) for each in stored["segment_times_s"]],
            float(stored["sample_rate_hz"]),
        )
        is_ordered = edges[0] == 0 and (np.diff(edges) > 0).all() and len(times_s) == len(edges) - 1
        if not (is_ordered and 0 < rate_hz < math.inf and (description := described_by(stored))):
            raise ValueError
        names = [str(name) for name in stored["channels"]]
    except FormatError:
        raise
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise FormatError(
            f"{path} is damaged; export it again, or delete that file to read the samples alone"
        ) from None
    return TableSettings(path.name, names, rate_hz, edges, times_s, description)


def as_exported(channels: list[Channel], stored: TableSettings | None) -> list[Channel]:
    """With the names that they had, and with all else if the settings are there."""
    if all(channel.name in _TITLES for channel in channels):
        channels = [dataclasses.replace(each, name=each.name.removesuffix("_v")) for each in channels]
    if not stored:
        return channels
    if not stored.fits(channels):
        note = f"{stored.file} describes other channels, samples or times, so its settings were not used."
        return [dataclasses.replace(each, notes=[*each.notes, note]) for each in channels]
    return [
        dataclasses.replace(
            channel,
            name=name,
            segments=_cut(channel, stored.edges),
            sample_rate_hz=stored.sample_rate_hz,
            segment_times_s=binary.rising(stored.times_s),
            rate_source=stored.file,
            unit=stored.description.unit_of(name),
            unit_source=EXPORTED,
            other_names=(channel.name, *channel.other_names),
            export=stored.description,
        )
        for name, channel in zip(stored.names, channels, strict=True)
    ]


def _cut(channel: Channel, edges: list[int]) -> list[Source]:
    parts = [segment[:] for segment in channel.segments]
    whole = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return [whole[first:end] for first, end in itertools.pairwise(edges)]
