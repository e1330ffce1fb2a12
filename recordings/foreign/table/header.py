"""What the text around a table says: the columns' names and units, and the time base."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from recordings.foreign.table.cells import Dialect
from recordings.foreign.table.structure import Structure
from recordings.foreign.table.titles import Title, is_setting, read_titles, unit_title
from recordings.foreign.units import plain, quantity, split_unit, unit_of

_KEYS = {
    "interval": r"(sampl(e|ing)|time|x)?(interval|period|increment|inc)|[th]inc|(h|signal)resolution|dt|delta[tx]",
    "rate": r"sampl(e|ing)(rate|frequency)(hz)?|fs",
    "start": r"x?start(time)?|t0|xorg|xorigin|hoffset",
    "length": r"recordlength|points|blocksize|size",
    "segment": r"segmentsize",
    "microvolts_a_division": r"voltbase",
}
_NAME_KEYS = ("source", "tracename", "channel")
_UNIT_KEYS = ("verticalunits", "verticalunit", "vunit", "yunits", "yunit", "unit", "units")
_TIME_UNIT_KEYS = ("horizontalunits", "horizontalunit", "hunit", "xunits", "xunit", "timeunit", "timeunits")
_LONE_NAME = re.compile(r"(ch|channel) ?([A-H]|\d\d?)", re.IGNORECASE)
_SIDE_ROWS = 40  # in which settings may stand beside the samples


@dataclass(frozen=True)
class TableHeader:
    """`facts` has the keys of _KEYS, and `keys` has each as it was written. `titles` goes by column.

    `names` and `units` are those of the channels, in their order. They hold where a title has none.
    """

    titles: list[Title]
    facts: dict[str, float]
    keys: dict[str, str]
    names: list[str]
    units: list[Title]
    time_unit: Title
    segment_times_s: list[float]

    def unit_at(self, position: int, count: int) -> Title:
        """One unit may be given for all of them."""
        return self.units[position if len(self.units) == count else 0] if self.units else Title()


def read_header(
    lines: list[str], first_rows: list[str], structure: Structure, more: list[str]
) -> TableHeader:
    """From the `lines` above the table's `first_rows`. `more` is lines of settings from another file."""
    dialect = structure.dialect
    above = [row for line in lines if any(row := _cells(dialect, line, structure.width))]
    split = [dialect.split(line) for line in first_rows[:_SIDE_ROWS]]
    of_samples = set(structure.columns)
    beside = [["" if column in of_samples else cell for column, cell in enumerate(row)] for row in split]
    rows = above if len(above) < 400 else above[:200] + above[-200:]
    entries = list(_entries([*rows, *beside, *([line] for line in more)]))
    # Keys in the row of titles have their values in the row below.
    entries += [(key, [value]) for key, value in zip(*above[-2:], strict=False)] if len(above) > 1 else []
    words: dict[str, tuple[str, list[str]]] = {}
    for title, values in entries:
        words.setdefault(_key(title), (title.strip(" :=#"), []))[1].extend(values)
    units, time_units = (
        next(
            (
                [unit_title(each, f'"{words[key][0]}" in the header') for each in words[key][1]]
                for key in known
                if key in words and words[key][1]
            ),
            [],
        )
        for known in (_UNIT_KEYS, _TIME_UNIT_KEYS)
    )
    time_unit = next(iter([*time_units, *(each for each in units if each.is_time)]), Title())
    facts, keys = _facts(entries, time_unit.unit[1] if time_unit.unit and time_unit.is_time else 1.0)
    names = next((words[key][1] for key in _NAME_KEYS if key in words), [])
    names = names or [name for row in rows if _LONE_NAME.fullmatch(name := " ".join(row).strip())][-1:]

    def picked(row: list[str]) -> list[str]:
        return [row[column] if column < len(row) else "" for column in structure.columns]

    stamps = [dialect.number(row[-1]) for row in above if len(row) == 3 and row[0].isdigit()]
    return TableHeader(
        read_titles(
            [None if _is_settings(row) else picked(row) for row in rows], [picked(row) for row in split]
        ),
        facts,
        keys,
        names,
        [each for each in units if not each.is_time],
        time_unit,
        [stamp for stamp in stamps if stamp is not None],
    )


def _key(title: str) -> str:
    return re.sub(r"[^a-z0-9]", "", split_unit(title.strip(" :="))[0].lower())


def _facts(
    entries: list[tuple[str, list[str]]], time_unit_s: float
) -> tuple[dict[str, float], dict[str, str]]:
    facts: dict[str, float] = {}
    keys: dict[str, str] = {}
    for title, values in entries:
        key, unit = _key(title), split_unit(title.strip(" :="))[1]
        for fact, pattern in _KEYS.items():
            if fact in facts or not re.fullmatch(pattern, key):
                continue
            # Hantek's scopes give this number in microvolts, whatever unit they write after it.
            given = [each.partition("(")[0] for each in values] if key == "voltbase" else values
            bare = unit[1] if unit else time_unit_s if fact in ("interval", "start") else 1.0
            if (value := _value(given, bare)) is not None:
                facts[fact], keys[fact] = value, title.strip(" :=#")[:60]
    return facts, keys


def _is_settings(row: list[str]) -> bool:
    """Such a line is no row of titles, although it may have a cell above each column."""
    filled = [cell for cell in row if cell]
    key, *value = re.split("[:=]", filled[0], maxsplit=1)
    is_known = _key(key) in (*_UNIT_KEYS, *_TIME_UNIT_KEYS, *(_NAME_KEYS if value else ()))
    return is_known or all(map(is_setting, filled))


def _cells(dialect: Dialect, line: str, width: int) -> list[str]:
    line = line[:65536].lstrip("#%/ ")
    if dialect.separator != " ":
        return dialect.split(line)
    # A unit belongs to the title before it.
    line = plain(line)
    cells = re.findall(r"[^\s\"]+(?: [(\[]\S{1,12}[)\]])?" if line[:1] not in "([" else r"\S+", line)
    joined: list[str] = []
    for cell in cells:
        if joined and unit_of(cell) and not unit_of(joined[-1]):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined if len(cells) > width == len(joined) else cells


def _entries(rows: list[list[str]]) -> Iterator[tuple[str, list[str]]]:
    """Keys with their values: in the cells that follow, or in the same cell after a colon or equals sign."""
    for row in rows:
        given = set()
        for column, cell in enumerate(row[:64]):
            following = [each for each in [*row[column + 1 : column + 17], ""] if each not in ("=", ":")]
            if cell and following[0]:
                given.add(_key(cell))
                yield cell, following[: following.index("")]
        # A line may have been split at its blanks, or not at all.
        for text in [*row[:64], " ".join(row[:8])]:
            parts = re.split(r"[:=,;\t]", plain(text), maxsplit=1)
            if len(parts) == 2 and parts[1].strip() and _key(parts[0]) not in given:
                given.add(_key(parts[0]))
                yield parts[0], [parts[1].strip(" :=,;")]


def _value(values: list[str], bare: float) -> float | None:
    """As in `CH1:1e-9`, or with its unit in the next cell. A number with no unit counts in `bare`."""
    if not values:
        return None
    text = values[0].rpartition(":")[2] if re.match(r"[A-Za-z]\w*:", values[0]) else values[0]
    if values[1:] and unit_of(values[1]) and (value := quantity(text + values[1])):
        return value
    return value * bare if (value := quantity(text)) and text[-1].isdigit() else value
