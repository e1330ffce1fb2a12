"""A user's own arrays, as the channels and the symbols of an import."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsp.base import Array
from labctl.errors import InputError
from labctl.files.reading import Waveform
from labctl.paths import PathLike, as_path
from recordings.foreign.channel import MAX_SEGMENTS, Channel, Source
from recordings.foreign.joining import check_roles
from recordings.model import Samples
from recordings.symbols import MAX_SYMBOLS, read_symbols

_LEAST_ROW_SAMPLES = 16


def array_roles(arrays: Mapping[str, Any]) -> dict[str, Channel]:
    """A row of a matrix is a segment. What `read` and a frame's `channels` give will do as well."""
    if not len(arrays.keys()):
        raise InputError('there is no array to analyse; give each under its role, as in {"i": i, "q": q}')
    roles = {str(role).lower(): _channel(str(role), arrays[role]) for role in arrays.keys()}  # noqa: SIM118
    check_roles(roles)
    return roles


def symbols_of(symbols: PathLike | Any) -> Array:
    if isinstance(symbols, str) or hasattr(symbols, "__fspath__"):
        return read_symbols(as_path(symbols))
    levels = _numbers("symbols", symbols).squeeze()
    if (
        levels.ndim != 1
        or not 2 <= len(levels) <= MAX_SYMBOLS
        or np.iscomplexobj(levels)
        or not np.isfinite(levels).all()
    ):
        raise InputError(
            f"symbols has the shape {levels.shape}; give one row of 2 to {MAX_SYMBOLS:,} real, finite levels"
        )
    return levels.astype(float)


def _channel(name: str, given: Any) -> Channel:
    if isinstance(given, Samples):
        return Channel(name, [given.codes], given.sample_rate_hz, given.scale_v, given.offset_v)
    values = _numbers(name, given)
    if not isinstance(given, Waveform):
        return Channel(name, _segments(name, values))
    segments = (
        list(np.split(values, given.segment_starts[1:])) if values.ndim == 1 else _segments(name, values)
    )
    times_s = None if given.segment_times_s is None else given.segment_times_s.tolist()
    return Channel(name, list(segments), given.sample_rate_hz, segment_times_s=times_s, notes=given.warnings)


def _segments(name: str, values: Array) -> list[Source]:
    rows = np.atleast_2d(values.squeeze())
    if rows.ndim > 2 or len(rows) > MAX_SEGMENTS or rows.shape[-1] < _LEAST_ROW_SAMPLES:
        raise InputError(
            f"{name} has the shape {values.shape}; give one channel's samples, or a matrix with a segment in each"
            f" of up to {MAX_SEGMENTS:,} rows"
        )
    return list(rows)


def _numbers(name: str, given: Any) -> Array:
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked values; cut them out")
    try:
        values = np.asarray(given)
    except ValueError:  # its rows differ in length
        values = np.asarray(None)
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} is no array of numbers; give one, such as NumPy's")
    return values.astype(np.uint8) if values.dtype.kind == "b" else values
