"""MATLAB's level 4, which PicoScope writes: one matrix after another, with no header to the file."""

import dataclasses
import re
import struct
from pathlib import Path

import numpy as np

from recordings.foreign import binary
from recordings.foreign.channel import Channel
from recordings.foreign.doubts import within_range
from recordings.foreign.naming import named_channels
from recordings.model import MOST_ELEMENTS, Array, FormatError

_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_HEAD_BYTES = 20
_NAME = re.compile(rb"[A-Za-z_][ -~]{0,126}\0+")


@dataclasses.dataclass(frozen=True)
class _Matrix:
    name: str
    dtype: np.dtype[np.generic]
    shape: tuple[int, int]
    parts: int
    is_full: bool  # and not text, or sparse
    head_bytes: int


def _matrix(head: bytes) -> _Matrix | None:
    """The digits of its first number are the byte order, a zero, the type of the values, and the kind."""
    for machine, order in enumerate("<>") if len(head) > _HEAD_BYTES else ():
        code, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", head)
        precision, kind = divmod(code - 1000 * machine, 10)
        name = head[_HEAD_BYTES : _HEAD_BYTES + length]
        if (
            0 <= precision < len(_TYPES)
            and kind <= 2
            and imaginary <= 1
            and len(name) == length
            and _NAME.fullmatch(name)
        ):
            dtype = np.dtype(order + _TYPES[precision])
            return _Matrix(
                binary.label_of(name), dtype, (rows, columns), 1 + imaginary, not kind, _HEAD_BYTES + length
            )
    return None


def is_level_4(head: bytes) -> bool:
    return _matrix(head) is not None


def read_mat(path: Path) -> list[Channel]:
    data, at = np.memmap(path, np.uint8, "r"), 0
    arrays: dict[str, Array] = {}
    for _ in range(MOST_ELEMENTS):
        if not (matrix := _matrix(data[at : at + 256].tobytes())):
            raise EOFError
        start = at + matrix.head_bytes
        at = start + matrix.parts * matrix.shape[0] * matrix.shape[1] * matrix.dtype.itemsize
        if at > len(data):
            raise EOFError
        if matrix.is_full:
            parts = [
                part.reshape(matrix.shape, order="F")
                for part in np.split(data[start:at].view(matrix.dtype), matrix.parts)
            ]
            arrays[matrix.name] = parts[0] if matrix.parts == 1 else parts[0] + 1j * parts[1]
        if at == len(data):
            return _of_picoscope(arrays) if "Tinterval" in arrays else named_channels(arrays)
    raise FormatError(f"it has over {MOST_ELEMENTS:,} variables; save fewer")


def _of_picoscope(arrays: dict[str, Array]) -> list[Channel]:
    """Its interval is a 32-bit number, its inputs A to H are in volts, and over range is infinite."""
    interval_s = binary.as_typed(float(arrays["Tinterval"].flat[0]))
    kept = {name: within_range(array) if array.size > 1 else (array, []) for name, array in arrays.items()}
    channels = named_channels(
        {name: array for name, (array, _) in kept.items()} | {"Tinterval": np.array(interval_s)}
    )
    return [
        dataclasses.replace(each, unit="V", unit_source="PicoScope's convention", notes=kept[each.name][1])
        if re.fullmatch("[A-H]", each.name)
        else each
        for each in channels
    ]
