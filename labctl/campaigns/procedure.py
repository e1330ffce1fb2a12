"""A grid of measurements that outlives a crash."""

import contextlib
import itertools
import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from labctl.bench.load import as_bench, build_bench, check_models
from labctl.bench.schema import Bench
from labctl.campaigns.batch import Values, attempt, failure, table_row
from labctl.campaigns.figure import campaign_figure
from labctl.campaigns.folder import PLOT, TABLE, CampaignFolder, point_name
from labctl.campaigns.theory import theory_columns, theory_curves
from labctl.drawing import save_figure
from labctl.errors import InputError, public_errors
from labctl.files.calibration_file import load_calibration
from labctl.paths import PathLike, write_table
from labctl.pool import Pool
from labctl.progress import Progress, silent
from labctl.result import Result
from labctl.running.calibrated import refuse_overridden
from labctl.running.measurement import check_periods, measure
from labctl.running.session import require_go_ahead

MAX_POINTS = 10_000


@dataclass(frozen=True)
class Campaign(Result):
    """Each point has `settings`, `recording`, the keys of `analyze`, and `error`. `resumed` were done before."""

    points: list[Values]
    resumed: int
    failed: int
    table_path: str
    plot_path: str


@dataclass(frozen=True)
class _Job:
    bench: Bench
    periods: int
    recording: Path
    calibration: Path | None
    laser_on: bool


def _run(job: _Job) -> tuple[Path, Values]:
    """Under a name of its own, since a worker that was given up for dead may still be writing."""
    draft = job.recording.with_name(f".{uuid.uuid4().hex[:8]}.{job.recording.name}")
    options: Values = {
        "periods": job.periods,
        "out": draft,
        "calibration": job.calibration,
        "laser_on": job.laser_on,
    }
    return draft, attempt(lambda: measure(job.bench, **options))


@public_errors()
def campaign(
    bench: Bench | PathLike | None = None,
    *,
    vary: Mapping[str, Sequence[Any]],
    out: PathLike,
    periods: int = 100,
    calibration: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    on_point: Callable[[Values], None] | None = None,
    laser_on: bool = False,
    force: bool = False,
    progress: Progress = silent,
) -> Campaign:
    """Measure at every combination of the values in `vary`, into the folder `out`. Called again, it goes on.

    A simulated campaign runs in `workers` local processes, or on the Dask `scheduler`. A real one runs in order.
    `on_point` gets each point as it is done. A point that fails has an `error`, and is tried again next time.
    """
    base, known = as_bench(bench), load_calibration(calibration)
    grid = _grid(vary)
    refuse_overridden(vary, base, known)
    if not base.is_simulated and (idle := [key for key in vary if key.startswith("sim.")]):
        raise InputError(
            f"{idle[0]} has no effect on a bench with addresses; vary a key that the instruments obey"
        )
    benches = _benches(base, grid, periods, laser_on)
    pool = _pool([each for each in benches if isinstance(each, Bench)], workers, scheduler)
    plan = {
        "periods": periods,
        "calibration": known and known.model_dump(mode="json"),
        "bench": base.as_dict(),
    }
    names = [point_name(settings) for settings in grid]
    folder, points = CampaignFolder(Path(out).resolve(), plan, names, force), {}

    def note(number: int, values: Values) -> None:
        recording = None if values["error"] else f"{names[number]}.h5"
        points[number] = {"settings": grid[number], "recording": recording} | values
        if on_point:
            on_point(points[number])

    jobs, stored = {}, Path(calibration).resolve() if calibration else None
    for number, (name, each) in enumerate(zip(names, benches, strict=True)):
        if isinstance(each, InputError):
            note(number, failure(str(each)))
        elif values := folder.result(name):
            note(number, values)
        else:
            jobs[number] = _Job(each, periods, folder.path / f"{name}.h5", stored, laser_on)
    resumed, numbers = sum(not point["error"] for point in points.values()), list(jobs)
    progress(0, len(jobs))
    with contextlib.closing(pool.completed(_run, list(jobs.values()))) as finished:
        for done, (index, (draft, values)) in enumerate(finished, 1):
            if not values["error"]:
                folder.keep(names[numbers[index]], draft, values)
            note(numbers[index], values)
            progress(done, len(jobs))
    folder.remove_drafts()
    return _summary([points[number] for number in range(len(grid))], benches, resumed, Path(out))


def _grid(vary: Mapping[str, Sequence[Any]]) -> list[Values]:
    lists = {
        key: [each.item() if hasattr(each, "item") else each for each in values]
        for key, values in vary.items()
    }
    if not lists or not 0 < (count := math.prod(map(len, lists.values()))) <= MAX_POINTS:
        raise InputError(f"a campaign takes 1 to {MAX_POINTS:,} points; give --vary KEY=V1,V2,...")
    grid = [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]
    if len(set(map(point_name, grid))) < count:
        raise InputError("a value is given twice; to repeat a point on the simulated bench, vary sim.seed")
    return grid


def _benches(base: Bench, grid: list[Values], periods: int, laser_on: bool) -> list[Bench | InputError]:
    """A point that cannot be is a failed point. If none can be, the mistake is in the command."""
    benches: list[Bench | InputError] = []
    for settings in grid:
        try:
            bench = check_models(build_bench(base.model_dump(exclude_unset=True), settings))
            check_periods(bench, periods)
            require_go_ahead(bench, laser_on)
            benches.append(bench)
        except InputError as error:
            benches.append(error)
    if isinstance(benches[0], InputError) and not any(isinstance(each, Bench) for each in benches):
        raise benches[0]
    return benches


def _pool(benches: list[Bench], workers: int | None, scheduler: str | None) -> Pool:
    if all(bench.is_simulated for bench in benches):
        return Pool(workers, scheduler)
    if scheduler or (workers or 1) > 1:
        raise InputError("a real bench measures one point at a time; leave out --workers and --scheduler")
    return Pool(1)


def _summary(points: list[Values], benches: list[Bench | InputError], resumed: int, folder: Path) -> Campaign:
    rows = [point["settings"] | table_row(point) for point in points]
    measured = [(row, bench) for row, bench in zip(rows, benches, strict=True) if isinstance(bench, Bench)]
    for row, bench in measured:
        row |= theory_columns(row, bench)
    write_table(folder / TABLE, rows)
    save_figure(campaign_figure(rows, theory_curves(measured)), folder / PLOT, dpi=150)
    failed = sum(bool(point["error"]) for point in points)
    return Campaign(points, resumed, failed, str(folder / TABLE), str(folder / PLOT))
