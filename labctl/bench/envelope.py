"""From the bench file to the levels and the pattern of the envelope."""

from pathlib import Path

import numpy as np

from dsp.base import Array
from dsp.theory.constraint import Constraint
from dsp.theory.designs import MAX_LEVELS, Pam
from dsp.theory.methods import design_by
from dsp.waveform.pattern import symbol_pattern
from labctl.bench.schema import Bench
from labctl.bench.signals import EnvelopeTable
from labctl.bench.simulated import DEFAULT_COMM_SNR_DB
from labctl.errors import InputError, public_errors
from recordings.symbols import MAX_SYMBOLS, read_symbols

_SLACK = 1e-9  # so that rounding does not put a design outside its own constraint


def envelope_constraint(bench: Bench) -> Constraint:
    """That of the bench file, or the tightest that a user's own levels meet."""
    if not (envelope := bench.envelope).is_own:
        return envelope.constraint()
    limit = max(envelope_design(bench).mean_inverse, 1 / envelope.max)
    return Constraint(envelope.min, envelope.max, limit * (1 + _SLACK))


def envelope_design(bench: Bench) -> Pam:
    envelope = bench.envelope
    if envelope.symbols_file:
        levels, counts = np.unique(envelope_symbols(bench), return_counts=True)
        return Pam(levels, counts / counts.sum())
    if envelope.is_own:
        given = (
            envelope.levels
            or np.linspace(envelope.max, envelope.min, len(envelope.probabilities or ()))[::-1]
        )
        order = np.argsort(given)
        shares = np.array(envelope.probabilities or np.ones(len(order)))[order]
        levels = np.clip(np.array(given)[order], envelope.min, envelope.max)
        return Pam(levels[shares > 0], shares[shares > 0] / shares.sum())
    known = (
        envelope.snr_db,
        bench.sim.comm_snr_db,
        DEFAULT_COMM_SNR_DB if bench.is_simulated and not bench.sim.link else None,
    )
    snr_db = next((each for each in known if each is not None), None)
    if envelope.method == "optimal" and snr_db is None:
        raise InputError(
            "the optimal envelope depends on the SNR; set envelope.snr_db to what labctl measure reports"
        )
    design = design_by(envelope.method, envelope.constraint(), envelope.order, snr_db)
    # Spare levels coincide, and a receiver would count errors between them.
    return design.merged(1e-3 * (envelope.max - envelope.min))


def envelope_symbols(bench: Bench) -> Array:
    envelope = bench.envelope
    if envelope.symbols_file:
        return _own_pattern(envelope, Path(envelope.symbols_file))
    length = round(envelope.pattern_periods * bench.symbol_rate_hz * bench.sweep.period_s)
    if not 2 <= length <= MAX_SYMBOLS:
        raise InputError(
            f"the pattern would have {length:,} symbols, and may have 2 to {MAX_SYMBOLS:,};"
            " change envelope.pattern_periods or the symbol rate"
        )
    generator = np.random.default_rng(envelope.pattern_seed)
    return symbol_pattern(envelope_design(bench), envelope_constraint(bench), length, generator)


@public_errors()
def _own_pattern(envelope: EnvelopeTable, path: Path) -> Array:
    symbols = read_symbols(path).astype(float)
    try:
        envelope.check_levels(float(symbols.min()), float(symbols.max()))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if (count := len(np.unique(symbols))) > MAX_LEVELS:
        raise InputError(f"{path} has {count:,} different levels; round them to {MAX_LEVELS} or fewer")
    return np.asarray(np.clip(symbols, envelope.min, envelope.max))
