"""What the window sees of a job that opens the bench for itself: its traffic, its outputs and its light."""

import contextlib
from collections.abc import Callable
from typing import Any

from drivers.errors import NoTriggerError
from gui.live.gauge import Gauge
from gui.live.health import Health
from gui.live.run import live_periods
from gui.live.tasks import Task, message_of
from labctl.running.bench import RunningBench
from labctl.running.connection import Log
from labctl.running.watching import Watcher, watched_by


class Onlooker:
    def __init__(self, log: Log, gauge: Gauge) -> None:
        self.health: Health | None = None
        self._log, self._gauge = log, gauge
        self._running: RunningBench | None = None
        self._question: str | None = None

    def run(self, task: Task, work: Callable[[], Any]) -> Any:
        task.meanwhile = lambda: self._gauge_the_light(task.question)
        try:
            with watched_by(Watcher(self._log, self._opened)):
                return work()
        except Exception as error:
            if self.health:
                self.health.note_failure(getattr(error, "instrument", None), message_of(error))
            raise
        finally:
            self._running = None

    def _opened(self, running: RunningBench) -> None:
        self._running, self.health = running, Health(running.session)

    def _gauge_the_light(self, question: str | None) -> None:
        """While the job waits for a hand. It turns nothing on."""
        running, frame = self._running, None
        if question != self._question:  # each step plays its own drive
            self._question = question
            self._gauge.reset_peaks()
        if running and running.is_transmitting and self._gauge.is_due:
            with contextlib.suppress(NoTriggerError):
                frame = running.frame(live_periods(running.bench))
            self._gauge.take(running, frame, may_refit=True)
