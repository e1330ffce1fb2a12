"""Join channels of one or more foreign files into the frames of a recording."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from recordings.foreign.channel import PIECE_SAMPLES, Channel
from recordings.foreign.choosing import Catalogue
from recordings.model import ROLES, Array, FormatError, Frame, Samples
from recordings.stretch import Part

MAPPABLE_ROLES = (*ROLES, "iq")


def assign_roles(files: list[tuple[Path, list[Channel]]], mapping: dict[str, str]) -> dict[str, Channel]:
    catalogue = Catalogue(files)
    if not mapping:
        raise FormatError(f"say which channel is which with --map ROLE=CHANNEL; {catalogue.choices}")
    _check_names(mapping)
    check_roles(roles := {role: catalogue.choose(name) for role, name in mapping.items()})
    return roles


def _check_names(roles: Iterable[str]) -> None:
    if wrong := [role for role in roles if role not in MAPPABLE_ROLES]:
        raise FormatError(f"{wrong[0]!r} is no role; use {', '.join(MAPPABLE_ROLES)}")


def check_roles(roles: dict[str, Channel]) -> None:
    _check_names(roles)
    for role, channel in roles.items():
        if channel.is_complex != (role == "iq"):
            kind = "complex; map it as iq" if channel.is_complex else "real; map it as i"
            raise FormatError(f"channel {channel.name} is {kind}")
    if "iq" in roles and roles.keys() & {"i", "q"}:
        raise FormatError("iq stands for both i and q; map one or the other")
    if len({tuple(map(len, channel.segments)) for channel in roles.values()}) > 1:
        lengths = ", ".join(f"{role} {channel.samples}" for role, channel in roles.items())
        raise FormatError(f"the channels differ in length ({lengths}); they must come from one acquisition")


def common_rate_hz(roles: dict[str, Channel]) -> float | None:
    rates_hz = [channel.sample_rate_hz for channel in roles.values() if channel.sample_rate_hz]
    if rates_hz and not math.isclose(min(rates_hz), max(rates_hz), rel_tol=1e-6):
        raise FormatError(
            f"the channels differ in sample rate ({min(rates_hz):.7g} and {max(rates_hz):.7g} Hz);"
            " they must come from one acquisition"
        )
    return rates_hz[0] if rates_hz else None


def segment_times_s(roles: dict[str, Channel]) -> list[float] | None:
    """From the first segment on, if a file has them."""
    times_s = next((channel.segment_times_s for channel in roles.values() if channel.segment_times_s), None)
    return [time_s - times_s[0] for time_s in times_s] if times_s else None


def joined_frames(roles: dict[str, Channel], parts: list[Part], sample_rate_hz: float) -> Iterator[Frame]:
    """Segments stay apart, and only these parts of them are read."""
    for part in parts:
        for first in range(part.first, part.end, PIECE_SAMPLES):
            channels: dict[str, Samples] = {}
            for role, channel in roles.items():
                piece = slice(first, min(first + PIECE_SAMPLES, part.end))
                channels |= _samples(role, channel, part.segment, piece)
            time_s = part.time_s + (first - part.first) / sample_rate_hz
            yield Frame(channels, time_s, continues=first > part.first)


def _samples(role: str, channel: Channel, segment: int, piece: slice) -> dict[str, Samples]:
    codes = np.asarray(channel.segments[segment][piece])
    if codes.dtype.kind in "fc" and not (finite := np.isfinite(codes)).all():
        where = f"sample {piece.start + int(finite.argmin())}"
        where += f" of segment {segment}" if len(channel.segments) > 1 else ""
        raise FormatError(f"channel {channel.name} has no finite value at {where}; cut it out")
    parts = {"i": codes.real, "q": codes.imag} if role == "iq" else {role: codes}
    return {
        name: Samples(part, channel.scale_v, channel.offset_v, _clipped(part)) for name, part in parts.items()
    }


def _clipped(codes: Array) -> int:
    """The converter's limits are unknown, but noise does not pile up on the outermost values."""
    head = codes[: 1 << 16]
    low, high = head.min(), head.max()
    at_ends = int(np.count_nonzero((head == low) | (head == high)))
    if at_ends < max(8, len(head) // 1000):
        return 0
    values, counts = np.unique(head, return_counts=True)
    piled = len(values) > 16 and max(counts[0], counts[-1]) > 4 * max(counts[1:-1][[0, 1, 2, -3, -2, -1]])
    return round(at_ends * len(codes) / len(head)) if piled else 0
