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
from recordings.foreign.table.header import TableHeader, Title
from recordings.foreign.table.timing import Printing, fit_times
from recordings.model import Array, FormatError

_TIME = re.compile(r"(t|x|x.axis|time.*|.* time|seconds?|zeit|temps|tiempo|tempo)", re.IGNORECASE)
_INDEX = re.compile(
    r"(index|idx|samples?|sample.?(no|number|index)|sequence|points?|n|no|nr)\.?", re.IGNORECASE
)
_SIGNAL = re.compile(r"(ch|c|channel) ?\w|i|q|apd|sync", re.IGNORECASE)
_OVER_RANGE = 9e37  # SCPI's stand-in for infinity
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
    times_s: list[float] | None = None


def channels_of(columns: list[Column], header: TableHeader, line_of: Callable[[int], int]) -> list[Channel]:
    """A column of time holds for the samples to its right, and the first one also for those to its left."""
    marks = [column for column in columns if column.title.name.lower() == "segment"]
    every, columns = columns, [column for column in columns if column not in marks]
    kinds = [_kind(column, columns, number) for number, column in enumerate(columns)]
    if "samples" not in kinds:
        raise FormatError("it has a column of time and none of samples; export a channel too")
    clocks = [number for number, kind in enumerate(kinds) if kind == "time"]
    clocks = clocks or [number for number, kind in enumerate(kinds) if kind == "index"]
    signals = [number for number, kind in enumerate(kinds) if kind == "samples"]
    names = header.names if len(header.names) == len(signals) else [""] * len(signals)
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
        name = columns[number].title.name or names[position] or str(position + 1)
        channels.append(_channel(name, columns[number], axes[clock], header, line_of))
    array = _table(every, header, has_time="time" in kinds)
    return [dataclasses.replace(channel, array=array, is_part=True) for channel in channels]


def _table(columns: list[Column], header: TableHeader, has_time: bool) -> StoredArray:
    """All the columns of numbers, as `numpy.loadtxt` gives them."""
    scales = np.array([unit[1] if (unit := column.title.unit or header.unit) else 1.0 for column in columns])

    @functools.cache
    def rows() -> Array:
        return np.asarray(np.column_stack([column.values for column in columns]) * scales)

    def line(place: tuple[int, ...], along: int) -> Source:
        values: Array = rows()[place[0]] if along else columns[place[1]].values * scales[place[1]]
        return values

    shape = (len(columns[0].values), len(columns))
    return StoredArray(shape, line, time_axis=0 if has_time else None, is_in_volts=True)


def is_time(title: Title) -> bool:
    return title.unit[0] == "s" if title.unit else bool(_TIME.fullmatch(title.name))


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
    if _TIME.fullmatch(name) and name.lower() not in ("x", "t"):
        return "time"
    if len(columns) == 1 or _SIGNAL.fullmatch(name):
        return "samples"
    if number == 0 and is_counting:
        return "index"
    is_first = number == 0 or (
        number == 1 and _kind(columns[0], columns, 0) == "index" and bool(_TIME.fullmatch(name))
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
    rate_hz = stated_rate_hz(header)
    skipped = 0 if index is None or index.values[0] == 1 else float(index.values[0])
    start_s = facts["start"] + skipped / rate_hz if rate_hz and "start" in facts else None
    return _Axis(rate_hz, start_s, _stated_edges(header, count) or [0, count])


def stated_rate_hz(header: TableHeader) -> float | None:
    facts = header.facts
    return binary.rate_of(facts["interval"]) if facts.get("interval", 0) > 0 else facts.get("rate") or None


def _stated_edges(header: TableHeader, count: int) -> list[int] | None:
    size = header.facts.get("segment", 0)
    return (
        list(range(0, count + 1, int(size))) if 2 <= size < count and count % size == 0 == size % 1 else None
    )


def _timed(column: Column, header: TableHeader, marks: list[Column], line_of: Callable[[int], int]) -> _Axis:
    times, unit = column.values, column.title.unit or header.time_unit or ("s", 1.0)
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
    return _Axis(
        binary.rate_of(step * unit[1]), float(times[0] if first else start) * unit[1], edges, times_s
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
    name: str, column: Column, axis: _Axis, header: TableHeader, line_of: Callable[[int], int]
) -> Channel:
    values, notes, unit = column.values, [], column.title.unit or header.unit
    if not max(values.max(), -values.min()) < _OVER_RANGE:
        valid, over = np.abs(values) < _OVER_RANGE, np.abs(values) >= _OVER_RANGE
        if over.any() and valid.any():
            values = np.clip(values, values[valid].min(), values[valid].max())
            notes.append(f"{np.count_nonzero(over):,} samples are over range, and were set to its extremes.")
        if (holes := np.isnan(values)).any():
            notes.append(
                f"{np.count_nonzero(holes):,} rows have no value, from line {line_of(int(holes.argmax()))}."
            )
    return Channel(
        name,
        [values[first:end] for first, end in itertools.pairwise(axis.edges)],
        axis.rate_hz,
        unit[1] if unit else 1.0,
        start_s=axis.start_s,
        segment_times_s=axis.times_s,
        notes=notes,
    )
