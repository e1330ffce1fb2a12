"""True capacity, between a rate that is achieved and a ceiling from the dual."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from dsp.base import Array
from dsp.theory.bounds import lower_bound_bits, upper_bound_low_snr_bits
from dsp.theory.constraint import Constraint
from dsp.theory.designs import Pam, two_level
from dsp.theory.information import NATS_PER_BIT, GaussianChannel
from dsp.theory.max_entropy import MaxEntropyLaw, max_entropy_law
from dsp.theory.tilt import solve_tilt, tilted

TARGET_GAP_BITS = 1e-4
_EXACT, _ROUGH = (TARGET_GAP_BITS, 4000), (5e-3, 80)  # the gap at which to stop, and the most iterations
_BOUND_IS_TIGHT, _FINEST_GRID = 1500, 10_000  # deviations in the span
_WORK = 6e6  # inputs times iterations: about a second
_LEAST_LOG = -60.0  # an input that died out can come back from here
_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Capacity:
    """`bits` ≤ capacity ≤ `upper_bits`. `law` is the best input found on the grid."""

    bits: float
    upper_bits: float
    law: Pam


def capacity(constraint: Constraint, deviation: float) -> Capacity:
    """Blahut–Arimoto with a cost, sped up by momentum.

    >>> found = capacity(Constraint.from_priority(0.1, 1, 0.1), 0.09)
    >>> round(found.bits, 3), round(found.upper_bits, 3)
    (1.67, 1.67)
    """
    pair = two_level(constraint)
    if constraint.budget == 0:
        return Capacity(0.0, 0.0, pair)
    law, is_large = max_entropy_law(constraint), constraint.span > 1000 * deviation
    inputs, density = _grid(constraint, deviation, 1.5 if is_large else 4), 2 if is_large else 3
    channel = GaussianChannel(inputs, deviation, density)
    reach = min(math.ceil(10 * deviation / (inputs[-1] - inputs[-2])), len(inputs))
    nats, probabilities, log_outputs = _iterate(
        channel, constraint, inputs, _start(law, inputs, deviation), reach, _EXACT
    )
    upper_bits = _ceiling(constraint, inputs, deviation, density, channel.outputs, log_outputs) / NATS_PER_BIT
    bits = max(nats / NATS_PER_BIT, pair.rate_bits(deviation), lower_bound_bits(law, deviation))
    upper_bits = min(upper_bits, upper_bound_low_snr_bits(constraint, deviation))
    return Capacity(min(bits, upper_bits), upper_bits, Pam(inputs, probabilities))


def capacity_bits(constraint: Constraint, deviation: float) -> float:
    """A rate within 0.005 bit of capacity, in a fraction of the time and with no ceiling."""
    if constraint.budget == 0:
        return 0.0
    law = max_entropy_law(constraint)
    bits = max(two_level(constraint).rate_bits(deviation), lower_bound_bits(law, deviation))
    if min(constraint.span, 10 * constraint.budget) > _BOUND_IS_TIGHT * deviation:
        return bits
    inputs = _grid(constraint, max(deviation, constraint.span / _FINEST_GRID), 2)
    channel, logs = GaussianChannel(inputs, deviation, 2), _start(law, inputs, deviation)
    return max(_iterate(channel, constraint, inputs, logs, 1, _ROUGH)[0] / NATS_PER_BIT, bits)


def _grid(constraint: Constraint, deviation: float, per_deviation: float) -> Array:
    """Even steps, and finer ones near the minimum, where 1/x changes faster than the noise can show."""
    even = np.linspace(
        constraint.minimum,
        constraint.maximum,
        max(math.ceil(per_deviation * constraint.span / deviation), 128) + 1,
    )
    step = even[1] - even[0]
    fine = constraint.minimum * 1.05 ** np.arange(1, 300)
    return np.union1d(even, fine[fine < min(20 * step, constraint.maximum - step)])


def _start(law: MaxEntropyLaw, inputs: Array, deviation: float) -> Array:
    """The max-entropy law, with the extra mass that the best input has at each end."""
    weights = np.gradient(inputs)
    weights[[0, -1]] += min(1.2 * deviation, law.constraint.span)
    return np.asarray(np.log(weights))


def _iterate(
    channel: GaussianChannel,
    constraint: Constraint,
    inputs: Array,
    logs: Array,
    reach: int,
    effort: tuple[float, int],
) -> tuple[float, Array, list[Array]]:
    """The best rate in nats with its input law, and output laws that give a low ceiling."""
    costs, budget = constraint.cost(inputs), constraint.budget

    def feasible(logs: Array, guess: float) -> tuple[Array, float]:
        eta = solve_tilt(logs, costs, budget, guess)
        logs = logs + eta * costs
        return np.maximum(logs - logs.max(), _LEAST_LOG), eta

    logs, eta = feasible(logs, 0.0)
    previous, age, multiplier = logs, 0, eta
    best_nats, last_nats, lowest = -1.0, -1.0, math.inf
    best_law = best_output = excess = anchor = logs
    for _ in range(min(max(int(_WORK / len(inputs)), 30), effort[1])):
        probabilities = tilted(logs, costs, 0.0)
        log_output = channel.log_output(probabilities)
        divergences = channel.divergences(log_output)
        nats = float(probabilities @ divergences)
        stepped, multiplier = feasible(logs + divergences, multiplier)
        if nats > best_nats:
            best_nats, best_law = nats, probabilities
        if (ceiling := float((divergences + multiplier * (costs - budget)).max())) < lowest:
            lowest, best_output = ceiling, log_output
            anchor, excess = probabilities, divergences + multiplier * (costs - budget) - nats
        if lowest - best_nats < effort[0] * NATS_PER_BIT:
            break
        age = 0 if nats < last_nats - 1e-12 else age + 1
        ahead = stepped + age / (age + 3) * (stepped - previous)
        (logs, eta), previous, last_nats = feasible(ahead, eta), stepped, nats
    # What holds the ceiling up is a few inputs of little mass. Any output law will do, so give them more.
    patched = anchor * np.exp(np.minimum(ndimage.maximum_filter1d(np.maximum(excess, 0), reach), 30))
    return best_nats, best_law, [best_output, channel.log_output(patched / patched.sum())]


def _ceiling(
    constraint: Constraint,
    inputs: Array,
    deviation: float,
    density: int,
    outputs: Array,
    log_outputs: list[Array],
) -> float:
    """min over λ ≥ 0 of max over x of D(x) − λ (cost(x) − budget), which bounds capacity for any output law.

    The maximum is taken on a finer grid, raised by what its curvature could hide between those points.
    """
    parts = 2 if len(inputs) > 50_000 else 8
    levels = np.interp(np.arange((len(inputs) - 1) * parts + 1) / parts, np.arange(len(inputs)), inputs)
    divergences = np.concatenate(
        [
            GaussianChannel(levels[first : first + _CHUNK], deviation, density, outputs).divergences(
                np.column_stack(log_outputs)
            )
            for first in range(0, len(levels), _CHUNK)
        ]
    )
    return min(_lowest_bound(constraint, levels, each) for each in divergences.T.copy())


def _lowest_bound(constraint: Constraint, levels: Array, divergences: Array) -> float:
    from scipy.optimize import minimize_scalar  # late, since an analysis needs no ceiling

    excess, steps = constraint.cost(levels) - constraint.budget, np.diff(levels)

    def bound(log_multiplier: float) -> float:
        values = divergences - math.exp(log_multiplier) * excess
        bends = np.diff(np.diff(values) / np.maximum(steps, 1e-300))
        hidden = np.pad(np.maximum(-bends, 0) * np.maximum(steps[1:], steps[:-1]) / 8, 1, mode="edge")
        return float((values + hidden).max())

    # Convex in λ, so with one valley in its logarithm, but flat toward zero: a coarse scan comes first.
    scan = np.arange(-36.0, 8.0, 2.0) - math.log(constraint.budget)
    best = float(scan[np.argmin([bound(each) for each in scan])])
    return float(
        minimize_scalar(bound, bounds=(best - 2, best + 2), method="bounded", options={"xatol": 1e-7}).fun
    )
