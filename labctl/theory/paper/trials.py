"""Monte-Carlo trials of the single-ramp estimators, on the optical model with no instruments between."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.sim.light import Signal, SweptField
from drivers.sim.optics import Beam, Optics
from drivers.sim.scene import Detectors, Reflector, Scene
from dsp.base import Array
from dsp.ranging.settings import Estimator
from dsp.ranging.single_ramp import recover_beat, strongest_frequencies
from dsp.theory.designs import Pam
from dsp.waveform.sweep import chirp
from labctl.bench.schema import Bench

BATCH_TRIALS = 50
PAPER_BENCH = Bench()
_SKIP_SAMPLES = 8  # the round trip to the farthest target


@dataclass(frozen=True)
class Batch:
    """Trials of one design and one target. Each trial is a period, with new symbols and new noise."""

    design: Pam
    estimator: Estimator
    snrs_db: Sequence[float]
    seed: tuple[int, ...]


@functools.cache
def _field() -> SweptField | None:
    field, rate_hz = chirp(PAPER_BENCH.sweep.sweep(), 120_000), 120_000 / PAPER_BENCH.sweep.period_s
    return SweptField.from_iq(Signal(field.real, rate_hz), Signal(field.imag, rate_hz), 0.0)


def run_batch(batch: Batch) -> Array:
    """A row for each SNR: the mean squared error of the recovered beat, of range and of velocity."""
    generator, sweep = np.random.default_rng(batch.seed), PAPER_BENCH.sweep.sweep()
    rate_hz = PAPER_BENCH.scope.sample_rate_hz
    ramp = round(sweep.ramp_s * rate_hz)
    target = Reflector(generator.uniform(2, 5), generator.uniform(-5, 5))
    count = round(BATCH_TRIALS * sweep.period_s * PAPER_BENCH.symbol_rate_hz)
    symbols = generator.choice(batch.design.levels, count, p=batch.design.probabilities)
    times_s = np.arange(2 * BATCH_TRIALS * ramp) / rate_hz
    optics = Optics(Scene((target,), Detectors(1, 0, 1, 0), sweep.carrier_hz), rate_hz)
    clean = optics.beat(Beam(_field(), Signal(symbols, PAPER_BENCH.symbol_rate_hz)), times_s, generator)[0]
    clean = clean.reshape(-1, ramp)[:, _SKIP_SAMPLES:].astype(np.complex64)
    envelope, tone = np.abs(clean) ** 2, clean / np.abs(clean)
    ranges_m = target.range_m + target.velocity_mps * (np.arange(BATCH_TRIALS) + 0.5) * sweep.period_s
    errors = []
    for snr_db in batch.snrs_db:
        noise = generator.standard_normal((len(clean), 2 * clean.shape[1]), np.float32).view(np.complex64)
        recovered = recover_beat(
            clean + noise * (10 ** (-snr_db / 20) / math.sqrt(2)), envelope, batch.estimator
        )
        up_hz, down_hz = (strongest_frequencies(recovered) * rate_hz).reshape(-1, 2).T
        misses = (
            np.abs(recovered - tone),
            (up_hz - down_hz) / (2 * sweep.beat_hz_per_m) - ranges_m,
            (up_hz + down_hz) / (2 * sweep.doppler_hz_per_mps) - target.velocity_mps,
        )
        errors.append([float(np.mean(miss**2)) for miss in misses])
    return np.array(errors)
