"""Write a recording frame by frame, so that whatever was reported as written stays readable."""

import contextlib
import errno
import functools
import io
import json
import math
import os
import re
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import h5py
import numpy as np

from recordings import layout
from recordings.liveness import announce_writer, has_writer
from recordings.model import FORMAT_NAME, FORMAT_VERSION, Array, Frame, Header, StorageError
from recordings.recovery import seal
from recordings.superblock import read_superblock

_CHUNK_SAMPLES = 1 << 20
_SPARE_BYTES = 1 << 18  # for the index of chunks and the frame table to grow
# With no chunk cache, samples go straight to the file.
_OPTIONS = {"libver": ("v110", "v110"), "rdcc_nbytes": 0}
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class RecordingWriter:
    """The first frame gives the channels and their types. It still has to be appended."""

    def __init__(self, path: Path, header: Header, first: Frame) -> None:
        self._path, self._roles = path.resolve(), sorted(first.channels)
        _create(self._path, _empty_recording(header, first))
        self._file = file = h5py.File(self._path, "r+", **_OPTIONS)
        # From here on HDF5 orders its writes so that the file makes sense at every moment.
        file.swmr_mode = True
        self._presence = self._path.open("rb")
        announce_writer(self._presence)
        self._channels = [file["channels"][role] for role in self._roles]
        self._types = [dataset.dtype for dataset in self._channels]
        self._frames, self._status = file["frames"], file["status"]
        self._doubts = file.get(layout.TIME_DOUBTS)
        self._status_offset: int = self._status.id.get_offset()
        self._row_type, self._chunk = layout.row_dtype(self._roles), self._channels[0].chunks[0]
        self._samples = self._count = self._last_first = 0

    def append(self, frame: Frame) -> None:
        """When it returns, the frame is safe. After a StorageError the file is closed, and says why."""
        stored = self._codes(frame)
        row = self._row(frame, stored)
        try:
            self._check_room(len(frame))
            # The samples first, and then the row that vouches for them.
            for dataset, codes in zip(self._channels, stored, strict=True):
                _extend(dataset, self._samples, codes)
            if self._doubts is not None:
                _extend(self._doubts, self._count, np.array([frame.time_doubt_s], "<f8"))
            self._file.flush()
            _extend(self._frames, self._count, row)
            self._file.flush()
        except (OSError, RuntimeError) as error:
            self._take_back()
            self.close(cause := _cause(error))
            raise StorageError(
                f"{cause}; the {self._count} frames before that are safe in {self._path.name}."
                " Make room, or record to another disk"
            ) from error
        self._last_first = self._samples
        self._samples, self._count = self._samples + len(frame), self._count + 1

    def last_appended(self) -> Callable[[], dict[str, Array]]:
        """A way to read that frame's codes back, for as long as the file is open."""
        part = slice(self._last_first, self._samples)
        return lambda: {
            role: dataset[part] for role, dataset in zip(self._roles, self._channels, strict=True)
        }

    def _codes(self, frame: Frame) -> list[Array]:
        lengths = {len(samples.codes) for samples in frame.channels.values()}
        if sorted(frame.channels) != self._roles or len(lengths) > 1:
            raise ValueError(f"a frame needs the channels {self._roles}, all of one length")
        if not 0 < len(frame) <= layout.MAX_FRAME_SAMPLES:
            raise ValueError(f"a frame holds 1 to {layout.MAX_FRAME_SAMPLES:,} samples, not {len(frame):,}")
        return [
            frame.channels[role].codes.astype(kind, "C", casting="safe", copy=False)
            for role, kind in zip(self._roles, self._types, strict=True)
        ]

    def _row(self, frame: Frame, stored: list[Array]) -> Array:
        sweep_start = np.nan if frame.sweep_start is None else frame.sweep_start
        fields: list[Any] = [self._samples, len(frame), frame.time_s, sweep_start, frame.continues]
        fields.append(layout.clip_text(frame.gap, layout.GAP_BYTES))
        for role, codes in zip(self._roles, stored, strict=True):
            samples = frame.channels[role]
            ends_v = [float(code) * samples.scale_v + samples.offset_v for code in (codes.min(), codes.max())]
            fields += [samples.scale_v, samples.offset_v, *sorted(ends_v), samples.clipped]
        row = np.array([(*fields, 0)], self._row_type)
        row["checksum"] = layout.checksum(row, stored)
        return row

    def _check_room(self, samples: int) -> None:
        """It is better to stop short of a full disk than to have HDF5 run into it."""
        new_chunks = math.ceil((self._samples + samples) / self._chunk) - math.ceil(
            self._samples / self._chunk
        )
        needed = (
            max(samples, new_chunks * self._chunk) * sum(kind.itemsize for kind in self._types) + _SPARE_BYTES
        )
        usage = shutil.disk_usage(self._path.parent)
        # Some network and virtual file systems report no size at all.
        if usage.total and usage.free < needed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def _take_back(self) -> None:
        """Other programs would stumble over the part of a frame that found no room."""
        for dataset, length in (
            (self._frames, self._count),
            *((each, self._samples) for each in self._channels),
        ):
            with contextlib.suppress(OSError, RuntimeError):
                dataset.id.set_extent((length,))

    def close(self, reason: str | None = None) -> None:
        """With a reason, the file says that it is incomplete and why. Only the first call counts."""
        if self._presence.closed:
            return
        status = reason or layout.COMPLETE
        with self._presence:
            try:
                self._status[()] = layout.clip_text(status, layout.STATUS_BYTES)
                self._file.close()
            except (OSError, RuntimeError):
                with contextlib.suppress(OSError, RuntimeError):
                    self._file.close()
                with contextlib.suppress(OSError):  # the disk is gone; recover does the same later
                    seal(self._path, self._status_offset, status)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.close(None if error is None else str(error) or "interrupted")


