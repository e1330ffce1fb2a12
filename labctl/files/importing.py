"""Start and open recordings, and turn other people's files into recordings."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from dsp.base import Array
from labctl.bench.load import Overrides, build_bench, files_of, load_bench, settings_of
from labctl.bench.schema import Bench
from labctl.errors import BenchError, InputError, public_errors
from labctl.files.arrays import symbols_of
from labctl.files.header import new_header
from labctl.files.info import FileInfo, channel_notes, recording_info
from labctl.files.named_patterns import prbs_order, prbs_symbols
from labctl.files.restoring import description_of, own_roles, restored_frames, restored_header
from labctl.files.segment_times import INTERVAL_KEY, UNUSED_INTERVAL, assumed_times_s
from labctl.paths import PathLike, as_paths, claim, replacing
from labctl.progress import Progress, silent
from recordings.foreign.channel import Channel
from recordings.foreign.detect import read_foreign
from recordings.foreign.joining import (
    assign_roles,
    check_roles,
    common_rate_hz,
    joined_frames,
    segment_times_s,
)
from recordings.model import Frame, Header, StorageError
from recordings.reader import Recording
from recordings.stretch import Part, parts_between
from recordings.writer import RecordingWriter

RATE_KEY = "scope.sample_rate_hz"


@dataclass(frozen=True)
class Reading:
    """How to read other people's files, and which stretch of them."""

    dtype: str | None = None
    skip_bytes: int = 0
    samples: int | None = None
    start_s: float | None = None
    stop_s: float | None = None


@dataclass(frozen=True)
class Imported:
    """A recording that is still in its files, with the parts of them that it has, and its settings."""

    header: Header
    frames: Iterator[Frame]
    parts: list[Part]
    bench: Bench

    @property
    def samples(self) -> int:
        return sum(part.end - part.first for part in self.parts)


@public_errors()
def import_files(
    paths: PathLike | Sequence[PathLike],
    *,
    out: PathLike,
    mapping: Mapping[str, str] | None = None,
    symbols: PathLike | ArrayLike | None = None,
    bench: Bench | PathLike | None = None,
    overrides: Overrides | None = None,
    dtype: str | None = None,
    skip_bytes: int = 0,
    samples: int | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    notes: str = "",
    force: bool = False,
    progress: Progress = silent,
) -> FileInfo:
    """Join files into a recording. `mapping` gives the channel for each role: i, q, iq, apd, sync or reference.

    A channel may have NumPy's indexing, as in "data[:,0]". With a `dtype`, `samples` bare samples follow a
    header of `skip_bytes`. `start_s` and `stop_s` keep a stretch, whose first sample becomes time zero.

    An export of labctl's own needs no mapping, symbols or bench. `overrides` change the settings.
    """
    sources = as_paths(paths)
    path = claim(out, force, [*sources, *files_of(symbols, bench)])
    reading = Reading(dtype, skip_bytes, samples, start_s, stop_s)
    found = foreign_recording(sources, mapping or {}, symbols, bench, overrides or {}, reading, notes)
    claim(out, force, files_of(found.bench))
    header, frames, total = found.header, found.frames, found.samples
    first, done = next(frames), 0
    try:
        with replacing(path) as draft, RecordingWriter(draft, header, first) as writer:
            for frame in itertools.chain([first], frames):
                writer.append(frame)
                progress(done := done + len(frame), total)
    except StorageError as error:  # its words are about the draft, which is gone
        raise BenchError(
            f"{str(error).partition(';')[0]}, so {path} was not written; choose another disk"
        ) from error
    with Recording(path) as recording:
        return recording_info(recording)


def foreign_recording(
    sources: list[Path],
    mapping: Mapping[str, str],
    symbols: PathLike | ArrayLike | None,
    bench: Bench | PathLike | None,
    overrides: Overrides,
    reading: Reading,
    notes: str,
) -> Imported:
    if not sources:
        raise InputError("no file was given; name one or more")
    settings = load_bench(bench, overrides) if bench is not None else None  # a slip in it is told at once
    bare = (reading.dtype, reading.skip_bytes, reading.samples)
    files = [(source, read_foreign(source, *bare)[1]) for source in sources]
    if roles := None if mapping else own_roles(files):
        check_roles(roles)
    else:
        roles = assign_roles(files, {role: str(name) for role, name in mapping.items()})
    names = [source.name for source in sources]
    if not (description := description_of(list(roles.values()))):
        return joined_recording(
            roles, names, symbols, settings or load_bench(None, overrides), reading, notes
        )
    given = [
        *overrides,
        *(
            f"{name}.{key}"
            for name, table in settings_of(settings).items()
            if isinstance(table, dict)
            for key in table
        ),
    ]
    settings = settings or build_bench(description.header.settings, overrides)
    # The settings have the rate that was asked for, and the scope may have given another.
    rate_hz = settings.scope.sample_rate_hz if RATE_KEY in given else common_rate_hz(roles)
    timing = {RATE_KEY: rate_hz or settings.scope.sample_rate_hz} | (
        {} if INTERVAL_KEY in given else {INTERVAL_KEY: None}
    )
    found = joined_recording(
        roles, names, symbols, build_bench(settings_of(settings), timing), reading, notes
    )
    period = settings.sweep.period_s * found.header.sample_rate_hz
    return Imported(
        restored_header(description, found.header, settings, given),
        restored_frames(description, found.frames, found.parts, period),
        found.parts,
        settings,
    )


