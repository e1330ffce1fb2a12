"""NumPy's basic indexing, read from text. Nothing is evaluated."""

import re
from types import EllipsisType

from recordings.model import FormatError

Index = tuple[int | slice | EllipsisType, ...]
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")


def parse_index(text: str) -> Index:
    """From what stands between the brackets.

    >>> parse_index("-1, ..., 100:900")
    (-1, Ellipsis, slice(100, 900, None))
    """
    index = tuple(_entry(part.strip()) for part in text.strip().removesuffix(",").split(","))
    if index.count(...) > 1:
        raise FormatError("an index may have one ellipsis; write : for each other axis")
    return index


def _entry(text: str) -> int | slice | EllipsisType:
    if text == "...":
        return ...
    parts = [part.strip() for part in text.split(":")]
    if not text or len(parts) > 3 or not all(_INTEGER.fullmatch(part) for part in parts if part):
        raise FormatError(f"{text[:30]!r} is no index; use whole numbers, slices such as 100:900, and ...")
    numbers = [int(part) if part else None for part in parts]
    if numbers[2:] == [0]:
        raise FormatError("a slice cannot have a step of 0; leave the step out")
    return slice(*numbers) if len(parts) > 1 else int(text)


def resolve_index(index: Index, shape: tuple[int, ...]) -> list[int | range]:
    """What is taken of each axis.

    >>> resolve_index((..., -1), (500, 2))
    [range(0, 500), 1]
    """
    given = [entry for entry in index if not isinstance(entry, EllipsisType)]
    if len(given) > len(shape):
        raise FormatError(f"the shape is {shape}, and {len(given)} axes are indexed; give fewer")
    at = index.index(...) if ... in index else len(given)
    given[at:at] = [slice(None)] * (len(shape) - len(given))
    for axis, (entry, length) in enumerate(zip(given, shape, strict=True)):
        if isinstance(entry, int) and not -length <= entry < length:
            raise FormatError(f"the shape is {shape}, so axis {axis} has no {entry}; use 0 to {length - 1}")
    return [range(length)[entry] for entry, length in zip(given, shape, strict=True)]
