"""Score a stream of APD frames against the symbols that were sent."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.alignment import PatternFinder
from dsp.base import Array, DomainError
from dsp.link.equaliser import Equaliser, Symbols, deal_folds, train
from dsp.link.scores import Scores, Tally
from dsp.link.timing import SymbolClock, align_to_pattern, eye_traces, merge_factor, merged, recover_clock
from dsp.theory.designs import MAX_LEVELS
from dsp.timeline import Timeline

ALWAYS_SCORED_SYMBOLS = 1_000_000
_FEWEST_SYMBOLS = 200
_CHECK_SYMBOLS = 16_384
_LEVEL_TOLERANCE = 0.04


@dataclass(frozen=True, eq=False)
class LinkReport:
    """`eye` has a row for each trace of two symbols, in the units of the samples."""

    warnings: list[str]
    symbol_rate_hz: float | None = None
    levels: Array | None = None
    scores: Scores | None = None
    eye: Array | None = None


def check_sampling(sample_rate_hz: float, symbol_rate_hz: float) -> None:
    if (per_symbol := sample_rate_hz / symbol_rate_hz) < 0.999:
        raise DomainError(
            f"there are {per_symbol:.3g} samples a symbol, and the link needs a sample or more for each symbol;"
            f" raise scope.sample_rate_hz to {symbol_rate_hz:g}, or lower envelope.symbol_rate_hz"
        )


class Receiver:
    """With no symbols it recovers the clock and the eye, and measures no rate.

    Past the first million symbols it scores `scored_share` of the frames, spread evenly.
    """

    def __init__(
        self, sample_rate_hz: float, symbol_rate_hz: float, symbols: Array | None, scored_share: float = 1.0
    ):
        per_symbol = sample_rate_hz / symbol_rate_hz
        if symbols is not None:
            check_sampling(sample_rate_hz, symbol_rate_hz)
        self._merge = 1 if symbols is None else merge_factor(per_symbol)
        self._sample_rate_hz, self._per_symbol = sample_rate_hz / self._merge, per_symbol / self._merge
        self._scored_share = scored_share
        self._seen = self._tried = self._missed = 0.0
        self._clocks: list[SymbolClock] = []
        self._eye: Array | None = None
        self._pattern = None if symbols is None else _Pattern(symbols, self._per_symbol)

    def feed(self, samples: Array) -> None:
        count = len(samples) / self._merge / self._per_symbol
        self._seen += count
        allowed = ALWAYS_SCORED_SYMBOLS + self._scored_share * self._seen
        if self._tried >= allowed or (self._pattern is None and self._tried):
            return
        samples = merged(samples, self._merge)
        if self._pattern is None:
            clock = recover_clock(samples, self._per_symbol)
        else:
            clock = self._pattern.score(samples) if count >= _FEWEST_SYMBOLS else None
        self._tried += count
        if clock is None:
            self._missed += count
            return
        self._clocks.append(clock)
        if self._eye is None:
            self._eye = eye_traces(samples, clock)

    def report(self) -> LinkReport:
        rate_hz, pattern = None, self._pattern
        if self._clocks:
            spacing = np.average(
                [clock.spacing for clock in self._clocks], weights=[clock.count for clock in self._clocks]
            )
            rate_hz = self._sample_rate_hz / float(spacing)
        if pattern is None:
            lacking = "" if rate_hz else ", and the APD shows no symbol clock"
            return LinkReport(
                [f"No rate was measured: the symbols are unknown{lacking}. Give them with --symbols."],
                rate_hz,
                eye=self._eye,
            )
        if len(pattern.levels) == 1:
            return LinkReport(["The envelope is constant, so it carries no data."], levels=pattern.levels)
        # Frames with no pattern carried nothing, and leaving them out would flatter the link.
        scores = pattern.tally.scores() if self._missed < self._tried / 2 else None
        if scores is None:
            return LinkReport(
                [
                    f"No rate was measured: the symbols were not found in the APD signal. It takes {_FEWEST_SYMBOLS}"
                    " or more in a frame; check the light, the symbols and envelope.symbol_rate_hz."
                ]
            )
        warnings = []
        if self._missed:
            share = self._missed / self._tried
            warnings.append(
                f"The symbols were not found in {share:.0%} of the APD signal; the rate is of the rest."
            )
        astray = np.abs(scores.level_means - pattern.levels)
        chance = 4 * scores.noise / np.sqrt(scores.histogram.sum(axis=1) + 1)
        if (astray > chance + _LEVEL_TOLERANCE * np.ptp(pattern.levels)).any():
            warnings += bend_warnings(astray.max() / np.ptp(pattern.levels))
        return LinkReport(warnings, rate_hz, pattern.levels, scores, self._eye)


def bend_warnings(share: float) -> list[str]:
    """For levels that arrive this share of their span off a straight line."""
    warning = (
        f"The levels received are up to {share:.0%} of their span from those designed."
        " Check modulator.v_pi_v, the bias and awg.load_ohm."
    )
    return [warning] if share > _LEVEL_TOLERANCE else []


class _Pattern:
    def __init__(self, symbols: Array, per_symbol: float) -> None:
        self.levels, indices, counts = np.unique(
            symbols.astype(float), return_inverse=True, return_counts=True
        )
        if len(self.levels) > MAX_LEVELS:
            raise DomainError(
                f"the symbols take {len(self.levels)} different levels, and the limit is {MAX_LEVELS}"
            )
        self._indices, self._folds = indices.astype(np.uint8), deal_folds(symbols)
        self._finder, self._timeline = (
            PatternFinder(symbols, per_symbol),
            Timeline(0.02 * max(per_symbol, 2), 16),
        )
        self.tally = Tally(self.levels, counts / len(symbols))
        self._equaliser: Equaliser | None = None
        self._trained_error, self._trained_count = 0.0, 0

    def score(self, samples: Array) -> SymbolClock | None:
        if (
            len(self.levels) == 1
            or (clock := align_to_pattern(samples, self._finder, self._timeline)) is None
        ):
            return None
        symbols = Symbols.prepare(samples, clock)
        sent, folds = (
            np.resize(np.roll(each, -clock.first_index), clock.count) for each in (self._indices, self._folds)
        )
        # The taps are kept for as long as they do as well as when they were new.
        estimates = self._equaliser.apply(symbols, folds) if self._equaliser else None
        if (
            estimates is None
            or self._error(estimates, sent) > 1.03 * self._trained_error
            or clock.count > 2 * self._trained_count
        ):
            self._equaliser = train(symbols, self.levels.astype(np.float32)[sent], folds, len(self._indices))
            estimates = self._equaliser.apply(symbols, folds)
            self._trained_error, self._trained_count = self._error(estimates, sent), clock.count
        # The first and last symbols lack their neighbours.
        edge = (
            min(math.ceil(self._equaliser.lead / clock.spacing) + 1, clock.count // 4)
            if self._equaliser
            else 0
        )
        self.tally.add(estimates[edge : clock.count - edge], sent[edge : clock.count - edge])
        return clock

    def _error(self, estimates: Array, sent: Array) -> float:
        every = 1 + len(sent) // _CHECK_SYMBOLS
        return float(np.mean((estimates[::every] - self.levels[sent[::every]]) ** 2))
