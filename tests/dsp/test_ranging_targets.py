"""Association, aliases, motion, ids, and what a result says of itself."""

import csv
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labctl
from dsp.ranging.series import estimate_at
from tests.dsp.optical_field import Reflector, analyzed, ranges_of, says, speckle, swept
from tests.helpers import C, bench


def readings(result):
    return np.array(sorted((target.range_m, target.velocity_mps) for target in result.targets))


@pytest.mark.parametrize("seed", range(4))
def test_two_diffuse_targets_of_like_strength_pair_into_no_ghosts(seed):
    pair = [Reflector(4.0, 3.0, gain=speckle(4e4, seed)), Reflector(4.6, -2.5, gain=speckle(4e4, seed + 9))]
    result = swept(*pair, periods=400, seed=seed).analyzed()
    assert readings(result) == pytest.approx(np.array([(4, 3), (4.6, -2.5)]), abs=0.03)


def test_two_pairings_that_stay_close_are_both_given():
    # In three periods nothing drifts, and these velocities turn the phase by whole cycles in each.
    result = swept(Reflector(4.0, 3.0905), Reflector(4.6, -3.0905), periods=3.6, snr_db=20).analyzed()
    assert says(result, "paired in two ways")
    offered = [float(each) for each in re.findall(r"([\d.]+) m at", " ".join(result.warnings))]
    assert len(offered) == len(result.targets) == 2
    assert pytest.approx([4.0, 4.6], abs=0.01) in (sorted(offered), sorted(ranges_of(result)))


def test_the_users_limits_choose_an_alias_that_nothing_else_does():
    # At this slope a round trip is far less than a sample, so that no delay can be measured.
    progress = np.arange(40_000) / 1000 % 2
    beat = np.exp(2j * np.pi * 1300.25 * np.minimum(progress, 2 - progress))
    channels = {"iq": beat + np.random.default_rng(0).normal(0, 0.1, len(beat))}
    slow = {"sweep__period_s": 1e-2, "scope__sample_rate_hz": 2e5, "envelope__symbol_rate_hz": 1e4}
    assert analyzed(channels, **slow).range_m == pytest.approx(300.25 * C / 1e10, abs=1e-3)
    gated = analyzed(channels, **slow, ranging__min_range_m=35, ranging__max_range_m=45)
    assert gated.range_m == pytest.approx(1300.25 * C / 1e10, abs=1e-3)
    assert says(analyzed(channels, **slow, ranging__max_range_m=45), "confirm the alias", "9.00", "may be")


def test_swapped_i_and_q_are_given_away_by_the_drift():
    result = analyzed({"iq": swept(Reflector(5.0, 3.0), snr_db=10).beat.conj()})
    assert (result.range_m, result.velocity_mps) == pytest.approx((5, 3), abs=2e-3)
    assert says(result, "swapped")


@pytest.mark.parametrize(("amplitude_m", "hertz"), [(3e-6, 1.5e3), (1e-5, 4e3)])
def test_vibration_is_velocity_and_not_range_or_phase_noise(amplitude_m, hertz):
    target = Reflector(5.0, sway=lambda times_s: amplitude_m * np.sin(2 * np.pi * hertz * times_s))
    result = swept(target, snr_db=20, periods=200).analyzed()
    track = result.track
    assert (result.line_width_m, result.lost_periods, len(result.targets)) == (None, 0, 1)
    assert track.velocity_mps == pytest.approx([target.speed_at(each) for each in track.time_s], abs=0.01)
    # Uncorrected, the acceleration between the two ramps would read as 0.13 and 3 mm.
    coupled_m = amplitude_m * (2 * np.pi * hertz) ** 2 * 2.5e-6 * 194e12 / 1e15
    assert np.std(track.range_m[8:-8]) < 0.3 * coupled_m + 3e-5


def test_an_acceleration_is_no_range():
    result = swept(Reflector(5.0, sway=lambda times_s: 2500 * times_s**2), snr_db=20).analyzed()
    assert (result.range_m, result.velocity_mps) == (pytest.approx(5, abs=1.5e-4), pytest.approx(0, abs=2e-3))
    assert result.range_span_m == pytest.approx((5, 5.0025), abs=2e-4)


