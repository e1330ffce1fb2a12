"""Work on another thread, which a window asks after and never waits for."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from drivers.errors import AbandonedError
from gui.live.wording import in_window_words
from labctl.errors import LabctlError, State, TakenError, UnsafeError, in_full, public_errors
from labctl.running.opening import halt_all

_Item = TypeVar("_Item")
_HALT_AGAIN_S, _MEANWHILE_S = 0.1, 0.02


def message_of(error: BaseException) -> str:
    """One line for the user. Only a fault of labctl's own leaves a traceback, in the log."""
    try:
        with public_errors():
            raise error
    except LabctlError as ours:
        return in_window_words(in_full(ours))
    except MemoryError:
        return "out of memory; work on a shorter capture"
    except Exception:
        logging.getLogger("labctl").exception("unexpected")
        return f"labctl has a fault ({type(error).__name__}: {error}); please report it"


class Task:
    """`work` gets the task, to report through. What it adds to `events` is for the window to take out."""

    def __init__(self, work: Callable[["Task"], Any], drives_outputs: bool = False) -> None:
        self.result: Any = None
        self.error: str | None = None
        self.unsafe_outputs: dict[str, State] = {}  # the state of each, if the error is that one may be on
        self.taken: str | None = None  # what is in the way, if the error is that an output is there already
        self.meanwhile: Callable[[], None] = lambda: None  # called while a question waits
        self.question: str | None = None
        self.share: tuple[int, int] = (0, 0)
        self.events: deque[Any] = deque()
        self.drives_outputs = drives_outputs
        self.cancelled, self._answered = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, args=(work,), name="task")
        self._halter = threading.Thread(target=self._halt, name="halt")
        self._thread.start()

    @property
    def is_done(self) -> bool:
        return not (self._thread.is_alive() or self._halter.is_alive())

    def wait(self) -> None:
        self._thread.join()
        if self._halter.is_alive():
            self._halter.join()

    def cancel(self) -> None:
        """Returns at once. Outputs go off even while the work waits for an instrument."""
        if not self.cancelled.is_set():
            self.cancelled.set()
            self._answered.set()
            if self.drives_outputs:
                self._halter.start()

    def check(self) -> None:
        """Procedures end on Ctrl-C whatever else they outlive, so a cancelled one is told that way."""
        if self.cancelled.is_set():
            raise KeyboardInterrupt

    def progress(self, done: int, total: int) -> None:
        self.share = done, total
        self.check()

    def report(self, event: object) -> None:
        self.events.append(event)
        self.check()

    def ask(self, question: str) -> None:
        """Wait until the window calls `answer`."""
        self._answered.clear()
        self.check()
        self.question = question
        while not self._answered.wait(_MEANWHILE_S):
            self.meanwhile()
        self.check()

    def answer(self) -> None:
        self.question = None
        self._answered.set()

    def _run(self, work: Callable[["Task"], Any]) -> None:
        try:
            self.result = work(self)
        except KeyboardInterrupt:
            self.cancelled.set()
        except Exception as error:
            is_halt = isinstance(error, AbandonedError) or isinstance(error.__cause__, AbandonedError)
            self.unsafe_outputs = error.outputs if isinstance(error, UnsafeError) else {}
            self.taken = error.cause if isinstance(error, TakenError) else None
            self.error = None if is_halt and self.cancelled.is_set() else message_of(error)

    def _halt(self) -> None:
        # Again and again, since the work may be just about to open its session.
        while self._thread.is_alive():
            halt_all()
            self._thread.join(_HALT_AGAIN_S)


class Newest(Generic[_Item]):
    """A thread that handles the newest item it was given. Those that came while it was busy are dropped."""

    def __init__(self, handle: Callable[[_Item], None], name: str) -> None:
        self._handle, self._changed = handle, threading.Condition()
        self._item: _Item | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    @property
    def is_outdated(self) -> bool:
        """For a slow handler to give up by."""
        return self._item is not None or self._closed.is_set()

    def put(self, item: _Item) -> None:
        with self._changed:
            self._item = item
            self._changed.notify()

    def rest(self, duration_s: float) -> None:
        self._closed.wait(duration_s)

    def close(self) -> None:
        with self._changed:
            self._closed.set()
            self._changed.notify()
        self._thread.join()

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self.is_outdated)
                item, self._item = self._item, None
            if item is None or self._closed.is_set():
                return
            self._handle(item)
