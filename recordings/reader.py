"""Read a recording, also while it is written or after its writer died. It is never changed."""

import contextlib
import json
import math
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from recordings import layout
from recordings.description import SegmentStart
from recordings.liveness import has_writer
from recordings.model import FORMAT_VERSION, Array, FormatError, Frame, Header, Samples
from recordings.opening import HDF5_ERRORS, is_recording, is_truncated, open_hdf5

# What is read in the middle of a write fails its checksum, and is whole a moment later.
_PAUSES_S = (0.002, 0.02, 0.2)
_UNKNOWN_DOUBT_S = 0.02  # of a measured frame's time, where none is stored: a transfer's jitter
_ROWS_A_READ = 64 * layout.ROWS_A_CHUNK  # HDF5 needs kilobytes for each chunk in one read


class Recording:
    """`table` has a row for each frame. `damaged` gathers the numbers of frames that fail their checksum."""

    def __init__(self, path: Path, *, salvage: bool = False) -> None:
        """With `salvage`, a truncated file opens too."""
        if not salvage and is_truncated(path):
            raise FormatError(f"{path} is truncated; copy it again, or keep what is left with labctl recover")
        if not is_recording(path):
            raise FormatError(f"{path} is not a labctl recording; convert it with labctl import")
        self.path, self._stack = path, contextlib.ExitStack()
        weakref.finalize(self, self._stack.close)  # HDF5 must let go of a Python file before Python ends
        self._damaged: set[int] = set()
        self._identity = path.stat().st_ino
        self.table: Array = np.zeros(0)
        self._open(is_first=True)

    def refresh(self) -> int:
        """Take in the frames that were appended since it was opened or refreshed, and count them."""
        before = len(self)
        if self.is_being_written:
            if self.path.stat().st_ino != self._identity:
                raise FormatError(f"{self.path} was replaced by another file; open it again")
            self._open()
        return len(self) - before

    def _open(self, is_first: bool = False) -> None:
        for pause_s in (*_PAUSES_S, None):
            self.close()
            # Asked first: a writer that ends meanwhile must not pass for killed.
            is_alive = has_writer(self.path)
            try:
                file = self._stack.enter_context(open_hdf5(self.path))
                if is_first:
                    self._read_header(file)
                self._read_state(file, is_alive, is_strict=is_alive and pause_s is not None)
                return
            except HDF5_ERRORS as error:
                self.close()
                if is_alive and pause_s:
                    time.sleep(pause_s)
                elif isinstance(error, FormatError):
                    raise
                else:
                    cause = "truncated" if is_truncated(self.path) else "damaged"
                    raise FormatError(f"{self.path} is {cause} in its header; copy it again") from error

    def _read_header(self, file: h5py.File) -> None:
        self.version = int(file.attrs["format_version"])
        if self.version > FORMAT_VERSION:
            raise FormatError(
                f"{self.path} has format version {self.version}, and this labctl reads up to version"
                f" {FORMAT_VERSION}; upgrade labctl"
            )
        self.header = Header(
            sample_rate_hz=float(file.attrs["sample_rate_hz"]),
            symbols=file["symbols"][()] if "symbols" in file else None,
            **{name: json.loads(file[name][0]) for name in layout.JSON_FIELDS},
            **{name: file[name][0].decode() for name in layout.TEXT_FIELDS},
        )
        self.roles: list[str] = sorted(file["channels"])
        self.table = np.zeros(0, layout.row_dtype(self.roles))
        self.status_offset: int = file["status"].id.get_offset()

    def _read_state(self, file: h5py.File, is_alive: bool, is_strict: bool) -> None:
        """In the reverse of the writer's order, so that each part reaches as far as the one before."""
        self.status: str = file["status"][()].decode(errors="replace")
        self.is_being_written = is_alive and self.status == layout.WRITING
        frames = file["frames"]
        if frames.dtype != self.table.dtype:
            raise KeyError("frames")
        table = np.zeros(len(frames), self.table.dtype)
        table[: len(self)] = self.table
        _read_rows(frames, table, len(self), len(table), _ROWS_A_READ, is_strict)
        self._channels = {role: file["channels"][role] for role in self.roles}
        self._doubts_s = self._read_doubts(file, len(table))
        self.table = table

    def _read_doubts(self, file: h5py.File, count: int) -> Array:
        """No checksum covers them, so one that is missing or absurd counts as unknown."""
        doubts_s = np.full(count, _UNKNOWN_DOUBT_S * (self.header.origin.get("kind") == "measured"))
        with contextlib.suppress(*HDF5_ERRORS):
            stored = file[layout.TIME_DOUBTS][:count]
            np.copyto(doubts_s[: len(stored)], stored, where=(stored >= 0) & (stored < 3600))
        return doubts_s

    @property
    def damaged(self) -> list[int]:
        return sorted(self._damaged)

    @property
    def is_complete(self) -> bool:
        return self.status == layout.COMPLETE

    @property
    def incomplete_reason(self) -> str | None:
        if self.status == layout.WRITING:
            return "it is still being written" if self.is_being_written else layout.KILLED
        return None if self.is_complete else self.status

    def __len__(self) -> int:
        return len(self.table)

    def frame(self, number: int) -> Frame | None:
        """None if it is damaged."""
        number = range(len(self))[number]
        row, codes = self.table[number], self._checked_codes(number)
        for pause_s in _PAUSES_S if self.is_being_written else ():
            if codes is None:
                time.sleep(pause_s)
                codes = self._checked_codes(number)
        if codes is None:
            self._damaged.add(number)
            return None
        return Frame(
            {
                role: Samples(
                    values,
                    float(row[f"{role}_scale_v"]),
                    float(row[f"{role}_offset_v"]),
                    int(row[f"{role}_clipped"]),
                    self.header.sample_rate_hz,
                )
                for role, values in codes.items()
            },
            float(row["time_s"]),
            None if math.isnan(row["sweep_start"]) else float(row["sweep_start"]),
            bool(row["continues"]) and number - 1 not in self._damaged,
            row["gap"].decode(errors="replace"),
            float(self._doubts_s[number]),
        )

    def frames(self, numbers: Iterable[int] | None = None) -> Iterator[Frame]:
        """One at a time, without the damaged ones."""
        for number in range(len(self)) if numbers is None else numbers:
            if (frame := self.frame(number)) is not None:
                yield frame

    def verify(self, progress: Callable[[int, int], None]) -> None:
        """Read every frame, so that `damaged` is complete."""
        for number in range(len(self)):
            self.frame(number)
            progress(number + 1, len(self))

    def segments(self) -> tuple[Array, Array]:
        """The first sample and the time of each gapless run, counting only frames not known as damaged."""
        numbers, is_start = self._intact()
        lengths = self.table["samples"][numbers]
        return (np.cumsum(lengths) - lengths)[is_start], self.table["time_s"][numbers][is_start]

    def segment_starts(self) -> list[SegmentStart]:
        numbers, is_start = self._intact()
        return [
            SegmentStart(
                None if math.isnan(row["sweep_start"]) else float(row["sweep_start"]),
                row["gap"].decode(errors="replace"),
                float(doubt_s),
            )
            for row, doubt_s in zip(
                self.table[numbers[is_start]], self._doubts_s[numbers[is_start]], strict=True
            )
        ]

    def _intact(self) -> tuple[Array, Array]:
        """The numbers of those frames, and whether each starts a segment."""
        numbers = np.delete(np.arange(len(self)), self.damaged)
        return numbers, (self.table["continues"][numbers] == 0) | (np.diff(numbers, prepend=-2) > 1)

    def _checked_codes(self, number: int) -> dict[str, Array] | None:
        if not all(self._channels.values()):
            raise ValueError(f"{self.path} is closed; read its frames inside the with block")
        rows = self.table[number : number + 1]
        first, count = int(rows["first_sample"][0]), int(rows["samples"][0])
        if first < 0 or not 0 < count <= layout.MAX_FRAME_SAMPLES:
            return None
        try:
            codes = {role: dataset[first : first + count] for role, dataset in self._channels.items()}
        except HDF5_ERRORS:
            return None
        return codes if layout.checksum(rows, codes.values()) == rows["checksum"][0] else None

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _read_rows(frames: h5py.Dataset, table: Array, first: int, end: int, step: int, is_strict: bool) -> None:
    """Rows that cannot be read stay zero, which marks their frames as damaged."""
    for start in range(first, end, step):
        stop = min(start + step, end)
        try:
            table[start:stop] = frames[start:stop]
        except HDF5_ERRORS:
            if is_strict:
                raise
            if step > layout.ROWS_A_CHUNK:
                _read_rows(frames, table, start, stop, layout.ROWS_A_CHUNK, is_strict)
