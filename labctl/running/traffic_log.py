"""The file of a traffic log: a line of JSON for each call, between a heading and the outcome."""

import contextlib
import json
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from drivers.transports.traffic import Entry
from labctl.errors import InputError
from labctl.running.connection import Log
from labctl.version import SOFTWARE
from recordings.text import read_text

_FORMAT, _VERSION = "labctl-traffic", 1
MAX_LOG_BYTES = 200_000_000
DONE = "done"


def outcome_of(error: BaseException) -> str:
    return str(error) or "interrupted"


@contextlib.contextmanager
def logging_to(path: Path | None, procedure: str, **arguments: Any) -> Iterator[Log | None]:
    """Past its size limit, a log leaves the samples out, and no longer replays."""
    if path is None:
        yield None
        return
    lock, outcome = threading.Lock(), DONE
    with path.open("w", encoding="ascii", buffering=1) as file:

        def log(entry: Entry) -> None:
            # A log that cannot be written must not stand in the way of turning the outputs off.
            with lock, contextlib.suppress(OSError):
                if file.tell() > MAX_LOG_BYTES and isinstance(entry.get("result"), dict):
                    entry["result"] = {"bytes": entry["result"]["bytes"]}
                file.write(json.dumps(entry) + "\n")

        heading = {"format": _FORMAT, "version": _VERSION, "software": SOFTWARE}
        log(heading | {"procedure": procedure, "arguments": arguments})
        try:
            yield log
        except BaseException as error:
            outcome = outcome_of(error)
            raise
        finally:
            log({"outcome": outcome})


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
