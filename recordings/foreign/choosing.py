"""Find the channel that a name in --map stands for."""

import dataclasses
import re
from collections import Counter
from pathlib import Path

import numpy as np

from recordings.foreign.channel import MAX_SEGMENTS, Channel
from recordings.foreign.index import Index, parse_index
from recordings.foreign.naming import ELEMENT
from recordings.foreign.picking import as_own_array, picked
from recordings.foreign.units import split_unit
from recordings.model import FormatError

Files = list[tuple[Path, list[Channel]]]
_INDEXED = re.compile(r"(?P<name>.*?)\s*(?:\[(?P<index>[^][]*)\])?(?P<transposed>\.T)?", re.DOTALL)
_LONGEST_NAME = 1000


class Catalogue:
    """The channels and the arrays of some files, under every name that picks one."""

    def __init__(self, files: Files) -> None:
        listed = [(path, channel) for path, channels in files for channel in channels]
        self._listed = sorted(listed, key=lambda each: each[1].is_numbered_last)
        self._channels, self._arrays = self._name_channels(files), _name_arrays(files)

    @property
    def choices(self) -> str:
        own = [channel.name for _, channel in self._listed]
        names = own if len(set(own)) == len(own) else [str(number + 1) for number in range(len(own))]
        return f"the channels are {', '.join(names[:20])}{' and more' if len(names) > 20 else ''}"

    def choose(self, text: str) -> Channel:
        """By a name, which an index and `.T` may follow."""
        if channel := self._channel(text):
            if channel.refusal:
                raise FormatError(f"channel {text} needs an index: {channel.refusal}")
            return channel
        found = _INDEXED.fullmatch(text[:_LONGEST_NAME])
        if found and (found["index"] is not None or found["transposed"]):
            try:
                index = (...,) if found["index"] is None else parse_index(found["index"])
                if source := self._source(found["name"], index):
                    return picked(source, found["name"], text, index, bool(found["transposed"]))
            except FormatError as error:
                raise FormatError(f"{text[:100]}: {error}") from None
            text = found["name"]
        elif "[" in text:
            raise FormatError(f"{text[:100]!r} is no channel; an index goes at the end, as in data[3,:,0]")
        raise FormatError(f"there is no channel {text[:100]!r}; {self.choices}")

    def _channel(self, name: str) -> Channel | None:
        return _find(name, self._channels) or self._all_elements(name)

    def _source(self, name: str, index: Index) -> Channel | None:
        """A channel whose `array` is what the index applies to."""
        channel, whole = self._channel(name), _find(name, self._arrays)
        if channel is None or channel.array is None:
            return as_own_array(channel) if channel else whole
        if not channel.is_part:
            return channel
        # 1 names both a file's only array and its first column, of which a lone slice cuts the samples.
        is_cut = len(index) == 1 and isinstance(index[0], slice)
        is_first = next(each for _, each in self._listed if each.array is channel.array) is channel
        is_number = name.rpartition(":")[2].isdigit()
        return (
            whole or channel if not is_cut and (whole or (is_first and is_number)) else as_own_array(channel)
        )

    def _all_elements(self, name: str) -> Channel | None:
        """`s(:).data`, `s.data` and `c{:}` have the elements as segments."""
        for path in dict.fromkeys(path for path, _ in self._listed):
            wanted = name.removeprefix(f"{path.name}:").removeprefix(f"{path.stem}:")
            found = [
                channel
                for each, channel in self._listed
                if each == path and wanted != channel.name and wanted in _plurals(channel.name)
            ]
            if found:
                return _end_to_end(wanted, found)
        return None

    def _name_channels(self, files: Files) -> dict[str, Channel]:
        """Its number across all files, `file:name`, its file, or its own name."""
        named = {str(number): channel for number, (_, channel) in enumerate(self._listed, 1)}
        for path, channels in files:
            plain = [channel for channel in channels if not channel.is_numbered_last] or channels
            for prefix in (path.stem, path.name):
                named |= {f"{prefix}:{name}": channel for channel in channels for name in channel.other_names}
                named |= {f"{prefix}:{channel.name}": channel for channel in channels}
                if len(plain) == 1 and not prefix.isdigit():
                    named[prefix] = plain[0]
        counts = Counter(channel.name for _, channel in self._listed)
        unique = {channel.name: channel for _, channel in self._listed if counts[channel.name] == 1}
        # Numbers that repeat from file to file mean nothing, and then all numbers count across the files.
        numbers_clash = any(name.isdigit() and count > 1 for name, count in counts.items())
        others = {name: channel for _, channel in self._listed for name in channel.other_names}
        repeats = Counter(name for _, channel in self._listed for name in set(channel.other_names))
        named = {name: channel for name, channel in others.items() if repeats[name] == 1} | named
        return named | {
            name: channel for name, channel in unique.items() if not (numbers_clash and name.isdigit())
        }


def _name_arrays(files: Files) -> dict[str, Channel]:
    """The first channel of each: by `file:name` or its own name, and if it is alone, by its file or by none."""
    named: dict[str, Channel] = {}
    every: list[tuple[str, Channel]] = []
    for path, channels in files:
        arrays = {each.array.name: each for each in reversed(channels) if each.array}
        every += arrays.items()
        for prefix in (path.stem, path.name):
            named |= {f"{prefix}:{name}": channel for name, channel in arrays.items()}
            if len(arrays) == 1 and not prefix.isdigit():
                (named[prefix],) = arrays.values()
    counts = Counter(name for name, _ in every)
    named |= {name: channel for name, channel in every if name and counts[name] == 1}
    return named | ({"": every[0][1]} if len(every) == 1 else {})


def _find(name: str, named: dict[str, Channel]) -> Channel | None:
    """Case and spaces need not match, a column's title may come with its unit, and an HDF5 path with slashes."""
    if name in named:
        return named[name]
    spellings = (name, split_unit(name)[0] or name, name.strip("/").replace("/", "."))
    wanted = {text.replace(" ", "").casefold() for text in spellings}
    alike = {channel for known, channel in named.items() if known.replace(" ", "").casefold() in wanted}
    return alike.pop() if len(alike) == 1 else None


def _plurals(name: str) -> tuple[str, str]:
    every = ELEMENT.sub(":", name)
    return every, every.replace("(:)", "")


def _end_to_end(name: str, channels: list[Channel]) -> Channel:
    segments = [segment for channel in channels for segment in channel.segments]
    kinds = {
        (each.sample_rate_hz, each.scale_v, each.offset_v, each.is_complex, each.refusal) for each in channels
    }
    if len(kinds) > 1 or len(segments) > MAX_SEGMENTS:
        raise FormatError(
            f"the elements of {name} differ in rate, scale or type, or have over {MAX_SEGMENTS:,} segments;"
            f" map one, such as {channels[0].name}"
        )
    # MATLAB saves whole numbers in the smallest type that holds them, element by element.
    dtype = np.result_type(*{segment.dtype for segment in segments})
    segments = [each if each.dtype == dtype else np.asarray(each[:], dtype) for each in segments]
    return dataclasses.replace(channels[0], name=name, segments=segments, array=None, is_part=False)
