"""Close a recording in its writer's place. Of what is there, only the status and the superblock change."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path

from recordings import layout
from recordings.liveness import has_writer
from recordings.model import FormatError
from recordings.opening import HDF5_ERRORS, is_truncated, open_hdf5
from recordings.reader import Recording
from recordings.superblock import read_superblock


def recover(recording: Recording, progress: Callable[[int, int], None]) -> bool:
    """Whether its file needed mending. It is read in full before it is touched."""
    path = recording.path
    superblock, is_cut = read_superblock(path), is_truncated(path)
    if recording.is_being_written or (superblock and superblock.is_open and has_writer(path)):
        raise FormatError(f"{path} is still being written; read it as it is, or stop its writer first")
    recording.verify(progress)
    if is_cut and len(recording.damaged) == len(recording):
        raise FormatError(f"{path} is truncated before the end of its first frame; copy it again")
    reason = layout.TRUNCATED if is_cut else layout.KILLED if recording.status == layout.WRITING else None
    if not superblock or not (reason or superblock.is_open):
        return False
    seal(path, recording.status_offset, reason, 0 if is_cut else _end_of_chunks(path))
    recording.status = reason or recording.status
    return True


def _end_of_chunks(path: Path) -> int:
    """A kill can come before the file has grown to hold all of its last chunk, which others read whole."""
    ends = [0]
    with open_hdf5(path) as file:
        for dataset in (
            file["frames"],
            *file["channels"].values(),
            *filter(None, [file.get(layout.TIME_DOUBTS)]),
        ):
            with contextlib.suppress(*HDF5_ERRORS):  # a damaged index has been reported
                (step,) = dataset.chunks
                chunk = dataset.id.get_chunk_info_by_coord(((len(dataset) - 1) // step * step,))
                ends.append(chunk.byte_offset + chunk.size)
    return max(ends)


def seal(path: Path, status_offset: int, status: str | None, least_size: int = 0) -> None:
    """The file reads alike before, between and after these steps, and none takes space on the disk."""
    superblock = read_superblock(path)
    with path.open("r+b", buffering=0) as file:
        size = os.fstat(file.fileno()).st_size
        if size < least_size:
            size = file.truncate(least_size)
        if status and status_offset + layout.STATUS_BYTES <= size:
            file.seek(status_offset)
            file.write(layout.clip_text(status, layout.STATUS_BYTES).ljust(layout.STATUS_BYTES, b"\0"))
        if superblock:
            file.seek(0)
            file.write(superblock.closed_at(size))
        os.fsync(file.fileno())
