"""The bench's forms, replays, imports, exports, and what the window remembers."""

# ruff: noqa: F811
import csv
from pathlib import Path

import numpy as np
import pytest

import labctl
from tests import helpers
from tests.gui.user import (
    QApplication,
    Qt,
    User,
    user,  # noqa: F401
)

# isort: split
from PySide6.QtCore import QMimeData, QPointF, QUrl
from PySide6.QtGui import QDropEvent, QImage
from PySide6.QtWidgets import QLabel

from gui.panels.import_dialog import ImportDialog
from gui.parts.plot import Plot
from gui.parts.text import Line


@pytest.fixture(scope="module")
def receding(tmp_path_factory):
    """At 10 m/s it goes a millimetre in ten periods."""
    path = tmp_path_factory.mktemp("recording") / "receding.h5"
    bench = helpers.bench(range_m=3, velocity_mps=10, envelope__pattern_periods=8)
    labctl.measure(bench, periods=400, out=path)
    return path


def drop(user, path):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(path)])
    event = QDropEvent(
        QPointF(), Qt.DropAction.CopyAction, data, Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
    )
    user.window.dropEvent(event)


def form_row(user, key):
    view = user.window.bench
    user.window.tabs.setCurrentWidget(view)
    view.tables.setCurrentRow([each.name for each in user.desk.draft.sections].index(key.rpartition(".")[0]))
    return view.forms[key.rpartition(".")[0]].rows[key]


def test_a_form_flags_an_error_in_place_and_saves_once_it_is_mended(user):
    path = user.folder / "mine.toml"
    path.write_text("# my own words\n[sweep]\nperiod_s = 2e-5\n")
    drop(user, path)
    user.wait(lambda: user.desk.bench_path == path)
    assert form_row(user, "sweep.period_s").editor.text() == "2e-05"
    row = form_row(user, "scope.sample_rate_hz")
    user.type(row.editor, "-3")
    assert "at least 0.001" in row.note.text()
    user.press("run")
    assert (user.desk.job, len(user.errors)) == (None, 1)
    user.type(row.editor, "4e8")
    assert row.note.text() == row.key.description
    user.window.close()
    user.answer("Save")
    user.wait(lambda: not user.window.isVisible())
    saved = labctl.load_bench(path)
    assert (saved.scope.sample_rate_hz, saved.sweep.period_s) == (4e8, 2e-5)
    assert "my own words" in next(user.folder.glob("*.bak")).read_text()


def test_a_replay_scrubs_plays_and_changes_its_estimator(user, receding):
    transport = user.window.transport
    drop(user, receding)
    assert user.sees("Range", 3, 0.001)
    transport.scrubber.setValue(45)
    assert user.sees("Range", 3 + 10 * 45 * 8 * 10e-6, 0.001)
    assert "matched" in user.window.readouts.cards["Sensing SNR"].detail.full_text
    transport.estimator.setCurrentText("normalize")
    user.wait(lambda: "normalize" in user.window.readouts.cards["Sensing SNR"].detail.full_text)
    user.click(transport.play_button)
    user.wait(lambda: transport.scrubber.value() == 49 and transport.play_button.text() == "Play")
    user.click(transport.whole)
    user.wait(lambda: transport.whole.text() == "All 400 periods")
    assert user.sees("Range", 3 + 10 * 396 * 10e-6, 0.0003)  # at the slider, not at time zero
    assert user.window.readouts.cards["Range"].detail.full_text == "Here. 3 to 3.04 m in all"


def test_exports_hold_what_was_shown_and_never_replace_the_recording(user, receding):
    exports, before = user.window.exports, receding.read_bytes()
    user.replay(receding)
    user.wait(lambda: user.window.live.profile.columns())
    for act, name in (
        (exports.history, "history.csv"),
        (exports.track, "track.csv"),
        (exports.results, "results.csv"),
        (exports.samples, "samples.npz"),
        (exports.figure, "figure.svg"),
        (user.window.live.profile.table_wanted.emit, "profile.csv"),
        (user.window.live.profile.picture_wanted.emit, "profile.png"),
    ):
        act()
        user.choose(name)
        user.wait(lambda name=name: user.errors or any(name in each for each in user.news))
    assert user.errors == []
    for name in ("history.csv", "track.csv", "results.csv"):
        with (user.folder / name).open() as file:
            assert float(next(csv.DictReader(file))["range_m"]) == pytest.approx(3, abs=0.001)
    assert (user.folder / "profile.csv").read_text().startswith("Power: Range (m),Power: Power (dB)")
    assert QImage(str(user.folder / "profile.png")).size() == user.window.live.profile.size()
    for act in (exports.history, exports.track, user.window.live.profile.picture_wanted.emit):
        user.errors.clear()
        act()
        user.choose(receding)
        user.wait(lambda: user.errors)
        assert "is also an input" in user.errors[0]
    assert receding.read_bytes() == before


