"""Start and dismiss the guard: a process of its own, which makes the outputs safe if this one cannot."""

import contextlib
import dataclasses
import json
import logging
import os
import subprocess
import sys
import threading
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from labctl.errors import BenchError
from labctl.running import guard_process
from labctl.running.guard_process import READY, SAFE, now
from labctl.running.lease import Lease
from labctl.running.links import Address
from labctl.running.outputs import Wiring
from labctl.running.slots import Slot

_START_PATIENCE_S, _END_PATIENCE_S = 60.0, 5.0


class Guard:
    """It takes the end of its standard input, without the word that all is safe, for the end of this process."""

    def __init__(self, lease: Lease, addresses: Mapping[str, Address], wiring: Wiring) -> None:
        self._slots = {name: lease.slots[address.resource] for name, address in addresses.items()}
        self._watch = {"token": uuid.uuid4().hex, "process_id": os.getpid(), "started": now()}
        self._orders = {
            "watch": self._watch,
            "lease": lease.token,
            "slots": {name: str(slot.stem) for name, slot in self._slots.items()},
            "addresses": {name: dataclasses.asdict(address) for name, address in addresses.items()},
            "channels": wiring.channels,
            "bias": {key: value for key, value in vars(wiring.bias).items() if key != "sleep"},
        }
        self._process: subprocess.Popen[bytes] | None = None
        self._is_dismissed, self._lock = False, threading.Lock()
        self._keeper = threading.Thread(target=self._keep, name="guard", daemon=True)

    @contextlib.contextmanager
    def starting(self) -> Iterator[None]:
        """It loads its drivers while the block runs, and is on watch when that ends."""
        self._process = process = self._spawn()
        for slot in set(self._slots.values()):
            slot.write("watch", **self._watch, names=self._names_at(slot))
        yield
        if (answer := _answer_of(process)) != READY:
            raise BenchError(
                f"the guard of the outputs does not start ({answer or 'it gives no answer'}), so none was turned"
                " on; reinstall labctl, and see that it may start another Python"
            )
        self._keeper.start()

    def dismiss(self, doubtful: list[str]) -> None:
        """The `doubtful` outputs are left to it, to try again."""
        with self._lock:
            self._is_dismissed, process = True, self._process
        for slot in set(self._slots.values()) - {self._slots[name] for name in doubtful}:
            slot.remove("watch")
        if process is None:
            return
        _say(process, {SAFE: [name for name in self._slots if name not in doubtful]}, is_last=True)
        if doubtful:
            threading.Thread(target=process.wait, name="guard", daemon=True).start()
        else:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_END_PATIENCE_S)
            process.kill()
            process.wait()

    def _names_at(self, slot: Slot) -> list[str]:
        return [name for name, each in self._slots.items() if each == slot]

    def _spawn(self) -> "subprocess.Popen[bytes]":
        # It has to find the same labctl and plug-ins, but not whatever the working folder holds by now.
        found = [each for each in sys.path if each and isinstance(each, str)]
        root = str(Path(__file__).resolve().parents[2])
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(found if root in found else [root, *found])}
        environment["OPENBLAS_NUM_THREADS"] = "1"
        process = _detached([sys.executable, "-P", "-m", guard_process.__name__], environment)
        _say(process, self._orders)
        return process

    def _keep(self) -> None:
        """A guard that is killed is replaced, and so is one that is killed as it starts."""
        is_on_watch = True
        while process := self._process:
            process.wait()
            with self._lock:
                if self._is_dismissed:
                    return
                _say(process, {}, is_last=True)
                try:
                    self._process = process = self._spawn()
                except OSError as error:
                    _tell_of_no_guard(str(error))
                    return
            answer = _answer_of(process)
            if answer != READY and is_on_watch and not self._is_dismissed:
                _tell_of_no_guard(answer)
            if not (is_on_watch := answer == READY) and process.wait() >= 0:
                return


def _tell_of_no_guard(why: str) -> None:
    logging.getLogger("labctl").warning(
        f"The guard of the outputs has ended, and another does not start ({why or 'it gives no answer'}). If labctl"
        " is killed now, the outputs may stay on. Stop this run, and start it again."
    )


def _detached(command: list[str], environment: dict[str, str]) -> "subprocess.Popen[bytes]":
    """Out of reach of the terminal's keys, of its closing, and of a signal to our group."""
    options: dict[str, Any] = {"env": environment, "bufsize": 0, "stderr": subprocess.DEVNULL}
    options |= {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    if sys.platform == "win32":
        # DETACHED_PROCESS would open a window under a virtual environment's launcher, and closing that kills.
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        with contextlib.suppress(PermissionError):  # not every job lets a process leave
            return subprocess.Popen(
                command, creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB, **options
            )
        return subprocess.Popen(command, creationflags=flags, **options)
    return subprocess.Popen(command, start_new_session=True, **options)


def _say(process: "subprocess.Popen[bytes]", message: Mapping[str, object], is_last: bool = False) -> None:
    assert process.stdin is not None
    assert process.stdout is not None
    with contextlib.suppress(OSError, ValueError):  # it has died, which shows elsewhere
        process.stdin.write(json.dumps(message).encode() + b"\n")
    if is_last:
        process.stdin.close()
        process.stdout.close()


def _answer_of(process: "subprocess.Popen[bytes]") -> str:
    assert process.stdout is not None
    (timer := threading.Timer(_START_PATIENCE_S, process.kill)).start()
    try:
        return process.stdout.readline().decode(errors="replace").strip()
    except ValueError:  # it was dismissed meanwhile
        return ""
    finally:
        timer.cancel()
