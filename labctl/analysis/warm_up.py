"""Have the kernels compiled and loaded before a stream starts, for which it would not wait."""

import functools

import numpy as np

from dsp.link.receiver import Receiver
from dsp.ranging.beat import Beat
from dsp.ranging.ranger import BeatFrame, Ranger
from dsp.ranging.settings import RangingSettings
from labctl.bench.schema import Bench


@functools.cache
def warm_up(sample_type: str) -> None:
    """On a made-up echo of 16 periods, at four samples a symbol."""
    generator, sweep = np.random.default_rng(0), Bench().sweep.sweep()
    symbols, rate_hz = generator.integers(1, 5, 8000) / 4, 2000 / sweep.period_s
    levels, samples = np.repeat(symbols, 4), np.arange(32_000)
    beat = np.sqrt(levels) * np.exp(2j * np.pi * 0.11 * np.abs(samples % 2000 - 1000))
    volts = np.array([levels, beat.real, beat.imag]) + generator.normal(0, 0.05, (3, len(samples)))
    apd, i, q = (40 * volts + 60).astype(sample_type)
    ranger = Ranger(RangingSettings(sweep, rate_hz), symbols, rate_hz / 4)
    ranger.feed(BeatFrame(Beat.from_codes(i, q, (1.0, 1.0), (-60.0, -60.0)), apd=apd))
    ranger.report()
    Receiver(rate_hz, rate_hz / 4, symbols).feed(apd)
