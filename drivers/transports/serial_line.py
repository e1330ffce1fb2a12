"""Bytes to and from an instrument through pyserial."""

import contextlib
from typing import Any

import serial

from drivers.transports.link import Link

_BAUD_RATES = (9600, 19200, 38400, 57600, 115200)
_MOST_DRAINED_BYTES = 4096


class SerialLink(Link):
    """`resource` is a device name such as COM3, or socket://host:port for a serial server."""

    def __init__(self, resource: str, timeout_s: float, baud_rate: int | None = None) -> None:
        self.resource, self._timeout_s = resource, timeout_s
        self._port: Any = None
        # A serial server keeps its own rate, whatever it is told.
        others = () if resource.startswith("socket://") else _BAUD_RATES
        self._speed, self._baud_rates = 0, tuple(dict.fromkeys((baud_rate or _BAUD_RATES[0], *others)))

    def open(self) -> None:
        self.close()
        with self.failures("cannot be opened"):
            if "://" in self.resource and not self.resource.startswith(("socket://", "rfc2217://")):
                raise ValueError("use a device name, socket:// or rfc2217://")
            self._port = serial.serial_for_url(
                self.resource, self._baud_rates[self._speed], timeout=self._timeout_s
            )

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(Exception):
                port.close()

    def write(self, message: bytes) -> None:
        with self.failures("does not take commands"):
            self._port.write(message)

    def read_line(self) -> bytes:
        with self.failures("did not answer"):
            if not (line := self._port.readline(_MOST_DRAINED_BYTES)).endswith(b"\n"):
                raise TimeoutError(f"timed out after {self._timeout_s:g} s")
            return bytes(line)

    def read_bytes(self, count: int) -> bytes:
        with self.failures("did not answer"):
            if len(data := self._port.read(count)) < count:
                raise TimeoutError(f"timed out after {self._timeout_s:g} s")
            return bytes(data)

    def drain(self, quiet_s: float) -> bytes:
        """By timed reads, since `in_waiting` is only ever 0 or 1 on a socket."""
        with self.failures("did not answer"):
            data, self._port.timeout = b"", min(quiet_s, self._timeout_s)
            while len(data) < _MOST_DRAINED_BYTES and (more := self._port.read(1)):
                data += more
            self._port.timeout = self._timeout_s
            return data

    def next_speed(self) -> bool:
        self._speed = (self._speed + 1) % len(self._baud_rates)
        with self.failures("cannot change its baud rate"):
            self._port.baudrate = self._baud_rates[self._speed]
        return self._speed != 0
