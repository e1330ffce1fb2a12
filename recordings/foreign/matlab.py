"""MATLAB's files of versions 5 to 7. SciPy's reader loads them whole, and crashes on some damaged ones."""

import math
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from recordings.foreign import binary
from recordings.foreign.channel import Channel
from recordings.foreign.naming import MOST_LOADED_BYTES, named_channels
from recordings.model import MOST_ELEMENTS, Array, FormatError

_HEADER_BYTES = 128
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15  # types of elements
_CELL, _STRUCTURE, _TEXT, _NUMERIC = 1, 2, 4, range(6, 16)  # classes of arrays
_IS_COMPLEX = 0x800
_WIDE_TEXTS = {4: "utf-16", 17: "utf-16", 18: "utf-32"}


def read_mat(path: Path) -> list[Channel]:
    order = "<" if binary.read_at(path, _HEADER_BYTES - 2, 2) == b"IM" else ">"
    arrays: dict[str, Array] = {}
    too_long: list[str] = []
    room = MOST_LOADED_BYTES
    for kind, data in _elements(np.memmap(path, np.uint8, "r")[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            inflated = inflater.decompress(data.data, room)
            if not (room := room - len(inflated)):
                raise FormatError(f"it unpacks to over {MOST_LOADED_BYTES // 10**9} GB; save it with -v7.3")
            if not inflater.eof:
                raise EOFError
            kind, data = next(_elements(np.frombuffer(inflated, np.uint8), order))
        if kind == _MATRIX:
            arrays |= _arrays(data, order, None, too_long)
    # What has no name is MATLAB's own bookkeeping.
    return named_channels({name: array for name, array in arrays.items() if name[:1] not in "({"}, too_long)


def _elements(data: Array, order: str) -> Iterator[tuple[int, Array]]:
    """Each has its type and size in front. Up to four bytes fit into that tag."""
    at = 0
    while at < len(data):
        kind, size = data[at : at + 8].view(f"{order}u4").tolist()
        start, kind, size = (at + 4, kind & 0xFFFF, kind >> 16) if kind >> 16 else (at + 8, kind, size)
        if start + size > len(data):
            raise EOFError
        yield kind, data[start : start + size]
        at = start + size + (0 if kind == _COMPRESSED else -(start + size - at) % 8)


def _arrays(data: Array, order: str, name: str | None, too_long: list[str]) -> dict[str, Array]:
    """Under MATLAB's names: `s.field`, `s(3).field`, `c{3}`. Objects are passed over."""
    if not len(data):
        return {}
    parts = _elements(data, order)

    def numbers() -> Array:
        kind, values = next(parts)
        return values.view(order + _TYPES[kind])

    flags = int(numbers()[0])
    if flags & 0xFF not in (_CELL, _STRUCTURE, _TEXT, *_NUMERIC):
        return {}
    shape, own_name = numbers().tolist(), binary.label_of(next(parts)[1].tobytes())
    name = own_name if name is None else name
    if flags & 0xFF == _TEXT:
        kind, text = next(parts, (0, data[:0]))
        encoding = _WIDE_TEXTS[kind] + ("-le" if order == "<" else "-be") if kind in _WIDE_TEXTS else "utf-8"
        return {name: np.array(text.tobytes().decode(encoding, "replace"))}
    if flags & 0xFF in _NUMERIC:
        values = numbers() + 1j * numbers() if flags & _IS_COMPLEX else numbers()
        return {name: values.reshape(shape, order="F")}
    if (count := math.prod(shape)) > MOST_ELEMENTS:
        too_long.append(name)
        return {}
    if flags & 0xFF == _CELL:
        names = (f"{name}{{{number + 1}}}" for number in range(count))
    else:
        width, fields = int(numbers()[0]), next(parts)[1].tobytes()
        names = (
            f"{name}{f'({number + 1})' if count > 1 else ''}.{binary.label_of(fields[at : at + width])}"
            for number in range(count)
            for at in range(0, len(fields), max(width, 1))
        )
    arrays: dict[str, Array] = {}
    for inner_name, (_, element) in zip(names, parts, strict=False):
        arrays |= _arrays(element, order, inner_name, too_long)
    return arrays
