"""SigMF: a pair of files, or the tar archive of one. Each capture is a segment. Values stay in counts."""

import dataclasses
import json
import re
import tarfile
from pathlib import Path
from typing import Any

import numpy as np

from recordings.description import EXPORTED, MOST_BYTES, described_by
from recordings.foreign import binary
from recordings.foreign.channel import (
    MAX_CHANNELS,
    MAX_SEGMENTS,
    Channel,
    FileSamples,
    Pairs,
    Source,
    sibling,
)
from recordings.model import FormatError
from recordings.text import read_text

_DATATYPE = re.compile(r"([cr])([fiu])(8|16|32|64)(?:_([lb])e)?")


def read_pair(path: Path) -> list[Channel]:
    """From either file."""
    is_data = path.suffix.lower() == ".sigmf-data"
    meta_path = sibling(path, f"{path.stem}.sigmf-meta") if is_data else path
    meta = json.loads(read_text(meta_path, MOST_BYTES))
    if not is_data:
        path = sibling(path, meta["global"].get("core:dataset", f"{path.stem}.sigmf-data"))
    return _channels(meta, path, 0, path.stat().st_size)


def read_archive(path: Path) -> list[Channel]:
    with tarfile.open(path, "r:") as archive:
        members = {member.name: member for member in archive if member.isfile()}
    names = [name.removesuffix("-meta") for name in members if name.endswith(".sigmf-meta")]
    if len(names) != 1 or members[f"{names[0]}-meta"].size > MOST_BYTES:
        raise FormatError(f"the archive holds {len(names)} SigMF recordings; unpack it, and give one of them")
    meta, data = members[f"{names[0]}-meta"], members[f"{names[0]}-data"]
    return _channels(
        json.loads(binary.read_at(path, meta.offset_data, meta.size)), path, data.offset_data, data.size
    )


def _channels(meta: dict[str, Any], path: Path, at: int, size: int) -> list[Channel]:
    about, captures = meta["global"], meta.get("captures") or [{}]
    if not (found := _DATATYPE.fullmatch(about["core:datatype"])):
        raise FormatError(f"{about['core:datatype'][:30]!r} is no SigMF datatype; mend core:datatype")
    dtype = np.dtype(f"{'>' if found[4] == 'b' else '<'}{found[2]}{int(found[3]) // 8}")
    parts, count = 2 if found[1] == "c" else 1, int(about.get("core:num_channels", 1))
    if not 1 <= count <= MAX_CHANNELS or len(captures) * count > MAX_SEGMENTS:
        raise FormatError(f"the limits are {MAX_CHANNELS} channels and {MAX_SEGMENTS:,} captures; split it")
    sample_bytes = parts * count * dtype.itemsize
    spans = _spans(captures, at, size - about.get("core:trailing_bytes", 0), sample_bytes)
    rate_hz = float(about["core:sample_rate"]) if "core:sample_rate" in about else None
    channels = []
    for number in range(count):
        segments: list[Source] = [
            Pairs(FileSamples(path, offset, dtype, length * 2 * count), number, count)
            if parts == 2
            else FileSamples(path, offset + number * dtype.itemsize, dtype, length, count)
            for offset, length in spans
        ]
        channels.append(
            Channel(
                str(number + 1),
                segments,
                rate_hz,
                segment_times_s=_times_s(captures, rate_hz),
                rate_source='"core:sample_rate"' if rate_hz else None,
            )
        )
    return _as_exported(channels, about)


def _as_exported(channels: list[Channel], about: dict[str, Any]) -> list[Channel]:
    texts = {key.removeprefix("labctl:"): text for key, text in about.items() if key.startswith("labctl:")}
    texts |= {"software": about.get("core:recorder"), "notes": about.get("core:description", "")}
    if len(channels) > 1 or not (description := described_by(texts)):
        return channels
    name = "".join(texts["channels"])
    return [
        dataclasses.replace(
            channels[0],
            name=name,
            unit=description.unit_of(name),
            unit_source=EXPORTED,
            other_names=("1",),
            export=description,
        )
    ]


def _spans(captures: list[dict[str, Any]], at: int, size: int, sample_bytes: int) -> list[tuple[int, int]]:
    """Each capture's offset in bytes, and its samples."""
    headers = [int(each.get("core:header_bytes", 0)) for each in captures]
    total, spare = divmod(size - sum(headers), sample_bytes)
    starts = [0, *(int(each["core:sample_start"]) for each in captures[1:]), total]
    if spare or starts[-2] >= total:
        raise FormatError("its samples are truncated, or of another type than core:datatype; copy it again")
    spans = []
    for header, first, end in zip(headers, starts, starts[1:], strict=False):
        at += header
        spans.append((at + first * sample_bytes, end - first))
    return spans


def _times_s(captures: list[dict[str, Any]], rate_hz: float | None) -> list[float] | None:
    if all("labctl:time_s" in each for each in captures):
        return binary.rising([float(each["labctl:time_s"]) for each in captures])
    if rate_hz and all("core:global_index" in each for each in captures):
        return binary.rising([each["core:global_index"] / rate_hz for each in captures])
    if all("core:datetime" in each for each in captures) and len(captures) > 1:
        stamps = np.array([each["core:datetime"].removesuffix("Z") for each in captures], "datetime64[ns]")
        return binary.rising(((stamps - stamps[0]) / np.timedelta64(1, "s")).tolist())
    return None
