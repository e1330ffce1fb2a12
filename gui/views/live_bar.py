"""What every instrument has: hold the display, average, measure with cursors, and compare with a reference."""

from PySide6.QtWidgets import QCheckBox, QPushButton, QSpinBox, QWidget

from gui.desk import Desk
from gui.parts.inputs import button, row
from gui.parts.text import Label, tip
from gui.views.live import LiveView

_MOST_AVERAGED = 256


class LiveBar(QWidget):
    def __init__(self, desk: Desk, live: LiveView) -> None:
        super().__init__()
        self._desk = desk
        self.pause = button("Pause", self.pause_or_go_on, "Hold what is shown. The outputs stay on (F2)")
        self.single = button("Single", self.show_one, "Show one new frame, and hold it (F3)")
        self.pause.setMinimumWidth(80)
        self.average = QSpinBox(minimum=1, maximum=_MOST_AVERAGED, suffix=" frames")
        self.average.setSpecialValueText("off")
        self.average.setToolTip(tip("The range profile is the mean power of so many frames."))
        self.cursors, self.reference = QCheckBox("Cursors"), QCheckBox("Hold as reference")
        self.cursors.setToolTip(
            tip("Two lines to drag over each plot, with their values and their difference.")
        )
        self.reference.setToolTip(tip("Keep the present curves, dotted, under those that come."))
        self.plots = QPushButton("Plots")
        self.plots.setMenu(live.picker)
        parts = self.pause, self.single, Label("  Average"), self.average, self.cursors, self.reference
        self.setLayout(row(*parts, None, self.plots, spacing=8))
        self.average.valueChanged.connect(lambda frames: setattr(desk.wishes, "averaged_frames", frames))
        self.cursors.toggled.connect(live.set_cursors)
        self.reference.toggled.connect(live.hold_reference)
        desk.ticked.connect(self._refresh)

    def pause_or_go_on(self) -> None:
        if (run := self._desk.run) and self._desk.is_running:
            run.pause(not run.is_paused)

    def show_one(self) -> None:
        if (run := self._desk.run) and self._desk.is_running:
            run.single()

    def _refresh(self) -> None:
        run = self._desk.run if self._desk.is_running else None
        self.pause.setText("Go on" if run and run.is_paused else "Pause")
        self.pause.setEnabled(run is not None)
        self.single.setEnabled(run is not None)
