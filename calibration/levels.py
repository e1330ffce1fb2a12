"""Play a pattern of drive voltages, and see at which level each arrives at the APD."""

import math

import numpy as np

from calibration.model import FitError
from calibration.rig import Rig
from dsp.base import Array
from dsp.link.receiver import Receiver
from dsp.waveform.modulator import transmission

_PATTERN_SYMBOLS = 16_384
# A level lasts for so many of the AWG's points, or the edges between levels would flatten the fringe.
_RUN_POINTS, _MOST_RUN_SYMBOLS, _FEWEST_RUNS = 160, 8, 4096
_FEWEST_FRAME_RUNS, _MOST_FRAMES = 250, 200
NO_APD = "this needs the envelope and the APD; set awg.model and scope.apd_channel"


def probe_pattern(levels: Array, length: int = _PATTERN_SYMBOLS) -> Array:
    return np.random.default_rng(0).permutation(np.resize(levels, length))


def periods_for(rig: Rig, symbols: float) -> int:
    return math.ceil(symbols / (rig.symbol_rate_hz * rig.sweep.period_s))


def received_levels(
    rig: Rig, volts: Array, v_pi_v: float, counts: Array | int = 1, symbols: int = 200_000
) -> Array:
    """For `volts` that fall, each as often as its count. They rise, whatever the APD's gain and offset are."""
    run = min(math.ceil(_RUN_POINTS * rig.symbol_rate_hz / rig.awg_rate_hz), _MOST_RUN_SYMBOLS)
    listed_v, runs = np.repeat(volts, counts), max(_PATTERN_SYMBOLS // run, _FEWEST_RUNS)
    pattern_v = probe_pattern(listed_v, runs // len(listed_v) * len(listed_v))
    rig.play_drive(np.repeat(pattern_v, run), keeps_mean=True)
    receiver, seen = None, 0.0
    # A rare level that is seen too seldom reads as it was designed, so short frames are made up for.
    for _ in range(_MOST_FRAMES):
        shot = rig.capture(periods_for(rig, symbols), refit=receiver is None)
        if shot.apd_v is None:
            raise FitError(NO_APD)
        if (count := len(shot.apd_v) / shot.sample_rate_hz * rig.symbol_rate_hz) < _FEWEST_FRAME_RUNS * run:
            raise FitError(
                f"a frame holds {count:.0f} symbols, and this needs {_FEWEST_FRAME_RUNS * run};"
                " raise scope.frame_periods or, if the scope's memory is the limit, lower scope.sample_rate_hz"
            )
        levels = transmission(pattern_v, v_pi_v)
        receiver = receiver or Receiver(shot.sample_rate_hz, rig.symbol_rate_hz / run, levels)
        receiver.feed(shot.apd_v)
        if (seen := seen + count) >= 0.5 * symbols:
            break
    assert receiver is not None
    if (scores := receiver.report().scores) is None:
        raise FitError(
            "the test pattern does not show in the APD's signal; check the light and the APD's alignment"
        )
    return scores.level_means
