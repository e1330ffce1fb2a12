"""Write what a window shows. Its dialog has asked about overwriting, but no output may replace an input."""

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path

from dsp.base import Array
from labctl.analysis.overview_figure import overview_figure
from labctl.analysis.results import Analysis
from labctl.drawing import save_figure
from labctl.errors import InputError
from labctl.paths import check_picture_name, claim, write_table
from recordings.reader import Recording


def write_columns(path: Path, columns: Mapping[str, Array], inputs: Iterable[Path] = ()) -> None:
    """A cell is empty where nothing was measured, and below the end of a shorter column."""
    rows = [
        {name: value if value == value else None for name, value in zip(columns, row, strict=True)}
        for row in itertools.zip_longest(*(column.tolist() for column in columns.values()))
    ]
    if not rows:
        raise InputError("there is nothing to export yet; run the bench, or open a recording")
    write_table(claim(path, True, inputs), rows)


def write_overview(path: Path, source: Path, analysis: Analysis) -> None:
    check_picture_name(path)
    with Recording(source) as recording:
        save_figure(overview_figure(recording, analysis), claim(path, True, [source]))
