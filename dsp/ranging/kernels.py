"""The inner loop: the frequency of each line in each ramp, by Newton steps from where it was last.

A ramp stays in the first-level cache while its lines are fitted and taken out in turn, so a strong
return biases no other. Time counts from the middle of the ramp.
"""

import functools
import math

import numpy as np

from dsp.base import Array
from dsp.compiled import lean_kernel, subroutine

MATCHED, RAW, DIVIDE, NORMALIZE = range(4)
_CONVERGED_BINS = 0.05  # the next step would be under 1e-4 of a bin
# The columns of a line's state.
FREQUENCY, DRIFT, NOISE, POWER, REACH, _ENERGY, _IS_SOUGHT = range(STATE_COLUMNS := 7)
WATCH_RAMPS = 8  # what the lines leave unexplained is measured in one ramp of so many
_LOCK_SNR = 4.6  # noise alone passes it in one ramp of a hundred
_SEARCH_SNR = 14.0  # and this, anywhere in a search, in one of 100,000
_FADE = 0.1  # of the recent power; a window's first sidelobe is at 0.05
_DIM = 0.3  # below this, what was found may still be a sidelobe
_MERGED_BINS = 0.8  # two lines that are closer cannot be told apart in one ramp
_FOLLOW_GAIN = 0.2


@subroutine
def _fill_tone(real: Array, imag: Array, frequency: float, curve: Array) -> None:
    """By doubling, which needs two sines in all and vectorises. `curve` is the bend's phasor, or empty."""
    count = len(real)
    step, start = 2 * math.pi * frequency, -math.pi * frequency * (count - 1)
    turn, value = complex(math.cos(step), math.sin(step)), complex(math.cos(start), math.sin(start))
    done = min(16, count)
    for index in range(done):
        real[index], imag[index] = value.real, value.imag
        value *= turn
    for _ in range(4):
        turn *= turn
    while done < count:
        cosine, sine, base = np.float32(turn.real), np.float32(turn.imag), np.uint64(done)
        for index in range(min(done, count - done)):
            source = np.uint64(index)
            x, y = real[source], imag[source]
            real[base + source], imag[base + source] = x * cosine - y * sine, x * sine + y * cosine
        done *= 2
        turn *= turn
    for index in range(len(curve)):
        x, y, bent = real[index], imag[index], curve[index]
        real[index], imag[index] = x * bent.real - y * bent.imag, x * bent.imag + y * bent.real


@subroutine
def _moments(
    x: Array, y: Array, real: Array, imag: Array, weights: Array, times: Array
) -> tuple[complex, complex, complex, float]:
    """Σ w z e* tᵏ for k = 0, 1, 2, and Σ w²."""
    a0 = b0 = a1 = b1 = a2 = b2 = energy = np.float32(0)
    for index in range(len(x)):
        weight, time = weights[index], times[index]
        a = (x[index] * real[index] + y[index] * imag[index]) * weight
        b = (y[index] * real[index] - x[index] * imag[index]) * weight
        a0, b0, energy = a0 + a, b0 + b, energy + weight * weight
        a, b = a * time, b * time
        a1, b1 = a1 + a, b1 + b
        a2, b2 = a2 + a * time, b2 + b * time
    return complex(a0, b0), complex(a1, b1), complex(a2, b2), float(energy)


@subroutine
def _climb(
    x: Array, y: Array, real: Array, imag: Array, weights: Array, times: Array, frequency: float, curve: Array
) -> tuple[float, complex, float, float]:
    """The nearest peak of |Σ w z e*|: its frequency and amplitude, the step that the tone lags by, and Σ w²."""
    count, amplitude, step, energy = len(x), 0j, 0.0, 0.0
    for _ in range(6):
        _fill_tone(real, imag, frequency, curve)
        total, first, second, energy = _moments(x, y, real, imag, weights, times)
        if total == 0:
            return frequency, 0j, 0.0, energy
        mean = first / total
        spread = second / total - mean * mean
        # Newton on the logarithm, which is nearly a parabola across the whole main lobe.
        step = min(max(mean.imag / max(spread.real, 1 / 48), -math.pi / 2), math.pi / 2)
        frequency += step / (2 * math.pi * count)
        amplitude = total / energy
        if abs(step) < 2 * math.pi * _CONVERGED_BINS:
            amplitude *= 1 - 1j * step * mean - step * step * second / total / 2
            return frequency, amplitude, step, energy
    return frequency, amplitude, 0.0, energy


