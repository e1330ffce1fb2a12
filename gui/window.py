"""The main window: where each part stands, and what is remembered of that."""

import functools
from pathlib import Path

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QApplication, QDockWidget, QMainWindow, QTabWidget, QWidget

from gui.controls import Controls
from gui.desk import Desk
from gui.exports import Exports
from gui.files import Files
from gui.live.shelf import Item
from gui.panels.envelope import EnvelopePanel
from gui.panels.instruments import InstrumentsPanel, TrafficPanel
from gui.panels.messages import Alert, MessageLog, StatusBar, Warnings
from gui.panels.readouts import Lamps, Readouts
from gui.panels.recording import RecordingPanel
from gui.panels.replay import Transport
from gui.panels.simulation import SimulationPanel
from gui.panels.toolbar import Toolbar
from gui.parts.inputs import column, scrolling
from gui.parts.pacing import Steps
from gui.parts.plot import Plot
from gui.parts.theme import THEMES, apply_palette, style_sheet
from gui.views.align import AlignView
from gui.views.bench import BenchView
from gui.views.browser import BrowserView
from gui.views.calibrate import CalibrateView
from gui.views.campaign import CampaignView
from gui.views.design import DesignView
from gui.views.live import LiveView
from gui.views.live_bar import LiveBar
from gui.views.send import SendView

_LAYOUT_VERSION = 1
_USUAL_DOCKS = frozenset({"Envelope", "Simulation"})
_FRAME_PIXELS = 40  # the title bar, whose height is not known before the window is shown
_LEFT, _BOTTOM = Qt.DockWidgetArea.LeftDockWidgetArea, Qt.DockWidgetArea.BottomDockWidgetArea


