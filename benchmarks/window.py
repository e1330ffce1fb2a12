"""The window: frames a second, stalls of its thread, opening a large recording, and memory over a long run.

python benchmarks/window.py [--seconds 20] [--gigabytes 10] [--minutes 20]
It needs a display, or QT_QPA_PLATFORM=offscreen. Give 0 to leave a part out. Memory is read on Linux only.
"""

# ruff: noqa: E402
from gui.app import share_the_cores

share_the_cores()

import argparse
import contextlib
import dataclasses
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QEvent, QEventLoop, QObject, QSettings, Qt, QTimer
from PySide6.QtWidgets import QApplication

import labctl
from gui.desk import Desk
from gui.launch import settle_memory
from gui.live.run import live_periods
from gui.menus import main_window
from gui.window import Window
from labctl.running.bench import run_bench
from labctl.running.setup import set_up
from recordings.writer import RecordingWriter


class Painted(QObject):
    """Counts the paintings of the spectrogram that show a frame not shown before."""

    def __init__(self, window: Window) -> None:
        super().__init__()
        self.frames, self._live, self._last = 0, window.live, None
        window.live.spectrogram.canvas.viewport().installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if (
            event.type() == QEvent.Type.Paint
            and (picture := self._live.picture)
            and picture.shot is not self._last
        ):
            self.frames, self._last = self.frames + 1, picture.shot
        return False


def spin(seconds: float, until: Callable[[], object] = lambda: False) -> float:
    """Run the event loop. Returns the longest time for which it did not come round, in ms."""
    loop, timer, times_s = (
        QEventLoop(),
        QTimer(interval=5, timerType=Qt.TimerType.PreciseTimer),
        [time.perf_counter()] * 2,
    )
    longest_s = 0.0

    def beat() -> None:
        nonlocal longest_s
        now_s = time.perf_counter()
        longest_s, times_s[1] = max(longest_s, now_s - times_s[1]), now_s
        if now_s - times_s[0] > seconds or until():
            loop.quit()

    timer.timeout.connect(beat)
    timer.start()
    loop.exec()
    return 1e3 * longest_s


def stall_ms(act: Callable[[], object], seconds: float, until: Callable[[], object] = lambda: False) -> float:
    QTimer.singleShot(0, act)
    return spin(seconds, until)


def bare_frames_hz() -> float:
    """The baseline: the same frames from the same bench, with no analysis and no window."""
    with run_bench(set_up(None)) as running:
        running.transmit()
        running.frame(periods := live_periods(running.bench))
        start_s = time.perf_counter()
        for _ in range(100):
            running.frame(periods)
        return 100 / (time.perf_counter() - start_s)


def drag(window: Window) -> None:
    slider = window.envelope.priority.slider
    for step in range(40):
        QTimer.singleShot(30 * step, lambda step=step: slider.setValue(50 + step))


def live(window: Window, seconds: float) -> None:
    desk, stalls_ms = window.desk, {"idle (the baseline)": spin(2)}
    stalls_ms["starting a run"] = stall_ms(
        window.toolbar.run.trigger, 120, lambda: len(desk.monitor.history) > 10
    )
    painted, frames, busy_s = Painted(window), desk.monitor.frames, time.process_time()
    stalls_ms["running"] = spin(seconds)
    shown_hz, taken_hz = painted.frames / seconds, (desk.monitor.frames - frames) / seconds
    cores = (time.process_time() - busy_s) / seconds
    for name, act in {
        "recording": window.toolbar.record.trigger,
        "finishing it": window.toolbar.record.trigger,
        "changing the view": lambda: window.tabs.setCurrentWidget(window.design),
        "dragging the priority": lambda: drag(window),
        "applying it": window.envelope.apply,
        "aligning": lambda: window.tabs.setCurrentWidget(window.align),
        "browsing": lambda: window.tabs.setCurrentWidget(window.browser),
        "back to Live": lambda: window.tabs.setCurrentWidget(window.live_page),
        "changing the theme": window.switch_theme,
        "opening a form": lambda: (
            window.tabs.setCurrentWidget(window.bench),
            window.bench.tables.setCurrentRow(7),
        ),
        "outputs off": window.toolbar.off.trigger,
    }.items():
        stalls_ms[name] = stall_ms(act, 2)
    window.send.payload.edit.setText(__file__)
    for name in ("calibrate", "send", "campaign"):
        window.tabs.setCurrentWidget(view := getattr(window, name))
        view.job.button.click()
        stalls_ms[name] = spin(300, lambda: not desk.job)
    window.tabs.setCurrentWidget(window.live_page)
    bare_hz = bare_frames_hz()
    print(f"Frames a second: {shown_hz:.1f} painted, {taken_hz:.1f} captured, on {cores:.2f} cores")
    print(f"  {shown_hz / bare_hz:.2f} of the {bare_hz:.0f} that the bench gives flat out with no window")
    print("Longest stall:", ", ".join(f"{name} {each:.0f} ms" for name, each in stalls_ms.items()))


def write_large(small: Path, path: Path, gigabytes: float) -> None:
    with labctl.open_recording(small) as recording:
        frame = next(recording.frames())
        size = sum(samples.codes.nbytes for samples in frame.channels.values())
        with RecordingWriter(path, recording.header, frame) as writer:
            for number in range(round(gigabytes * 1e9 / size)):
                writer.append(dataclasses.replace(frame, time_s=0.01 * number))
    with path.open("rb") as file:  # as if it had been written another day
        os.fsync(file.fileno())
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def opening(window: Window, folder: Path, gigabytes: float) -> None:
    desk, small, large = window.desk, folder / "small.h5", folder / "large.h5"
    labctl.measure(periods=500, out=small)
    write_large(small, large, gigabytes)
    seconds = []
    for path in (small, large):
        start_s = time.perf_counter()
        window.files.open([path])
        stall = spin(60, lambda path=path: desk.player and desk.player.path == path and desk.monitor.reading)
        seconds.append(time.perf_counter() - start_s)
    print(
        f"Opening {large.stat().st_size / 1e9:.1f} GB, to its first reading: {seconds[1]:.2f} s,"
        f" {seconds[1] / seconds[0]:.1f}× a file of one frame; longest stall {stall:.0f} ms"
    )
    desk.close_replay()


def memory(window: Window, minutes: float) -> None:
    window.toolbar.run.trigger()
    sizes_mb = []
    for _ in range(20):
        spin(3 * minutes)
        sizes_mb.append(
            int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6
        )
    print(
        f"Memory after {minutes:g} min and {window.desk.monitor.frames:,} frames: {sizes_mb[-1]:.0f} MB,"
        f" {sizes_mb[-1] / sizes_mb[1]:.3f} of that after {minutes / 10:g} min"
    )
    print(" ", *(f"{each:.0f}" for each in sizes_mb))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("--seconds", 20), ("--gigabytes", 10), ("--minutes", 20)):
        parser.add_argument(name, type=float, default=default)
    arguments, _application = parser.parse_args(), QApplication([])
    with tempfile.TemporaryDirectory() as folder:
        settings = QSettings(f"{folder}/gui.ini", QSettings.Format.IniFormat)
        settings.setValue("folder", folder)
        with contextlib.closing(Desk(settings)) as desk:
            window = main_window(desk)
            settle_memory()
            window.show()
            spin(2)
            if arguments.seconds:
                live(window, arguments.seconds)
            if arguments.gigabytes:
                opening(window, Path(folder), arguments.gigabytes)
            if arguments.minutes:
                memory(window, arguments.minutes)


if __name__ == "__main__":
    main()
