"""Names that every part of dsp shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

SPEED_OF_LIGHT_MPS = 299_792_458.0


class DomainError(ValueError):
    """A request with no answer. The message names the cause and the cure."""


def phasors(cycles: Array) -> Array:
    """exp(j 2π cycles), in single precision."""
    angles = ((cycles - np.rint(cycles)) * (2 * np.pi)).astype(np.float32)
    values = np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values
