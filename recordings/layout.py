"""The frame table of format version 1, which the writer and the reader share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xxhash

from recordings.model import Array

STATUS_BYTES = 512
GAP_BYTES = 200
COMPLETE = "complete"
WRITING = "writing"
KILLED = "its writer was killed"
TRUNCATED = "the end of the file is missing"
ROWS_A_CHUNK = 64
MAX_FRAME_SAMPLES = 1 << 26  # so that a damaged row cannot ask for the whole file at once
TIME_DOUBTS = "time_doubts_s"  # a dataset beside the table, where frames were stamped by a computer
JSON_FIELDS = ("settings", "origin", "instruments", "calibration")
TEXT_FIELDS = ("software", "created", "notes")


def row_dtype(roles: Iterable[str]) -> np.dtype[Any]:
    fields = [("first_sample", "<i8"), ("samples", "<i8"), ("time_s", "<f8"), ("sweep_start", "<f8")]
    fields += [("continues", "u1"), ("gap", f"S{GAP_BYTES}")]
    for role in roles:
        fields += [(f"{role}_{name}", "<f8") for name in ("scale_v", "offset_v", "min_v", "max_v")]
        fields.append((f"{role}_clipped", "<i8"))
    return np.dtype([*fields, ("checksum", "<u8")])


def checksum(row: Array, channels: Iterable[Array]) -> int:
    """XXH3-64 of the row up to its checksum, then of each channel's codes in the order of their names."""
    digest = xxhash.xxh3_64(row.tobytes()[:-8])
    for codes in channels:
        digest.update(codes.data)
    return digest.intdigest()


def clip_text(text: str, size: int) -> bytes:
    return text.encode(errors="replace")[:size].decode(errors="ignore").encode()
