"""Let a window look on while a procedure runs the bench for itself."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from labctl.running.connection import Log


@dataclass(frozen=True)
class Watcher:
    """`log` gets the traffic that no other log asks for. `opened` gets each running bench, before it transmits."""

    log: Log | None = None
    opened: Callable[[Any], None] = lambda running: None


_WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def current_watcher() -> Watcher:
    return _WATCHER.get() or Watcher()


@contextlib.contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """For whatever this thread opens within the block."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)
