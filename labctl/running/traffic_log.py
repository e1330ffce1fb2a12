"""The file of a traffic log: a line of JSON for each call, between a heading and the outcome."""

import contextlib
import json
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from drivers.errors import InstrumentError
from drivers.transports.traffic import Entry
from dsp.base import Array
from labctl.bench.envelope import envelope_symbols
from labctl.bench.schema import Bench
from labctl.errors import BenchError, InputError
from labctl.paths import Successor
from labctl.running.connection import Log
from labctl.version import SOFTWARE
from recordings.text import read_text

_FORMAT, _VERSION = "labctl-traffic", 1
MAX_LOG_BYTES = 200_000_000
DONE = "done"


def outcome_of(error: BaseException) -> str:
    return str(error) or "interrupted"


def _symbols_to_log(bench: Bench) -> dict[str, list[float]]:
    """A pattern from a file goes into the heading, since a replay has only the log."""
    return {"symbols": envelope_symbols(bench).tolist()} if bench.envelope.symbols_file else {}


def logged_symbols(bench: Bench, arguments: dict[str, Any]) -> Array:
    return np.array(arguments["symbols"], float) if bench.envelope.symbols_file else envelope_symbols(bench)


class _LogFile:
    """It begins with its first entry. Past its size limit it leaves the samples out, and no longer replays."""

    def __init__(self, path: Path, heading: Entry) -> None:
        self._path, self._heading, self._lock = path, heading, threading.Lock()
        self._opened: tuple[Successor, TextIO] | None = None
        self._failure: OSError | None = None

    def __call__(self, entry: Entry) -> None:
        if self._opened is None:
            successor = Successor(self._path)
            self._opened = successor, successor.path.open("w", encoding="ascii", buffering=1)
            self(self._heading)
        file = self._opened[1]
        with self._lock, self._noting_failure():
            if file.tell() > MAX_LOG_BYTES and isinstance(entry.get("result"), dict):
                entry["result"] = {"bytes": entry["result"]["bytes"]}
            file.write(json.dumps(entry) + "\n")

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        """A log that cannot be written must not keep the outputs on, nor hide an error that says they are."""
        try:
            yield
        except OSError as failure:
            self._failure = self._failure or failure

    def close(self, error: BaseException | None) -> None:
        """The log of a failure is what a bug report wants. That of a refusal or an interrupt replaces no other."""
        if self._opened is None:
            return
        successor, file = self._opened
        with self._noting_failure(), file:
            self({"outcome": DONE if error is None else outcome_of(error)})
        if failure := self._failure:
            if error is None:
                raise OSError(failure.errno, failure.strerror, str(successor.path))
            error.add_note(f"The log {successor.path} is not whole: {failure.strerror}")
        elif error is None or isinstance(error, BenchError | InstrumentError):
            successor.take_over()
        elif successor.remark:
            error.add_note(successor.remark)


@contextlib.contextmanager
def logging_to(path: Path | None, procedure: str, bench: Bench, **arguments: Any) -> Iterator[Log | None]:
    if path is None:
        yield None
        return
    heading = {"format": _FORMAT, "version": _VERSION, "software": SOFTWARE}
    log = _LogFile(path, heading | {"procedure": procedure, "arguments": arguments | _symbols_to_log(bench)})
    try:
        yield log
    except BaseException as error:
        log.close(error)
        raise
    log.close(None)


def read_log(path: Path) -> list[Entry]:
    try:
        entries = [json.loads(line) for line in read_text(path, MAX_LOG_BYTES).split("\n") if line.strip()]
        is_log = all(isinstance(entry, dict) for entry in entries) and entries[0]["format"] == _FORMAT
        is_newer = entries[0]["version"] > _VERSION
    except (json.JSONDecodeError, LookupError, TypeError, RecursionError):
        is_log = is_newer = False
    if not is_log or is_newer:
        cause = (
            "is from a newer labctl; upgrade" if is_log else "is no whole traffic log; write one with --log"
        )
        raise InputError(f"{path} {cause}")
    return entries
