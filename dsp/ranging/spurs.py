"""Verify, for a real beat or a sawtooth: there an echo is at one frequency on every ramp, just as a spur is."""

import math
from fractions import Fraction

import numpy as np

from dsp.ranging.beat import apart, phasors, wrap
from dsp.ranging.integrate import Dwell
from dsp.ranging.line import Line
from dsp.ranging.spectra import taper
from dsp.ranging.stretch import LEAKAGE_BINS

JUDGEMENT = "This is a judgement, and can be wrong: block the beam to see whether the line stays."
UNBROKEN = (
    "Its phase is continuous where the sweep turns, so it does not follow the sweep: pick-up or a spur."
)
FRACTION = "It lies at {} of the sample rate, as a converter's spurs do. " + JUDGEMENT
TOO_NARROW = (
    "It is narrower than a nearer echo, though phase noise grows with range: probably a spur. " + JUDGEMENT
)

_CHANCE = 0.005  # a judgement is made where an echo would look so with less than this chance
_WIDEST_BINS = 5.0  # a radio station's carrier wanders this far


def spur_reason(dwell: Dwell, direction: int, line: Line, lines: list[Line]) -> str | None:
    """Why a line is taken for a spur, if it is. `lines` are all those of its direction."""
    length, spectrum = dwell.window.lengths[direction], dwell.spectra[direction]
    if not _is_open(dwell, line):
        return None
    is_unbroken, chance = _runs_on(dwell, line)
    if is_unbroken is False:
        return None
    rivals = [
        each for each in lines if each is not line and dwell.cycles(direction, each.frequency) > LEAKAGE_BINS
    ]
    # Pick-up is one real signal, and so is as strong at the opposite frequency.
    mirror = (
        1.0
        if dwell.beat.is_real
        else spectrum.excess(-line.frequency) / max(spectrum.excess(line.frequency), 1e-300)
    )
    error, (fraction, coincidence) = _error(dwell, line), _coincidence(dwell, line)
    if is_unbroken:
        # A still echo repeats with the sweep, and runs on if a whole number of its cycles fits in a period.
        repeats = abs(float(wrap(line.frequency * dwell.sweep.period))) < 3 * error * dwell.sweep.period
        is_beside_more = any(each.power > line.power for each in rivals) or (
            mirror > 0.5 and not dwell.beat.is_real
        )
        if not repeats or is_beside_more or chance * coincidence < _CHANCE:
            return UNBROKEN
    # The only line that there is gets more benefit of the doubt.
    if mirror > 0.1 and coincidence < _CHANCE * (
        1 if any(each.power > 0.01 * line.power for each in rivals) else 0.1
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


def may_be_a_spur(dwell: Dwell, line: Line) -> bool:
    """Whether a line that was kept showed no break at the turns: it ran on, or is at a suspicious frequency."""
    if not _is_open(dwell, line):
        return False
    is_unbroken = _runs_on(dwell, line)[0]
    is_suspect = is_unbroken is None and dwell.beat.is_real and _coincidence(dwell, line)[1] < 2 * _CHANCE
    return line.coherent > 1 or bool(is_unbroken) or is_suspect


def _error(dwell: Dwell, line: Line) -> float:
    length = dwell.window.lengths[0]
    return (0.01 + 1.5 / math.sqrt(line.snr * length * len(dwell.ramps))) / length


def _coincidence(dwell: Dwell, line: Line) -> tuple[Fraction | None, float]:
    """The simple fraction of the sample rate that a line is at, and the chance that an echo is at one as simple."""
    error = _error(dwell, line)
    if (fraction := _simple_fraction(apart(line.frequency, 0.0), error)) is None:
        return None, 1.0
    return fraction, min(4 * error * fraction.denominator ** (1 if _is_round(fraction) else 2), 1.0)


def _is_open(dwell: Dwell, line: Line) -> bool:
    return (len(dwell.spectra) == 1 or dwell.beat.is_real) and line.spread * dwell.window.lengths[
        0
    ] <= _WIDEST_BINS


def _is_round(fraction: Fraction) -> bool:
    return 3200 % fraction.denominator == 0


def _simple_fraction(frequency: float, error: float) -> Fraction | None:
    """Interleaved converters divide the sample rate by a power of two, and other clocks by a small number."""
    for denominator in (*range(2, 21), 25, 32, 40, 50, 64, 80, 100, 128, 200):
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
    chance, snr = 1.0, line.snr * len(kernel) / 1.5
    for turn in range(len(dwell.rows)):
        across = np.arange(1 + 2 * turn, len(steps) - 1, len(halves))
        # Against the steps on either side, since a spur's frequency may wander.
        due = np.angle(steps[across - 1] + steps[across + 1]) * distances[across] / distances[across - 1]
        jumps = steps[across] * np.exp(-1j * due)
        total = complex(jumps.sum())
        scatter = math.sqrt(float(np.sum((jumps * total.conjugate()).imag ** 2))) / (abs(total) ** 2 + 1e-300)
        allowed = 0.02 + 4 * max(scatter, math.sqrt(2 * (1 + 1 / snr) / (snr * len(across))))
        if abs(np.angle(total)) > allowed or abs(total) < 0.3 * np.abs(steps[across - 1]).sum() * snr / (
            1 + snr
        ):
            return False, 1.0
        chance *= min(allowed / math.pi, 1)
    return (True, chance) if chance < 0.35 else (None, 1.0)
