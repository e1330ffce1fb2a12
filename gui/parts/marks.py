"""What a plot can draw. Each is made once and given new data, which is far quicker than making it again."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QGuiApplication, QPainter

from dsp.base import Array
from gui.live.pictures import Image
from gui.parts.theme import Theme

_NOTHING = np.zeros(0)
_STYLES = {
    "solid": (Qt.PenStyle.SolidLine, 1.0, "━"),
    "bold": (Qt.PenStyle.SolidLine, 2.0, "━"),
    "dashed": (Qt.PenStyle.DashLine, 1.0, "╍"),
    "dotted": (Qt.PenStyle.DotLine, 1.0, "┉"),
}
_GLYPHS = {"o": "●", "d": "◆", "t": "▼", "s": "■", "t1": "▲", "star": "★"}
SYMBOLS = tuple(_GLYPHS)


def _pixels(width: float) -> float:
    """pyqtgraph's pens count the screen's own pixels, which on a high-DPI screen would leave a hair."""
    return width * QGuiApplication.primaryScreen().devicePixelRatio()


class Mark(ABC):
    name, glyph, is_listed = "", "■", False

    def __init__(self, colour: int | str, *items: Any) -> None:
        self.colour, self.items = colour, items
        self.data: tuple[Array, Array] = (_NOTHING, _NOTHING)
        self.is_shown = False
        self.clear()

    def clear(self) -> None:
        self._keep(_NOTHING, _NOTHING, False)

    @abstractmethod
    def restyle(self, theme: Theme) -> None: ...

    def _keep(self, x: Any, y: Any, is_shown: bool = True) -> tuple[Array, Array]:
        self.data, self.is_shown = (np.asarray(x, float), np.asarray(y, float)), is_shown
        for item in self.items:
            item.setVisible(is_shown)
        return self.data


class Trace(Mark):
    def __init__(self, colour: int | str, style: str = "solid") -> None:
        super().__init__(colour, pg.PlotCurveItem(antialias=True, connect="finite"))
        self._style, self._width, self.glyph = _STYLES[style]
        if style == "solid":
            # Qt is slow to join the corners of a jagged line.
            self.items[0].setSegmentedLineMode("on")

    def draw(self, x: Any, y: Any) -> None:
        self.items[0].setData(*self._keep(x, y), connect="finite", antialias=True)

    def restyle(self, theme: Theme) -> None:
        self.items[0].setPen(
            pg.mkPen(theme.colour(self.colour), width=_pixels(self._width), style=self._style)
        )


class Points(Mark):
    def __init__(self, colour: int | str, symbol: str = "o", size: int = 9) -> None:
        super().__init__(colour, pg.PlotCurveItem(), pg.ScatterPlotItem(symbol=symbol, size=size, pen=None))
        self.glyph = _GLYPHS[symbol]

    def draw(self, x: Any, y: Any, y_ends: tuple[Any, Any] | None = None) -> None:
        """`y_ends` are those of error bars, or of stems."""
        x, y = self._keep(x, y)
        is_known = np.isfinite(x) & np.isfinite(y)
        self.items[1].setData(x[is_known], y[is_known])
        ends = np.column_stack([np.asarray(each, float) for each in y_ends]) if y_ends else np.zeros((0, 2))
        has_bar = np.isfinite(ends).all(axis=1) & is_known[: len(ends)]
        self.items[0].setData(np.repeat(x[: len(ends)][has_bar], 2), ends[has_bar].ravel(), connect="pairs")

    def restyle(self, theme: Theme) -> None:
        self.items[0].setPen(pg.mkPen(theme.colour(self.colour), width=_pixels(2)))
        self.items[1].setBrush(pg.mkBrush(theme.colour(self.colour)))


class Bars(Mark):
    def __init__(self, colour: int | str) -> None:
        super().__init__(colour, pg.PlotCurveItem(fillLevel=0))

    def draw(self, edges: Array, heights: Array) -> None:
        self._keep((edges[1:] + edges[:-1]) / 2, heights)
        used = np.flatnonzero(heights)
        first, end = (used[0], used[-1] + 1) if len(used) else (0, 1)
        x, y = np.repeat(edges[first : end + 1], 2), np.pad(np.repeat(heights[first:end], 2), 1)
        self.items[0].setData(x, y)

    def restyle(self, theme: Theme) -> None:
        colour = QColor(theme.colour(self.colour))
        self.items[0].setPen(pg.mkPen(colour, width=_pixels(1)))
        colour.setAlpha(110)
        self.items[0].setBrush(colour)


class Heat(Mark):
    """From the card's own colour to that of the text, through a curve's, so that lightness alone tells."""

    def __init__(self, colour: int | str) -> None:
        super().__init__(colour, _SmoothImage(axisOrder="row-major"))

    def draw(self, image: Image) -> None:
        self._keep(_NOTHING, _NOTHING)
        self.items[0].setImage(image.shades, autoLevels=False)
        self.items[0].setRect(QRectF(*image.box))

    def restyle(self, theme: Theme) -> None:
        colours = pg.ColorMap([0, 0.7, 1], [theme.card, theme.colour(self.colour), theme.text])
        self.items[0].setLookupTable(colours.getLookupTable(nPts=256, alpha=False))
        self.items[0].setZValue(-1)


class _SmoothImage(pg.ImageItem):  # type: ignore[misc]
    def paint(self, painter: QPainter, *arguments: Any) -> None:
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        super().paint(painter, *arguments)


class Caption(Mark):
    """Words to the right of a point, or to its left in the right half of the plot."""

    def __init__(self, colour: int | str) -> None:
        super().__init__(colour, pg.TextItem())

    def draw(self, x: float, y: float, text: str, is_leftwards: bool) -> None:
        self._keep(_NOTHING, _NOTHING)
        self.items[0].setText(text)
        self.items[0].setAnchor((1.08 if is_leftwards else -0.08, 0.5))
        self.items[0].setPos(x, y)

    def restyle(self, theme: Theme) -> None:
        self.items[0].setColor(theme.colour(self.colour))
