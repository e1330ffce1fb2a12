"""Ranging on a reference interferometer. Every bench here states its sweep's width 10% too wide."""

import numpy as np
import pytest

import labctl
from dsp.ranging.beat import Beat
from dsp.ranging.ranger import BeatFrame
from dsp.ranging.reference import ReferencedRanger
from dsp.ranging.settings import RangingSettings
from dsp.waveform.sweep import Sweep
from tests.dsp.optical_field import Reflector, analyzed, says, swept
from tests.dsp.tuned_laser import tuned
from tests.helpers import RATE_HZ, WIDTH_HZ, C, simulate


def referenced(channels, reference_m=2.0, **keys):
    return analyzed(
        channels, sweep__bandwidth_hz=1.1 * WIDTH_HZ, ranging__reference_range_m=reference_m, **keys
    )


def line_width_m(result):
    """At half its height, in the profile of the up ramps."""
    profile = result.evidence.profiles[0]
    fine_m = result.range_m + np.linspace(-1, 1, 4001)
    power = np.interp(fine_m, profile.range_m, 10 ** (profile.power_db / 10))
    return np.ptp(fine_m[power > power.max() / 2])


@pytest.mark.parametrize(
    "laser",
    [
        {},
        {"velocity_mps": 0.5, "seed": 1},
        {"velocity_mps": -4.0, "others": [(0.03, 6)]},
        {"bend": 0.0},
        {"ripple": 0.003},
        {"jitter": 0.003},
        {"sine": True, "bend": 0.0},
        {"up_share": 0.42},
        {"periods": 4, "snr_db": 10},
    ],
    ids=str,
)
def test_a_crooked_sweep_gives_a_sharp_line_at_the_right_range(laser):
    result = referenced(tuned(**laser))
    assert result.range_m == pytest.approx(5, abs=min(1e-3, 3 * result.range_uncertainty_m))
    assert result.velocity_mps == pytest.approx(laser.get("velocity_mps", 0), abs=0.005)
    assert line_width_m(result) < 1.2 * 1.44 * C / (2 * WIDTH_HZ)  # under the Hann window
    assert result.line_width_m is None
    assert len(result.targets) == 1
    assert says(result, "reference shows a sweep of")


def test_the_reference_measures_the_sweep():
    result = referenced(tuned())
    assert result.sweep_bandwidth_hz == pytest.approx(WIDTH_HZ, rel=1e-3)
    assert result.sweep_bend == pytest.approx(0.05, abs=1e-3)


def test_every_target_is_sharpened():
    result = referenced(tuned(others=[(5.12, -3), (9, -6)]))
    assert sorted(each.range_m for each in result.targets) == pytest.approx([5, 5.12, 9], abs=1.5e-3)


@pytest.mark.parametrize(
    "laser", [{"up_share": 0.9}, {"up_share": 0.98, "periods": 1, "start": 0, "snr_db": 10}]
)
def test_a_sawtooth_needs_no_word_on_its_flyback(laser):
    assert referenced(tuned(**laser), sweep__shape="sawtooth").range_m == pytest.approx(5, abs=1e-3)


def test_a_long_capture_keeps_its_phase_from_part_to_part():
    result = referenced(tuned(velocity_mps=0.5, periods=1200))
    assert result.displacement_breaks == 0
    assert result.periods >= 1198
    assert np.std(result.track.displacement_m - 0.5 * result.track.time_s) < 1e-8


def test_with_no_delay_given_it_straightens_and_says_what_sets_the_scale():
    result = analyzed(tuned(jitter=0.003))
    assert result.range_m == pytest.approx(5, abs=0.01)
    assert result.sweep_bandwidth_hz is None
    assert says(result, "rests on sweep.bandwidth_hz")


@pytest.mark.parametrize("kind", ["noise", "flat", "few fringes"])
def test_a_reference_with_no_fringes_is_not_used_and_that_is_said(kind):
    channels = tuned(bend=0.0, reference_m=0.2)
    if kind != "few fringes":
        channels["reference"] = np.random.default_rng(0).standard_normal(len(channels["iq"])) * (
            kind == "noise"
        )
    result = referenced(channels)
    assert result.range_m == pytest.approx(5 / 1.1, abs=0.002)
    assert says(result, "no steady fringes")


def test_a_delay_with_no_channel_is_warned_of():
    assert says(referenced({"iq": tuned(bend=0.0)["iq"]}), "no reference channel")


def test_an_estimator_that_needs_the_symbols_is_refused():
    with pytest.raises(labctl.InputError, match="use raw"):
        referenced(tuned(periods=4), ranging__estimator="matched")


@pytest.mark.parametrize(("range_m", "bend"), [(6.0, 0.02), (22.0, 0.0)])
def test_a_simulated_laser_that_tunes_too_little_is_ranged_on_its_reference_channel(range_m, bend):
    effects = {"base": "typical", "sweep_nonlinearity": bend}
    keys = {
        "sweep__source": "ramp",
        "tuning_hz_per_v": 2.25e9,
        "range_m": range_m,
        "scope__frame_periods": 50,
    }
    result = simulate(
        100, scope__reference_channel=4, ranging__reference_range_m=1.5, impairments=effects, **keys
    )
    assert result.range_m == pytest.approx(range_m, abs=3e-4 * range_m)
    assert result.sweep_bandwidth_hz == pytest.approx(4.5e9, rel=2e-3)
    assert says(result, "too fast") == (range_m > 15)


