"""Each instrument's state, and the traffic with them."""

import time

from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QCheckBox, QGridLayout, QPlainTextEdit, QWidget

from gui.desk import Desk
from gui.live.traffic import KEPT_LINES
from gui.parts.inputs import button, column, row
from gui.parts.text import Label, Line, tip
from labctl.diagnose.doctor import Finding

_TITLES = {
    "awg": "Envelope AWG",
    "sweep_awg": "Sweep AWG",
    "scope": "Scope",
    "laser": "Laser",
    "bias": "Bias source",
    "power_meter": "Power meter",
}
_WORDS = {
    "on": ("● Output on", "caution"),
    "off": ("✓ Output off", "good"),
    "unknown": ("? Unknown", "caution"),
    None: ("✓ Ready", "good"),
}
_BY_HAND = ("? By hand: turn it off yourself", "caution")
_TRAFFIC_INTERVAL_S, _LINES_AT_ONCE = 0.25, 150


def _state(finding: Finding | None) -> tuple[str, str]:
    if finding is None:
        return "○ Unknown: not asked", "muted"
    if not finding.ok:
        return "⚠ Fault" if finding.output in (None, "off") else "⚠ May be on", "bad"
    return _WORDS[finding.output]


class InstrumentsPanel(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, grid = desk, QGridLayout()
        grid.setVerticalSpacing(3)
        self._titles = {name: Label(title) for name, title in _TITLES.items()}
        self.states = {name: Line() for name in _TITLES}
        for number, name in enumerate(_TITLES):
            grid.addWidget(self._titles[name], number, 0)
            grid.addWidget(self.states[name], number, 1)
        grid.setColumnStretch(1, 1)
        grid.setHorizontalSpacing(12)
        self.setLayout(column(grid, None, margin=8))
        self._shown: object = None
        desk.ticked.connect(self._refresh)

    def _refresh(self) -> None:
        desk = self._desk
        bench = desk.job_bench if desk.job else desk.draft.bench
        if (desk.findings, bench) == self._shown:
            return
        self._shown = desk.findings, bench
        by_hand = (bench or desk.job_bench).by_hand
        names = {*desk.findings, *(bench or desk.job_bench).instruments, *by_hand}
        for name, state in self.states.items():
            finding = desk.findings.get(name)
            words = _state(finding)
            state.say(*(_BY_HAND if name in by_hand and (finding is None or finding.ok) else words))
            details = (
                (
                    finding.model,
                    finding.identity,
                    finding.resource,
                    finding.problem,
                    finding.cure,
                    *finding.notes,
                )
                if finding
                else ()
            )
            for label in (self._titles[name], state):
                label.setVisible(name in names)
                label.setToolTip(tip("\n".join(filter(None, details))))


class TrafficPanel(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self._due_s = desk, 0.0
        self.lines = QPlainTextEdit(readOnly=True, maximumBlockCount=KEPT_LINES)
        self.lines.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.lines.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.paused = QCheckBox("Pause")
        buttons = column(self.paused, button("Clear", self.lines.clear, "Empty the log"), None)
        self.setLayout(row(self.lines, buttons, grows=self.lines))
        desk.ticked.connect(self._refresh)

    def _refresh(self) -> None:
        if self.isVisible() and not self.paused.isChecked() and time.monotonic() > self._due_s:
            self._due_s = time.monotonic() + _TRAFFIC_INTERVAL_S
            if lines := self._desk.traffic.take(_LINES_AT_ONCE if self._desk.job else KEPT_LINES):
                self.lines.appendPlainText("\n".join(lines))
