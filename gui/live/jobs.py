"""A calibration and a campaign as tasks, which report what a window draws as they go."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gui.live.recorder import unused_name
from gui.live.tasks import Task
from labctl.analysis.results import table_row
from labctl.bench.load import build_bench
from labctl.bench.schema import Bench
from labctl.calibrate.procedure import STEPS, Calibrated, calibrate
from labctl.campaigns.batch import Values
from labctl.campaigns.procedure import Campaign, campaign
from labctl.campaigns.theory import theory_columns, theory_curves
from labctl.paths import claim


def run_calibration(
    task: Task,
    bench: Bench,
    laser_on: bool,
    folder: Path,
    steps: Sequence[str],
    references_m: Sequence[float],
    earlier: Path | None,
) -> Calibrated:
    """Always into a new file, which takes the steps that are left out from `earlier`. Each step is an event."""
    out, is_whole = claim(unused_name(folder, "calibration", ".toml"), False), len(steps) == len(STEPS)
    try:
        if earlier and not is_whole:
            shutil.copyfile(earlier, out)
        return calibrate(
            bench,
            out=out,
            steps=None if is_whole else steps,
            reference_range_m=references_m or None,
            prompt=task.ask,
            on_step=task.report,
            laser_on=laser_on,
            force=True,
            progress=task.progress,
        )
    except BaseException:
        out.unlink(missing_ok=True)
        raise


def run_campaign(
    task: Task,
    bench: Bench,
    laser_on: bool,
    vary: Mapping[str, Sequence[Any]],
    periods: int,
    out: Path,
    calibration: Path | None,
    force: bool = False,
) -> Campaign:
    """Each point is an event, as a row of the table with its `settings`. The theory's curves are the last."""
    measured: list[tuple[Values, Bench]] = []

    def report(point: Values) -> None:
        task.check()  # a point that was halted has not failed
        row = table_row(point) | {"settings": point["settings"]}
        if not row["error"]:
            own = build_bench(bench.model_dump(exclude_unset=True), point["settings"])
            measured.append((row := row | theory_columns(row, own), own))
        task.report(row)

    # One worker is this process, where a halt reaches it at once.
    result = campaign(
        bench,
        vary=vary,
        out=out,
        periods=periods,
        calibration=calibration,
        workers=1,
        on_point=report,
        laser_on=laser_on,
        prompt=task.ask,
        force=force,
        progress=task.progress,
    )
    task.report(theory_curves(measured))
    return result
