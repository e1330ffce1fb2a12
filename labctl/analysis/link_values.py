"""The link's part of a result: its rates, how they fade, and how far they are from capacity."""

import functools
import math
from typing import Any

import numpy as np

from dsp.link.pattern import Pattern
from dsp.link.receiver import LinkReport
from dsp.theory.capacity import capacity_bits
from dsp.theory.constraint import Constraint
from dsp.theory.information import mutual_information_bits
from labctl.bench.schema import Bench

_LARGE_GAP_BITS, _LARGE_GAP_SHARE = 0.1, 0.1  # both
_SNR_STEP_DB = 0.5  # capacity is straight to 0.002 bit over so much
_NOTABLE_OUTAGE = 0.005


def link_values(link: LinkReport, bench: Bench) -> tuple[dict[str, Any], list[str]]:
    """With the warnings that they add to the receiver's."""
    values: dict[str, Any] = {"symbol_rate_hz": link.symbol_rate_hz, "eye": link.eye}
    pattern, scores, track, linear = link.pattern, link.scores, link.track, link.linear_rate
    if pattern is None or not (scores and track and linear and link.symbol_rate_hz):
        constant = {"rate_bits": 0.0, "rate_bps": 0.0, "linear_rate_bits": 0.0}
        return values | (constant if pattern is not None else {}), []
    for name, rate in (("rate", scores.mutual_information), ("gmi", scores.bitwise)):
        values[f"{name}_bits"], values[f"{name}_bps"] = rate.bits, rate.bits * link.symbol_rate_hz
        values[f"{name}_interval_bits"] = (rate.low, rate.high)
    least_bits = (
        values["rate_bits"] / 2 if bench.link.outage_rate_bits is None else bench.link.outage_rate_bits
    )
    outage = float(np.average(~(track.rate_bits >= least_bits), weights=track.symbols))
    faded = float(np.average(track.rate_bits < values["rate_bits"] / 10, weights=track.symbols))
    warning = f"The light all but vanished for {faded:.0%} of the time, which the rate counts."
    constraint, span, is_designed = _limits(pattern, bench)
    snr_db = 10 * math.log10(span / scores.noise)
    most_bits = _capacity_at(constraint, snr_db)
    own_bits = mutual_information_bits(pattern.levels, pattern.priors, scores.noise)
    # Distortion counts as noise in the SNR, so the rate may be above what that SNR would allow.
    is_far = most_bits - max(own_bits, values["rate_bits"]) > max(
        _LARGE_GAP_BITS, _LARGE_GAP_SHARE * most_bits
    )
    return values | {
        "linear_rate_bits": linear.bits,
        "scintillation_index": link.scintillation_index,
        "outage_share": outage,
        "outage_rate_bits": least_bits,
        "capacity_bits": most_bits,
        "rate_advice": _advice(bench, snr_db, is_designed) if is_far else None,
        "comm_snr_db": snr_db,
        "symbol_error_rate": scores.symbol_error_rate,
        "bit_error_rate": scores.bit_error_rate,
        "symbols_scored": scores.symbols,
        "levels": pattern.levels.tolist(),
        "level_noise": scores.level_noise.tolist(),
        "histogram": (scores.histogram_levels, scores.histogram),
        "rate_track": track,
    }, [warning] if faded >= _NOTABLE_OUTAGE else []


def _limits(pattern: Pattern, bench: Bench) -> tuple[Constraint, float, bool]:
    """The constraint that the symbols meet, the span that the SNR is defined on, and whether the bench designed them.

    Other people's symbols have only their own span, and their own E[1/X] if they are all above zero.
    """
    envelope, levels = bench.envelope, pattern.levels
    reaches_max = envelope.is_own or math.isclose(levels[-1], envelope.max, abs_tol=1e-6)
    if levels[0] >= envelope.min - 1e-6 and levels[-1] <= envelope.max + 1e-6 and reaches_max:
        span, stated = envelope.max - envelope.min, envelope.constraint()
        if not envelope.is_own and pattern.priors @ stated.cost(levels) <= stated.budget * (1 + 1e-4):
            return stated, span, True
        return (
            Constraint(envelope.min, envelope.max, float(pattern.priors @ (1 / levels)) + 1e-9),
            span,
            False,
        )
    span, shares = float(np.ptp(levels)), levels / (levels[-1] or 1)
    if levels[0] > 0 and 1e-6 < shares[0] < 1 - 1e-6:
        return Constraint(float(shares[0]), 1.0, float(pattern.priors @ (1 / shares)) + 1e-9), span, False
    return Constraint(0.5, 1.0, 2.0), span, False  # which limits nothing but the span


def _capacity_at(constraint: Constraint, snr_db: float) -> float:
    """Between two SNRs of a grid, so that a live run does not work it out for every frame."""
    low = math.floor(snr_db / _SNR_STEP_DB)
    ends = [math.log(max(_capacity_on_the_grid(constraint, low + step), 1e-12)) for step in (0, 1)]
    return math.exp(ends[0] + (snr_db / _SNR_STEP_DB - low) * (ends[1] - ends[0]))


@functools.lru_cache(maxsize=256)
def _capacity_on_the_grid(constraint: Constraint, step: int) -> float:
    return capacity_bits(constraint, constraint.span / 10 ** (step * _SNR_STEP_DB / 10))


def _advice(bench: Bench, snr_db: float, is_designed: bool) -> str:
    settings = f'envelope.method = "optimal" and envelope.snr_db = {min(snr_db, 50):.1f}'
    if not is_designed:
        return f"These levels leave much of it unused. In their place, {settings} design better ones."
    order = ", and leave envelope.order out" if bench.envelope.order else ""
    return f"To come close to it, set {settings}{order}."
