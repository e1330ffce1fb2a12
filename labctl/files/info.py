"""Say what a file holds, and mend a recording that was never closed."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from labctl.bench.load import build_bench
from labctl.errors import public_errors
from labctl.paths import PathLike, as_path
from labctl.progress import Progress, silent
from labctl.result import Result
from recordings import recovery
from recordings.foreign.channel import Channel
from recordings.foreign.detect import read_foreign
from recordings.opening import is_recording
from recordings.reader import Recording


@dataclass(frozen=True)
class ChannelInfo(Result):
    """`samples` counts all segments. The limits of a complex channel are those of its real part.

    `array` and `shape` are those of the stored array that it comes from, to which an index applies.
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


@dataclass(frozen=True)
class FileInfo(Result):
    """The fields from `periods` on are None for other people's files."""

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


@public_errors()
def info(
    path: PathLike,
    *,
    dtype: str | None = None,
    skip_bytes: int = 0,
    samples: int | None = None,
    progress: Progress = silent,
) -> FileInfo:
    """The channels of a recording, or of any file that can be imported. Every checksum is verified."""
    path = as_path(path)
    if dtype is None and not skip_bytes and samples is None and is_recording(path):
        with Recording(path) as recording:
            recording.verify(progress)
            return recording_info(recording)
    name, channels = read_foreign(path, dtype, skip_bytes, samples)
    refusals = [f"Channel {each.name} needs an index: {each.refusal}." for each in channels if each.refusal]
    return FileInfo(name, [_channel_info(each) for each in channels], [*channel_notes(channels), *refusals])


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
    )


def channel_notes(channels: Iterable[Channel]) -> list[str]:
    return [f"Channel {each.name}: {note}" for each in channels for note in each.notes]


def recording_info(recording: Recording) -> FileInfo:
    header, table, is_intact = recording.header, recording.table, np.ones(len(recording), bool)
    is_intact[recording.damaged] = False
    runs = np.diff([*recording.segments()[0], table["samples"][is_intact].sum()]).tolist()
    period = build_bench(header.settings).sweep.period_s * header.sample_rate_hz
    channels = [
        ChannelInfo(
            role,
            sum(runs),
            header.sample_rate_hz,
            float(table[f"{role}_min_v"][is_intact].min()) if runs else None,
            float(table[f"{role}_max_v"][is_intact].max()) if runs else None,
            len(runs),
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
        source=header.origin.get("kind"),
        created=header.created,
        software=header.software,
        notes=header.notes,
        instruments=header.instruments,
        settings=header.settings,
        calibration=header.calibration,
    )
