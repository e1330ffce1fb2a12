"""The paper's two PAM envelopes."""

from dataclasses import dataclass

import numpy as np

from dsp.base import Array, DomainError
from dsp.theory.constraint import Constraint
from dsp.theory.information import mutual_information_bits
from dsp.theory.tilt import solve_tilt, tilted

MAX_ORDER = 256
MAX_LEVELS = 256  # of anybody's pattern: the receiver keeps a level's number in a byte


@dataclass(frozen=True, eq=False)
class Pam:
    """Envelope levels in rising order, and the probability of each."""

    levels: Array
    probabilities: Array

    @property
    def mean(self) -> float:
        return float(self.probabilities @ self.levels)

    @property
    def mean_inverse(self) -> float:
        return float(self.probabilities @ (1 / self.levels))

    @property
    def variance(self) -> float:
        return float(self.probabilities @ (self.levels - self.mean) ** 2)

    def merged(self, tolerance: float) -> "Pam":
        """With each level that is this close to the next moved up onto it, which never costs more."""
        tops = np.flatnonzero(np.diff(self.levels, append=np.inf) > tolerance)
        return Pam(self.levels[tops], np.add.reduceat(self.probabilities, np.append(0, tops[:-1] + 1)))

    def rate_bits(self, deviation: float) -> float:
        return mutual_information_bits(self.levels, self.probabilities, deviation)


def check_order(order: int) -> None:
    if not 2 <= order <= MAX_ORDER:
        raise DomainError(f"the order must lie between 2 and {MAX_ORDER}, not at {order}")


def two_level(constraint: Constraint) -> Pam:
    """The law of the largest variance, best at low SNR: levels max(A, 1/2ς) and B.

    The low level takes all of the budget, or half of the symbols if that is less.

    >>> two_level(Constraint(0.1, 1, 2.0)).levels
    array([0.25, 1.  ])
    """
    low = constraint.minimum
    if constraint.kind == "threshold":
        low = max(low, 1 / (2 * constraint.limit))
    levels = np.array([low, constraint.maximum], dtype=float)
    share = min(0.5, constraint.budget / float(constraint.cost(levels)[0]))
    return Pam(levels, np.array([share, 1 - share]))


def max_entropy_pam(constraint: Constraint, order: int) -> Pam:
    """Evenly spaced levels with probabilities proportional to exp(η/x), best at high SNR."""
    check_order(order)
    levels = np.linspace(constraint.minimum, constraint.maximum, order)
    if constraint.budget == 0:
        return Pam(levels, (levels == levels[-1]).astype(float))
    costs, flat = constraint.cost(levels), np.zeros(order)
    return Pam(levels, tilted(flat, costs, solve_tilt(flat, costs, constraint.budget)))
