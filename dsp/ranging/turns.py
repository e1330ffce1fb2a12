"""Fit the sweep, finely: where an echo's line starts and stops, and what its phase says of the period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from dsp.base import Array
from dsp.ranging.beat import Beat, Ramps, apart, phasors, power_of, wrap
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.follow import Fit
from dsp.ranging.line import Line
from dsp.ranging.stretch import MIN_RAMP_SAMPLES

_WIDEST_BAND = 0.04  # cycles a sample: the deviation of a Gaussian filter that is 4 samples long
_GROUPS = 4
_COHERENT = 0.8


@dataclass(frozen=True)
class Turns:
    """How much later than expected the middle of the gap after each turn came, and the error of one, in samples.

    `hole` is how long a sawtooth holds no steady tone. `number` is the period in the middle of those measured.
    """

    lateness: tuple[float, ...]
    error: float
    number: float
    hole: float = 0.0


def probe_periods(lines: Sequence[Line], length: int) -> int:
    """Enough to place a turn within a few samples."""
    return _GROUPS * math.ceil(2 + 100 * math.pow(min(line.snr * length for line in lines), -1.5))


def measure_turns(
    beat: Beat, ramps: Ramps, period: float, echo: Sequence[Line], others: Sequence[Line]
) -> Turns | None:
    """From the `echo`'s line in each direction, heard through a filter that keeps the `others` out."""
    ramp, spread = period / len(echo), max(line.spread for line in echo)
    distances = [
        apart(line.frequency, other.frequency) - other.spread
        for line in echo
        for other in others
        if other.power / max(2 * other.spread / _WIDEST_BAND, 1) > 0.02 * line.power
        and other.spread < _WIDEST_BAND
        and all(apart(other.frequency, own.frequency) > 1.5 / ramp + spread for own in echo)
    ]
    mirrors = [apart(line.frequency, -line.frequency) for line in echo if beat.is_real]
    # No wider than holds a third as much noise as line, unless that would be under a few bins.
    widest = max(min(_WIDEST_BAND, min(line.snr for line in echo) / 6), 3 / ramp, spread)
    band = max(min(widest, min([1.0, *distances, *mirrors]) / 4), 1.2 / ramp)
    frequencies = [abs(float(wrap(line.frequency))) if beat.is_real else line.frequency for line in echo]
    parting = apart(frequencies[0], frequencies[-1])
    if parting > 5 / ramp + 2 * spread:
        return _crossovers(beat, ramps, period, echo, max(min(band, parting / 4), 0.7 * spread))
    if band > 3 * spread + parting:
        middle = frequencies[0] + float(wrap(frequencies[-1] - frequencies[0])) / 2
        if turns := _breaks(beat, ramps, period, middle, band):
            return turns
        # A search does not reach quite halfway to the next turn, which is where an inverted sync channel puts it.
        turns = _breaks(beat, replace(ramps, turns=ramps.turns + ramp / 2), period, middle, band)
        return turns and replace(turns, lateness=tuple(each + ramp / 2 for each in turns.lateness))
    return None


def _heard(
    beat: Beat, ramps: Ramps, period: float, frequencies: list[float], band: float
) -> tuple[Array, Array, list[Array]]:
    """Around each turn, through each filter: whether it is all in the capture, its lateness, [turn, period, sample]."""
    size = fft.next_fast_len(round(period / ramps.turns.shape[1]))
    turns = ramps.turns.T
    starts = np.rint(turns).astype(np.int64) - size // 2
    spectra = fft.fft(beat.cut(starts, size) * _ends(size), overwrite_x=True)
    filters = [
        np.exp(-0.5 * (wrap(np.fft.fftfreq(size) - each) / band) ** 2).astype(np.float32)
        for each in frequencies
    ]
    is_whole = (starts >= beat.first - 0.1 * size) & (starts + size <= beat.end + 0.1 * size)
    return (
        is_whole,
        starts + size // 2 - turns,
        [fft.ifft(spectra * each, overwrite_x=True) for each in filters],
    )


