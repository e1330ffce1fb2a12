"""Channels that stand one under another, each below a header of its own."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from recordings.foreign.channel import MAX_CHANNELS
from recordings.foreign.table.cells import heading_key
from recordings.foreign.table.header import TableHeader, read_header
from recordings.foreign.table.loading import Table
from recordings.model import FormatError


@dataclass(frozen=True)
class Section:
    """`repeats` has the rows at which its header comes again, with the same names."""

    header: TableHeader
    first: int
    end: int
    repeats: list[int]


def sections_of(table: Table) -> list[Section]:
    """A new one starts where a header like the first comes again, and names other channels."""
    sections = [Section(table.header, 0, table.values.shape[1], [])]
    headers: dict[tuple[str, ...], TableHeader] = {}
    for row, lines in _headings(table).items():
        if lines not in headers:
            own = read_header(list(lines), table.first_rows, table.structure, [])
            headers[lines] = _inheriting(own, table.header)
        header, last = headers[lines], sections[-1]
        if _identity(header) == _identity(last.header):
            last.repeats.append(row)
            continue
        sections[-1:] = [dataclasses.replace(last, end=row), Section(header, row, last.end, [])]
        if len(sections) > MAX_CHANNELS:
            raise FormatError(f"it has over {MAX_CHANNELS} tables, one under another; export fewer")
    return sections


def _headings(table: Table) -> dict[int, tuple[str, ...]]:
    """Each run of text that has a line like one of the header's, by the row of samples that follows it."""
    keys = {heading_key(line) for line in table.above if line.strip()}
    if not any(heading_key(line) in keys for line in table.remarks.values()):
        return {}
    filled = np.flatnonzero(~np.isnan(table.values).all(axis=0))
    runs: dict[int, list[str]] = {}
    for place, line in zip(np.searchsorted(filled, list(table.remarks)), table.remarks.values(), strict=True):
        if 0 < place < len(filled):
            runs.setdefault(int(filled[place]), []).append(line)
    # A line after every row or two is no header.
    if len(runs) > len(filled) / 4:
        return {}
    return {
        row: tuple(lines) for row, lines in runs.items() if any(heading_key(line) in keys for line in lines)
    }


def _inheriting(own: TableHeader, first: TableHeader) -> TableHeader:
    """What is said only at the top of the file holds for all of it."""
    has_titles = any(title.name or title.unit for title in own.titles)
    return TableHeader(
        own.titles if has_titles else first.titles,
        first.facts | own.facts,
        first.keys | own.keys,
        own.names or first.names,
        own.units or first.units,
        own.time_unit if own.time_unit.unit else first.time_unit,
        own.segment_times_s,
    )


def _identity(header: TableHeader) -> tuple[object, ...]:
    """Rows under another unit or rate are not joined either."""
    units = [title.unit for title in (*header.titles, *header.units)]
    scales = [header.facts.get(fact) for fact in ("interval", "rate")]
    return header.names, [title.name for title in header.titles], units, scales
