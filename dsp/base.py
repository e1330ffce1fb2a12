"""Names that every part of dsp shares."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

SPEED_OF_LIGHT_MPS = 299_792_458.0


class DomainError(ValueError):
    """A request with no answer. The message names the cause and the cure."""
