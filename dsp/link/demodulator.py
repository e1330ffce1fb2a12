"""From the samples of one run to an estimate of each symbol: equalise, follow the channel, and feed back."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dsp.base import Array
from dsp.compiled import lean_kernel
from dsp.link.channel import Channel, Known, faded, rippled
from dsp.link.equaliser import Equaliser, Symbols, train
from dsp.link.fading import BLOCK, Blocks, longest_locked, noise_of
from dsp.link.feedback import Taps, design_taps
from dsp.link.light import Light
from dsp.link.pattern import Pattern
from dsp.link.scores import MOST_NOISE

_NEAR_SYMBOLS = 8
_PRIOR_SYMBOLS = 100  # a rare level is taken to lie where it was sent


@dataclass(frozen=True, eq=False)
class Estimates:
    """About the levels' mean. The `gain` taken out of them and their `noise` are one for each, or one for all.

    `block_noise` leaves the ripple out, and `error` is the squared noise at the mean gain.
    """

    values: Array
    gain: Array
    noise: Array
    block_noise: Array
    error: float


@dataclass(frozen=True, eq=False)
class Reading:
    """Of the symbols `locked` in a run. Those `scored` among them have all their neighbours.

    `ideal` has the true symbols fed back and `decided` the receiver's own. Both are None where feedback gains nothing.
    """

    locked: slice
    scored: slice
    sent: Array
    channel: Channel
    light: Light
    linear: Estimates
    ideal: Estimates | None
    decided: Estimates | None

    @property
    def best(self) -> Estimates:
        return self.ideal or self.linear


@dataclass(frozen=True, eq=False)
class _Training:
    """`levels` are as they arrive, about their mean. `error` is that of the last reading, on `count` symbols."""

    equaliser: Equaliser
    levels: Array
    has_ripple: bool = True
    far: Taps | None = None
    feedback: Taps | None = None
    error: float = 0.0
    light: float = 0.0
    count: int = 0

    def still_serves(self, reading: Reading) -> bool:
        """Under fading the error changes with the light, though the detector's noise and the taps' worth do not."""
        ratio, count = reading.best.error / self.error, len(reading.sent)
        most, brighter = 1.02 + 3 * math.sqrt(2 / count), (reading.light.mean / self.light) ** 2
        is_alike = 0.8 < ratio <= most or (0.3 < ratio < 3 and ratio * brighter <= most and brighter < 3)
        return is_alike and count <= 2 * self.count


@dataclass(frozen=True, eq=False)
class _Equalised:
    """The first stage's output over the `locked` symbols, less the baseline, and what it should be."""

    locked: slice
    sent: Array
    folds: Array
    channel: Channel
    light: Light
    values: Array
    expected: Array


@dataclass(frozen=True, eq=False)
class _Trial:
    training: _Training
    first: _Equalised
    reading: Reading


@lean_kernel
def _look_up(levels: Array, sent: Array, out: Array) -> None:
    for index in range(len(out)):
        out[index] = levels[sent[index]]


def _levels_of(levels: Array, sent: Array) -> Array:
    """NumPy would first widen every index."""
    _look_up(levels, sent, out := np.empty(len(sent), np.float32))
    return out


