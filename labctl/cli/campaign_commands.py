"""Commands that work through many points or many files."""

from pathlib import Path
from typing import Annotated, Any

import typer

import labctl
from labctl.cli import console
from labctl.cli.console import BenchFile, CalibrationFile, Force, Json, LaserOn, Scheduler, Set, Workers
from labctl.quantities import engineering


def _line(values: dict[str, Any]) -> str:
    if values["error"]:
        return f"FAILED: {values['error']}"
    parts = ["no target" if values["range_m"] is None else f"{values['range_m']:.4f} m"]
    parts += [] if values["range_std_m"] is None else [f"scatter {engineering(values['range_std_m'], 'm')}"]
    parts += [] if values["rate_bits"] is None else [f"{values['rate_bits']:.3f} bit a symbol"]
    return ", ".join(parts) + (f" ({len(values['warnings'])} warnings)" if values["warnings"] else "")


def campaign(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The campaign's folder. Run again to go on in it.")
    ],
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=V1,V2,...", help="A bench key and its values. Repeatable.")
    ],
    bench: BenchFile = None,
    periods: Annotated[int, typer.Option(metavar="N", help="Sweep periods at each point.")] = 100,
    calibration: CalibrationFile = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    laser_on: LaserOn = False,
    manual_ready: console.ManualReady = False,
    set_: Set = None,
    force: Annotated[
        bool, typer.Option("--force", help="Start again, in place of the folder's points.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Measure over a grid of settings, beside the theory."""
    from labctl.bench.load import parse_grid

    settings, grid = console.bench_for(bench, set_, calibration), parse_grid(vary)
    laser_on = console.go_ahead(settings, laser_on, grid)
    with console.progress_bar("Periods", is_live=not settings.by_hand) as progress:
        found = labctl.campaign(
            settings,
            vary=grid,
            out=out,
            periods=periods,
            calibration=calibration,
            workers=workers,
            scheduler=scheduler,
            laser_on=laser_on,
            manual_ready=manual_ready,
            prompt=console.confirm_playing if console.is_attended() else None,
            force=force,
            progress=progress,
        )
    rows = [
        (" ".join(f"{key}={value}" for key, value in each["settings"].items()), _line(each))
        for each in found.points
    ]
    rows += [("Done before", str(found.resumed))] if found.resumed else []
    console.show(found.to_dict(), [*rows, ("Wrote", f"{found.table_path}, {found.plot_path}")], as_json)
    if found.failed:
        console.fail(
            f"{found.failed} of {len(found.points)} points failed; the table says why, and a new run retries them"
        )


def batch(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE.h5...", help="Recordings, or folders of them.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="The table to write.")] = None,
    estimator: Annotated[str | None, typer.Option(metavar="NAME", help="As for analyze.")] = None,
    calibration: CalibrationFile = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Analyse many recordings into one table."""
    with console.progress_bar("Files") as progress:
        results = labctl.analyze_many(
            files,
            out=out,
            estimator=estimator,
            overrides=console.overrides(set_),
            calibration=calibration,
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=progress,
        )
    rows = [(each["file"], _line(each)) for each in results] + ([("Wrote", str(out))] if out else [])
    console.show({"recordings": results}, rows, as_json)
    if failed := sum(bool(each["error"]) for each in results):
        console.fail(f"{failed} of {len(results)} files could not be analysed")


COMMANDS = (campaign, batch)
