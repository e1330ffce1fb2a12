"""Tell the columns of time from those of samples, and make channels of them."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recordings.foreign import binary
from recordings.foreign.channel import MAX_SEGMENTS, Channel, Source, StoredArray
from recordings.foreign.doubts import unitless_time_notes, unknown_unit_note, within_range
from recordings.foreign.table.header import TableHeader
from recordings.foreign.table.timing import Printing, fit_times
from recordings.foreign.table.titles import Title
from recordings.foreign.units import TIME
from recordings.model import Array, FormatError

_INDEX = re.compile(
    r"(index|idx|samples?|sample.?(no|number|index)|sequence|points?|n|no|nr)\.?", re.IGNORECASE
)
_SIGNAL = re.compile(r"(ch|c|channel) ?\w|i|q|apd|sync", re.IGNORECASE)
# A screen has about 10. Millivolts taken for volts have more, as soon as they span one step of 8 bits.
_MOST_DIVISIONS = 30
_LEAST_SEGMENT = 8


@dataclass(frozen=True, eq=False)
class Column:
    title: Title
    values: Array
    printing: Printing


@dataclass(frozen=True)
class _Axis:
    rate_hz: float | None
    start_s: float | None
    edges: list[int]
    source: str | None
    times_s: list[float] | None = None
    notes: tuple[str, ...] = ()


def channels_of(
    columns: list[Column],
    header: TableHeader,
    line_of: Callable[[int], int],
    notes: list[str],
    repeats: list[int],
) -> list[Channel]:
    """A column of time holds for the samples to its right, and the first one also for those to its left.

    `notes` are about the whole table, and `repeats` are the rows above which its header comes again.
    """
    marks = [column for column in columns if column.title.name.lower() == "segment"]
    every, columns = columns, [column for column in columns if column not in marks]
    kinds = kinds_of(columns)
    if "samples" not in kinds:
        raise FormatError("it has a column of time and none of samples; export a channel too")
    clocks = [number for number, kind in enumerate(kinds) if kind == "time"]
    clocks = clocks or [number for number, kind in enumerate(kinds) if kind == "index"]
    signals = [number for number, kind in enumerate(kinds) if kind == "samples"]
    names = header.names if len(header.names) == len(signals) else [""] * len(signals)
    titles = {column: column.title for column in every}
    titles |= {
        columns[number]: columns[number].title.with_unit(header.time_unit)
        for number in clocks
        if kinds[number] == "time"
    }
    axes: dict[int | None, _Axis] = {}
    channels = []
    for position, number in enumerate(signals):
        clock = max((each for each in clocks if each < number), default=next(iter(clocks), None))
        if clock not in axes:
            axes[clock] = (
                _timed(columns[clock], header, marks, line_of)
                if clock is not None and kinds[clock] == "time"
                else _counted(
                    None if clock is None else columns[clock], len(columns[0].values), header, line_of
                )
            )
        column, axis = columns[number], axes[clock]
        titles[column] = title = _by_division(
            column.title.with_unit(header.unit_at(position, len(signals))), column.values, header
        )
        channel = _channel(
            title.name or names[position], str(position + 1), title, column.values, axis, line_of
        )
        is_timed = clock is not None and kinds[clock] == "time"
        channel.notes.extend(_repeat_notes(repeats, axis, is_timed, line_of))
        channel.notes.extend(notes)
        channels.append(channel)
    array = _table(
        titles, tuple(dict.fromkeys(note for each in channels for note in each.notes)), "time" in kinds
    )
    return [dataclasses.replace(channel, array=array, is_part=True) for channel in channels]


def _repeat_notes(
    repeats: list[int], axis: _Axis, is_timed: bool, line_of: Callable[[int], int]
) -> list[str]:
    """Times that run on across a repeated header leave no doubt."""
    if not repeats or (is_timed and len(axis.edges) == 2):
        return []
    how = "as segments of one channel" if repeats[0] in axis.edges else "as if with no pause"
    return [f"The header comes again above line {line_of(repeats[0])}, and the rows were joined {how}."]


def _by_division(title: Title, values: Array, header: TableHeader) -> Title:
    """Hantek's scopes write millivolts or volts, and do not say which. Their volts a division tell."""
    if title.unit or not (division_v := 1e-6 * header.facts.get("microvolts_a_division", 0)) > 0:
        return title
    size = float(np.nanmax(values) - np.nanmin(values)) or float(np.nanmax(np.abs(values)))
    name, factor = ("millivolts", 1e-3) if size > _MOST_DIVISIONS * division_v else ("volts", 1.0)
    return Title(title.name, ("V", factor), title.text, f'{name}, which fit "voltbase" in the header')


