"""The start button, the progress and the outcome of one job on the bench."""

import time
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QProgressBar, QWidget

from gui.controls import Controls
from gui.desk import Desk
from gui.live.onlooker import Onlooker
from gui.live.tasks import Task
from gui.parts.inputs import button, card, column, row
from gui.parts.text import Label, Line
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.running.setup import Varied

Work = Callable[[Task, Bench, bool], Any]


class JobBar(QWidget):
    """`prepare` reads the form and returns the work, or raises an InputError.

    Its task's questions show under it. Work that `asks_itself` also asks there for what is run by hand.
    """

    started = Signal()
    reported = Signal(object)
    finished = Signal(object)  # the result, or None
    refused = Signal(str)  # what is in the way of its output

    def __init__(
        self,
        desk: Desk,
        controls: Controls,
        verb: str,
        doing: str,
        prepare: Callable[[], Work],
        asks_itself: bool = False,
    ) -> None:
        super().__init__()
        self._desk, self._controls, self._verb, self._doing, self._prepare = (
            desk,
            controls,
            verb,
            doing,
            prepare,
        )
        self.task: Task | None = None
        self.vary: Varied | None = None  # for `prepare` to set, if the work changes keys of the bench
        self.button = button(
            verb, self._start_or_stop, "A run that is under way is stopped first", is_primary=True
        )
        self.progress, self.state = QProgressBar(maximum=1000, textVisible=False), Line(tone="muted")
        self.button.setMinimumWidth(100)
        self.progress.setFixedSize(180, 10)
        self._asks_itself, self.question = asks_itself, Label(tone="caution", name="heading", wraps=True)
        self.go_on = button("Done, go on", self._answer, "The work waits for this", is_primary=True)
        levels = button("Show the levels", desk.levels_wanted.emit, "The echo, while you place the reflector")
        self._prompt = card(row(self.question, levels, self.go_on, margin=10, grows=self.question))
        self._prompt.hide()
        self.setLayout(
            column(row(self.button, self.progress, self.state, spacing=10, grows=self.state), self._prompt)
        )
        self._start_s = 0.0
        desk.ticked.connect(self._refresh)

    def _start_or_stop(self) -> None:
        if self.task:
            self.task.cancel()
            return
        self.start(self._prepare)

    def start(self, prepare: Callable[[], Work]) -> None:
        try:
            work = prepare()
        except InputError as error:
            self.state.say(str(error), "bad")
        else:
            self._controls.with_bench(
                lambda bench, laser_on: self._start(work, bench, laser_on),
                asks_hands=not self._asks_itself,
                vary=self.vary,
            )

    def _start(self, work: Work, bench: Bench, laser_on: bool) -> None:
        onlooker, self._start_s = Onlooker(self._desk.traffic, self._desk.gauge), time.monotonic()
        self.task = Task(lambda task: onlooker.run(task, lambda: work(task, bench, laser_on)), True)
        self._desk.start_job(self._doing, bench, self.task, self._finish, onlooker)
        self._desk.findings = {}
        self.button.setText("Stop")
        self.started.emit()

    def _answer(self) -> None:
        if self.task:
            self.task.answer()

    def _refresh(self) -> None:
        question = self.task.question if self.task else None
        self.question.say(question or "")
        self._prompt.setVisible(bool(question))
        if (task := self.task) is None:
            return
        if task.events:
            self.reported.emit(task.events.popleft())
        done, total = task.share
        self.progress.setValue(1000 * done // max(total, 1))
        left_s = (time.monotonic() - self._start_s) * (total - done) / max(done, 1)
        left = f", about {left_s:.0f} s left" if left_s < 120 else f", about {left_s / 60:.0f} min left"
        share = f": {done:,} of {total:,}{left * (0 < done < total)}" if total else "…"
        self.state.say("Stopping…" if task.cancelled.is_set() else self._doing + share, "muted")

    def _finish(self, task: Task) -> None:
        while task.events:
            self.reported.emit(task.events.popleft())
        self.task = None
        self.button.setText(self._verb)
        self.progress.setValue(0 if task.result is None else 1000)
        self.state.say(*((task.taken or task.error, "bad") if task.error else ("Stopped", "muted")))
        self.finished.emit(task.result)
        if task.taken:
            self.refused.emit(task.taken)
