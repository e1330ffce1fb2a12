"""The levels of light, large enough to read while one's hands are on a mirror."""

import math
import time

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QFont, QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import QFrame, QSizePolicy, QWidget

from dsp.base import Array
from gui.desk import Desk
from gui.live.gauge import SHOWN_S, UNITS
from gui.parts.inputs import button, column, row
from gui.parts.plot import Plot
from gui.parts.text import Label, Line, tip
from labctl.quantities import engineering

_HINTS = {
    "Echo": "The amplitude of the strongest line within the range gate. With no echo, it is that of the noise.",
    "APD": "The rms of the APD's signal, with its mean and its noise.",
    "Power meter": "The optical power at the meter.",
}
_BAR_DB, _STEP_DB, _OLD_S = 30, 5, 1.5


class Bar(QWidget):
    """A level on a scale of decibels whose top is just over the peak, which is marked."""

    def __init__(self) -> None:
        super().__init__()
        self.shares = (0.0, 0.0)
        self.setMinimumHeight(14)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def show_level(self, level_db: float, peak_db: float) -> None:
        top_db = _STEP_DB * (math.floor(peak_db / _STEP_DB) + 1) if math.isfinite(peak_db) else math.nan
        level, peak = np.nan_to_num(np.clip(1 + (np.array([level_db, peak_db]) - top_db) / _BAR_DB, 0, 1))
        self.shares = float(level), float(peak)
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        width, height, palette = self.width(), self.height(), self.palette()
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), palette.window())
            painter.fillRect(QRectF(0, 0, self.shares[0] * width, height), palette.highlight())
            for step_db in range(_STEP_DB, _BAR_DB, _STEP_DB):
                painter.fillRect(QRectF(step_db / _BAR_DB * width, 0, 1, height), palette.alternateBase())
            if self.shares[1]:
                painter.fillRect(QRectF(self.shares[1] * width - 2, 0, 4, height), palette.text())


class Level(QFrame):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.setObjectName("card")
        self.setToolTip(tip(f"{_HINTS[name]} The bar spans {_BAR_DB} dB."))
        self._unit, self.value, self.peak, self.bar = (
            UNITS[name],
            Line("—", "muted"),
            Label(tone="muted"),
            Bar(),
        )
        header = row(Label(name, name="heading"), None, self.peak)
        self.setLayout(column(header, self.value, self.bar, margin=8, spacing=2, grows=self.bar))
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.plot = Plot(name, ("Time", "s"), (name, self._unit), _HINTS[name])
        self.plot.setSizePolicy(self.sizePolicy())
        self._trace, self._held = (
            self.plot.trace(name, 0, "bold", False),
            self.plot.trace("Peak", 1, "dashed"),
        )

    def resizeEvent(self, event: QResizeEvent) -> None:
        font = self.value.font()
        font.setPixelSize(max(min(int(0.36 * self.height()), self.width() // 7), 12))
        font.setWeight(QFont.Weight.DemiBold)
        font.setFeature(QFont.Tag("tnum"), 1)
        self.value.setFont(font)

    def draw(self, times_s: Array, values: Array, peak: float, is_current: bool) -> None:
        now = float(values[-1]) if len(values) and is_current else math.nan
        level_db, peak_db = (self._decibels(each) for each in (now, peak))
        self.value.say(*((engineering(now, self._unit), "") if math.isfinite(now) else ("—", "muted")))
        below = f", now {level_db - peak_db:z.1f} dB" if math.isfinite(level_db - peak_db) else ""
        self.peak.say(f"Peak {engineering(peak, self._unit)}{below}" if math.isfinite(peak) else "")
        self.bar.show_level(level_db, peak_db)
        if not np.isfinite(values).any():
            self.plot.clear()
            return
        self._trace.draw(times_s, values)
        self._held.draw([-SHOWN_S, 0], [peak, peak])
        self.plot.set_span(0, -SHOWN_S if times_s[0] < -20 else -20, 0)
        self.plot.hold(1, values, np.array([peak]), from_zero=True)
        self.plot.set_stale(not is_current)

    def _decibels(self, value: float) -> float:
        return (10 if self._unit == "W" else 20) * math.log10(value) if value > 0 else math.nan


class AlignView(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self.levels = desk, {name: Level(name) for name in UNITS}
        self.state = Label(name="heading", wraps=True)
        self.go_on = button("Done, go on", self._answer, "The work waits for this", is_primary=True)
        self.reset = button("Reset the peaks", desk.gauge.reset_peaks, "Forget the highest levels so far")
        rows = [row(level, level.plot) for level in self.levels.values()]
        self.setLayout(layout := column(row(self.state, self.go_on, self.reset, grows=self.state), *rows))
        for number in range(len(rows)):
            layout.setStretch(number + 1, 1)
        self._drawn: object = None
        desk.ticked.connect(self._refresh)

    def _answer(self) -> None:
        if self._desk.job:
            self._desk.job.answer()

    def _refresh(self) -> None:
        desk, gauge = self._desk, self._desk.gauge
        gauge.is_watched = self.isVisible()
        if not gauge.is_watched:
            return
        last_s, question = gauge.rows[-1][0] if gauge.rows else -math.inf, desk.job and desk.job.question
        is_current = bool(desk.job) and time.monotonic() < last_s + _OLD_S
        self.go_on.setVisible(bool(question))
        if question or (is_current and gauge.is_clipped):
            self.state.say(question or "⚠ A channel clips, so its level reads too low.", "caution")
        else:
            idle = "Waiting for the bench." if desk.job else "Press Run (F5) to see the levels."
            self.state.say("" if is_current else idle, "muted")
        if (shown := (last_s, is_current, gauge.peaks)) != self._drawn:
            self._drawn, history = shown, gauge.history()
            for number, (name, level) in enumerate(self.levels.items(), 1):
                level.draw(history[:, 0] - last_s, history[:, number], gauge.peaks[name], is_current)
