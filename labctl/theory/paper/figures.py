"""Write every figure as PDF and PNG, with its numbers as CSV."""

from pathlib import Path

from labctl.drawing import save_figure
from labctl.errors import InputError, public_errors
from labctl.paths import PathLike, as_path, claim, write_table
from labctl.pool import Pool
from labctl.progress import Progress, silent
from labctl.theory.figure import Row
from labctl.theory.paper import data, drawings

_DRAWINGS = {
    "1-cdfs": drawings.cdfs,
    "2-rates": drawings.rates,
    "3-beat-mse": drawings.mse,
    "4-range-velocity-rmse": drawings.rmse,
    "5-high-snr-gap": drawings.gap,
    "6-max-variance": drawings.variance,
    "7-frontier": drawings.frontier,
}


@public_errors()
def figures(
    out: PathLike,
    *,
    quick: bool = False,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> list[Path]:
    """Draw the paper's six result figures and the frontier into a folder, and return the files.

    Monte-Carlo points take 10,000 trials each, or 200 when `quick`. `workers` and `scheduler` are as for `campaign`.
    """
    if seed < 0:
        raise InputError("the seed must be 0 or more")
    paths = [
        claim(as_path(out) / f"{name}.{kind}", force) for name in _DRAWINGS for kind in ("csv", "pdf", "png")
    ]
    trials = data.run_studies(
        data.sensing_studies() + data.frontier_studies(),
        200 if quick else 10_000,
        seed,
        Pool(workers, scheduler),
        progress,
    )
    sensing, tradeoff = [row for row in trials if "nsp" in row], data.tradeoff_rows()
    tables = (
        data.cdf_rows(),
        data.rate_rows(2.5 if quick else 1.25),
        _without([row for row in sensing if row["estimator"] == "normalize"], "range", "velocity"),
        _without(sensing, "mse"),
        _without(tradeoff, "max_variance"),
        _without(tradeoff, "gap"),
        _without([row for row in trials if "method" in row], "mse"),
    )
    for number, (draw, rows) in enumerate(zip(_DRAWINGS.values(), tables, strict=True)):
        table, *pictures = paths[3 * number : 3 * number + 3]
        write_table(table, rows)
        figure = draw(rows)
        for picture in pictures:
            save_figure(figure, picture)
    return paths


def _without(rows: list[Row], *prefixes: str) -> list[Row]:
    return [{key: value for key, value in row.items() if not key.startswith(prefixes)} for row in rows]
