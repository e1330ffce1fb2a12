"""Bytes to and from an instrument through pyvisa."""

import contextlib
import re
import socket
import threading
from collections.abc import Iterator
from typing import Any

import pyvisa
from pyvisa.constants import ResourceAttribute, SerialTermination, StatusCode

from drivers.errors import LinkError
from drivers.transports.link import Link

_PIECE_BYTES = 1 << 20
# A read that gets exactly what it asked for hides the end of its message, so each asks for a little more.
_SPARE_BYTES = 64
# From pyvisa-py's words for what it lacks, to ours.
_MISSING = {
    "install PyUSB": "the package pyusb; pip install pyusb libusb-package",
    "PyUSB does not seem": "the library libusb; pip install libusb-package",
    "linux-gpib|gpib library": "a GPIB library; install your adapter's driver, and pip install gpib-ctypes",
}


def _visa_name(resource: str) -> str:
    """A serial port may be given by its own name.

    >>> _visa_name("COM3"), _visa_name("/dev/ttyUSB0"), _visa_name("GPIB0::24::INSTR")
    ('ASRL3::INSTR', 'ASRL/dev/ttyUSB0::INSTR', 'GPIB0::24::INSTR')
    """
    found = re.fullmatch(r"(?i:COM)(\d+)|(/dev/\S+)", resource)
    return f"ASRL{found[1] or found[2]}::INSTR" if found else resource


class _EndingSocket(socket.socket):
    """When the peer closes, pyvisa-py spins until its timeout and pyvicp for ever. This raises instead."""

    def recv(self, *arguments: Any) -> bytes:
        if not (data := super().recv(*arguments)):
            raise ConnectionResetError("it closed the connection")
        return data

    def recv_into(self, *arguments: Any) -> int:
        if not (count := super().recv_into(*arguments)):
            raise ConnectionResetError("it closed the connection")
        return count


