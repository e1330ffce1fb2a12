"""Open the window, and end with the outputs safe however the program is asked to end."""

import argparse
import contextlib
import gc
import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from PySide6.QtCore import QSettings, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from gui.complaints import complain
from gui.desk import Desk
from gui.live.tasks import message_of
from gui.menus import main_window
from gui.screenshot import take_screenshot
from labctl.errors import BenchError

_SLOW_COLLECTION_S = 0.01
_ENDINGS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


def _application() -> QApplication:
    """Qt aborts when it cannot reach the display, unless its message handler leaves first."""
    said: list[str] = []

    def handle(kind: QtMsgType, context: object, message: str) -> None:
        said.append(message)
        if kind == QtMsgType.QtFatalMsg:
            complain(
                f"no display could be opened ({said[0][:200]}). The command line needs none: see labctl --help"
            )
            os._exit(1)

    qInstallMessageHandler(handle)
    application = QApplication(["labctl-gui"])
    qInstallMessageHandler(None)
    return application


@contextlib.contextmanager
def _settings(is_throwaway: bool) -> Iterator[QSettings]:
    with tempfile.TemporaryDirectory() as folder:
        if is_throwaway:
            settings = QSettings(str(Path(folder) / "gui.ini"), QSettings.Format.IniFormat)
        else:
            settings = QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "labctl", "gui")
        yield settings
        settings.sync()


@contextlib.contextmanager
def _desk(settings: QSettings) -> Iterator[Desk]:
    """What fails as the work ends, such as an output that stays on, outranks whatever ended it."""
    desk = Desk(settings)
    try:
        yield desk
    finally:
        if failures := desk.close():
            raise BenchError("; ".join(failures))


def settle_memory() -> None:
    """A full collection stops every thread, so what will live to the end is put out of its reach.

    Numba loads and compiles its kernels later. What it keeps is put away as soon as it slows a collection.
    """
    started_s = 0.0

    def watch(phase: str, info: dict[str, int]) -> None:
        nonlocal started_s
        if phase == "start":
            started_s = time.thread_time()
        elif info["generation"] == 2 and time.thread_time() - started_s > _SLOW_COLLECTION_S:
            gc.freeze()

    gc.collect()
    gc.freeze()
    gc.callbacks.append(watch)


def launch(arguments: argparse.Namespace) -> int:
    application = _application()
    with _settings(arguments.screenshot is not None) as settings, _desk(settings) as desk:
        window, signals = main_window(desk, arguments.theme), []
        sys.excepthook = lambda kind, error, traceback: desk.fail(message_of(error))

        def end(number: int, frame: object) -> None:
            signals.append(number)
            desk.stop_everything()
            application.exit()

        for number in _ENDINGS:
            signal.signal(number, end)
        if arguments.size:
            window.resize(*arguments.size)
        settle_memory()
        window.show()
        if arguments.screenshot:
            take_screenshot(
                window,
                arguments.file,
                arguments.screenshot,
                arguments.laser_on,
                arguments.manual_ready,
                lambda: bool(signals),
            )
        elif not signals:
            if arguments.file:
                window.files.open([arguments.file])
            application.exec()
    return 130 if signals else 0
