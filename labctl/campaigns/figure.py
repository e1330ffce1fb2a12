"""A campaign's measurements over the theory. Error bars are 95% intervals."""

import math
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from labctl.drawing import new_figure, series

_Row = dict[str, Any]
_DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
_RATE, _PRECISION = "Rate (bits a symbol)", "Range scatter of one period (µm)"


@dataclass(frozen=True)
class Curve:
    label: str
    x: list[float]
    y: list[float]


@dataclass(frozen=True)
class Curves:
    """Capacity against the range bound, capacity against comm SNR, and the range bound against sensing SNR."""

    frontiers: list[Curve]
    capacities: list[Curve]
    bounds: list[Curve]


def with_error(row: _Row, name: str) -> tuple[float, float]:
    if name == "range_std_m":
        return 1e6 * row[name], 1.96e6 * row[name] / math.sqrt(
            2 * max(row["periods"] - row["lost_periods"] - 2, 1)
        )
    return row[name], max((row["rate_high_bits"] or row[name]) - row[name], 0) if name == "rate_bits" else 0.0


def _points(panel: Axes, rows: list[_Row], x: str, y: str, labels: list[str]) -> None:
    for number, label in enumerate(labels):
        own = [row for row in rows if row.get("envelope") == label and None not in (row[x], row[y])]
        if own:
            (xs, x_errors), (ys, y_errors) = (
                zip(*(with_error(row, name) for row in own), strict=True) for name in (x, y)
            )
            shown = label if number < 12 else None
            panel.errorbar(
                xs, ys, y_errors, x_errors, linestyle="none", capsize=2, label=shown, **series(number)
            )


def campaign_figure(rows: list[_Row], curves: Curves) -> Figure:
    figure, (trade, rates, ranges) = new_figure(1, 3, (13, 4.4))
    labels = list(dict.fromkeys(row["envelope"] for row in rows if not row["error"]))
    for curve, dashes in zip(curves.frontiers, _DASHES, strict=False):
        trade.plot(
            [1e6 * x for x in curve.x],
            curve.y,
            color="0.35",
            linestyle=dashes,
            linewidth=1,
            label=curve.label,
        )
    if curves.frontiers:
        title = "The best possible trade-off, at a comm SNR and a sensing SNR of"
        figure.legend(
            handles=trade.lines[:],
            loc="outside lower left",
            ncols=6,
            fontsize=8,
            title=title,
            title_fontsize=8,
        )
    for panel, own, scale in ((rates, curves.capacities, 1), (ranges, curves.bounds, 1e6)):
        for curve in own:
            panel.plot(
                curve.x,
                [scale * y for y in curve.y],
                color=series(labels.index(curve.label))["color"],
                linewidth=1,
            )
    _points(trade, rows, "range_std_m", "rate_bits", labels)
    _points(rates, rows, "comm_snr_db", "rate_bits", labels)
    _points(ranges, rows, "sensing_snr_db", "range_std_m", labels)
    trade.set(title="The trade-off", xlabel=_PRECISION, ylabel=_RATE)
    rates.set(title="Rate, under capacity", xlabel="Comm SNR, measured (dB)", ylabel=_RATE)
    ranges.set(
        title="Precision, over the Cramér–Rao bound", xlabel="Sensing SNR, measured (dB)", ylabel=_PRECISION
    )
    if curves.bounds:
        trade.set_xscale("log")
        ranges.set_yscale("log")
        for axis in (trade.xaxis, ranges.yaxis):
            axis.set_major_formatter(LogFormatter())
            axis.set_minor_formatter(LogFormatter(labelOnlyBase=False, minor_thresholds=(2, 0.5)))
    for panel in (rates, ranges):
        if panel.containers:
            panel.legend(fontsize=8)
    return figure
