"""A grid of measurements that outlives a crash."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from labctl.analysis.results import table_row
from labctl.bench.load import as_bench
from labctl.bench.schema import Bench
from labctl.campaigns.batch import Values, failure
from labctl.campaigns.figure import campaign_figure
from labctl.campaigns.folder import PLOT, TABLE, CampaignFolder, alone_in, plan_of, point_name
from labctl.campaigns.grid import bench_keys, check_own_axes, grid_of, lists_of, setups_of
from labctl.campaigns.points import Point, in_turn, on_workers
from labctl.campaigns.theory import theory_columns, theory_curves
from labctl.drawing import save_figure
from labctl.errors import BenchError, InputError, public_errors
from labctl.files.calibration_file import load_calibration
from labctl.paths import PathLike, as_path, write_table
from labctl.pool import Pool
from labctl.progress import Progress, silent
from labctl.result import Result
from labctl.running.bench import refuse_idle_keys
from labctl.running.calibrated import refuse_overridden
from labctl.running.hands import Hands, Prompt, cannot_turn_off, folder_beside, requests_of
from labctl.running.kept import KeptBench
from labctl.running.opening import lease_on
from labctl.running.setup import Setup, require_go_ahead, set_up


@dataclass(frozen=True)
class Campaign(Result):
    """Each point has `settings`, `recording`, the keys of `analyze`, and `error`. `resumed` were done before.

    `rows` are those of the table: `pandas.DataFrame(campaign.rows)`.
    """

    points: list[Values]
    resumed: int
    failed: int
    table_path: str
    plot_path: str
    warnings: list[str] = field(default_factory=list)
    rows: list[Values] = field(default_factory=list, repr=False, compare=False)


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
    before_point: Callable[[Values], object] | None = None,
    on_point: Callable[[Values], None] | None = None,
    laser_on: bool = False,
    manual_ready: bool = False,
    prompt: Prompt | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Campaign:
    """Measure at every combination of the values in `vary`, into the folder `out`. Called again, it goes on.

    A name with no dot is an axis of your own. `before_point` gets the settings of each point that is still to
    be measured, just before it is, and may move a stage. A real bench stays on between points where it can.

    A simulated campaign runs in `workers` local processes, or on the Dask `scheduler`. A real one runs in order,
    and so does one with `before_point`. `on_point` gets each point as it is done. A point that fails has an
    `error`, and is tried again next time. `progress` counts periods.

    For an AWG that is run by hand, `manual_ready` says that it plays the waveform of `bench` itself. `prompt` is
    called with each other one that a point needs, and returns when that plays.
    """
    base, known, vary = as_bench(bench), load_calibration(calibration), lists_of(vary)
    grid = grid_of(vary)
    if not (before_point is None or callable(before_point)):
        raise InputError(f"before_point is {before_point!r}; give a function that takes a point's settings")
    check_own_axes(vary, before_point is not None)
    refuse_overridden(vary, base, known)
    require_go_ahead(base, laser_on, vary)
    setups = setups_of(base, known, grid, periods, laser_on)
    possible = [each for each in setups if isinstance(each, Setup)]
    refuse_idle_keys(vary, possible[0])
    pool, plan = (
        _pool(possible, before_point is not None, workers, scheduler),
        plan_of(base, known, int(periods)),
    )
    names, points, jobs = [point_name(settings) for settings in grid], {}, {}

    def note(number: int, values: Values) -> None:
        recording = None if values["error"] else f"{names[number]}.h5"
        points[number] = {"settings": grid[number], "recording": recording} | values
        if on_point:
            on_point(points[number])

    with alone_in(path := as_path(out).resolve()), lease_on(*possible) as lease:
        folder = CampaignFolder(path, plan, dict(zip(names, map(bench_keys, grid), strict=True)), force)
        for number, (name, each) in enumerate(zip(names, setups, strict=True)):
            if isinstance(each, InputError):
                note(number, failure(str(each)))
            elif values := folder.result(name):
                folder.check_pattern(name, each.bench)
                note(number, values)
            else:
                jobs[number] = Point(grid[number], each, int(periods), folder.path / f"{name}.h5")
        resumed, numbers, left = (
            sum(not point["error"] for point in points.values()),
            list(jobs),
            list(jobs.values()),
        )
        hands = Hands(manual_ready, folder_beside(out), prompt)
        if any(point.setup.bench.by_hand for point in left):
            _put_first_requests(hands, set_up(base, known), [point.setup for point in left])
        progress(0, len(left) * int(periods))
        if pool.stays_here(len(left)):
            finished = in_turn(left, KeptBench(laser_on, hands, lease), before_point, progress)
        else:
            finished = on_workers(left, pool, progress)
        with contextlib.closing(finished):
            for index, (draft, values) in finished:
                if not values["error"]:
                    folder.keep(names[numbers[index]], draft, values)
                note(numbers[index], values)
        folder.remove_drafts()
        return _summary(
            [points[number] for number in range(len(grid))], setups, resumed, folder, as_path(out)
        )


def _put_first_requests(hands: Hands, base: Setup, setups: list[Setup]) -> None:
    """The answer is for the bench's own waveforms, whichever point comes first."""
    if hands.prompt and not (hands.is_ready or base.is_simulated):
        return  # each point asks for its own
    hands.meet_all(requests_of(base.bench), base.is_simulated)
    if not (hands.prompt or base.is_simulated):
        for request in (request for setup in setups for request in requests_of(setup.bench)):
            if not hands.is_met(request):
                raise InputError(
                    f"{request.name} is run by hand, and the points need other waveforms of it;"
                    " run the campaign at a terminal (in Python, give prompt)"
                )
    elif base.is_simulated:
        hands.is_ready = True


def _pool(setups: list[Setup], has_mover: bool, workers: int | None, scheduler: str | None) -> Pool:
    if (is_simulated := all(setup.is_simulated for setup in setups)) and not has_mover:
        return Pool(workers, scheduler)
    if scheduler or (workers or 1) > 1:
        subject = "a campaign with before_point" if is_simulated else "a real bench"
        raise InputError(f"{subject} measures one point at a time; leave out --workers and --scheduler")
    return Pool(1)


def _summary(
    points: list[Values], setups: list[Setup | InputError], resumed: int, folder: CampaignFolder, out: Path
) -> Campaign:
    if folder.holds_older_points:
        raise BenchError(
            f"no point could be measured, so {out} is as it was. The first: {points[0]['error']}"
        )
    rows = [point["settings"] | table_row(point) for point in points]
    measured = [(row, each.bench) for row, each in zip(rows, setups, strict=True) if isinstance(each, Setup)]
    for row, bench in measured:
        row |= theory_columns(row, bench)
    write_table(out / TABLE, rows)
    save_figure(campaign_figure(rows, theory_curves(measured)), out / PLOT, dpi=150)
    if not (failed := sum(bool(point["error"]) for point in points)):
        folder.drop_replaced()
    warnings = [
        f"The points that --force replaces are kept in {each} until this campaign is whole."
        for each in folder.replaced
    ]
    warnings += map(cannot_turn_off, dict.fromkeys(name for _, bench in measured for name in bench.by_hand))
    return Campaign(points, resumed, failed, str(out / TABLE), str(out / PLOT), warnings, rows)
