"""One plot on a card: a title, a legend, and axes that hold still unless the data leaves them."""

import html
import math
from typing import Any, TypeVar

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QObject, QPoint, Qt, Signal
from PySide6.QtGui import QColor, QFontMetrics, QMouseEvent
from PySide6.QtWidgets import QFrame, QGraphicsItem, QLabel, QMenu, QSizePolicy

from dsp.base import Array
from gui.parts.cursors import PREFIXED_UNITS, LinePair, readout
from gui.parts.inputs import column, row
from gui.parts.marks import Mark, Points, Trace
from gui.parts.text import Label, Line, tip
from gui.parts.theme import THEMES, Theme

Axis = tuple[str, str]  # a name and a unit
_Mark = TypeVar("_Mark", bound=Mark)
_HELD = " (reference)"


class Plot(QFrame):
    enlarged = Signal()
    picture_wanted = Signal()
    table_wanted = Signal()

    def __init__(self, title: str, x: Axis, y: Axis, hint: str) -> None:
        super().__init__()
        self.setObjectName("card")
        self.heading, self.legend = Label(title, name="heading"), QLabel(textFormat=Qt.TextFormat.RichText)
        self.legend.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.legend.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.heading.setToolTip(
            tip(f"{hint}\n\nDrag or scroll to zoom, double-click to enlarge, right-click for more.")
        )
        self.canvas = pg.PlotWidget(enableMenu=False)
        self.canvas.setMinimumSize(120, 70)
        self.marks: dict[str, Mark] = {}
        self._theme, self._is_zoomed, self._box = THEMES["dark"], False, self.canvas.getViewBox()
        self._spans: list[tuple[float, float] | None] = [None, None]
        self._pairs: list[LinePair] = []
        self._cursors: LinePair | None = None
        self._labels: tuple[Axis, Axis] | None = None
        self._remark, self._is_stale = "", False
        self.remarks, self.cursor_values = Label(tone="muted"), Line()
        self.cursor_values.hide()
        self.setAccessibleName(title)
        self._set_up_canvas()
        self.label_axes(x, y)
        header = row(self.heading, self.remarks, self.legend, grows=self.legend)
        header.setContentsMargins(5, 1, 5, 0)
        self.setLayout(
            column(header, self.canvas, self.cursor_values, margin=3, spacing=0, grows=self.canvas)
        )
        self._add_placeholder()
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.customContextMenuRequested.connect(self._show_menu)

    def _add_placeholder(self) -> None:
        self.placeholder = Label("No data", "muted")
        self.placeholder.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.canvas.setLayout(column(self.placeholder))
        self.canvas.getPlotItem().hide()

    @property
    def has_data(self) -> bool:
        return any(mark.is_shown for mark in self.marks.values())

    def show_placeholder(self) -> bool:
        """An empty plot hides its axes, whose numbers would mean nothing. Returns whether it changed."""
        is_empty = not self.has_data
        if self._cursors and self._cursors.is_shown and self.isVisible():
            self._read_cursors(self._cursors)
        if has_changed := self.canvas.getPlotItem().isVisible() == is_empty:
            self.canvas.getPlotItem().setVisible(not is_empty)
            self.placeholder.setVisible(is_empty)
            for axis in self._axes():
                axis.updateAutoSIPrefix()  # a hidden axis takes no prefix
            self._cache_axes()
            self.show_cursors(self.cursors is not None)  # on the new axes
        return bool(has_changed)

    def _set_up_canvas(self) -> None:
        self.canvas.hideButtons()
        self.canvas.showGrid(x=True, y=True, alpha=0.14)
        self.canvas.getPlotItem().layout.setContentsMargins(0, 5, 10, 0)
        self._box.disableAutoRange()
        self._box.sigRangeChangedManually.connect(lambda: setattr(self, "_is_zoomed", True))
        self.canvas.viewport().installEventFilter(self)
        font = self.font()
        font.setPointSizeF(0.88 * font.pointSizeF())
        self._axes()[0].setHeight(round(2.3 * QFontMetrics(font).height()))
        for axis in self._axes():
            axis.setStyle(tickFont=font, maxTickLevel=0, maxTextLevel=0, tickTextOffset=3)
            axis.setTickDensity(1.5)
            axis.label.setFont(font)
        self._cache_axes()
        self._box.sigResized.connect(self._cache_axes)

    def _cache_axes(self) -> None:
        """They are most of the drawing, and seldom change. After a resize Qt would keep part of the old picture."""
        for axis in self._axes():
            for item in (axis, axis.label):
                item.setCacheMode(QGraphicsItem.CacheMode.NoCache)
                item.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)

    def _axes(self) -> list[Any]:
        return [self.canvas.getAxis(side) for side in ("bottom", "left")]

    def label_axes(self, x: Axis, y: Axis) -> None:
        if (x, y) == self._labels:
            return
        self._labels = x, y
        self.hold_reference(False)  # it is in other units
        self._names = [f"{name} ({unit})" if unit else name for name, unit in (x, y)]
        for axis, (name, unit), whole in zip(self._axes(), (x, y), self._names, strict=True):
            if unit in PREFIXED_UNITS:
                axis.setLabel(html.escape(name), unit, siPrefixEnableRanges=((0.0, math.inf),))
            else:
                # Left to itself, pyqtgraph scales the ticks of such an axis and does not say so.
                axis.setLabel(html.escape(whole), "", siPrefixEnableRanges=())
            axis.updateAutoSIPrefix()

    def trace(self, name: str, colour: int | str, style: str = "solid", is_listed: bool = True) -> Trace:
        return self.add(name, Trace(colour, style), is_listed)

    def points(self, name: str, colour: int | str, symbol: str = "o", is_listed: bool = True) -> Points:
        return self.add(name, Points(colour, symbol), is_listed)

    def add(self, name: str, mark: _Mark, is_listed: bool = False) -> _Mark:
        self.marks[name], mark.name, mark.is_listed = mark, name, is_listed
        for item in mark.items:
            self.canvas.addItem(item)
        mark.restyle(self._theme)
        self.write_legend()
        return mark

    def clear(self) -> None:
        for name, mark in self.marks.items():
            if not name.endswith(_HELD):
                mark.clear()
        self.remark("")

    def remark(self, text: str) -> None:
        """A few words beside the title."""
        self._remark = text
        self.set_stale(self._is_stale)

    def set_stale(self, is_stale: bool) -> None:
        """It says so, and stays as easy to read."""
        self._is_stale, is_old = is_stale, is_stale and self.has_data
        self.remarks.say(
            ", ".join(filter(None, ["old" * is_old, self._remark])), "caution" if is_old else "muted"
        )

    def hold_reference(self, holds: bool) -> None:
        """Keep a dotted copy of each curve, or drop it."""
        for name, mark in list(self.marks.items()):
            if name.endswith(_HELD):
                if not holds:
                    mark.clear()
            elif holds and isinstance(mark, Trace) and mark.is_shown:
                held = self.marks.get(name + _HELD)
                (held if isinstance(held, Trace) else self.trace(name + _HELD, "text", "dotted", False)).draw(
                    *mark.data
                )

    def line_pair(self, colour: str, style: Qt.PenStyle) -> LinePair:
        self._pairs.append(pair := LinePair(self.canvas, colour, style))
        pair.restyle(self._theme)
        return pair

    def show_cursors(self, are_shown: bool) -> None:
        if are_shown or self._cursors:
            self._cursors = self._cursors or self.line_pair("caution", Qt.PenStyle.SolidLine)
            self._cursors.show_at(self._thirds() if are_shown else None)
            self.cursor_values.setVisible(are_shown)

    @property
    def cursors(self) -> LinePair | None:
        return self._cursors if self._cursors and self._cursors.is_shown else None

    def _thirds(self) -> tuple[float, float]:
        low, high = self._box.viewRange()[0]
        return (2 * low + high) / 3, (low + 2 * high) / 3

    def _read_cursors(self, cursors: LinePair) -> None:
        low, high = self._box.viewRange()[0]
        if not all(low <= place <= high for place in cursors.places):
            cursors.show_at(self._thirds())
        curves = (each.data for each in self.marks.values() if isinstance(each, Trace) and each.is_shown)
        units = (self._labels[0][1], self._labels[1][1]) if self._labels else ("", "")
        curve = next((each for each in curves if np.isfinite(each[0]).any()), None)
        self.cursor_values.say(readout(cursors.places, curve, units) if self.has_data else "")

    def set_span(self, axis: int, low: float, high: float) -> None:
        """Axis 0 is x, and 1 is y."""
        if (low, high) != self._spans[axis] and np.isfinite([low, high]).all() and low < high:
            self._spans[axis] = low, high
            if not self._is_zoomed:
                (self._box.setYRange if axis else self._box.setXRange)(low, high, padding=0)

    def hold(self, axis: int, *values: Array, from_zero: bool = False, margin: float = 0.2) -> None:
        """Keep the values in view, with room to spare, so that noise does not make the axis shake."""
        held = [mark.data[axis] for name, mark in self.marks.items() if name.endswith(_HELD)]
        joined = np.concatenate([np.ravel(each) for each in (*values, *held)])
        if not len(joined := joined[np.isfinite(joined)]):
            return
        low, high, old = 0.0 if from_zero else float(joined.min()), float(joined.max()), self._spans[axis]
        width = high - low or 1e-3 * abs(high) or 1.0
        if old is None or low < old[0] or high > old[1] or width < 0.35 * (old[1] - old[0]):
            self.set_span(axis, low - (0 if from_zero else margin * width), high + margin * width)

    def start_afresh(self) -> None:
        self.clear()
        self._spans, self._is_zoomed = [None, None], False

    def reset_zoom(self) -> None:
        spans, self._spans, self._is_zoomed = self._spans, [None, None], False
        for axis, span in enumerate(spans):
            if span:
                self.set_span(axis, *span)

    def columns(self) -> dict[str, Array]:
        return {
            f"{mark.name}: {axis}": values
            for mark in self.marks.values()
            for axis, values in zip(self._names, mark.data, strict=True)
            if len(values)
        }

    def restyle(self, theme: Theme) -> None:
        self._theme = theme
        self.canvas.setBackground(theme.card)
        for axis in self._axes():
            axis.setPen(QColor(theme.muted))
            axis.setTextPen(QColor(theme.muted))
        for mark in self.marks.values():
            mark.restyle(theme)
        for pair in self._pairs:
            pair.restyle(theme)
        self.write_legend()

    def write_legend(self) -> None:
        entries = [
            f"<span style='color: {self._theme.colour(mark.colour)}'>{mark.glyph}</span>&nbsp;{html.escape(mark.name)}"
            for mark in self.marks.values()
            if mark.is_listed
        ]
        self.legend.setText(f"<small style='color: {self._theme.muted}'>{' &nbsp;'.join(entries)}</small>")

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if is_double := event.type() == QEvent.Type.MouseButtonDblClick:
            self.enlarged.emit()
        return is_double

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.enlarged.emit()

    def _show_menu(self, place: QPoint) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction("Enlarge or restore", self.enlarged.emit)
        menu.addAction("Reset the zoom", self.reset_zoom)
        is_held = any(mark.is_shown for name, mark in self.marks.items() if name.endswith(_HELD))
        menu.addAction(
            "Hide the cursors" if self.cursors else "Show cursors",
            lambda: self.show_cursors(not self.cursors),
        )
        menu.addAction(
            "Drop the reference" if is_held else "Hold as reference", lambda: self.hold_reference(not is_held)
        )
        menu.addAction("Export as a picture…", self.picture_wanted.emit)
        menu.addAction("Export as a table…", self.table_wanted.emit).setEnabled(bool(self.columns()))
        menu.popup(self.mapToGlobal(place))
