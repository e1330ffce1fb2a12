"""What a recording holds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

FORMAT_NAME = "labctl-recording"
FORMAT_VERSION = 1
MOST_ELEMENTS = 20_000  # of a structure array or a cell array, which a reader goes through
ROLES = ("apd", "i", "q", "sync", "reference")


class FormatError(ValueError):
    """A file that cannot be read. The message names the cause and the cure."""


class StorageError(OSError):
    """A recording that cannot be written any further."""


@dataclass(frozen=True, eq=False)
class Samples:
    """volts = codes × scale_v + offset_v. `clipped` counts the codes at the converter's limits.

    Those from a scope or a recording know their `sample_rate_hz`, since they may be handed on alone.
    """

    codes: Array
    scale_v: float = 1.0
    offset_v: float = 0.0
    clipped: int = 0
    sample_rate_hz: float | None = None

    def volts(self) -> Array:
        return np.asarray(self.codes.astype(float) * self.scale_v + self.offset_v)


@dataclass(frozen=True, eq=False)
class Frame:
    """Gapless samples of every channel, by role.

    `time_s` is that of the first sample, from the start of the recording. `sweep_start` is the sample at
    which an up ramp starts, where a trigger gave it. `continues` says that no sample is missing since
    the last frame. `gap` says why frames were lost before this one. `time_doubt_s` is the deviation of a
    time that was read from the computer's clock, and 0 for one that follows exactly from the last frame's.
    """

    channels: dict[str, Samples]
    time_s: float = 0.0
    sweep_start: float | None = None
    continues: bool = False
    gap: str = ""
    time_doubt_s: float = 0.0

    def __len__(self) -> int:
        return len(next(iter(self.channels.values())).codes)


@dataclass(frozen=True, eq=False)
class Header:
    """`settings` is the whole bench file. `origin` says whether it was simulated, measured or imported."""

    sample_rate_hz: float
    settings: dict[str, Any]
    origin: dict[str, Any]
    symbols: Array | None = None
    instruments: dict[str, str] = field(default_factory=dict)
    software: str = ""
    created: str = ""
    notes: str = ""
    calibration: dict[str, Any] | None = None
