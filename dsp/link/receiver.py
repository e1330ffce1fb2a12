"""Score a stream of APD frames against the symbols that were sent."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.base import Array, DomainError
from dsp.link.history import RateTrack, margin_of_the_mean
from dsp.link.pattern import Pattern
from dsp.link.scorer import FEWEST_SYMBOLS, Scorer
from dsp.link.scores import Rate, Scores
from dsp.link.survey import Survey
from dsp.link.timing import MOST_CLOCK_OFFSET, eye_traces, merge_factor, merged, recover_clock
from dsp.theory.information import entropy_bits

ALWAYS_SCORED_SYMBOLS = 1_000_000
_LEVEL_TOLERANCE = 0.04
_NOTABLE_SHARE = 0.005  # of the time


@dataclass(frozen=True, eq=False)
class LinkReport:
    """`eye` has a row for each trace of two symbols, in the units of the samples.

    The rates in `scores` are the best receiver's, and its error rates are those of real decisions.
    """

    warnings: list[str]
    symbol_rate_hz: float | None = None
    pattern: Pattern | None = None
    scores: Scores | None = None
    eye: Array | None = None
    linear_rate: Rate | None = None
    track: RateTrack | None = None
    scintillation_index: float | None = None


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
        self._seen = self._tried = 0.0
        self._survey = Survey(per_symbol)
        self._blind_spacing: float | None = None
        self._blind_eye: Array | None = None
        self._pattern = pattern = None if symbols is None else Pattern(symbols)
        self._scorer = (
            Scorer(pattern, self._sample_rate_hz, self._per_symbol)
            if pattern is not None and len(pattern.levels) > 1
            else None
        )

    def feed(self, samples: Array, time_s: float | None = None, scale: float = 1.0) -> None:
        """With no `time_s` they follow the last. `scale` is their unit, where that may change from frame to frame."""
        count = len(samples) / self._merge / self._per_symbol
        time_s = self._seen * self._per_symbol / self._sample_rate_hz if time_s is None else time_s
        self._seen += count
        allowed = ALWAYS_SCORED_SYMBOLS + self._scored_share * self._seen
        self._survey.add(samples, abs(scale), self._tried < allowed)
        if self._tried >= allowed or self._blind_spacing:
            return
        self._tried += count
        if self._scorer:
            self._scorer.score(merged(samples, self._merge), time_s, abs(scale))
        elif self._pattern is None and (clock := recover_clock(samples, self._per_symbol)):
            self._blind_spacing, self._blind_eye = clock.spacing, eye_traces(samples, clock)

    def report(self) -> LinkReport:
        if (pattern := self._pattern) is None:
            rate_hz = self._blind_spacing and self._sample_rate_hz / self._blind_spacing
            lacking = "" if rate_hz else ", and the APD shows no symbol clock"
            warning = f"No rate was measured: the symbols are unknown{lacking}. Give them with --symbols."
            return LinkReport([warning], rate_hz, eye=self._blind_eye)
        if (scorer := self._scorer) is None:
            return LinkReport(["The envelope is constant, so it carries no data."], pattern=pattern)
        scorer.finish()
        # Frames with no pattern carried nothing, and leaving out most of them would flatter the link.
        found = scorer.scores() if scorer.lost_share < 0.5 else None
        if found is None:
            return LinkReport([_not_found(scorer.lost_share), *self._survey_warnings()])
        scores, linear = found
        track = scorer.history.track(pattern.levels, pattern.priors, scores.mutual_information.bits)
        margin = margin_of_the_mean(track.rate_bits[np.isfinite(track.rate_bits)])
        rate, bitwise, linear = (
            each.widened(margin, entropy_bits(pattern.priors))
            for each in (scores.mutual_information, scores.bitwise, linear)
        )
        return LinkReport(
            [
                *self._survey_warnings(),
                *_lock_warnings(scorer, self._per_symbol),
                *_level_warnings(scores, pattern.levels),
                *_pattern_warnings(pattern),
            ],
            self._sample_rate_hz / scorer.spacing,
            pattern,
            replace(scores, mutual_information=rate, bitwise=bitwise),
            scorer.eye,
            linear,
            track,
            scorer.history.scintillation_index,
        )

    def _survey_warnings(self) -> list[str]:
        warning = (
            f"The link's figures are of {self._tried / (self._seen or 1):.1%} of the symbols, mostly the first, and the"
            " light differs in the rest. Set link.scored_share to 1 to score them all."
        )
        return [warning] if self._survey.is_misleading else []


def _not_found(lost_share: float) -> str:
    where = f"{lost_share:.0%} of " if 0.5 <= lost_share < 0.995 else ""
    return (
        f"No rate was measured: the symbols were not found in {where}the APD signal. It takes {FEWEST_SYMBOLS} or"
        " more in a frame; check the light, the symbols and envelope.symbol_rate_hz, which must hold within"
        f" {MOST_CLOCK_OFFSET * 1e6:,.0f} ppm."
    )


def _lock_warnings(scorer: Scorer, per_symbol: float) -> list[str]:
    warnings = []
    if (offset := abs(per_symbol / scorer.spacing - 1)) > 1.2 * MOST_CLOCK_OFFSET:
        warnings.append(
            f"The symbol clock seems {offset * 1e6:,.0f} ppm off. Check envelope.symbol_rate_hz, and that the symbols"
            " are the whole of what repeats: one that is missing from each lap looks the same, and lowers the rate."
        )
    if scorer.lost_share >= _NOTABLE_SHARE:
        warnings.append(
            f"The symbols were not found in {scorer.lost_share:.0%} of the APD signal; the rate is of the rest."
        )
    if scorer.slips:
        warnings.append(
            f"The pattern broke off and was found again, {scorer.slips} time{'s' * (scorer.slips > 1)}. Samples"
            " may be missing, or the symbols may not be the whole of what repeats."
        )
    return warnings


def _level_warnings(scores: Scores, levels: Array) -> list[str]:
    astray = np.abs(scores.level_means - levels)
    chance = 4 * scores.noise / np.sqrt(scores.histogram.sum(axis=1) + 1)
    is_bent = (astray > chance + _LEVEL_TOLERANCE * np.ptp(levels)).any()
    return bend_warnings(astray.max() / np.ptp(levels)) if is_bent else []


def _pattern_warnings(pattern: Pattern) -> list[str]:
    warning = (
        "Each symbol of the pattern tells much of the next, and the rate counts them as independent, so it is too"
        " high. Send random symbols, and list each once."
    )
    return [warning] if pattern.has_memory else []


def bend_warnings(share: float) -> list[str]:
    """For levels that arrive this share of their span off a straight line."""
    warning = (
        f"The levels received are up to {share:.0%} of their span from those designed."
        " Check modulator.v_pi_v, the bias and awg.load_ohm."
    )
    return [warning] if share > _LEVEL_TOLERANCE else []
