"""Measure a campaign's points, here in turn or on workers, and count the periods that are done."""

import contextlib
import ctypes
import functools
import gc
import sys
import threading
import uuid
from collections.abc import Callable, Generator
from dataclasses import dataclass
from pathlib import Path

from labctl.analysis.results import Analysis
from labctl.campaigns.batch import Values, attempt
from labctl.campaigns.grid import bench_keys
from labctl.errors import public_errors, users_code
from labctl.pool import Pool
from labctl.progress import Progress
from labctl.running.hands import Hands
from labctl.running.kept import KeptBench
from labctl.running.measurement import take
from labctl.running.recorder import Recorder
from labctl.running.setup import Setup

# The point's place among those that were asked for, the draft of its recording, and its result.
Finished = Generator[tuple[int, tuple[Path, Values]]]


@dataclass(frozen=True)
class Point:
    settings: Values
    setup: Setup
    periods: int
    recording: Path

    @property
    def count_path(self) -> Path:
        """Where a worker says how far it has come. The folder is all that a cluster shares with us."""
        return self.recording.with_name(f".{self.recording.stem}.count")


def in_turn(
    points: list[Point], bench: KeptBench, before_point: Callable[[Values], object] | None, progress: Progress
) -> Finished:
    total = sum(point.periods for point in points)

    def report(before: int, done: int, periods: int) -> None:
        progress(before + done, total)

    with bench:
        for number, point in enumerate(points):
            if before_point:
                with users_code():
                    before_point(dict(point.settings))
            yield number, _measure(point, bench, functools.partial(report, number * point.periods))
            progress((number + 1) * point.periods, total)


def on_workers(points: list[Point], pool: Pool, progress: Progress) -> Finished:
    total, left = sum(point.periods for point in points), {point.count_path: point for point in points}
    folder, shown = points[0].recording.parent, 0

    def report() -> None:
        nonlocal shown
        counts = sum(_count(path) for path in folder.glob(".point_*.count") if path in left)
        shown = max(shown, total - len(left) * points[0].periods + counts)
        progress(shown, total)

    with contextlib.closing(pool.completed(_measure_alone, points, report)) as finished:
        for number, outcome in finished:
            del left[points[number].count_path]
            points[number].count_path.unlink(missing_ok=True)
            yield number, outcome
            report()


def _count(path: Path) -> int:
    try:
        return int(path.read_text())
    except (OSError, ValueError):  # it is being written just now
        return 0


def _measure_alone(point: Point) -> tuple[Path, Values]:
    def count(done: int, total: int) -> None:
        with contextlib.suppress(OSError):
            point.count_path.write_text(str(done))

    with KeptBench(laser_on=False, hands=Hands(is_ready=True, folder=None)) as bench:
        return _measure(point, bench, count)


def _measure(point: Point, bench: KeptBench, progress: Progress) -> tuple[Path, Values]:
    """Under a name of its own, since a worker that was given up for dead may still be writing."""
    draft = point.recording.with_name(f".{uuid.uuid4().hex[:8]}.{point.recording.name}")

    @public_errors()
    def work() -> Analysis:
        with bench.transmitting(point.setup, bench_keys(point.settings)) as running:
            return take(running, point.periods, Recorder(draft), progress).result()

    values = attempt(work)
    _release_memory()
    return draft, values


def _release_memory() -> None:
    """Or it grows by some 20 MB a point: a closed bench lingers in cycles, and glibc keeps what is freed."""
    if threading.current_thread() is threading.main_thread():  # Qt's objects must not end on another
        gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
