"""From a line of text to cells, and from a cell to a number."""

import csv
import math
import re
from dataclasses import dataclass

from recordings.foreign.units import plain, quantity

HEXADECIMAL = re.compile(r"(?:0[xX])?([0-9A-Fa-f]{1,13})[hH]?")
_NO_VALUE = {"", "-", "--", "---", "nan", "+nan", "-nan", "na", "n/a", "#n/a", "null"}
_PADDING = " \t\0\x1a\ufeff\"'"
ENDS_IN_UNIT = re.compile(r"\d ?[pnuµμmk]?[sV]$")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|[A-Z]+[!?])")


@dataclass(frozen=True)
class Dialect:
    """A space as `separator` stands for any run of blanks. `marks` are the decimal marks that may occur."""

    separator: str
    marks: str = ".,"

    def split(self, line: str) -> list[str]:
        if self.separator == " ":
            line = " ".join(line.split())
        cells = line.split(self.separator)
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(
                csv.reader([line.replace('="', '"')], delimiter=self.separator, skipinitialspace=True)
            )
        return [cell.strip(_PADDING) for cell in cells]

    def number(self, cell: str) -> float | None:
        """NaN where there is no value, and None for text."""
        if "," in cell:
            if "," not in self.marks:
                return None
            cell = cell.replace(",", ".")
        elif "." not in self.marks and "." in cell:
            return None
        try:
            return None if "_" in cell else float(cell)
        except ValueError:
            return _unusual(cell)


def _unusual(cell: str) -> float | None:
    if cell.lower() in _NO_VALUE:
        return math.nan
    cell = plain(cell).replace("\u2212", "-").replace("∞", "inf")
    if cell[:2].lower() == "0x":
        return hexadecimal(cell)
    try:
        return float(cell)
    except ValueError:
        return quantity(cell) if ENDS_IN_UNIT.search(cell) else None


def hexadecimal(cell: str) -> float | None:
    if found := HEXADECIMAL.fullmatch(cell):
        return float(int(found[1], 16))
    return None if cell else math.nan


def is_blank(line: str) -> bool:
    """Or a comment."""
    text = line.strip(_PADDING + ",;|\f")
    return not text or (text.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(text))


def is_empty(line: str) -> bool:
    return not line.strip(_PADDING + ",;|\f")


def heading_key(line: str) -> str:
    """What a line of a header has in common with that of another channel.

    >>> heading_key("#CHANNEL:CH2"), heading_key("Channel B (V)"), heading_key("CH2")
    ('#channel', 'channel', 'ch')
    """
    start = re.split(r"[:=,;\t(\[]", line[:200].strip(_PADDING + ",;"), maxsplit=1)[0]
    return re.sub(r"[\d\s\"]", "", re.sub(r"(?<=[ #])[A-Z] *$", "", start)).lower()
