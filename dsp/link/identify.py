"""Which of a few sequences a signal carries, and whether an AWG's memory has cut it short."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dsp.alignment import PatternFinder
from dsp.base import Array
from dsp.link.equaliser import Equaliser, Symbols
from dsp.link.fading import Blocks, longest_locked
from dsp.link.laps import Laps
from dsp.link.lock import ClockFollower, Run
from dsp.link.timing import merge_factor, merged

_PROBE = 512  # symbols: the ends of a run are known to about this
_BREAK_DOUBT = 48  # symbols; two laps may agree for a dozen, and noise hides some more


@dataclass(frozen=True, eq=False)
class Identified:
    """What repeats. It is longer or shorter than the sequence if that `is_cut`."""

    symbols: Array
    is_cut: bool = False


def identify(samples: Array, per_symbol: float, sequences: Iterable[Array]) -> Identified | None:
    factor = merge_factor(per_symbol)
    samples, per_symbol = merged(samples, factor), per_symbol / factor
    laps = Laps.of(samples, per_symbol)
    for sequence in sequences:
        if laps and (cut := laps.cut_from(sequence)) is not None:
            return Identified(cut, True)
        follower = ClockFollower(PatternFinder(sequence, per_symbol), _PROBE)
        if (run := follower.run_in(samples)) is None:
            continue
        values, sent = _read(samples, run, sequence, 0)
        if longest_locked(Blocks.of(values, sent)) is None:
            continue
        cut = _cut(samples, follower, run, sequence)
        check = None if cut is None else ClockFollower(PatternFinder(cut, per_symbol), _PROBE).run_in(samples)
        if cut is not None and check and check.clock.count > len(cut) + _PROBE:
            return Identified(cut, True)
        return Identified(sequence)
    return None


def _read(samples: Array, run: Run, sequence: Array, earlier: int) -> tuple[Array, Array]:
    """The value of each symbol of a run, and the sequence from so many symbols before its place."""
    symbols, clock = Symbols.prepare(samples[run.samples], run.clock), run.clock
    values = Equaliser.integrating(clock.spacing, -1 if run.is_inverted else 1).apply(
        symbols, np.zeros(clock.count, np.uint8)
    )
    places = np.arange(clock.count) + clock.first_index - earlier
    return values, sequence.take(places, mode="wrap").astype(np.float32)


def _cut(samples: Array, follower: ClockFollower, run: Run, sequence: Array) -> Array | None:
    """Where the sequence breaks off twice, and jumps back by as much as lies between, that much is what repeats.

    It serves where `Laps` cannot: with no clock in the edges, or a lap that is too long.
    """
    end, clock, length = run.samples.stop, run.clock, len(sequence)
    after = follower.run_in(samples[end:]) if len(samples) - end > _PROBE * clock.spacing else None
    if after is None or end + after.samples.stop == len(samples):
        return None
    after = replace(after, samples=slice(end + after.samples.start, end + after.samples.stop))
    later = round((after.samples.start + after.clock.start - run.samples.start - clock.start) / clock.spacing)
    if not (jump := (later + clock.first_index - after.clock.first_index) % length):
        return None
    first, second = (_symbols_before_the_break(samples, each, sequence, jump) for each in (run, after))
    count = jump + length * round((later + second - first - jump) / length)
    if count <= 0 or abs(later + second - first - count) > _BREAK_DOUBT:
        return None
    return np.asarray(sequence.take(np.arange(first - count, first) + clock.first_index, mode="wrap"))


def _symbols_before_the_break(samples: Array, run: Run, sequence: Array, jump: int) -> int:
    """A run ends a little past its break, from where the symbols fit the sequence better after that `jump`."""
    (values, this), (_, following) = (_read(samples, run, sequence, back) for back in (0, jump))
    return int(np.cumsum(values * (this - following)).argmax()) + 1
