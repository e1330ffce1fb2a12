"""The whole path: design, drivers, emulators, optics, recording, analysis."""

import dataclasses

import numpy as np
import pytest

import labctl
from drivers.awgs.keysight_trueform import KeysightTrueform
from drivers.sim.scene import LinkBudget
from dsp.waveform.modulator import drive_voltage
from labctl.bench.envelope import envelope_symbols
from labctl.running import simulation
from labctl.running.opening import open_session
from labctl.running.setup import set_up
from tests.helpers import bench, simulate


@pytest.mark.parametrize(
    ("envelope", "snr_db", "rate_bits"),
    [
        ({"nsp": 0.1, "order": 4}, 10, 1.617021),
        ({"nsp": 0.1, "order": 16}, 15, 3.061003),
        ({"nsp": 0.9, "order": 8}, 10, 0.7608613),
        ({"nsp": 0.9, "method": "two-level"}, 5, 0.2325752),
        ({"nsp": 0.1, "method": "two-level"}, 0, 0.1193127),
    ],
)
def test_a_clean_bench_gives_the_truth_and_the_reference_rate(envelope, snr_db, rate_bits):
    keys = {f"envelope__{key}": value for key, value in envelope.items()}
    result = simulate(
        impairments="none", range_m=7.3, velocity_mps=-4.0, comm_snr_db=snr_db, sensing_snr_db=10, **keys
    )
    assert result.periods == 100
    assert result.range_m == pytest.approx(7.3, abs=1e-4)
    assert result.velocity_mps == pytest.approx(-4.0, abs=1e-3)
    assert result.rate_bits == pytest.approx(rate_bits, abs=0.02)
    assert result.comm_snr_db == pytest.approx(snr_db, abs=0.2)
    assert [target.snr_db for target in result.targets] == pytest.approx([10], abs=0.2)
    assert not result.warnings


def test_a_moving_target_is_found_where_its_beat_folds_onto_the_leakage():
    assert simulate(range_m=30.0, velocity_mps=1.0).range_m == pytest.approx(30, abs=5e-3)


def test_replay_gives_the_numbers_of_the_live_run_whatever_the_stored_truth(tmp_path):
    live = labctl.measure(
        bench(velocity_mps=2.0, scope__frame_periods=40, scope__model="rigol"),
        periods=101,
        out=tmp_path / "r.h5",
    )
    assert labctl.analyze(tmp_path / "r.h5", overrides={"sim.range_m": 1.0}) == live
    assert (live.periods, live.range_m) == (101, pytest.approx(5.0, abs=5e-4))
    assert np.diff(live.track.time_s).max() > 2e-3  # the scope's dead time


def test_the_seed_fixes_every_sample():
    assert simulate(10, seed=3) == simulate(10, seed=3) != simulate(10, seed=4)


def test_an_upload_in_the_wrong_byte_order_spoils_the_measurement(monkeypatch):
    send = KeysightTrueform.send
    monkeypatch.setattr(
        KeysightTrueform,
        "send",
        lambda self, *lines: send(self, *(line.replace("SWAP", "NORM") for line in lines)),
    )
    result = simulate(impairments="none", envelope__order=16)
    assert (result.rate_bits or 0) < 1 or result.comm_snr_db < 10


@pytest.mark.slow
def test_assuming_the_wrong_load_spoils_the_measurement():
    right, wrong = (
        simulate(impairments="none", load_ohm=1e6, awg__load_ohm=assumed) for assumed in (1e6, 50)
    )
    assert right.comm_snr_db == pytest.approx(15, abs=0.1)
    assert wrong.comm_snr_db < 10
    assert any("awg.load_ohm" in warning for warning in wrong.warnings)


def test_an_output_left_off_gives_no_rate(monkeypatch):
    monkeypatch.setattr(KeysightTrueform, "start", lambda self, channels: None)
    result = simulate()
    assert result.rate_bits is None
    assert result.range_m == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize("range_m", [0.3, 1.0, 5.0, 12.0, 14.9, 22.0])
