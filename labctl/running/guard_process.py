"""The guard itself. It loads its drivers while all is well, and then sleeps until its run ends."""

import contextlib
import dataclasses
import datetime
import json
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

import platformdirs

from drivers.bias_source import BiasSetup
from labctl.running.links import Address, make_drivers
from labctl.running.outputs import OUTPUTS, Outputs, Wiring
from labctl.running.slots import FOLDER_VARIABLE, Slot, file_lock, try_lock

READY, SAFE = "ready", "safe"
_LONGEST_TIMEOUT_S = 5.0
_LOCK_PATIENCE_S = 1.0
# An instrument that takes one client at a time may need a while to notice that the last has gone.
_RETRY_FOR_S, _RETRY_EVERY_S = 8.0, 1.0


def now() -> str:
    return f"{datetime.datetime.now():%Y-%m-%d %H:%M:%S}"


class _Watch:
    def __init__(self, orders: dict[str, Any]) -> None:
        self._watch, self._lease = orders["watch"], orders["lease"]
        self._slots = {name: Slot(Path(orders["slots"][name])) for name in OUTPUTS if name in orders["slots"]}
        addresses = {name: Address(**each) for name, each in orders["addresses"].items()}
        self._drivers = make_drivers(
            {
                name: dataclasses.replace(each, timeout_s=min(each.timeout_s, _LONGEST_TIMEOUT_S))
                for name, each in addresses.items()
            }
        )
        self._outputs = Outputs(self._drivers, Wiring(orders["channels"], BiasSetup(**orders["bias"])))
        self._log_path = (
            Path(os.environ.get(FOLDER_VARIABLE) or platformdirs.user_log_dir("labctl")) / "guard.log"
        )
        self.sign_of_life = file_lock(min(self._slots.values()).guard_lock_path(self._watch["token"]))

    def make_safe(self, safe: list[str]) -> None:
        names, deadline_s = (
            [name for name in self._slots if name not in safe],
            time.monotonic() + _RETRY_FOR_S,
        )
        while names := self._try(names):
            if time.monotonic() > deadline_s:
                break
            time.sleep(_RETRY_EVERY_S)
        for name in names:
            self._log(f"{name} MAY STILL BE ON: {self._outputs.problems.get(name)}")

    def _try(self, names: list[str]) -> list[str]:
        """Returns those that are still ours, and not confirmed off."""
        with contextlib.ExitStack() as stack:
            ours = {slot for slot in {self._slots[name] for name in names} if self._take(slot, stack)}
            for name in names:
                if self._slots[name] not in ours:
                    self._log(f"{name} was left alone, since a later run has taken it")
            names = [name for name in names if self._slots[name] in ours]
            doubtful = self._outputs.make_safe(names)
            for name in names:
                self._drivers[name].close()
                if name not in doubtful:
                    self._log(
                        f"{name} at {self._drivers[name].link.resource} was turned off, and has confirmed it"
                    )
            for slot in ours:
                self._report(slot)
        return doubtful

    def _is_ours(self, slot: Slot) -> bool:
        """A note that has been lost leaves the instrument ours, which is the safe side."""
        return bool(slot.read("holder").get("token", self._lease) == self._lease)

    def _take(self, slot: Slot, stack: contextlib.ExitStack) -> bool:
        """Neither a full disk nor a lock that our own run's child has kept leaves an output on."""
        with contextlib.suppress(OSError):
            if self._is_ours(slot) and try_lock(lock := file_lock(slot.lock_path), _LOCK_PATIENCE_S):
                stack.callback(lock.release)
                if self._is_ours(slot):
                    slot.write("holder", token=self._lease, process_id=os.getpid(), is_guard=True)
        return self._is_ours(slot)

    def _report(self, slot: Slot) -> None:
        states = {name: self._outputs.states[name] for name, each in self._slots.items() if each == slot}
        with contextlib.suppress(OSError):
            slot.write(
                "watch",
                **self._watch,
                names=list(states),
                outputs=states,
                guarded=now(),
                log=str(self._log_path),
            )

    def _log(self, text: str) -> None:
        with contextlib.suppress(OSError):
            self._log_path.parent.mkdir(parents=True, exist_ok=True)
            with self._log_path.open("a", encoding="utf-8") as log:
                log.write(f"{now()} after the run of process {self._watch['process_id']}: {text}\n")


def _last_word(parent_id: int) -> list[str]:
    """Wait for the run to end, and give the outputs that it reported safe."""
    lines: list[bytes] = []
    with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as pipe:
        (reader := threading.Thread(target=lambda: lines.append(pipe.readline()), daemon=True)).start()
        # A child that the run has forked keeps the pipe open, but does not become our parent.
        while reader.is_alive() and (sys.platform == "win32" or os.getppid() == parent_id):
            reader.join(0.1)
        reader.join(0.1)
    return list(json.loads(lines[0]).get(SAFE, [])) if lines and lines[0].endswith(b"\n") else []


def main() -> None:
    # A shutdown sends these to every process. This one ends by itself, once its run has.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    answers, sys.stdout = sys.stdout, sys.stderr  # a plug-in may print
    try:
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as pipe:
            orders = json.loads(pipe.readline())
        watch = _Watch(orders)
        watch.sign_of_life.acquire(_LONGEST_TIMEOUT_S)
    except Exception as error:
        print(repr(error), file=answers, flush=True)
        sys.exit(1)
    with contextlib.suppress(OSError):  # the run has ended already
        print(READY, file=answers, flush=True)
    watch.make_safe(_last_word(orders["watch"]["process_id"]))
    watch.sign_of_life.release()
    with contextlib.suppress(OSError):
        Path(watch.sign_of_life.lock_file).unlink()
    os._exit(0)  # the reader may still be waiting


if __name__ == "__main__":
    main()
