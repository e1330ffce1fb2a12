"""The samples of a file, for a program of your own."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from dsp.base import Array
from labctl.errors import InputError, public_errors
from labctl.files.info import channel_notes, integrity_warnings
from labctl.paths import PathLike, as_path
from labctl.quantities import engineering
from recordings.foreign.channel import Channel
from recordings.foreign.detect import read_foreign
from recordings.layout import MAX_FRAME_SAMPLES
from recordings.opening import is_recording
from recordings.reader import Recording

MAX_READ_SAMPLES = 500_000_000  # 4 GB as volts


@dataclass(frozen=True, eq=False)
class Waveform:
    """One channel. Where a file gives no scale, `volts` are its numbers, and they may be complex.

    Segments follow each other in `volts`, with gaps in time between them. Each starts at one of
    `segment_starts`, and at one of `segment_times_s` where the file has those.
    """

    volts: Array
    sample_rate_hz: float | None
    segment_starts: Array = field(default_factory=lambda: np.zeros(1, int))
    segment_times_s: Array | None = None
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        rate = engineering(self.sample_rate_hz, "Sa/s", 7) if self.sample_rate_hz else "no known rate"
        segments = f" in {len(self.segment_starts):,} segments" * (len(self.segment_starts) > 1)
        warned = "; see its warnings" * bool(self.warnings)
        return f"<Waveform: {self.volts.size:,} samples{segments} at {rate}{warned}>"

    def __array__(self, dtype: np.dtype[np.generic] | None = None, copy: bool | None = None) -> Array:
        return np.array(self.volts, dtype, copy=copy)


class _Waveforms(dict[str, Waveform]):
    """A channel also answers to its title with the unit, as in "CH1 mV", and an export to "symbols"."""

    def __init__(self) -> None:
        super().__init__()
        self.unlisted: dict[str, Waveform] = {}

    def __missing__(self, name: str) -> Waveform:
        return self.unlisted[name]


@public_errors()
def read(
    path: PathLike, *, dtype: str | None = None, skip_bytes: int = 0, samples: int | None = None
) -> dict[str, Waveform]:
    """Every channel of any file that `info` reads, by the names that `info` gives, whole and in memory."""
    path = as_path(path)
    if dtype is None and not skip_bytes and samples is None and is_recording(path):
        with Recording(path) as recording:
            return _of_recording(recording)
    channels = read_foreign(path, dtype, skip_bytes, samples)[1]
    _check_size(
        path,
        sum(
            math.prod(each.array.shape) if each.array and each.refusal else each.samples for each in channels
        ),
    )
    waveforms = _Waveforms()
    for number, channel in enumerate(channels, 1):
        waveform = _of_channel(channel)
        waveforms[f"{channel.name} ({number})" if channel.name in waveforms else channel.name] = waveform
        waveforms.unlisted = dict.fromkeys(channel.other_names, waveform) | waveforms.unlisted
        if channel.export and (symbols := channel.export.header.symbols) is not None:
            waveforms.unlisted["symbols"] = Waveform(symbols, None)
    return waveforms


@public_errors()
def open_recording(path: PathLike) -> Recording:
    """The raw frames and the header of a recording. Use it in a `with` block."""
    return Recording(as_path(path))


def _check_size(path: PathLike, samples: int) -> None:
    if samples > MAX_READ_SAMPLES:
        raise InputError(
            f"{path} has {samples:,} samples, and read takes {MAX_READ_SAMPLES:,}; go through a recording"
            " frame by frame with open_recording, and make one of another file with import_files"
        )


def _of_recording(recording: Recording) -> dict[str, Waveform]:
    # A damaged row may claim any length.
    lengths = np.clip(recording.table["samples"], 0, MAX_FRAME_SAMPLES)
    _check_size(
        recording.path, int(np.median(lengths) * len(lengths)) * len(recording.roles) if len(lengths) else 0
    )
    if not (frames := list(recording.frames())):
        raise InputError(
            f"{recording.path} holds no whole frame: {recording.incomplete_reason or 'all are damaged'}"
        )
    (starts, times_s), warnings = recording.segments(), integrity_warnings(recording)
    return {
        role: Waveform(
            _joined((each.channels[role].volts() for each in frames), sum(map(len, frames)), float),
            recording.header.sample_rate_hz,
            starts,
            times_s,
            warnings,
        )
        for role in recording.roles
    }


def _of_channel(channel: Channel) -> Waveform:
    """An array that `--map` would want an index for keeps its shape."""
    kind, notes = complex if channel.is_complex else float, channel_notes([channel])
    if channel.refusal and (array := channel.array):
        values: Array = np.empty(array.shape, kind)
        lines = np.moveaxis(values, longest := int(np.argmax(array.shape)), -1)
        for place in np.ndindex(lines.shape[:-1]):
            lines[place] = array.line((*place[:longest], 0, *place[longest:]), longest)[:]
        return Waveform(values * channel.scale_v + channel.offset_v, channel.sample_rate_hz, warnings=notes)
    volts = _joined((piece for _, _, piece in channel.pieces()), channel.samples, kind)
    volts *= channel.scale_v
    volts += channel.offset_v * (1 + 1j if channel.is_complex else 1)
    starts = np.cumsum([0, *map(len, channel.segments[:-1])])
    times_s = (
        np.array(channel.segment_times_s) - channel.segment_times_s[0] if channel.segment_times_s else None
    )
    return Waveform(volts, channel.sample_rate_hz, starts, times_s, notes)


def _joined(pieces: Iterable[Array], count: int, kind: type) -> Array:
    """Without holding the pieces as well."""
    whole: Array = np.empty(count, kind)
    first = 0
    for piece in pieces:
        whole[first : first + len(piece)] = piece
        first += len(piece)
    return whole
