"""A C-band ITLA, after version 1.3 of the agreement."""

from drivers.sim.device import Device
from drivers.sim.faults import Delivery

_OK, _FAILED, _LONG, _PENDING = range(4)
_EXCHANGE_S, _LATEST_S = 80 / 9600, 0.24
_TEXTS = {1: "CW ITLA", 2: "Emulated Photonics", 3: "ITLA-C", 4: "SN0000000", 5: "01-JAN-2026", 6: "PV:1.3"}
_FIXED = {0x20: 0, 0x21: 0, 0x4F: 6000, 0x50: 600, 0x51: 1600, 0x52: 191, 0x53: 5000, 0x54: 196, 0x55: 2500}
_RANGES = {
    0x30: (1, 96),
    0x31: (600, 1600),
    0x32: (0, 8),
    0x35: (191, 196),
    0x36: (0, 9999),
    0x62: (-6000, 6000),
    0x67: (0, 99),
}


class _RefusalError(Exception):
    """With the code that the next NOP gives."""


def _nibbles(frame: bytes) -> int:
    parity = 0
    for digit in frame.hex():
        parity ^= int(digit, 16)
    return parity


class ItlaEmulator(Device):
    protocol = "serial"
    leftover = b"\x54\x00\x00"
    late_s = 0.0  # in real time, which is what a serial port's timeouts run on

    def __init__(self) -> None:
        super().__init__()
        self.registers = {0x30: 7, 0x31: 1350, 0x32: 0, 0x35: 193, 0x36: 1000, 0x62: -500, 0x67: 0}
        self._error = self._busy_polls = 0
        self._text = b""

    def power_w(self) -> float:
        is_lit = self.registers[0x32] == 8 and not self._busy_polls
        return float(1e-3 * 10 ** (self.registers[0x31] / 1000)) if is_lit else 0.0

    def consume(self, buffer: bytearray, is_whole: bool) -> list[Delivery]:
        deliveries = []
        while len(buffer) >= 4:
            reply = self._answer(bytes(buffer[:4]))
            del buffer[:4]
            if self.faults.strikes("bad_checksum"):
                reply = reply[:3] + bytes([reply[3] ^ 0x04])
            if self.faults.strikes("stray_byte"):
                reply = b"\x55" + reply
            self.clock.wait(_EXCHANGE_S)
            late_s = _LATEST_S if self.faults.strikes("slow_reply") else self.late_s
            if self.faults.strikes("split_reply"):
                deliveries += [Delivery(reply[:1], pause_s=late_s), Delivery(reply[1:], pause_s=0.01)]
            else:
                deliveries.append(Delivery(reply, pause_s=late_s))
        return deliveries

    def _answer(self, frame: bytes) -> bytes:
        register, value = frame[1], int.from_bytes(frame[2:], "big", signed=True)
        try:
            if _nibbles(frame):
                status, data = 8, 0
            else:
                status, data = self._write(register, value) if frame[0] & 1 else self._read(register)
        except _RefusalError as refusal:
            status, data, self._error = _FAILED, 0, refusal.args[0]
        body = bytes([status | 4, register]) + (data & 0xFFFF).to_bytes(2, "big")
        return bytes([body[0] | _nibbles(body) << 4]) + body[1:]

    def _read(self, register: int) -> tuple[int, int]:
        if register == 0:
            error, self._error, self._busy_polls = self._error, 0, max(self._busy_polls - 1, 0)
            return _OK, 0x100 * bool(self._busy_polls) + 0x10 + error
        if register in _TEXTS:
            self._text = _TEXTS[register].encode() + b"\0"
            return _LONG, len(self._text)
        if register == 0x0B and self._text:
            word, self._text = self._text[:2].ljust(2, b"\0"), self._text[2:]
            return _OK, int.from_bytes(word, "big")
        if register == 0x42:
            return _OK, self.registers[0x31] - 3 if self.power_w() else -4000
        if register not in (known := _FIXED | self.registers):
            raise _RefusalError(6 if register == 0x0B else 1)
        return _OK, known[register]

    def _write(self, register: int, value: int) -> tuple[int, int]:
        is_going_dark = (register, value) == (0x32, 0)
        if register not in _RANGES:
            raise _RefusalError(2 if register in _FIXED else 1)
        if self._busy_polls and self.registers[register] != value and not is_going_dark:
            raise _RefusalError(4)
        if not _RANGES[register][0] <= value <= _RANGES[register][1]:
            raise _RefusalError(3)
        if register in (0x35, 0x36, 0x67) and self.registers[0x32]:
            raise _RefusalError(9)
        self.registers[register] = value
        self._busy_polls = 0 if is_going_dark else 5 * (register == 0x32 or self.faults.strikes("pending"))
        return (_PENDING, 0x100) if self._busy_polls else (_OK, value)
