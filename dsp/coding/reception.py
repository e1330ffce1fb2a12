"""Read one piece from the detector's samples, knowing the envelope's constraint and the format, and no more."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from dsp.base import Array
from dsp.coding.adaptation import equivalent_deviation
from dsp.coding.demapping import LevelModel
from dsp.coding.header import GRADES, Head, PieceHeader
from dsp.coding.modulation import modem_for
from dsp.coding.pieces import Layout, scrambled, unpack_frame
from dsp.link.pilots import Received, Trace, equalise
from dsp.link.timing import MOST_CLOCK_OFFSET, SymbolClock, merge_factor, merged
from dsp.theory.constraint import Constraint

_SETTLING_SYMBOLS = 1024  # the equaliser needs a past, to undo a high-pass filter's wander
_TRAILING_SYMBOLS = 32
_FEWEST_PILOTS = 128
_CLOCK_MARGIN = 600e-6  # of a capture; a clock that is further off takes the rest from the settling
_MOST_PASSES = 6


@dataclass(frozen=True)
class Reception:
    """`frames` holds each good frame's offset and data. `deviation` is the noise, in the envelope's units.

    `deviation_error` is its standard error, as a share of it. `bend` is how far the levels are from evenly spaced.
    `fading` is the deviation of the gain, as a share of it.
    """

    header: PieceHeader
    frames: dict[int, bytes]
    deviation: float
    deviation_error: float
    bend: float
    fading: float = 0.0


def longest_piece(captured_symbols: float, head: Head) -> int:
    """Wherever in the loop a capture starts, it has to hold a whole head, and every other symbol once."""
    usable = captured_symbols * (1 - _CLOCK_MARGIN) - _SETTLING_SYMBOLS - 2 * _TRAILING_SYMBOLS
    return math.floor(usable) - head.symbols


def receive(samples: Array, samples_per_symbol: float, constraint: Constraint) -> Reception | None:
    """None if no header can be read. However often the loop comes round, only one lap of it is used."""
    factor = merge_factor(samples_per_symbol)
    trace = Trace(merged(samples, factor), samples_per_symbol / factor)
    for grade in GRADES:
        head = Head(constraint, grade)
        if (longest := longest_piece(len(samples) / samples_per_symbol, head)) < head.symbols:
            break
        start, header = _read_head(trace, head)
        if header and _adds_up(head, header, longest):
            return _Body(trace, start, head, header, constraint).read()
    return None


def _adds_up(head: Head, header: PieceHeader, longest: int) -> bool:
    busy = header.pilots + header.frames * header.mode.symbols * header.mode.repeats
    # A little longer will do, since a scope's records may differ by a sample.
    return header.pilots >= _FEWEST_PILOTS and head.symbols + busy <= header.symbols <= longest + 8


def _stretch(
    trace: Trace, start: float, spacing: float, first: int, count: int
) -> tuple[Array, SymbolClock, int]:
    """The samples around `count` symbols from number `first`, their clock, and the number of its first symbol."""
    lead = max(min(_SETTLING_SYMBOLS, math.floor(start / spacing + first) - 1), 0)
    begin = start + (first - lead) * spacing
    cut = max(math.floor(begin), 0)
    length = math.ceil((lead + count + _TRAILING_SYMBOLS) * spacing)
    samples = trace.samples[cut : cut + length]
    samples = np.pad(samples, (0, length - len(samples)), "edge")
    return samples, SymbolClock(begin - cut, spacing, lead + count), first - lead


def _read_head(trace: Trace, head: Head) -> tuple[float, PieceHeader | None]:
    (known, unknown), levels = head.places, head.levels[head.preamble]
    start, spacing = trace.time(trace.find(head.expected(), _SETTLING_SYMBOLS // 2), known, levels)
    samples, clock, first = _stretch(trace, start, spacing, 0, head.symbols)
    received = equalise(samples, clock, known - first, levels)
    model = _level_model(head.levels, np.full(2, 0.5), head.preamble, received, known - first)
    ratios = model.ratios(received.estimates[unknown - first], received.gain_at(unknown - first))
    return start, head.read(ratios[0])


def _level_model(
    levels: Array, priors: Array, numbers: Array, received: Received, places: Array
) -> LevelModel:
    """From the known symbols, with their errors as they would be at the mean gain."""
    sent = levels[numbers]
    steady = sent + (received.estimates[places] - sent) * received.gain_at(places)
    gains = np.quantile(received.gain, np.linspace(0.05, 0.95, 10)) if len(received.gain) > 1 else [1.0]
    return replace(LevelModel.fit(levels, priors, numbers, steady), gains=tuple(map(float, gains)))


class _Body:
    def __init__(
        self, trace: Trace, start: float, head: Head, header: PieceHeader, constraint: Constraint
    ) -> None:
        self._header, self._constraint = header, constraint
        self._modem, layout = modem_for(header.mode, constraint), Layout.of(head, header, constraint)
        # The lap starts with the head if there is room after it, and otherwise as late as it can.
        room = (len(trace.samples) - start) / trace.per_symbol * (1 - MOST_CLOCK_OFFSET) - _TRAILING_SYMBOLS
        lap = min(math.floor(room) - header.symbols, 0)
        pilots, data = ((places - lap) % header.symbols + lap for places in (layout.pilots, layout.data))
        start, spacing = trace.time(start, pilots, self._modem.levels[layout.pilot_numbers])
        samples, clock, first = _stretch(trace, start, spacing, lap, header.symbols)
        self._equalise = functools.partial(equalise, samples, clock)
        self._pilots, self._pilot_numbers, self._data = pilots - first, layout.pilot_numbers, data - first
        self._numbers = np.zeros(data.shape[1:], np.uint8)
        self._is_good = np.zeros(header.frames, bool)
        self._frames: dict[int, bytes] = {}

    def read(self) -> Reception:
        """Frames that decode serve as further pilots, for another try at those that did not."""
        for _ in range(_MOST_PASSES):
            places, numbers = self._known()
            received = self._equalise(places, self._modem.levels[numbers])
            model = self._model(received, places, numbers, received.flattery)
            if self._is_good.all() or not self._decode(received, model) or self._is_good.all():
                break
        if len(self._frames) > 0.8 * self._header.frames:
            # Decoded data tells the noise far more exactly than the pilots do, unless only the luckiest decoded.
            trained, (places, numbers) = len(places), self._known()
            model = self._model(received, places, numbers, received.flattery ** (trained / len(places)))
        deviation = equivalent_deviation(self._header.mode, self._constraint, model)
        levels, priors = self._modem.levels, self._modem.priors
        variance = float(priors @ (levels - priors @ levels) ** 2)
        error = math.sqrt((0.5 + deviation**2 / variance) / len(places))
        return Reception(
            self._header, self._frames, deviation, error, model.bend(levels), float(received.gain.std())
        )

    def _known(self) -> tuple[Array, Array]:
        places = self._data[:, self._is_good]
        numbers = np.broadcast_to(self._numbers[self._is_good], places.shape)
        return np.append(self._pilots, places), np.append(self._pilot_numbers, numbers)

    def _model(self, received: Received, places: Array, numbers: Array, flattery: float) -> LevelModel:
        """For the mean of a symbol's copies."""
        fitted = _level_model(self._modem.levels, self._modem.priors, numbers, received, places)
        deviations = fitted.deviations * flattery / math.sqrt(self._header.mode.repeats)
        return replace(fitted, deviations=deviations)

    def _decode(self, received: Received, model: LevelModel) -> bool:
        """Whether any more frames came good."""
        wanted, before = np.flatnonzero(~self._is_good), len(self._frames)
        frames = np.zeros((self._header.frames, self._modem.frame_bytes), np.uint8)
        places = self._data[:, wanted]
        powers = received.gain_at(places) ** 2
        means = (received.estimates[places] * powers).sum(axis=0) / powers.sum(axis=0)
        ratios = model.ratios(means, np.sqrt(powers.mean(axis=0)))
        frames[wanted], self._numbers[wanted], is_valid = self._modem.demodulate(ratios)
        frames = scrambled(frames, self._header.seed)
        for number in wanted[is_valid]:
            if content := unpack_frame(frames[number]):
                self._frames[content[0]], self._is_good[number] = content[1], True
        return len(self._frames) > before