@subroutine
def _add_line(
    x: Array,
    y: Array,
    real: Array,
    imag: Array,
    weights: Array,
    times: Array,
    amplitude: complex,
    step: float,
) -> None:
    """Add the tone, turned by a small last step so that it need not be made again."""
    cosine, sine, rate = np.float32(amplitude.real), np.float32(amplitude.imag), np.float32(step)
    for index in range(len(x)):
        angle = rate * times[index]
        level = np.float32(1) - np.float32(0.5) * angle * angle
        a = (real[index] * cosine - imag[index] * sine) * weights[index]
        b = (real[index] * sine + imag[index] * cosine) * weights[index]
        x[index] += a * level - b * angle
        y[index] += b * level + a * angle


@functools.lru_cache(maxsize=8)
def _times(length: int) -> Array:
    return ((np.arange(length) - (length - 1) / 2) / length).astype(np.float32)


def workspace(length: int) -> Array:
    """For one call of a kernel: rows for a ramp's two parts and a tone's, then ones, and the times."""
    rows = np.empty((6, length), np.float32)
    rows[4], rows[5] = 1, _times(length)
    return rows


@subroutine
def _load(codes: Array, start: int, scale: float, offset: float, out: Array) -> None:
    first, last = max(start, 0), min(start + len(out), len(codes))
    for index in range(len(out) if last - first < len(out) else 0):
        out[index] = 0
    if last <= first:
        return
    source, target = codes[first:last], out[first - start :]
    gain, shift = np.float32(scale), np.float32(offset)
    for index in range(len(source)):
        target[index] = np.float32(source[index]) * gain + shift


@lean_kernel
def cut_rows(i: Array, q: Array, scaling: Array, starts: Array, work: Array, rows: Array) -> None:
    """Into `rows`, whose values are I and Q in turn."""
    x, y = work[0], work[1]
    for number in range(len(starts)):
        _load(i, starts[number], scaling[0], scaling[2], x)
        _load(q, starts[number], scaling[1], scaling[3], y)
        row = rows[number]
        for index in range(len(x)):
            row[2 * index], row[2 * index + 1] = x[index], y[index]


@subroutine
def _recover(x: Array, y: Array, envelope: Array, estimator: int) -> None:
    """The beat as the estimators other than the matched one see it."""
    for index in range(len(x) if estimator != RAW else 0):
        size = envelope[index] if estimator == DIVIDE else np.sqrt(x[index] ** 2 + y[index] ** 2)
        gain = np.float32(1) / max(size, np.float32(1e-30))
        x[index] *= gain
        y[index] *= gain


@subroutine
def _energy(x: Array, y: Array) -> float:
    total = np.float32(0)
    for index in range(len(x)):
        total += x[index] * x[index] + y[index] * y[index]
    return float(total)


@subroutine
def _is_crowded(lines: Array, line: int, frequency: float, length: int) -> bool:
    """Whether another line that could pull this one is expected at that frequency."""
    for other in range(len(lines)):
        bins = abs((lines[other, FREQUENCY] - frequency + 0.5) % 1 - 0.5) * length
        if other != line and bins < _MERGED_BINS and lines[other, POWER] > 0.05 * lines[line, POWER]:
            return True
    return False


@subroutine
def _search(
    x: Array, y: Array, real: Array, imag: Array, weights: Array, times: Array, state: Array, curve: Array
) -> float:
    """The highest of the frequencies, half a bin apart, within a line's reach."""
    best, highest = state[FREQUENCY], 0.0
    for step in range(-int(2 * state[REACH]), int(2 * state[REACH]) + 1):
        frequency = state[FREQUENCY] + step / (2 * len(x))
        _fill_tone(real, imag, frequency, curve)
        height = abs(_moments(x, y, real, imag, weights, times)[0])
        if height > highest:
            best, highest = frequency, height
    return float(best)