class Window(QMainWindow):
    def __init__(self, desk: Desk, theme: str | None = None) -> None:
        super().__init__()
        QApplication.setStyle("Fusion")
        self.desk, self.controls = desk, Controls(desk, self)
        self.files, self.exports = Files(desk, self), Exports(desk, self)
        self._last_recording: Path | None = None
        self._wanted, self._closed, self._heights = set(_USUAL_DOCKS), set[str](), dict[QDockWidget, int]()
        self._is_closing, self.restyling = False, Steps(self, desk.ticked)
        self._add_bars()
        self._add_docks()
        self._add_views()
        self.setAcceptDrops(True)
        self.set_theme(theme or str(desk.settings.value("theme", "dark")))
        self._restore()
        self.controls.recorded.connect(self._note_recording)
        desk.bench_changed.connect(self._retitle)
        desk.source_changed.connect(self._show_source)
        desk.ticked.connect(self._close_when_idle)
        desk.ticked.connect(self._follow_the_bench)
        desk.levels_wanted.connect(lambda: self.tabs.setCurrentWidget(self.align))
        desk.failed.connect(self._stay_open)
        self._retitle()

    def _add_bars(self) -> None:
        self.toolbar, self.transport = Toolbar(self.desk, self.controls), Transport(self.desk)
        self.addToolBar(self.toolbar)
        self.addToolBar(Qt.ToolBarArea.BottomToolBarArea, self.transport)
        self.transport.toggleViewAction().setVisible(False)
        self.status = StatusBar(self.desk)
        self.setStatusBar(self.status)

    def _add_docks(self) -> None:
        desk, self.docks = self.desk, dict[str, QDockWidget]()
        self.envelope, self.simulation = EnvelopePanel(desk), SimulationPanel(desk)
        self.instruments, self.recording = InstrumentsPanel(desk), RecordingPanel(desk)
        self.traffic, self.messages = TrafficPanel(desk), MessageLog(desk)
        for title, panel, area in (
            ("Recording", scrolling(self.recording), _LEFT),
            ("Envelope", scrolling(self.envelope), _LEFT),
            ("Simulation", scrolling(self.simulation), _LEFT),
            ("Instruments", scrolling(self.instruments), _LEFT),
            ("Traffic", self.traffic, _BOTTOM),
            ("Messages", self.messages, _BOTTOM),
        ):
            self.docks[title] = dock = QDockWidget(title, self)
            dock.setObjectName(title)
            dock.setWidget(panel)
            self.addDockWidget(area, dock)
            dock.setVisible(area == _LEFT and title != "Recording")
        self.setCorner(Qt.Corner.BottomLeftCorner, _LEFT)
        self.setContentsMargins(6, 0, 6, 0)

    def _add_views(self) -> None:
        desk, self.tabs = self.desk, QTabWidget()
        self.alert, self.readouts, self.lamps = Alert(desk), Readouts(desk), Lamps(desk)
        self.live, self.design = LiveView(desk), DesignView(desk, self.envelope.designer)
        self.bench, self.send = BenchView(desk, self.files), SendView(desk, self.controls)
        self.calibrate, self.campaign = CalibrateView(desk, self.controls), CampaignView(desk, self.controls)
        self.align, self.browser = AlignView(desk), BrowserView(desk, self._open_item)
        self.live_bar, self.live_page, self.warnings = LiveBar(desk, self.live), QWidget(), Warnings(desk)
        self.live_page.setLayout(column(self.live_bar, self.live, spacing=4, grows=self.live))
        for title, view in (
            ("Live", self.live_page),
            ("Design", self.design),
            ("Bench", self.bench),
            ("Calibrate", self.calibrate),
            ("Send", self.send),
            ("Campaign", self.campaign),
            ("Align", self.align),
            ("Files", self.browser),
        ):
            self.tabs.addTab(view, title)
        self.tabs.setCornerWidget(self.lamps)
        self.centre = QWidget()
        self.setCentralWidget(self.centre)
        self.centre.setLayout(
            column(self.alert, self.readouts, self.tabs, self.warnings, spacing=4, grows=self.tabs)
        )
        self._plots = self.findChildren(Plot)
        desk.ticked.connect(self.show_placeholders)
        for plot in self._plots:
            plot.picture_wanted.connect(functools.partial(self.exports.picture, plot))
            plot.table_wanted.connect(functools.partial(self.exports.curves, plot))

    def show_placeholders(self) -> bool:
        """One change at a time, since new axes are slow to draw."""
        return any(plot.show_placeholder() for plot in self._plots)

    def set_theme(self, name: str) -> None:
        self.theme = name if name in THEMES else "dark"
        theme = THEMES[self.theme]
        self.setUpdatesEnabled(False)  # or the whole window is painted after each step
        self.restyling.take(
            [
                lambda: apply_palette(theme),
                lambda: self.setStyleSheet(style_sheet(theme)),
                *(functools.partial(plot.restyle, theme) for plot in self._plots),
                lambda: self.setUpdatesEnabled(True),
            ]
        )
        while self.restyling.left and not self.isVisible():
            self.restyling.left.popleft()()

    def switch_theme(self) -> None:
        self.set_theme("light" if self.theme == "dark" else "dark")
        self.desk.settings.setValue("theme", self.theme)

    def _restore(self) -> None:
        room = self.screen().availableGeometry()
        self.resize(1366, 768)
        if QApplication.platformName() != "offscreen":  # whose screen is made up
            self.resize(self.size().boundedTo(room.adjusted(0, 0, 0, -_FRAME_PIXELS).size()))
        self._fresh_layout = self.saveState(_LAYOUT_VERSION)
        self.reset_layout()
        geometry, layout = (self.desk.settings.value(key) for key in ("geometry", "layout"))
        if isinstance(geometry, QByteArray) and isinstance(layout, QByteArray):
            self.restoreGeometry(geometry)
            self.restoreState(layout, _LAYOUT_VERSION)
        self.toolbar.show()
        self.transport.hide()

    def reset_layout(self) -> None:
        self.restoreState(self._fresh_layout, _LAYOUT_VERSION)
        panels = {"Envelope": self.envelope, "Simulation": self.simulation, "Instruments": self.instruments}
        docks, sizes = (
            [self.docks[title] for title in panels],
            [panel.sizeHint() for panel in panels.values()],
        )
        self.resizeDocks(docks, [size.height() + 30 for size in sizes], Qt.Orientation.Vertical)
        self.resizeDocks(docks[:1], [sizes[0].width() + 24], Qt.Orientation.Horizontal)
        self._wanted, self._closed, self._heights = set(_USUAL_DOCKS), set(), {}
        self._swap_docks()
        self.transport.setVisible(self.desk.player is not None)

    def remember(self) -> None:
        self._swap_docks(set(_USUAL_DOCKS))
        self.desk.settings.setValue("geometry", self.saveGeometry())
        self.desk.settings.setValue("layout", self.saveState(_LAYOUT_VERSION))

    def replay_last(self) -> None:
        if self._last_recording:
            self.files.open([self._last_recording])
        else:
            self.desk.fail("nothing has been recorded since the window opened; see File, Open recent")

    def _note_recording(self, path: Path) -> None:
        self._last_recording = path
        self.files.remember(path)

    def _show_source(self) -> None:
        self._swap_docks()
        if self.desk.player or (self.desk.run and self.tabs.currentWidget() not in (self.design, self.align)):
            self.tabs.setCurrentWidget(self.live_page)

    def _follow_the_bench(self) -> None:
        if self.isVisible() and not self._is_closing:
            self._swap_docks()

    def _swap_docks(self, wanted: set[str] | None = None) -> None:
        """A replay has its own settings, and a real bench no scene. A panel that the user has closed stays so."""
        if wanted is None:
            is_replay = self.desk.player is not None
            wanted = {"Recording"} if is_replay else {"Envelope", *["Simulation"] * self.desk.is_simulated}
        if wanted == self._wanted:
            return
        docks = self.docks
        self._heights |= {
            docks[title]: docks[title].height() for title in self._wanted if docks[title].isVisible()
        }
        for title in self._wanted - wanted:
            (self._closed.add if docks[title].isHidden() and title != "Recording" else self._closed.discard)(
                title
            )
        for title in self._wanted ^ wanted:
            docks[title].setVisible(title in wanted and title not in self._closed)
        self._wanted = wanted
        shown = {dock: height for dock, height in self._heights.items() if dock.isVisible()}
        shown[docks["Instruments"]] = self.instruments.sizeHint().height() + 30
        if "Recording" in wanted:
            shown[docks["Recording"]] = self.height()
        self.resizeDocks(list(shown), list(shown.values()), Qt.Orientation.Vertical)

    def _open_item(self, item: Item) -> None:
        if item.kind == "Recording":
            self.files.open([item.path])
        elif item.kind == "Calibration":
            self.desk.use_calibration(item.path)
            self.tabs.setCurrentWidget(self.calibrate)
        else:
            self.campaign.go_on_in(item.path)
            self.tabs.setCurrentWidget(self.campaign)

    def _retitle(self) -> None:
        path = self.desk.bench_path
        self.setWindowTitle(f"{path.name if path else 'New bench'}{'*' * self.desk.is_edited} – labctl")

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        urls = event.mimeData().urls()
        event.setAccepted(bool(urls) and all(url.isLocalFile() for url in urls))

    def dropEvent(self, event: QDropEvent) -> None:
        self.files.open([Path(url.toLocalFile()) for url in event.mimeData().urls()])

    def closeEvent(self, event: QCloseEvent) -> None:
        """Nothing stops while the user may still cancel. Then the outputs go off at once.

        The window stays until they are, since it may have to say that one is not.
        """
        desk = self.desk
        if desk.is_edited and not self._is_closing:
            event.ignore()
            self.files.unless_edits_are_lost(self._close_for_good)
            return
        desk.stop_everything()
        self.remember()
        self._is_closing = bool(desk.tasks)
        if desk.tasks:
            event.ignore()
            return
        self.live.designer.close()
        self.envelope.designer.close()

    def _close_when_idle(self) -> None:
        if self._is_closing and not self.desk.tasks:
            self.close()

    def _close_for_good(self) -> None:
        self._is_closing = True
        self.close()

    def _stay_open(self) -> None:
        self._is_closing = False
