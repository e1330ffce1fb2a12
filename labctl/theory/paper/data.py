"""The numbers behind each figure, as rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.ranging.bounds import period_bounds
from dsp.ranging.settings import Estimator
from dsp.theory.bounds import high_snr_gap_bits, max_variance
from dsp.theory.capacity import capacity as true_capacity
from dsp.theory.constraint import Constraint
from dsp.theory.designs import Pam, max_entropy_pam, two_level
from dsp.theory.max_entropy import max_entropy_law
from dsp.theory.optimal import optimal_pam
from labctl.pool import Pool
from labctl.progress import Progress
from labctl.theory.figure import Row
from labctl.theory.paper.trials import BATCH_TRIALS, PAPER_BENCH, Batch, run_batch
from labctl.theory.procedure import capacity

MINIMUM, MAXIMUM = 0.1, 1.0
PRIORITIES = (0.1, 0.9)
ORDERS = (4, 8, 16)
LIMITS = ((0.1, 1.0), (0.05, 0.5), (0.5, 1.0), (0.25, 0.5), (0.01, 1.0), (0.01, 0.51))
FRONTIER_ORDER, FRONTIER_COMM_SNR_DB, FRONTIER_SENSING_SNR_DB = 8, 15.0, 10.0
_SENSING_SNRS_DB = (-20, -18, -16, -14, -12, -10, -8, -5, 0, 5, 10, 15, 20, 25, 30)


@dataclass(frozen=True)
class Study:
    """One Monte-Carlo curve. `labels` go into each of its rows."""

    labels: Row
    design: Pam
    estimator: Estimator
    snrs_db: Sequence[float]


def _constraint(priority: float) -> Constraint:
    return Constraint.from_priority(MINIMUM, MAXIMUM, priority)


def _designs(priority: float) -> dict[int, Pam]:
    constraint = _constraint(priority)
    return {2: two_level(constraint)} | {order: max_entropy_pam(constraint, order) for order in ORDERS}


def cdf_rows() -> list[Row]:
    rows, levels = [], np.linspace(MINIMUM, MAXIMUM, 631)  # a grid that holds every PAM level
    for priority in PRIORITIES:
        curves = {"max_entropy": max_entropy_law(_constraint(priority)).cdf(levels)}
        for order in ORDERS:
            design = _designs(priority)[order]
            curves[f"pam{order}"] = (levels[:, None] >= design.levels - 1e-12) @ design.probabilities
        for index, level in enumerate(levels):
            rows.append(
                {"nsp": priority, "level": level} | {name: each[index] for name, each in curves.items()}
            )
    return rows


def rate_rows(step_db: float) -> list[Row]:
    rows = []
    for priority in PRIORITIES:
        for snr_db in np.arange(-10, 30.1, step_db).tolist():
            found = capacity(min=MINIMUM, max=MAXIMUM, nsp=priority, snr_db=snr_db)
            deviation = found.constraint.noise_deviation(snr_db)
            row = {key: value for key, value in found.to_dict().items() if key.endswith("_bits")}
            rates = {
                f"pam{order}_bits": design.rate_bits(deviation)
                for order, design in _designs(priority).items()
            }
            rows.append({"nsp": priority, "snr_db": snr_db} | row | rates)
    return rows


def tradeoff_rows() -> list[Row]:
    rows = []
    for low, high in LIMITS:
        for priority in np.linspace(0, 0.99, 100).round(2).tolist():
            constraint = Constraint.from_priority(low, high, priority)
            values = {
                "gap_bits": high_snr_gap_bits(max_entropy_law(constraint)),
                "max_variance": max_variance(constraint),
            }
            rows.append({"min": low, "max": high, "nsp": priority} | values)
    return rows


def sensing_studies() -> list[Study]:
    return [
        Study({"nsp": priority, "order": order}, design, estimator, _SENSING_SNRS_DB)
        for priority in PRIORITIES
        for order, design in _designs(priority).items()
        for estimator in ("normalize", "matched")
        if estimator == "normalize" or order == FRONTIER_ORDER
    ]


def frontier_studies() -> list[Study]:
    """The paper's design and estimator over priority, and ours over the floor on the mean."""
    deviation, studies = _constraint(0).noise_deviation(FRONTIER_COMM_SNR_DB), []
    papers = [_constraint(priority) for priority in (0, 0.2, 0.4, 0.6, 0.75, 0.85, 0.92, 0.97, 1)]
    ours = [
        Constraint(MINIMUM, MAXIMUM, mean, "mean")
        for mean in (0.55, 0.62, 0.7, 0.77, 0.84, 0.9, 0.94, 0.98, 1)
    ]
    for constraint in papers + ours:
        is_ours = constraint.kind == "mean"
        design = (
            optimal_pam(constraint, FRONTIER_ORDER, deviation)
            if is_ours
            else max_entropy_pam(constraint, FRONTIER_ORDER)
        )
        floor = Constraint(MINIMUM, MAXIMUM, design.mean, "mean")
        labels = {
            "method": "optimal" if is_ours else "max-entropy",
            "rate_bits": design.rate_bits(deviation),
            "capacity_at_bound_bits": true_capacity(floor, deviation).bits,
        }
        studies.append(
            Study(labels, design, "matched" if is_ours else "normalize", (FRONTIER_SENSING_SNR_DB,))
        )
    return studies


def run_studies(studies: list[Study], trials: int, seed: int, pool: Pool, progress: Progress) -> list[Row]:
    """Each batch has its own seed, so the result does not depend on the number of workers."""
    count = math.ceil(trials / BATCH_TRIALS)
    batches = [
        Batch(study.design, study.estimator, study.snrs_db, (seed, number, batch))
        for batch in range(count)
        for number, study in enumerate(studies)
    ]
    errors = pool.map(run_batch, batches, progress)
    totals = [np.mean(errors[number :: len(studies)], axis=0) for number in range(len(studies))]
    return [
        _row(study, snr_db, errors) | {"trials": count * BATCH_TRIALS}
        for study, total in zip(studies, totals, strict=True)
        for snr_db, errors in zip(study.snrs_db, total.tolist(), strict=True)
    ]


def _row(study: Study, snr_db: float, errors: list[float]) -> Row:
    snr, design = 10 ** (snr_db / 10), study.design
    bounds = period_bounds(PAPER_BENCH.sweep.sweep(), PAPER_BENCH.scope.sample_rate_hz, snr * design.mean)
    return study.labels | {
        "estimator": study.estimator,
        "sensing_snr_db": snr_db,
        "mean": design.mean,
        "mean_inverse": design.mean_inverse,
        "mse": errors[0],
        "mse_true_envelope": design.mean_inverse / snr,
        "range_rmse_m": math.sqrt(errors[1]),
        "range_bound_m": bounds[0],
        "velocity_rmse_mps": math.sqrt(errors[2]),
        "velocity_bound_mps": bounds[1],
    }
