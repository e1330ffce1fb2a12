"""The role of a digitiser: a converter that runs on, with no trigger, and is read block by block."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from drivers.errors import InstrumentError, LinkError
from drivers.instrument import Instrument
from drivers.scope import Trace
from drivers.transports.link import Link


@dataclass(frozen=True)
class DigitiserSetup:
    """`ranges_v` has each channel's span from bottom to top, or None to leave that to the driver.

    The last three are the bench file's, for a source that cannot be asked what it sends.
    """

    ranges_v: dict[int, float | None]
    sample_rate_hz: float
    block_samples: int
    stream_channels: int | None = None
    sample_type: str | None = None
    volts_per_count: float | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """Gapless samples of every channel. `first_sample` counts from the start, and includes those that were lost.

    `gap` says why some are, or may be, missing before it. `doubt_s` is how far the counter may then be wrong.
    """

    traces: dict[int, Trace]
    first_sample: int
    gap: str = ""
    doubt_s: float = 0.0

    def __len__(self) -> int:
        return len(next(iter(self.traces.values())).codes)


class StreamEndedError(InstrumentError):
    """The source has closed. Every block before this was whole."""


class _NoLink(Link):
    """A digitiser takes no messages, and its samples are too many for a traffic log."""

    def __init__(self, resource: str) -> None:
        self.resource = resource

    def open(self) -> None:
        pass

    def close(self) -> None:
        pass

    def write(self, message: bytes) -> None:
        raise LinkError(f"{self.resource} takes no commands")

    def read_line(self) -> bytes:
        raise LinkError(f"{self.resource} gives no replies")

    def read_bytes(self, count: int) -> bytes:
        return self.read_line()


class Digitiser(Instrument, ABC):
    """`read` is called on a thread of its own, and `stop` on another, perhaps while `read` waits."""

    is_gapless: ClassVar[bool] = True  # whether a block follows the last with no sample between them

    def __init__(self, resource: str, timeout_s: float) -> None:
        super().__init__(_NoLink(resource))
        self.resource, self.timeout_s = resource, timeout_s

    @abstractmethod
    def check(self, setup: DigitiserSetup) -> None:
        """Raise UnfitError for what it cannot do. Nothing is started."""

    @abstractmethod
    def start(self, setup: DigitiserSetup) -> None:
        """Drop all that was sampled before, and count from zero."""

    @abstractmethod
    def read(self, samples: int) -> Block:
        """Wait for the next block, of about so many samples. An overrun is that block's `gap`.

        Its arrays are kept, so they must be new. Raise StreamEndedError once the source has no more.
        """

    @abstractmethod
    def stop(self) -> None:
        """A `read` that waits ends with an error."""
