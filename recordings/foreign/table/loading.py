"""The one reader of tables in text files: for samples, symbols and fringes alike."""

import bz2
import contextlib
import gzip
import itertools
import lzma
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from recordings.foreign.channel import MAX_CHANNELS, sibling
from recordings.foreign.table.columns import Column
from recordings.foreign.table.header import TableHeader, read_header
from recordings.foreign.table.ramps import has_ramps_in_rows
from recordings.foreign.table.rows import Block, Rows, blocks_of, check_cells, is_wide, lines_of
from recordings.foreign.table.structure import Structure, find_structure
from recordings.foreign.table.timing import Printing
from recordings.foreign.table.titles import Title
from recordings.model import Array, FormatError
from recordings.text import encoding_of, is_text, read_text

NO_TABLE = "it is text, but holds no table of numbers; export the values, one a row"
_HEAD_BYTES = (1 << 16, 1 << 19, 1 << 22)
_SPOILT = re.compile(r"[-+(]?[\d.][-+\d.,eE]*\)?|[^=:]{1,9} [-+]?\d+[.,]\d+|#[A-Z/0]+[!?]?")
_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True, eq=False)
class Table:
    """`values` has each column, with a value or NaN for every line from the first row on.

    `remarks` has the comments and repeated titles among those lines, by row, and `empty` the rows with
    nothing in them. `footer` is the text after the table, by line.
    """

    above: list[str]
    first_rows: list[str]
    structure: Structure
    header: TableHeader
    values: Array
    remarks: dict[int, str]
    empty: list[int]
    footer: dict[int, str]

    def line_of(self, row: int) -> int:
        return self.structure.first + row + 1

    def spoilt_above(self) -> dict[int, str]:
        """The lines that passed for a header, but start with two numbers, of which one is spoilt."""
        dialect, (first, *_) = self.structure.dialect, self.structure.columns
        starts = {
            number: dialect.split(line)[first : first + 2]
            for number, line in enumerate(self.above[-2:], max(len(self.above) - 1, 1))
        }
        return {
            number: self.above[number - 1]
            for number, cells in starts.items()
            if len(cells) == 2
            and all(map(_SPOILT.fullmatch, cells))
            and [dialect.number(cell) for cell in cells].count(None) == 1
        }

    def columns(self, titles: list[Title] | None = None, rows: slice = slice(None)) -> list[Column]:
        """Without those that are empty."""
        shown = [self.structure.dialect.split(line) for line in self.first_rows]
        return [
            Column(title, values[rows], Printing.of([row[column] for row in shown if column < len(row)]))
            for column, title, values in zip(
                self.structure.columns, titles or self.header.titles, self.values, strict=True
            )
            if not (np.isnan(values[rows][:64]).all() and np.isnan(values[rows]).all())
        ]


def load_table(path: Path, expected_columns: int | None = None, allows_text: bool = False) -> Table:
    """`expected_columns` settles whether 1,5 is one number or two. `allows_text` passes over lines of words."""
    with _unpacked(path) as (file, size):
        encoding = encoding_of(file.read(_HEAD_BYTES[0]))
        file.seek(0)
        blocks = blocks_of(file, encoding)
        lines, structure, rest = _head(blocks, encoding, expected_columns)
        above, first_rows = lines[: structure.first], lines[structure.first :]
        characters = size // 2 if is_wide(encoding) else size
        expected = characters / (np.mean([len(line) for line in first_rows]) + 1)
        check_cells(expected * len(structure.columns))
        header = read_header(above, first_rows, structure, _settings_beside(path))
        rows = Rows(structure, encoding, set(above), int(1.2 * expected), allows_text)
        rows.add(first_rows)
        values = rows.read(itertools.chain([rest], blocks), size)
    table = Table(above, first_rows[:200], structure, header, values, rows.remarks, rows.empty, rows.footer)
    _check_commas(table)
    return table


@contextlib.contextmanager
def _unpacked(path: Path) -> Iterator[tuple[IO[bytes], int]]:
    """The text, and its size. That of a compressed file is estimated from its start."""
    with path.open("rb") as file:
        start, size = file.read(8), path.stat().st_size
        file.seek(0)
        unpack = next((each for mark, each in _PACKINGS.items() if start.startswith(mark)), None)
        if unpack is None:
            yield file, size
            return
        with unpack(file) as text:
            if not is_text((head := text.read(4 * _HEAD_BYTES[-1]))[:4096]):
                raise FormatError("it is compressed, and what it holds is not text; unpack it first")
            size = len(head) * size // max(file.tell(), 1)
            text.seek(0)
            yield text, size


def _head(
    blocks: Iterator[Block], encoding: str, expected_columns: int | None
) -> tuple[list[str], Structure, bytes]:
    """Enough lines to reach well into the table, their structure, and what else was read."""
    data = b""
    for size in _HEAD_BYTES:
        while len(data) <= size and (block := next(blocks, None)) is not None:
            data += block
        end = len(data) if len(data) <= size else data.find(b"\n", size) + 1 or len(data)
        lines = lines_of(data[:end], encoding)
        structure = find_structure(lines, expected_columns)
        rows = 10 if structure and len(structure.columns) > MAX_CHANNELS else 100
        if len(data) <= size or (structure and structure.is_plain and len(lines) - structure.first > rows):
            break
    if not structure or not structure.columns:
        raise FormatError(NO_TABLE)
    return lines, structure, data[end:]


def _settings_beside(path: Path) -> list[str]:
    """Some scopes put the header of NAME.Wfm.csv in NAME.csv."""
    if path.name.lower().endswith(".wfm.csv"):
        with contextlib.suppress(FormatError):
            return read_text(sibling(path, path.name[:-8] + ".csv"), 1_000_000).split("\n")
    return []


def _check_commas(table: Table) -> None:
    """A scope in a locale with decimal commas may separate its cells with commas as well."""
    dialect = table.structure.dialect
    named = sum(bool(title.name or title.unit) for title in table.header.titles)
    if dialect.separator != "," or named <= 1 or has_ramps_in_rows(table.values, table.header):
        return
    rows = [dialect.split(line) for row, line in enumerate(table.first_rows) if row not in table.remarks]
    filled = max(sum(map(bool, row)) for row in rows)
    if named <= filled / 2 and not any("." in cell for row in rows for cell in row):
        raise FormatError("commas both separate its cells and mark its decimals; export it with semicolons")
