"""An export of labctl's own comes back as the recording that it was."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

from labctl.bench.schema import Bench
from labctl.files.header import new_header
from recordings.description import Description
from recordings.exports import sigmf
from recordings.foreign.channel import Channel, sibling
from recordings.foreign.choosing import Files
from recordings.foreign.detect import read_foreign
from recordings.foreign.joining import MAPPABLE_ROLES
from recordings.foreign.table.exported import settings_path, stored_settings
from recordings.model import FormatError, Frame, Header
from recordings.stretch import Part, sweep_start_after


def description_of(channels: list[Channel]) -> Description | None:
    """If all of them were exported from one recording."""
    found = [channel.export for channel in channels]
    first = found[0]
    if first is None or not first.is_of_recording:
        return None
    is_one = all(
        each and (each.header.created, each.header.settings) == (first.header.created, first.header.settings)
        for each in found
    )
    return first if is_one else None


def is_export(path: Path) -> bool:
    """Of a recording, so that it can be imported with no questions. A scope's long table is not read to tell."""
    try:
        may_be = path.suffix.lower() in (".npz", ".mat", *sigmf.ENDINGS) or stored_settings(
            settings_path(path)
        )
        return bool(may_be and own_roles([(path, read_foreign(path)[1])]))
    except FormatError:
        return False


def own_roles(files: Files) -> dict[str, Channel] | None:
    """The channels of an export under their own names, with those in its other files."""
    channels = [channel for _, found in files for channel in found]
    if not (description := description_of(channels)):
        return None
    path, given = files[0][0], {channel.name for channel in channels}
    for name in [name for name in description.others if name in MAPPABLE_ROLES and name not in given]:
        channels += read_foreign(sibling(path, f"{path.stem}-{name}.sigmf-meta"))[1]
    roles = {channel.name: channel for channel in channels}
    return (
        roles
        if len(roles) == len(channels) and description_of(channels) and roles.keys() <= {*MAPPABLE_ROLES}
        else None
    )


def restored_header(description: Description, imported: Header, bench: Bench, set_keys: list[str]) -> Header:
    """What the import says gives way to what the recording said, but for what the user has given anew."""
    own, origin = description.header, description.header.origin
    origin = origin | {
        "assumed": [key for key in origin.get("assumed", []) if key not in set_keys],
        "notes": list(dict.fromkeys([*origin.get("notes", []), *imported.origin["notes"]])),
        "exported_to": imported.origin["files"],
    }
    return dataclasses.replace(
        own,
        sample_rate_hz=imported.sample_rate_hz,
        settings=new_header(imported.sample_rate_hz, bench, origin, None, "").settings,
        origin=origin,
        symbols=own.symbols if imported.symbols is None else imported.symbols,
        notes=imported.notes or own.notes,
    )


def restored_frames(
    description: Description, frames: Iterator[Frame], parts: list[Part], period: float
) -> Iterator[Frame]:
    """With the trigger of each segment. `period` is in samples."""
    left = iter(parts)
    for frame in frames:
        if frame.continues:
            yield frame
            continue
        start = description.start_of((part := next(left)).segment)
        sweep_start = sweep_start_after(part.first, start.sweep_start, period)
        yield dataclasses.replace(
            frame, sweep_start=sweep_start, gap=start.gap, time_doubt_s=start.time_doubt_s
        )
