"""Displacement, maps and stability, against the motion that the optical field was built with."""

import csv

import numpy as np
import pytest

import labctl
from dsp.ranging.displacement import spectrum_of, unwrapped
from dsp.ranging.stability import allan_deviation
from tests.dsp.optical_field import Reflector, analyzed, says, speckle, swept
from tests.helpers import CARRIER_HZ, PERIOD_S, C, range_bound_m


def humming(peak_m=3e-7, hertz=3e3):
    return lambda times_s: peak_m * np.sin(2 * np.pi * hertz * times_s + 1)


def left_over_m(track, reflector):
    return np.nanstd(track.displacement_m - reflector.at(track.time_s))


@pytest.mark.parametrize(
    ("velocity_mps", "effects"),
    [(0, {}), (-7.3, {"linewidth_hz": 1e6}), (0.5, {"bend": 0.02}), (0.2, {"up_share": 0.45})],
)
def test_a_vibration_of_300_nm_at_0_db_is_measured_to_nanometres(velocity_mps, effects):
    reflector = Reflector(5, velocity_mps, sway=humming())
    result = swept(reflector, periods=200, has_pam=True, **effects).analyzed()
    assert result.vibration_m == pytest.approx(3e-7, rel=0.02)
    assert result.vibration_hz == pytest.approx(3e3, rel=0.01)
    assert left_over_m(result.track, reflector) < 7e-9
    assert result.displacement_noise_m < 7e-9
    assert result.displacement_breaks == 0
    assert result.track.displacement_m[0] == 0


def test_the_noise_is_that_of_the_phase_of_a_tone():
    result = swept(Reflector(), periods=600, snr_db=-5).analyzed()
    expected_m = C / CARRIER_HZ / (4 * np.pi) / np.sqrt(2 * 2000 * 10**-0.5)
    assert result.displacement_noise_m == pytest.approx(expected_m, rel=0.15)
    assert result.vibration_m is None


