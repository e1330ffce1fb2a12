"""Calibration, step by step, with each fit and its residuals."""

import math
import re
from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QComboBox, QWidget

from calibration.model import Fit
from gui.controls import Controls
from gui.desk import Desk
from gui.live.jobs import run_calibration
from gui.live.wording import in_window_words
from gui.panels.job import JobBar, Work
from gui.parts.dialogs import choose_file
from gui.parts.inputs import button, card, column, field, row, scrolling
from gui.parts.marks import Points
from gui.parts.plot import Axis, Plot
from gui.parts.text import Label, Line, tip
from labctl.calibrate.names import described
from labctl.calibrate.procedure import BY_HAND, STEPS, Calibrated, StepReport
from labctl.errors import InputError
from labctl.quantities import without_unit

_STEPS = {
    "mzm": ("Modulator", "Sweeps the bias, for V_π, the quadrature point and the extinction."),
    "drive": ("RF drive", "The V_π of the drive, from the levels received."),
    "receiver": ("Receiver", "I/Q gain, phase, offset and skew. The beam is blocked for part of it."),
    "sweep": ("Sweep", "Its bend and its true slope, from a reflector."),
    "range": ("Range zero", "From a reflector at a known distance."),
}


def _axis(label: str) -> Axis:
    found = re.fullmatch(r"(.*) \((.*)\)", label)
    return (found[1], found[2]) if found else (label, "")


class FitPlots(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.fits: list[Fit] = []
        self.chooser = QComboBox(placeholderText="Each fit appears here as its step ends")
        self.plot = Plot("Fit", ("", ""), ("", ""), "What was measured, and the model that was fitted to it.")
        self.residuals = Plot(
            "Residuals", ("", ""), ("", ""), "Measured less fitted. A good fit leaves noise."
        )
        self._measured, self._fitted = (
            self.plot.add("Measured", Points(0, size=5), True),
            self.plot.trace("Fitted", 1),
        )
        self._residual = self.residuals.add("Residual", Points(0, size=4))
        self.setLayout(layout := column(self.chooser, self.plot, self.residuals))
        for number, (plot, share) in enumerate(((self.plot, 3), (self.residuals, 2)), 1):
            layout.setStretch(number, share)
            plot.canvas.getAxis("left").setWidth(70)
        self.chooser.currentIndexChanged.connect(self._draw)

    def add(self, fits: list[Fit]) -> None:
        self.fits += fits
        self.chooser.addItems([fit.title for fit in fits])
        self.chooser.setCurrentIndex(len(self.fits) - max(len(fits), 1))

    def clear(self) -> None:
        self.fits = []
        self.chooser.clear()

    def _draw(self, index: int) -> None:
        for plot in (self.plot, self.residuals):
            plot.start_afresh()
        if index < 0:
            return
        fit = self.fits[index]
        self._measured.draw(fit.x, fit.measured)
        self._fitted.draw(fit.x, fit.fitted)
        self._residual.draw(fit.x, residuals := fit.measured - fit.fitted)
        name, unit = _axis(fit.y_label)
        for plot, label, values in ((self.plot, name, fit.measured), (self.residuals, "Residual", residuals)):
            plot.label_axes(_axis(fit.x_label), (label, unit))
            plot.hold(0, fit.x, margin=0.03)
            plot.hold(1, values, margin=0.1)


class CalibrateView(QWidget):
    def __init__(self, desk: Desk, controls: Controls) -> None:
        super().__init__()
        self._desk, self._controls, self.fits = desk, controls, FitPlots()
        self.steps = {name: QCheckBox(f"{number}. {_STEPS[name][0]}") for number, name in enumerate(STEPS, 1)}
        self.outcomes: dict[str, Label] = {
            name: Label(_STEPS[name][1], "muted", wraps=True) for name in STEPS
        }
        self.reference = field("needed on a real bench, as in 1.5 m")
        self.reference.setToolTip(
            tip("Where you will put the reflector. A tuned laser takes two, as in 1.5, 6.")
        )
        self.job, self.in_use = (
            JobBar(desk, controls, "Calibrate", "Calibrating", self._prepare, asks_itself=True),
            Line(),
        )
        self._lay_out()
        self.job.started.connect(self._start)
        self.job.reported.connect(self._show_step)
        self.job.finished.connect(self._finish)
        desk.ticked.connect(self._refresh)

    def _lay_out(self) -> None:
        sequence = QWidget()
        for name in STEPS:
            self.steps[name].setChecked(True)
            self.outcomes[name].setContentsMargins(22, 0, 0, 6)
        parts = [part for name in STEPS for part in (self.steps[name], self.outcomes[name])]
        sequence.setLayout(column(*parts, None, margin=8, spacing=1))
        left = card(
            column(
                area := scrolling(sequence),
                row(Label("Reflector at"), self.reference, margin=8),
                margin=1,
                grows=area,
            )
        )
        left.setFixedWidth(370)
        middle = row(left, self.fits, grows=self.fits)
        load = button("Use a file…", self._choose, "Take a calibration that was made before")
        drop = button("Use none", lambda: self._use(None), "Run without a calibration")
        last = row(self.in_use, load, drop, grows=self.in_use)
        self.setLayout(column(self.job, middle, last, grows=middle))

    def _prepare(self) -> Work:
        if not (steps := [name for name, box in self.steps.items() if box.isChecked()]):
            raise InputError("Tick at least one step.")
        try:
            typed = re.findall(r"[^\s,]+(?:,\d+)?(?:\s*[a-zµ]*m\b)?", self.reference.text())
            references_m = [float(without_unit(each, "m")) for each in typed]
        except ValueError:
            references_m = [math.nan]
        is_needed = not self._desk.draft.is_simulated and set(steps) & set(BY_HAND)
        if not (bool(is_needed) <= len(references_m) <= 2 and all(0 < each < 1e5 for each in references_m)):
            self.reference.setFocus()
            raise InputError(
                "Type where you will put the reflector: as in 1.5 m, or for a tuned laser 1.5, 6."
            )
        folder, earlier = self._controls.folder, self._desk.calibration
        return lambda task, bench, laser_on: run_calibration(
            task, bench, laser_on, folder, steps, references_m, earlier
        )

    def _start(self) -> None:
        self.fits.clear()
        for name, outcome in self.outcomes.items():
            outcome.say(_STEPS[name][1], "muted")

    def _show_step(self, report: StepReport) -> None:
        lines = (": ".join(described(key, *value)) for key, value in report.values.items())
        self.outcomes[report.name].say("\n".join(lines), "good")
        self.fits.add(report.fits)

    def _finish(self, result: Calibrated | None) -> None:
        if result is None:
            for outcome in self.outcomes.values():
                if outcome.property("tone") == "good":
                    outcome.say(f"Not kept:\n{outcome.text()}", "muted")
            return
        self._use(Path(result.path))
        self.job.state.say(
            in_window_words(" ".join(["✓ Calibrated.", *result.warnings])),
            "caution" if result.warnings else "good",
        )
        self._desk.tell(f"Wrote {result.path} and {Path(result.report_path).name}")

    def _choose(self) -> None:
        choose_file(self, "A calibration", "Calibrations (*.toml *.json);;All files (*)", self._use)

    def _use(self, path: Path | None) -> None:
        self._desk.use_calibration(path)

    def _refresh(self) -> None:
        path = self._desk.calibration
        self.in_use.say(
            *((f"From the next Run: {path.name}", "") if path else ("No calibration is in use.", "muted"))
        )