def test_typical_impairments_leave_under_a_millimetre_of_scatter(range_m):
    result = simulate(range_m=range_m, velocity_mps=-2.0)
    assert [target.range_m for target in result.targets] == pytest.approx([range_m], abs=1e-3)
    assert result.range_std_m < 1e-3
    assert result.periods == 100


@pytest.mark.parametrize("range_m", [29.0, 45.0, 80.0])
def test_far_targets_on_a_typical_bench(range_m):
    assert simulate(range_m=range_m, velocity_mps=1.0, ranging__max_range_m=100).range_m == pytest.approx(
        range_m, abs=3e-3
    )


def test_three_targets_on_a_typical_bench():
    more = [{"range_m": 8.0, "velocity_mps": 3.0, "relative_db": -3}, {"range_m": 3.15, "relative_db": -20}]
    targets = simulate(range_m=3.0, more_targets=more).targets
    assert [target.range_m for target in targets] == pytest.approx([3.0, 8.0, 3.15], abs=2e-3)


def test_a_line_beside_the_leakage_is_found_and_one_under_it_is_explained():
    assert simulate(range_m=0.5, velocity_mps=-2.0).range_m == pytest.approx(0.5, abs=1e-3)
    hidden = simulate(range_m=1.0, velocity_mps=5.17)
    assert hidden.range_m is None
    assert any("one ramp direction only" in warning for warning in hidden.warnings)


def test_phase_noise_past_the_coherence_length_gives_the_centre_and_the_width():
    result = simulate(range_m=80.0, sim__impairments__linewidth_hz=2e6)
    assert result.range_m == pytest.approx(80, abs=0.03)
    assert result.line_width_m == pytest.approx(2 * 2e6 / 6.67e6, rel=0.3)


def test_leakage_and_noise_alone_give_no_range():
    result = simulate(sensing_snr_db=-100)
    assert (result.range_m, result.targets) == (None, [])


def test_clipping_draws_a_warning():
    assert any("Channel i is clipped" in warning for warning in simulate(scope__iq_range_v=0.3).warnings)


def test_a_sawtooth_gives_range_and_no_velocity():
    result = simulate(sweep__shape="sawtooth", range_m=7.0)
    assert (result.range_m, result.velocity_mps) == (pytest.approx(7, abs=1e-3), None)


def test_the_rate_that_the_scope_gives_is_the_one_used():
    result = simulate(impairments="none", scope__sample_rate_hz=300e6)
    assert (result.range_m, result.comm_snr_db) == (pytest.approx(5, abs=2e-4), pytest.approx(15, abs=0.3))


IMPAIRMENTS = {
    "linewidth_hz": 1e5, "sweep_nonlinearity": 0.02, "leakage_ratio": 2, "iq_gain_db": 0.5, "iq_phase_deg": 3,
    "iq_offset": 0.01, "extinction_db": 25, "highpass_hz": 3e4, "lowpass_ratio": 0.75,
    "shot_noise_share": 0.3, "quantization": True, "effective_bits": 7, "skew_s": 1e-10, "trigger_jitter_s": 1e-9,
    "clock_offset_ppm": 10,
}  # fmt: skip


def frame_volts(path, **keys):
    labctl.measure(
        bench(scope__iq_range_v=1.0, scope__apd_range_v=1.0, **keys), periods=2, out=path, force=True
    )
    with labctl.open_recording(path) as recording:
        return {role: samples.volts() for role, samples in recording.frame(0).channels.items()}


@pytest.mark.parametrize("name", IMPAIRMENTS)
@pytest.mark.slow
def test_each_impairment_shows_on_its_own(tmp_path, name):
    clean, impaired = (
        frame_volts(tmp_path / "r.h5", impairments=table) for table in ({}, {name: IMPAIRMENTS[name]})
    )
    assert max(np.abs(clean[role] - impaired[role]).max() for role in clean) > 1e-4


def test_the_bias_drifts_by_two_percent_of_v_pi_in_ten_minutes():
    drifts_v = []
    for seed in range(100):
        with simulation.simulate(bench(seed=seed, sim__impairments__extinction_db=0)) as simulated:
            simulated.world.wait(600)
            drifts_v.append(drive_voltage(simulated.world.beam().envelope.values, 4.0))
    assert np.std(drifts_v) == pytest.approx(0.08, rel=0.2)


