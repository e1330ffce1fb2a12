"""What every instrument shares: one user at a time, and a new connection after any doubt."""

import contextlib
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar

from drivers.errors import AbandonedError, InstrumentError, LinkError
from drivers.transports.link import Link


class Instrument(ABC):
    is_serial: ClassVar[bool] = False  # through pyserial, and not VISA

    def __init__(self, link: Link) -> None:
        self.link = link
        self.name: str | None = None  # on the bench. Its errors carry it
        self.identity = ""
        self.abandon = threading.Event()  # set from another thread, it ends a wait
        self._lock = threading.RLock()
        self._in_step = self._is_connecting = False

    @abstractmethod
    def handshake(self) -> str:
        """On a new connection, get past what earlier ones left behind, and return the identity."""

    def errors(self) -> list[str]:
        """Empty the error queue, where there is one."""
        return []

    def connect(self) -> None:
        """Prove the link. It turns no output on."""
        with self.transaction():
            pass

    def close(self) -> None:
        with self._lock:
            self._in_step = False
            self.link.close()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Hold the instrument against other threads.

        After a timeout or Ctrl-C a late reply would answer the next query, so the connection is dropped,
        and the next transaction opens a new one. Inside a handshake it stays, for that to mend or give up.
        """
        with self._lock:
            try:
                if not self._in_step:
                    self._connect()
                yield
            except BaseException as error:
                if isinstance(error, InstrumentError):
                    error.instrument = error.instrument or self.name
                is_in_doubt = isinstance(error, LinkError) or not isinstance(error, Exception)
                if is_in_doubt and not self._is_connecting:
                    self.close()
                raise

    def _connect(self) -> None:
        self.link.open()
        self._in_step = self._is_connecting = True
        try:
            self.identity = self.handshake()
        except BaseException:
            self.close()
            raise
        finally:
            self._is_connecting = False

    def check_not_abandoned(self) -> None:
        if self.abandon.is_set():
            raise AbandonedError("stopped")

    def wait_until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        """Poll, because a blocking query on an instrument that never finishes could not be interrupted."""
        deadline, pause_s = self.link.clock() + timeout_s, 1e-4
        while not condition():
            self.check_not_abandoned()
            if self.link.clock() > deadline:
                return False
            time.sleep(pause_s)
            pause_s = min(1.25 * pause_s, 0.02)  # slowly, since a scope's frames are stamped by its polls
        return True

    def compare(self, what: str, actual: float, wanted: float, tolerance: float) -> None:
        if not abs(actual - wanted) <= tolerance:
            raise InstrumentError(
                f"{self.link.resource} was set to {wanted:.9g} but {what} gives {actual:.9g};"
                " the value is beyond this model or its options",
                self.name,
            )

    def check_errors(self, doing: str) -> None:
        if found := self.errors():
            raise InstrumentError(f"{self.link.resource} refused while {doing}: {'; '.join(found[:3])}")

    def out_of_step(self, what: str) -> LinkError:
        return LinkError(f"{self.link.resource} {what}; close other programs that use it, and try again")
