"""Captures that come in pieces, or of which only a part can be ranged."""

import numpy as np
import pytest

from dsp.base import DomainError
from dsp.ranging.beat import Beat
from dsp.ranging.ranger import BeatFrame, Ranger
from dsp.ranging.settings import RangingSettings
from dsp.waveform.sweep import Sweep
from tests.helpers import RATE_HZ, SYMBOL_RATE_HZ, capture, pam, range_bound_m

PERIOD = 2000  # samples
BEAT = capture([(5, 1, 0)], periods=60)[0]
SYNC = (np.arange(len(BEAT)) % PERIOD < PERIOD / 2).astype(float)


def piece(first, count, sweep_start=None, beat=BEAT):
    return BeatFrame(Beat.from_complex(beat[first : first + count]), first / RATE_HZ, sweep_start)


def fed(frames, symbols=None, **sweep):
    settings = RangingSettings(Sweep(**sweep), RATE_HZ, max_range_m=14)
    ranger = Ranger(settings, symbols, SYMBOL_RATE_HZ, keeps_maps=True)
    for frame in frames:
        ranger.feed(frame)
    return ranger.report()


@pytest.mark.parametrize("periods", [1, 3])
def test_short_frames_give_the_true_snr_and_bound(periods):
    symbols, count = pam(), periods * PERIOD
    beat, _ = capture([(5, 1, 0)], 10, 60, symbols)
    report = fed([piece(first, count, 0.0, beat) for first in range(0, len(beat), count)], symbols)
    assert report.targets[0].snr_db == pytest.approx(10, abs=0.3)
    assert report.range_bound_m == pytest.approx(range_bound_m(10, symbols.mean()), rel=0.04)


@pytest.mark.parametrize("count", [10, 300, 1500])
@pytest.mark.parametrize("place", ["before", "after", "after triggered frames"])
def test_a_fragment_is_left_out_and_spoils_nothing(place, count):
    shots = [piece(first, 2 * PERIOD, 0.0) for first in range(0, 100_000, 2 * PERIOD)]
    report = fed(
        {
            "before": [piece(700, count), piece(10_300, 100_000)],
            "after": [piece(300, 100_000), piece(110_700, count)],
            "after triggered frames": [*shots, piece(100_000, count, 0.0)],
        }[place]
    )
    (target,) = report.targets
    assert target.range_m.value == pytest.approx(5, abs=3e-4)
    assert target.velocity_mps.value == pytest.approx(1, abs=2e-3)
    assert report.range_bound_m == pytest.approx(range_bound_m(10, 1), rel=0.04)
    assert ["left out" in warning for warning in report.warnings] == [True]


def test_fragments_are_ranged_where_they_are_most_of_the_capture():
    ramps = [piece(first, 900, 0.0) for first in range(0, 100_000, PERIOD)]
    assert len(fed([*ramps, piece(100_000, PERIOD, 0.0)]).track.time_s) == 51
    assert len(fed([*ramps, piece(100_000, 10, 0.0)]).track.time_s) == 50
    with pytest.raises(DomainError, match="10 samples is too short"):
        fed([piece(0, 10)])


@pytest.mark.parametrize("dead", [slice(0), slice(40_000), slice(40_000, 80_000), slice(80_000, None)])
def test_periods_that_the_sync_channel_does_not_mark_are_told_of(dead):
    sync = SYNC.copy()
    sync[dead] = 0
    report = fed([BeatFrame(Beat.from_complex(BEAT), sync=sync)])
    assert report.targets[0].range_m.value == pytest.approx(5, abs=1e-3)
    assert any("was not ranged" in warning for warning in report.warnings) == bool(len(sync[dead]))


def test_the_range_doppler_map_starts_where_the_target_does():
    beat = np.concatenate([capture([], periods=100, seed=1)[0], BEAT])
    found = fed([piece(0, len(beat), 0.0, beat)]).maps.range_doppler()
    row, column = np.unravel_index(found.power_db.argmax(), found.power_db.shape)
    assert found.time_s == pytest.approx(116 * PERIOD / RATE_HZ, rel=0.01)
    assert (found.range_m[column], found.velocity_mps[row]) == pytest.approx((5, 1), abs=0.05)


def test_a_sawtooths_range_doppler_coupling_follows_the_sync_channel():
    beat = np.exp(0.777j * (np.arange(len(SYNC)) % PERIOD)) + capture([], periods=60)[0]
    report = fed([BeatFrame(Beat.from_complex(beat), sync=SYNC)], shape="sawtooth", period_s=1e-3)
    assert any("0.388 m" in warning for warning in report.warnings)  # f_c T / W, for 10 µs
