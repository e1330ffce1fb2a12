"""Play a pattern of drive voltages, and see at which level each arrives at the APD."""

import math

import numpy as np

from calibration.model import FitError
from calibration.rig import Rig
from dsp.base import Array
from dsp.link.receiver import Receiver
from dsp.waveform.modulator import transmission

_PATTERN_SYMBOLS = 16_384
# Each level lasts for a run of symbols, since the edges between levels would flatten the fringe.
_RUN_SYMBOLS, _RUNS = 8, 4096
NO_APD = "this needs the envelope and the APD; set awg.model and scope.apd_channel"


def probe_pattern(levels: Array, length: int = _PATTERN_SYMBOLS) -> Array:
    return np.random.default_rng(0).permutation(np.resize(levels, length))


def periods_for(rig: Rig, symbols: float) -> int:
    return math.ceil(symbols / (rig.symbol_rate_hz * rig.sweep.period_s))


def received_levels(
    rig: Rig, volts: Array, v_pi_v: float, counts: Array | int = 1, symbols: int = 200_000
) -> Array:
    """For `volts` that fall, each as often as its count. They rise, whatever the APD's gain and offset are."""
    listed_v = np.repeat(volts, counts)
    pattern_v = probe_pattern(listed_v, _RUNS // len(listed_v) * len(listed_v))
    rig.play_drive(np.repeat(pattern_v, _RUN_SYMBOLS), keeps_mean=True)
    shot = rig.capture(periods_for(rig, symbols))
    if shot.apd_v is None:
        raise FitError(NO_APD)
    receiver = Receiver(
        shot.sample_rate_hz, rig.symbol_rate_hz / _RUN_SYMBOLS, transmission(pattern_v, v_pi_v)
    )
    receiver.feed(shot.apd_v)
    if (scores := receiver.report().scores) is None:
        raise FitError(
            "the test pattern does not show in the APD's signal; check the light and the APD's alignment"
        )
    return scores.level_means
