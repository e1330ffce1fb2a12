"""Analyse a recording, or the files of a scope."""

import contextlib
import dataclasses
import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from calibration.model import SIMULATED_CALIBRATION, Calibration
from labctl.analysis.analyzer import Analyzer
from labctl.analysis.results import Analysis
from labctl.bench.load import Overrides, build_bench, load_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError, public_errors
from labctl.files.arrays import array_roles
from labctl.files.calibration_file import load_calibration
from labctl.files.importing import RATE_KEY, Imported, Reading, foreign_recording, joined_recording
from labctl.files.info import integrity_warnings
from labctl.files.segment_times import INTERVAL_KEY, Excerpt
from labctl.paths import PathLike, as_paths
from labctl.progress import Progress, silent
from recordings.foreign.joining import common_rate_hz
from recordings.model import Frame, Header
from recordings.opening import is_recording
from recordings.reader import Recording


@public_errors()
def analyze(
    path: PathLike | Sequence[PathLike] | Mapping[str, Any],
    *,
    estimator: str | None = None,
    overrides: Overrides | None = None,
    calibration: PathLike | None = None,
    mapping: Mapping[str, str] | None = None,
    symbols: PathLike | ArrayLike | None = None,
    bench: Bench | PathLike | None = None,
    dtype: str | None = None,
    skip_bytes: int = 0,
    samples: int | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    progress: Progress = silent,
) -> Analysis:
    """Range, velocity and rate from a recording. `overrides` change its stored settings for this run.

    `calibration` is a file that takes the place of the one that the recording keeps. `start_s` and `stop_s`
    pick a stretch, whose first sample is time zero of the result.

    Other people's files need a `mapping`, and take the arguments after it as `import_files` does. An export
    of labctl's own needs none.

    In place of files it takes arrays by their roles, as {"i": array, "q": array}, and `symbols` may be an array.
    Their sweep is that of `bench`, and so is their sample rate, unless they are from `read` or a frame.
    """
    known = load_calibration(calibration)
    overrides = dict(overrides or {}) | ({"ranging.estimator": estimator} if estimator else {})
    reading = Reading(dtype, skip_bytes, samples, start_s, stop_s)
    if hasattr(path, "keys"):
        if mapping or dtype or skip_bytes or samples is not None:
            raise InputError(
                "arrays come under their roles; leave out mapping, dtype, skip_bytes and samples"
            )
        roles, bench = array_roles(cast(Mapping[str, Any], path)), load_bench(bench, overrides)
        # A bench file has the rate that was asked for, and a scope may have given another.
        if RATE_KEY not in overrides and (own_hz := common_rate_hz(roles)):
            bench = load_bench(bench, {RATE_KEY: own_hz})
        return _analyze_import(
            joined_recording(roles, [], symbols, bench, reading), overrides, known, progress
        )
    if isinstance(path, np.ndarray) and path.dtype.kind not in "OU":
        raise InputError(
            'an array needs its role; give it as {"i": array}, or a complex one as {"iq": array}'
        )
    paths = as_paths(path)
    if len(paths) == 1 and not (dtype or skip_bytes) and samples is None and is_recording(paths[0]):
        if mapping or symbols is not None or bench:
            raise InputError(
                f"{paths[0]} is a recording, with its own channels, symbols and settings;"
                " leave out --map, --symbols and --bench, and change a setting with --set"
            )
        return _analyze_recording(paths[0], overrides, known, reading, progress)
    if not mapping and len(paths) > 1 and all(map(is_recording, paths)):
        raise InputError("analyze takes one recording; labctl batch takes many")
    found = foreign_recording(paths, mapping or {}, symbols, bench, overrides, reading, "")
    return _analyze_import(found, overrides, known, progress)


def _analyze_import(
    found: Imported, overrides: Overrides, known: Calibration | None, progress: Progress
) -> Analysis:
    header, total = found.header, found.samples
    analyzer, done = Analyzer(_with(header, known), found.bench), 0
    for frame in _read_ahead(found.frames):
        analyzer.feed(frame)
        progress(done := done + len(frame), total)
    is_rate_told = RATE_KEY in overrides or RATE_KEY in header.origin["assumed"]
    return analyzer.result(_import_warnings(header, overrides) if is_rate_told else header.origin["notes"])


def _with(header: Header, calibration: Calibration | None) -> Header:
    if calibration and calibration.is_simulated and header.origin.get("kind") == "measured":
        raise InputError(SIMULATED_CALIBRATION)
    return (
        dataclasses.replace(header, calibration=calibration.model_dump(mode="json"))
        if calibration
        else header
    )


def _analyze_recording(
    path: Path, overrides: Overrides, calibration: Calibration | None, reading: Reading, progress: Progress
) -> Analysis:
    with Recording(path) as recording:
        bench = build_bench(recording.header.settings, overrides)
        rate_hz = bench.scope.sample_rate_hz if RATE_KEY in overrides else recording.header.sample_rate_hz
        interval_s = bench.scope.segment_interval_s if INTERVAL_KEY in overrides else None
        excerpt = Excerpt(
            recording, rate_hz, bench.sweep.period_s, interval_s, reading.start_s, reading.stop_s
        )
        analyzer, done, total = (
            Analyzer(_with(excerpt.header, calibration), bench, overrides),
            0,
            len(excerpt),
        )
        with contextlib.closing(_read_ahead(excerpt.frames())) as frames:
            for done, frame in enumerate(frames, 1):
                analyzer.feed(frame)
                progress(done, total)
        if not done:
            cause = "all are damaged" if len(recording) else recording.incomplete_reason
            where = (
                " in that stretch" if total < len(recording) and (reading.start_s or reading.stop_s) else ""
            )
            raise InputError(f"{path} holds no whole frame{where}: {cause or 'none was written'}")
        warnings = [
            *_import_warnings(recording.header, overrides),
            *(_contradicted(recording.header, bench) if overrides else ()),
            *excerpt.warnings,
            *integrity_warnings(recording),
        ]
        return analyzer.result(list(dict.fromkeys(warnings)))


def _contradicted(header: Header, bench: Bench) -> list[str]:
    """A trigger is believed, so a period that is far off would not be noticed in the signal."""
    played = build_bench(header.settings)
    if header.origin.get("kind") == "imported" or math.isclose(
        played.sweep.period_s, bench.sweep.period_s, rel_tol=0.01
    ):
        return []
    return [
        f"The recording was made with a sweep.period_s of {played.sweep.period_s:g} s, and was analysed with"
        f" {bench.sweep.period_s:g} s. Unless the first was wrong, the targets are false."
    ]


def _import_warnings(header: Header, overrides: Overrides) -> list[str]:
    """The analyzer has its own word on a sample rate that was assumed. A doubtful one may have been set since."""
    notes = header.origin.get("notes", [])
    return [
        note
        for note in notes
        if RATE_KEY not in note or (note.startswith("Channel") and RATE_KEY not in overrides)
    ]


def _read_ahead(frames: Iterator[Frame]) -> Generator[Frame]:
    """The next frame is read and checked while this one is analysed."""
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(next, frames, None)
        while (frame := pending.result()) is not None:
            pending = pool.submit(next, frames, None)
            yield frame
