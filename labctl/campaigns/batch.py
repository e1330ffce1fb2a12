"""Analyse many recordings into one table."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from labctl.analysis.procedure import analyze
from labctl.analysis.results import Analysis, table_row
from labctl.bench.load import Overrides, files_of
from labctl.errors import BusyError, InputError, LabctlError, StoppedError, UnsafeError, public_errors
from labctl.paths import PathLike, as_path, as_paths, claim, write_table
from labctl.pool import Pool
from labctl.progress import Progress, silent

Values = dict[str, Any]


def attempt(work: Callable[[], Analysis]) -> Values:
    """The analysis as `--json` gives it, and `error`. After an error, nothing was measured."""
    try:
        return work().to_dict() | {"error": None}
    except (BusyError, StoppedError, UnsafeError):  # no other point would fare better, or be safe
        raise
    except LabctlError as error:
        return failure(str(error))


def failure(message: str) -> Values:
    names = [each.name for each in dataclasses.fields(Analysis) if each.repr]
    return dict.fromkeys(names) | {"targets": [], "rejected": [], "warnings": [], "error": message}


def _analyzed(path: Path, **options: Any) -> Values:
    return attempt(functools.partial(analyze, path, **options))


@public_errors()
def analyze_many(
    paths: Sequence[PathLike],
    *,
    out: PathLike | None = None,
    estimator: str | None = None,
    overrides: Overrides | None = None,
    calibration: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> list[Values]:
    """For each recording: `file`, the keys of `analyze`, and `error`. A folder stands for the .h5 files in it."""
    files = [
        file
        for path in as_paths(paths)
        for file in (sorted(path.glob("[!.]*.h5")) if path.is_dir() else [path])
    ]
    if not files:
        raise InputError("there is no recording to analyse; name .h5 files, or a folder of them")
    table = None if out is None else claim(out, force, files_of(*files, calibration))
    options: Values = {
        "estimator": estimator,
        "overrides": overrides,
        "calibration": calibration and as_path(calibration).resolve(),
    }
    found = Pool(workers, scheduler).map(
        functools.partial(_analyzed, **options), [file.resolve() for file in files], progress
    )
    results = [{"file": str(file)} | values for file, values in zip(files, found, strict=True)]
    if table:
        write_table(table, [table_row(values) for values in results])
    return results
