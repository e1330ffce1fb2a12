"""Pair the lines of the two directions on all the evidence. Costs are in nats."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.ranging.beat import Ramps, wrap
from dsp.ranging.follow import Fit
from dsp.ranging.line import Line
from dsp.ranging.settings import RangingSettings
from dsp.ranging.turns import phases_at_the_middle

CLOSE = 4.6  # a reading that is less than a hundred times as likely as another has not been settled
_UNPAIRED = 20.0
_FADING_PERIODS = 4


@dataclass(frozen=True, eq=False)
class Trace:
    """What one line did over some periods.

    `frequency` is its mean and `drift` its change in a second. `advance` is its turn from one period to the
    next, with a size of 1 when that is steady. `fading` is its amplitude against time, over the mean.
    """

    line: Line
    frequency: float
    power: float
    drift: float = 0.0
    drift_error: float = math.inf
    advance: complex = 0j
    fading: Array | None = None

    @classmethod
    def of(cls, fit: Fit, column: int, line: Line, ramps: Ramps, direction: int) -> "Trace":
        seen, sizes = fit.locked[:, column], np.abs(fit.amplitudes[:, column])
        if seen.sum() < 6 or line.dwell > 1:
            return cls(line, line.frequency, line.power)
        weights = np.minimum(sizes[seen], np.median(sizes[seen])) ** 2
        weights /= weights.sum()
        times_s, frequencies = ramps.times_s[seen], fit.frequencies[seen, column]
        mean = float(weights @ frequencies)
        times_s, frequencies = times_s - weights @ times_s, frequencies - mean
        levers = weights * times_s / (weights @ times_s**2)
        drift = float(levers @ frequencies)
        # Summed in runs, since fading makes neighbouring errors alike.
        terms = levers * (frequencies - drift * times_s)
        runs = np.add.reduceat(terms, np.arange(0, len(terms), max(len(terms) // 16, 1)))
        error = 1.2 * math.sqrt(max(float(terms @ terms), float(runs @ runs))) + 1e-30
        phases = phases_at_the_middle(fit, column, ramps.turns[:, direction], mean)
        advance = complex((phases[1:] * phases[:-1].conj()).mean()) if line.is_steady else 0j
        return cls(line, mean, float(np.mean(sizes**2)), drift, error, advance, sizes / sizes.mean())


def surprise(deviations: float, most: float) -> float:
    """The cost of a miss. Its tails are heavy, since a real bench departs from the model now and then."""
    return min(5.5 * math.log1p(deviations**2 / 10), most)


@dataclass(frozen=True)
class Motion:
    """How an echo's two lines must move, given each ramp's duration and the periods for which they were seen."""

    settings: RangingSettings
    durations: tuple[float, ...]
    periods: int

    def drift_cost(self, traces: tuple[Trace, ...], doppler: float, way: int, mirror: int = 1) -> float:
        """Range changes as the Doppler shift says. `way` is 1 if the up ramp is first, and −1 if not."""
        if len(traces) == 1:
            return 0.0
        error, rates = (
            math.hypot(*(trace.drift_error for trace in traces)),
            sum(1 / each for each in self.durations),
        )
        per_doppler = self.settings.mps_per_doppler / self.settings.metres_per_cycle
        seen, due = (traces[0].drift - mirror * traces[1].drift) / rates, way * doppler * per_doppler
        slack = math.hypot(
            error / rates, 0.1 * due, (0.05 / self.durations[0] + traces[0].line.spread / 10) * per_doppler
        )
        cost = surprise((seen - due) / slack, 12)
        # Lines that cross a bin in each period are plainly seen to do so.
        least = abs(due) - (traces[0].line.spread + traces[1].line.spread) / 4 * per_doppler
        is_fast = least * sum(self.durations) / self.settings.sample_rate_hz > 0.75 and self.periods >= 6
        if is_fast and abs(abs(seen) - abs(due)) > 0.3 * abs(due):
            cost += _UNPAIRED
        # What the two drifts have in common is acceleration, which is seldom as plain as this.
        return cost + surprise(
            (traces[0].drift + mirror * traces[1].drift) / math.hypot(error, 0.3 * seen * rates), 5
        )

    def opposite(self, first: float, second: float) -> float:
        """The alias of the second frequency that leaves the least Doppler shift."""
        return second + round(-first * self.durations[0] / self.durations[1] - second)

    def doppler(self, first: float, second: float) -> float:
        return (first * self.durations[0] + self.opposite(first, second) * self.durations[1]) / sum(
            self.durations
        )

    def pair_cost(self, first: Trace, second: Trace, way: int) -> float:
        doppler = self.doppler(first.frequency, second.frequency)
        # A receiver's gain differs a little between the two frequencies.
        mismatch = max(abs(10 * math.log10(first.power / second.power)) - 1.5, 0) / 2.5
        is_still = abs(doppler) < first.line.spread + second.line.spread + 0.5 / self.durations[0]
        cost = min(mismatch**2, 8 if is_still else 4 + 3 * mismatch) + self.drift_cost(
            (first, second), doppler, way
        )
        widths = sorted(trace.line.spread * self.durations[0] + 3 for trace in (first, second))
        cost += surprise(3 * math.log(widths[1] / widths[0]), 12)
        if (steadiness := min(abs(first.advance), abs(second.advance))) > 0.5:
            # The phase advances with the velocity alone: alike for both lines, and as the Doppler shift says.
            due = np.exp(-2j * np.pi * doppler * sum(self.durations))
            misses = np.angle([first.advance * second.advance.conjugate(), first.advance * due])
            cost += steadiness * (surprise(misses[0] / 0.3, 6) + surprise(misses[1] / 0.5, 2))
        # Among equals, the least motion wins.
        return cost + _fading_cost(first.fading, second.fading) + (4 * float(wrap(doppler))) ** 2


def _fading_cost(first: Array | None, second: Array | None) -> float:
    """Both lines of an echo fade together, as far as they fade slowly."""
    if first is None or second is None or (runs := len(first) // _FADING_PERIODS) < 4:
        return 0.0
    misses = (first - second)[: runs * _FADING_PERIODS].reshape(runs, -1)
    noise = float(misses.var(axis=1, ddof=1).mean()) / _FADING_PERIODS
    return min(max(float(np.mean(misses.mean(axis=1) ** 2)) - 2 * noise, 0) / (0.02 + noise), 8)


@dataclass(frozen=True)
class Pairing:
    """The lines of each echo, strongest first; and those of another pairing that fits nearly as well."""

    pairs: list[tuple[int, ...]]
    rivals: list[tuple[int, ...]]


def pair_lines(traces: list[list[Trace]], motion: Motion, ways: tuple[int, ...]) -> Pairing:
    """`ways` are the orders of the ramps that are still possible. A sawtooth's lines stand alone."""
    if len(traces) == 1:
        return Pairing([(index,) for index in range(len(traces[0]))], [])
    tables = [
        np.array([[motion.pair_cost(one, other, way) for other in traces[1]] for one in traces[0]])
        for way in ways
    ]
    total, pairs = min(map(_assigned, tables))
    pairs.sort(key=lambda pair: -traces[0][pair[0]].power - traces[1][pair[1]].power)
    # Only the strongest echo's rivals are sought, since that one gives the headline.
    options = []
    for table in tables if pairs else []:
        barred = table.copy()
        barred[pairs[0]] = _UNPAIRED
        options.append(_assigned(barred))
    other_total, others = min(options, default=(math.inf, []))
    rivals = [pair for pair in others if pair[0] == pairs[0][0] or pair[1] == pairs[0][1]]
    return Pairing(pairs, rivals if other_total < total + CLOSE else [])


def _assigned(table: Array) -> tuple[float, list[tuple[int, ...]]]:
    costs = np.minimum(table, _UNPAIRED)
    if 1 in costs.shape:
        rows, columns = np.unravel_index([costs.argmin()], costs.shape)
    else:
        from scipy.optimize import linear_sum_assignment  # late, since it is slow to load

        rows, columns = linear_sum_assignment(costs)
    pairs = [
        (int(row), int(column))
        for row, column in zip(rows, columns, strict=True)
        if costs[row, column] < _UNPAIRED
    ]
    return float(costs[rows, columns].sum()), list(pairs)