def _extend(dataset: h5py.Dataset, length: int, values: Array) -> None:
    """Slice assignment does the same, at several times the cost."""
    dataset.id.set_extent((length + len(values),))
    space = dataset.id.get_space()
    space.select_hyperslab((length,), values.shape)
    dataset.id.write(h5py.h5s.create_simple(values.shape), space, values, _hdf5_type(values.dtype))


@functools.cache
def _hdf5_type(dtype: np.dtype[Any]) -> h5py.h5t.TypeID:
    return h5py.h5t.py_create(dtype)


def _cause(error: Exception) -> str:
    found = re.search(r"errno = (\d+)", str(error))
    number = int(found[1]) if found else getattr(error, "errno", None)
    words = os.strerror(number) if number else "HDF5 gives no cause"
    return f"the disk is full ({words})" if number in _FULL else f"the disk failed ({words})"


def check_replaceable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise StorageError(f"{path} is no ordinary file; choose another name")
    if path.exists() and (superblock := read_superblock(path)) and superblock.is_open and has_writer(path):
        raise StorageError(f"{path} is being written by another run; choose another name")


def _create(path: Path, content: bytes) -> None:
    """At no moment does the name stand for half a header, and an older file outlives a failure."""
    check_replaceable(path)
    draft = path.with_name(f".{os.getpid()}.{threading.get_ident()}.new")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        if error.errno in _FULL:
            raise StorageError(f"{_cause(error)}; make room, or record to another disk") from error
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def _empty_recording(header: Header, first: Frame) -> bytes:
    with h5py.File(content := io.BytesIO(), "w", **_OPTIONS) as file:
        file.attrs["format"], file.attrs["format_version"] = np.bytes_(FORMAT_NAME), FORMAT_VERSION
        file.attrs["sample_rate_hz"] = float(header.sample_rate_hz)
        texts = {name: json.dumps(getattr(header, name)) for name in layout.JSON_FIELDS}
        for name, text in (texts | {name: getattr(header, name) for name in layout.TEXT_FIELDS}).items():
            file.create_dataset(name, data=np.array([text.encode(errors="replace")]), fletcher32=True)
        if header.symbols is not None:
            file.create_dataset(
                "symbols", data=header.symbols.astype("<f8"), fletcher32=True, compression="gzip"
            )
        file.create_dataset("status", data=np.array(layout.WRITING, f"S{layout.STATUS_BYTES}"))
        chunk = min(max(1 << (len(first) - 1).bit_length(), 1024), _CHUNK_SAMPLES)
        for role, samples in sorted(first.channels.items()):
            _growing(file, f"channels/{role}", samples.codes.dtype.newbyteorder("<"), chunk)
        _growing(file, "frames", layout.row_dtype(sorted(first.channels)), layout.ROWS_A_CHUNK)
        if first.time_doubt_s:
            _growing(file, layout.TIME_DOUBTS, np.dtype("<f8"), layout.ROWS_A_CHUNK)
    return content.getvalue()


def _growing(file: h5py.File, name: str, dtype: np.dtype[Any], chunk: int) -> None:
    file.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(chunk,), fill_time="never")
