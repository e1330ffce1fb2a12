import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.base import DomainError
from dsp.ranging.beat import Beat
from dsp.ranging.detect import detect
from dsp.ranging.ranger import BeatFrame, Ranger
from dsp.ranging.series import estimate_at
from dsp.ranging.settings import RangingSettings
from dsp.ranging.spectra import Spectrum, power_spectra
from dsp.waveform.sweep import Sweep
from tests.helpers import HZ_PER_M, capture, pam, range_bound_m, ranged

SYMBOLS = pam()
BIN_M = 200e3 / HZ_PER_M


def ranges(report):
    return [target.range_m.value for target in report.targets]


def rmse(report, truth_m):
    return np.sqrt(np.nanmean((report.track.range_m - truth_m) ** 2))


@pytest.mark.parametrize("snr_db", [-10, 0, 10, 30])
@pytest.mark.parametrize("bins", [100, 150.25, 166.5])
def test_matched_is_within_seven_percent_of_the_bound(snr_db, bins):
    beat, _ = capture([(bins * BIN_M, 0, 0)], snr_db, 2500, SYMBOLS, start_s=3.3e-6, seed=int(bins))
    report = ranged(beat, SYMBOLS)
    bound_m = range_bound_m(snr_db, SYMBOLS.mean())
    assert report.estimator == "matched"
    assert not np.isnan(report.track.range_m).any()
    assert 0.95 < rmse(report, bins * BIN_M) / bound_m < 1.07
    assert report.range_bound_m == pytest.approx(bound_m, rel=0.03)
    assert report.targets[0].range_m.scatter == pytest.approx(rmse(report, bins * BIN_M), rel=0.03)


def test_few_periods_are_lost_at_minus_16_db():
    beat, _ = capture([(5.01, 1, 0)], -16, 1000, SYMBOLS, start_s=7e-6)
    report = ranged(beat, SYMBOLS)
    errors = report.track.range_m - 5.01 - report.track.time_s
    assert np.mean(~(np.abs(errors) < BIN_M / 2)) < 0.06
    assert any("SNR is low" in warning for warning in report.warnings)


def test_the_estimators_rank_as_theory_says():
    beat, _ = capture([(4.0, 0, 0)], 20, 1500, SYMBOLS)
    found = {
        name: rmse(ranged(beat, SYMBOLS, estimator=name), 4.0)
        for name in ("matched", "raw", "divide", "normalize")
    }
    mean = SYMBOLS.mean()
    assert found["raw"] / found["matched"] == pytest.approx(np.sqrt(mean) / np.sqrt(SYMBOLS).mean(), rel=0.03)
    for name in ("divide", "normalize"):
        assert found[name] / found["matched"] == pytest.approx(np.sqrt(mean * (1 / SYMBOLS).mean()), rel=0.06)


def test_recovery_mse_is_half_of_the_papers_formula_at_high_snr():
    beat, _ = capture([(4.0, 0, 0)], 30, symbols=SYMBOLS)
    assert ranged(beat, SYMBOLS).recovery_mse == pytest.approx(1e-3 * (1 / SYMBOLS).mean() / 2, rel=0.06)


@settings(max_examples=60)
@given(
    range_m=st.floats(0.2, 14),
    velocity_mps=st.floats(-25, 25),
    start_s=st.floats(0, 640e-6),
    ppm=st.floats(-100, 100),
    known=st.booleans(),
)
@pytest.mark.slow
def test_a_capture_may_start_anywhere(range_m, velocity_mps, start_s, ppm, known):
    beat, _ = capture([(range_m, velocity_mps, 0)], symbols=SYMBOLS, start_s=start_s, ppm=ppm)
    report = ranged(beat, SYMBOLS if known else None)
    assert ranges(report) == pytest.approx([range_m], abs=5e-4 + 4e-5 * range_m)
    assert report.targets[0].velocity_mps.value == pytest.approx(velocity_mps, abs=0.01)
    assert report.estimator == ("matched" if known else "raw")
    assert np.isfinite(report.track.range_m).sum() >= 98


