"""The buttons that are always in view, and the badge that says where the data comes from."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QToolBar, QWidget

from gui.controls import Controls
from gui.desk import Desk
from gui.parts.inputs import field
from gui.parts.text import Label, Line, tip
from gui.status import status_of


def action(parent: QWidget, text: str, act: Callable[[], object], keys: str = "", hint: str = "") -> QAction:
    made = QAction(text, parent)
    made.setShortcut(keys)
    made.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)  # also in floating panels and dialogs
    made.setAutoRepeat(False)
    made.setToolTip(tip(f"{hint} ({keys})" if keys else hint))
    made.triggered.connect(lambda: act())
    return made


class Toolbar(QToolBar):
    def __init__(self, desk: Desk, controls: Controls) -> None:
        super().__init__("Bench", movable=False)
        self.setObjectName("bench")
        self.toggleViewAction().setVisible(False)
        self._desk, self._controls = desk, controls
        self.badge, self.doing = Label(name="chip"), Line()
        self.note = field("A note for the next recording")
        self.note.setMaximumWidth(300)
        self.doing.setSizePolicy(self.note.sizePolicy())
        self.doing.setContentsMargins(4, 0, 0, 0)
        hint = "Ask each instrument who it is and whether it can do the job. Nothing is turned on"
        self.connect_action = action(self, "Connect", controls.connect_instruments, "F4", hint)
        self.run = action(self, "▶ Run", controls.run_or_stop, "F5", "Transmit and watch, or stop")
        self.record = action(
            self, "● Record", self._record, "F9", "Write every frame to a new file, or finish it"
        )
        self.off = action(
            self, "Outputs off  F12", controls.outputs_off, "F12", "Stop, and make every output safe"
        )
        self.record.setCheckable(True)
        # First, so that a narrow window hides it last.
        for each, name in (
            (self.off, "off"),
            (self.connect_action, ""),
            (self.run, "primary"),
            (self.record, "record"),
        ):
            self.addAction(each)
            self.widgetForAction(each).setObjectName(name)
            self.widgetForAction(each).setMinimumWidth(92)
            if each is self.off:
                self.addSeparator()
        self.addWidget(self.note)
        self.doing.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.addWidget(self.doing)
        self.addWidget(self.badge)
        desk.ticked.connect(self._refresh)
        controls.recorded.connect(lambda path: self.note.clear())
        self._refresh()

    def _record(self) -> None:
        self._controls.record_or_finish(self.note.text())

    def _refresh(self) -> None:
        desk, status = self._desk, status_of(self._desk)
        header, is_recording = desk.player.header if desk.player else None, desk.recorder is not None
        origin = f" OF {str(header.origin.get('kind'))[:12].upper()} DATA" if header else ""
        self.badge.say(
            {"live": "LIVE BENCH"}.get(status.source, status.source.upper()) + origin, status.source
        )
        extras = ["recording"] * is_recording + ["calibrated"] * bool(desk.run and desk.run.is_calibrated)
        extras += [f"bench: {desk.job_name.lower()}"] if desk.player and desk.job else []
        self.doing.say(", ".join([status.doing, *extras]), "bad" if status.lost_trigger else "")
        self.run.setText("■ Stop" if desk.job else "▶ Run")
        self.record.setText("■ Finish" if is_recording else "● Record")
        self.record.setChecked(is_recording)
        self.record.setEnabled(desk.job is None or desk.is_running)
        self.connect_action.setEnabled(desk.job is None)
        self.note.setEnabled(not is_recording)
