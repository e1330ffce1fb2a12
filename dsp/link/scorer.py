"""Find every run of the pattern in a frame, read it, and keep the scores."""

import copy
import functools
import itertools
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsp.alignment import PatternFinder
from dsp.base import Array
from dsp.compiled import in_background
from dsp.link.demodulator import Demodulator, Estimates, Reading
from dsp.link.equaliser import Symbols
from dsp.link.history import History
from dsp.link.lock import ClockFollower, Run
from dsp.link.pattern import Pattern
from dsp.link.scores import Rate, Scores, Tally
from dsp.link.timing import eye_traces

FEWEST_SYMBOLS = 200
_FEWEST_AFTER_A_LOSS = 600  # symbols that are worth another search
_WORTH_A_THREAD = 200_000  # samples

_Found = tuple[Run, Symbols]


class _Held(NamedTuple):
    """The `first` and the `last` sample of some locked `symbols`, which start at that `place` of the pattern."""

    first: float
    last: float
    place: int
    symbols: int


def _find(follower: ClockFollower, samples: Array, scale: float, fewest: int) -> _Found | None:
    run = follower.run_in(samples) if len(samples) >= fewest * follower.per_symbol - 1 else None
    if run is None or run.clock.count < FEWEST_SYMBOLS / 2:
        return None
    return run, Symbols.prepare(samples[run.samples], run.clock, scale)


class Scorer:
    """What is not locked is never scored. `slips` counts the places within a frame at which the pattern jumps."""

    def __init__(self, pattern: Pattern, sample_rate_hz: float, per_symbol: float) -> None:
        self._pattern, self._sample_s, self._per_symbol = pattern, 1 / sample_rate_hz, per_symbol
        self._follower = ClockFollower(PatternFinder(pattern.symbols, per_symbol))
        self._demodulator, self.history = Demodulator(pattern), History()
        # The linear receiver's; and once feedback has been of use, those with true and with decided symbols.
        self._tallies = [Tally(pattern.levels, pattern.priors)]
        self._samples = self._locked_samples = self._locked_symbols = 0.0
        self._lost_samples = self.slips = 0
        self._pending: Future[None] | None = None
        self.eye: Array | None = None

    @property
    def lost_share(self) -> float:
        return self._lost_samples / (self._samples or 1)

    @property
    def spacing(self) -> float:
        return self._locked_samples / self._locked_symbols

    def score(self, samples: Array, time_s: float, scale: float) -> None:
        """A long frame is read on the other core, while the next is found. `finish` waits for it."""
        found = _find(self._follower, samples, scale, FEWEST_SYMBOLS)
        self.finish()
        job = functools.partial(self._score, samples, time_s, scale, found, copy.copy(self._follower))
        if len(samples) > _WORTH_A_THREAD:
            self._pending = in_background(job)
        else:
            job()

    def finish(self) -> None:
        if pending := self._pending:
            self._pending = None
            pending.result()

    def _score(
        self, samples: Array, time_s: float, scale: float, found: _Found | None, follower: ClockFollower
    ) -> None:
        """What lies before and after a run is searched in its turn."""
        self._samples += len(samples)
        waiting, runs = [(0, len(samples), found)], []
        while waiting:
            first, last, found = waiting.pop()
            start_s = time_s + first * self._sample_s
            part = found[0].samples if found else slice(0, last - first)
            if found and (held := self._score_run(samples[first:last], start_s, *found)):
                part = slice(max(round(held.first), 0), round(held.last))
                runs.append(held._replace(first=first + held.first, last=first + held.last))
            else:
                self._lost_samples += part.stop - part.start
                count = max(round((part.stop - part.start) / self._per_symbol), 1)
                lost_s = start_s + part.start * self._sample_s
                self.history.add_lost(lost_s, self._per_symbol * self._sample_s, count)
            for begin, end in ((first, first + part.start), (first + part.stop, last)):
                if end - begin > 2 * self._per_symbol:
                    waiting.append(
                        (begin, end, _find(follower, samples[begin:end], scale, _FEWEST_AFTER_A_LOSS))
                    )
        self.slips += sum(self._has_slipped(*pair) for pair in itertools.pairwise(sorted(runs)))

    def _has_slipped(self, before: _Held, after: _Held) -> bool:
        spacing = (before.last - before.first) / before.symbols
        between, length = (after.first - before.last) / spacing, len(self._pattern)
        jump = (after.place - before.place - before.symbols - between + length / 2) % length - length / 2
        # The first run's rate is good to a fraction of a symbol over its own length.
        return abs(jump) > 0.4 + 0.3 * between / before.symbols

    def _score_run(self, samples: Array, time_s: float, run: Run, symbols: Symbols) -> _Held | None:
        if (reading := self._demodulator.read(symbols, run.is_inverted)) is None:
            return None
        locked, clock = reading.locked, run.clock
        first, last = run.samples.start + clock.starts(np.array([locked.start, locked.stop]))
        self._tally(reading)
        start_s, symbol_s = time_s + first * self._sample_s, clock.spacing * self._sample_s
        self.history.add(start_s, symbol_s, reading.channel, reading.best.block_noise, reading.light)
        self._locked_samples += last - first
        self._locked_symbols += len(reading.sent)
        if self.eye is None:
            self.eye = eye_traces(samples[run.samples], clock, locked.start)
        return _Held(float(first), float(last), clock.first_index + locked.start, len(reading.sent))

    def _tally(self, reading: Reading) -> None:
        if reading.ideal and len(self._tallies) == 1:
            self._tallies += [self._tallies[0].copy(), self._tallies[0].copy()]
        kinds: list[Estimates] = [reading.linear, reading.best, reading.decided or reading.linear]
        for tally, each in zip(self._tallies, kinds, strict=False):
            noise = each.noise[reading.scored] if len(each.noise) > 1 else each.noise
            tally.add(each.values[reading.scored], reading.sent[reading.scored], noise)

    def scores(self) -> tuple[Scores, Rate] | None:
        """Those of the better receiver, with the fewer errors of the two that decide; and the linear one's rate."""
        found = [each for tally in self._tallies if (each := tally.scores())]
        if len(found) < len(self._tallies):
            return None
        best = max(found[:2], key=lambda each: each.mutual_information.bits)
        real = min(found[::2], key=lambda each: each.symbol_error_rate)
        best = replace(best, symbol_error_rate=real.symbol_error_rate, bit_error_rate=real.bit_error_rate)
        return best, found[0].mutual_information