def _table(titles: dict[Column, Title], notes: tuple[str, ...], has_time: bool) -> StoredArray:
    """All the columns of numbers, as `numpy.loadtxt` gives them."""
    columns = list(titles)
    scales = np.array([title.unit[1] if title.unit else 1.0 for title in titles.values()])

    @functools.cache
    def rows() -> Array:
        return np.asarray(np.column_stack([column.values for column in columns]) * scales)

    def line(place: tuple[int, ...], along: int) -> Source:
        values: Array = rows()[place[0]] if along else columns[place[1]].values * scales[place[1]]
        return values

    shape = (len(columns[0].values), len(columns))
    return StoredArray(shape, line, notes, time_axis=0 if has_time else None, is_in_volts=True)


def kinds_of(columns: list[Column]) -> list[str]:
    """Of each: time, index or samples."""
    return [_kind(column, columns, number) for number, column in enumerate(columns)]


def _kind(column: Column, columns: list[Column], number: int) -> str:
    name, unit, values = column.title.name, column.title.unit, column.values
    if unit and unit[0] == "Hz" and number == 0:
        binary.refuse_spectrum("Hz")
    if unit:
        return "time" if unit[0] == "s" else "samples"
    head = values[:65536]
    is_counting = (
        len(columns) > 1 and len(head) > 2 and head[0] % 1 == 0 and bool((np.diff(head[:8]) == 1).all())
    )
    if _INDEX.fullmatch(name) and is_counting:
        return "index"
    if TIME.fullmatch(name) and name.lower() not in ("x", "t"):
        return "time"
    if len(columns) == 1 or _SIGNAL.fullmatch(name):
        return "samples"
    if number == 0 and is_counting:
        return "index"
    is_first = number == 0 or (
        number == 1 and _kind(columns[0], columns, 0) == "index" and bool(TIME.fullmatch(name))
    )
    is_copy = number > 0 and np.array_equal(head, columns[0].values[:65536])
    return "time" if (is_first or is_copy) and _is_rising(values) else "samples"


def _is_rising(values: Array) -> bool:
    """Loosely, so that a faulty column of time is reported, and does not pass for a signal."""
    head = values[:65536]
    steps = np.diff(head[np.isfinite(head)])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(
        rises >= min(8, max(len(steps), 1))
        and falls <= rises / _LEAST_SEGMENT
        and (falls < 3 or _is_sawtooth(steps))
    )


def _is_sawtooth(steps: Array) -> bool:
    return bool(np.median(-steps[steps < 0]) > 4 * np.median(steps[steps > 0]))


def _counted(index: Column | None, count: int, header: TableHeader, line_of: Callable[[int], int]) -> _Axis:
    """With no column of time, the header has to tell."""
    facts = header.facts
    if index is not None and (wrong := np.diff(index.values) != 1).any():
        raise FormatError(
            f"line {line_of(int(wrong.argmax()) + 1)}: the index skips; export all the rows again"
        )
    rate_hz, source = stated_rate(header)
    skipped = 0 if index is None or index.values[0] == 1 else float(index.values[0])
    start_s = facts["start"] + skipped / rate_hz if rate_hz and "start" in facts else None
    return _Axis(rate_hz, start_s, _stated_edges(header, count) or [0, count], source)