@subroutine
def _update(state: Array, frequency: float, power: float, length: int) -> None:
    """An error that noise cannot explain is motion, and is followed at once."""
    error = frequency - state[FREQUENCY]
    squared_bins = (error * length) ** 2
    usual = 0.04 + 16 * 6 / (2 * math.pi) ** 2 * state[NOISE] / (power * length)
    state[FREQUENCY] += error * (_FOLLOW_GAIN + (1 - _FOLLOW_GAIN) * squared_bins / (squared_bins + usual))
    state[POWER] += _FOLLOW_GAIN * (power - state[POWER])


@lean_kernel
def follow_ramps(
    i: Array,
    q: Array,
    scaling: Array,
    starts: Array,
    work: Array,
    envelope: Array,
    envelope_starts: Array,
    curves: Array,
    elapsed_s: Array,
    lines: Array,
    passes: int,
    main: int,
    estimator: int,
    frequencies: Array,
    amplitudes: Array,
    locked: Array,
    unexplained: Array,
) -> None:
    """Fit `lines` in each ramp, into the last four arrays. Three have a row a ramp and a column a line.

    A row of `lines` is a state, updated in place. A line that is not where it was expected is searched for
    within its reach, in bins. The first values of `envelope` are ones, for unknown symbols.
    """
    x, y, real, imag, times = work[0], work[1], work[2], work[3], work[5]
    length, count = len(x), len(lines)
    for ramp in range(len(starts)):
        _load(i, starts[ramp], scaling[0], scaling[2], x)
        _load(q, starts[ramp], scaling[1], scaling[3], y)
        total = _energy(x, y) if ramp % WATCH_RAMPS == 0 else 0.0
        for line in range(count):
            lines[line, FREQUENCY] += lines[line, DRIFT] * elapsed_s[ramp]
            frequencies[ramp, line] = lines[line, FREQUENCY]
        visits = passes * count + (estimator != MATCHED)
        for visit in range(visits):
            is_final = visit == passes * count
            line = main if is_final else visit % count
            first, curve = envelope_starts[ramp, line], curves[line]
            weights = envelope[first : first + length]
            if visit >= count:
                _fill_tone(real, imag, frequencies[ramp, line], curve)
                _add_line(x, y, real, imag, weights, times, amplitudes[ramp, line], 0.0)
            if is_final:
                _recover(x, y, weights, estimator)
                weights = envelope[:length]
            frequency, amplitude, step, energy = _climb(
                x, y, real, imag, weights, times, frequencies[ramp, line], curve
            )
            # A climb that ends a bin away has found a sidelobe or a neighbour, which is left in the signal.
            if abs(frequency - lines[line, FREQUENCY]) * length >= 1:
                frequencies[ramp, line], amplitudes[ramp, line] = lines[line, FREQUENCY], 0j
                continue
            frequencies[ramp, line] = frequency
            if not is_final:
                amplitudes[ramp, line], lines[line, _ENERGY] = amplitude, energy
                if visit < visits - 1:
                    _add_line(x, y, real, imag, weights, times, -amplitude, step)
        must_search = False
        for line in range(count):
            power = amplitudes[ramp, line].real ** 2 + amplitudes[ramp, line].imag ** 2
            total -= power * lines[line, _ENERGY]
            locked[ramp, line] = power > max(
                _LOCK_SNR * lines[line, NOISE] / length, _FADE * lines[line, POWER]
            )
            is_dim = not locked[ramp, line] or power < _DIM * lines[line, POWER]
            lines[line, _IS_SOUGHT] = is_sought = is_dim and lines[line, REACH] > 0
            must_search |= is_sought
        if ramp % WATCH_RAMPS == 0:
            unexplained[ramp // WATCH_RAMPS] = total / length
        if must_search:
            _load(i, starts[ramp], scaling[0], scaling[2], x)
            _load(q, starts[ramp], scaling[1], scaling[3], y)
        # First the lines that are in no doubt are taken out, and then the others are sought in what is left.
        for visit in range(2 * count if must_search else 0):
            line = visit % count
            if (lines[line, _IS_SOUGHT] > 0) != (visit >= count):
                continue
            first, curve = envelope_starts[ramp, line], curves[line]
            weights = envelope[first : first + length]
            if visit >= count:
                frequency = _search(x, y, real, imag, weights, times, lines[line], curve)
                frequency, amplitude, _, energy = _climb(x, y, real, imag, weights, times, frequency, curve)
                least = max(_SEARCH_SNR * lines[line, NOISE] / energy, _FADE * lines[line, POWER])
                if abs(amplitude) ** 2 > max(least, 2 * abs(amplitudes[ramp, line]) ** 2) and not _is_crowded(
                    lines, line, frequency, length
                ):
                    frequencies[ramp, line], amplitudes[ramp, line], locked[ramp, line] = (
                        frequency,
                        amplitude,
                        True,
                    )
            if locked[ramp, line]:
                _fill_tone(real, imag, frequencies[ramp, line], curve)
                _add_line(x, y, real, imag, weights, times, -amplitudes[ramp, line], 0.0)
        for line in range(count):
            locked[ramp, line] &= not _is_crowded(lines, line, lines[line, FREQUENCY], length)
        for line in range(count):
            if locked[ramp, line]:
                _update(lines[line], frequencies[ramp, line], abs(amplitudes[ramp, line]) ** 2, length)
        # The first target may have dimmed at a stroke. It is asked for less, while noise stays out of reach.
        if (
            not locked[ramp, main]
            and _FADE * lines[main, POWER] > 2 * _SEARCH_SNR * lines[main, NOISE] / length
        ):
            lines[main, POWER] *= 1 - _FOLLOW_GAIN * (lines[main, REACH] > 0)


@lean_kernel
def fill_ripples(
    i: Array,
    q: Array,
    scaling: Array,
    starts: Array,
    work: Array,
    frequencies: Array,
    curves: Array,
    wanted: Array,
    found: Array,
    amplitudes: Array,
    ripples: Array,
) -> None:
    """What some lines leave of each ramp, along the tone of each that is `wanted`, into a row of `ripples`.

    The lines are strongest first. The ripples' samples are numbered like `starts`, less the first of those.
    `found` and `amplitudes` are room for a value of each line.
    """
    x, y, real, imag, ones, times = work[0], work[1], work[2], work[3], work[4], work[5]
    length = len(x)
    for start in starts:
        _load(i, start, scaling[0], scaling[2], x)
        _load(q, start, scaling[1], scaling[3], y)
        for line in range(len(found)):
            found[line], amplitudes[line], step, _ = _climb(
                x, y, real, imag, ones, times, frequencies[line], curves[line]
            )
            _add_line(x, y, real, imag, ones, times, -amplitudes[line], step)
        for row, line in enumerate(wanted):
            _fill_tone(real, imag, found[line], curves[line])
            turn = amplitudes[line] / (abs(amplitudes[line]) + 1e-300)
            cosine, sine, out = (
                np.float32(turn.real),
                np.float32(turn.imag),
                ripples[row, start - starts[0] :],
            )
            for index in range(length):
                a, b = real[index] * cosine - imag[index] * sine, real[index] * sine + imag[index] * cosine
                out[index] = x[index] * a + y[index] * b


@lean_kernel
def refine_peaks(rows: Array, work: Array, straight: Array, frequencies: Array) -> None:
    """Move each row's frequency, in place, onto the nearest peak of its spectrum. `straight` is an empty curve."""
    x, y, real, imag, ones, times = work[0], work[1], work[2], work[3], work[4], work[5]
    for row in range(len(rows)):
        for index in range(len(x)):
            x[index], y[index] = rows[row, index].real, rows[row, index].imag
        frequencies[row] = _climb(x, y, real, imag, ones, times, frequencies[row], straight)[0]
