"""The list of repeating envelope levels that goes with an import."""

import dataclasses
import logging
import math
import re
from pathlib import Path

import numpy as np

from recordings.foreign.detect import blaming, is_table, read_foreign
from recordings.foreign.table.cells import is_empty
from recordings.foreign.table.columns import kinds_of
from recordings.foreign.table.loading import Table, load_table
from recordings.model import Array, FormatError

MAX_SYMBOLS = 4_000_000
_MOST_TEXT_BYTES = 128_000_000
_WORD_AND_LEVEL = re.compile(r"\S+ [-+]?\d*\.\d+|[(\[]?[-+]?\d*[.,]\d+\S{1,2}")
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
    if kinds.count("samples") != 1:
        raise FormatError("it has several columns of numbers, or only times; give the levels alone")
    levels = columns[kinds.index("samples")].values
    is_row = np.ones(len(levels), bool)
    is_row[list(table.remarks)] = False
    lines = np.flatnonzero(is_row)
    filled = np.flatnonzero(has_number[lines])
    # Empty lines lose nothing at the end, in a double-spaced file, or where an index runs on across them.
    steps = np.diff(columns[kinds.index("index")].values[lines[filled]]) if "index" in kinds else None
    is_spaced = len(filled) > 2 and not np.ptp(np.diff(filled))
    is_harmless = np.isin(lines, table.empty) & (
        (np.arange(len(lines)) > filled[-1]) | is_spaced | (steps is not None)
    )
    lines = lines[~is_harmless]
    is_titled = bool(columns[kinds.index("samples")].title.name)
    if is_titled and is_empty(table.above[-1]) and steps is None and (np.diff(filled) == 1).all():
        logging.getLogger("labctl").warning(
            "Line %d of the symbols, under their title, is empty. If the first level is missing there, fill it in.",
            len(table.above),
        )
    if not (is_level := np.isfinite(levels[lines])).all():
        raise FormatError(
            f"line {table.line_of(int(lines[is_level.argmin()]))} has no level; fill it in, or delete that line"
        )
    if steps is not None and (steps != 1).any():
        raise FormatError(
            f"line {table.line_of(int(lines[(steps != 1).argmax() + 1]))}: the index skips; list every symbol"
        )
    return np.array(levels[lines])


def _check_text(table: Table) -> None:
    """A spoilt row must not pass for a title or a footer."""
    dialect, has_level, has_title = table.structure.dialect, False, False
    for number, line in enumerate(table.above, 1):
        cells = [cell for cell in dialect.split(line) if cell]
        if not cells or (line.lstrip().startswith("#") and not line.rstrip().endswith(("!", "?", "N/A"))):
            continue
        if len(cells) == 1 and (value := dialect.number(cells[0])) is not None and math.isfinite(value):
            has_level = True
        elif has_level or cells[0].startswith("#") or (has_title and _WORD_AND_LEVEL.fullmatch(cells[0])):
            raise FormatError(f"line {number}: {cells[0][:30]!r} is not one level; {_CURE}")
        has_title = True
    if has_level:
        raise FormatError(f"line {table.line_of(0)} has other columns than the lines above it; {_CURE}")
    for number, line in list(table.footer.items())[:1]:
        raise FormatError(f"line {number}: {line[:30]!r} is not one level; {_CURE}")
