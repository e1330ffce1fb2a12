"""Verify: which lines follow the sweep and are echoes of their own. The rest are listed with the reason."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import fft

from dsp.base import Array
from dsp.ranging.beat import apart, phasors, power_of, wrap
from dsp.ranging.integrate import Dwell
from dsp.ranging.line import Line, Rejection
from dsp.ranging.spectra import taper, transforms
from dsp.ranging.stretch import LEAKAGE_BINS

LEAKAGE = "It is nearer than ranging.min_range_m: leakage, an offset or drift."
STATIONARY = (
    "It is the same on the up and the down ramps, so it does not follow the sweep: pick-up, a spur or noise."
)
UNBROKEN = "Its phase runs on unbroken through the turns, so it does not follow the sweep: pick-up or a spur."
IMAGE = "It mirrors a stronger line: an I/Q image, or the modulator's far sideband."
SIDEBAND = "It is a sideband of a stronger line, from the envelope or from vibration."
HARMONIC = "It is a harmonic or a mixing product of stronger lines. Lower the signal if it is clipped."
BURST = "It lasts for only a part of the ramp, as a flyback does."
FRACTION = (
    "It lies at {} of the sample rate, as a converter's spurs do. This is a judgement: the ramps cannot tell."
)
TOO_NARROW = "It is narrower than a nearer line of the same laser, as a spur is. This is a judgement: the ramps cannot tell."
MAYBE_HARMONIC = "It lies at a multiple of a far stronger line, as distortion does. This is a judgement."

_SIDEBAND_RATIO = 10**-1.5  # a PAM sideband is at least this far below its carrier
_PAM_SHARE = 0.1  # the most that one hump of a PAM spectrum, off its carrier, holds of the carrier's power
_IMAGE_RATIO = 0.5
_CANCELLED_BINS = 6.0
_DISTORTION_RATIO = 10**-2.5
_CHANCE = 0.005  # a judgement is made where an echo would look so with less than this chance


@dataclass(frozen=True, eq=False)
class Verdict:
    """For each direction: the lines that may be echoes, the others with the reason, and those already tracked."""

    echoes: list[list[Line]]
    others: list[list[tuple[Line, str]]]
    known: list[list[Line]] | None = None

    @property
    def has_echoes(self) -> bool:
        return all(self.echoes)

    def lines(self, direction: int) -> list[Line]:
        return [*self.echoes[direction], *(line for line, _ in self.others[direction])]

    def rejections(self, dwell: Dwell) -> list[Rejection]:
        return [
            rejection(dwell, direction, *each)
            for direction, others in enumerate(self.others)
            for each in others
        ]


def rejection(
    dwell: Dwell, direction: int, line: Line, reason: str, range_m: float | None = None
) -> Rejection:
    range_m = dwell.range_m(direction, line.frequency) if range_m is None else range_m
    return Rejection(range_m, float(wrap(line.frequency)), 10 * math.log10(line.snr), reason)


def verify(dwell: Dwell, lines: list[list[Line]]) -> Verdict:
    is_clipped = _is_clipped(dwell)
    verdict = Verdict([[] for _ in lines], [[] for _ in lines])
    for direction, own in enumerate(lines):
        echoes, others = verdict.echoes[direction], verdict.others[direction]
        cancelled = dwell.conditioning.maskers[direction] if dwell.conditioning.maskers else ()
        for line in own:
            returns = [*echoes, *cancelled, *(each for each, reason in others if reason == LEAKAGE)]
            spurs = [each for each, reason in others if reason in (STATIONARY, UNBROKEN)]
            reason = (
                _leakage(dwell, direction, line, lines[direction - 1])
                or _stationary(dwell, direction, line)
                or _offspring(dwell, direction, line, _begetters(line, returns, dwell))
                or _harmonic(dwell, direction, line, _begetters(line, returns + spurs, dwell), is_clipped)
                or _burst(dwell, direction, line)
                or _spur(dwell, direction, line, own)
            )
            others.append((line, reason)) if reason else echoes.append(line)
    return verdict


def _leakage(dwell: Dwell, direction: int, line: Line, opposite: list[Line]) -> str | None:
    """Motion may put one of a target's lines near zero, but then the other direction has none there."""
    cycles, blind = dwell.cycles(direction, line.frequency), dwell.stretch.blind_cycles
    for masker in dwell.conditioning.maskers[direction] if dwell.conditioning.maskers else ():
        if (
            dwell.cycles(direction, line.frequency - masker.frequency) < _CANCELLED_BINS
            and line.power < 0.01 * masker.power
        ):
            return LEAKAGE  # what is left beside the notch
    has_twin = any(abs(dwell.cycles(direction - 1, each.frequency) - cycles) < 1 for each in opposite)
    return LEAKAGE if cycles < blind and (has_twin or line.spread or dwell.beat.is_real) else None


