"""Fit the sweep, coarsely: its period from how the spectrum repeats, its start from where the spectra are sharpest."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from dsp.base import Array
from dsp.ranging.beat import Beat, phasors, power_of
from dsp.ranging.detect import detect
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.spectra import FLOOR_BINS, Spectrum, power_spectra, running_floor
from dsp.ranging.stretch import LEAKAGE_BINS, Stretch

COARSE_ERROR = 0.05  # of a ramp
_DEVIATIONS = 5.0  # what counts as more than noise
_PERIOD_SPAN = 0.12  # on either side of the stated period
_CELLS = 96  # of the spectrum, that are watched for the period
_LINE_FALSE_ALARM = 1e-4
_MOST_SAMPLES = 1 << 21


def coarse_sweep(
    stretch: Stretch, sweep: FittedSweep, first: float, periods: int, may_halve: bool = True
) -> FittedSweep:
    """The sweep that was given, where the beat does not speak against it."""
    directions = stretch.settings.sweep.ramps_per_period
    is_lopsided = directions == 2 and not stretch.beat.is_real
    periods = min(periods, max(int(_MOST_SAMPLES / sweep.period), 2))
    for may_retime in (stretch.marks is None, False):
        steps = 8 if periods <= 64 else 4
        phases, origin, powers, levels = _spectrogram(stretch, sweep, first, periods, steps)
        if len(phases) < steps * directions:
            return sweep
        rate = (
            _cycle_rate(_whitened(powers, len(powers) / steps), steps * directions, directions, is_lopsided)
            if may_retime
            else 1.0
        )
        if rate != 1:
            # The error is a tenth of what the dwell can resolve.
            start = origin - (stretch.trigger or 0.0)
            period, error = sweep.period / rate, 0.1 * sweep.period / (rate * phases[-1])
            sweep = replace(sweep, period=period, start=start, period_error=error, start_error=period)
        if abs(rate - 1) < _PERIOD_SPAN:
            break
    ramp = sweep.period / directions
    late = _by_power_ramp(powers, phases * rate, levels) if directions == 2 and not is_lopsided else None
    late = (
        _sharpest(powers, phases * rate, steps, directions, ramp * rate, is_lopsided)
        if late is None
        else late
    )
    if (
        late is None
        and may_halve
        and is_lopsided
        and stretch.is_free_running
        and _whitened(powers, periods).mean(axis=0).max() > 4
    ):
        # Lines that never change may be those of a sweep twice as fast, of which every window holds a whole period.
        faster = coarse_sweep(stretch, replace(sweep, period=sweep.period / 2), first, periods, False)
        if faster.start_error <= COARSE_ERROR * faster.period / 2:
            return faster
    if late is None or (abs(late) < 0.15 and sweep.start_error < COARSE_ERROR * ramp):
        return replace(sweep, start_error=min(sweep.start_error, 2 * COARSE_ERROR * ramp))
    start = sweep.start + late * ramp
    if stretch.is_free_running:
        # Either ramp may come first, so the earliest whole period starts within one ramp.
        start = first + (origin + late * ramp - first) % ramp
    pivot = (origin - start - (stretch.trigger or 0.0)) / sweep.period + len(phases) / (
        2 * steps * directions
    )
    return replace(
        sweep, start=start, start_error=COARSE_ERROR * ramp, pivot=pivot, is_oriented=False, bend=()
    )


def _spectrogram(
    stretch: Stretch, sweep: FittedSweep, first: float, periods: int, steps: int
) -> tuple[Array, float, Array, Array]:
    """Windows a ramp long, `steps` to a ramp: their starts in periods, the sample of zero, and their spectra.

    A real beat is levelled first, and the last array is the power that it had in the middle of each window.
    """
    beat, directions = stretch.beat, stretch.settings.sweep.ramps_per_period
    length, shares = int(sweep.period / directions), np.arange(steps * directions) / (steps * directions)
    if stretch.marks is None:
        origin = (stretch.trigger or 0.0) + sweep.start
        numbers = np.arange(periods + 1) + math.floor((max(first, beat.first) - origin) / sweep.period)
        starts = (origin + (numbers[:, None] + shares) * sweep.period).ravel()
        origin = float(starts[0])
    else:
        ramps = stretch.take(sweep, first, periods)
        starts = (ramps.turns[:, :1] + shares * sweep.period).ravel()
        origin = float(starts[0]) if len(starts) else 0.0
    kept = np.flatnonzero((starts >= max(first, beat.first)) & (starts + length <= beat.end))
    kept = kept[: periods * len(shares)]
    if not len(kept):
        return kept, origin, np.zeros((0, length)), kept
    starts = np.rint(starts[kept]).astype(np.int64)
    samples = beat.cut(starts[:1], int(starts[-1] - starts[0]) + length)[0]
    samples, levels = _levelled(samples, length) if beat.is_real else (samples - samples.mean(), samples.real)
    beat = Beat.from_complex(samples, first=starts[0])
    parts = np.array_split(starts, math.ceil(len(starts) * length / (1 << 18)))
    powers = np.concatenate([power_spectra(beat.cut(part, length), 1) for part in parts if len(part)])
    return kept / len(shares), origin, powers, levels[starts - starts[0] + length // 2]


def _levelled(samples: Array, ramp: int) -> tuple[Array, Array]:
    """A real beat with no drift and an even amplitude: a power ramp would make its brighter half look sharper."""
    values = samples.real - ndimage.uniform_filter1d(samples.real, max(ramp // 2, 3))
    power = ndimage.uniform_filter1d(values**2, max(ramp // 4, 3))
    return np.asarray(
        values / np.sqrt(np.maximum(power, 0) + 0.02 * power.mean() + 1e-30), np.complex64
    ), power


def _whitened(powers: Array, looks: float) -> Array:
    floor = running_floor(powers.mean(axis=0), looks, FLOOR_BINS, 1)
    return np.asarray(powers / (floor + 1e-9 * floor.max() + 1e-30).astype(np.float32))


def _cycle_rate(powers: Array, per_period: int, directions: int, is_lopsided: bool) -> float:
    """The sweeps in one stated period, from the cyclic spectrum. It is 1 unless another rate is clearly better.

    Where the two ramps of a triangle show different lines, a period that is wrong by a factor is found too.
    """
    periods = len(powers) / per_period
    if periods < 3:
        return 1.0
    series = np.sqrt(powers[:, np.argsort(-powers.mean(axis=0))[:_CELLS]])
    series = (series - series.mean(axis=0)) * np.hanning(len(series)).astype(np.float32)[:, None]
    size = fft.next_fast_len(8 * len(series), real=True)
    cyclic = power_of(fft.rfft(series, size, axis=0)).sum(axis=1, dtype=float)
    rates = np.arange(len(cyclic)) * per_period / size
    # Every turn leaves a mark, so a triangle also repeats twice in each period.
    scores = cyclic + (np.interp(2 * rates, rates, cyclic) if directions == 2 else 0)
    stated, chance = (
        float(np.interp(1, rates, scores)),
        float(np.median(scores[(rates > 0.3) & (rates < 1.7)])),
    )
    near = np.where(np.abs(rates - 1) < _PERIOD_SPAN, scores, 0)
    far = np.where((rates > max(0.2, 3 / periods)) & (rates < 2.6) & is_lopsided, cyclic, 0)
    scores, allowed = (cyclic, far) if far.max() > 4 * near.max() else (scores, near)
    top = int(allowed.argmax())
    before, middle, after = scores[top - 1], scores[top], scores[min(top + 1, len(scores) - 1)]
    # A gain of 1% is a start that slips by a twentieth of a period during the dwell.
    if middle <= max(before, after, _DEVIATIONS * chance) or middle < 1.01 * stated + 2 * math.sqrt(
        chance * stated / 8
    ):
        return 1.0
    return float(rates[top] + rates[1] * (after - before) / (2 * (2 * middle - before - after) + 1e-300))


def _by_power_ramp(powers: Array, phases: Array, levels: Array) -> float | None:
    """A laser that is tuned by its current is brightest at one turn and dimmest at the other.

    A receiver that favours one ramp's frequency also makes the power swing, but then the spectra differ.
    """
    waves = np.column_stack([np.ones(len(phases)), np.cos(2 * np.pi * phases), np.sin(2 * np.pi * phases)])
    mean, cosine, sine = np.linalg.lstsq(waves, levels.astype(float))[0]
    swing = waves[:, 1:] @ [cosine, sine]
    if math.hypot(cosine, sine) <= max(0.3 * mean, 2 * float(np.std(levels - swing))):
        return None
    bright, dim = (
        ndimage.uniform_filter1d(powers[side].mean(axis=0, dtype=float), 1 + powers.shape[1] // 200)
        for side in (swing > swing.max() / 2, swing < swing.min() / 2)
    )
    if np.corrcoef(bright, dim)[0, 1] < 0.7:
        return None
    # The window with the brightest middle starts half a ramp before a turn.
    return float(math.atan2(sine, cosine) / math.pi % 1 - 0.5)


def _sharpest(
    powers: Array, phases: Array, steps: int, directions: int, ramp: float, is_lopsided: bool
) -> float | None:
    """How much later the turns are, in ramps, or None if no start is sharper than another.

    Whatever does not follow the sweep is as sharp at every start, and so has no say. Where the two ramps show
    different lines, it is up minus down that is to be sharp: across a turn, a bent sweep or leakage may be sharper.
    """
    places = np.rint(phases * steps * directions).astype(int) % (steps * directions)
    members = [np.flatnonzero(places == place) for place in range(steps * directions)]
    if (looks := min(map(len, members))) == 0:
        return None
    means = np.array([powers[each[:looks]].mean(axis=0, dtype=float) for each in members])
    if directions == 2 and (late := _by_lines(means, looks, ramp)) is not None:
        return late
    means, is_near = _whitened(means, 2 * looks), np.abs(np.fft.fftfreq(means.shape[1])) * ramp < LEAKAGE_BINS
    far, near = (_sharpness(means[:, zone], looks, steps, is_lopsided) for zone in (~is_near, is_near))
    # Near zero a power ramp looks like a line, but for up minus down. So there the leakage is asked only last.
    harmonic = max(far, near, key=abs) if is_lopsided else far if abs(far) > 1 else near
    return float(np.angle(harmonic) / (2 * np.pi)) if abs(harmonic) > 1 else None


def _by_lines(means: Array, looks: int, ramp: float) -> float | None:
    """Where a triangle's two lines differ, each is on for one ramp and off for the other, however bent or wide."""
    spectrum = Spectrum(Spectrum.of(means, means.shape[1], False).power, 2 * looks, means.shape[1], False)
    waves, votes = phasors(np.arange(len(means)) / len(means)), []
    for line in detect(spectrum, _LINE_FALSE_ALARM):
        half = 1.3 * line.spread + 2 / ramp
        series = means[:, spectrum.cells(line.frequency, half)].mean(axis=1)
        swing = complex(series @ waves) * 2 / len(series)
        noise = line.noise / math.sqrt(looks * half * ramp)
        # A power ramp also makes a line swing, but never goes off.
        if abs(line.frequency) > half and abs(swing) > max(0.6 * (series.mean() - line.noise), 3 * noise):
            # Squared, so that the lines of both ramps agree.
            votes.append(swing**2 / abs(swing) * half)
    return float(np.angle(sum(votes)) / (2 * np.pi)) if votes else None


