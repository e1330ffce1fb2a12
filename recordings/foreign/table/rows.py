"""Read every row of a table, block by block."""

import codecs
import io
import itertools
import math
import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO

import numpy as np

from recordings.foreign.table.cells import heading_key, hexadecimal, is_blank, is_empty
from recordings.foreign.table.structure import Structure
from recordings.model import Array, FormatError
from recordings.text import with_line_feeds

Block = bytes | memoryview
BLOCK_BYTES = 1 << 21
COMPILED_FROM_BYTES = 6_000_000  # below this, loading the compiled parser takes longer than it saves
MOST_CELLS = 250_000_000  # 8 bytes of memory each
_MOST_FOOTER_LINES = 200
_MOST_LINE_BYTES = 1 << 20
_MOST_EMPTY_LINES = 1 << 21  # a spreadsheet may write all of its rows
_MOST_KNOWN_LINES = 256


def blocks_of(file: IO[bytes], encoding: str) -> Iterator[Block]:
    """Whole lines. Wide encodings come as UTF-8, so that digits are one byte each."""
    decoder = codecs.getincrementaldecoder(encoding)("replace") if is_wide(encoding) else None
    rest = b""
    while data := file.read(BLOCK_BYTES):
        data = rest + (decoder.decode(data).encode() if decoder else data)
        end = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
        if len(rest := data[end:]) > _MOST_LINE_BYTES:
            raise FormatError(
                "a line is over a million characters long; save one sample a row, or save it as .npy"
            )
        # Reading the rest again is cheaper than joining it to the next block, unless it must be unpacked.
        if end and not decoder and isinstance(file, io.BufferedReader):
            file.seek(-len(rest), os.SEEK_CUR)
            rest = b""
        yield memoryview(data)[:end]
    yield rest


def is_wide(encoding: str) -> bool:
    return encoding.startswith(("utf-16", "utf-32"))


def lines_of(block: Block, encoding: str) -> list[str]:
    text = with_line_feeds(str(block, "utf-8" if is_wide(encoding) else encoding, errors="replace"))
    return text.removesuffix("\n").split("\n") if text else []


def check_cells(cells: float) -> None:
    if cells > MOST_CELLS:
        raise FormatError(
            f"it has about {cells:,.0f} cells, and the limit is {MOST_CELLS:,}; save it in binary"
        )


class Rows:
    """Gathers a row for every line from the table's first on, so that a row's number tells its line.

    `remarks` has the comments, and the lines like those of the header, by their rows. `footer` goes by lines.
    `empty` has the rows with nothing in them.
    """

    def __init__(
        self,
        structure: Structure,
        encoding: str,
        titles: set[str],
        expected: int = 0,
        allows_text: bool = False,
    ) -> None:
        self.structure, self.encoding, self.titles, self.allows_text = (
            structure,
            encoding,
            titles,
            allows_text,
        )
        self._keys = {key for line in titles if any(map(str.isalpha, key := heading_key(line)))}
        self.remarks: dict[int, str] = {}
        self.count = 0
        self.footer: dict[int, str] = {}
        self.empty: list[int] = []
        self._table = np.empty((len(structure.columns), expected))

    def add(self, lines: list[str]) -> None:
        self._keep(self._parse(lines))

    def read(self, blocks: Iterator[Block], size: int) -> Array:
        """The values of each column, with NaN for what is empty."""
        is_large = size >= COMPILED_FROM_BYTES
        for block, parsed in self._parsed(blocks) if is_large else zip(blocks, itertools.repeat(None)):
            if parsed is None or self.footer:
                parsed = self._parse(lines_of(block, self.encoding))
            elif (holes := np.flatnonzero(np.isnan(parsed[-1]))).size:
                self.empty += (self.count + holes[np.isnan(parsed[:, holes]).all(axis=0)]).tolist()
            self._keep(parsed)
            if len(self.empty) > max(_MOST_EMPTY_LINES, 0.9 * self.count):
                raise FormatError("nearly all of its lines are empty; export it again")
        return self._table[:, : self.count]

    def _keep(self, values: Array) -> None:
        end = self.count + values.shape[1]
        if end > self._table.shape[1]:
            check_cells(end * len(values))
            table = np.empty((len(values), 2 * end))
            table[:, : self.count], self._table = self._table[:, : self.count], table
        self._table[:, self.count : end], self.count = values, end

    def _parsed(self, blocks: Iterator[Block]) -> Iterator[tuple[Block, Array | None]]:
        from recordings.foreign.table.compiled import parse_block

        pending: deque[tuple[Block, Future[Array | None]]] = deque()
        with ThreadPoolExecutor(workers := min(os.cpu_count() or 1, 4)) as pool:
            for block in blocks:
                pending.append((block, pool.submit(parse_block, block, self.structure)))
                if len(pending) > 2 * workers:
                    yield pending[0][0], pending.popleft()[1].result()
            yield from ((block, future.result()) for block, future in pending)

    def _parse(self, lines: list[str]) -> Array:
        structure = self.structure
        readers = [
            (column, hexadecimal if column in structure.hexadecimal else structure.dialect.number)
            for column in structure.columns
        ]
        if len(lines) * len(readers) > 8 * (sum(map(len, lines)) + len(lines)) + 10**5:
            raise FormatError("most of its rows are far shorter than the first; export it again")
        values = np.full((len(lines), len(readers)), math.nan)
        known: dict[str, list[float | None]] = {}  # a list of symbols has few different lines
        for number, line in enumerate(lines):
            if line in known and not self.footer:
                values[number] = known[line]
                continue
            if is_blank(line) or line in self.titles:
                if not is_empty(line):
                    self.remarks[self.count + number] = line
                elif '"' not in line:  # which is how a lone cell with no value is written
                    self.empty.append(self.count + number)
                continue
            cells = structure.dialect.split(line)
            row = [read(cells[column]) if column < len(cells) else math.nan for column, read in readers]
            if row[0] is None and not self.footer and self._is_remark(line, row):
                self.remarks[self.count + number] = line
            elif None in row or self.footer or self._has_more_cells(cells):
                self._set_aside(self.structure.first + self.count + number + 1, line, cells, row)
            else:
                values[number] = row
                if len(known) < _MOST_KNOWN_LINES:
                    known[line] = row
        return values.T

    def _has_more_cells(self, cells: list[str]) -> bool:
        more = [cell for cell in cells[self.structure.width :] if cell]
        return bool(more) and not (self.allows_text and self.structure.dialect.number(more[0]) is None)

    def _is_remark(self, line: str, row: list[float | None]) -> bool:
        has_number = any(value is not None and value == value for value in row)
        return heading_key(line) in self._keys or (self.allows_text and not has_number)

    def _set_aside(self, line_number: int, line: str, cells: list[str], row: list[float | None]) -> None:
        """Text may follow the table, but not interrupt it."""
        if row[0] is None and len(self.footer) < _MOST_FOOTER_LINES:
            self.footer[line_number] = line
            return
        if self.footer:
            first = min(self.footer)
            problem = f"line {first}: {self.footer[first][:40]!r} is no row of numbers"
        elif None in row:
            cell = cells[self.structure.columns[row.index(None)]]
            problem = f"line {line_number}: {cell[:30]!r} is not a number like those of the other rows"
        else:
            problem = f"line {line_number}: {line[:40]!r} has more cells than the other rows"
        raise FormatError(f"{problem}; mend or delete that line")
