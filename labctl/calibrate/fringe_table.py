"""Read a modulator's fringe that somebody measured by hand."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from dsp.base import Array
from labctl.errors import InputError
from recordings.text import read_text

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_SPOILT = re.compile(r"[-+(]?[\d.].*|.*\d[.,]\d.*|[-+]?(nan|inf\w*|n/a)|#[A-Z/0]+[!?]?", re.IGNORECASE)
_POWER_TITLE = re.compile(r"power|dBm?\b|\b[munμ]?W\b", re.IGNORECASE)


def read_fringe_table(path: Path) -> tuple[Array, Array]:
    """Volts and linear power from two columns, under any titles. Those may say mV or dB, or put the power first."""
    rows, titles = _rows(path)
    volts, powers = np.array(rows).T
    middle = len(titles) // 2
    volts_title, power_title = " ".join(titles[:middle]), " ".join(titles[middle:])
    if _POWER_TITLE.search(volts_title) and not _POWER_TITLE.search(power_title):
        volts, powers, volts_title, power_title = powers, volts, power_title, volts_title
    if re.search(r"dBm?(?![a-z])", power_title, re.IGNORECASE):
        powers = 10 ** (np.clip(powers, -300, 300) / 10)
    elif powers.min() < -0.2 * np.ptp(powers):
        raise InputError(
            f"{path} has negative powers; put the volts first, and say dBm in the title if they are"
        )
    return volts / (1000 if re.search(r"(?<![A-Za-z])mV", volts_title) else 1), powers


def _rows(path: Path) -> tuple[list[list[float]], list[str]]:
    rows: list[list[float]] = []
    titles: list[str] = []
    text = unicodedata.normalize("NFKC", read_text(path, 5_000_000)).replace("\u2212", "-")
    for number, line in enumerate(text.split("\n"), 1):
        cells = _cells(line)
        numbers = [float(cell.replace(",", ".")) for cell in cells if _NUMBER.fullmatch(cell)]
        if len(cells) == len(numbers) == 2 and np.isfinite(numbers).all():
            rows.append(numbers)
        elif numbers and cells[0] != "#" and (rows or all(map(_SPOILT.fullmatch, cells))):
            raise InputError(
                f"{path}, line {number}: {line.strip()[:40]!r} is not a voltage and a power; give two columns"
            )
        elif cells and not rows:
            titles = cells
    if not rows:
        raise InputError(f"{path} holds no rows of a voltage and a power; give two columns of plain numbers")
    return rows, titles


def _cells(line: str) -> list[str]:
    """A comma divides cells only where nothing else does, so that it can also be a decimal mark."""
    line = line.strip(" \t;,")
    if quoted := re.findall(r'"([^"]*)"', line):
        return [cell.strip() for cell in quoted] if len(quoted) > 1 else _cells(line.replace('"', ""))
    if re.search(r"[;\t|]", line):
        divider = r"\s*[;\t|][;\t|\s]*"
    elif line.count(",") == 1 and ("." in line or re.search("[A-Za-z]{2}", line) or " " not in line):
        divider = r"\s*,\s*"
    else:
        divider = r"\s*,\s+|\s+,?" if " " in line else ","
    return [cell for cell in re.split(divider, line) if cell]