def _sharpness(means: Array, looks: float, steps: int, is_lopsided: bool) -> complex:
    """It rises and falls once round the ramp, so its first harmonic places the peak. In deviations of one score."""
    excess = np.where(means > 1 + 4.5 / math.sqrt(looks) + 5 / looks, means - 1, 0)
    if not is_lopsided:
        # An echo is there at every start. A flyback, or the skirt of a step at the turn, shows at some only.
        pooled = ndimage.uniform_filter1d(
            excess.reshape(-1, steps, excess.shape[1]).sum(axis=0), 7 + excess.shape[1] // 100, axis=1
        )
        lasting = excess * (pooled.min(axis=0) >= 0.1 * pooled.max(axis=0))
        excess = lasting if lasting.any() else excess
        excess = excess * (
            np.ptp(excess, axis=0) > 0.05 * excess.max(axis=0)
        )  # a spur is the same at every start
    contrast = (means - np.roll(means, steps, axis=0)) * (excess > 0) if is_lopsided else excess
    scores = (contrast**2).sum(axis=1).reshape(-1, steps).sum(axis=0)
    # Each cell's own noise, or a twentieth of its height, since no line is steadier than that.
    variance = (4 * contrast**2 * ((1 + 2 * excess) / looks + (excess / 20) ** 2)).sum() / steps
    return complex(scores @ phasors(np.arange(steps) / steps) * 2 / steps / (math.sqrt(variance) or 1))
