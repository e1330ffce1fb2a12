"""Commands that run a bench."""

from pathlib import Path
from typing import Annotated

import typer

import labctl
from labctl.cli.console import (
    BenchFile,
    CalibrationFile,
    Force,
    Json,
    LaserOn,
    Log,
    ManualReady,
    Notes,
    Set,
    ask,
    bench_for,
    go_ahead,
    hands_ready,
    overrides,
    progress_bar,
    show,
)
from labctl.cli.extras import Extras, Plot, Tracks
from labctl.cli.reports import analysis_rows
from labctl.paths import claim, replacing


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where demo.h5 and demo.png go.")] = Path(),
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Measure a simulated bench, and draw what it saw."""
    with progress_bar("Periods") as progress:
        result = labctl.demo(out, overrides=overrides(set_), force=force, progress=progress)
    show(
        result.to_dict(),
        [*analysis_rows(result), ("Wrote", f"{out / 'demo.h5'}, {out / 'demo.png'}")],
        as_json,
    )


def init(
    path: Annotated[
        Path | None, typer.Argument(metavar="[BENCH.toml]", help="bench.toml unless given.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The same, as an option.")] = Path("bench.toml"),
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a bench file with every key and its meaning."""
    from labctl.bench.template import bench_text

    text = bench_text(labctl.load_bench(overrides=overrides(set_)))
    with replacing(path := claim(path or out, force)) as draft:
        draft.write_text(text, encoding="utf-8")
    show({"path": str(path)}, [("Wrote", str(path))], as_json)


def measure(
    out: Annotated[Path, typer.Option(metavar="FILE.h5", help="The recording to write.")],
    bench: BenchFile = None,
    periods: Annotated[int, typer.Option(metavar="N", help="Sweep periods to record.")] = 100,
    tracks: Tracks = None,
    plot: Plot = None,
    calibration: CalibrationFile = None,
    notes: Notes = "",
    laser_on: LaserOn = False,
    manual_ready: ManualReady = False,
    log: Log = None,
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Transmit, record, and report range, velocity and rate."""
    settings = bench_for(bench, set_, calibration)
    extras = Extras(None, tracks, plot, force)
    extras.claim([bench, calibration, settings.envelope.symbols_file], [out, log])
    for path in filter(None, (out, log)):
        claim(path, force, [bench] if bench else [])
    manual_ready = hands_ready(settings, calibration, out, manual_ready)
    laser_on = go_ahead(settings, laser_on)
    with progress_bar("Periods") as progress:
        result = labctl.measure(
            settings,
            periods=periods,
            out=out,
            calibration=calibration,
            notes=notes,
            laser_on=laser_on,
            manual_ready=manual_ready,
            log=log,
            force=force,
            progress=progress,
        )
    show(result.to_dict(), [*analysis_rows(result), ("Wrote", str(out)), *extras.write(result)], as_json)


def calibrate(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The calibration to write. Its report goes beside it.")
    ],
    bench: BenchFile = None,
    step: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only mzm, drive, receiver, sweep or range. Repeatable."),
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fit volts and powers measured by hand.")
    ] = None,
    reference_m: Annotated[
        list[float] | None,
        typer.Option(metavar="D", help="The reflector's distance. Twice for a tuned laser."),
    ] = None,
    laser_on: LaserOn = False,
    manual_ready: ManualReady = False,
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Calibrate the modulator, receiver, sweep and range."""
    settings = labctl.load_bench(bench, overrides(set_))
    claim(out, force, [bench] if bench else [])

    def prompt(request: str) -> None:
        ask(f"{request} Then press Enter. ")

    laser_on = laser_on if table else go_ahead(settings, laser_on)
    with progress_bar("Steps", is_live=settings.is_simulated and not settings.by_hand) as progress:
        found = labctl.calibrate(
            settings,
            out=out,
            steps=step,
            table=table,
            reference_range_m=reference_m,
            prompt=prompt,
            laser_on=laser_on,
            manual_ready=manual_ready,
            force=force,
            progress=progress,
        )
    rows = [(name, f"{value:.6g} ± {found.uncertainties[name]:.2g}") for name, value in found.values.items()]
    show(found.to_dict(), [*rows, ("Wrote", f"{found.path}, {found.report_path}")], as_json)


COMMANDS = (demo, init, measure, calibrate)