def test_a_target_that_crosses_bins_in_every_dwell_is_followed_and_is_no_broad_line():
    progress, interval_s = np.arange(256) / 256, 0.02
    ranges_m = 3 + 4 * (interval_s * np.arange(150)[:, None] + 1e-3 * progress)
    rows = np.exp(4j * np.pi * ranges_m / C * (24e9 + 1e9 * (0.5 - np.abs(2 * progress - 1))))
    rows += np.random.default_rng(0).normal(0, 0.2, rows.shape)
    keys = {
        "sweep__bandwidth_hz": 1e9,
        "sweep__period_s": 1e-3,
        "sweep__carrier_hz": 24e9,
        "scope__sample_rate_hz": 256e3,
    }
    timed = analyzed({"iq": rows[:60]}, scope__segment_interval_s=interval_s, **keys)
    assert timed.track.range_m == pytest.approx(ranges_m[:60, 128], abs=0.02)
    assert (timed.velocity_mps, timed.line_width_m) == (pytest.approx(4, abs=0.1), None)
    assert says(analyzed({"iq": rows[:60]}, **keys), "segment_interval_s")
    assert not says(timed, "segment_interval_s")


@pytest.mark.parametrize("blocked", [(50, 120), (20, 190), (100, 105)])
def test_a_blocked_beam_costs_only_the_periods_that_were_blocked(blocked):
    target = Reflector(
        5.0, 2.0, gain=lambda times_s: np.abs(times_s * 1e5 - np.mean(blocked)) > np.ptp(blocked) / 2
    )
    result = swept(target, periods=250, has_pam=True).analyzed()
    assert result.lost_periods == pytest.approx(np.ptp(blocked), abs=1)
    assert [each.id for each in result.targets] == [1]


def test_a_later_target_is_found_from_its_first_period_and_no_track_hops():
    first = Reflector(5.0, 1.0, gain=lambda times_s: np.abs(times_s - 2.2e-3) > 3e-4)
    later = Reflector(8.0, -2.0, 3, gain=lambda times_s: times_s > 1.5e-3)
    result = swept(first, later, periods=300).analyzed()
    assert [(each.id, round(each.range_m, 1)) for each in result.targets] == [(1, 5.0), (2, 8.0)]
    assert result.targets[1].time_s == pytest.approx(1.5e-3, abs=2e-5)
    for track, truth in ((result.track, first), (result.tracks[1], first), (result.tracks[2], later)):
        assert np.nanmax(np.abs(track.range_m - truth.at(track.time_s))) < 0.01
    assert result.lost_periods == pytest.approx(60, abs=2)


def test_two_targets_whose_lines_cross_keep_their_own_tracks():
    # On the up ramps their beats meet after 4 ms.
    one, other = Reflector(5.0, 12.0), Reflector(9.752, -12.0, -2)
    result = swept(one, other, periods=900, snr_db=10).analyzed()
    assert len(result.targets) == 2
    for target, truth in zip(result.targets, (one, other), strict=True):
        track = result.tracks[target.id]
        assert np.nanmax(np.abs(track.range_m - truth.at(track.time_s))) < 0.015
        assert np.isfinite(track.range_m[-100:]).all()
        assert len(track.range_m) > 890


def test_the_report_says_when_the_range_holds_and_gives_a_moving_targets_span(cli):
    moving, still = (cli("measure", "--out", f"{speed}.h5", sim__velocity_mps=speed).out for speed in (20, 0))
    assert "m at the start" in moving
    assert "5.0000 to 5.0199 m" in moving
    assert "span" not in still


def test_tracks_and_plot_are_written_by_measure_and_analyze(cli, tmp_path):
    keys = {"sim__more_targets": "[{range_m=8, relative_db=-6}]"}
    assert (
        cli(
            "measure", "--out", "r.h5", "--periods", 40, "--tracks", "a.csv", "--plot", "a.png", **keys
        ).status
        == 0
    )
    assert cli("analyze", "r.h5", "--tracks", "b.csv", "--plot", "b.svg").status == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "Range profile" in (tmp_path / "b.svg").read_text("utf-8")
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    with (tmp_path / "a.csv").open() as file:
        rows = [(row["id"], round(float(row["range_m"]))) for row in csv.DictReader(file)]
    assert rows == [("1", 5)] * 40 + [("2", 8)] * 40


