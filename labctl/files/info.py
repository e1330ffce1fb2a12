"""Say what a file holds, and mend a recording that was never closed."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np

from labctl.bench.load import build_bench
from labctl.errors import public_errors
from labctl.paths import PathLike, as_path
from labctl.progress import Progress, silent
from labctl.result import Result
from recordings import recovery
from recordings.foreign.channel import Channel
from recordings.foreign.detect import read_foreign
from recordings.foreign.doubts import implausible
from recordings.model import Header
from recordings.opening import is_recording
from recordings.reader import Recording


@dataclass(frozen=True)
class ChannelInfo(Result):
    """`samples` counts all segments. The limits of a complex channel are those of its real part.

    `array` and `shape` are those of the stored array that it comes from, to which an index applies.
    `unit` is None where the file states none, and the limits are then its bare numbers. The two sources say
    where the file states the rate and the unit.
    """

    name: str
    samples: int
    sample_rate_hz: float | None
    min_v: float | None
    max_v: float | None
    segments: int = 1
    start_s: float | None = None
    complex: bool = False
    array: str | None = None
    shape: list[int] | None = None
    unit: str | None = None
    unit_source: str | None = None
    sample_rate_source: str | None = None


@dataclass(frozen=True)
class FileInfo(Result):
    """The fields from `periods` on are None for other people's files. An export has those from `source` on."""

    format: str
    channels: list[ChannelInfo]
    warnings: list[str] = field(default_factory=list)
    periods: int | None = None
    complete: bool | None = None
    incomplete_reason: str | None = None
    frames: int | None = None
    damaged_frames: list[int] | None = None
    source: str | None = None
    created: str | None = None
    software: str | None = None
    notes: str | None = None
    instruments: dict[str, str] | None = None
    settings: dict[str, Any] | None = None
    calibration: dict[str, Any] | None = None
    symbols: int | None = None


def integrity_warnings(recording: Recording) -> list[str]:
    warnings = []
    if reason := recording.incomplete_reason:
        warnings.append(f"The recording is incomplete: {reason}.")
    if damaged := recording.damaged:
        numbers = ", ".join(map(str, damaged[:10])) + (
            f" and {len(damaged) - 10} more" if len(damaged) > 10 else ""
        )
        warnings.append(f"Damaged, and left out: frame {numbers} (counting from 0).")
    return warnings


@overload
def info(
    path: PathLike,
    *,
    dtype: str | None = ...,
    skip_bytes: int = ...,
    samples: int | None = ...,
    progress: Progress = ...,
) -> FileInfo: ...
@overload
def info(
    path: list[PathLike],
    *,
    dtype: str | None = ...,
    skip_bytes: int = ...,
    samples: int | None = ...,
    progress: Progress = ...,
) -> list[FileInfo]: ...
@public_errors()
def info(
    path: PathLike | list[PathLike],
    *,
    dtype: str | None = None,
    skip_bytes: int = 0,
    samples: int | None = None,
    progress: Progress = silent,
) -> FileInfo | list[FileInfo]:
    """The channels of a recording, or of any file that can be imported. Every checksum is verified.

    A list of paths gives a list of results.
    """
    if isinstance(path, list | tuple):
        return [
            info(each, dtype=dtype, skip_bytes=skip_bytes, samples=samples, progress=progress)
            for each in path
        ]
    path = as_path(path)
    if dtype is None and not skip_bytes and samples is None and is_recording(path):
        with Recording(path) as recording:
            recording.verify(progress)
            return recording_info(recording)
    name, channels = read_foreign(path, dtype, skip_bytes, samples)
    refusals = [f"Channel {each.name} needs an index: {each.refusal}." for each in channels if each.refusal]
    listed = [_channel_info(each) for each in channels]
    limits = {
        channel: (each.min_v, each.max_v)
        for channel, each in zip(channels, listed, strict=True)
        if each.min_v is not None and each.max_v is not None
    }
    about = _header_values(export.header) if (export := channels[0].export) else {}
    return FileInfo(name, listed, [*channel_notes(channels, limits), *refusals], **about)