def test_the_beat_has_the_frequencies_of_the_closed_form(tmp_path):
    volts = frame_volts(
        tmp_path / "r.h5", impairments="none", range_m=6.0, velocity_mps=3.0, sensing_snr_db=60
    )
    beat = volts["i"] + 1j * volts["q"]
    up_hz, down_hz = (
        np.angle(np.vdot(part[:-1], part[1:])) / (2 * np.pi) * 200e6
        for part in (beat[20:990], beat[1020:1990])
    )
    doppler_hz, range_hz = 2 * 194e12 * 3 / 299_792_458, 4 * 5e9 * 6 / (299_792_458 * 10e-6)
    assert (up_hz, down_hz) == pytest.approx((doppler_hz + range_hz, doppler_hz - range_hz), abs=2e3)


def test_the_link_budget_follows_the_gaussian_beam():
    budget = LinkBudget(1e-3, 4e-3, 1e-3, 0.0, 0.0, 0.5, 100.0, 10.0, 1e-7, 1e-3)
    rayleigh_m = np.pi * 1e-6 * 194e12 / 299_792_458
    aligned = budget.detectors(rayleigh_m, 194e12)
    assert (aligned.comm_gain_v, aligned.sensing_gain_v) == pytest.approx((0.05, 0.02 / np.sqrt(2)))
    off_axis = dataclasses.replace(budget, comm_misalignment_m=1e-3, sensing_misalignment_m=1e-3).detectors(
        rayleigh_m, 194e12
    )
    assert (off_axis.comm_gain_v, off_axis.sensing_gain_v) == pytest.approx(
        (0.05 / np.e, 0.02 / np.sqrt(2 * np.e))
    )


def test_the_link_budget_sets_the_measured_snr():
    near, far = (simulate(impairments="none", link={}, range_m=range_m) for range_m in (3.0, 9.0))
    spread_db = 10 * np.log10((1 + (9 / 2.033) ** 2) / (1 + (3 / 2.033) ** 2))
    assert near.comm_snr_db - far.comm_snr_db == pytest.approx(spread_db, abs=0.2)
    assert near.targets[0].snr_db - far.targets[0].snr_db == pytest.approx(spread_db, abs=0.2)


def test_the_light_has_the_designed_levels():
    settings = bench(impairments="none", envelope__order=8, envelope__nsp=0.1)
    with (
        simulation.simulate(settings) as simulated,
        open_session(set_up(simulation.with_addresses(settings, simulated))) as session,
    ):
        session.transmit(symbols := envelope_symbols(settings))
        light = simulated.world.beam().envelope.held((np.arange(len(symbols)) + 0.5) / 50e6)
    assert light == pytest.approx(symbols, abs=2e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"scope__sample_rate_hz": 62.5e6, "range_m": 11.0},
        {"sweep__period_s": 2e-6, "envelope__symbols_per_period": 100, "range_m": 7.0},
    ],
)
def test_a_steep_sweep_is_still_unfolded(keys):
    result = simulate(impairments="none", **keys)
    assert result.range_m == pytest.approx(keys["range_m"], abs=2e-3)
    assert any("aliased" in warning for warning in result.warnings)


def test_a_range_that_nothing_confirms_comes_with_a_warning():
    assert any("confirm the alias" in warning for warning in simulate(1, range_m=35.0).warnings)
    assert not any(
        "confirm the alias" in warning for warning in simulate(1, ranging__max_range_m=12.0).warnings
    )
    assert any(
        "trade places" in each
        for each in simulate(scope__q_channel=0, range_m=0.5, velocity_mps=4.0).warnings
    )


@pytest.mark.parametrize("second", [{"range_m": 10.0}, {"range_m": 9.0, "velocity_mps": -5.0}])
def test_a_weak_target_opposite_the_leakage_is_no_sideband(second):
    result = simulate(more_targets=[second | {"relative_db": -20}])
    assert [target.range_m for target in result.targets] == pytest.approx([5, second["range_m"]], abs=5e-3)
