"""The columns' names and units, from the lines above a table."""

import dataclasses
import re
from dataclasses import dataclass

from recordings.foreign.table.cells import ENDS_IN_UNIT
from recordings.foreign.units import (
    TIME,
    Unit,
    is_unknown_unit,
    plain,
    quantity,
    split_unit,
    unit_of,
    unknown_unit_in,
)

_NO_NAMES = ("", "value", "sequence")
_RULE = re.compile(r"[-=_*+:~ ]*")
_ROWS_SEARCHED = 12


@dataclass(frozen=True)
class Title:
    """`text` is the title as it was written. `source` says where the unit was found, or an `unknown` one."""

    name: str = ""
    unit: Unit | None = None
    text: str = ""
    source: str = ""
    unknown: str = ""

    @property
    def is_time(self) -> bool:
        return self.unit[0] == "s" if self.unit else bool(TIME.fullmatch(self.name))

    def with_unit(self, other: "Title") -> "Title":
        """That of the other, unless it has one of its own."""
        if self.unit or not (other.unit or other.unknown):
            return self
        return dataclasses.replace(self, unit=other.unit, source=other.source, unknown=other.unknown)


def unit_title(text: str, source: str) -> Title:
    """Of a cell that holds a unit alone."""
    text = text.rpartition(":")[2]  # as in CH1:V
    return Title("", unit_of(text), text, source, text if is_unknown_unit(text) else "")


def read_titles(above: list[list[str] | None], first_rows: list[list[str]]) -> list[Title]:
    """Every row has a cell for each column. None stands for a line of settings.

    The titles are in the last line or two. Higher lines count only if they plainly are titles.
    """
    columns = list(zip(*first_rows, strict=True))
    rows = [row for row in above if row is None or not all(map(_RULE.fullmatch, row))][-_ROWS_SEARCHED:]
    titles = _of_rows(rows[-2:], len(columns))
    is_named = any(re.search(r"[^\W\d]", title.name) for title in titles)
    for end in range(len(rows) - 1, 0, -1) if not any(title.unit for title in titles) else ():
        higher = _of_rows(rows[:end][-2:], len(columns))
        used = [title for title, cells in zip(higher, columns, strict=True) if any(cells)] or [Title()]
        is_whole = len(used) > 1 and used[0].is_time and all(title.name or title.unit for title in used)
        if all(title.unit for title in used) or (is_whole and not is_named):
            has_names = any(title.name for title in higher)
            titles = higher if has_names else list(map(Title.with_unit, titles, higher))
            break
    return list(map(_with_cells, titles, columns))


def _with_cells(title: Title, cells: tuple[str, ...]) -> Title:
    """Cells such as 260mV are converted as they are read."""
    found = next(filter(None, map(ENDS_IN_UNIT.search, cells)), None)
    return Title(title.name, (found[0][-1], 1.0), title.text, "its cells") if found else title


def _of_rows(rows: list[list[str] | None], count: int) -> list[Title]:
    """From the last row, or from the last two if that one holds units."""
    picked = [row or [""] * count for row in rows]
    units = [Title()] * count
    if picked and (
        _is_units(picked[-1])
        or (len(picked) == 2 and any(picked[-1]) and all(map(_is_bracketed, picked[-1])))
    ):
        units = [
            Title() if quantity(cell) is not None else unit_title(cell, f'"{cell}" in the row of units')
            for cell in picked.pop()
        ]
    has_units = any(each.unit for each in units)
    names = picked[-1] if picked and _is_names(picked[-1], has_units) else [""] * count
    titles: list[Title] = []
    for text, stated in zip(names, units, strict=True):
        name, unit = (text, None) if is_setting(text) else split_unit(text)
        if (bare := unit_of(text)) and ((bare[0] == "s" and not titles) or (bare[0] == "V" and bare[1] != 1)):
            unit = bare
        title = Title(name, unit, text, f'the title "{text[:60]}"', "" if unit else unknown_unit_in(text))
        titles.append(
            dataclasses.replace(title, unit=None).with_unit(stated)
            if stated.unit
            else title.with_unit(stated)
        )
    return titles


def is_setting(cell: str) -> bool:
    """As `timebase=100(ps)`. Its unit is that of its value, and not of a column."""
    return bool(re.fullmatch(r"[^=:]+[=:] ?[-+]?[\d.,]+([eE][-+]?\d+)? ?(\S{0,12})", plain(cell[:200])))


def _is_bracketed(cell: str) -> bool:
    return bool(re.fullmatch(r"([(\[].*[)\]])?", plain(cell)))


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in _NO_NAMES and quantity(cell) is None]
    units = [unit_of(cell) for cell in cells]
    starts_with_time = units[0] is not None and units[0][0] == "s" and any(units[1:])
    is_repeated = len(cells) > 2 and len(set(cells[1:])) == 1 and units[1] is not None
    # A key with a unit of time for each channel gives the unit of their common time.
    is_all_time = len(filled) > 1 and all(unit[0] == "s" for unit in units[1:] if unit) and any(units[1:])
    return bool(filled) and (
        all(map(unit_of, filled)) or starts_with_time or (is_repeated and not is_all_time)
    )


def _is_names(cells: list[str], has_units: bool) -> bool:
    """Not a title line, nor a key with its value. Channels may be named by their numbers."""
    numbers = [cell for cell in cells[:2] if quantity(cell) is not None]
    is_after_time = has_units or re.match(r"$|x|t\b|time|second", cells[0], re.IGNORECASE)
    if numbers and not (is_after_time and all(re.fullmatch(r"\d\d?", cell) for cell in numbers)):
        return False
    if any(re.match(r"\d+[:/-](\d|[A-Za-z]{3}-)", cell) or (has_units and ":" in cell) for cell in cells):
        return False
    return len(cells) == 1 or any(cells[1:])
