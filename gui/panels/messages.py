"""Errors stay in view until they are dismissed, news passes through the status bar, and a log keeps both."""

import time

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QPlainTextEdit, QProgressBar, QStatusBar

from gui.desk import Desk
from gui.live.wording import in_window_words
from gui.parts.inputs import button, row
from gui.parts.text import Label, Line
from gui.status import status_of

_NEWS_S, _LONGEST_ALERT = 8.0, 500
_WARNING_LINES, _WARNING_REST_S = 4, 3.0


class Alert(QFrame):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.setObjectName("alert")
        self.text = Label(wraps=True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setMinimumWidth(1)
        self.setLayout(
            row(self.text, button("Dismiss", self.hide, "It stays under Messages"), margin=6, grows=self.text)
        )
        self.hide()
        self._has_alarm = False
        desk.alarmed.connect(self._alarm)
        desk.failed.connect(self._show)
        desk.source_changed.connect(self._hide_unless_dangerous)

    def _alarm(self, message: str) -> None:
        self._say(message)
        self._has_alarm = True

    def _show(self, message: str) -> None:
        """A lesser error does not push aside the word that an output may be on."""
        if not self._is_dangerous:
            self._say(message)
            self._has_alarm = False

    def _say(self, message: str) -> None:
        is_long = len(message) > _LONGEST_ALERT
        self.text.say(f"{message[: _LONGEST_ALERT - 150]} … {message[-150:]}" if is_long else message)
        self.show()

    @property
    def _is_dangerous(self) -> bool:
        return self._has_alarm and not self.isHidden()

    def _hide_unless_dangerous(self) -> None:
        self.setVisible(self._is_dangerous)


class MessageLog(QPlainTextEdit):
    def __init__(self, desk: Desk) -> None:
        super().__init__(readOnly=True, maximumBlockCount=1000)
        desk.failed.connect(lambda message: self._add(f"Error: {message}"))
        desk.told.connect(self._add)

    def _add(self, message: str) -> None:
        self.appendPlainText(f"{time.strftime('%H:%M:%S')}  {message}")


class StatusBar(QStatusBar):
    """It shows news, the pace of the frames, and the progress of exports."""

    def __init__(self, desk: Desk) -> None:
        super().__init__(sizeGripEnabled=False)
        self.line, self.pace = Line(), Label(tone="muted")
        self.progress = QProgressBar(maximum=1000, textVisible=False)
        self.progress.setFixedSize(140, 10)
        self.setContentsMargins(6, 0, 6, 0)
        self.addWidget(self.line, 1)
        self.addPermanentWidget(self.progress)
        self.addPermanentWidget(self.pace)
        self._desk, self._news, self._counted = desk, ("", 0.0), (time.monotonic(), 0)
        desk.told.connect(lambda message: setattr(self, "_news", (message, time.monotonic() + _NEWS_S)))
        desk.ticked.connect(self._refresh)

    def _refresh(self) -> None:
        desk, now_s = self._desk, time.monotonic()
        if now_s < self._news[1]:
            self.line.say(self._news[0], "")
        elif not (desk.job or desk.run or desk.player):
            self.line.say("Press Run (F5), or drop a recording or a scope's file on the window.", "muted")
        else:
            self.line.say("")
        shares = [task.share for task in desk.tasks if task.share[1] and task is not desk.job]
        self.progress.setVisible(bool(shares))
        if shares:
            self.progress.setValue(1000 * shares[0][0] // shares[0][1])
        if (elapsed_s := now_s - self._counted[0]) >= 1:
            rate_hz = max(desk.monitor.frames - self._counted[1], 0) / elapsed_s
            self._counted, recorder = (now_s, desk.monitor.frames), desk.recorder
            written = (
                f"Recorded {recorder.frames:,} frames, {recorder.bytes / 1e6:.1f} MB   " if recorder else ""
            )
            self.pace.say(f"{written}{rate_hz:.0f} frames/s" if desk.is_running else "")


class Warnings(QPlainTextEdit):
    """Those of the present reading, each in full. It gives its room back late, since they come and go."""

    def __init__(self, desk: Desk) -> None:
        super().__init__(readOnly=True)
        self.setObjectName("warnings")
        self.document().setDocumentMargin(2)
        self._desk, self._lines, self._needed_s = desk, 0, 0.0
        self.hide()
        desk.ticked.connect(self._refresh)

    def _refresh(self) -> None:
        warnings = [f"⚠ {each}" for each in self.warnings()]
        if (text := "\n".join(warnings)) != self.toPlainText():
            self.setPlainText(text)
        metrics, now_s = self.fontMetrics(), time.monotonic()
        room = max((self.parentWidget() or self).width() - 60, 100)
        lines = min(sum(1 + metrics.horizontalAdvance(each) // room for each in warnings), _WARNING_LINES)
        if lines >= self._lines:
            self._needed_s = now_s
        if lines > self._lines or now_s > self._needed_s + _WARNING_REST_S:
            self._lines = lines
            self.setFixedHeight(lines * (metrics.lineSpacing() + 1) + 8)
            self.setVisible(lines > 0)

    def warnings(self) -> list[str]:
        desk, status = self._desk, status_of(self._desk)
        reading = desk.monitor.reading if status.has_reading else None
        problems = (status.lost_trigger, desk.player and desk.player.problem, desk.monitor.problem)
        warnings = (
            [] if reading is None else reading.analysis.warnings if reading.analysis else [reading.problem]
        )
        return [in_window_words(each) for each in (*problems, *warnings) if each]
