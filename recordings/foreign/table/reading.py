"""Make channels of a table of samples."""

import dataclasses
from collections import Counter
from pathlib import Path

import numpy as np

from recordings.foreign.channel import Channel
from recordings.foreign.table.columns import Column, channels_of
from recordings.foreign.table.exported import as_exported, settings_path, stored_settings
from recordings.foreign.table.loading import NO_TABLE, Table, load_table
from recordings.foreign.table.ramps import (
    has_ramps_in_rows,
    ramps_channel,
    spoilt_first_row,
)
from recordings.foreign.table.sections import Section, sections_of
from recordings.foreign.table.structure import MOST_UNNAMED_CHANNELS
from recordings.model import Array, FormatError


def read_table(path: Path) -> list[Channel]:
    stored = stored_settings(settings_path(path))
    table = load_table(path, len(stored.names) if stored else None)
    notes = [
        f"The text after the table, from {line[:30]!r} on, was left out." for line in table.footer.values()
    ][:1]
    if has_ramps_in_rows(table.values, table.header):
        notes += spoilt_first_row(table.above, table.structure)
        return [ramps_channel(table.values, table.header, table.line_of(0), notes)]
    notes += [f"Line {number} is no row of numbers, and was left out." for number in table.spoilt_above()]
    sections = sections_of(table)
    found = [_channels(table, section, notes) for section in sections]
    return as_exported(found[0], stored) if len(found) == 1 else _told_apart(found, sections)


def _channels(table: Table, section: Section, notes: list[str]) -> list[Channel]:
    header, notes = section.header, list(notes)
    whole = table.columns(header.titles, slice(section.first, section.end))
    columns, kept = _trimmed(whole)

    def line_of(row: int) -> int:
        return table.line_of(section.first + int(kept[row]))

    if len(whole) > 1 and np.isnan(whole[0].values[0]) and not np.isnan(whole[1].values[0]) and kept[0]:
        notes.append(f"The rows before line {line_of(0)} lack their first value, and were left out.")
    if len(columns) == 1 and not isinstance(kept, range) and np.ptp(np.diff(kept)) and not section.repeats:
        skipped = kept[-1] + 1 - kept[0] - len(kept)
        notes.append(f"Lines with no value among the samples were skipped: {skipped:,} of them.")
    if section.end - section.first < (stated := header.facts.get("length", 0)):
        notes.append(f"The header states {stated:,.0f} samples, so the file may be truncated.")
    channels = channels_of(
        columns,
        header,
        line_of,
        notes,
        np.searchsorted(kept, np.subtract(section.repeats, section.first)).tolist()
        if section.repeats
        else [],
    )
    if len(columns) > MOST_UNNAMED_CHANNELS:
        channels[0].notes.append(
            "Each column was read as a channel. If each row is a ramp, map [:,:] or [:,1:] instead."
        )
    return channels


def _told_apart(found: list[list[Channel]], sections: list[Section]) -> list[Channel]:
    """Where the titles are the same in each section, its header names the channel, or else its number does."""
    counts = Counter(channel.name for channels in found for channel in channels)
    named = [
        dataclasses.replace(
            channel, name=name if counts[channel.name] > 1 else channel.name, array=None, is_part=False
        )
        for channels, section in zip(found, sections, strict=True)
        for channel, name in zip(
            channels,
            section.header.names
            if len(section.header.names) == len(channels)
            else [each.name for each in channels],
            strict=True,
        )
    ]
    counts = Counter(channel.name for channel in named)
    return [
        dataclasses.replace(each, name=str(number)) if counts[each.name] > 1 else each
        for number, each in enumerate(named, 1)
    ]


def _trimmed(columns: list[Column]) -> tuple[list[Column], Array | range]:
    """Without empty rows and ragged ends. Also the number that each row had before."""
    if not columns:
        raise FormatError(NO_TABLE)
    if not any(np.isnan(column.values.min()) for column in columns) and len(columns[0].values) > 1:
        return columns, range(len(columns[0].values))
    filled = [~np.isnan(column.values) for column in columns]
    count = len(filled[0])
    spans = [(int(each.argmax()), count - int(each[::-1].argmax())) for each in filled]
    # The first column is mostly time, which runs on. A channel that is far shorter keeps its holes.
    longest = max(end - first for first, end in spans[1:] or spans)
    spans = [(first, end) for first, end in spans if end - first >= 0.98 * longest - 2]
    first, end = max(first for first, _ in spans), min(end for _, end in spans)
    is_row = np.logical_or.reduce([each[first:end] for each in filled])
    if np.count_nonzero(is_row) < 2:
        raise FormatError("it has fewer than two rows of samples; export it again")
    kept = range(first, end) if is_row.all() else first + np.flatnonzero(is_row)
    choice = slice(first, end) if isinstance(kept, range) else kept
    return [dataclasses.replace(column, values=column.values[choice]) for column in columns], kept