def _stationary(dwell: Dwell, direction: int, line: Line) -> str | None:
    """Up minus down: in a complex beat, an echo is at this frequency on one ramp only."""
    if len(dwell.spectra) == 1 or dwell.beat.is_real or line.coherent > 1:
        return None
    own, other, half = dwell.spectra[direction], dwell.spectra[1 - direction], line.spread / 2
    noise = line.noise * math.sqrt(2 / (own.count * max(half * own.length, 1)))
    if not line.spread:
        heights = [(own.excess(line.frequency), other.excess(line.frequency) * own.length / other.length)]
    else:
        # Over one floor, and over each one's own: an echo's PAM raises the floor of one direction only.
        levels = [each.level(line.frequency, half) for each in (own, other)]
        beside = [
            sum(each.level(line.frequency + way * 3 * half, half) for way in (-1, 1)) / 2
            for each in (own, other)
        ]
        heights = [
            (levels[0] - line.noise, levels[1] - line.noise),
            (levels[0] - beside[0], levels[1] - beside[1]),
        ]
        heights = [heights[0], *(each for each in heights[1:] if each[0] > 5 * noise)]
    return STATIONARY if any(here - there < max(here / 2, 3 * noise) for here, there in heights) else None


def _begetters(line: Line, others: list[Line], dwell: Dwell) -> list[Line]:
    """Those that could have made the line, strongest first. What a line begets is no narrower than itself."""
    length, is_real = dwell.window.lengths[0], dwell.beat.is_real
    # An offset is no carrier, though in a real beat every line has its twin across it.
    carriers = [each for each in others if dwell.cycles(0, each.frequency) > (1.5 if is_real else 0.3)]
    return sorted(
        (each for each in carriers if each.spread < 2 * line.spread + 4 / length),
        key=lambda each: -each.power,
    )


def _offspring(dwell: Dwell, direction: int, line: Line, parents: list[Line]) -> str | None:
    """Whether stronger returns would make this line, through the receiver's imbalance or through the envelope."""
    spectrum, is_real = dwell.spectra[direction], dwell.beat.is_real
    length, slack = spectrum.length, 0.35 / spectrum.length + line.spread / 2
    for parent in parents:
        ratio = line.power / parent.power
        if (
            not is_real
            and ratio < _IMAGE_RATIO
            and apart(line.frequency, -parent.frequency) < slack + parent.spread / 2
        ):
            return IMAGE
        # The envelope is real, so whatever it adds on one side of a carrier it adds on the other too.
        if ratio < _SIDEBAND_RATIO:
            twin = spectrum.excess(2 * parent.frequency - line.frequency)
            if not line.spread and 0.25 < twin / max(spectrum.excess(line.frequency), 1e-300) < 4:
                return SIDEBAND
    sharper = [each for each in parents if each.spread < line.spread]
    if line.spread * length > 4 and line.power < _PAM_SHARE * sum(each.power for each in sharper):
        here = max(spectrum.level(line.frequency, line.spread / 2), 1.001 * line.noise)
        twins = [spectrum.level(2 * each.frequency - line.frequency, line.spread / 2) for each in sharper]
        # The humps of several carriers add up to one with no twin, as wide as the symbol rate.
        if any(0.5 < (twin - line.noise) / (here - line.noise) < 4 for twin in twins) or line.spread > 0.08:
            return SIDEBAND
    return None


