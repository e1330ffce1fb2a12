"""What a driver needs of a connection."""

import contextlib
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator

from drivers.errors import LinkError


class Link(ABC):
    """Every call has a deadline, and every failure is a LinkError."""

    resource: str

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def write(self, message: bytes) -> None: ...

    @abstractmethod
    def read_line(self) -> bytes: ...

    @abstractmethod
    def read_bytes(self, count: int) -> bytes: ...

    def end_block(self) -> None:  # noqa: B027
        """Drop the terminator after a block, whether or not the instrument sends one."""

    def drain(self, quiet_s: float) -> bytes:
        """Whatever arrives until the line has been quiet for so long. For serial lines."""
        return b""

    def next_speed(self) -> bool:
        """Try a serial line's next baud rate. False once all have been tried."""
        return False

    def clock(self) -> float:
        """Deadlines are read here, so that a replayed log meets them at the same step."""
        return time.perf_counter()

    def describe(self, error: Exception) -> str:
        return " ".join((getattr(error, "strerror", None) or str(error) or type(error).__name__).split())

    def cure(self) -> str:
        return "check its power, cable and address"

    @contextlib.contextmanager
    def failures(self, what: str) -> Iterator[None]:
        try:
            yield
        except LinkError:
            raise
        except Exception as error:  # pyvisa-py raises a plain Exception when a connection times out
            raise LinkError(f"{self.resource} {what} ({self.describe(error)}); {self.cure()}") from error
