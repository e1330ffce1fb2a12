"""Siglent's .bin: a header of settings at fixed places, then the codes of each channel that is on.

It has no signature, so a file is known by settings that make sense. RigolWFM reads it too, but loads it whole
and, before version 4, adds the offset that the scope subtracts.
"""

import contextlib
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recordings.foreign.channel import Channel, FileSamples
from recordings.model import FormatError

_CODES_A_DIVISION, _DIVISIONS = 25, 14  # where the header has neither
_ONE, _MOST = 8, 16  # magnitudes, in steps of a thousand
_MOST_DIVISIONS = 50  # that a converter spans


@dataclass(frozen=True)
class _Layout:
    """Places in bytes. `time` is that of the time a division, after which come the delay, length and rate.

    A setting is a number, its magnitude and its unit, in `setting_bytes`. `extras` is the place of the probes.
    """

    versions: range | None
    inputs: list[tuple[int, int, int]]  # whether it is on, its volts a division, and its offset
    time: int
    samples: int | None  # or else the header's second number
    setting_bytes: int = 16
    extras: int | None = None


def _inputs(on: int, setting_bytes: int) -> list[tuple[int, int, int]]:
    return [(on + 4 * n, on + 16 + n * setting_bytes, on + 16 + (4 + n) * setting_bytes) for n in range(4)]


_LAYOUTS = (
    _Layout(range(4, 5), _inputs(8, 40), 412, None, 40, 580),
    _Layout(range(4), _inputs(4, 40), 408, 2048, 40, 576),
    _Layout(None, _inputs(0, 16), 212, 2048),
    _Layout(None, [(68 + 164 * n, 180 + 164 * n, 196 + 164 * n) for n in range(4)], 3512, 37676),
    _Layout(None, [(68 + 124 * n, 144 + 124 * n, 160 + 124 * n) for n in range(4)], 2692, 35424),
)
_INPUTS_5_TO_8, _PROBES_5_TO_8, _CODES_5_TO_8, _ZOOM = 1028, 1364, 1396, 2804  # of version 4


def _count(head: bytes, at: int) -> int:
    return int(struct.unpack_from("<I", head, at)[0])


def _setting(head: bytes, at: int) -> float:
    value, magnitude = struct.unpack_from("<dI", head, at)
    return float(f"{value * 1000.0 ** (magnitude - _ONE):.12g}") if magnitude <= _MOST else float("nan")


def _layout_of(head: bytes) -> _Layout | None:
    for layout in _LAYOUTS:
        with contextlib.suppress(struct.error):
            is_version = layout.versions is None or _count(head, 0) in layout.versions
            are_switches = all(_count(head, on) <= 1 for on, _, _ in layout.inputs)
            division_s, rate_hz = (
                _setting(head, layout.time + at) for at in (0, 2 * layout.setting_bytes + 4)
            )
            if is_version and are_switches and 1e-13 < division_s < 1e6 and 1e-3 < rate_hz < 1e13:
                return layout
    return None


def is_siglent(head: bytes) -> bool:
    return _layout_of(head) is not None


def read_bin(path: Path) -> list[Channel]:
    with path.open("rb") as file:
        head = file.read(4096)
    layout = _layout_of(head)
    assert layout is not None
    count = _count(head, layout.time + 2 * layout.setting_bytes)
    rate_hz = _setting(head, layout.time + 2 * layout.setting_bytes + 4)
    dtype, at = _sample_type(head, layout), layout.samples or _count(head, 4)
    channels = []
    for number, ((on, division, offset), probe, codes) in enumerate(_described_inputs(head, layout), 1):
        if _count(head, on) != 1:
            continue
        # Where the codes a division are those of 8 bits, or are missing, 16 bits have 256 times as many.
        codes *= 256 if 256**dtype.itemsize > _MOST_DIVISIONS * codes else 1
        scale_v = (probe or 1.0) * _setting(head, division) / codes
        is_current = layout.setting_bytes == 40 and (
            _count(head, division + 16),
            _count(head, division + 24),
        ) == (0, 1)
        doubt = (
            f"Its volts include its probe's factor of {probe or 1:g}; compare them with the scope's screen."
        )
        channels.append(
            Channel(
                f"CH{number}",
                [FileSamples(path, at, dtype, count)],
                rate_hz,
                scale_v,
                -(probe or 1.0) * _setting(head, offset) - 256**dtype.itemsize / 2 * scale_v,
                _start_s(head, layout),
                notes=[doubt] if probe not in (None, 1) and layout.samples else [],
                unit="A" if is_current else "V",
                unit_source="the header's scale" + ", which leaves out any probe's factor" * (probe is None),
            )
        )
        at += count * dtype.itemsize
    if not channels:
        raise FormatError("it holds only digital or math traces; save an analogue channel, or save it as CSV")
    return channels


def _sample_type(head: bytes, layout: _Layout) -> np.dtype[np.generic]:
    is_wide, is_big = head[layout.extras + 32 : layout.extras + 34] if layout.extras else (0, 0)
    return np.dtype(np.uint8 if not is_wide else ">u2" if is_big == 1 else "<u2")


def _described_inputs(head: bytes, layout: _Layout) -> list[tuple[tuple[int, int, int], float | None, int]]:
    """The places of each, its probe's factor, and its codes a division."""
    if layout.extras is None:
        return [(places, None, _CODES_A_DIVISION) for places in layout.inputs]
    banks = [(layout.inputs, layout.extras, layout.extras + 44)]
    banks += [] if layout.samples else [(_inputs(_INPUTS_5_TO_8, 40), _PROBES_5_TO_8, _CODES_5_TO_8)]
    return [
        (places, probe if 1e-6 < probe < 1e7 else None, codes if 8 <= codes < 1 << 15 else _CODES_A_DIVISION)
        for inputs, probes, steps in banks
        for places, probe, codes in zip(
            inputs,
            struct.unpack_from("<4d", head, probes),
            struct.unpack_from("<4I", head, steps),
            strict=True,
        )
    ]


def _start_s(head: bytes, layout: _Layout) -> float:
    stated = _count(head, layout.extras + 40) if layout.extras else 0
    divisions = stated if 8 <= stated <= 20 else _DIVISIONS
    if not layout.samples and _count(head, _ZOOM) == 1:
        return _setting(head, _ZOOM + 44) - _setting(head, _ZOOM + 4) * divisions / 2
    return -_setting(head, layout.time) * divisions / 2 - _setting(head, layout.time + layout.setting_bytes)
