"""A tunable laser that follows the OIF ITLA agreement: four bytes out, four bytes back."""

import contextlib
import functools
import operator

from drivers.errors import InstrumentError, LinkError
from drivers.laser import Laser, LaserLimits

_NOP, _NEXT_WORD, _FATAL, _CHANNEL, _POWER, _ENABLE, _MEASURED_POWER = (
    0x00,
    0x0B,
    0x20,
    0x30,
    0x31,
    0x32,
    0x42,
)
_NAMES = (0x02, 0x03, 0x04, 0x06)  # maker, model, serial number, firmware
_TERAHERTZ, _TENTH_GIGAHERTZ, _MEGAHERTZ, _FINE_TUNE = 0x35, 0x36, 0x67, 0x62
_FAILED, _PENDING, _BAD_CHECKSUM, _LIGHT = 1, 3, 8, 8
_REASONS = {
    1: "no such register",
    2: "read-only",
    3: "out of range",
    4: "an operation is pending",
    5: "still initialising",
    9: "not while the light is on",
    10: "bad configuration",
}
_LOCK_S = 60.0
_QUIET_S, _REPLY_S = 0.02, 0.3  # a module may take 0.25 s, and a USB adapter 16 ms more


def _parity(frame: bytes) -> int:
    """BIP-4: the XOR of all nibbles."""
    total = functools.reduce(operator.xor, frame)
    return (total >> 4) ^ (total & 0x0F)


def request(register: int, value: int | None = None) -> bytes:
    """A read, or a write of a signed or unsigned 16-bit value.

    >>> request(0x31, 1000).hex(" ")
    '61 31 03 e8'
    """
    body = bytes([value is not None, register]) + ((value or 0) & 0xFFFF).to_bytes(2, "big")
    return bytes([body[0] | _parity(body) << 4]) + body[1:]


class Itla(Laser):
    is_serial = True

    def handshake(self) -> str:
        """It leaves the identity to `connect`. That takes thirty exchanges, and putting the light out cannot wait."""
        self.link.drain(_QUIET_S)
        while not (self._is_aligned() or self._realign()):
            if not self.link.next_speed():
                raise LinkError(
                    f"{self.link.resource} does not answer as an ITLA at any baud rate; check its power and port"
                )
        return self.identity

    def connect(self) -> None:
        with self.transaction():
            self.identity = ",".join(self._read_text(register) for register in _NAMES)

    def _is_aligned(self) -> bool:
        """Frames have no delimiter, and a NOP passes even when it is out of step.

        So it only fills the module with zeros, behind which no part of the next request can be a write.
        """
        return all(self._try(request(register)) for register in (_NOP, _ENABLE))

    def _realign(self) -> bool:
        """Single zeros complete whatever the module has part of, and then it answers."""
        self.link.drain(_REPLY_S)
        for _ in range(4):
            self.link.write(b"\0")
            if self.link.drain(_REPLY_S):
                return self._is_aligned()
        return False

    def _try(self, frame: bytes) -> bytes | None:
        """A misaligned reply passes the checksum one time in 16, so the register's echo is checked too."""
        with contextlib.suppress(LinkError):
            self.link.write(frame)
            reply = self.link.read_bytes(4)
            if not _parity(reply) and reply[1] == frame[1] and not reply[0] & _BAD_CHECKSUM:
                return reply
        return None

    def _exchange(self, register: int, value: int | None = None) -> tuple[int, int]:
        """The status and the data. Every request but that for a string's next word can be repeated."""
        with self.transaction():
            for _ in range(1 if register == _NEXT_WORD else 3):
                if reply := self._try(request(register, value)):
                    return reply[0] & 3, int.from_bytes(reply[2:], "big", signed=True)
                if not self._realign():
                    break
            raise LinkError(f"{self.link.resource} garbles or drops its replies; check the cable")

    def _register(self, register: int, value: int | None = None) -> int:
        with self.transaction():
            status, data = self._exchange(register, value)
            if status == _FAILED:
                reason = self._exchange(_NOP)[1] & 0x0F
                raise InstrumentError(
                    f"{self.link.resource} refused register {register:#04x}: {_REASONS.get(reason, f'error {reason}')}"
                )
            return data

    def _read_text(self, register: int) -> str:
        for tries_left in (2, 1, 0):
            try:
                count = min(self._register(register), 80)
                words = [self._register(_NEXT_WORD) for _ in range((count + 1) // 2)]
                break
            except LinkError:
                if not tries_left:
                    raise
        text = b"".join(word.to_bytes(2, "big", signed=True) for word in words)[:count]
        return text.decode("latin-1").strip("\0 ")

    def _finish(self) -> None:
        def is_idle() -> bool:
            status, data = self._exchange(_NOP)
            return status != _PENDING and not data & 0xFF00

        if not self.wait_until(is_idle, _LOCK_S):
            raise InstrumentError(f"{self.link.resource} was still busy after {_LOCK_S:g} s; cycle its power")

    def errors(self) -> list[str]:
        faults = self._register(_FATAL) & 0x0F00
        return [f"fatal status {faults:#06x}"] if faults else []

    def limits(self) -> LaserLimits:
        low, high, *parts = (self._register(register) for register in range(0x50, 0x56))
        return LaserLimits(
            low / 100, high / 100, parts[0] * 1e12 + parts[1] * 1e8, parts[2] * 1e12 + parts[3] * 1e8
        )

    def tune(self, power_dbm: float, frequency_hz: float) -> None:
        terahertz, rest = divmod(round(frequency_hz / 1e6), 1_000_000)
        wanted = {_TERAHERTZ: terahertz, _TENTH_GIGAHERTZ: rest // 100, _CHANNEL: 1, _FINE_TUNE: 0}
        wanted[_POWER] = round(power_dbm * 100)  # 8.2 × 100 is 819.99…
        if self._exchange(_MEGAHERTZ)[0] != _FAILED:  # it exists from version 1.3 of the agreement
            wanted[_MEGAHERTZ] = rest % 100
        for register, value in wanted.items():
            self._finish()
            self._register(register, value)
        self._finish()
        for register, value in wanted.items():
            self.compare(f"register {register:#04x}", self._register(register), value, 0)

    def switch(self, on: bool) -> None:
        self._register(_ENABLE, _LIGHT if on else 0)

    def is_on(self) -> bool:
        return bool(self._register(_ENABLE) & _LIGHT)

    def settle(self, power_dbm: float) -> None:
        self._finish()
        self.compare("its measured power in dBm", self._register(_MEASURED_POWER) / 100, power_dbm, 1.0)
