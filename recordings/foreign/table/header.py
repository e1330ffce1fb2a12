"""What the text around a table says: the columns' names and units, and the time base."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from recordings.foreign.table.cells import Dialect
from recordings.foreign.table.structure import Structure
from recordings.foreign.table.units import Unit, quantity, split_unit, unit_of

_KEYS = {
    "interval": r"(sampl(e|ing)|time|x)?(interval|period|increment|inc)|[th]inc|(h|signal)resolution|dt|delta[tx]",
    "rate": r"sampl(e|ing)(rate|frequency)(hz)?|fs",
    "start": r"x?start(time)?|t0|xorg|xorigin|hoffset",
    "length": r"recordlength|points|blocksize",
    "segment": r"segmentsize",
}
_NAME_KEYS = ("source", "tracename", "channel")
_UNIT_KEYS = ("verticalunits", "vunit", "yunits", "unit", "units")
_TIME_UNIT_KEYS = ("horizontalunits", "hunit", "xunits")
_NO_NAMES = ("", "value", "sequence")
_SIDE_ROWS = 40  # in which settings may stand beside the samples


@dataclass(frozen=True)
class Title:
    name: str = ""
    unit: Unit | None = None


@dataclass(frozen=True)
class TableHeader:
    """`facts` has the keys of _KEYS. `titles` goes by column. The two units hold where a title has none."""

    titles: dict[int, Title]
    facts: dict[str, float]
    names: list[str]
    unit: Unit | None
    time_unit: Unit | None
    segment_times_s: list[float]


def read_header(lines: list[str], structure: Structure, more: list[str]) -> TableHeader:
    """`more` is lines of settings from another file."""
    dialect = structure.dialect
    above = [_cells(dialect, line) for line in lines[: structure.first]]
    above = [row for row in above if any(row)]
    of_samples = set(structure.columns)
    beside = [
        ["" if column in of_samples else cell for column, cell in enumerate(dialect.split(line))]
        for line in lines[structure.first : structure.first + _SIDE_ROWS]
    ]
    rows = above if len(above) < 400 else above[:200] + above[-200:]
    entries = list(_entries([*rows, *beside, *([line] for line in more)]))
    # Keys in the row of titles have their values in the row below.
    entries += [(key, [value]) for key, value in zip(*above[-2:], strict=False)] if len(above) > 1 else []
    facts: dict[str, float] = {}
    words: dict[str, list[str]] = {}
    for title, values in entries:
        name, unit = split_unit(title.strip(" :="))
        key = re.sub(r"[^a-z0-9]", "", name.lower())
        words.setdefault(key, []).extend(values)
        for fact, pattern in _KEYS.items():
            if re.fullmatch(pattern, key) and (value := _value(values)) is not None:
                facts.setdefault(fact, value * (unit[1] if unit else 1))
    stamps = [dialect.number(row[-1]) for row in above if len(row) == 3 and row[0].isdigit()]
    unit, time_unit = (
        next((unit_of(words[key][0]) for key in keys if words.get(key)), None)
        for keys in (_UNIT_KEYS, _TIME_UNIT_KEYS)
    )
    names = next((words[key] for key in _NAME_KEYS if key in words), [])
    times_s = [stamp for stamp in stamps if stamp is not None]
    return TableHeader(_titles(above[-2:], structure), facts, names, unit, time_unit, times_s)


def _cells(dialect: Dialect, line: str) -> list[str]:
    line = line[:65536].lstrip("#%/ ")
    if dialect.separator == " ":  # a unit belongs to the title before it
        return re.findall(r"[^\s\"]+(?: [(\[]\S{1,12}[)\]])?" if line[:1] not in "([" else r"\S+", line)
    return dialect.split(line)


def _entries(rows: list[list[str]]) -> Iterator[tuple[str, list[str]]]:
    """Keys with their values: in the cells that follow, or in the same cell after a colon or equals sign."""
    for row in rows:
        for column, cell in enumerate(row[:64]):
            if cell:
                following = [*row[column + 1 : column + 17], ""]
                yield cell, following[: following.index("")]
        # A line may have been split at its blanks, or not at all.
        for text in [*row[:64], " ".join(row[:8])]:
            if len(parts := re.split(r"[:=,;\t]", text, maxsplit=1)) == 2 and parts[1].strip():
                yield parts[0], [parts[1].strip(" :=,;")]


def _value(values: list[str]) -> float | None:
    """As in `CH1:1e-9`, or with its unit in the next cell."""
    if not values:
        return None
    text = values[0].rpartition(":")[2] if re.match(r"[A-Za-z]\w*:", values[0]) else values[0]
    return (quantity(text + values[1]) if values[1:] and unit_of(values[1]) else None) or quantity(text)


def _titles(rows: list[list[str]], structure: Structure) -> dict[int, Title]:
    """From the last row above the table, or from the last two if that one holds units."""
    picked = [[row[column] if column < len(row) else "" for column in structure.columns] for row in rows]
    units: list[Unit | None] = [None] * len(structure.columns)
    if picked and _is_units(picked[-1]):
        units = [unit_of(cell) for cell in picked.pop()]
    elif len(picked) == 2 and all(re.fullmatch(r"([(\[].*[)\]])?", cell) for cell in picked[-1]):
        picked.pop()
    names = picked[-1] if picked and _is_names(picked[-1], any(units)) else [""] * len(units)
    titles: dict[int, Title] = {}
    for column, text, unit in zip(structure.columns, names, units, strict=True):
        name, own_unit = split_unit(text)
        if (bare := unit_of(text)) and bare[0] == "s" and not titles:
            own_unit = bare
        titles[column] = Title(name, unit or own_unit)
    return titles


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in _NO_NAMES and quantity(cell) is None]
    units = [unit_of(cell) for cell in cells]
    starts_with_time = units[0] is not None and units[0][0] == "s" and any(units[1:])
    is_repeated = len(cells) > 2 and len(set(cells[1:])) == 1 and units[1] is not None
    return bool(filled) and (all(map(unit_of, filled)) or starts_with_time or is_repeated)


def _is_names(cells: list[str], has_units: bool) -> bool:
    """Not a title line, nor a key with its value. Channels may be named by their numbers."""
    numbers = [cell for cell in cells[:2] if quantity(cell) is not None]
    is_after_time = has_units or re.match(r"$|x|t\b|time|second", cells[0], re.IGNORECASE)
    if numbers and not (is_after_time and all(re.fullmatch(r"\d\d?", cell) for cell in numbers)):
        return False
    if any(re.match(r"\d+[:/-]\d", cell) or (has_units and ":" in cell) for cell in cells):
        return False
    return len(cells) == 1 or any(cells[1:])
