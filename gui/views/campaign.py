"""Start a campaign, and watch its table and its plots fill."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QComboBox, QSpinBox, QTreeWidget, QTreeWidgetItem, QWidget

from gui.controls import Controls
from gui.desk import Desk
from gui.live.jobs import run_campaign
from gui.live.keys import unit_of
from gui.live.recorder import unused_name
from gui.live.wording import in_window_words, title_of
from gui.panels.job import JobBar, Work
from gui.parts.dialogs import ask, choose_folder
from gui.parts.inputs import PathField, card, column, field, row
from gui.parts.text import Label, tip
from gui.views.campaign_plots import CampaignPlots
from labctl.bench.load import parse_grid
from labctl.campaigns.batch import Values
from labctl.campaigns.figure import Curves
from labctl.campaigns.procedure import Campaign
from labctl.errors import InputError
from labctl.quantities import engineering, without_unit
from labctl.running.measurement import MAX_PERIODS

_FIRST_GRID = (("envelope.nsp", "0.1, 0.5, 0.9"), ("sim.comm_snr_db", ""), ("sim.sensing_snr_db", ""))
_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "rate_bits": ("Rate (bit)", "{:.3f}".format),
    "capacity_bits": ("Capacity (bit)", "{:.3f}".format),
    "range_m": ("Range (m)", "{:.4f}".format),
    "range_std_m": ("Scatter", lambda value: engineering(value, "m")),
    "range_bound_m": ("Bound", lambda value: engineering(value, "m")),
}


class CampaignView(QWidget):
    def __init__(self, desk: Desk, controls: Controls) -> None:
        super().__init__()
        self._desk, self._controls = desk, controls
        self.keys, self.values = (
            [QComboBox() for _ in _FIRST_GRID],
            [field("not varied", text) for _, text in _FIRST_GRID],
        )
        for choice, (key, _) in zip(self.keys, _FIRST_GRID, strict=True):
            for name in (each.name for section in desk.draft.sections for each in section.keys):
                choice.addItem(name if name.endswith(title_of(name)) else title_of(name), name)
            choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            choice.setMinimumContentsLength(18)
            choice.setCurrentIndex(choice.findData(key))
        self.periods = QSpinBox(minimum=1, maximum=MAX_PERIODS, value=200, suffix=" periods a point")
        self.folder = PathField(
            "a new folder", lambda then: choose_folder(self, "The campaign's folder", then)
        )
        self.folder.setToolTip(tip("Start again in the same folder to go on from where it stopped."))
        self.job, self.plots = (
            JobBar(desk, controls, "Start", "Measuring periods", self._prepare, asks_itself=True),
            CampaignPlots(),
        )
        self.table = QTreeWidget()
        self.table.setRootIsDecorated(False)
        self.table.setUniformRowHeights(True)
        self.table.setHeaderLabels(["Point", *(title for title, _ in _COLUMNS.values()), "Remarks"])
        self._lay_out()
        self.job.started.connect(self._start)
        self.job.reported.connect(self._show)
        self.job.finished.connect(self._finish)
        self.job.refused.connect(self._offer)

    def _lay_out(self) -> None:
        grid = [
            row(Label("Vary"), key, values, grows=values)
            for key, values in zip(self.keys, self.values, strict=True)
        ]
        form = card(column(*grid, row(self.periods, self.folder, grows=self.folder), None, margin=8))
        form.setFixedWidth(400)
        self.table.setMinimumHeight(form.sizeHint().height())
        self.table.setSizePolicy(self.plots.plots[0].sizePolicy())
        self.setLayout(layout := column(self.job, row(form, self.table, grows=self.table), self.plots))
        layout.setStretch(1, 1)
        layout.setStretch(2, 2)

    def _prepare(self, force: bool = False) -> Work:
        pairs = (
            (key.currentData(), values.text()) for key, values in zip(self.keys, self.values, strict=True)
        )
        given = [
            f"{key}={','.join(without_unit(each, unit_of(key)) for each in text.split(','))}"
            for key, text in pairs
            if text.strip(" ,")
        ]
        if len({each.partition("=")[0] for each in given}) < len(given):
            raise InputError("A key is chosen twice; give all of its values in one row.")
        if not given:
            raise InputError("Give the values of at least one key, as in 0.1, 0.5, 0.9")
        vary, periods, calibration = parse_grid(given), self.periods.value(), self._desk.calibration
        self.job.vary = vary
        self._out = out = self.folder.path or unused_name(self._controls.folder, "campaign", "")
        return lambda task, bench, laser_on: run_campaign(
            task, bench, laser_on, vary, periods, out, calibration, force
        )

    def _offer(self, obstacle: str) -> None:
        def anew() -> None:
            self.folder.edit.clear()
            self.job.start(self._prepare)

        choices = {
            "Use a new folder": anew,
            "Replace its points": lambda: self.job.start(lambda: self._prepare(True)),
        }
        ask(self, f"{obstacle}.", choices)

    def go_on_in(self, folder: Path) -> None:
        self.folder.edit.setText(str(folder))

    def _start(self) -> None:
        self.folder.edit.setText(str(self._out))
        self.table.clear()
        self.plots.start_afresh()

    def _show(self, event: Values | Curves) -> None:
        if isinstance(event, Curves):
            self.plots.draw_theory(event)
            return
        point = ", ".join(f"{title_of(key)} {value}" for key, value in event["settings"].items())
        cells = ["—" if event.get(key) is None else show(event[key]) for key, (_, show) in _COLUMNS.items()]
        remarks = in_window_words(f"⚠ Failed: {event['error']}" if event["error"] else event["warnings"])
        self.table.addTopLevelItem(item := QTreeWidgetItem([point, *cells, remarks]))
        item.setToolTip(len(cells) + 1, tip(remarks))
        self.table.scrollToItem(item)
        for number in range(len(cells) + 1 if self.table.topLevelItemCount() < 20 else 0):
            self.table.resizeColumnToContents(number)
        if not event["error"]:
            self.plots.add(event)

    def _finish(self, result: Campaign | None) -> None:
        if result:
            counts = f"{len(result.points)} points, {result.resumed} done before, {result.failed} failed"
            self.job.state.say(
                f"{'⚠' if result.failed else '✓'} {counts}.", "caution" if result.failed else "good"
            )
            self._desk.tell(f"Wrote {result.table_path} and its plot")