def _harmonic(dwell: Dwell, direction: int, line: Line, parents: list[Line], is_clipped: bool) -> str | None:
    """A second target may happen to be at a multiple of the first one's range, so more is asked than that."""
    length, is_real = dwell.window.lengths[direction], dwell.beat.is_real

    def is_among(products: Array, spread: float) -> bool:
        found = np.abs(wrap(products - line.frequency))
        found = np.minimum(found, np.abs(wrap(products + line.frequency))) if is_real else found
        return bool(np.any(found < 0.25 / length + line.spread / 2 + spread))

    for parent in parents[:3]:
        ratio = line.power / parent.power
        # A limiter gives the m-th harmonic 1/m of the amplitude at most.
        orders = np.arange(2, min(2 / math.sqrt(ratio), 32)) if is_clipped else np.arange(2, 6)
        if not is_real:  # I and Q, limited alike, give −3, 5, −7 and so on
            orders = np.where(orders % 4 == 3, -orders, orders)[orders % 2 == 1]
        if is_clipped and is_among(orders * parent.frequency, parent.spread):
            return HARMONIC
        if ratio < 0.1 and not is_real and is_among(np.array([-3 * parent.frequency]), parent.spread):
            return HARMONIC
        if ratio < _DISTORTION_RATIO and is_real and is_among(orders * parent.frequency, parent.spread / 2):
            return MAYBE_HARMONIC
    if is_clipped and len(parents) > 1:
        # The strongest line switches the limiter, which shifts each other line by its even harmonics.
        shifts = 2 * np.arange(-12, 13) * parents[0].frequency
        for parent in parents[1:4]:
            if is_among(
                np.concatenate([shifts + parent.frequency, shifts - parent.frequency]), parent.spread
            ):
                return HARMONIC
    return None


def _is_clipped(dwell: Dwell) -> bool:
    """Noise does not pile up on the outermost values."""
    beat = dwell.stretch.beat.since(int(dwell.ramps.turns[0, 0]))
    codes = beat.i[: 1 << 14]
    at_ends = np.count_nonzero((codes == codes.min()) | (codes == codes.max()))
    return bool(at_ends > max(8, 0.005 * len(codes)) and len(np.unique(codes[:4096])) > 8)


def _burst(dwell: Dwell, direction: int, line: Line) -> str | None:
    """An echo lasts the whole ramp. Whatever is brief is broad, so only broad lines are asked."""
    rows = dwell.rows[direction][:16]
    length = rows.shape[1]
    if line.spread * length < 3:
        return None
    spectra = transforms(rows, 1)
    offsets = wrap(np.fft.fftfreq(spectra.shape[1]) - line.frequency) / (1.2 * line.spread)
    power = power_of(fft.ifft(spectra * np.exp(-0.5 * offsets**2).astype(np.float32))).mean(axis=0)[:length]
    window = taper(length) ** 2
    noise = line.noise * float(np.exp(-(offsets**2)).sum()) / spectra.shape[1] ** 2
    totals = np.cumsum(power - noise * window * length / window.sum())
    if totals[-1] <= 0:
        return None
    # Under the window, the middle half of an echo's energy is spread over a fifth of the ramp about its centre.
    early, middle, late = (
        int(np.argmax(totals >= share * totals[-1])) / length for share in (0.25, 0.5, 0.75)
    )
    return BURST if abs(middle - 0.5) > 0.25 or late - early < 0.06 else None


