"""What the buttons of the toolbar do to the bench."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from gui.desk import Desk
from gui.live.health import findings_of
from gui.live.recorder import LiveRecorder, unused_name
from gui.live.run import LiveRun, live_bench
from gui.live.tasks import Task
from gui.parts.dialogs import ask
from labctl.bench.schema import Bench
from labctl.diagnose.doctor import Diagnosis, diagnose
from labctl.errors import InputError
from labctl.running.hands import requests_of
from labctl.running.setup import Varied, laser_question, needs_go_ahead, set_up
from labctl.running.switching_off import switch_off

_NOT_REACHED = (
    "the instruments that are now named under Bench were not reached, only those that were named before;"
    " mend any error there, and press Outputs off again"
)


class Controls(QObject):
    recorded = Signal(Path)

    def __init__(self, desk: Desk, window: QWidget) -> None:
        super().__init__(window)
        self._desk, self._window = desk, window
        self._recorder: LiveRecorder | None = None
        self._usable = desk.draft.bench or Bench()
        desk.ticked.connect(self._report_recording)
        desk.bench_changed.connect(self._note_bench)

    @property
    def folder(self) -> Path:
        """Where recordings go."""
        return self._desk.folder

    def with_bench(
        self,
        start: Callable[[Bench, bool], object],
        lights: bool = True,
        asks_hands: bool = True,
        vary: Varied | None = None,
    ) -> None:
        """Call `start` with the bench and the go-ahead for its laser, once the bench is free.

        With `asks_hands`, the user has said by then that each AWG that is run by hand plays its waveform.
        `vary` has the values that the job will give to keys of the bench, in place of its own.
        """
        desk = self._desk
        try:
            bench = desk.draft.require_bench()
        except InputError as error:
            desk.fail(str(error))
            return
        folder, calibration = self.folder, desk.calibration

        def begin(laser_on: bool) -> None:
            # No question is modal, so a limit may have been lowered, or another bench opened, while one was open.
            if (desk.draft.bench, desk.calibration) == (bench, calibration):
                self._when_free(lambda: start(bench, laser_on))
            else:
                desk.fail("the bench has changed since that question, so nothing was started; start again")

        def ask_for_light() -> None:
            if lights and needs_go_ahead(bench):
                ask(self._window, laser_question(bench, vary), {"Light the laser": lambda: begin(True)})
            else:
                begin(False)

        def write(task: Task) -> str:
            requests = requests_of(set_up(live_bench(bench), calibration).bench)
            return "\n\n".join(request.words(request.write(folder)) for request in requests)

        if lights and asks_hands and bench.by_hand:
            desk.do(write, lambda words: ask(self._window, words, {"It is playing": ask_for_light}))
        else:
            ask_for_light()

    def _when_free(self, start: Callable[[], object]) -> None:
        """A run that only shows gives way. Work that would be lost does not."""
        desk = self._desk
        if desk.job is None:
            start()
        elif desk.recorder or not (desk.is_running or desk.job.cancelled.is_set()):
            desk.fail(
                f"the bench is busy ({'recording' if desk.recorder else desk.job_name.lower()}); stop that first"
            )
        else:
            desk.job.cancel()
            desk.next_job = start

    def connect_instruments(self) -> None:
        def start(bench: Bench, laser_on: bool) -> None:
            task = Task(lambda task: diagnose(bench, self._desk.traffic))
            self._desk.start_job("Connecting", bench, task, self._show_diagnosis)

        self.with_bench(start, lights=False)

    def _show_diagnosis(self, task: Task) -> None:
        diagnosis: Diagnosis | None = task.result
        self._desk.findings = {each.name: each for each in diagnosis.instruments} if diagnosis else {}
        if faulty := next((each for each in self._desk.findings.values() if not each.ok), None):
            self._desk.fail(f"{faulty.name}: {'; '.join(filter(None, (faulty.problem, faulty.cure)))}")
        elif diagnosis:
            asked = sum(bool(each.resource) for each in diagnosis.instruments)
            self._desk.tell(
                " ".join(
                    [f"All {asked} instruments answer, and can do this bench's job.", *diagnosis.warnings]
                )
            )

    def run_or_stop(self) -> None:
        if self._desk.job:
            self._desk.stop_job()
        else:
            self.with_bench(self._desk.start_run)

    def outputs_off(self) -> None:
        """A job is halted at once. Then the bench is reached afresh, for outputs that no job had in hand."""
        desk, bench = self._desk, self._desk.job_bench if self._desk.job else self._usable

        def switch() -> None:
            desk.findings = {}
            desk.start_job("Turning off", bench, Task(lambda task: switch_off(bench, desk.traffic)), report)

        def report(task: Task) -> None:
            if task.result is None:
                return
            desk.findings = findings_of(bench, task.result.outputs)
            if desk.is_another_bench():
                desk.fail(_NOT_REACHED)
            else:
                outcome = f"The {'other ' * bool(bench.by_hand)}outputs are off."
                desk.tell(" ".join([*task.result.warnings, outcome]))

        desk.stop_for(switch)

    def record_or_finish(self, notes: str) -> None:
        desk = self._desk
        if recorder := desk.recorder:
            desk.do(lambda task: recorder.close())
        elif desk.run and desk.is_running:
            self._record(desk.run, notes)
        else:
            self.with_bench(lambda bench, laser_on: self._record(desk.start_run(bench, laser_on), notes))

    def _record(self, run: LiveRun, notes: str) -> None:
        self._report_recording()
        self._recorder = LiveRecorder(unused_name(self.folder, "recording", ".h5"), notes)
        run.record(self._recorder)

    def _report_recording(self) -> None:
        recorder, desk = self._recorder, self._desk
        if recorder is None or not (recorder.is_closed or desk.job is None):
            return
        self._recorder = None
        if recorder.error:
            desk.fail(f"The recording has stopped: {recorder.error}")
        elif recorder.frames:
            desk.tell(f"Recorded {recorder.frames:,} frames in {recorder.path}")
        else:
            desk.tell("No frame came, so nothing was recorded.")
        if recorder.frames:
            self.recorded.emit(recorder.path)

    def _note_bench(self) -> None:
        """A typing error in the form must not stand in the way of turning the outputs off."""
        with contextlib.suppress(InputError):
            self._usable = self._desk.draft.require_bench()
