"""The repeating symbols that a link is scored against."""

import math

import numpy as np

from dsp.base import Array, DomainError
from dsp.theory.designs import MAX_LEVELS


class Pattern:
    """Its positions are dealt into two folds, so that each can be judged by the other's fit.

    A list may hold a shorter pattern several times, whole or not. Its `distinct` positions are those of one.
    """

    def __init__(self, symbols: Array) -> None:
        levels, counts = np.unique(symbols, return_counts=True)
        if len(levels) > MAX_LEVELS:
            raise DomainError(
                f"the symbols take {len(levels)} different levels, and the limit is {MAX_LEVELS}"
            )
        self.levels, self.priors = levels.astype(float), counts / len(symbols)
        numbers = np.searchsorted(levels, symbols).astype(np.uint8)
        again = numbers.tobytes().find(numbers[: -(-len(numbers) // 2)].tobytes(), 1)
        self.distinct = (
            again if again > 0 and np.array_equal(numbers[again:], numbers[:-again]) else len(numbers)
        )
        length = len(numbers) if len(numbers) % self.distinct else self.distinct
        # In turn within each level, so that the folds are alike.
        folds = np.empty(self.distinct, np.uint8)
        folds[np.argsort(numbers[: self.distinct], kind="stable")] = np.arange(self.distinct) % 2
        self.symbols, self._numbers, self._folds = (
            symbols[:length],
            numbers[:length],
            np.resize(folds, length),
        )

    def __len__(self) -> int:
        return len(self.symbols)

    @property
    def has_memory(self) -> bool:
        """Whether neighbours are far more alike or unlike than by chance, as when listed twice or line-coded."""
        centred = (head := self.symbols[:65_536]) - head.mean()
        return abs(float(centred[1:] @ centred[:-1])) > (0.2 + 3 / math.sqrt(len(head))) * float(
            centred @ centred
        )

    def stretch(self, first: int, count: int) -> tuple[Array, Array]:
        """The number of each symbol's level, and its fold."""
        first %= len(self)
        numbers, folds = (
            np.tile(each, -(-(first + count) // len(self)))[first : first + count]
            if first + count > len(self)
            else each[first : first + count]
            for each in (self._numbers, self._folds)
        )
        return numbers, folds
