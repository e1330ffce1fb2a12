"""Read a table of samples from a text file."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from recordings.foreign.channel import MAX_CHANNELS, Channel, sibling
from recordings.foreign.table.columns import Column, channels_of
from recordings.foreign.table.header import TableHeader, read_header
from recordings.foreign.table.ramps import (
    MOST_UNNAMED_CHANNELS,
    has_ramps_in_rows,
    ramps_channel,
    spoilt_first_row,
)
from recordings.foreign.table.rows import Block, Rows, blocks_of, check_cells, is_wide, lines_of
from recordings.foreign.table.structure import Structure, find_structure
from recordings.foreign.table.timing import Printing
from recordings.model import Array, FormatError
from recordings.text import encoding_of, read_text

_HEAD_BYTES = (1 << 16, 1 << 19, 1 << 22)


def read_table(path: Path) -> list[Channel]:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(_HEAD_BYTES[0]))
        file.seek(0)
        blocks, size = blocks_of(file, encoding), path.stat().st_size
        lines, structure, rest = _head(blocks, encoding)
        characters = size // 2 if is_wide(encoding) else size
        expected = characters / (np.mean([len(line) for line in lines[structure.first :]]) + 1)
        check_cells(expected * len(structure.columns))
        header = read_header(lines, structure, _settings_beside(path))
        rows = Rows(structure, encoding, set(lines[: structure.first]), int(1.2 * expected))
        rows.add(lines[structure.first :])
        values = rows.read(itertools.chain([rest], blocks), size)
    notes = (
        [f"The text after the table, from {rows.footer[0][:30]!r} on, was left out."] if rows.footer else []
    )
    if has_ramps_in_rows(values, header):
        notes += spoilt_first_row(lines[: structure.first], structure)
        return [ramps_channel(values, header, structure.first + 1, notes)]
    shown = [structure.dialect.split(line) for line in lines[structure.first : structure.first + 200]]
    printings = [
        Printing.of([row[column] for row in shown if column < len(row)]) for column in structure.columns
    ]
    _check_commas(header, shown, structure)
    columns = list(map(Column, header.titles.values(), values, printings))
    columns, kept = _trimmed(columns)
    channels = channels_of(columns, header, lambda row: structure.first + int(kept[row]) + 1)
    if len(columns) > MOST_UNNAMED_CHANNELS:
        notes.append("Each column was read as a channel. If each row is a ramp, map [:,:] or [:,1:] instead.")
    if len(columns) == 1 and not isinstance(kept, range) and np.ptp(np.diff(kept)):
        notes.append(
            f"{kept[-1] + 1 - kept[0] - len(kept):,} lines with no value among the samples were skipped."
        )
    if rows.count < (stated := header.facts.get("length", 0)):
        notes.append(f"The header states {stated:,.0f} samples, so the file may be truncated.")
    return [dataclasses.replace(channels[0], notes=[*channels[0].notes, *notes]), *channels[1:]]


def _head(blocks: Iterator[Block], encoding: str) -> tuple[list[str], Structure, bytes]:
    """Enough lines to reach well into the table, their structure, and what else was read."""
    data = b""
    for size in _HEAD_BYTES:
        while len(data) <= size and (block := next(blocks, None)) is not None:
            data += block
        end = len(data) if len(data) <= size else data.find(b"\n", size) + 1 or len(data)
        lines = lines_of(data[:end], encoding)
        structure = find_structure(lines)
        rows = 10 if structure and len(structure.columns) > MAX_CHANNELS else 100
        if len(data) <= size or (structure and structure.is_plain and len(lines) - structure.first > rows):
            break
    if not structure or not structure.columns:
        raise FormatError("it is text, but holds no table of numbers; export the samples, one a row")
    return lines, structure, data[end:]


def _settings_beside(path: Path) -> list[str]:
    """Some scopes put the header of NAME.Wfm.csv in NAME.csv."""
    if path.name.lower().endswith(".wfm.csv"):
        with contextlib.suppress(FormatError):
            return read_text(sibling(path, path.name[:-8] + ".csv"), 1_000_000).split("\n")
    return []


def _check_commas(header: TableHeader, rows: list[list[str]], structure: Structure) -> None:
    """A scope in a locale with decimal commas may separate its cells with commas as well."""
    named = sum(bool(title.name or title.unit) for title in header.titles.values())
    filled = max(sum(map(bool, row)) for row in rows)
    has_points = any("." in cell for row in rows for cell in row)
    if structure.dialect.separator == "," and not has_points and 1 < named <= filled / 2:
        raise FormatError("commas both separate its cells and mark its decimals; export it with semicolons")


def _trimmed(columns: list[Column]) -> tuple[list[Column], Array | range]:
    """Without empty columns, empty rows and ragged ends. Also the number that each row had before."""
    has_holes = [bool(np.isnan(column.values.min())) for column in columns]
    columns = [
        column
        for column, holes in zip(columns, has_holes, strict=True)
        if not (holes and np.isnan(column.values).all())
    ]
    if not any(has_holes) and len(columns[0].values) > 1:
        return columns, range(len(columns[0].values))
    if not columns:
        raise FormatError("it is text, but holds no table of numbers; export the samples, one a row")
    filled = [~np.isnan(column.values) for column in columns]
    count = len(filled[0])
    spans = [(int(each.argmax()), count - int(each[::-1].argmax())) for each in filled]
    # The first column is mostly time, which runs on. A channel that is far shorter keeps its holes.
    longest = max(end - first for first, end in spans[1:] or spans)
    spans = [(first, end) for first, end in spans if end - first >= 0.98 * longest - 2]
    first, end = max(first for first, _ in spans), min(end for _, end in spans)
    is_row = np.logical_or.reduce([each[first:end] for each in filled])
    if np.count_nonzero(is_row) < 2:
        raise FormatError("it has fewer than two rows of samples; export it again")
    kept = range(first, end) if is_row.all() else first + np.flatnonzero(is_row)
    choice = slice(first, end) if isinstance(kept, range) else kept
    return [dataclasses.replace(column, values=column.values[choice]) for column in columns], kept