@pytest.mark.parametrize("range_m", [17.0, 26.0, 33.0, 52.0, 80.0, 141.0])
@pytest.mark.parametrize("evidence", ["apd", "gap"])
def test_range_past_the_aliasing_limit(range_m, evidence):
    beat, apd = capture([(range_m, -3, 0)], symbols=SYMBOLS, start_s=range_m * 1.37e-6)
    report = (
        ranged(beat, SYMBOLS, apd, max_range_m=150) if evidence == "apd" else ranged(beat, max_range_m=150)
    )
    assert ranges(report) == pytest.approx([range_m], abs=1e-3)
    assert report.targets[0].velocity_mps.value == pytest.approx(-3, abs=0.01)
    assert any("aliased" in warning for warning in report.warnings)


def test_a_return_beyond_the_largest_range_is_not_folded_into_it():
    report = ranged(capture([(80, 0, 0)])[0], max_range_m=15)
    assert not report.targets
    assert any("beyond ranging.max_range_m" in warning for warning in report.warnings)


@pytest.mark.parametrize("snr_db", [10, 35])
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(
    "targets",
    [
        [(3.0, 0, 0), (7.0, 0, -3), (3.15, 0, -20)],
        [(5.0, 1, 0), (5.15, 1, -1), (9.0, -4, -20)],
        [(2.0, 6, 0), (4.0, -6, -0.5), (6.0, 0.3, -1)],
    ],
)
def test_three_targets_and_no_fourth(targets, known, snr_db):
    beat, _ = capture(targets, snr_db, symbols=SYMBOLS, start_s=2.2e-6)
    beat += 0.04 * beat.conj() + 0.02  # an I/Q image and an offset
    report = ranged(beat, SYMBOLS if known else None)
    assert ranges(report) == pytest.approx([target[0] for target in targets], abs=2e-3)
    assert [target.velocity_mps.value for target in report.targets] == pytest.approx(
        [each[1] for each in targets], abs=0.01
    )


@pytest.mark.parametrize("length", [50, 500, 2000])
def test_the_sidebands_of_a_short_pattern_are_no_targets(length):
    symbols = pam(2, length)
    assert ranges(ranged(capture([(6.0, 2, 0)], 35, symbols=symbols, start_s=1e-6)[0])) == pytest.approx(
        [6.0], abs=1e-3
    )


def test_noise_alone_gives_no_target():
    for seed in range(20):
        report = ranged(capture([], periods=2 + 5 * seed, seed=seed)[0])
        assert not report.targets
        assert np.isnan(report.track.range_m).all()


def test_the_false_alarm_rate_is_near_the_stated_one():
    noise = np.random.default_rng(0).standard_normal((1000, 4, 256, 2)) @ [1, 1j]
    alarms = sum(bool(detect(Spectrum.of(power_spectra(rows, 2), 256, False), 0.05)) for rows in noise)
    assert 5 <= alarms <= 65


@pytest.mark.parametrize("range_m", [1.0, 2.0, 5.0, 12.0])
def test_a_bent_sweep_is_ranged_by_the_centre_of_its_line(range_m):
    report = ranged(capture([(range_m, 1, 0)], symbols=SYMBOLS, bend=0.02, start_s=4.4e-6)[0], SYMBOLS)
    assert ranges(report) == pytest.approx([range_m], abs=0.003 + 0.001 * range_m)
    # The slope runs from 8% above its mean to 8% below.
    assert report.line_width_m == pytest.approx(0.16 * range_m, rel=0.35)


@pytest.mark.slow
def test_a_clock_offset_is_followed_across_frames():
    beat, _ = capture([(9.0, 0.5, 0)], 20, 3000, SYMBOLS, start_s=1e-6, ppm=-90)
    report = ranged(beat, SYMBOLS, piece=700_001)
    errors = report.track.range_m - 9.0 - 0.5 * report.track.time_s
    assert len(errors) in (2998, 2999)
    assert np.sqrt(np.mean(errors[200:] ** 2)) < 1.15 * range_bound_m(20, SYMBOLS.mean())
    assert not report.warnings


