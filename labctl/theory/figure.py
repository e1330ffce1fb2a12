"""Rates against SNR, and one design."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsp.theory.designs import Pam
from labctl.drawing import BLUE, ORANGE, new_figure
from labctl.theory.procedure import Capacity, Constrained, Design, capacity

Row = dict[str, Any]
_BOUNDS = (
    ("lower_bits", "Lower bound", "--"),
    ("upper_low_snr_bits", "Upper bound, low SNR", "-."),
    ("upper_high_snr_bits", "Upper bound, high SNR", ":"),
)


def column(rows: Sequence[Row], name: str) -> np.ndarray[Any, Any]:
    return np.array([row[name] for row in rows], float)


def capacity_rows(asked: Constrained, snrs_db: Iterable[float]) -> list[Row]:
    limits: Row = {"min": asked.min, "max": asked.max, "threshold": asked.threshold, "mean": asked.mean_floor}
    return [capacity(snr_db=float(snr_db), **limits).to_dict() for snr_db in snrs_db]


def draw_capacity(panel: Axes, rows: Sequence[Row]) -> None:
    snrs_db = column(rows, "snr_db")
    panel.plot(snrs_db, column(rows, "capacity_bits"), color="black", linewidth=1.8, label="Capacity")
    for name, label, style in _BOUNDS:
        if rows[0][name] is not None:
            panel.plot(snrs_db, column(rows, name), style, color="0.35", linewidth=1.1, label=label)
    panel.set(xlabel="Comm SNR (dB)", ylabel="Rate (bit/symbol)", xlim=(snrs_db[0], snrs_db[-1]))


def _title(asked: Constrained) -> str:
    limit = f"E[X] ≥ {asked.mean_floor:.4g}" if asked.threshold is None else f"E[1/X] ≤ {asked.threshold:.4g}"
    return f"{asked.min:g} ≤ X ≤ {asked.max:g},  {limit}"


def _snrs_db(snr_db: float | None) -> np.ndarray[Any, Any]:
    return np.linspace(min(-5, snr_db or 0), max(25, snr_db or 0), 21)


def capacity_figure(found: Capacity) -> Figure:
    figure, (panel,) = new_figure(1, 1, (6, 4.2))
    draw_capacity(panel, capacity_rows(found, _snrs_db(found.snr_db)))
    panel.plot(
        found.snr_db or 0, found.capacity_bits, "o", color=ORANGE, label=f"{found.capacity_bits:.3f} bit"
    )
    panel.set_title(_title(found))
    panel.legend()
    return figure


def design_figure(design: Design) -> Figure:
    figure, (levels, rates) = new_figure(1, 2, (10, 4))
    figure.suptitle(f"{len(design.levels)} levels, {design.method}:  {_title(design)}")
    levels.vlines(design.levels, 0, design.probabilities, color=BLUE)
    levels.plot(design.levels, design.probabilities, "o", color=BLUE)
    margin = 0.05 * design.constraint.span
    levels.set(
        xlabel="Envelope level",
        ylabel="Probability",
        xlim=(design.min - margin, design.max + margin),
        ylim=(0, None),
    )
    snrs_db, pam = _snrs_db(design.snr_db), Pam(np.array(design.levels), np.array(design.probabilities))
    draw_capacity(rates, capacity_rows(design, snrs_db))
    own = [pam.rate_bits(design.constraint.noise_deviation(snr_db)) for snr_db in snrs_db]
    rates.plot(snrs_db, own, color=BLUE, label="This design")
    if design.snr_db is not None and design.rate_bits is not None:
        rates.plot(design.snr_db, design.rate_bits, "o", color=ORANGE, label=f"{design.rate_bits:.3f} bit")
    rates.legend()
    return figure
