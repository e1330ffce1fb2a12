"""The list of repeating envelope levels that goes with an import."""

import dataclasses
import logging
import math
import re
from pathlib import Path

import numpy as np

from recordings.foreign.detect import blaming, is_table, read_foreign
from recordings.foreign.table.cells import is_blank, is_empty
from recordings.foreign.table.columns import kinds_of
from recordings.foreign.table.loading import Table, load_table
from recordings.model import Array, FormatError

MAX_SYMBOLS = 4_000_000
_MOST_TEXT_BYTES = 128_000_000
_WORD_AND_LEVEL = re.compile(r"\S+ [-+]?\d*\.\d+|[(\[]?[-+]?\d*[.,]\d+\S{1,2}")
_MISTYPED = re.compile(r"#.*|\S?[.,]\d+|\d+[.,]\w+")
_CURE = "give one number a row"


def read_symbols(path: Path) -> Array:
    """One level a row in a table, a file with one array, or an export of labctl's."""
    if not is_table(path):
        levels = _from_array(path)
    elif path.stat().st_size > _MOST_TEXT_BYTES:
        raise FormatError(f"{path} is over the limit of {_MOST_TEXT_BYTES // 10**6} MB for a list of symbols")
    else:
        with blaming(path, "CSV"):
            levels = _from_table(load_table(path, expected_columns=1))
    _check_count(path, len(levels))
    return levels


def _check_count(path: Path, count: int) -> None:
    if not 2 <= count <= MAX_SYMBOLS:
        raise FormatError(f"{path} lists {count} symbols; give 2 to {MAX_SYMBOLS:,}, one level a row")


def _from_array(path: Path) -> Array:
    first, *others = read_foreign(path)[1]
    if first.export and first.export.header.symbols is not None:
        return first.export.header.symbols
    if not (others or first.refusal or first.is_complex or len(first.segments) > 1):
        _check_count(path, first.samples)
        if np.isfinite(levels := np.array(first.segments[0][:], float)).all():
            return np.asarray(levels * first.scale_v + first.offset_v)
    raise FormatError(f"{path} must hold one row of real, finite levels")


def _from_table(table: Table) -> Array:
    """Beside the levels there may be an index, times or text. A level that is lost would shift all the others."""
    _check_text(table)
    columns = table.columns()
    has_number = np.asarray(~np.isnan(table.values).all(axis=0))
    kinds = kinds_of([dataclasses.replace(each, values=each.values[has_number]) for each in columns])
    if len(columns) > 1 and kinds.count("samples") != 1:
        raise FormatError("it has several columns of numbers, or only times; give the levels alone")
    levels = columns.pop(kinds.index("samples") if len(columns) > 1 else 0).values
    lines = np.delete(np.arange(len(levels)), list(table.remarks))
    filled = np.flatnonzero(has_number[lines])
    # Empty lines lose nothing at the end, in a double-spaced file, or where an index or a time runs on across them.
    is_spaced = len(filled) > 2 and not np.ptp(np.diff(filled))
    lines = lines[
        ~(np.isin(lines, table.empty) & ((np.arange(len(lines)) > filled[-1]) | is_spaced | bool(columns)))
    ]
    if not (is_level := np.isfinite(levels[lines])).all():
        raise FormatError(
            f"line {table.line_of(int(lines[is_level.argmin()]))} has no level; fill it in, or delete that line"
        )
    if not columns:
        _warn_of_the_start(table, levels[lines], is_close=bool((np.diff(filled) == 1).all()))
    elif (
        len(steps := np.diff(columns[0].values[lines]))
        and (skips := ~(np.abs(steps / np.median(steps) - 1) < 0.6)).any()
    ):
        raise FormatError(
            f"line {table.line_of(int(lines[skips.argmax() + 1]))}: the index or the time skips; list every symbol"
        )
    return np.array(levels[lines])


def _warn_of_the_start(table: Table, levels: Array, is_close: bool) -> None:
    """These cannot be told from a good list."""
    warn = logging.getLogger("labctl").warning
    if table.above and is_empty(table.above[-1]) and is_close:
        warn(
            "Line %d of the symbols is empty. If the first level is missing there, fill it in.",
            len(table.above),
        )
    elif not table.above and table.first_rows[0].strip() == "0" and levels[1:].all() and len(levels) > 16:
        warn(
            "The first symbol is 0, and no other is. If that line is a title, as pandas writes it, delete it."
        )


def _check_text(table: Table) -> None:
    """A spoilt row must not pass for a title or a footer."""
    dialect, has_level, has_title = table.structure.dialect, False, False
    for number, line in enumerate(table.above, 1):
        cells = [cell for cell in dialect.split(line) if cell]
        if not cells or (line.lstrip().startswith("#") and not line.rstrip().endswith(("!", "?", "N/A"))):
            continue
        if len(cells) == 1 and (value := dialect.number(cells[0])) is not None and math.isfinite(value):
            has_level = True
        elif (
            has_level or _MISTYPED.fullmatch(cells[0]) or (has_title and _WORD_AND_LEVEL.fullmatch(cells[0]))
        ):
            raise FormatError(f"line {number}: {cells[0][:30]!r} is not one level; {_CURE}")
        has_title = True
    if has_level:
        raise FormatError(f"line {table.line_of(0)} has other columns than the lines above it; {_CURE}")
    titles = {table.line_of(row): line for row, line in table.remarks.items() if not is_blank(line)}
    for number, line in sorted((titles | table.footer).items())[:1]:
        raise FormatError(f"line {number}: {line[:30]!r} is not one level; {_CURE}")
