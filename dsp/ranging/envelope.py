"""The envelope as the strongest echo carries it, symbol by symbol."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from dsp.base import Array

_OTHER_LINES, _LAGS = 2, range(-2, 3)


@dataclass(frozen=True, eq=False, repr=False)
class EchoEnvelope:
    """For the symbols of one ramp, in the units of those `sent`. `error` is the rms difference, over several ramps."""

    time_s: Array
    estimate: Array
    sent: Array
    error: float

    def __repr__(self) -> str:
        return f"<EchoEnvelope: {len(self.sent)} symbols, rms error {self.error:.3g}>"


EnvelopeMaker = Callable[[], EchoEnvelope | None]  # it is worked out only when it is asked for


def _cleaned(rest: Array, modelled: Array) -> Array:
    """Less what rings at the beat: the echo's I/Q image, and the leakage, whose edges the filters round."""
    powers, length = np.abs(modelled[0, 1:]).mean(axis=1), rest.shape[1]
    others = [modelled[:, 1 + each] for each in np.argsort(-powers)[:_OTHER_LINES]]
    parts = [modelled[:, 0].conj(), *(np.roll(each, lag, axis=1) for each in others for lag in _LAGS)]
    # The leakage and its image wander, at the slowest frequencies.
    slow = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, length), min(length // 50, 12)))[0]
    rest, basis = (each - each @ slow @ slow.T for each in (rest, np.array(parts)))
    basis = basis.reshape(len(parts), -1)
    weights = np.linalg.lstsq(basis.conj() @ basis.T, basis.conj() @ rest.ravel(), 1e-8)[0]
    return np.asarray(rest - (weights @ basis).reshape(rest.shape))


def echo_envelope(
    rest: Array, modelled: Array, tone: Array, positions: Array, per_symbol: float, sample_s: float
) -> EchoEnvelope | None:
    """From the lines as `modelled` on the symbols, of which the first is the echo on its `tone`, and the `rest`.

    Each has a row for a ramp. Only noise is left across the echo's phase, and its power is taken off. `positions` are
    in the pattern, in samples.
    """
    sent = np.abs(modelled[:, 0] / tone)
    fields = sent + _cleaned(rest, modelled) / tone
    numbers = (positions // per_symbol).astype(np.int64)
    numbers += (np.arange(len(numbers)) * (numbers[0, -1] - numbers[0, 0] + 3) - numbers[:, 0])[:, None]
    counts = np.bincount(numbers.ravel())
    # The symbols at the ends of a ramp are cut.
    is_whole = counts >= max(math.floor(per_symbol), 1)
    if np.count_nonzero(is_first := is_whole[: numbers[0, -1] + 1]) < 2:
        return None
    real, imaginary, levels, samples = (
        np.bincount(numbers.ravel(), np.ravel(each))[is_whole] / counts[is_whole]
        for each in (
            fields.real,
            fields.imag,
            sent**2,
            np.broadcast_to(np.arange(fields.shape[1]), fields.shape),
        )
    )
    estimate, first = real**2 - np.mean(imaginary**2), slice(np.count_nonzero(is_first))
    error = math.sqrt(float(np.mean((estimate - levels) ** 2)))
    return EchoEnvelope(samples[first] * sample_s, estimate[first], levels[first], error)
