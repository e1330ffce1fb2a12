"""Faults that an emulator can be told to commit, once or at random."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

# By what gives each its chance.
FAULTS = {
    "left_on": "an instrument: its last user left coupling, sensing, inversion and the like on",
    "late_reply": "a reply: it comes only after the client has given up",
    "leftover_reply": "a connection: replies to the last client are waiting",
    "indefinite_block": "a block: it starts with #0, and has no length",
    "no_terminator": "a block: no line feed follows it",
    "tiny_pieces": "a block: it comes a few bytes at a time",
    "slow_transfer": "a block: it comes in pieces, with pauses between them",
    "stall_in_block": "a block: it stops half way",
    "close_in_block": "a block: the connection closes half way",
    "stop_reading": "an upload: the instrument stops taking it",
    "no_trigger": "a shot: no trigger comes, and the last record stays readable",
    "holes": "a record of a Keysight scope: some of its codes are holes",
    "short_preamble": "an InfiniiVision's preamble: it is just +0",
    "split_reply": "a laser's reply: one byte, and then three",
    "slow_reply": "a laser's reply: it comes 240 ms late, as the agreement allows",
    "stray_byte": "a laser's reply: another byte comes first",
    "bad_checksum": "a laser's reply: one bit is wrong",
    "pending": "a write to a laser: it stays busy for a while",
}
_BLOCK = re.compile(rb"([A-Z0-9:, ]{0,24})#([1-9])")


class Faults:
    """`struck` counts what has happened. The generator is its own, so that chances change no sample."""

    def __init__(self, chances: Mapping[str, float] | None = None, seed: int = 0) -> None:
        self.chances = dict(chances or {})
        self.struck: Counter[str] = Counter()
        self._generator = np.random.default_rng([seed, 0xFA])
        self._forced: dict[str, int] = {}

    def force(self, name: str, after: int = 0) -> None:
        """Strike once, after letting so many chances pass."""
        if name not in FAULTS:
            raise KeyError(name)
        self._forced[name] = after

    def strikes(self, name: str) -> bool:
        if name in self._forced:
            self._forced[name] -= 1
            if is_due := self._forced[name] < 0:
                del self._forced[name]
        else:
            is_due = name in self.chances and self._generator.random() < self.chances[name]
        self.struck[name] += is_due
        return is_due


@dataclass(frozen=True)
class Delivery:
    """How a reply goes out: in pieces of `piece_bytes`, each after `pause_s`, and what happens then."""

    data: bytes
    piece_bytes: int = 1 << 20
    pause_s: float = 0.0
    then: Literal["end", "stall", "close"] = "end"

    def pieces(self) -> list[bytes]:
        return [
            self.data[start : start + self.piece_bytes]
            for start in range(0, len(self.data), self.piece_bytes)
        ]


def scpi_delivery(reply: bytes, faults: Faults) -> Delivery:
    if not (found := _BLOCK.match(reply)):
        return Delivery(reply + b"\n")
    if faults.strikes("indefinite_block"):
        reply = found[1] + b"#0" + reply[found.end() + int(found[2]) :]
    data = reply if faults.strikes("no_terminator") else reply + b"\n"
    if faults.strikes("stall_in_block"):
        return Delivery(data[: len(data) // 2], then="stall")
    if faults.strikes("close_in_block"):
        return Delivery(data[: len(data) // 2], then="close")
    if faults.strikes("slow_transfer"):
        return Delivery(data, len(data) // 40 + 1, pause_s=0.02)
    return Delivery(data, max(len(data) // 2000, 3)) if faults.strikes("tiny_pieces") else Delivery(data)
