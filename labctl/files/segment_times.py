"""The times of a capture's segments, and a recording's frames between two times."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from labctl.errors import InputError
from recordings.model import Frame, Samples
from recordings.reader import Recording
from recordings.stretch import Part, parts_between, sweep_start_after

INTERVAL_KEY = "scope.segment_interval_s"
UNUSED_INTERVAL = f"The segments have times of their own, so {INTERVAL_KEY} was not used."


def assumed_times_s(lengths: Sequence[int], sample_rate_hz: float, interval_s: float | None) -> list[float]:
    """For segments with no times. With no interval either, they are taken to follow one another closely."""
    if interval_s is None:
        return [before / sample_rate_hz for before in itertools.accumulate(lengths[:-1], initial=0)]
    if (longest := max(lengths[:-1], default=0)) > interval_s * sample_rate_hz + 1:
        raise InputError(
            f"{INTERVAL_KEY} is {interval_s:g}, but a segment lasts {longest / sample_rate_hz:.6g} s;"
            " give the time from start to start, and check scope.sample_rate_hz"
        )
    return [number * interval_s for number in range(len(lengths))]


class Excerpt:
    """A stretch of a recording, timed by a sample rate and a segment interval that may have been set since.

    `header` goes with `frames()`. While its `counted_times` holds, times are at the header's sample rate, and
    the analyzer corrects them. Otherwise they are true.
    """

    def __init__(
        self,
        recording: Recording,
        sample_rate_hz: float,
        period_s: float,
        interval_s: float | None,
        start_s: float | None,
        stop_s: float | None,
    ) -> None:
        self._recording, self._rate_hz, self._period = recording, sample_rate_hz, period_s * sample_rate_hz
        self.header, table, origin = recording.header, recording.table, recording.header.origin
        self._samples = np.maximum(table["samples"], 0)
        self._before = np.concatenate([[0], np.cumsum(self._samples)])
        # A row that could not be read is all zeros, and ends its segment.
        is_start = (table["continues"] == 0) | (np.roll(self._samples, 1) == 0) | (np.arange(len(table)) == 0)
        self._starts = np.flatnonzero(is_start & (self._samples > 0))
        lengths = np.diff(self._before[[*self._starts, len(table)]]).tolist()
        times_s = table["time_s"][self._starts].tolist()
        is_counted = bool(origin.get("counted_times"))
        has_own_times = not is_counted and "segment_interval_s" not in origin
        self.warnings = [UNUSED_INTERVAL] if interval_s and has_own_times and len(lengths) > 1 else []
        if interval_s and not has_own_times:
            cut_s = origin.get("start_sample", 0) / sample_rate_hz  # what the import left out of the first
            times_s = [
                max(each - cut_s, 0.0) for each in assumed_times_s(lengths, sample_rate_hz, interval_s)
            ]
            is_counted = False
        elif is_counted:
            times_s = [time_s * self.header.sample_rate_hz / sample_rate_hz for time_s in times_s]
        self._parts: list[Part] = []
        self._zero_s = 0.0
        if lengths:
            self._parts, zero_s = parts_between(times_s, lengths, sample_rate_hz, period_s, start_s, stop_s)
            self._zero_s = zero_s if start_s is None else 0.0
        is_counted = is_counted and len(self._parts) > 1
        self._time_scale = sample_rate_hz / self.header.sample_rate_hz if is_counted else 1.0
        if "counted_times" in origin:
            self.header = dataclasses.replace(self.header, origin=origin | {"counted_times": is_counted})

    def __len__(self) -> int:
        return sum(len(self._numbers(part)) for part in self._parts)

    def frames(self) -> Iterator[Frame]:
        """Those outside the stretch are not read."""
        for number in np.flatnonzero(self._samples == 0).tolist():
            self._recording.frame(number)  # it has no time, and is noted as damaged
        for part in self._parts:
            start = self._starts[part.segment]
            for number in self._numbers(part):
                if (frame := self._recording.frame(number)) is not None:
                    yield self._cut(frame, part, int(self._before[number] - self._before[start]))

    def _numbers(self, part: Part) -> range:
        before = self._before[self._starts[part.segment]]
        first = self._before.searchsorted(before + part.first, "right") - 1
        return range(first, self._before.searchsorted(before + part.end))

    def _cut(self, frame: Frame, part: Part, before: int) -> Frame:
        """`before` samples of its segment precede the frame."""
        first, end = max(part.first - before, 0), min(part.end - before, len(frame))
        time_s = self._zero_s + part.time_s + (before + first - part.first) / self._rate_hz
        return Frame(
            {role: _between(samples, first, end) for role, samples in frame.channels.items()},
            time_s * self._time_scale,
            sweep_start_after(first, frame.sweep_start, self._period),
            frame.continues and before > part.first,
            frame.gap if part is not self._parts[0] or not part.segment else "",
            frame.time_doubt_s,
        )


def _between(samples: Samples, first: int, end: int) -> Samples:
    codes, clipped = samples.codes[first:end], samples.clipped
    if clipped and len(codes) < len(samples.codes):
        # Codes that are clipped are the frame's outermost ones.
        at_ends = (samples.codes == samples.codes.min()) | (samples.codes == samples.codes.max())
        clipped = round(clipped * int(at_ends[first:end].sum()) / max(int(at_ends.sum()), 1))
    return dataclasses.replace(samples, codes=codes, clipped=clipped)
