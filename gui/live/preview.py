"""An envelope design and its capacity curves, worked out as fast as a slider moves."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp.base import Array
from dsp.ranging.bounds import period_bounds
from dsp.theory import bounds
from dsp.theory.capacity import capacity
from dsp.theory.constraint import Constraint, priority_from_threshold
from dsp.theory.designs import Pam
from dsp.theory.max_entropy import max_entropy_law
from dsp.waveform.modulator import drive_voltage, transmission
from dsp.waveform.pattern import symbol_pattern
from gui.live.pictures import Curve
from gui.live.tasks import Newest, message_of
from labctl.bench.envelope import envelope_constraint, envelope_design
from labctl.bench.schema import Bench
from labctl.bench.signals import DEFAULT_PRIORITY
from labctl.bench.simulated import DEFAULT_COMM_SNR_DB, DEFAULT_SENSING_SNR_DB

_POINTS_AT_ONCE = 4
SNRS_DB = np.linspace(-5, 25, 4 * _POINTS_AT_ONCE)
_SHOWN_SYMBOLS = 24
_SLIDER_REST_S = 0.05  # capacity is begun only when no newer question has come by then


@dataclass(frozen=True, eq=False)
class Preview:
    """Rates are over SNRS_DB, and `capacity_bits` fills in later from the left, since it is slow.

    `drive` is seconds and volts, `modulator` volts and transmission, and `range_bound_m` for one period.
    """

    design: Pam
    snr_db: float
    sensing_snr_db: float
    rate_bits: float
    range_bound_m: float
    levels_v: Array
    drive: Curve
    modulator: Curve
    design_bits: Array
    lower_bits: Array
    upper_bits: Array
    capacity_bits: Array | None = None


@dataclass(frozen=True)
class Question:
    bench: Bench
    comm_snr_db: float
    sensing_snr_db: float


def question_of(
    bench: Bench, comm_snr_db: float | None = None, sensing_snr_db: float | None = None
) -> Question:
    """At the SNRs that were measured, or else at those of the bench file, or else at the usual ones."""
    if bench.is_simulated:
        comm_snr_db, sensing_snr_db = bench.sim.comm_snr_db, bench.sim.sensing_snr_db
    comm = (comm_snr_db, bench.envelope.snr_db, DEFAULT_COMM_SNR_DB)
    sensing_snr_db = DEFAULT_SENSING_SNR_DB if sensing_snr_db is None else sensing_snr_db
    return Question(bench, next(each for each in comm if each is not None), sensing_snr_db)


def design_keys(bench: Bench) -> dict[str, Any]:
    """The overrides that give another bench this one's design."""
    given = bench.envelope.model_dump(
        include={"nsp", "threshold", "mean", "levels", "probabilities", "symbols_file"}, exclude_none=True
    )
    rest = bench.envelope.model_dump(include={"min", "max", "method", "order", "snr_db"})
    return {f"envelope.{key}": value for key, value in ((given or {"nsp": DEFAULT_PRIORITY}) | rest).items()}


def priority_of(bench: Bench) -> float | None:
    """None under a floor on the mean, and for a user's own levels."""
    limits = bench.envelope.constraint()
    is_threshold = limits.kind == "threshold" and not bench.envelope.is_own
    return priority_from_threshold(limits.minimum, limits.maximum, limits.limit) if is_threshold else None


@functools.lru_cache(maxsize=1024)
def capacity_bits(constraint: Constraint, snr_db: float) -> float:
    return capacity(constraint, constraint.noise_deviation(snr_db)).bits


def quick_preview(question: Question) -> Preview:
    bench, snr_db = question.bench, float(np.clip(question.comm_snr_db, -40, 50))
    design, constraint, v_pi_v = envelope_design(bench), envelope_constraint(bench), bench.modulator.v_pi_v
    law, deviations = max_entropy_law(constraint), [constraint.noise_deviation(each) for each in SNRS_DB]
    symbols = symbol_pattern(design, constraint, _SHOWN_SYMBOLS, np.random.default_rng(0))
    edges_s = np.repeat(np.arange(_SHOWN_SYMBOLS + 1), 2)[1:-1] / bench.symbol_rate_hz
    floor = bench.modulator.floor
    curve_v = np.linspace(-0.6, 0.6, 121) * v_pi_v
    received_snr = design.mean * 10 ** (question.sensing_snr_db / 10)
    uppers = [
        (bounds.upper_bound_low_snr_bits(constraint, each), bounds.upper_bound_high_snr_bits(law, each))
        for each in deviations
    ]
    return Preview(
        design,
        snr_db,
        question.sensing_snr_db,
        design.rate_bits(constraint.noise_deviation(snr_db)),
        period_bounds(bench.sweep.sweep(), bench.scope.sample_rate_hz, received_snr)[0],
        drive_voltage(design.levels, v_pi_v, floor),
        (edges_s, np.repeat(drive_voltage(symbols, v_pi_v, floor), 2)),
        (curve_v, floor + (1 - floor) * transmission(curve_v, v_pi_v)),
        np.array([design.rate_bits(each) for each in deviations]),
        np.array([bounds.lower_bound_bits(law, each) for each in deviations]),
        np.nanmin(np.array(uppers, float), axis=1),
    )


class Designer:
    """`preview` answers the newest question that it has got to, and is None if there is a `problem`."""

    def __init__(self) -> None:
        self.preview: Preview | None = None
        self.problem: str | None = None
        self._asked: Question | None = None
        self._answered: Question | None = None
        self._worker = Newest(self._answer, "designs")

    def ask(self, question: Question) -> None:
        if question != self._asked:
            self._asked = question
            self._worker.put(question)

    @property
    def is_current(self) -> bool:
        return self._answered is self._asked

    def close(self) -> None:
        self._worker.close()

    def _answer(self, question: Question) -> None:
        try:
            self.preview, self.problem = (preview := quick_preview(question)), None
            self._answered = question
            self._worker.rest(_SLIDER_REST_S)
            constraint, rates_bits = envelope_constraint(question.bench), np.full(len(SNRS_DB), np.nan)
            for number, snr_db in enumerate(SNRS_DB.tolist()):
                if self._worker.is_outdated:
                    return
                rates_bits[number] = capacity_bits(constraint, snr_db)
                if number % _POINTS_AT_ONCE == _POINTS_AT_ONCE - 1:
                    self.preview = dataclasses.replace(preview, capacity_bits=rates_bits.copy())
        except Exception as error:  # the next question may have an answer
            self.preview, self.problem = None, message_of(error)