class VisaLink(Link):
    def __init__(
        self,
        resource: str,
        timeout_s: float,
        library: str = "",
        baud_rate: int | None = None,
        terminator: str = "\n",
    ) -> None:
        """An empty `library` takes the installed VISA, or pyvisa-py when there is none.

        The `terminator` is for a serial port or a raw socket, since the others mark the end of a message.
        """
        self.resource = resource
        self._timeout_s = timeout_s
        self._library = "@py" if resource.upper().startswith("VICP") else library
        self._is_serial, self._baud_rate = _visa_name(resource).upper().startswith("ASRL"), baud_rate
        self._is_stream = self._is_serial or resource.upper().endswith("::SOCKET")
        self._terminator = terminator if self._is_stream else "\n"
        self._handle: Any = None
        self._socket: socket.socket | None = None
        self._ahead = b""
        self._terminator_pending = self._message_open = self._has_failed = False

    def open(self) -> None:
        self.close()
        milliseconds = round(self._timeout_s * 1000)
        with self.failures("cannot be reached"):
            self._handle = self._open_resource(milliseconds)
            self._handle.timeout = milliseconds
            if self._is_stream:
                self._handle.read_termination = self._terminator[-1]
            if self._is_serial and self._baud_rate:
                self._handle.baud_rate = self._baud_rate
            self._mend_socket()

    def _open_resource(self, milliseconds: int) -> Any:
        try:
            # The manager is shared by the whole process, so it is never closed here.
            manager = pyvisa.ResourceManager(self._library)
        except (OSError, ValueError) as error:
            raise LinkError(
                f"the VISA library {self._library!r} does not load ({self.describe(error)});"
                ' install it, or set visa_library to "@py"'
            ) from error
        try:
            return manager.open_resource(_visa_name(self.resource), open_timeout=milliseconds)
        except ValueError as error:
            for words, need in _MISSING.items():
                if re.search(words, str(error)):
                    raise LinkError(
                        f"to reach {self.resource}, this computer lacks {need}, or install a vendor's VISA"
                    ) from error
            raise

    def cure(self) -> str:
        return super().cure() + ", and its baud_rate and terminator" * self._is_serial

    def close(self) -> None:
        if self._handle is not None:
            if self._has_failed:
                self._cut()  # or VXI-11 would wait for a dead peer to say goodbye
            with contextlib.suppress(Exception):  # a dead link has nothing left to lose
                self._handle.close()
        if self._socket is not None:
            self._socket.close()  # pyvicp leaves one open that has been shut
        self._handle, self._socket, self._ahead = None, None, b""
        self._terminator_pending = self._message_open = self._has_failed = False

    def write(self, message: bytes) -> None:
        if self._terminator != "\n":
            message = message.removesuffix(b"\n") + self._terminator.encode()
        with self.failures("does not take commands"):
            if not self._is_stream or len(message) < 4096:
                self._handle.write_raw(message)
                return
            for start in range(0, len(message), _PIECE_BYTES):
                with self._write_deadline():
                    self._handle.write_raw(message[start : start + _PIECE_BYTES])

    def read_line(self) -> bytes:
        with self.failures("did not answer"):
            line = self._read_message()
            if self._terminator_pending and not line.strip():
                line = self._read_message()
            self._terminator_pending = False
            return line

    def read_bytes(self, count: int) -> bytes:
        with self.failures("stopped in the middle of a transfer"), self._terminator_off():
            pieces, missing = [self._ahead], count - len(self._ahead)
            spare, most = 0 if self._is_stream else _SPARE_BYTES, self._most_read_bytes()
            while missing > 0:
                pieces.append(self._read(missing + spare if missing <= most else most))
                missing -= len(pieces[-1])
            if missing:
                pieces[-1], self._ahead = pieces[-1][:missing], pieces[-1][missing:]
            else:
                self._ahead = b""
            return b"".join(pieces)

    def end_block(self) -> None:
        # Raw TCP cannot say whether one follows, and waiting to see would cost a timeout.
        self._terminator_pending = self._is_stream or (self._message_open and not self._ahead)
        self._ahead = b""

    def describe(self, error: Exception) -> str:
        self._has_failed = True
        if getattr(error, "error_code", None) == StatusCode.error_timeout:
            return f"timed out after {self._timeout_s:g} s"
        return super().describe(error)

    def _read(self, count: int) -> bytes:
        with self._handle.ignore_warning(StatusCode.success_max_count_read):
            data, status = self._handle.visalib.read(self._handle.session, count)
        if not data:
            raise ConnectionError("its reply ended early")
        self._message_open = status == StatusCode.success_max_count_read
        return bytes(data)

    def _read_message(self) -> bytes:
        line = self._read(_PIECE_BYTES)
        if self._message_open:
            raise LinkError(f"{self.resource} sent a reply with no end; check that it is the right port")
        return line

    def _session(self) -> Any:
        """pyvisa-py's own. Vendor libraries have none, and need none of the mending that is done through it."""
        return getattr(self._handle.visalib, "sessions", {}).get(self._handle.session)

    def _most_read_bytes(self) -> int:
        """Over VXI-11, pyvisa-py spends its timeout too fast on a read that takes several calls."""
        return min(_PIECE_BYTES, getattr(self._session(), "max_recv_size", _PIECE_BYTES))

    def _mend_socket(self) -> None:
        session = self._session()
        client = getattr(session, "interface", None)
        if isinstance(client, socket.socket):
            session.max_recv_size = _PIECE_BYTES  # pyvisa-py takes raw TCP in 4 kB at a time
        for owner, name in (
            (session, "interface"),
            (client, "sock"),
            (client, "_socket"),
        ):  # raw, VXI-11, VICP
            if isinstance(plain := getattr(owner, name, None), socket.socket):
                timeout_s = plain.gettimeout()
                self._socket = _EndingSocket(fileno=plain.detach())
                self._socket.settimeout(timeout_s)
                # With Nagle on, a query after a write waits 40 ms, and pyvisa-py cannot turn it off.
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                setattr(owner, name, self._socket)

    def _cut(self) -> None:
        if (stream := self._socket) is not None:
            with contextlib.suppress(OSError):
                stream.shutdown(socket.SHUT_RDWR)

    @contextlib.contextmanager
    def _terminator_off(self) -> Iterator[None]:
        """With it on, each 0x0A in a payload ends a low-level read, which is ten times slower."""
        if not self._is_stream:
            yield
            return
        self._heed_terminator(False)
        try:
            yield
        finally:
            self._heed_terminator(True)

    def _heed_terminator(self, heeds: bool) -> None:
        self._handle.set_visa_attribute(ResourceAttribute.termchar_enabled, heeds)
        if self._is_serial:
            self._handle.end_input = SerialTermination.termination_char if heeds else SerialTermination.none

    @contextlib.contextmanager
    def _write_deadline(self) -> Iterator[None]:
        """pyvisa-py waits for ever on a peer that stops reading. Shutting the socket ends the wait."""
        timer = threading.Timer(self._timeout_s, self._cut)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