@pytest.mark.parametrize("bend", [0.02, 0.05])
def test_with_no_reference_the_echo_s_own_bend_leaves_under_a_millimetre(bend):
    result = swept(Reflector(5, 0.5), bend=bend, has_pam=True).analyzed()
    assert np.nanstd(result.track.range_m - 0.5 * result.track.time_s) < 6e-4


@pytest.mark.parametrize("dark", [slice(30_000), slice(150_000, None), slice(70_000, 71_000)], ids=str)
def test_ramps_in_which_the_reference_is_dark_are_taken_to_be_like_the_others(dark):
    channels = tuned(velocity_mps=0.5)
    channels["reference"][dark] = np.random.default_rng(0).normal(0, 0.05, 200_000)[dark]
    result = referenced(channels)
    assert (result.range_m, result.velocity_mps) == pytest.approx((5, 0.5), abs=1e-3)
    assert np.std(result.track.displacement_m - 0.5 * result.track.time_s) < 2e-8
    assert says(result, "dark in some ramps")


@pytest.mark.parametrize("start", [0.1, 0.6])
@pytest.mark.parametrize("velocity_mps", [-2.0, 4.0])
def test_a_real_beat_has_its_doppler_shift_unwarped_too(start, velocity_mps):
    channels = tuned(velocity_mps=velocity_mps, start=start)
    result = referenced({"i": channels["iq"].real, "reference": channels["reference"]})
    assert result.range_m == pytest.approx(5, abs=5e-4)
    assert result.velocity_mps == pytest.approx(velocity_mps, abs=0.003)
    assert not says(result, "is bent")


def test_a_reference_that_must_be_aliased_is_not_believed():
    result = analyzed(tuned(bend=0.0, reference_m=20.0), ranging__reference_range_m=20.0)
    assert result.range_m == pytest.approx(5, abs=1e-3)
    assert says(result, "the reference is aliased, so")


@pytest.mark.parametrize("is_calibrated_on_it", [True, False])
@pytest.mark.slow
def test_a_zero_from_one_distance_does_not_count_the_slope_s_error_twice(is_calibrated_on_it, tmp_path):
    laser = {"sweep.source": "ramp", "sim.tuning_hz_per_v": 2.25e9, "sim.range_offset_m": 1.0}
    reference = {"scope.reference_channel": 4, "ranging.reference_range_m": 2.0}
    bench = labctl.load_bench(overrides=laser | (reference if is_calibrated_on_it else {}))
    labctl.calibrate(bench, out=tmp_path / "c.json", steps=["sweep", "range"], reference_range_m=4)
    with_it, without = (
        labctl.measure(labctl.load_bench(overrides=laser | keys), periods=50, calibration=tmp_path / "c.json")
        for keys in (reference, {})
    )
    assert says(with_it, "zero of range rests on") != is_calibrated_on_it
    if is_calibrated_on_it:
        assert (with_it.range_m, without.range_m) == pytest.approx((5, 5), abs=2e-3)


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_resampling_makes_no_target_of_an_offset(noise):
    reference = tuned(periods=40)["reference"]
    dead = 1 + noise * np.random.default_rng(0).standard_normal(len(reference))
    assert not referenced({"i": dead, "reference": reference}, sweep__shape="sawtooth").targets


def square_wave(samples, period):
    return ((np.arange(samples) / period + 0.25) % 1 < 0.5).astype(np.float32)


def test_the_sync_channel_says_whether_the_reference_is_aliased():
    channels = tuned(start=0.25, periods=30) | {"sync": square_wave(60_000, 2000)}
    result = referenced(channels, sweep__period_s=1e-6)
    assert (result.range_m, says(result, "is aliased")) == (pytest.approx(5, abs=1e-3), False)
    assert says(referenced(channels, reference_m=20, sweep__period_s=1e-4), "reference is aliased")


@pytest.mark.slow
@pytest.mark.parametrize("period", [400_000, 900_000])
def test_long_periods_on_a_sync_channel_are_each_ranged_once_whatever_period_is_stated(period):
    count, piece = 7 * period, 1 << 18
    tuning = 1 - np.abs(2 * ((np.arange(count) / period + 0.25) % 1) - 1)
    cycles_per_m = 2 * WIDTH_HZ / C * tuning
    noise = np.random.default_rng(0).normal(0, 0.05, (3, count))
    beat = np.exp(2j * np.pi * 50 * cycles_per_m) + noise[0] + 1j * noise[1]
    reference, sync = np.cos(2 * np.pi * 20 * cycles_per_m) + noise[2], square_wave(count, period)
    ranger = ReferencedRanger(RangingSettings(Sweep(), RATE_HZ, reference_range_m=20))
    for first in range(0, count, piece):
        part = slice(first, first + piece)
        samples = Beat.from_complex(beat[part], False)
        ranger.feed(
            BeatFrame(samples, first / RATE_HZ, None, first > 0, sync=sync[part], reference=reference[part])
        )
    report = ranger.report()
    assert report.bandwidth_hz == pytest.approx(WIDTH_HZ, rel=1e-3)
    assert report.track.range_m == pytest.approx([50] * 6, abs=2e-3)
    assert np.diff(report.track.time_s) * RATE_HZ == pytest.approx([period] * 5, rel=1e-3)