class Demodulator:
    """Its taps are kept for as long as they do about as well as when they were new."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._levels = (pattern.levels - pattern.priors @ pattern.levels).astype(np.float32)
        self._training: _Training | None = None

    def read(self, symbols: Symbols, is_inverted: bool) -> Reading | None:
        """None where the pattern is not held."""
        sent, folds = self._pattern.stretch(symbols.clock.first_index, symbols.clock.count)
        old, found = self._training, []
        if old and (first := self._equalised(symbols, sent, folds, old)):
            kept = self._reading(symbols, old, first)
            if old.still_serves(kept):
                return kept
            found.append((old, kept))
        found += filter(None, [self._train(symbols, sent, folds, is_inverted)])
        if not found:
            return None
        training, reading = min(found, key=lambda each: each[1].best.error / len(each[1].sent))
        self._training = replace(
            training, error=reading.best.error, light=reading.light.mean or 1.0, count=len(sent)
        )
        return reading

    def _equalised(
        self, symbols: Symbols, sent: Array, folds: Array, training: _Training
    ) -> _Equalised | None:
        values, levels = training.equaliser.apply(symbols, folds), _levels_of(training.levels, sent)
        if (locked := longest_locked(blocks := Blocks.of(values, levels))) is None:
            return None
        if locked != slice(0, len(sent)):
            values, levels, sent, folds = (each[locked] for each in (values, levels, sent, folds))
            blocks = Blocks.of(values, levels)
        known, repeats = Known(len(sent), folds), len(sent) / self._pattern.distinct
        channel = rippled(values, levels, known, repeats) if training.has_ripple else faded(blocks, known)
        light = Light.of(symbols, locked.start, levels, blocks)
        values -= channel.baseline
        levels *= channel.gain
        return _Equalised(locked, sent, folds, channel, light, values, levels)

    def _train(
        self, symbols: Symbols, sent: Array, folds: Array, is_inverted: bool
    ) -> tuple[_Training, Reading] | None:
        """The taps are not to be spent on fading, or on a far reflection, which the later stages undo far better."""
        sign, length = -1 if is_inverted else 1, self._pattern.distinct
        plain = _Training(Equaliser.integrating(symbols.clock.spacing, sign), self._levels)
        if (rough := self._equalised(symbols, sent, folds, plain)) is None:
            return None
        has_ripple = rough.channel.ripple is not None
        if rough.light.is_steady and not has_ripple:
            wanted, options = self._levels.take(rough.sent), [(symbols, True)]
        else:
            # Fading moves the baseline too, unless the detector is AC-coupled.
            level = symbols.less(sign * rough.channel.baseline, rough.locked)
            wanted, options = rough.expected, [(symbols, True), (level, False)]

        def trained(source: Symbols, undoes_wander: bool, wanted: Array) -> _Trial | None:
            equaliser = train(source, rough.locked, wanted, rough.folds, length, undoes_wander)
            return self._trial(symbols, sent, folds, _Training(equaliser, self._levels, has_ripple))

        trials = [(trial, option) for option in options if (trial := trained(*option, wanted))]
        if not trials:
            return None
        best, option = min(trials, key=lambda each: each[0].reading.best.error)
        if best.training.far and best.training.far.reach > _NEAR_SYMBOLS:
            echo = best.training.far.echo(best.first.values, best.first.expected, wanted, _NEAR_SYMBOLS)
            again = trained(*option, wanted + echo)
            best = again if again and again.reading.best.error < best.reading.best.error else best
        return best.training, best.reading

    def _trial(self, symbols: Symbols, sent: Array, folds: Array, training: _Training) -> _Trial | None:
        """With the later stages fitted to a first one."""
        if (first := self._equalised(symbols, sent, folds, training)) is None:
            return None
        levels = self._arriving_levels(first)
        first = replace(first, expected=first.channel.gain * levels.take(first.sent))
        far, feedback = design_taps(first.values, first.expected, first.folds, self._pattern.distinct)
        training = _Training(training.equaliser, levels, first.channel.ripple is not None, far, feedback)
        return _Trial(training, first, self._reading(symbols, training, first))

    def _arriving_levels(self, equalised: _Equalised) -> Array:
        """A modulator off its bias bends them, and feedback must cancel what really came."""
        gain, sent, count = equalised.channel.gain, equalised.sent, len(self._levels)
        weights = np.broadcast_to(gain**2, sent.shape)
        errors = np.bincount(sent, gain * (equalised.values - equalised.expected), count)
        totals = np.bincount(sent, weights, count) + _PRIOR_SYMBOLS * weights.mean()
        return np.asarray(self._levels + errors / totals, np.float32)

    def _reading(self, symbols: Symbols, training: _Training, first: _Equalised) -> Reading:
        taps = [each for each in (training.far, training.feedback) if each]
        edge = math.ceil(max(training.equaliser.lead, 0) / symbols.clock.spacing) + 1
        edge = min(edge + max((each.reach for each in taps), default=0), len(first.sent) // 4)
        scored = slice(edge, len(first.sent) - edge)
        far = training.far.apply(first.values, first.expected, first.folds) if training.far else first.values
        linear, ideal, decided = self._estimates(far, first, edge), None, None
        if feedback := training.feedback:
            fed = feedback.apply(first.values, first.expected, first.folds)
            ideal = self._estimates(fed, first, edge)
            bounds = self._bounds(training.levels, ideal.error)
            own = feedback.decided(fed, ideal.gain, first.sent, first.folds, training.levels, bounds)
            decided = replace(ideal, values=own / ideal.gain)
        return Reading(first.locked, scored, first.sent, first.channel, first.light, linear, ideal, decided)

    def _bounds(self, levels: Array, variance: float) -> Array:
        """Between neighbouring levels, where they are equally likely."""
        steps = np.maximum(np.diff(levels), 1e-6 * np.ptp(levels))
        shifts = np.clip(-variance * np.diff(np.log(self._pattern.priors)) / steps, -steps / 2, steps / 2)
        return np.asarray(levels[:-1] + steps / 2 + shifts, float)

    def _estimates(self, values: Array, first: _Equalised, edge: int) -> Estimates:
        errors, channel = values - first.expected, first.channel
        # The symbols at the ends lack their neighbours, and are not scored.
        errors[:edge], errors[-edge:] = errors[edge : 2 * edge], errors[-2 * edge : -edge]
        noise = noise_of(errors)
        least = noise / (MOST_NOISE * float(np.ptp(self._levels)))
        deviations, floors = (
            np.repeat(each.astype(np.float32), BLOCK if len(each) > 1 else 1)[: len(values)]
            for each in (noise, least)
        )
        gain, fading = np.maximum(channel.gain, floors), np.maximum(channel.fading.values, least)
        error = float(np.mean(noise**2) / fading.mean() ** 2)
        return Estimates(values / gain, gain, deviations / gain, noise / fading, error)
