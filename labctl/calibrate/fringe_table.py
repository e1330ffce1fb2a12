"""Read a modulator's fringe that somebody measured by hand."""

import logging
import re
from pathlib import Path

import numpy as np

from dsp.base import Array
from labctl.errors import InputError
from recordings.foreign.detect import blaming, is_table
from recordings.foreign.table.columns import Column
from recordings.foreign.table.loading import Table, load_table
from recordings.foreign.units import plain
from recordings.model import FormatError

_MOST_BYTES = 5_000_000
_DECIBELS = re.compile(r"dB|(?i:(?<![a-z])db[mw]?(?![a-z])|дБм?)")
_POWER = re.compile(
    r"power|pwr|leistung|puissance|мощность|功率|transmi|intensit|^p(?![a-z])|^p_?(out|opt)|(?<![a-z])[munμ]?W\b",
    re.IGNORECASE,
)
_DETECTOR = re.compile(r"detect|photo|(?<![a-z])a?pd(?![a-z])|out", re.IGNORECASE)
_BIAS = re.compile(r"bias|смещени|偏[压置]", re.IGNORECASE)
_VOLTAGE = re.compile(
    r"volt|spannung|tension|напряжение|电压|^m?[uv](?![a-z])|^v_?(in|dc|set)", re.IGNORECASE
)


def read_fringe_table(path: Path) -> tuple[Array, Array]:
    """Volts and linear power. Titles pick the two among more columns, and may say mV or dB."""
    if not is_table(path) or path.stat().st_size > _MOST_BYTES:
        raise InputError(
            f"{path} is no table of text under {_MOST_BYTES // 10**6} MB; save the fringe as CSV"
        )
    with blaming(path, "CSV"):
        table = load_table(path, expected_columns=2, allows_text=True)
        _check_text(table)
        bias, power = _chosen(table.columns())
        volts, powers = _readings(table, bias, power)
    powers = _linear(power, powers)
    if powers.min() < -0.2 * np.ptp(powers):
        raise InputError(
            f"{path} has negative powers; put the volts first, and say dBm in the title if they are"
        )
    if (
        bias.title.unit
        and bias.title.unit[0] != "V"
        and not (_is_in(bias, "s") and _VOLTAGE.search(bias.title.text))
    ):
        raise InputError(
            f"{path}: {bias.title.text!r} is no voltage; title the columns Bias (V) and Power (mW)"
        )
    if bias.title.unknown:
        raise InputError(
            f"{path}: the unit {bias.title.unknown!r} of the bias is not known; title it Bias (V) or Bias (mV)"
        )
    return volts * (bias.title.unit or ("V", 1.0))[1], powers


def _linear(column: Column, values: Array) -> Array:
    return np.asarray(10 ** (np.clip(values, -300, 300) / 10)) if _DECIBELS.search(_words(column)) else values


def _contrast(column: Column) -> float:
    values = _linear(column, column.values[np.isfinite(column.values)])
    return float(np.ptp(values) / (np.abs(values).max() or 1)) if len(values) else 0.0


def _words(column: Column) -> str:
    return plain(f"{column.title.text} {column.title.unknown}")


def _is_in(column: Column, base: str) -> bool:
    return column.title.unit is not None and column.title.unit[0] == base


def _chosen(columns: list[Column]) -> tuple[Column, Column]:
    """The bias and the power."""
    if len(columns) < 2:
        raise FormatError("it has one column of numbers; give a voltage and a power in each row")
    kept = [
        each
        for each in columns
        if not (each.title.is_time and each.title.name.lower() != "x") and not _is_index(each)
    ]
    columns = kept if len(columns) > 2 and len(kept) >= 2 else columns
    powers = [
        each
        for each in columns
        if _is_in(each, "W") or _POWER.search(_words(each)) or _DECIBELS.search(_words(each))
    ]
    others = [each for each in columns if each not in powers]
    biases = [each for each in others if _BIAS.search(_words(each)) and not _is_in(each, "A")]
    biases = biases or [
        each
        for each in others
        if (_is_in(each, "V") or _VOLTAGE.search(_words(each))) and not _DETECTOR.search(_words(each))
    ]
    if len(columns) == 2:
        is_swapped = powers == columns[:1] or (
            biases == columns[1:] and not powers and bool(_BIAS.search(_words(columns[1])))
        )
        return columns[is_swapped], columns[not is_swapped]
    rest = [each for each in others if each not in biases[:1]]
    powers += [each for each in rest if _DETECTOR.search(_words(each))]
    if not (biases and powers):
        raise FormatError(
            f"it has {len(columns)} columns of numbers, and their titles do not say which to take;"
            " title two of them Bias (V) and Power (mW), or delete the others"
        )
    # The power before the modulator hardly changes.
    power = next(each for each in powers if _contrast(each) >= max(map(_contrast, powers)) / 2)
    if len(biases) + len(powers) > 2:
        logging.getLogger("labctl").warning(
            "Of several columns that would do, %r and %r were fitted.",
            biases[0].title.text,
            power.title.text,
        )
    return biases[0], power


def _is_index(column: Column) -> bool:
    values = column.values[np.isfinite(column.values)]
    is_titled = column.title.unit or _BIAS.search(_words(column)) or _VOLTAGE.search(_words(column))
    return not is_titled and len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _readings(table: Table, bias: Column, power: Column) -> tuple[Array, Array]:
    pairs = np.stack([bias.values, power.values])
    is_row = ~np.isnan(pairs).all(axis=0)
    if (is_spoilt := is_row & ~np.isfinite(pairs).all(axis=0)).any():
        line = table.line_of(int(is_spoilt.argmax()))
        raise FormatError(f"line {line} lacks a voltage or a power; fill it in, or delete that line")
    return pairs[0, is_row], pairs[1, is_row]


def _check_text(table: Table) -> None:
    """A spoilt row must not pass for a title or a footer."""
    if spoilt := table.spoilt_above() | table.footer:
        number = min(spoilt)
        raise FormatError(
            f"line {number}: {spoilt[number][:40]!r} is not a voltage and a power; mend or delete that line"
        )
