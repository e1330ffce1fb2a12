"""One user at a time: the locks on a bench's instruments, and the way to ask their holder to stop."""

import contextlib
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Self

from labctl.errors import BenchError, BusyError, StoppedError
from labctl.running.crashes import tell_of_crashes
from labctl.running.slots import Slot, file_lock, is_held, state_folder, try_lock

_POLL_S = 0.05
_RUN_PATIENCE_S = 0.5  # for a lock that is only being looked at, or whose holder is just dying
_WAKING_PATIENCE_S = 3.0  # for a guard to notice that its run has died
_GUARD_PATIENCE_S = 30.0  # for a guard at work, which may have a dead instrument to wait for
_STOP_PATIENCE_S = 3.0
_STOPPED = "stopped by labctl off, which has turned the outputs off; start again when the bench is safe"


def slots_of(resources: Iterable[str]) -> dict[str, Slot]:
    folder = state_folder() if (resources := list(resources)) else None
    return {resource: Slot.of(resource, folder) for resource in resources if folder}


class Lease:
    """`names` has each instrument's name by its address. With none, as on a simulated bench, it does nothing."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self.token, self.slots, self._names = uuid.uuid4().hex, slots_of(names), names
        self._locks = contextlib.ExitStack()
        self._is_stopped = False

    def __enter__(self) -> Self:
        # In one order, so that of two that start together one gets all.
        resources = dict(sorted((slot, resource) for resource, slot in self.slots.items()))
        start_s = time.monotonic()
        with contextlib.ExitStack() as locks:
            for slot, resource in resources.items():
                locks.callback(self._take(slot, resource, start_s))
            for slot in resources:
                slot.write("holder", token=self.token, process_id=os.getpid())
            tell_of_crashes(resources, is_held_by_us=True)
            self._locks = locks.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._locks.close()

    def _take(self, slot: Slot, resource: str, start_s: float) -> Callable[[], None]:
        """A dead run's guard and `labctl off` go first, since this run may not be one that turns anything off."""
        lock, first_s = file_lock(slot.lock_path), time.monotonic()
        while True:
            waited_s = time.monotonic() - first_s
            if try_lock(lock):
                is_late = time.monotonic() - start_s > _WAKING_PATIENCE_S
                if not is_held(slot.off_lock_path) and (is_late or not slot.is_guarded()):
                    return lock.release
                lock.release()
                if waited_s > _GUARD_PATIENCE_S:
                    name = self._names[resource]
                    raise BusyError(f"labctl off is still at work on {name}; wait for it or end it", name)
            elif waited_s > (_GUARD_PATIENCE_S if slot.read("holder").get("is_guard") else _RUN_PATIENCE_S):
                raise self._busy(slot, resource)
            time.sleep(_POLL_S)

    def _busy(self, slot: Slot, resource: str) -> BusyError:
        name, note = self._names[resource], slot.read("holder")
        process_id = note.get("process_id")
        if process_id == os.getpid():
            holder, cure = (
                f"this program (process {process_id})",
                "use the bench that is open, or close it first",
            )
        elif note.get("is_stopped"):
            holder = f"process {process_id}, which labctl off has stopped"
            cure = "close its bench, or end it"
        else:
            holder = f"process {process_id}, another labctl"
            cure = "wait for it or end it. labctl off stops it and turns the outputs off"
        return BusyError(f"{name} at {resource} is in use by {holder}; {cure}", name, process_id)

    def check_not_stopped(self) -> None:
        if self._is_stopped or self._is_asked_to_stop():
            raise StoppedError(_STOPPED)

    def _is_asked_to_stop(self) -> bool:
        return any(slot.read("stop").get("token") == self.token for slot in self.slots.values())

    @contextlib.contextmanager
    def stopping(self, halt: Callable[[str], object]) -> Iterator[None]:
        """Call `halt` when `labctl off` asks, or this run would turn on again what that turns off."""
        self.check_not_stopped()
        ended = threading.Event()

        def listen() -> None:
            while not ended.wait(2 * _POLL_S):
                if self._is_asked_to_stop():
                    self._is_stopped = True
                    halt(_STOPPED)
                    for slot in self.slots.values():
                        with contextlib.suppress(OSError):
                            slot.write("holder", token=self.token, process_id=os.getpid(), is_stopped=True)
                        slot.remove("stop")
                    return

        listener = threading.Thread(target=listen, name="stop", daemon=True)
        if self.slots:
            listener.start()
        try:
            yield
        finally:
            ended.set()
            if self.slots:
                listener.join()


@contextlib.contextmanager
def cleared(resources: Iterable[str]) -> Iterator[list[Slot]]:
    """Stop the runs on these instruments, and let none start. Nothing about the locks stands in the way."""
    slots: list[Slot] = []
    with contextlib.ExitStack() as locks:
        with contextlib.suppress(BenchError, OSError):
            for slot in (slots := sorted(set(slots_of(resources).values()))):
                if try_lock(lock := file_lock(slot.off_lock_path), 2 * _POLL_S):
                    locks.callback(lock.release)
            _stop_holders(slots)
            await_guards(slots)
        yield slots


def _stop_holders(slots: list[Slot]) -> None:
    """Give whoever holds these a moment to make them safe, since two clients would garble a line or a ramp."""
    notes = {slot: slot.read("holder") for slot in slots if is_held(slot.lock_path)}
    asked = [slot for slot, note in notes.items() if not (note.get("is_guard") or note.get("is_stopped"))]
    for slot in asked:
        slot.write("stop", token=notes[slot].get("token"))
    _wait_while(lambda: any(slot.read("stop") and is_held(slot.lock_path) for slot in asked))


def await_guards(slots: Iterable[Slot]) -> None:
    """A moment for those whose run has just died, so that what they did can be told."""
    _wait_while(
        lambda: any(
            slot.is_guarded() and (slot.read("holder").get("is_guard") or not is_held(slot.lock_path))
            for slot in slots
        )
    )


def _wait_while(condition: Callable[[], bool]) -> None:
    deadline_s = time.monotonic() + _STOP_PATIENCE_S
    while condition() and time.monotonic() < deadline_s:
        time.sleep(_POLL_S)