def test_outputs_are_refused_before_any_work_is_done(cli, tmp_path):
    assert cli("measure", "--out", "r.h5", "--plot", "a.gif").refused(2, ".png, .pdf or .svg")
    assert cli("measure", "--out", "r.h5", "--tracks", "r.h5").refused(2, "two outputs")
    (tmp_path / "a.png").write_text("mine")
    assert cli("measure", "--out", "r.h5", "--plot", "a.png").refused(2, "exists")
    assert not (tmp_path / "r.h5").exists()


def test_the_plot_shows_why_there_is_no_target():
    figure = swept(periods=20, spurs=[(10e6, 5)]).analyzed().plot()
    profile = next(panel for panel in figure.axes if "profile" in panel.get_title())
    rejected = next(line for line in profile.lines if line.get_label() == "Rejected")
    assert sorted(rejected.get_xdata()) == pytest.approx([-1.5, 1.5], abs=0.01)
    assert "does not follow the sweep" in " ".join(figure.get_supxlabel().split())


def test_the_plot_has_the_eye_where_there_is_one_and_the_turns_where_they_were_fitted():
    figure = labctl.measure(bench(), periods=20).plot()
    assert any("eye" in panel.get_title() for panel in figure.axes)
    capture = swept(Reflector(), up_share=0.4, snr_db=10, periods=40)
    turns_s = capture.analyzed().evidence.turns_s
    true_s = np.flatnonzero(np.diff(capture.rising)) / 200e6
    assert np.abs(turns_s[:, None] - true_s).min(axis=1) == pytest.approx(0, abs=1.5e-8)


@given(curve=st.floats(-3, 3), wobble=st.floats(0, 0.5), seed=st.integers(0, 100))
def test_the_start_of_a_track_is_within_its_error_however_it_curves(curve, wobble, seed):
    times = (np.arange(300) + 0.5) / 300
    values = (
        2 + curve * times**2 + wobble * np.sin(25 * times) + np.random.default_rng(seed).normal(0, 0.01, 300)
    )
    estimate = estimate_at(0.0, times, values)
    assert abs(estimate.value - 2) < 5 * estimate.error < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_moving_only_leaves_out_a_still_target_in_every_frame(seed):
    bench = labctl.load_bench(overrides={"ranging.moving_only": True, "sim.seed": seed})
    result = labctl.measure(bench, periods=300)
    assert (result.targets, says(result, "stands still")) == ([], True)


def test_moving_only_goes_by_the_period_of_the_sync_channel():
    # Its phase turns by whole cycles in a period, so subtracting one period from the next would cancel it.
    capture = swept(Reflector(4.0), Reflector(6.0, 3.0906), periods=40, snr_db=10)
    channels = {"iq": capture.beat, "sync": capture.rising.astype(float)}
    result = analyzed(channels, ranging__moving_only=True, sweep__period_s=1e-6)
    assert ranges_of(result) == pytest.approx([6.0], abs=2e-3)


@pytest.mark.parametrize(
    ("count", "periods"), [(12, 8), (14, 8), pytest.param(14, 150, marks=pytest.mark.slow)]
)
def test_targets_beyond_the_twelfth_are_told_of(count, periods):
    scene = [Reflector(1 + 0.8 * each + 0.013 * each**2, db=-0.7 * each) for each in range(count)]
    result = swept(*scene, periods=periods, snr_db=20).analyzed()
    assert (len(result.targets), says(result, "At most 12 targets")) == (12, count > 12)


@pytest.mark.slow
def test_a_thirteenth_target_that_comes_later_is_told_of():
    scene = [Reflector(1 + 0.8 * each + 0.013 * each**2, db=-0.7 * each) for each in range(12)]
    late = Reflector(13.0, gain=lambda times_s: times_s > 5e-4)
    result = swept(*scene, late, periods=200, snr_db=20).analyzed()
    assert (len(result.targets), says(result, "At most 12 targets")) == (12, True)
