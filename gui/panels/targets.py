"""The targets of a reading, and the lines that were rejected, with why."""

from PySide6.QtWidgets import QFrame, QHeaderView, QTreeWidget, QTreeWidgetItem

from gui.parts.inputs import column, row
from gui.parts.text import Label, tip
from labctl.analysis.results import Analysis

_TITLES = ("Line", "Range (m)", "m/s", "SNR (dB)", "Why it is none")


class TargetTable(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.setAccessibleName("Targets and rejected lines")
        self.rows, self._old = QTreeWidget(), Label(tone="caution")
        self.rows.setHeaderLabels(_TITLES)
        self.rows.setRootIsDecorated(False)
        self.rows.setUniformRowHeights(True)
        self.rows.setStyleSheet("QTreeWidget { border: 0; }")
        for number in range(len(_TITLES) - 1):
            self.rows.header().setSectionResizeMode(number, QHeaderView.ResizeMode.ResizeToContents)
        header = row(Label(self.accessibleName(), name="heading"), self._old, None)
        header.setContentsMargins(5, 1, 5, 0)
        self.setLayout(column(header, self.rows, margin=3, spacing=0))

    def set_stale(self, is_stale: bool) -> None:
        self._old.say("old" * (is_stale and self.rows.topLevelItemCount() > 0))

    def draw(self, analysis: Analysis | None) -> None:
        """Rows are filled anew and not made anew, so that the table stays where it is scrolled to."""
        lines = [
            (f"Target {each.id}", f"{each.range_m:.4f}", _speed(each.velocity_mps), f"{each.snr_db:z.1f}", "")
            for each in (analysis.targets if analysis else [])
        ] + [
            ("Rejected", f"{each.range_m:.3f}", "", f"{each.snr_db:z.1f}", each.reason)
            for each in (analysis.rejected if analysis else [])
        ]
        while self.rows.topLevelItemCount() > len(lines):
            self.rows.takeTopLevelItem(len(lines))
        for number, cells in enumerate(lines):
            item = self.rows.topLevelItem(number) or QTreeWidgetItem(self.rows)
            for place, text in enumerate(cells):
                item.setText(place, text)
                item.setToolTip(place, tip(cells[-1]))


def _speed(velocity_mps: float | None) -> str:
    return "—" if velocity_mps is None else f"{velocity_mps:+z.3f}"
