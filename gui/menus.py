"""The menu bar, which also holds the shortcuts."""

import functools
from collections.abc import Callable

from PySide6.QtWidgets import QMenu

from gui.desk import Desk
from gui.panels.toolbar import action
from gui.window import Window
from labctl.bench.schema import Bench


def _add(menu: QMenu, text: str, act: Callable[[], object], keys: str = "") -> None:
    menu.addAction(action(menu, text, act, keys))


def main_window(desk: Desk, theme: str | None = None) -> Window:
    """The window, with its menus."""
    window = Window(desk, theme)
    for title, fill in (("&File", _file), ("&Bench", _bench), ("&View", _view)):
        fill(window, window.menuBar().addMenu(title))
    return window


def _file(window: Window, menu: QMenu) -> None:
    files, desk = window.files, window.desk
    _add(menu, "&New simulated bench", lambda: files.use(Bench(), None), "Ctrl+N")
    _add(menu, "&Open…", files.choose, "Ctrl+O")
    recent = menu.addMenu("Open &recent")
    recent.aboutToShow.connect(lambda: files.fill(recent))
    _add(menu, "&Save the bench", files.save, "Ctrl+S")
    _add(menu, "Save the bench &as…", lambda: files.save(anew=True), "Ctrl+Shift+S")
    menu.addSeparator()
    _add(menu, "Replay the &last recording", window.replay_last, "Ctrl+L")
    _add(menu, "&Play or pause", window.transport.play_or_pause, "Ctrl+Space")
    _add(menu, "&Close the replay", lambda: desk.close_replay() if desk.player else None, "Ctrl+W")
    _export(window, menu.addMenu("&Export"))
    menu.addSeparator()
    _add(menu, "&Quit", window.close, "Ctrl+Q")


def _export(window: Window, menu: QMenu) -> None:
    exports = window.exports
    _add(menu, "This &view as a picture…", lambda: exports.picture(window.centre), "Ctrl+E")
    _add(menu, "The &history as a table…", exports.history)
    menu.addSeparator()
    _add(menu, "The recording's &results…", exports.results)
    _add(menu, "The recording's &track, a row a period…", exports.track)
    _add(menu, "The recording's &samples…", exports.samples)
    _add(menu, "A &figure of the recording…", exports.figure)


def _bench(window: Window, menu: QMenu) -> None:
    toolbar, desk = window.toolbar, window.desk

    menu.addActions([toolbar.connect_action, toolbar.run, toolbar.record])
    _add(menu, "&Pause, or go on", window.live_bar.pause_or_go_on, "F2")
    _add(menu, "&Single", window.live_bar.show_one, "F3")
    _add(menu, "&Apply the envelope", window.envelope.apply, "F6")
    _add(menu, "&Fit the scope's ranges", lambda: desk.run.fit_ranges() if desk.run else None, "F7")
    _add(menu, "Folder for &recordings…", window.browser.choose_folder)
    menu.addSeparator()
    menu.addAction(toolbar.off)


def _view(window: Window, menu: QMenu) -> None:
    tabs = window.tabs
    for number in range(tabs.count()):
        _add(
            menu, tabs.tabText(number), functools.partial(tabs.setCurrentIndex, number), f"Ctrl+{number + 1}"
        )
    menu.addSeparator()
    menu.addActions([dock.toggleViewAction() for dock in window.docks.values()])
    _add(menu, "&Reset the layout", window.reset_layout)
    menu.addSeparator()
    _add(menu, "Light or dark &theme", window.switch_theme, "Ctrl+T")
    _add(
        menu,
        "&Full screen",
        lambda: window.showNormal() if window.isFullScreen() else window.showFullScreen(),
        "F11",
    )