def stated_rate(header: TableHeader) -> tuple[float | None, str | None]:
    """In hertz, and where it is stated."""
    facts = header.facts
    if facts.get("interval", 0) > 0:
        return binary.rate_of(facts["interval"]), f'"{header.keys["interval"]}" in the header'
    return (facts["rate"], f'"{header.keys["rate"]}" in the header') if facts.get("rate") else (None, None)


def _stated_edges(header: TableHeader, count: int) -> list[int] | None:
    size = header.facts.get("segment", 0)
    return (
        list(range(0, count + 1, int(size))) if 2 <= size < count and count % size == 0 == size % 1 else None
    )


def _timed(column: Column, header: TableHeader, marks: list[Column], line_of: Callable[[int], int]) -> _Axis:
    title = column.title.with_unit(header.time_unit)
    times, unit = column.values, title.unit or ("s", 1.0)
    binary.refuse_spectrum(unit[0])
    if not (known := np.isfinite(times)).all():
        raise FormatError(f"line {line_of(int(known.argmin()))} has no time; mend or delete that line")
    if marks:
        edges = [0, *(np.flatnonzero(np.diff(marks[0].values)) + 1).tolist(), len(times)]
    else:
        edges = _stated_edges(header, len(times)) or _found_edges(times)
    if len(edges) > MAX_SEGMENTS + 1:
        raise FormatError(f"it has over {MAX_SEGMENTS:,} segments; export fewer")
    first, end = max(itertools.pairwise(edges), key=lambda span: span[1] - span[0])
    if end - first < 2:
        raise FormatError("each of its segments has one row; delete the column named segment")
    start, step = fit_times(times[first:end], column.printing, lambda row: line_of(first + row))
    if step == 1 and not column.title.unit and len(edges) == 2:  # it counts samples
        return _counted(column, len(times), header, line_of)
    times_s = binary.rising((times[edges[:-1]] * unit[1]).tolist())
    if not times_s and len(header.segment_times_s) == len(edges) - 1:
        times_s = binary.rising(header.segment_times_s)
    rate_hz = binary.rate_of(step * unit[1])
    return _Axis(
        rate_hz,
        float(times[0] if first else start) * unit[1],
        edges,
        f"the time column, with its unit from {title.source}"
        if title.unit
        else "the time column, taken as seconds",
        times_s,
        () if title.unit else unitless_time_notes(rate_hz, title.unknown),
    )


def _found_edges(times: Array) -> list[int]:
    """Segments have one length. Time starts again after each, or leaps after each of three or more."""
    head = np.diff(times[: 1 << 20])
    usual = float(np.median(head[:4096]))
    for leaps, least in ((times[1:] < times[:-1], 1), ((head > 4 * usual) & (usual > 0), 2)):
        size, found = int(leaps.argmax()) + 1, np.flatnonzero(leaps) + 1
        is_regular = len(found) >= least and np.array_equal(found, np.arange(size, len(leaps) + 1, size))
        if is_regular and size >= _LEAST_SEGMENT and len(times) % size == 0:
            return list(range(0, len(times) + 1, size))
    return [0, len(times)]


def _channel(
    name: str, number: str, title: Title, values: Array, axis: _Axis, line_of: Callable[[int], int]
) -> Channel:
    values, notes = within_range(values)
    if np.isnan(values.min()):
        holes = np.isnan(values)
        notes.append(
            f"{np.count_nonzero(holes):,} rows have no value, from line {line_of(int(holes.argmax()))}."
        )
    if title.unknown:
        notes.append(unknown_unit_note(title.unknown))
    return Channel(
        name or number,
        [values[first:end] for first, end in itertools.pairwise(axis.edges)],
        axis.rate_hz,
        title.unit[1] if title.unit else 1.0,
        start_s=axis.start_s,
        segment_times_s=axis.times_s,
        notes=[*notes, *axis.notes],
        rate_source=axis.source,
        unit=title.unit[0] if title.unit else None,
        unit_source=title.source if title.unit else None,
        other_names=(title.text or number,),
    )
