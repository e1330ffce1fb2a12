"""Standard streams whose reader may leave, as `head` does, without ending a run."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

_READER_GONE = (errno.EPIPE, errno.EINVAL)  # the second is Windows' word for it


class _Outliving:
    """A result that a full disk swallows is an error still. Progress never is."""

    def __init__(self, stream: TextIO, holds_results: bool) -> None:
        self._stream, self._holds_results = stream, holds_results

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._forgiving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._forgiving():
            self._stream.flush()

    @contextlib.contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if self._holds_results and error.errno not in _READER_GONE:
                raise


def outlive_readers() -> None:
    for name in ("stdout", "stderr"):
        # One that was closed before we began is None, and print would then use the other.
        stream = getattr(sys, name) or Path(os.devnull).open("w")  # noqa: SIM115
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no µ or ±
        setattr(sys, name, _Outliving(stream, holds_results=name == "stdout"))
