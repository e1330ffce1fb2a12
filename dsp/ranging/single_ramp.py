"""Each ramp on its own, with no help from its neighbours: the paper's estimator and its three rivals."""

import numpy as np
from scipy import fft

from dsp.base import Array
from dsp.ranging.beat import wrap
from dsp.ranging.kernels import refine_peaks, workspace
from dsp.ranging.settings import Estimator


def recover_beat(samples: Array, envelope: Array, estimator: Estimator) -> Array:
    """z/|z|, z/√x, z or z√x."""
    if estimator == "raw":
        return samples
    weights = np.abs(samples) if estimator == "normalize" else np.sqrt(envelope)
    return np.asarray(samples * (weights if estimator == "matched" else 1 / weights))


def strongest_frequencies(rows: Array) -> Array:
    """The highest peak in each row's whole spectrum, in cycles a sample."""
    rows = np.ascontiguousarray(rows, np.complex64)
    size = fft.next_fast_len(2 * rows.shape[1])
    frequencies = np.abs(fft.fft(rows, size)).argmax(axis=1) / size
    refine_peaks(rows, workspace(rows.shape[1]), np.empty(0, np.complex64), frequencies)
    return wrap(frequencies)
