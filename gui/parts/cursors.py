"""Upright lines that the user drags over a plot: two cursors with a readout, and the two ends of a gate."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from dsp.base import Array
from gui.parts.theme import Theme
from labctl.quantities import engineering

PREFIXED_UNITS = ("s", "V", "Hz", "W")


class LinePair:
    def __init__(self, canvas: Any, colour: str, style: Qt.PenStyle) -> None:
        self._colour, self._style = colour, style
        self.lines = [pg.InfiniteLine(movable=True) for _ in range(2)]
        for line in self.lines:
            line.setZValue(5)
            line.hide()
            canvas.addItem(line, ignoreBounds=True)

    @property
    def is_shown(self) -> bool:
        return bool(self.lines[0].isVisibleTo(self.lines[0].parentItem()))

    @property
    def places(self) -> list[float]:
        return [float(line.value()) for line in self.lines]

    def show_at(self, places: tuple[float, float] | None) -> None:
        """One that is being dragged stays under the mouse."""
        for number, line in enumerate(self.lines):
            line.setVisible(places is not None)
            if places and not line.moving:
                line.setValue(places[number])

    def when_dropped(self, act: Callable[[], object]) -> None:
        for line in self.lines:
            line.sigPositionChangeFinished.connect(lambda _: act())

    def restyle(self, theme: Theme) -> None:
        for line in self.lines:
            line.setPen(pg.mkPen(theme.colour(self._colour), width=1, style=self._style))
            line.setHoverPen(pg.mkPen(theme.accent, width=5))


def _with_unit(value: float, unit: str) -> str:
    if not np.isfinite(value):
        return "—"
    return (
        engineering(value, unit, 6 if unit == "m" else 4)
        if unit in (*PREFIXED_UNITS, "m")
        else f"{value:.4g} {unit}".rstrip()
    )


def readout(places: list[float], curve: tuple[Array, Array] | None, units: tuple[str, str]) -> str:
    """Their difference, and each one's place with the nearest point of the curve if it is over it.

    >>> readout([1.0, 3.0], (np.arange(4.0), np.arange(4.0) ** 2), ("m", "dB"))
    'Δ 2 m, 8 dB    A 1 m, 1 dB    B 3 m, 9 dB'
    """
    rows = [[place] for place in places]
    if curve is not None:
        for row in rows:
            is_over = np.nanmin(curve[0]) <= row[0] <= np.nanmax(curve[0])
            row.append(float(curve[1][np.nanargmin(np.abs(curve[0] - row[0]))]) if is_over else np.nan)
    rows.insert(0, [second - first for first, second in zip(*rows, strict=True)])
    texts = (", ".join(_with_unit(*each) for each in zip(row, units, strict=False)) for row in rows)
    return "    ".join(f"{name} {text}" for name, text in zip("ΔAB", texts, strict=True))
