"""The theory that a campaign's points are set against, at the SNRs that were measured."""

import contextlib
from collections.abc import Callable, Hashable

import numpy as np

from dsp.theory.capacity import capacity
from dsp.theory.constraint import Constraint
from labctl.bench.envelope import envelope_constraint, envelope_design
from labctl.bench.schema import Bench
from labctl.campaigns.batch import Values
from labctl.campaigns.figure import Curve, Curves
from labctl.errors import InputError

THEORY_COLUMNS = ("envelope", "design_rate_bits", "capacity_bits")
_MOST_CURVES = 6
_SNRS_DB = (-20, 35)  # past these, capacity takes seconds a point and tells nothing new


def _capacity_bits(constraint: Constraint, snr_db: float) -> float:
    return capacity(constraint, constraint.noise_deviation(snr_db)).bits


def theory_columns(row: Values, bench: Bench) -> Values:
    """`envelope` says under which constraint the point was measured, and sorts the plot's series."""
    if row["error"] and bench.envelope.symbols_file:  # perhaps for want of that file
        return dict.fromkeys(THEORY_COLUMNS)
    constraint, snr_db = envelope_constraint(bench), row["comm_snr_db"]
    limit = (
        f"priority {bench.envelope.nsp:g}"
        if bench.envelope.nsp is not None
        else f"{constraint.kind} {constraint.limit:.3g}"
    )
    columns: Values = {"envelope": limit, "design_rate_bits": None, "capacity_bits": row.get("capacity_bits")}
    if snr_db is not None and _SNRS_DB[0] <= snr_db <= _SNRS_DB[1]:
        columns["design_rate_bits"] = envelope_design(bench).rate_bits(constraint.noise_deviation(snr_db))
        columns["capacity_bits"] = _capacity_bits(constraint, snr_db)
    return columns


def _limits(bench: Bench) -> Hashable:
    """What a curve of capacity rests on, beside the constraint that names its series."""
    return bench.envelope.min, bench.envelope.max


def _limits_and_sweep(bench: Bench) -> Hashable:
    """The same for a bound on range."""
    return _limits(bench), bench.sweep.sweep(), bench.scope.sample_rate_hz


def _firsts(
    measured: list[tuple[Values, Bench]], key: Callable[[Bench], Hashable]
) -> list[tuple[Values, Bench]]:
    """One point for each series and value of the key, and no more than a plot can show."""
    firsts: dict[Hashable, tuple[Values, Bench]] = {}
    for row, bench in measured:
        firsts.setdefault((row["envelope"], key(bench)), (row, bench))
    return list(firsts.values())[:_MOST_CURVES]


def _around(values: list[float], count: int) -> list[float]:
    return [float(each) for each in np.linspace(min(values) - 2, max(values) + 2, count)]


def _bound_m(row: Values, bench: Bench, snr_db: float, mean: float) -> float:
    """Scaled from the point's own bound, which knows the rate that the scope really gave."""
    with contextlib.suppress(InputError):
        mean /= envelope_design(bench).mean
    return float(row["range_bound_m"] * np.sqrt(10 ** ((row["sensing_snr_db"] - snr_db) / 10) / mean))


def theory_curves(measured: list[tuple[Values, Bench]]) -> Curves:
    linked = [(row, bench) for row, bench in measured if row["design_rate_bits"] is not None]
    ranged = [(row, bench) for row, bench in measured if row["range_bound_m"] is not None]
    capacities, bounds, frontiers = [], [], []
    for row, bench in _firsts(linked, _limits):
        snrs_db = _around([each["comm_snr_db"] for each, _ in linked], 12)
        bits = [_capacity_bits(envelope_constraint(bench), snr_db) for snr_db in snrs_db]
        capacities.append(Curve(row["envelope"], snrs_db, bits))
    for row, bench in _firsts(ranged, _limits_and_sweep):
        snrs_db, mean = (
            _around([each["sensing_snr_db"] for each, _ in ranged], 2),
            envelope_design(bench).mean,
        )
        bounds.append(
            Curve(row["envelope"], snrs_db, [_bound_m(row, bench, snr_db, mean) for snr_db in snrs_db])
        )
    both = [(row, bench) for row, bench in linked if row["range_bound_m"] is not None]
    for row, bench in _one_for_each_pair_of_snrs(both):
        low, high = bench.envelope.min, bench.envelope.max
        means = (high - (high - low) / 2 * np.linspace(0, 1, 9) ** 1.6).tolist()
        frontiers.append(
            Curve(
                f"{row['comm_snr_db']:.0f} dB, {row['sensing_snr_db']:.0f} dB",
                [_bound_m(row, bench, row["sensing_snr_db"], mean) for mean in means],
                [_capacity_bits(Constraint(low, high, mean, "mean"), row["comm_snr_db"]) for mean in means],
            )
        )
    return Curves(frontiers, capacities, bounds)


def _one_for_each_pair_of_snrs(measured: list[tuple[Values, Bench]]) -> list[tuple[Values, Bench]]:
    """SNRs within a decibel are the same setting, measured twice."""
    chosen: list[tuple[Values, Bench]] = []
    for row, bench in measured:
        if not any(
            all(abs(row[key] - other[key]) < 1 for key in ("comm_snr_db", "sensing_snr_db"))
            for other, its_bench in chosen
            if _limits_and_sweep(its_bench) == _limits_and_sweep(bench)
        ):
            chosen.append((row, bench))
    return chosen[:_MOST_CURVES]