def test_losing_the_target_is_caught_and_the_next_is_found():
    parts = [
        capture(targets, periods=300, symbols=SYMBOLS)[0]
        for targets in ([(3, 0, 0)], [], [(3.05, 0, 0)], [(8, 0, 0)])
    ]
    track = ranged(np.concatenate(parts), sweep_start=0.0).track.range_m
    assert track[:300] == pytest.approx(3, abs=1e-3)
    assert np.isnan(track[300:600]).all()
    assert np.nanmax(np.abs(track[600:900] - 3.05)) < 1e-3
    assert track[900:] == pytest.approx(8, abs=1e-3)


def test_a_real_beat_with_no_sync_has_a_velocity_only_if_its_drift_gives_the_sign():
    moving, still = (ranged(capture([(4.0, speed, 0)], start_s=6.1e-6)[0].real) for speed in (-2, 0))
    assert ranges(moving) + ranges(still) == pytest.approx([4.0, 4.0], abs=1e-3)
    assert (moving.targets[0].velocity_mps.value, still.targets[0].velocity_mps) == (
        pytest.approx(-2, abs=0.01),
        None,
    )
    assert any("cannot be told apart" in warning for warning in still.warnings)


def test_swapped_i_and_q_are_noticed_when_the_sweep_start_is_known():
    report = ranged(capture([(4.0, 2, 0)])[0].conj(), sweep_start=0.0)
    assert (report.targets[0].range_m.value, report.targets[0].velocity_mps.value) == pytest.approx(
        (4, 2), abs=2e-3
    )
    assert any("swapped" in warning for warning in report.warnings)


def test_moving_only_passes_over_a_stronger_static_return():
    beat, _ = capture([(3.0, 0, 0), (6.0, 17.0, -15)])  # 17 m/s turns the phase by whole cycles each period
    assert ranges(ranged(beat, moving_only=True)) == pytest.approx([6.0], abs=2e-3)


@pytest.mark.slow
def test_a_stated_uncertainty_covers_the_error():
    errors = []
    for seed in range(40):
        estimate = ranged(capture([(5.0, 1, 0)], 0, 40, seed=seed)[0], sweep_start=0.0).targets[0].range_m
        errors.append((estimate.value - 5.0) / estimate.error)
    assert 0.7 < np.sqrt(np.mean(np.square(errors))) < 1.35


def test_matched_is_refused_without_symbols():
    with pytest.raises(DomainError, match="needs the symbols"):
        ranged(np.zeros(10, complex), estimator="matched")


def test_the_start_of_a_curved_track_is_not_that_of_a_line_through_all_of_it():
    times = np.arange(2000) / 100
    values = 4 + (times - 10) ** 2 / 25 + np.random.default_rng(0).normal(0, 0.02, len(times))
    estimate = estimate_at(0.0, times, values)
    assert estimate.value == pytest.approx(8, abs=0.04)
    assert estimate.scatter == pytest.approx(0.02, rel=0.1)


def test_swapped_i_and_q_are_undone_in_a_capture_that_starts_anywhere():
    beat, _ = capture([(4.2, 3, 0)], start_s=3.3e-6)
    (target,) = ranged(beat.conj(), beat_sign="negative").targets
    assert (target.range_m.value, target.velocity_mps.value) == pytest.approx((4.2, 3), abs=1e-3)


def test_a_steady_sync_channel_costs_no_precision():
    beat, _ = capture([(10, 3, 0)], periods=200, ppm=370)
    sync = (np.arange(len(beat)) * (1 + 370e-6) % 2000 < 1000).astype(float)
    ranger = Ranger(RangingSettings(Sweep(), 200e6))
    ranger.feed(BeatFrame(Beat.from_complex(beat), sync=sync))
    (target,) = ranger.report().targets
    assert (target.range_m.value, target.range_m.scatter < 1.2 * range_bound_m(10, 1)) == (
        pytest.approx(10, abs=5e-4),
        True,
    )