def test_each_target_has_its_own_displacement_and_its_column(tmp_path):
    near, far = Reflector(4, 1, sway=humming(2e-6, 2e3)), Reflector(7, -2, -4, humming(1e-7, 7e3))
    result = swept(near, far, snr_db=5, periods=200).analyzed()
    assert left_over_m(result.tracks[1], near) < 8e-9
    assert result.displacement_spectrum(2).strongest_line() == pytest.approx((7e3, 1e-7), rel=0.03)
    result.write_tracks(tmp_path / "tracks.csv")
    with (tmp_path / "tracks.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert float(last["displacement_m"]) == pytest.approx(-2 * 199 * PERIOD_S, rel=0.02)
    with pytest.raises(labctl.InputError, match=r"ids are \[1, 2\]"):
        result.allan_deviation(5)


def test_a_real_beat_with_a_sync_channel_moves_the_right_way():
    reflector = Reflector(5, 0.3, sway=humming())
    capture = swept(reflector, snr_db=10)
    assert left_over_m(capture.analyzed(real=True, sync=capture.rising - 0.5).track, reflector) < 1e-8


def test_a_fade_breaks_the_track_and_is_told_of():
    reflector = Reflector(5, 0.5, gain=lambda times_s: np.abs(times_s - 5e-4) > 5e-5)
    result = swept(reflector).analyzed()
    track = result.track
    assert np.isnan(track.displacement_m[np.abs(track.time_s - 5e-4) < 4e-5]).all()
    after = track[int(np.flatnonzero(np.isnan(track.displacement_m))[-1]) + 1 :]
    assert after.displacement_m[0] == 0
    assert left_over_m(after, reflector) < 5e-9
    assert result.displacement_breaks == 1
    assert says(result, "phase", "starts again")


def test_segments_are_not_joined_across_their_gaps():
    rows = swept(Reflector(5, 0.1), periods=120).beat.reshape(3, -1)
    result = labctl.analyze({"iq": rows})
    assert result.displacement_breaks == 2
    assert np.nanmax(result.track.displacement_m) < 0.1 * 40 * PERIOD_S
    assert "2 gaps" in str(result)


def test_speckle_that_scrambles_the_phase_gives_no_displacement():
    result = swept(Reflector(gain=speckle(4e4)), snr_db=10).analyzed()
    assert result.range_m == pytest.approx(5, abs=0.01)
    assert np.isnan(result.track.displacement_m).all()
    assert result.displacement_noise_m is None
    assert result.displacement_note[:-1] in str(result)


def test_a_sawtooth_is_unwrapped_once_the_range_shows_its_drift():
    reflector = Reflector(5, 0.3, sway=humming(1e-7))
    keys = {"sweep__shape": "sawtooth", "sweep__up_share": 0.98}
    brief, long = (swept(reflector, up_share=0.98, periods=n).analyzed(**keys) for n in (40, 1500))
    assert np.isnan(brief.track.displacement_m).all()
    assert long.vibration_m == pytest.approx(1e-7, rel=0.05)
    assert np.nanmax(long.track.displacement_m) == pytest.approx(0.3 * 1500 * PERIOD_S, rel=0.02)


def test_a_step_that_may_be_a_cycle_wrong_is_a_break():
    cycles = 3.2 * np.arange(40.0) + 0.5 * (np.arange(40) >= 25)
    found = unwrapped(cycles % 1, np.full(39, 3.1), np.zeros(40), np.ones(39, bool), 2.0)
    assert found.metres[:25] == pytest.approx(6.4 * np.arange(25))
    assert np.isnan(found.metres[25])
    assert found.metres[26:] == pytest.approx(6.4 * np.arange(14))


@pytest.mark.parametrize("seed", range(5))
def test_drift_and_a_random_walk_are_no_vibration(seed):
    times_s, steps = np.arange(500.0), np.random.default_rng(seed).standard_normal(500)
    assert spectrum_of(times_s, np.cumsum(steps) + 0.01 * seed * times_s**2).strongest_line() is None


def test_allan_deviations_are_those_of_white_noise_and_of_a_random_walk():
    times_s, steps = np.arange(40_000) * 0.5, np.random.default_rng(0).standard_normal(40_000)
    white, walk = (allan_deviation(times_s, each + 3 * times_s, 1.0) for each in (steps, np.cumsum(steps)))
    counts = white.averaging_time_s / 0.5
    assert white.bound_m == pytest.approx(counts**-0.5)
    assert (np.abs(white.deviation_m - counts**-0.5) < 3 * white.uncertainty_m)[:-2].all()
    assert walk.deviation_m[:7] == pytest.approx(np.sqrt((2 * counts**2 + 1) / (6 * counts))[:7], rel=0.06)


def test_no_allan_average_reaches_across_dead_time():
    times_s = (np.arange(100) + 1e4 * np.arange(20)[:, None]).ravel()
    offsets = np.random.default_rng(0).standard_normal(20).repeat(100)
    found = allan_deviation(times_s, offsets, 1.0)
    assert found.averaging_time_s[-1] == 32
    assert found.deviation_m.max() < 1e-3


def test_a_moving_target_averages_down_along_the_bound():
    found = swept(Reflector(5, 2.0), periods=600).analyzed().allan_deviation()
    assert found.bound_m[0] == pytest.approx(range_bound_m(0, 1), rel=0.05)
    assert found.deviation_m[:5] == pytest.approx(found.bound_m[:5], rel=0.25)


@pytest.mark.parametrize("swaps", [False, True])
def test_the_range_doppler_map_has_each_target_and_no_ghost_of_their_pairing(swaps):
    truths = [(4.0, 3.0), (4.6, -2.0)]
    capture = swept(*(Reflector(*each) for each in truths), periods=300, seed=int(swaps))
    found = analyzed({"iq": capture.beat.conj() if swaps else capture.beat}).range_doppler()
    rows, columns = np.nonzero(found.power_db > found.power_db.max() - 8)
    misses = [
        np.hypot((found.range_m[columns] - range_m) / 0.06, (found.velocity_mps[rows] - velocity_mps) / 0.3)
        for range_m, velocity_mps in truths
    ]
    assert np.min(misses, axis=0).max() < 1
    assert np.min(misses, axis=1).max() < 0.35


def test_a_radar_s_rows_give_the_classic_map():
    chirps, samples = np.arange(64)[:, None], np.arange(128)
    rows = np.exp(2j * np.pi * (30 * samples / 128 + 2 * 77e9 * 2.0 / C * 1e-4 * chirps))
    rows += np.random.default_rng(0).standard_normal((64, 128, 2)) @ [0.3, 0.3j]
    keys = {"sweep__shape": "sawtooth", "sweep__period_s": 64e-6, "sweep__bandwidth_hz": 3e9}
    keys |= {"sweep__carrier_hz": 77e9, "scope__sample_rate_hz": 2e6, "scope__segment_interval_s": 1e-4}
    found = analyzed({"iq": rows}, **keys).range_doppler()
    row, column = np.unravel_index(found.power_db.argmax(), found.power_db.shape)
    assert found.velocity_mps[row] == pytest.approx(2.0, abs=0.2)
    assert found.range_m[column] == pytest.approx(30 * C / 6e9, abs=0.03)


def test_the_waterfall_follows_a_target_through_a_long_capture_in_few_rows():
    reflector = Reflector(3, 15.0)
    found = swept(reflector, periods=1100).analyzed().waterfall()
    assert 128 <= len(found.time_s) <= 256
    assert found.time_s[-1] > 1085 * PERIOD_S
    assert found.range_m[found.power_db.argmax(axis=1)] == pytest.approx(
        reflector.at(found.time_s), abs=0.016
    )
