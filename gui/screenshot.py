"""Run or replay until the plots are full, and save the window."""

import time
from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QApplication

import labctl
from gui.exports import save_picture
from gui.live.opening import kind_of
from gui.live.run import live_bench
from gui.window import Window
from labctl.errors import BenchError, InputError
from labctl.running.hands import Hands, requests_of
from labctl.running.setup import require_go_ahead, set_up

_READINGS = 25
_PATIENCE_S = 20.0  # after the first reading, for a slow bench


def take_screenshot(
    window: Window,
    source: Path | None,
    out: Path,
    laser_on: bool,
    manual_ready: bool,
    is_interrupted: Callable[[], bool],
) -> None:
    desk, failures = window.desk, list[str]()
    desk.failed.connect(failures.append)
    _start(window, source, laser_on, manual_ready)
    first_s = None
    while not is_interrupted():
        QApplication.processEvents()
        time.sleep(0.005)
        if desk.run and desk.run.trigger_problem:
            failures.append(desk.run.trigger_problem)
        if failures or not window.isVisible():
            raise (InputError if desk.run is None else BenchError)(
                next(iter(failures), "the window was closed")
            )
        if desk.monitor.reading or desk.monitor.problem or (desk.player and desk.player.problem):
            first_s = first_s or time.monotonic()
        if first_s and (_is_full(window) or time.monotonic() - first_s > _PATIENCE_S):
            while window.show_placeholders():
                QApplication.processEvents()
            save_picture(window, out)
            return


def _start(window: Window, source: Path | None, laser_on: bool, manual_ready: bool) -> None:
    desk, kind = window.desk, kind_of(source) if source else "bench"
    if kind in ("foreign", "export"):
        raise InputError(f"{source} is neither a bench file nor a recording; convert it with labctl import")
    if source and kind == "recording":
        desk.replay(source).play(True)
        return
    require_go_ahead(bench := labctl.load_bench(source), laser_on)
    desk.set_bench(bench, source)  # first, since its calibration shapes the waveform
    if bench.by_hand:
        Hands(manual_ready, desk.folder).meet_all(
            requests_of(set_up(live_bench(bench), desk.calibration).bench), bench.is_simulated
        )
    desk.start_run(bench, laser_on)


def _is_full(window: Window) -> bool:
    monitor, player = window.desk.monitor, window.desk.player
    is_at_rest = player and not player.is_playing and monitor.reading and monitor.reading.shot is monitor.shot
    return bool(is_at_rest or len(monitor.history) >= _READINGS) and window.live.is_drawn