def test_an_export_opens_with_no_questions(user):
    labctl.export(Path(__file__).parents[1] / "data" / "version_1.h5", out=user.folder / "run.npz")
    drop(user, user.folder / "run.npz")
    assert user.sees("Range", 3, 0.01)
    assert user.window.toolbar.badge.text() == "REPLAY OF SIMULATED DATA"


def test_a_scope_file_is_mapped_in_a_dialog_that_insists_on_the_sweep(user):
    beat, _ = helpers.capture([(4.2, 0, 0)], periods=16, start_s=3e-6)
    np.savez(user.folder / "scope.npz", left=beat.real, right=beat.imag)
    drop(user, user.folder / "scope.npz")
    user.wait(lambda: (found := user.window.findChild(ImportDialog)) and found.roles["i"].count())
    dialog = user.window.findChild(ImportDialog)
    dialog.roles["i"].setCurrentIndex(1)
    dialog.roles["q"].setCurrentIndex(2)
    user.click(dialog.open_button)
    assert dialog.note.text() == "Sweep width is needed."
    for key, text in (
        ("sweep.bandwidth_hz", "5e9"),
        ("sweep.period_s", "ten"),
        ("scope.sample_rate_hz", "200e6"),
    ):
        user.type(dialog.values[key], text)
    user.click(dialog.open_button)
    user.wait(lambda: "sweep.period_s is 'ten'" in dialog.note.text())
    user.type(dialog.values["sweep.period_s"], "10e-6")
    user.click(dialog.open_button)
    assert user.sees("Range", 4.2, 0.002)
    assert (user.figure("Rate"), user.window.toolbar.badge.text()) == (None, "REPLAY OF IMPORTED DATA")
    user.window.transport.estimator.setCurrentText("matched")
    user.wait(lambda: "needs the symbols" in "".join(user.window.warnings.warnings()))
    assert user.figure("Range") is None


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("gone.h5", None, "check the path"),
        ("<i>.toml", b"[sweep", "not valid TOML"),
        ("cut.h5", 5000, "truncated"),
    ],
)
def test_a_bad_file_is_a_message(user, receding, name, content, words):
    if content:
        (user.folder / name).write_bytes(
            receding.read_bytes()[:content] if isinstance(content, int) else content
        )
    user.replay(user.folder / name)
    assert user.window.alert.isVisible()
    assert words in user.window.alert.text.text()
    assert user.window.toolbar.badge.text() == "SIMULATED"


def test_the_layout_the_theme_and_the_recent_files_are_remembered(user, qtbot, receding):
    window = user.window
    window.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, window.docks["Envelope"])
    window.switch_theme()
    user.replay(receding)
    window.close()
    user.wait(lambda: not window.isVisible())
    again = User(qtbot, user.folder)
    try:
        assert (
            again.window.dockWidgetArea(again.window.docks["Envelope"])
            == Qt.DockWidgetArea.RightDockWidgetArea
        )
        assert (again.window.theme, again.window.files.recent) == ("light", [receding])
        assert (again.window.docks["Simulation"].isVisible(), again.window.transport.isVisible()) == (
            True,
            False,
        )
    finally:
        again.leave()


def test_a_double_click_enlarges_a_plot_and_another_restores_it(user):
    live = user.window.live
    for shown in (1, 9):
        user.qtbot.mouseDClick(live.eye.canvas.viewport(), Qt.MouseButton.LeftButton)
        assert (sum(plot.isVisible() for plot in live.plots), live.eye.isVisible()) == (shown, True)


def test_every_view_fits_a_small_screen_and_no_label_reads_markup(user):
    window = user.window
    user.desk.fail("<h1>" + "x" * 3000)
    for section in user.desk.draft.sections:
        form_row(user, section.keys[0].name)
    for number in range(window.tabs.count()):
        window.tabs.setCurrentIndex(number)
        QApplication.processEvents()
        assert window.minimumSizeHint().width() <= 1366
        assert window.minimumSizeHint().height() <= 700
    legends = [plot.legend for plot in window.findChildren(Plot)]
    labels = [each for each in window.findChildren(QLabel) if each not in legends and each.text()]
    # A form layout makes labels of its own, for fixed words.
    assert {
        each.text()
        for each in labels
        if each.textFormat() != Qt.TextFormat.PlainText and each.buddy() is None
    } == set()
    line = Line()
    line.say("<b>" * 200)
    assert "<b>" not in line.toolTip()


@pytest.mark.parametrize(
    ("unit", "label", "tick"), [("V", "(µV)", "2"), ("m", "(m)", "2e-06"), ("", "", "2e-06")]
)
def test_ticks_are_scaled_only_where_the_label_says_so(qtbot, unit, label, tick):
    qtbot.addWidget(plot := Plot("", ("", ""), ("", ""), ""))
    plot.label_axes(("", ""), ("Value", unit))
    plot.set_span(1, 0, 4e-6)
    plot.trace("Value", 0).draw([0, 1], [0, 4e-6])
    plot.show_placeholder()
    axis = plot.canvas.getAxis("left")
    assert axis.tickStrings([2e-6], axis.autoSIPrefixScale, 1e-6) == [tick]
    assert axis.label.toPlainText().strip() == f"Value {label}".strip()