def joined_recording(
    roles: dict[str, Channel],
    names: list[str],
    symbols: PathLike | ArrayLike | None,
    bench: Bench,
    reading: Reading,
    notes: str = "",
) -> Imported:
    """`names` are those of the files that the channels come from."""
    if roles.keys() <= {"sync", "reference"}:
        raise InputError(f"a {min(roles)} channel alone holds nothing to analyse; map i, iq or apd as well")
    rate_hz, remarks = common_rate_hz(roles), channel_notes(roles.values())
    rate_source = next(
        (f"the imported file ({each.rate_source})" for each in roles.values() if each.rate_source),
        "the import",
    )
    starts_s = [channel.start_s for channel in roles.values() if channel.start_s is not None]
    if rate_hz and starts_s and (skew := (max(starts_s) - min(starts_s)) * rate_hz) > 1.5:
        remarks.append(f"The channels start {skew:.3g} samples apart, and were joined as if they did not.")
    assumed = [
        f"sweep.{key}" for key in ("bandwidth_hz", "period_s") if key not in bench.sweep.model_fields_set
    ]
    if "sample_rate_hz" in bench.scope.model_fields_set:
        remarks = [remark for remark in remarks if RATE_KEY not in remark]
        if rate_hz and not math.isclose(rate_hz, bench.scope.sample_rate_hz, rel_tol=1e-6):
            remarks.append(f"The file's sample rate of {rate_hz:.7g} Hz gave way to {RATE_KEY}.")
        rate_hz, rate_source = bench.scope.sample_rate_hz, RATE_KEY
    elif rate_hz is None:
        rate_hz, assumed = bench.scope.sample_rate_hz, [*assumed, RATE_KEY]
        rate_source = "nowhere: it was assumed"
        remarks.append(f"The file gives no sample rate, so {rate_hz:g} Hz was assumed. Set {RATE_KEY}.")
    parts, timing = _timed_parts(roles, rate_hz, bench, reading, remarks)
    levels: Array | None
    if order := prbs_order(symbols):
        levels, said = prbs_symbols(order, roles.get("apd"), parts[0], rate_hz / bench.symbol_rate_hz)
        remarks += said
    else:
        levels = None if symbols is None else symbols_of(symbols)
    origin = {
        "kind": "imported",
        "files": names,
        "channels": {role: channel.name for role, channel in roles.items()},
        "units": {
            name: channel.unit
            for role, channel in roles.items()
            for name in ("iq" if role == "iq" else [role])
        },
        "rate_source": rate_source,
        "assumed": assumed,
        **timing,
        "notes": remarks,
    }
    header = new_header(rate_hz, bench, origin, levels, notes)
    return Imported(header, joined_frames(roles, parts, rate_hz), parts, bench)


def _timed_parts(
    roles: dict[str, Channel], rate_hz: float, bench: Bench, reading: Reading, remarks: list[str]
) -> tuple[list[Part], dict[str, Any]]:
    """The parts to read, and what the origin says of their times."""
    lengths = [len(segment) for segment in next(iter(roles.values())).segments]
    own_s, interval_s = segment_times_s(roles), bench.scope.segment_interval_s
    times_s = own_s or assumed_times_s(lengths, rate_hz, interval_s)
    parts, zero_s = parts_between(
        times_s, lengths, rate_hz, bench.sweep.period_s, reading.start_s, reading.stop_s
    )
    timing: dict[str, Any] = {"counted_times": len(parts) > 1 and not own_s and not interval_s}
    if interval_s and own_s:
        remarks.append(UNUSED_INTERVAL)
    elif interval_s:
        timing["segment_interval_s"] = interval_s
    return parts, timing | ({"start_s": zero_s, "start_sample": parts[0].first} if zero_s else {})
