"""From the bench file to the levels and the pattern of the envelope."""

import numpy as np

from dsp.base import Array
from dsp.theory.designs import Pam
from dsp.theory.methods import design_by
from dsp.waveform.pattern import symbol_pattern
from labctl.bench.schema import Bench
from labctl.bench.simulated import DEFAULT_COMM_SNR_DB
from labctl.errors import InputError
from recordings.symbols import MAX_SYMBOLS


def envelope_design(bench: Bench) -> Pam:
    envelope = bench.envelope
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
    length = round(envelope.pattern_periods * bench.symbol_rate_hz * bench.sweep.period_s)
    if not 2 <= length <= MAX_SYMBOLS:
        raise InputError(
            f"the pattern would have {length:,} symbols, and may have 2 to {MAX_SYMBOLS:,};"
            " change envelope.pattern_periods or the symbol rate"
        )
    generator = np.random.default_rng(envelope.pattern_seed)
    return symbol_pattern(envelope_design(bench), envelope.constraint(), length, generator)
