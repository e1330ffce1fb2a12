"""Find the table in the first lines of a file: its dialect, its first row and its columns of numbers."""

import itertools
import re
import statistics
from collections import Counter
from dataclasses import dataclass

from recordings.foreign.channel import MAX_CHANNELS
from recordings.foreign.table.cells import HEXADECIMAL, Dialect, is_blank
from recordings.model import FormatError

_SEPARATORS = "\t;,| "
_ONE_COLUMN = "\n"  # as a separator, it never occurs in a line
_COMMA_NUMBER = re.compile(r"\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,' ]\d{3})+([.,]\d+)?")  # in thousands
# Enough of a long line to show that it is no row of channels, also with decimal commas.
_MANY_CELLS = re.compile(rf"(?:[{_SEPARATORS}]*+[^{_SEPARATORS}]++){{{3 * MAX_CHANNELS}}}")
MOST_UNNAMED_CHANNELS = 32
NUMBER, EMPTY, TEXT = "n", " ", "t"


@dataclass(frozen=True)
class Structure:
    """`first` counts lines from 0. `is_plain` says that most rows hold nothing but numbers."""

    dialect: Dialect
    first: int
    columns: tuple[int, ...]
    hexadecimal: frozenset[int]
    width: int
    is_plain: bool


def find_structure(lines: list[str], expected_columns: int | None = None) -> Structure | None:
    whole_lines, lines = lines, [_start_of(line) for line in lines]
    filled = [number for number, line in enumerate(lines) if not is_blank(line)]
    sample = [lines[number] for number in _spread(filled)]
    dialect = _dialect(sample, [lines[number] for number in filled[:1]], expected_columns)
    shapes = [_shape(dialect, line) for line in sample]
    plain = [shape for shape in shapes if NUMBER in shape and TEXT not in shape]
    is_plain = len(plain) > 1 and TEXT not in max(shapes[-20:], key=shapes[-20:].count)
    votes: Counter[tuple[int, ...]] = Counter()
    for shape in plain if is_plain or 2 * len(plain) > len(shapes) else shapes[len(shapes) // 2 :]:
        votes[tuple(column for column, kind in enumerate(shape) if kind == NUMBER)] += shape.count(NUMBER)
    if not (anchors := max(votes, key=votes.__getitem__, default=())):
        return None
    has_labels = sum(shape[anchors[0] - 1 : anchors[0]] == TEXT for shape in shapes) > 0.9 * len(shapes) - 2
    is_by_hand = expected_columns == 2  # a fringe, which has remarks and no rows of settings
    first = _first_row(
        dialect, [lines[number] for number in filled], anchors, (has_labels and not is_plain) or is_by_hand
    )
    if first is None:
        return None
    is_wide = len(anchors) > MAX_CHANNELS
    rows = [dialect.split(whole_lines[number]) for number in _spread(filled[first:])]
    if is_wide:
        width = statistics.mode(len(row) for row in rows)
        return Structure(
            dialect, filled[first], tuple(range(anchors[0], width)), frozenset(), width, is_plain
        )
    titles = dialect.split(lines[filled[first - 1]]) if first else []
    return _with_columns(dialect, filled[first], rows, is_plain, len(titles))


def _start_of(line: str) -> str:
    found = _MANY_CELLS.match(line) if len(line) > 6 * MAX_CHANNELS else None
    return found[0] if found else line


def _spread(numbers: list[int]) -> list[int]:
    return sorted({*numbers[:40], *numbers[:: len(numbers) // 100 + 1], *numbers[-40:]})


def _kind(dialect: Dialect, cell: str) -> str:
    value = dialect.number(cell)
    return TEXT if value is None else NUMBER if value == value else EMPTY


def _shape(dialect: Dialect, line: str) -> str:
    return "".join(_kind(dialect, cell) for cell in dialect.split(line[:65536]))


def _dialect(sample: list[str], title: list[str], expected_columns: int | None) -> Dialect:
    def merit(separator: str) -> tuple[int, int]:
        shapes = [_shape(Dialect(separator), line) for line in sample[len(sample) // 2 :]]
        shapes = [
            shape for shape in shapes if NUMBER in shape and (len(shape) > 1 or separator == _ONE_COLUMN)
        ]
        return sum(TEXT not in shape for shape in shapes), sum(NUMBER in shape for shape in shapes)

    # "1,5;2,5;A" has numbers between its commas too, but fewer of them stand alone.
    separator = max((*_SEPARATORS, _ONE_COLUMN), key=merit)
    if (
        separator in (",", _ONE_COLUMN)
        and sum(bool(_COMMA_NUMBER.fullmatch(line)) for line in sample) > len(sample) / 2
    ):
        separator = _ONE_COLUMN if _has_decimal_commas(sample, title, expected_columns) else separator
    return Dialect(separator, _marks(Dialect(separator), sample[len(sample) // 2 :]))


def _marks(dialect: Dialect, lines: list[str]) -> str:
    """In a table of 1.5, a cell of 1,500 is refused and not guessed at. Columns may differ, though."""
    marks = set()
    for cells in itertools.zip_longest(*(dialect.split(line[:65536]) for line in lines), fillvalue=""):
        numbers = "".join(cell for cell in cells if _kind(dialect, cell) == NUMBER)
        marks.add(max(("", ".", ","), key=lambda mark: numbers.count(mark) if mark else 0))
    return "".join(sorted(marks)) or ".,"


def _has_decimal_commas(sample: list[str], title: list[str], expected_columns: int | None) -> bool:
    """Whether 1,25 is one number or two."""
    pairs = [line.strip().split(",") for line in sample if "," in line and _COMMA_NUMBER.fullmatch(line)]
    if any(whole == "-0" or re.match(r"0\d|\d+[eE]", part) for whole, part in pairs):
        return True
    if not _COMMA_NUMBER.fullmatch(title[0]):
        above = [line for line in sample if not _COMMA_NUMBER.fullmatch(line)][-1]
        if "," in above or not expected_columns:
            return "," not in above
    wholes = {whole for whole, _ in pairs}
    if expected_columns:
        # An index before each value would count on.
        return expected_columns == 1 and (len(wholes) < len(pairs) or len(pairs) < 3) and len(wholes) <= 16
    if len(wholes) < len(pairs):
        raise FormatError(
            f"{','.join(pairs[0])!r} may be one number or two; add a line that names the columns"
        )
    return False


def _first_row(dialect: Dialect, lines: list[str], anchors: tuple[int, ...], has_labels: bool) -> int | None:
    """The start of the first run of rows with a number in the first anchor column, and no text in any."""

    def is_row(line: str, columns: tuple[int, ...] = anchors) -> bool:
        shape = _shape(dialect, line).ljust(anchors[-1] + 1)
        is_key = not has_labels and anchors[0] and shape.find(TEXT) == anchors[0] - 1
        return shape[anchors[0]] == NUMBER and not is_key and all(shape[column] != TEXT for column in columns)

    def is_spoilt_row(line: str) -> bool:
        return is_row(line, ()) and len(dialect.split(line)) == len(dialect.split(lines[first]))

    def lacks_first_value(number: int) -> bool:
        cells = dialect.split(lines[number])
        shape, below = (_shape(dialect, line) for line in lines[number : number + 2])
        has_other_text = any(kind == TEXT != usual for kind, usual in itertools.zip_longest(shape, below))
        is_words = TEXT in shape and NUMBER not in shape
        if has_other_text or is_words or is_row(lines[number], ()) or len(anchors) > MOST_UNNAMED_CHANNELS:
            return False
        # Small numbers may be the titles, unless there are others.
        is_numbering = not cells[0] and all(re.fullmatch(r"\d{0,3}", cell) for cell in cells)
        is_titled = any(
            _shape(dialect, line).count(TEXT) == len(cells) for line in lines[max(number - 8, 0) : number]
        )
        return any(cell.strip("-") for cell in cells) and (is_titled or not is_numbering)

    first = run = 0
    for number, line in enumerate(lines):
        first, run = (first, run + 1) if is_row(line) else (number + 1, 0)
        if run == 3:
            break
    if not run:
        return None
    # A bad cell in the first rows must be reported, and not turn them into a header.
    while first:
        if lacks_first_value(first - 1):
            first -= 1
        elif len(anchors) == 1:
            break
        elif first > 1 and is_row(lines[first - 2]) and is_spoilt_row(lines[first - 2]):
            first -= 2
        elif is_spoilt_row(lines[first - 1]):
            first -= 1
        else:
            break
    return first


def _with_columns(
    dialect: Dialect, first: int, rows: list[list[str]], is_plain: bool, titled: int
) -> Structure:
    """A column that is empty so far is kept: its values may start later."""
    widths = sorted(map(len, rows))
    # One long row is a fault, unless its cells have titles, as a lone remark has.
    width = min(widths[-2 if len(rows) > 3 and widths[-1] > titled else -1], 8 * MAX_CHANNELS)
    columns, hexadecimal, left = [], set(), ""
    for column in range(width):
        cells = [row[column] if column < len(row) else "" for row in rows]
        # Numbers in groups of thousands count as numbers here, so that they are reported and not skipped.
        kinds = "".join(NUMBER if _GROUPED.fullmatch(cell) else _kind(dialect, cell) for cell in cells)
        if not _follows_keys(left, kinds):
            if column and _is_hexadecimal(cells, kinds):
                hexadecimal.add(column)
            if column in hexadecimal or kinds.count(TEXT) <= kinds.count(NUMBER):
                columns.append(column)
        left = "" if column in columns else kinds
    return Structure(dialect, first, tuple(columns), frozenset(hexadecimal), width, is_plain)


def _follows_keys(left: str, kinds: str) -> bool:
    """Settings beside the samples fill only the first rows, or have words among their values."""
    pairs = sum(key == TEXT and kind != EMPTY for key, kind in zip(left, kinds, strict=False))
    return pairs > 1 and (kinds[-1] == EMPTY or kinds.count(TEXT) > 1)


def _is_hexadecimal(cells: list[str], kinds: str) -> bool:
    """By its letters, or, before any occurs, by bytes that are padded with zeros."""
    filled = [cell for cell in cells if cell]
    is_padded = {*map(len, filled)} in ({2}, {4}) and any(cell[0] == "0" for cell in filled)
    is_padded &= len(set(filled)) <= 8  # many values and no letter among them are decimal
    return all(map(HEXADECIMAL.fullmatch, filled)) and (kinds.count(TEXT) > 1 or is_padded)