def _ends(size: int) -> Array:
    from_end = np.minimum(np.arange(size), np.arange(size)[::-1]) / (0.08 * size)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_end, 1)) ** 2, np.float32)


def _crossovers(beat: Beat, ramps: Ramps, period: float, echo: Sequence[Line], band: float) -> Turns | None:
    """Where the power passes from one line to the other. A power ramp dims both alike, and does not move it."""
    is_whole, rounding, heard = _heard(beat, ramps, period, [line.frequency for line in echo], band)
    powers = [power_of(each) / line.power for each, line in zip(heard, echo, strict=True)]
    lateness, errors, width = [], [], 1 / (2 * math.pi * band)
    # A long filter also hears the other tone, and the two interfere in the same way in every period.
    bias = width * min(0.04 + 3 * width / period, 0.25)
    for turn in range(2):
        if not (kept := np.flatnonzero(is_whole[turn])).size:
            return None
        new, old = powers[turn][turn], powers[1 - turn][turn]
        groups = [kept[group::_GROUPS] for group in range(min(_GROUPS, len(kept)))]
        found = [
            _crossover(new[each].mean(axis=0), old[each].mean(axis=0), width) for each in (kept, *groups)
        ]
        strays = found[0][1]
        places = [place for place, _ in found]
        if math.isnan(places[0]):
            return None
        parts = [each for each in places[1:] if not math.isnan(each)]
        scatter = float(np.std(parts, ddof=1)) / math.sqrt(len(parts)) if len(parts) > 2 else width / 4
        in_band = min(line.snr for line in echo) / (1.8 * band)
        # How far the step stands out of the folded noise. Where it hardly does, noise makes steps of its own.
        if (clarity := in_band * math.sqrt(len(kept) / (1 + 2 * in_band))) < 1.5:
            return None
        noise = width * math.sqrt((1 + 1 / in_band) / (in_band * len(kept))) * (1 + (4 / clarity) ** 2)
        errors.append(max(scatter, noise, bias, strays / 2, 0.25))
        lateness.append(places[0] - new.shape[1] // 2 + float(rounding[turn, kept].mean()))
    return Turns(tuple(lateness), math.sqrt(float(np.mean(np.square(errors)))), float(ramps.numbers.mean()))


def _crossover(new: Array, old: Array, width: float) -> tuple[float, int]:
    """Where the contrast steps up, by the area under it, so that a long gap gives its middle; NaN for no step.

    And how many samples lie on the wrong side of it.
    """
    edge = int(0.08 * len(new))
    contrast = ((new - old) / (new + old + 0.2))[edge : -edge or None].astype(float)
    low, high = np.percentile(contrast, (10, 90))
    sides = np.clip((2 * contrast - high - low) / (0.5 * (high - low) + 1e-30), -1, 1)
    totals = np.cumsum(sides)
    bottom = int(totals.argmin())
    before, after = (
        -totals[bottom] / (bottom + 1),
        (totals[-1] - totals[bottom]) / max(len(totals) - bottom - 1, 1),
    )
    if min(before, after) < 0.4 or min(bottom, len(totals) - bottom) < width or high - low < 0.15:
        return math.nan, 0
    # Out to where the contrast has settled on either side.
    rise = totals - totals[bottom] > 3 * width + 2 + np.count_nonzero(np.abs(sides) < 0.5)
    left, right = np.flatnonzero(rise[:bottom]), bottom + np.flatnonzero(rise[bottom:])
    first, last = int(left[-1]) if len(left) else 0, int(right[0]) if len(right) else len(totals) - 1
    place = (first + last + 1) / 2 - float(totals[last] - totals[first]) / 2
    strays = np.count_nonzero(sides * (np.arange(len(sides)) - place) < -0.5 * width)
    return edge + place, int(strays)


def _breaks(beat: Beat, ramps: Ramps, period: float, frequency: float, band: float) -> Turns | None:
    """Where one tone serves every ramp: the place at which its phase jumps, or it stops."""
    is_whole, rounding, (heard,) = _heard(beat, ramps, period, [frequency], band)
    lag, size, found = max(round(0.6 / band), 2), heard.shape[2], []
    for turn, rows in enumerate(heard):
        if not is_whole[turn].any():
            continue
        rows = rows[is_whole[turn]]
        power = power_of(rows).mean(axis=0)
        products = (
            (rows[:, lag:] * rows[:, :-lag].conj()).mean(axis=0) * phasors(np.array(-frequency * lag))
        ).real
        steadiness = np.maximum(
            products / ((power[lag:] + power[:-lag]) / 2 + 0.15 * power.mean() + 1e-30), 0
        )
        edge = int(0.08 * size)
        steadiness = steadiness[edge : len(steadiness) - edge]
        if len(steadiness) < 3 * lag:
            return None
        level = float(np.percentile(steadiness, 65))
        noise, depth = float(np.percentile(steadiness, 92)) - level + 1e-3, level - float(steadiness.min())
        # The stretch that is, on the whole, most below half the depth.
        totals = np.cumsum(level - depth / 2 - steadiness)
        right = int((totals - np.minimum.accumulate(totals)).argmax())
        left = int(totals[: right + 1].argmin())
        # Phase noise makes dips too, but not one alone.
        elsewhere = np.concatenate([steadiness[: max(left - lag, 0)], steadiness[right + lag :], [level]])
        if depth > max(4 * noise, 2 * (level - elsewhere.min())) and left > 0 and right < len(totals) - 1:
            middle = edge + (left + right + 1 + lag) / 2 - size // 2 + rounding[turn].mean()
            found.append((float(middle), max(lag * 2 * noise / depth, 0.1 * lag), float(right - left - lag)))
    if not found:
        return None
    lateness = tuple(each[0] for each in found) if len(found) == len(heard) else (found[0][0],) * len(heard)
    hole = found[0][2] + lag / 2 if len(heard) == 1 and found[0][2] > lag / 2 else 0.0
    return Turns(lateness, max(each[1] for each in found), float(ramps.numbers.mean()), hole)


def kinks(fits: list[Fit], ramps: Ramps) -> Turns | None:
    """From leakage, whose two tones are too close for a filter to part: its phase is the same on both at a turn."""
    found, middles = [], [fit.starts + (fit.length - 1) / 2 for fit in fits]
    for turn, (new, old) in enumerate(((slice(1, None), slice(-1)), (slice(None), slice(None)))):
        at = ramps.turns[new, turn]
        ends = [
            fits[each].amplitudes[part, 0]
            * phasors(fits[each].frequencies[part, 0] * (at - middles[each][part]))
            for each, part in ((turn, new), (1 - turn, old))
        ]
        parting = float(np.median(fits[turn].frequencies[:, 0] - fits[1 - turn].frequencies[:, 0]))
        if abs(parting) * fits[0].length < 0.5 or not len(at):
            return None
        found.append(-float(np.angle(ends[0] @ ends[1].conj())) / (2 * math.pi * parting))
    # An offset or a high-pass filter moves both by a few hundredths of a ramp.
    return Turns(tuple(found), 0.005 * fits[0].length, float(ramps.numbers.mean()))


def doubted(sweep: FittedSweep, probes: list[Turns]) -> FittedSweep:
    """With nothing believed of its start; nor of its period, if the turns clearly slip from one probe to the other."""
    slip, span = abs(sum(probes[-1].lateness) - sum(probes[0].lateness)), probes[-1].number - probes[0].number
    count = len(probes[0].lateness)
    is_slipping = slip > 3.5 * math.hypot(probes[0].error, probes[-1].error) * math.sqrt(count)
    error = (
        max(sweep.period_error, 10 * slip / span)
        if is_slipping and sweep.period_error
        else sweep.period_error
    )
    return replace(sweep, start_error=sweep.period, period_error=error, pivot=probes[0].number)


def share_change(probes: list[Turns]) -> tuple[float, float]:
    """How many samples longer the first ramp was than expected, and the error of that."""
    weights = np.array([probe.error**-2 for probe in probes])
    changes = [probe.lateness[-1] - probe.lateness[0] for probe in probes]
    return float(np.average(changes, weights=weights)), math.sqrt(2 / weights.sum())


def leaves_two_ramps(share: float, period: float) -> bool:
    """Where a triangle's share was stated far wrong, the probes of its two turns may find the same one."""
    return min(share, 1 - share) * period >= MIN_RAMP_SAMPLES


def with_turns(sweep: FittedSweep, probes: list[Turns], may_change_share: bool) -> FittedSweep:
    """From probes that were all made with this sweep. The share changes only where it is clearly wrong."""
    (change, error), fitted, shift = share_change(probes), sweep, 0.0
    if len(probes[0].lateness) == 1:
        if may_change_share:
            fitted = replace(sweep, share=1 - min(probe.hole for probe in probes) / sweep.period)
        shift = (1 - fitted.share) * sweep.period / 2  # a sawtooth's ramp starts where the hole ends
    elif (
        may_change_share
        and (abs(change) > 5 * error or sweep.share_error)
        and leaves_two_ramps(share := sweep.share + change / sweep.period, sweep.period)
    ):
        fitted, shift = replace(sweep, share=share, share_error=error / sweep.period), -change / 2
    for probe in probes:
        moved = fitted.start - sweep.start + probe.number * (fitted.period - sweep.period)
        lateness = sum(probe.lateness) / len(probe.lateness) + shift - moved
        fitted = fitted.corrected(probe.number, lateness, probe.error / math.sqrt(len(probe.lateness)))
    return fitted


def phases_at_the_middle(fit: Fit, column: int, turns: Array, frequency: float) -> Array:
    """A line's unit phasors at one place of every ramp, and zero where it was not found."""
    amplitudes = (
        fit.amplitudes[:, column] * phasors(-frequency * (fit.starts - turns)) * fit.locked[:, column]
    )
    return np.asarray(amplitudes / np.maximum(np.abs(amplitudes), 1e-300))


def advance(phases: Array) -> tuple[float, float] | None:
    """The cycles gained from one period to the next, and their error. None where the phase does not hold."""
    steps = phases[1:] * phases[:-1].conj()
    if np.count_nonzero(steps) < max(0.8 * len(steps), 4) or abs(steps.sum()) < _COHERENT * np.count_nonzero(
        steps
    ):
        return None
    mean, numbers = float(np.angle(steps.sum())), np.flatnonzero(phases)
    cycles = np.unwrap(np.angle(phases[numbers]) - mean * numbers) / (2 * np.pi)
    numbers, cycles = numbers - numbers.mean(), cycles - cycles.mean()
    slope = float(numbers @ cycles / (numbers @ numbers))
    # Twice the error of white noise, since a phase tends to wander.
    error = 2 * float(np.std(cycles - slope * numbers)) / math.sqrt(numbers @ numbers)
    return mean / (2 * math.pi) + slope, error


def with_phase(sweep: FittedSweep, period: float, phases: list[Array], beats: list[float]) -> FittedSweep:
    """A period that is a little off turns the two ramps' phases against each other, which motion does not.

    The phases were taken with that `period`.
    """
    gain = 2 * (beats[1] - beats[0])
    found = advance(phases[1][:-1] ** 2 * (phases[0][:-1] * phases[0][1:]).conj())
    if found is None or not gain or 2 * sweep.period_error * abs(gain) > 1:
        return sweep
    excess, error = float(wrap(found[0] - gain * (period - sweep.period))) / gain, found[1] / abs(gain)
    is_better = error < sweep.period_error and abs(excess) < 5 * sweep.period_error
    return sweep.with_period(sweep.period - excess, error) if is_better else sweep
