"""Whether the symbols that are scored stand for those that are not, by the swing of the signal in each."""

import math

import numpy as np

from dsp.base import Array

_PIECE_SYMBOLS, _PIECE_SAMPLES = 16_384, 512
_TOLERANCE = 0.03  # of the swing


class Survey:
    """It looks at a few samples of each piece, so that it costs next to nothing."""

    def __init__(self, per_symbol: float) -> None:
        self._piece = max(round(_PIECE_SYMBOLS * per_symbol), _PIECE_SAMPLES)
        self._owed = 0
        self._moments = np.zeros((2, 3))

    def add(self, samples: Array, scale: float, is_scored: bool) -> None:
        pieces, self._owed = divmod(self._owed + len(samples), self._piece)
        if not pieces:
            return
        rows = samples[: len(samples) // pieces * pieces].reshape(pieces, -1)
        # An odd stride, which no pattern of a handy length keeps in step with.
        swings = rows[:, :: rows.shape[1] // _PIECE_SAMPLES | 1].std(axis=1, dtype=float) * scale
        self._moments[int(is_scored)] += pieces, swings.sum(), swings @ swings

    @property
    def is_misleading(self) -> bool:
        counts, sums, squares = self._moments.T
        if not counts.all():
            return False
        means = sums / counts
        spreads = np.sqrt(np.maximum(squares / counts - means**2, 0))
        chance = 3 * spreads[1] * math.sqrt(float((1 / counts).sum()))
        return bool(max(np.ptp(means), np.ptp(spreads)) > _TOLERANCE * means.max() + chance)
