"""Commands that need no bench and no file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import labctl
from labctl.cli.console import Force, Json, Rows, Scheduler, Set, Workers, overrides, progress_bar, show
from labctl.paths import check_picture_name, claim
from labctl.quantities import engineering

if TYPE_CHECKING:
    from labctl.theory.procedure import Constrained

Minimum = Annotated[float | None, typer.Option("--min", metavar="A", help="The lowest envelope level [0.1].")]
Maximum = Annotated[float | None, typer.Option("--max", metavar="B", help="The highest envelope level [1].")]
Priority = Annotated[float | None, typer.Option(metavar="X", help="Sensing priority, from 0 to 1.")]
Threshold = Annotated[float | None, typer.Option(metavar="S", help="Or: the limit on E[1/X].")]
Mean = Annotated[float | None, typer.Option(metavar="M", help="Or: a floor on E[X].")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as .png, .pdf or .svg.")]
_SNR_HELP = "The comm SNR, 10 log10((max - min)/sigma)."


def _claim_plot(plot: Path | None, force: bool) -> None:
    if plot:
        check_picture_name(plot)
        claim(plot, force)


def _constraint_rows(asked: "Constrained") -> Rows:
    if asked.threshold is None:
        limit = f"E[X] at least {asked.mean_floor:.6g}"
    else:
        limit = f"E[1/X] at most {asked.threshold:.6g} (priority {100 * (asked.nsp or 0):.6g}%)"
    return [("Envelope", f"{asked.min:g} to {asked.max:g}, {limit}")]


def design(
    minimum: Minimum = None,
    maximum: Maximum = None,
    nsp: Priority = None,
    threshold: Threshold = None,
    mean: Mean = None,
    range_std_m: Annotated[
        float | None, typer.Option(metavar="R", help="Or: the range precision of one period.")
    ] = None,
    sensing_snr_db: Annotated[
        float | None, typer.Option(metavar="D", help="For the range precision.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="two-level, max-entropy or optimal.")
    ] = None,
    order: Annotated[int | None, typer.Option(metavar="M", help="The number of levels.")] = None,
    snr_db: Annotated[float | None, typer.Option(metavar="D", help=_SNR_HELP)] = None,
    plot: Plot = None,
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Choose envelope levels and their probabilities."""
    _claim_plot(plot, force)
    found = labctl.design(
        min=minimum,
        max=maximum,
        nsp=nsp,
        threshold=threshold,
        mean=mean,
        method=method,
        order=order,
        snr_db=snr_db,
        range_std_m=range_std_m,
        sensing_snr_db=sensing_snr_db,
        bench=labctl.load_bench(overrides=overrides(set_)),
    )
    rows = [
        *_constraint_rows(found),
        ("Design", f"{found.method}, E[X] {found.mean:.6g}, E[1/X] {found.mean_inverse:.6g}"),
    ]
    rate = (
        "give --snr-db"
        if found.rate_bits is None
        else f"{found.rate_bits:.4f} bit a symbol at {found.snr_db:g} dB"
    )
    rows.append(("Rate", f"{rate}; {found.entropy_bits:.4f} with no noise"))
    if found.range_bound_m is not None:
        rows.append(("Range bound", f"{engineering(found.range_bound_m, 'm')} in one period"))
    rows += [("", ""), ("Level", "Probability")]
    rows += [
        (f"{level:.6f}", f"{share:.6g}")
        for level, share in zip(found.levels, found.probabilities, strict=True)
    ]
    if plot:
        from labctl.drawing import save_figure
        from labctl.theory.figure import design_figure

        save_figure(design_figure(found), plot)
    show(found.to_dict(), rows, as_json)


def capacity(
    snr_db: Annotated[float, typer.Option(metavar="D", help=_SNR_HELP)],
    minimum: Minimum = None,
    maximum: Maximum = None,
    nsp: Priority = None,
    threshold: Threshold = None,
    mean: Mean = None,
    plot: Plot = None,
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find true capacity, and the paper's bounds on it."""
    _claim_plot(plot, force)
    bench = labctl.load_bench(overrides=overrides(set_))
    found = labctl.capacity(
        snr_db=snr_db, min=minimum, max=maximum, nsp=nsp, threshold=threshold, mean=mean, bench=bench
    )
    rows = _constraint_rows(found)
    rows.append(
        (
            "Capacity",
            f"{found.capacity_bits:.5f} to {found.capacity_upper_bits:.5f} bit a symbol at {snr_db:g} dB",
        )
    )
    values = {
        "Lower bound": found.lower_bits,
        "Upper bound, low SNR": found.upper_low_snr_bits,
        "Upper bound, high SNR": found.upper_high_snr_bits,
        "Largest variance": found.max_variance,
        "Max-entropy eta": found.eta,
    }
    rows += [(label, f"{value:.6g}") for label, value in values.items() if value is not None]
    if plot:
        from labctl.drawing import save_figure
        from labctl.theory.figure import capacity_figure

        save_figure(capacity_figure(found), plot)
    show(found.to_dict(), rows, as_json)


def figures(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("figures"),
    quick: Annotated[bool, typer.Option("--quick", help="200 trials a point, in place of 10,000.")] = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes every trial.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Draw the paper's figures, as PDF, PNG and CSV."""
    with progress_bar("Batches") as progress:
        paths = labctl.figures(
            out, quick=quick, seed=seed, workers=workers, scheduler=scheduler, force=force, progress=progress
        )
    rows = [("Wrote", f"{path.with_suffix('')} (.csv, .pdf, .png)") for path in paths[::3]]
    show({"files": [str(path) for path in paths]}, rows, as_json)


COMMANDS = (design, capacity, figures)
