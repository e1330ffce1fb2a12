"""Verify: which lines follow the sweep and are echoes of their own. The rest are listed with the reason."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from dsp.base import Array
from dsp.ranging.beat import apart, power_of, wrap
from dsp.ranging.condition import MOST_DRIFT_TERMS
from dsp.ranging.integrate import Dwell
from dsp.ranging.line import Line, Rejection
from dsp.ranging.spectra import HANN_BINS, taper, threshold_ratio, transforms
from dsp.ranging.spurs import JUDGEMENT, UNBROKEN, spur_reason

LEAKAGE = "It is nearer than ranging.min_range_m: leakage, an offset or drift."
STATIONARY = (
    "It is the same on the up and the down ramps, so it does not follow the sweep: pick-up, a spur or noise."
)
IMAGE = "It mirrors a stronger line: an I/Q image, or the modulator's far sideband."
SIDEBAND = "It is a sideband of a stronger line, from the envelope or from vibration."
HARMONIC = "It is a harmonic or a mixing product of stronger lines. Lower the signal if it is clipped."
BURST = "It lasts for only a part of the ramp, as a flyback does."
MAYBE_HARMONIC = "It lies at a multiple of a far stronger line, as distortion does. " + JUDGEMENT

_SIDEBAND_RATIO = 10**-1.5  # a PAM sideband is at least this far below its carrier
_PAM_SHARE = 0.1  # the most that one hump of a PAM spectrum, off its carrier, holds of the carrier's power
_IMAGE_RATIO = 0.5
_NOTCH_BINS, _SKIRT_BINS = 6.0, 12.0
_DISTORTION_RATIO = 10**-2.5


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
    # To a hundredth of a bin, which is all that a mean spectrum gives.
    range_m = round(range_m, 2 - math.floor(math.log10(dwell.stretch.resolution_m)))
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
            carriers = _begetters(line, returns, dwell)
            reason = (
                _leakage(dwell, direction, line, lines[direction - 1])
                or _image(dwell, line, carriers)
                or _stationary(dwell, direction, line)
                or _sideband(dwell, direction, line, carriers)
                or _harmonic(dwell, direction, line, _begetters(line, returns + spurs, dwell), is_clipped)
                or _burst(dwell, direction, line)
                or spur_reason(dwell, direction, line, own)
            )
            others.append((line, reason)) if reason else echoes.append(line)
        for hump in [line for line, reason in others if reason == STATIONARY and line.spread]:
            # Intensity noise is one real signal, so a hump has its twin at the opposite frequency.
            for twin in [line for line in echoes if line.spread and line.power < 2 * hump.power]:
                if apart(twin.frequency, -hump.frequency) < hump.spread:
                    echoes.remove(twin)
                    others.append((twin, STATIONARY))
            echoes += _on_a_hump(dwell, direction, hump, echoes)
        echoes.sort(key=lambda line: -line.power)
    return verdict


def _leakage(dwell: Dwell, direction: int, line: Line, opposite: list[Line]) -> str | None:
    """Motion may put one of a target's lines near zero, but then the other direction has none there."""
    cycles, blind = dwell.cycles(direction, line.frequency), dwell.stretch.blind_cycles
    notches = (
        [each.frequency for each in dwell.conditioning.maskers[direction]]
        if dwell.conditioning.maskers
        else []
    )
    notches += [0.0] * (dwell.conditioning.drift_terms == MOST_DRIFT_TERMS)
    if any(
        dwell.cycles(direction, line.frequency - each)
        < _NOTCH_BINS + dwell.cycles(direction, line.spread) / 2
        for each in notches
    ):
        return LEAKAGE  # what is left beside a notch
    if cycles < _SKIRT_BINS and (line.spread or dwell.sweep.start_error > 0.02 * dwell.ramps.usable[0]):
        # What steps or kinks inside the window, as feedthrough does at a turn, has a skirt that the window leaves.
        spectrum = dwell.spectra[direction]
        if (
            line.power * (math.pi * cycles) ** 2
            < spectrum.level(0.0, 1.5 / spectrum.length) * 3 / spectrum.length
        ):
            return LEAKAGE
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


def _on_a_hump(dwell: Dwell, direction: int, hump: Line, known: list[Line]) -> list[Line]:
    """A narrow echo that a hump of noise had swallowed. The other direction shows the hump alone."""
    own, other = dwell.spectra[direction], dwell.spectra[1 - direction]
    cells = own.cells(hump.frequency, hump.spread)
    frequencies = np.fft.fftfreq(len(own.power))[cells]
    floor = ndimage.uniform_filter1d(other.power, round(3 * other.per_bin), mode="wrap")[
        np.rint(frequencies * len(other.power)).astype(int)
    ]
    ratios = own.power[cells] / floor
    top = int(ratios.argmax())
    # As far over its neighbours as over the hump, since an echo's PAM raises the whole floor of one direction.
    needed = threshold_ratio(own.count, 2 * own.count, dwell.stretch.settings.false_alarm_rate / own.length)
    line = Line(
        float(frequencies[top]),
        float(own.power[cells[top]] - floor[top]) * HANN_BINS / own.length,
        float(floor[top]),
    )
    is_new = all(apart(line.frequency, each.frequency) > each.spread + 3 / own.length for each in known)
    is_clear = dwell.cycles(direction, line.frequency) > _SKIRT_BINS and len(cells) > 8 * own.per_bin
    return [line] if is_new and is_clear and ratios[top] > needed * max(float(np.median(ratios)), 1) else []


def _begetters(line: Line, others: list[Line], dwell: Dwell) -> list[Line]:
    """Those that could have made the line, strongest first. What a line begets is no narrower than itself."""
    length, is_real = dwell.window.lengths[0], dwell.beat.is_real
    # An offset is no carrier, though in a real beat every line has its twin across it.
    carriers = [each for each in others if dwell.cycles(0, each.frequency) > (1.5 if is_real else 0.3)]
    return sorted(
        (each for each in carriers if each.spread < 2 * line.spread + 4 / length),
        key=lambda each: -each.power,
    )


def _image(dwell: Dwell, line: Line, parents: list[Line]) -> str | None:
    slack = 0.35 / dwell.window.lengths[0] + line.spread / 2
    is_image = not dwell.beat.is_real and any(
        line.power < _IMAGE_RATIO * each.power
        and apart(line.frequency, -each.frequency) < slack + each.spread / 2
        for each in parents
    )
    return IMAGE if is_image else None


def _sideband(dwell: Dwell, direction: int, line: Line, parents: list[Line]) -> str | None:
    spectrum, length = dwell.spectra[direction], dwell.window.lengths[direction]
    for parent in parents:
        ratio = line.power / parent.power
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
