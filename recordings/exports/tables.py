"""Samples and results as text."""

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from recordings.description import FILE_FORMAT, FILE_VERSION
from recordings.exports.signals import Signals
from recordings.model import Array

_ROWS = 1 << 15
_VOLTS = "%.9g"  # which keeps every 32-bit float apart


def write_csv(path: Path, signals: Signals) -> None:
    """A column of segment numbers is there only if there are several."""
    starts, has_segments = signals.segment_starts, len(signals.segment_starts) > 1
    titles = ["time_s", *(f"{name}_v" for name in signals.names), *["segment"] * has_segments]
    row, done = ",".join(["%.15g", *[_VOLTS] * len(signals.names), *["%d"] * has_segments]), 0
    with path.open("w", newline="", encoding="ascii") as file:
        file.write(",".join(titles) + "\n")
        for columns in _short_pieces(signals):
            numbers = np.arange(done, done := done + len(columns[0]))
            segments = np.searchsorted(starts, numbers, "right") - 1
            times_s = (
                signals.segment_times_s[segments] + (numbers - starts[segments]) / signals.sample_rate_hz
            )
            file.write(_lines(row, [times_s, *columns, *[segments] * has_segments]))


def write_txt(path: Path, signals: Signals) -> None:
    """Volts alone, with no header and no time, as most AWGs load them."""
    with path.open("w", newline="\r\n", encoding="ascii") as file:
        for columns in _short_pieces(signals):
            file.write(_lines(",".join([_VOLTS] * len(columns)), columns))


def write_settings(path: Path, signals: Signals) -> None:
    """What a table has no place for, unless scripts that read it are to stumble over a header."""
    about = {
        "format": FILE_FORMAT,
        "version": FILE_VERSION,
        "channels": signals.names,
        "samples": signals.samples,
        "sample_rate_hz": signals.sample_rate_hz,
        "segment_starts": signals.segment_starts.tolist(),
        "segment_times_s": signals.segment_times_s.tolist(),
    }
    path.write_text(json.dumps(about | signals.as_texts(), indent=1) + "\n", encoding="ascii")


def _short_pieces(signals: Signals) -> Iterator[list[Array]]:
    for columns in signals.pieces(signals.names):
        for first in range(0, len(columns[0]), _ROWS):
            yield [column[first : first + _ROWS] for column in columns]


def _lines(row: str, columns: list[Array]) -> str:
    return (f"{row}\n" * len(columns[0])) % tuple(np.column_stack(columns).ravel().tolist())


def write_rows(path: Path, rows: list[dict[str, Any]]) -> None:
    """With a byte-order mark only where a spreadsheet needs one to show the text."""
    cells = [list(rows[0]), *([inert(value) for value in row.values()] for row in rows)]
    is_ascii = all(str(cell).isascii() for row in cells for cell in row)
    with path.open("w", newline="", encoding="utf-8" if is_ascii else "utf-8-sig", errors="replace") as file:
        csv.writer(file).writerows(cells)


def inert(value: Any) -> Any:
    """A spreadsheet would run text that looks like a formula.

    >>> inert("=1+1"), inert(-1.5)
    ("'=1+1", -1.5)
    """
    is_formula = isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if is_formula else value
