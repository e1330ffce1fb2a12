"""Bytes that only come in: from a TCP port, or from a named pipe."""

import contextlib
import os
import re
import selectors
import socket
import stat
import sys
from pathlib import Path

from drivers.errors import LinkError, UnfitError

_TCP = re.compile(r"(?i)tcp://(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]{1,253})):(\d{1,5})/?")
_PIPE_BYTES = 1 << 20


def tcp_address(resource: str) -> tuple[str, int] | None:
    """None for a named pipe.

    >>> tcp_address("tcp://localhost:5555"), tcp_address("tcp://[::1]:80")
    (('localhost', 5555), ('::1', 80))
    """
    if (found := _TCP.fullmatch(resource.strip())) and 0 < int(found[3]) < 65536:
        return found[1] or found[2], int(found[3])
    if (
        "://" in resource
        or "::" in resource
        or re.fullmatch(r"[\w.-]+:\d+", resource)
        or sys.platform == "win32"
    ):
        pipe = ", or the path of a named pipe" * (sys.platform != "win32")
        raise UnfitError(f"{resource} is no stream's address; write tcp://HOST:PORT{pipe}")
    return None


class ByteStream:
    """It is open once it is made, and never blocks for longer than it is told."""

    def __init__(self, resource: str, timeout_s: float) -> None:
        self._resource, self._has_begun = resource, False
        with contextlib.ExitStack() as stack:
            try:
                self._open(stack, timeout_s)
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", None) or error
                cure = "start the sender first" if tcp_address(resource) else "make the pipe with mkfifo"
                raise LinkError(
                    f"{resource} cannot be opened ({cause}); {cure}, and check the address"
                ) from error
            self.close = stack.pop_all().close

    def _open(self, stack: contextlib.ExitStack, timeout_s: float) -> None:
        self._selector, address = (
            stack.enter_context(selectors.DefaultSelector()),
            tcp_address(self._resource),
        )
        self._is_pipe = address is None
        if address:
            connection = stack.enter_context(socket.create_connection(address, timeout_s))
            connection.setblocking(False)
            self._selector.register(connection, selectors.EVENT_READ)
            self._read = connection.recv_into
            return
        import fcntl  # late, since Windows has none

        if not stat.S_ISFIFO((path := Path(self._resource).expanduser()).stat().st_mode):
            raise UnfitError(f"{path} is no named pipe; read a file with labctl analyze")
        stack.callback(os.close, pipe := os.open(path, os.O_RDONLY | os.O_NONBLOCK))
        with contextlib.suppress(AttributeError, OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._selector.register(pipe, selectors.EVENT_READ)
        self._read = lambda into: os.readv(pipe, [into])  # type: ignore[assignment,misc]

    def read_into(self, into: memoryview, wait_s: float) -> int:
        """The bytes that came: none if the wait ran out. EOFError once the sender has closed."""
        for may_wait in (True, False):
            try:
                if count := self._read(into):
                    self._has_begun = True
                    return count
                if self._has_begun or not self._is_pipe:  # a pipe also reads empty until its writer comes
                    raise EOFError
            except BlockingIOError:
                pass
            except OSError as error:
                raise EOFError from error
            if may_wait:
                self._selector.select(wait_s)
        return 0
