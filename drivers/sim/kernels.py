"""The simulator's inner loops, in which NumPy would spend its time on temporary arrays."""

import math

import numpy as np

from dsp.base import Array
from dsp.compiled import lean_kernel, subroutine


@lean_kernel
def sample_field(table: Array, cycle_rad: float, positions: Array, out: Array) -> None:
    """A row of `table` has a point's amplitude, phase, phase step, frequency and frequency step.

    The rows of `out` get amplitude, phase and frequency, also between the points.
    """
    for index in range(len(positions)):
        whole = np.floor(positions[index])
        cycles, part = np.floor((whole + 0.5) / len(table)), positions[index] - whole
        point = min(np.uint64(whole - cycles * len(table)), np.uint64(len(table) - 1))
        out[0, index] = table[point, 0]
        out[1, index] = table[point, 1] + part * table[point, 2] + cycles * cycle_rad
        out[2, index] = table[point, 3] + part * table[point, 4]


@subroutine
def _phasor(cycles: float) -> tuple[np.float32, np.float32]:
    """Good to 1e-6, from the series of a quarter of the angle. A call of sine would not vectorise."""
    one, angle = np.float32(1), np.float32((cycles - np.floor(cycles + 0.5)) * (math.pi / 2))
    square, cosine, sine = angle * angle, one, one
    for order in (8, 6, 4, 2):
        cosine = one - cosine * square * np.float32(1 / (order * (order - 1)))
        sine = one - sine * square * np.float32(1 / (order * (order + 1)))
    sine *= angle
    for _ in range(2):
        cosine, sine = cosine * cosine - sine * sine, (cosine + cosine) * sine
    return cosine, sine


@lean_kernel
def add_echo(
    amplitudes: Array,
    cycles: Array,
    beats_hz: Array,
    lowpass_s: float,
    highpass_hz: float,
    skew_s: float,
    total: Array,
    skewed: Array,
) -> None:
    """A tone behind two one-pole filters, at its true frequency. The sums hold real and imaginary parts in turn.

    `lowpass_s` is one over that corner. Zero leaves a filter out.
    """
    one, corner = np.float32(1), np.float32(highpass_hz)
    for index in range(len(cycles)):
        real, imag = _phasor(cycles[index])
        beat_hz = np.float32(beats_hz[index])
        ratio = beat_hz * np.float32(lowpass_s)
        gain = np.float32(amplitudes[index]) / (one + ratio * ratio)
        real, imag = (real + imag * ratio) * gain, (imag - real * ratio) * gain
        blocked = corner / (corner * corner + beat_hz * beat_hz + np.float32(1e-30))
        along, across = one - corner * blocked, beat_hz * blocked
        real, imag = real * along - imag * across, real * across + imag * along
        cosine, sine = _phasor(skew_s * beats_hz[index])
        total[2 * index] += real
        total[2 * index + 1] += imag
        skewed[2 * index] += real * cosine - imag * sine
        skewed[2 * index + 1] += real * sine + imag * cosine
