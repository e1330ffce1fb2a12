"""What every SCPI instrument shares: queries, blocks, the error queue, and getting back in step."""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator
from typing import ClassVar

from drivers.errors import InstrumentError, LinkError
from drivers.instrument import Instrument

_IDENTITY = re.compile(r"[A-Za-z*][ -+\--~]*(,[ -+\--~]*){3,}")
_COMPLETE = re.compile(r"(\*OPC )?\+?1")
_WORDS = re.compile(r"(?=.*[A-Za-z]{3})[ -~]{8,200}")
_MOST_STALE_LINES = 200_000  # the rest of a block holds a line feed every 256 bytes or so


def on_off(on: bool) -> str:
    return "ON" if on else "OFF"


def block(payload: bytes) -> bytes:
    """An IEEE 488.2 definite-length block.

    >>> block(b"abc")
    b'#13abc'
    """
    length = str(len(payload))
    return f"#{len(length)}{length}".encode() + payload


class ScpiInstrument(Instrument):
    """Subclasses set `identity_pattern`, a regular expression that their *IDN? replies match."""

    identity_pattern: ClassVar[str]
    error_query: ClassVar[str] = ":SYST:ERR?"
    greeting: ClassVar[tuple[str, ...]] = ()  # sent on each connection, so that replies are bare values
    # Turns off what the last user may have left on; {} is the channel. A model may refuse what it lacks.
    tidying: ClassVar[tuple[str, ...]] = ()
    stand_in: ClassVar[str] = ""  # the model that a stranger is taken for
    accepts_any_identity = False

    @property
    def is_stranger(self) -> bool:
        return not re.search(self.identity_pattern, self.identity, re.IGNORECASE)

    @property
    def model(self) -> str:
        if self.is_stranger and self.stand_in:
            return self.stand_in
        return f"{self.identity},".split(",")[1].strip().upper()

    def tidy(self, channels: Iterable[int]) -> None:
        self.attempt(*dict.fromkeys(command.format(each) for each in channels for command in self.tidying))

    def attempt(self, *commands: str) -> bool:
        """Whether the error queue was empty after them. It is now."""
        with self.transaction():
            self.send(*commands)
            return not self.errors()

    def send(self, *commands: str) -> None:
        with self.transaction():
            for command in commands:
                self.link.write(command.encode("ascii") + b"\n")

    def send_binary(self, prefix: str, payload: bytes) -> None:
        with self.transaction():
            self.link.write(prefix.encode("ascii") + payload + b"\n")

    def ask(self, query: str) -> str:
        with self.transaction():
            self.send(query)
            return self._read_text()

    def ask_number(self, query: str) -> float:
        with self.transaction():
            return self.number(self.ask(query), query)

    def ask_switch(self, query: str) -> bool:
        with self.transaction():
            reply = self.ask(query)
            return reply == "ON" if reply in ("ON", "OFF") else bool(self.number(reply, query))

    def ask_numbers(self, query: str, count: int) -> list[float]:
        """The first so many of a list."""
        with self.transaction():
            if len(fields := self.ask(query).split(",")) < count:
                raise self.out_of_step(f"answered {query} with {len(fields)} values, not {count}")
            return [self.number(field, query) for field in fields[:count]]

    def ask_block(self, query: str, expected_bytes: int | None = None) -> bytes:
        """Read a block by its byte count. `expected_bytes` is checked, and gives a #0 block its length."""
        return self.ask_blocks(query, expected_bytes, 1)

    def ask_blocks(self, query: str, bytes_each: int | None, blocks: int) -> bytes:
        """So many equal blocks, joined. It also takes them as one."""
        with self.transaction():
            self.send(query)
            payloads: list[bytes] = []
            while len(payloads) < blocks:
                count = self._read_block_length(query, bytes_each)
                if bytes_each and not payloads and count == bytes_each * blocks:
                    blocks = 1
                elif bytes_each not in (None, count):
                    raise self.out_of_step(f"offered {count} bytes for {query}, not {bytes_each}")
                payloads.append(self.link.read_bytes(count))
            self.link.end_block()
            return b"".join(payloads)

    def number(self, text: str, query: str) -> float:
        with contextlib.suppress(ValueError):
            if math.isfinite(value := float(text)):
                return value
        raise self.out_of_step(f"answered {query} with {text[:40]!r}, which is no number")

    def confirm(self, query: str, wanted: float, tolerance: float = 1e-9) -> None:
        """Read a setting back, since instruments round and clamp in silence."""
        self.compare(query, self.ask_number(query), wanted, tolerance)

    def errors(self) -> list[str]:
        """Empty the error queue."""
        found: list[str] = []
        with self.transaction():
            while len(found) < 100:
                reply = self.ask(self.error_query)
                if self.number(reply.partition(",")[0], self.error_query) == 0:
                    break
                found.append(reply)
        return found

    def handshake(self) -> str:
        self.send("*IDN?")
        line = self._read_text()
        if not _IDENTITY.fullmatch(line):
            self.send("*IDN?")  # the first answer may have come on the tail of a stale block
            line = self._identity_after(line)
        # A stale reply can look like an identity too. Ours is the last one before this answer.
        self.send("*OPC?")
        line = self._last_identity(line)
        known, self.identity = self.identity, line.removeprefix("*IDN ")
        if self.is_stranger and not self.accepts_any_identity:
            self.identity = known  # an instrument that was reached before still has to be made safe
            raise InstrumentError(
                f"{self.link.resource} is {line[:80]!r}, which is not the model in the bench file;"
                " correct the model or the address, or set accept_any_identity to try the driver on it"
            )
        self.send(*self.greeting)
        return self.identity

    def _last_identity(self, line: str) -> str:
        """Of this line and those that come before the answer to *OPC?."""
        for later in self._lines():
            if _COMPLETE.fullmatch(later):
                break
            line = later if _IDENTITY.fullmatch(later) else line
        return line

    def _identity_after(self, first: str) -> str:
        """Words that come twice, or that nothing follows, are its answer and no stale reply."""
        has_words = bool(_WORDS.fullmatch(first))
        try:
            line = next(
                each for each in self._lines() if _IDENTITY.fullmatch(each) or (has_words and each == first)
            )
        except LinkError as error:
            if has_words:
                raise self._no_identity(first) from error
            raise
        if line == first and (not self.accepts_any_identity or re.search("(?i)warning|error", line)):
            raise self._no_identity(line)
        return line

    def _no_identity(self, words: str) -> LinkError:
        return LinkError(
            f"{self.link.resource} answered *IDN? with {words!r}; check its remote-control settings"
        )

    def _lines(self) -> Iterator[str]:
        for _ in range(_MOST_STALE_LINES):
            yield self._read_text()
        raise self.out_of_step("keeps sending data that nobody asked for")

    def _read_text(self) -> str:
        return self.link.read_line().decode("latin-1").strip()

    def _read_block_length(self, query: str, expected_bytes: int | None) -> int:
        # Some put a word before the '#', and the last block's terminator may still be waiting.
        if any(self.link.read_bytes(1) == b"#" for _ in range(64)):
            digits = self.link.read_bytes(1)
            if digits == b"0" and expected_bytes is not None:
                return expected_bytes
            if digits.isdigit() and (length := self.link.read_bytes(int(digits))).isdigit():
                return int(length)
        raise self.out_of_step(f"answered {query} with no block of known length")
