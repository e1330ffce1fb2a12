"""What the window is doing: its bench, its one job on that bench, its replay, and its other tasks."""

import contextlib
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QSettings, Qt, QTimer, Signal

from calibration.model import SIMULATED_CALIBRATION, Calibration
from gui.live.draft import Draft
from gui.live.gauge import Gauge
from gui.live.health import findings_of
from gui.live.monitor import Monitor, Wishes
from gui.live.news import News
from gui.live.onlooker import Onlooker
from gui.live.pairing import pair, paired_calibration
from gui.live.player import Player
from gui.live.recorder import LiveRecorder
from gui.live.run import LiveRun
from gui.live.tasks import Task
from gui.live.traffic import Traffic
from gui.live.wording import in_window_words
from labctl.bench.schema import Bench
from labctl.diagnose.doctor import Finding
from labctl.errors import LabctlError, public_errors
from labctl.files.calibration_file import load_calibration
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
    levels_wanted = Signal()

    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self.settings, self.draft, self.traffic = settings, Draft(), Traffic()
        self.wishes, self.gauge = Wishes(), Gauge()
        self.monitor = Monitor(self.wishes)
        self.onlooker: Onlooker | None = None
        self.bench_path: Path | None = None
        self._calibration: tuple[Path, Calibration] | None = None
        self.is_edited = False
        self.run: LiveRun | None = None
        self._last_run: LiveRun | None = None  # it may still be stopping when a replay has taken its place
        self.player: Player | None = None
        self.findings: dict[str, Finding] = {}
        self.job: Task | None = None
        self.job_name, self.job_bench = "", Bench()
        self.next_job: Callable[[], object] | None = None
        self._switch_off: Callable[[], object] | None = None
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
    def is_simulated(self) -> bool:
        """Of the bench that is in use, or else of the one in the form, even if that is half typed."""
        return self.job_bench.is_simulated if self.job else self.draft.is_simulated

    @property
    def calibration(self) -> Path | None:
        """For the next job. The simulator's own is set aside while the form has addresses."""
        path, kept = self._calibration or (None, None)
        return None if kept and kept.is_simulated and not self.draft.is_simulated else path

    @property
    def has_range_zero(self) -> bool:
        return bool(self.calibration and self._calibration and "range" in self._calibration[1].steps)

    def use_calibration(self, path: Path | None) -> None:
        """It stays with the bench's file, from now on or once that is saved."""
        before = self._calibration
        if not self._load_calibration(lambda: path):
            return
        if path and not self.calibration:
            self._calibration = before
            self.fail(SIMULATED_CALIBRATION)
        else:
            self.pair_calibration()

    def pair_calibration(self) -> None:
        try:
            if self.bench_path:
                pair(self.bench_path, self.calibration)
        except LabctlError as error:
            self.fail(f"the bench will not remember its calibration: {error}")

    def _load_calibration(self, find: Callable[[], Path | None]) -> bool:
        try:
            with public_errors():
                kept = load_calibration(path := find())
        except LabctlError as error:
            self.fail(f"the calibration is not used: {error}")
            return False
        self._calibration = (path, kept) if path and kept else None
        return True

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
        self.told.emit(in_window_words(message))

    def scratch_folder(self) -> Path:
        """It lasts until the window closes."""
        return Path(self._leftovers.enter_context(tempfile.TemporaryDirectory(prefix="labctl-")))

    def set_bench(self, bench: Bench, path: Path | None) -> None:
        self.draft.load(bench)
        self.bench_path, self.is_edited, self.findings, self._calibration = path, False, {}, None
        self._load_calibration(lambda: paired_calibration(path) if path else None)
        if not bench.is_simulated:
            self.do(lambda task: tell_of_crashes_on(bench))
        self.bench_changed.emit()

    def override(self, values: Mapping[str, Any]) -> None:
        self.draft.override(values)
        self.bench_changed.emit()

    def edit(self, values: Mapping[str, Any]) -> None:
        """A change that would be lost if the bench were not saved."""
        self.is_edited = True
        self.override(values)

    def set_gate(self, values: Mapping[str, Any]) -> None:
        """Of the replay, or of the bench and its run."""
        if self.player:
            self.player.change(values)
        elif self.recorder:
            self.fail("a recording keeps one set of settings; stop recording, and then move the gate")
        else:
            self.edit(values)
            if self.run and self.is_running:
                self.run.steer(values)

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

    def start_job(
        self, name: str, bench: Bench, task: Task, then: Then | None = None, onlooker: Onlooker | None = None
    ) -> Task:
        self.gauge.clear()
        self.job, self.job_name, self.job_bench, self.onlooker = self.watch(task, then), name, bench, onlooker
        return task

    def start_run(self, bench: Bench, laser_on: bool) -> LiveRun:
        """Once the user has said that each AWG that is run by hand plays its waveform."""
        self._new_source()
        self.run = self._last_run = run = LiveRun(
            bench,
            self.monitor,
            laser_on,
            self.traffic,
            self.calibration,
            Hands(True, self.folder),
            self.gauge,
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
        old, self.monitor, self.run, self.player = self.monitor, Monitor(self.wishes), None, None
        self.do(lambda task: old.close())

    def stop_job(self) -> None:
        """And the one that waits for it, which would turn the outputs on again."""
        self.next_job = None
        if self.job:
            self.job.cancel()

    def stop_for(self, switch_off: Callable[[], object]) -> None:
        """Start this job as soon as the bench is free. Unlike `next_job`, nothing drops it or goes before it."""
        self.stop_job()
        self._switch_off = switch_off
        if self.job is None:
            self._start_switching_off()

    def _start_switching_off(self) -> None:
        if start := self._switch_off:
            self._switch_off = None
            start()

    def stop_everything(self) -> None:
        self.stop_job()
        for task in list(self.tasks):
            task.cancel()

    def tick(self) -> None:
        ended = [task for task in self.tasks if task.is_done]
        if (run := self._last_run) and run.task is self.job:
            self.findings = run.health.findings if run.health else {}
            while run.task.events:
                self.fail(run.task.events.popleft())
        elif self.job and self.onlooker:
            self.findings = self.onlooker.health.findings if self.onlooker.health else {}
        while self._news.items:
            self.fail(*self._news.items.popleft())
        job = self.job
        for task in ended:
            if task.unsafe_outputs and task is self.job:
                self.findings = findings_of(self.job_bench, task.unsafe_outputs, task.error) | (
                    self.findings if run and run.task is task else {}
                )
            (then, is_quiet), self.job = self.tasks.pop(task), None if task is self.job else self.job
            if then:
                then(task)
            if task.error and not (is_quiet or (task.taken and task is job)):
                self.fail(task.error, bool(task.unsafe_outputs))
        if self.job is None:
            self._start_switching_off()
        if self.job is None and (start := self.next_job):
            self.next_job = None
            start()
        if self.job is None and (self.findings or self.run) and self.is_another_bench():
            self.findings = {}
            self.gauge.clear()
            if self.run:
                self.close_replay()
        self.ticked.emit()
        if self._timer.interval() != (interval_ms := _TICK_MS if self.tasks else _IDLE_TICK_MS):
            self._timer.setInterval(interval_ms)

    def is_another_bench(self) -> bool:
        """Whether the form names other instruments than the last job had. Nothing is known of those."""
        asked, typed = self.job_bench.instruments, self.draft.bench
        addresses = {
            name: address for name, table in self.job_bench if (address := getattr(table, "resource", None))
        }
        if addresses != self.draft.addresses:
            return True
        return typed is not None and any(
            name in asked and table.model != asked[name].model for name, table in typed.instruments.items()
        )

    def close(self) -> list[str]:
        """Waits for every task, and returns the errors that nobody has seen."""
        self._timer.stop()
        self.stop_everything()
        if self.job:
            self.job.wait()
        self._start_switching_off()
        tasks, self.tasks = list(self.tasks), {}
        for task in tasks:
            task.wait()
        self.monitor.close()
        self._leftovers.close()
        return [task.error for task in tasks if task.error]