def _spur(dwell: Dwell, direction: int, line: Line, lines: list[Line]) -> str | None:
    """For a real beat or a sawtooth, where an echo is at one frequency on every ramp, just as a spur is."""
    if line.spread * dwell.window.lengths[direction] > 2 or (
        len(dwell.spectra) == 2 and not dwell.beat.is_real
    ):
        return None
    is_unbroken, chance = _runs_on(dwell, line)
    if is_unbroken is False:
        return None
    length, count = dwell.window.lengths[direction], len(dwell.ramps)
    error = (0.01 + 1.5 / math.sqrt(line.snr * length * count)) / length
    fraction = _simple_fraction(apart(line.frequency, 0.0), error)
    # So many fractions are as simple, and an echo comes that near to one of them with this chance.
    simpler = math.inf if fraction is None else fraction.denominator ** (1 if _is_binary(fraction) else 2) / 2
    coincidence = min(4 * error * simpler, 1.0)
    if is_unbroken:
        # A still echo repeats with the sweep, and runs on if a whole number of its cycles fits in a period.
        repeats = abs(float(wrap(line.frequency * dwell.sweep.period))) < 3 * error * dwell.sweep.period
        if not repeats or chance * coincidence < _CHANCE:
            return UNBROKEN
    rivals = [
        each for each in lines if each is not line and dwell.cycles(direction, each.frequency) > LEAKAGE_BINS
    ]
    # A converter's spur is real, and so is at both signs. The only line that there is gets more benefit of the doubt.
    is_real = dwell.beat.is_real or dwell.spectra[0].excess(-line.frequency) > 0.1 * dwell.spectra[0].excess(
        line.frequency
    )
    if is_real and coincidence < (
        _CHANCE if any(each.power > 0.1 * line.power for each in rivals) else _CHANCE / 10
    ):
        return FRACTION.format(fraction)
    nearer = [
        each for each in rivals if apart(each.frequency, 0.0) + each.spread < apart(line.frequency, 0.0)
    ]
    is_nearer_broad = any(
        each.spread * length > 8 and each.power > line.power and each.snr > 10 * each.spread
        for each in nearer
    )
    return TOO_NARROW if is_nearer_broad and not line.spread else None


def _is_binary(fraction: Fraction) -> bool:
    return fraction.denominator.bit_count() == 1


def _simple_fraction(frequency: float, error: float) -> Fraction | None:
    """Interleaved converters divide the sample rate by a power of two, and other clocks by a small number."""
    for denominator in (*range(2, 21), 25, 32, 40, 50, 64, 128):
        if (numerator := round(frequency * denominator)) and abs(frequency - numerator / denominator) < error:
            return Fraction(numerator, denominator)
    return None


def _runs_on(dwell: Dwell, line: Line) -> tuple[bool | None, float]:
    """Whether the phase steps across each turn as it does within a ramp, and the chance that an echo's would.

    None where the ramps cannot tell: there is one, or they come from separate frames, or the line is too faint.
    """
    if not dwell.stretch.is_gapless or len(dwell.ramps) < 2 or line.coherent > 1:
        return None, 1.0
    starts, halves, middles = dwell.window.starts(dwell.ramps), [], []
    for rows, column in zip(dwell.rows, starts.T, strict=True):
        half = rows.shape[1] // 2
        kernel = phasors(-line.frequency * np.arange(half)) * taper(half)
        for first in (0, half):
            halves.append(
                rows[:, first : first + half] @ kernel * phasors(-line.frequency * (column + first))
            )
            middles.append(column + first + half / 2)
    values, places = np.column_stack(halves).ravel(), np.column_stack(middles).ravel()
    steps, distances = values[1:] * values[:-1].conj(), np.diff(places)
    within, chance = steps[::2].sum(), 1.0
    for turn in range(len(dwell.rows)):
        across = slice(1 + 2 * turn, None, len(halves))
        total = steps[across].mean() * len(steps[::2])
        jump = np.angle(
            total * np.exp(-1j * np.angle(within) * distances[across].mean() / distances[::2].mean())
        )
        snr = line.snr * len(kernel) / 1.5
        allowed = 0.02 + 4 * math.sqrt(3 * (1 + 1 / snr) / (snr * len(dwell.ramps)))
        if abs(jump) > allowed or abs(total) < (1 - 2 * allowed) * abs(within) * 0.9:
            return False, 1.0
        chance *= min(allowed / math.pi, 1)
    return (True, chance) if chance < 0.15 else (None, 1.0)
