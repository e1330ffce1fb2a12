"""A table with a ramp in each row is one channel, and each row is a segment."""

import numpy as np

from recordings.foreign import binary
from recordings.foreign.channel import MAX_CHANNELS, MAX_SEGMENTS, Channel
from recordings.foreign.stored import stored
from recordings.foreign.table.columns import stated_rate
from recordings.foreign.table.header import TableHeader
from recordings.foreign.table.structure import MOST_UNNAMED_CHANNELS, Structure
from recordings.model import Array, FormatError

_LEAST_RISES = 8  # in a row, which a ramp's first sample seldom has by chance


def has_ramps_in_rows(columns: Array, header: TableHeader) -> bool:
    """With too many columns for channels, or with many that have neither names nor a time before them."""
    if len(columns) <= MOST_UNNAMED_CHANNELS:
        return False
    filled = ~np.isnan(columns).all(axis=1)
    named = sum(bool(title.name or title.unit) for title in header.titles)
    first = columns[0][np.isfinite(columns[0])]
    has_clock = header.titles[0].is_time or _is_rising(first) or _is_counting(first)
    is_bare = filled.sum() > MOST_UNNAMED_CHANNELS and named <= filled.sum() / 2 and not has_clock
    return bool(is_bare or len(columns) > MAX_CHANNELS)


def ramps_channel(columns: Array, header: TableHeader, first_line: int, notes: list[str]) -> Channel:
    """`columns` has a value for every line from `first_line` on, and NaN where there is none."""
    table, notes = _whole_rows(columns.T, first_line, notes)
    if len(table) > 1 and _is_counting(table[0]):  # titles
        table = table[1:]
    if len(table) > MAX_SEGMENTS:
        raise FormatError(f"it has over {MAX_SEGMENTS:,} rows, each a segment; export fewer")
    title, first, times_s = header.titles[0], table[:, 0], None
    is_timed, is_counted = title.is_time, _is_counting(first)
    notes = [f"Each row was read as a segment. A column is 1[:,0] to 1[:,{table.shape[1] - 1}].", *notes]
    if is_timed:
        times_s = binary.rising((first * (title.with_unit(header.time_unit).unit or ("s", 1.0))[1]).tolist())
    elif is_counted:
        notes.append("Its first column counts the rows, and was left out.")
    elif _is_rising(first):
        notes.append("Its first column rises. If that is a time, title it time_s, or map 1[:,1:].")
    (rate_hz, rate_source), stated = stated_rate(header), header.unit_at(0, 1)
    return Channel(
        "1",
        list(table[:, int(is_timed or is_counted) :]),
        rate_hz,
        stated.unit[1] if stated.unit else 1.0,
        segment_times_s=times_s,
        notes=notes,
        array=stored(table),
        rate_source=rate_source,
        unit=stated.unit[0] if stated.unit else None,
        unit_source=stated.source if stated.unit else None,
    )


def spoilt_first_row(above: list[str], structure: Structure) -> list[str]:
    """A note, if what passed for titles is mostly numbers that do not count the columns."""
    for number, line in enumerate(above, 1):
        cells = np.array([structure.dialect.number(cell) for cell in structure.dialect.split(line)], float)
        numbers = cells[np.isfinite(cells)]
        if len(numbers) > len(structure.columns) / 2 and not _is_counting(numbers):
            return [
                f"Line {number} has numbers and also text or a hole. It was taken for titles, and left out."
            ]
    return []


def _whole_rows(table: Array, first_line: int, notes: list[str]) -> tuple[Array, list[str]]:
    """Without blank lines, empty columns at the end, and a last row that breaks off."""
    holes = np.isnan(table)
    rows = np.flatnonzero(~holes.all(axis=1))
    width = table.shape[1] - int(holes[:, ::-1].all(axis=0).argmin())
    counts = width - holes[:, :width].sum(axis=1)[rows]
    if len(rows) > 1 and counts[-1] < width and not holes[rows[-1], : counts[-1]].any():
        notes = [*notes, f"Line {first_line + rows[-1]} breaks off, and was left out."]
        rows, counts = rows[:-1], counts[:-1]
    if (counts < width).any():
        row = int((counts < width).argmax())
        raise FormatError(
            f"line {first_line + rows[row]} has {counts[row]:,} numbers, and a whole row has {width:,};"
            " mend or delete that line"
        )
    return table[: len(rows), :width] if rows[-1] == len(rows) - 1 else table[rows, :width], notes


def _is_counting(values: Array) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _is_rising(values: Array) -> bool:
    """Stamps may be rounded until they repeat, and start again with each segment."""
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(rises >= _LEAST_RISES and falls <= rises / _LEAST_RISES)