@public_errors()
def recover(path: PathLike, *, progress: Progress = silent) -> FileInfo:
    """Let any HDF5 reader open a recording whose writer was killed. It is mended in place; no sample changes."""
    with Recording(as_path(path), salvage=True) as recording:
        was_mended = recovery.recover(recording, progress)
        found = recording_info(recording)
    remarks = [] if was_mended else ["It was closed properly, so nothing was changed."]
    return dataclasses.replace(found, warnings=[*found.warnings, *remarks])


def _channel_info(channel: Channel) -> ChannelInfo:
    array, samples, segments = channel.array, channel.samples, len(channel.segments)
    if array and channel.refusal:
        samples, segments = math.prod(array.shape), math.prod(array.shape) // samples
    low_v, high_v = (None if channel.refusal else channel.limits_v()) or (None, None)
    return ChannelInfo(
        channel.name,
        samples,
        channel.sample_rate_hz,
        low_v,
        high_v,
        segments,
        channel.start_s,
        channel.is_complex,
        (array.name or None) if array else None,
        list(array.shape) if array else None,
        channel.unit,
        channel.unit_source if channel.unit else None,
        channel.rate_source,
    )


def channel_notes(
    channels: Iterable[Channel], limits_v: Mapping[Channel, tuple[float, float]] | None = None
) -> list[str]:
    """Each once, with the channels that it is about."""
    about: dict[str, dict[str, None]] = {}
    for each in channels:
        for note in (*each.notes, *implausible(each, (limits_v or {}).get(each))):
            about.setdefault(note, {})[each.name] = None
    return [f"{_named(list(names))}: {note}" for note, names in about.items()]


def _named(names: list[str]) -> str:
    more = f" and {len(names) - 8} more" * (len(names) > 8)
    return f"Channel{'s' * (len(names) > 1)} {', '.join(names[:8])}{more}"


def _header_values(header: Header) -> dict[str, Any]:
    names = ("created", "software", "notes", "instruments", "settings", "calibration")
    return {name: getattr(header, name) for name in names} | {
        "source": header.origin.get("kind") if header.created else None,
        "symbols": None if header.symbols is None else len(header.symbols),
    }


def recording_info(recording: Recording) -> FileInfo:
    header, table, is_intact = recording.header, recording.table, np.ones(len(recording), bool)
    is_intact[recording.damaged] = False
    runs = np.diff([*recording.segments()[0], table["samples"][is_intact].sum()]).tolist()
    period = build_bench(header.settings).sweep.period_s * header.sample_rate_hz
    # An import of an earlier release did not note its units.
    stated = header.origin.get("units", {})
    units = {
        role: stated.get(role) if header.origin.get("kind") == "imported" else "V" for role in recording.roles
    }
    unit_source, rate_source = "the recording", header.origin.get("rate_source", "the recording")
    channels = [
        ChannelInfo(
            role,
            sum(runs),
            header.sample_rate_hz,
            float(table[f"{role}_min_v"][is_intact].min()) if runs else None,
            float(table[f"{role}_max_v"][is_intact].max()) if runs else None,
            len(runs),
            unit=units[role],
            unit_source=unit_source if units[role] else None,
            sample_rate_source=rate_source,
        )
        for role in recording.roles
    ]
    return FileInfo(
        f"labctl recording, version {recording.version}",
        channels,
        [*header.origin.get("notes", []), *integrity_warnings(recording)],
        periods=sum(math.floor((samples + 0.5) / period) for samples in runs),
        complete=recording.is_complete,
        incomplete_reason=recording.incomplete_reason,
        frames=int(is_intact.sum()),
        damaged_frames=recording.damaged,
        **_header_values(header) | {"source": header.origin.get("kind")},
    )
