"""What the window is doing: its bench, its one job on that bench, its replay, and its other tasks."""

import contextlib
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QSettings, Qt, QTimer, Signal

from gui.live.draft import Draft
from gui.live.health import findings_of
from gui.live.monitor import Monitor
from gui.live.news import News
from gui.live.player import Player
from gui.live.recorder import LiveRecorder
from gui.live.run import LiveRun
from gui.live.tasks import Task
from gui.live.traffic import Traffic
from labctl.bench.schema import Bench
from labctl.diagnose.doctor import Finding
from labctl.running.hands import Hands
from labctl.running.switching_off import tell_of_crashes_on

Then = Callable[[Task], None]
_TICK_MS, _IDLE_TICK_MS = 10, 20


class Desk(QObject):
    """No other thread calls into Qt. The window reads their state at each tick."""

    ticked = Signal()
    bench_changed = Signal()
    source_changed = Signal()
    failed = Signal(str)
    alarmed = Signal(str)  # just before `failed`, where an output may be on
    told = Signal(str)

    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self.settings, self.draft, self.traffic, self.monitor = settings, Draft(), Traffic(), Monitor()
        self.bench_path: Path | None = None
        self.calibration: Path | None = None
        self.is_edited = False
        self.run: LiveRun | None = None
        self._last_run: LiveRun | None = None  # it may still be stopping when a replay has taken its place
        self.player: Player | None = None
        self.findings: dict[str, Finding] = {}
        self.job: Task | None = None
        self.job_name, self.job_bench = "", Bench()
        self.next_job: Callable[[], object] | None = None
        self.tasks: dict[Task, tuple[Then | None, bool]] = {}
        self._leftovers = contextlib.ExitStack()
        self._news = self._leftovers.enter_context(contextlib.closing(News()))
        self._timer = QTimer(self, interval=_TICK_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.tick)
        self._timer.start()

    @property
    def folder(self) -> Path:
        """Where recordings go."""
        return Path(str(self.settings.value("folder", "")) or Path.cwd())

    @property
    def is_running(self) -> bool:
        return self.run is not None and self.job is self.run.task and not self.job.cancelled.is_set()

    @property
    def recorder(self) -> LiveRecorder | None:
        recorder = self.run.recorder if self.run and self.is_running else None
        return None if recorder is None or recorder.is_closed else recorder

    def fail(self, message: str, is_alarm: bool = False) -> None:
        if is_alarm:
            self.alarmed.emit(message)
        self.failed.emit(message)

    def tell(self, message: str) -> None:
        self.told.emit(message)

    def scratch_folder(self) -> Path:
        """It lasts until the window closes."""
        return Path(self._leftovers.enter_context(tempfile.TemporaryDirectory(prefix="labctl-")))

    def set_bench(self, bench: Bench, path: Path | None) -> None:
        self.draft.load(bench)
        self.bench_path, self.is_edited, self.findings, self.calibration = path, False, {}, None
        if not bench.is_simulated:
            self.do(lambda task: tell_of_crashes_on(bench))
        self.bench_changed.emit()

    def override(self, values: Mapping[str, Any]) -> None:
        self.draft.override(values)
        self.bench_changed.emit()

    def watch(self, task: Task, then: Then | None = None, is_quiet: bool = False) -> Task:
        """When it ends, `then` is called whatever the outcome, and its error is shown unless it is quiet."""
        self.tasks[task] = then, is_quiet
        return task

    def do(self, work: Callable[[Task], Any], then: Callable[[Any], None] | None = None) -> Task:
        """`then` gets the result, if there was no error."""

        def finish(task: Task) -> None:
            if then and not task.error and not task.cancelled.is_set():
                then(task.result)

        return self.watch(Task(work), finish)

    def start_job(self, name: str, bench: Bench, task: Task, then: Then | None = None) -> Task:
        self.job, self.job_name, self.job_bench = self.watch(task, then), name, bench
        return task

    def start_run(self, bench: Bench, laser_on: bool) -> LiveRun:
        """Once the user has said that each AWG that is run by hand plays its waveform."""
        self._new_source()
        self.run = self._last_run = run = LiveRun(
            bench, self.monitor, laser_on, self.traffic, self.calibration, Hands(True, self.folder)
        )
        self.start_job("Running", bench, run.task)
        self.source_changed.emit()
        return run

    def replay(self, path: Path) -> Player:
        self._new_source()
        self.player = player = Player(path, self.monitor)
        self.watch(player.task, lambda task: self.close_replay() if self.player is player else None)
        self.source_changed.emit()
        return player

    def close_replay(self) -> None:
        self._new_source()
        self.source_changed.emit()

    def _new_source(self) -> None:
        """With a monitor of its own, which no late frame of the last source can reach."""
        for source in (self.run, self.player):
            if source:
                source.task.cancel()
        old, self.monitor, self.run, self.player = self.monitor, Monitor(), None, None
        self.do(lambda task: old.close())

    def stop_everything(self) -> None:
        self.next_job = None
        for task in list(self.tasks):
            task.cancel()

    def tick(self) -> None:
        ended = [task for task in self.tasks if task.is_done]
        if (run := self._last_run) and run.task is self.job:
            self.findings = run.health.findings if run.health else {}
            while run.task.events:
                self.fail(run.task.events.popleft())
        while self._news.items:
            self.fail(*self._news.items.popleft())
        for task in ended:
            if task.unsafe_outputs and task is self.job:
                self.findings = findings_of(self.job_bench, task.unsafe_outputs, task.error) | (
                    self.findings if run and run.task is task else {}
                )
            (then, is_quiet), self.job = self.tasks.pop(task), None if task is self.job else self.job
            if then:
                then(task)
            if task.error and not is_quiet:
                self.fail(task.error, bool(task.unsafe_outputs))
        if self.job is None and (start := self.next_job):
            self.next_job = None
            start()
        self.ticked.emit()
        if self._timer.interval() != (interval_ms := _TICK_MS if self.tasks else _IDLE_TICK_MS):
            self._timer.setInterval(interval_ms)

    def close(self) -> list[str]:
        """Waits for every task, and returns the errors that nobody has seen."""
        self._timer.stop()
        self.stop_everything()
        tasks, self.tasks = list(self.tasks), {}
        for task in tasks:
            task.wait()
        self.monitor.close()
        self._leftovers.close()
        return [task.error for task in tasks if task.error]
