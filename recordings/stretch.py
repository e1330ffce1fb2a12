"""Which samples of a capture lie between two times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from recordings.model import FormatError

# In periods. A segment shorter than the first is taken to be laid out by ramps, and so is never cut.
_SHORTEST_CUT, _SHORTEST_REST = 4, 2
_ROUNDING = 1e-4  # of a sample, so that a time typed in decimals meets the sample that it means


@dataclass(frozen=True)
class Part:
    """Samples `first` to `end` of a segment, which start at `time_s`."""

    segment: int
    first: int
    end: int
    time_s: float


def parts_between(
    times_s: Sequence[float],
    lengths: Sequence[int],
    sample_rate_hz: float,
    period_s: float,
    start_s: float | None,
    stop_s: float | None,
) -> tuple[list[Part], float]:
    """Of gapless segments with these times and lengths. The parts' times count from the one returned.

    >>> parts_between([0.0], [1000], 100.0, 0.1, 2.0, 3.5)
    ([Part(segment=0, first=200, end=350, time_s=0.0)], 2.0)
    """
    _check(start_s, stop_s)
    period = period_s * sample_rate_hz
    parts: list[tuple[int, int, int]] = []
    rests: list[tuple[int, int, int]] = []
    for segment, (time_s, length) in enumerate(zip(times_s, lengths, strict=True)):
        first = 0 if start_s is None else _sample_from((start_s - time_s) * sample_rate_hz, length)
        end = length if stop_s is None else _sample_from((stop_s - time_s) * sample_rate_hz, length)
        if first >= end:
            continue
        if len(lengths) > 1 and length < _SHORTEST_CUT * period:
            parts += [] if first else [(segment, 0, length)]
        else:
            is_rest = end - first < min(_SHORTEST_REST * period, length)
            (rests if is_rest else parts).append((segment, first, end))
    # A short rest is of use only where there is nothing else.
    if not (parts := parts or sorted(rests, key=lambda rest: rest[1] - rest[2])[:1]):
        end_s = times_s[-1] + lengths[-1] / sample_rate_hz
        raise FormatError(
            f"no sample or short segment starts between --start-s and --stop-s; the capture has {len(lengths):,}"
            f" segment{'s' * (len(lengths) > 1)} from 0 to {end_s:.6g} s at {sample_rate_hz:.7g} Hz, so widen them"
        )
    starts_s = [times_s[segment] + first / sample_rate_hz for segment, first, _ in parts]
    return [
        Part(*part, time_s - starts_s[0]) for part, time_s in zip(parts, starts_s, strict=True)
    ], starts_s[0]


def sweep_start_after(cut: int, sweep_start: float | None, period: float) -> float | None:
    """Where the first up ramp starts once so many samples are cut off. All are in samples.

    >>> sweep_start_after(250, 10.0, 100.0)
    60.0
    """
    return (
        round((sweep_start - cut + 0.5) % period - 0.5, 6) if cut and sweep_start is not None else sweep_start
    )


def _check(start_s: float | None, stop_s: float | None) -> None:
    if start_s is not None and not 0 <= start_s < math.inf:
        raise FormatError(
            f"--start-s is {start_s:g}; give seconds from the capture's first sample, 0 or more"
        )
    if stop_s is not None and not stop_s > (start_s or 0):
        raise FormatError(f"--stop-s is {stop_s:g}; give a time after the start, which is {start_s or 0:g} s")


def _sample_from(place: float, length: int) -> int:
    return math.ceil(min(max(place, 0), length) - _ROUNDING)
