"""What a server needs of the instrument behind it."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

from drivers.sim.clock import Clock
from drivers.sim.faults import Delivery, Faults

Protocol = Literal["socket", "vxi11", "vicp", "serial", "stream", "card"]


class Device(ABC):
    protocol: ClassVar[Protocol] = "socket"  # the one that it is served on, unless another is asked for
    leftover: ClassVar[bytes] = b""  # what the last client may have left unread

    def __init__(self) -> None:
        self.faults = Faults()
        self.clock = Clock()  # the bench's, once it is served on one

    def leave_on(self) -> None:  # noqa: B027
        """Take on the settings of a last user that would do harm, or spoil a measurement."""

    @abstractmethod
    def consume(self, buffer: bytearray, is_whole: bool) -> list[Delivery]:
        """Take the complete messages off the buffer and answer them. `is_whole` says that one ends with it."""
