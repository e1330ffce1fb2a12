"""A user at the window, and a bench with addresses for the window to find."""

import contextlib
import gc
import os
import time

os.environ["QT_QPA_PLATFORM"] = "offscreen"

import pytest
from PySide6.QtCore import QEvent, QSettings, Qt
from PySide6.QtWidgets import QApplication, QFileDialog, QMessageBox

import labctl
from gui.desk import Desk
from gui.menus import main_window
from labctl.running import simulation

PATIENCE_S = 120  # the first run of an install compiles the kernels


class User:
    def __init__(self, qtbot, folder):
        self.qtbot, self.folder, self.errors, self.news = qtbot, folder, [], []
        self.desk = Desk(QSettings(str(folder / "settings" / "gui.ini"), QSettings.Format.IniFormat))
        self.desk.failed.connect(self.errors.append)
        self.desk.told.connect(self.news.append)
        self.window = main_window(self.desk)
        self.window.show()

    def wait(self, condition):
        """With a real sleep, since Qt's own wait keeps the interpreter's lock from the bench's threads."""
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline_s, f"it never came to pass; the errors were {self.errors}"
            QApplication.processEvents()
            time.sleep(0.004)
        self.desk.tick()

    def click(self, widget):
        self.desk.tick()
        assert widget.isEnabled()
        self.qtbot.mouseClick(widget, Qt.MouseButton.LeftButton)

    def press(self, name):
        self.click(self.window.toolbar.widgetForAction(getattr(self.window.toolbar, name)))

    def type(self, edit, text):
        edit.selectAll()
        self.qtbot.keyClick(edit, Qt.Key.Key_Delete)
        self.qtbot.keyClicks(edit, text)

    def _dialog(self, kind):
        (dialog,) = [each for each in self.window.findChildren(kind) if each.isVisible()]
        assert not dialog.isModal()
        return dialog

    def answer(self, text):
        box = self._dialog(QMessageBox)
        question = box.text()
        self.click(next(each for each in box.buttons() if each.text().replace("&", "") == text))
        return question

    def choose(self, name):
        dialog = self._dialog(QFileDialog)
        dialog.filesSelected.emit([str(self.folder / name)])
        dialog.close()

    def figure(self, title):
        """What the readout says, if it passes for new."""
        value = self.window.readouts.cards[title].value
        is_new = value.full_text != "—" and not value.font().strikeOut()
        return float(value.full_text.replace("−", "-")) if is_new else None

    def sees(self, title, value, tolerance):
        self.wait(lambda: self.errors or self.figure(title) == pytest.approx(value, abs=tolerance))
        return not self.errors

    def wait_idle(self):
        self.wait(lambda: not self.desk.job and not self.desk.next_job)

    def replay(self, path):
        self.window.files.open([path])
        self.wait(lambda: self.errors or self.desk.monitor.reading)

    def leave(self):
        self.desk.is_edited = False
        self.window.close()
        self.wait(lambda: not self.window.isVisible())
        self.desk.close()
        self.window.deleteLater()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def user(qtbot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Qt's own file dialog keeps its history in the user's settings.
    QSettings.setPath(QSettings.Format.NativeFormat, QSettings.Scope.UserScope, str(tmp_path / "settings"))
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(tmp_path / "settings"))
    made = User(qtbot, tmp_path)
    yield made
    made.leave()
    vars(made).clear()
    gc.collect()  # here, and not later on a thread that Qt's objects do not belong to


@contextlib.contextmanager
def addressed_bench(**overrides):
    """Emulators on loopback that the window takes for real instruments."""
    bench = simulation.suited(labctl.load_bench(overrides={"envelope.pattern_periods": 8} | overrides))
    with simulation.simulate(bench) as simulated:
        yield simulation.with_addresses(bench, simulated), simulated
