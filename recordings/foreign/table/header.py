"""What the text around a table says: the columns' names and units, and the time base."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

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
_NAME_KEYS = ("source", "tracename", "channel", "channelname", "signal", "name")
_UNIT_KEYS = ("verticalunits", "verticalunit", "vunit", "yunits", "yunit", "yunitlabel", "unit", "units")
_TIME_UNIT_KEYS = ("horizontalunits", "horizontalunit", "hunit", "xunits", "xunit", "timeunit", "timeunits")
_LONE_NAME = re.compile(r"(ch|channel) ?([A-H]|\d\d?)", re.IGNORECASE)
_Words = dict[str, tuple[str, list[str]]]  # each key as it was written, with its values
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
        """One unit may be given for all of them. Several that do not go with the channels are not guessed at."""
        if len(self.units) == count:
            return self.units[position]
        if len({each.unit for each in self.units}) > 1:
            return Title(unknown=", ".join(each.text for each in self.units))
        return next(iter(self.units), Title())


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
    words: _Words = {}
    for title, values in entries:
        words.setdefault(_key(title), (title.strip(" :=#"), []))[1].extend(values)
    # Keys in the row of titles have their values in the row below.
    entries += [(key, [value]) for key, value in zip(*above[-2:], strict=False)] if len(above) > 1 else []
    units = _counts_a_division(words) or _units(words, _UNIT_KEYS)
    time_unit = next(
        iter([*_units(words, _TIME_UNIT_KEYS), *(each for each in units if each.is_time)]), Title()
    )
    facts, keys = _facts(entries, time_unit.unit[1] if time_unit.unit and time_unit.is_time else 1.0)
    names = next((words[key][1] for key in _NAME_KEYS if key in words), [])
    names = names or [name for row in rows if _LONE_NAME.fullmatch(name := " ".join(row).strip())][-1:]

    def picked(row: list[str]) -> list[str]:
        return [row[column] if column < len(row) else "" for column in structure.columns]

    titles = read_titles(
        [None if _is_settings(row, structure) else picked(row) for row in rows],
        [picked(row) for row in split],
    )
    last = max((column for row in split for column, cell in enumerate(row) if cell), default=0)
    has_one_time = not any(title.is_time for title in titles[1:])
    if has_one_time and (over := _row_over_columns(rows, _UNIT_KEYS, last)):
        source, units = f'"{over[0]}" in the header', []
        titles = [
            title.with_unit(unit_title(cell, source))
            for title, cell in zip(titles, picked(["", *over[1:]]), strict=True)
        ]
    if has_one_time and (over := _row_over_columns(rows, _NAME_KEYS, last)):
        titles = [
            replace(title, name=title.name or cell)
            for title, cell in zip(titles, picked(["", *over[1:]]), strict=True)
        ]
    stamps = [dialect.number(row[-1]) for row in above if len(row) == 3 and row[0].isdigit()]
    return TableHeader(
        titles,
        facts,
        keys,
        names,
        [each for each in units if not each.is_time],
        time_unit,
        [stamp for stamp in stamps if stamp is not None],
    )


def _units(words: _Words, keys: tuple[str, ...]) -> list[Title]:
    title, values = next((words[key] for key in keys if key in words and words[key][1]), ("", []))
    return [unit_title(each, f'"{title}" in the header') for each in values]


def _counts_a_division(words: _Words) -> list[Title]:
    """GW Instek's fast mode says volts, and writes counts from the ground level, 25 to a division."""
    scales_v = [quantity(each) for each in words.get("verticalscale", ("", []))[1]]
    if "Fast" not in words.get("mode", ("", []))[1]:
        return []
    return [
        Title(unit=("V", each / 25), source='counts, by "Vertical Scale" in the header')
        for each in scales_v
        if each
    ]


def _row_over_columns(rows: list[list[str]], keys: tuple[str, ...], last: int) -> list[str] | None:
    """One of these keys, then a cell above each column up to the `last` that has samples. Some may be empty."""
    over = (row for row in rows if 1 < last < len(row) and not any(row[last + 1 :]) and any(row[2:]))
    return next((row for row in over if _key(row[0]) in keys and row[0] not in row[1:]), None)


def _key(title: str) -> str:
    return re.sub(r"[^a-z0-9]", "", split_unit(title.strip(" :="))[0].lower())


def _facts(
    entries: list[tuple[str, list[str]]], time_unit_s: float
) -> tuple[dict[str, float], dict[str, str]]:
    facts: dict[str, float] = {}
    keys: dict[str, str] = {}
    # A period beside a frequency is that of the signal, as the scope measured it.
    has_frequency = any(_key(title) in ("frequency", "freq") for title, _ in entries)
    periods = [entry for entry in entries if _key(entry[0]) == "period"]
    for title, values in [entry for entry in entries if entry not in periods] + periods * (not has_frequency):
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


def _is_settings(row: list[str], structure: Structure) -> bool:
    """Such a line is no row of titles, although it may have a cell above each column."""
    filled = [cell for cell in row if cell]
    key, *value = re.split("[:=]", filled[0], maxsplit=1)
    is_known = _key(key) in (*_UNIT_KEYS, *_TIME_UNIT_KEYS, "waveformdata", *(_NAME_KEYS if value else ()))
    pair = filled if len(filled) > 1 else re.split("[,;\t]", filled[0])
    is_wider = len(pair) == 2 > len(structure.columns) and quantity(pair[1]) is not None
    return is_known or is_wider or all(map(is_setting, filled))


def _cells(dialect: Dialect, line: str, width: int) -> list[str]:
    line = line[:65536].lstrip("#%/ ")
    if dialect.separator != " ":
        return dialect.split(line)
    # A unit belongs to the title before it.
    line = plain(line)
    cells = re.findall(r"[^\s\"]+(?: [(\[]\S{1,12}[)\]])?" if line[:1] not in "([" else r"\S+", line)
    if len(cells) <= width:
        return cells
    # Either each title is one word, or each ends in its unit.
    units = [bool(unit_of(cell)) or cell in ("dB", "dBm") for cell in cells]
    for are_ends in (
        [not each for each in units[1:]],
        [each or cell[-1] in ")]" for each, cell in zip(units[:-1], cells, strict=False)],
    ):
        edges = [0, *(number for number, is_end in enumerate(are_ends, 1) if is_end), len(cells)]
        if len(edges) == width + 1 > 2 or (width == 1 == len(cells) - 1 and units[1]):
            return [" ".join(cells[first:end]) for first, end in itertools.pairwise(edges)]
    return cells


def _entries(rows: list[list[str]]) -> Iterator[tuple[str, list[str]]]:
    """Keys with their values: in the cells that follow, or in the same cell after a colon or equals sign."""
    for row in rows:
        given = set()
        for column, cell in enumerate(row[:64]):
            following = [each for each in [*row[column + 1 : column + 17], ""] if each not in ("=", ":")]
            # Each channel may have a key of its own in the same row.
            values = following[: min(following.index(end) for end in ("", cell) if end in following)]
            if cell and values:
                given.add(_key(cell))
                yield cell, values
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
