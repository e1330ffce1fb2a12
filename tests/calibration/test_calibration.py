import dataclasses
import datetime
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import labctl
from calibration.correction import Corrections
from calibration.hold import INTERVAL_S
from calibration.model import Calibration, Step, Value
from dsp.ranging.beat import Beat
from dsp.ranging.corrections import straightened
from labctl.analysis.analyzer import beat_of
from labctl.analysis.corrections import corrections_for
from labctl.bench.envelope import envelope_symbols
from labctl.bench.template import bench_text
from labctl.files.calibration_file import load_calibration, write_calibration
from labctl.running import simulation
from labctl.running.hold import Hold
from labctl.running.opening import open_session
from labctl.running.setup import set_up
from tests.calibration.test_fringe import fringe
from tests.helpers import HZ_PER_M, RATE_HZ, bench, capture

TRUTH = {
    "v_pi_v": 4.7,
    "bias_offset_v": -1.3,
    "iq_gain_db": 0.8,
    "iq_phase_deg": -4.0,
    "range_offset_m": 2.345,
}
HIDDEN = TRUTH | {"drive_v_pi_v": 5.2, "apd_delay_s": 1.1e-7}
TOLERANCES = {
    "v_pi_v": 0.047,
    "bias_offset_v": 0.047,
    "iq_gain_db": 0.05,
    "iq_phase_deg": 0.2,
    "range_offset_m": 1e-3,
}
ONE_WORKER = pytest.mark.xdist_group("calibration")


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return labctl.calibrate(bench(**HIDDEN), out=tmp_path_factory.mktemp("calibration") / "cal.toml")


def spectrum(beat, first=100, length=880):
    rows = beat.cut(first + 2000 * np.arange(len(beat) // 2000), length)
    return (np.abs(np.fft.fft(rows * np.hanning(length), 16 * length)) ** 2).mean(axis=0)


def width_bins(power):
    """At half height, away from the leakage."""
    power = power[len(power) // 100 : len(power) // 2]
    return np.ptp(np.flatnonzero(power > power.max() / 2)) / 16


def corrected_beat(path):
    with labctl.open_recording(path) as recording:
        header, raw = recording.header, beat_of(recording.frame(0))
    corrections, _ = corrections_for(header, labctl.load_bench().model_validate(header.settings))
    return raw, corrections.balanced(raw, RATE_HZ)


@ONE_WORKER
def test_the_hidden_values_are_found_and_the_uncertainties_cover_the_errors(found):
    for name, true in (HIDDEN | {"iq_skew_s": 50e-12, "extinction_db": 25}).items():
        assert abs(found.values[name] - true) < min(
            4 * found.uncertainties[name], TOLERANCES.get(name, np.inf)
        ), name
    stored = tomllib.loads(Path(found.path).read_text("utf-8"))
    assert (stored["version"], stored["steps"]["mzm"]["values"]["v_pi_v"]["value"]) == (1, found.v_pi_v)
    assert "KEITHLEY" in stored["steps"]["mzm"]["instruments"]["bias"]


@ONE_WORKER
def test_measure_applies_it_and_the_recording_keeps_it(found, tmp_path):
    settings = bench(**HIDDEN, range_m=7.0, seed=5)
    plain = labctl.measure(settings, out=tmp_path / "plain.h5")
    result = labctl.measure(settings, out=tmp_path / "a.h5", calibration=found.path, log=tmp_path / "log")
    assert (plain.range_m, result.range_m) == pytest.approx((9.345, 7), abs=1e-3)
    assert (result.warnings, labctl.analyze(tmp_path / "a.h5")) == ([], result)
    assert result.comm_snr_db > plain.comm_snr_db + 0.3
    assert np.nanmean(result.track.range_m) == pytest.approx(7, abs=1e-3)
    assert labctl.analyze(tmp_path / "plain.h5", calibration=found.path).range_m == pytest.approx(7, abs=1e-3)
    assert labctl.replay(tmp_path / "log").analysis.range_m == result.range_m


@ONE_WORKER
def test_the_image_is_45_db_down(found, tmp_path):
    quiet = {
        "sensing_snr_db": 50.0,
        "sim__impairments__linewidth_hz": 0,
        "sim__impairments__effective_bits": 0,
    }
    settings = bench(**HIDDEN, **quiet, range_m=8.0, envelope__nsp=1.0)
    labctl.measure(settings, out=tmp_path / "a.h5", calibration=found.path)
    line = round(10.345 * HZ_PER_M / RATE_HZ * 16 * 880)
    before, after = (
        10 * np.log10(spectrum(beat)[line] / spectrum(beat)[-line])
        for beat in corrected_beat(tmp_path / "a.h5")
    )
    assert before < 27 < 45 < after


@ONE_WORKER
@pytest.mark.slow
def test_through_an_hour_of_drift_the_light_is_as_designed(found):
    calibration = load_calibration(found.path)
    setup = set_up(bench(**HIDDEN, envelope__pattern_periods=1, seed=3), calibration)
    symbols, worst = envelope_symbols(setup.bench), np.zeros(2)
    with open_session(setup) as session:
        session.transmit(symbols)
        hold, world = Hold(session, calibration, symbols), session.simulated.world
        while world.now_s < 3600:
            session.sleep(INTERVAL_S)
            light = world.beam().envelope.held((np.arange(len(symbols)) + 0.5) / 50e6)
            worst = np.maximum(
                worst, [np.abs(light - symbols).max(), abs(np.mean(1 / light) / np.mean(1 / symbols) - 1)]
            )
            hold.tick()
        assert (
            abs(session.bias.voltage_v(1) - found.bias_offset_v) > 0.02 * 4.7
        )  # or there was nothing to hold
    assert (worst < [0.01, 0.02]).all()


@ONE_WORKER
def test_a_poor_fit_leaves_the_last_calibration_and_one_step_keeps_the_others(cli, found, tmp_path):
    (path := tmp_path / "cal.toml").write_text(before := Path(found.path).read_text("utf-8"))
    again = ("calibrate", "--out", path, "--force", "--step")
    assert cli(*again, "mzm", bias__max_voltage_v=1.5).refused(1, "less than half a fringe")
    assert cli(*again, "receiver", sim__sensing_snr_db=-60).refused(1, "no echo")
    assert cli(*again, "receiver", "--reference-m", 15).refused(1, "its own image")
    assert cli(*again, "drive", sim__comm_snr_db=-30).refused(1, "APD")
    assert cli(*again, "range", scope__iq_range_v=0.05).refused(1, "clipped")
    assert cli("calibrate", "--out", path, "--step", "range").refused(2, "--force")
    assert path.read_text() == before
    updated = cli(*again, "range", "--json", sim__range_offset_m=0.5).json
    assert (updated["range_offset_m"], updated["v_pi_v"]) == (pytest.approx(0.5, abs=1e-3), found.v_pi_v)
    assert (tmp_path / "cal-report.png").stat().st_size > 10_000


@ONE_WORKER
def test_another_instrument_an_old_date_and_a_level_below_extinction_are_noticed(cli, found, tmp_path):
    year = datetime.datetime.now(datetime.UTC).year
    (tmp_path / "old.toml").write_text(
        Path(found.path).read_text("utf-8").replace(f"date = {year}", f"date = {year - 1}")
    )
    measure = ("measure", "--out", "a.h5", "--periods", 20, "--force", "--calibration")
    keys = {f"sim__{key}": value for key, value in HIDDEN.items()}
    warnings = " ".join(
        cli(*measure, "old.toml", "--json", scope__model="lecroy", sweep__bandwidth_hz=4e9, **keys).json[
            "warnings"
        ]
    )
    assert all(words in warnings for words in ("another scope", "days", "other settings"))
    assert cli(*measure, found.path, envelope__min=0.002).refused(2, "extinction", "envelope.min")
    assert cli(*measure, found.path, bias__max_voltage_v=1).refused(2, "max_voltage_v")
    assert cli(*measure, found.path, modulator__v_pi_v=3).refused(2, "the calibration sets modulator.v_pi_v")
    grid = ("campaign", "--out", "runs", "--vary", "bias.voltage_v=0,1", "--calibration", found.path)
    assert cli(*grid).refused(2, "the calibration sets bias.voltage_v")
    for old, new, words in (
        ("version = 1", "version = 2", "upgrade"),
        (str(found.v_pi_v), "-4", "v_pi_v must"),
    ):
        (tmp_path / "bad.toml").write_text(Path(found.path).read_text("utf-8").replace(old, new))
        assert cli(*measure, "bad.toml").refused(2, words)


@pytest.mark.parametrize("source", ["ramp", "iq"])
@pytest.mark.slow
def test_a_sweep_bent_by_2_percent_gives_a_sharp_line_at_the_right_range(tmp_path, source):
    keys = {"sweep__source": source, "sim__impairments__sweep_nonlinearity": 0.02, "range_offset_m": 0.4}
    keys |= {"tuning_hz_per_v": 2.6e9}
    path = labctl.calibrate(bench(**keys), out=tmp_path / "cal.json", steps=["sweep", "range"]).path
    assert json.loads(Path(path).read_text("utf-8"))["steps"]["sweep"]["values"]["nonlinearity"][
        "value"
    ] == pytest.approx(0.02, rel=0.01)
    for range_m in (1.0, 5.0, 12.0):
        settings = bench(**keys, range_m=range_m, velocity_mps=1.0, seed=1)
        result = labctl.measure(settings, calibration=path, out=tmp_path / "a.h5", force=True)
        assert [each.range_m for each in result.targets] == pytest.approx([range_m], abs=2e-3)
        assert (result.velocity_mps, result.line_width_m) == (pytest.approx(1, abs=0.02), None)
    beat, bend = (
        corrected_beat(tmp_path / "a.h5")[0],
        Corrections.of(load_calibration(path), source == "ramp").bend,
    )
    assert bool(bend) == (source == "iq")
    assert width_bins(spectrum(straightened(beat, bend, 8, 2000) if bend else beat)) < 1.2 * 1.44


@pytest.mark.parametrize(
    "truth", [{"v_pi_v": 7.5, "range_offset_m": 9.0}, {"v_pi_v": 1.6, "range_offset_m": 24.0}]
)
@pytest.mark.slow
def test_a_bench_far_from_the_defaults_is_calibrated_too(tmp_path, truth):
    found = labctl.calibrate(bench(**truth), out=tmp_path / "cal.toml")
    assert found.v_pi_v == pytest.approx(truth["v_pi_v"], rel=0.005)
    assert abs(found.iq_phase_deg - 3) < 3.5 * found.uncertainties["iq_phase_deg"] < 1
    result = labctl.measure(bench(**truth, range_m=3.0), calibration=found.path)
    assert (result.range_m, result.rate_bits) == (pytest.approx(3, abs=2e-3), pytest.approx(1.708, abs=6e-3))


def test_a_step_that_rested_on_a_changed_value_is_removed(tmp_path):
    settings = bench(sweep__source="ramp", tuning_hz_per_v=2e9, range_offset_m=3.0, impairments="none")
    labctl.calibrate(settings, out=tmp_path / "cal.toml", steps=["sweep", "range"], reference_range_m=2)
    again = labctl.calibrate(
        settings, out=tmp_path / "cal.toml", steps=["sweep"], reference_range_m=[2, 5], force=True
    )
    assert (again.values["slope_ratio"], again.range_offset_m) == (pytest.approx(0.8, rel=1e-4), None)
    assert "--step range" in again.warnings[-1]


def test_resampling_straightens_a_bend_from_a_closed_form():
    """That bend is the same parabola in time on both ramps, so its sign against the progress differs."""
    beat = Beat.from_complex(capture([(9, 0, 0)], snr_db=30, periods=10, bend=0.02)[0])
    straight = straightened(beat, [[0.08], [-0.08]], 6, 2000)
    assert width_bins(spectrum(beat)) > 10
    assert max(width_bins(spectrum(straight)), width_bins(spectrum(straight, 1100)[::-1])) < 1.05 * 1.44


def test_balancing_undoes_an_imbalance_from_a_closed_form():
    phases = 2 * np.pi * 0.31 * np.arange(4000)
    skewed = 1.1 * np.sin(phases + 0.07 + 2 * np.pi * 0.31 * 0.2)
    values = {
        "iq_gain_db": 20 * np.log10(1.1),
        "iq_phase_deg": np.degrees(0.07),
        "iq_skew_s": 1e-9,
        "i_offset_v": 0.3,
    }
    step = Step(
        date="2026-01-01T00:00:00Z",
        values={key: Value(value=each, uncertainty=0) for key, each in values.items()},
    )
    beat = Corrections(Calibration(steps={"receiver": step})).balanced(
        Beat.from_complex(np.cos(phases) + 0.3 + 1j * skewed), 2e8
    )
    assert np.abs(beat.cut(np.array(0), 4000) - np.exp(1j * phases))[20:-20].max() < 3e-3


@pytest.mark.slow
def test_with_no_power_meter_the_apd_finds_quadrature_on_the_right_slope(tmp_path):
    settings = simulation.suited(
        bench(**TRUTH, bias__model="rigol-dp800", bias__ramp_v_per_s=1000, bias__step_v=1)
    )
    with simulation.simulate(settings) as simulated:
        addressed = simulation.with_addresses(settings, simulated).model_copy(update={"power_meter": None})
        found = labctl.calibrate(addressed, out=tmp_path / "cal.toml", steps=["mzm"])
    assert (found.v_pi_v, found.bias_offset_v) == pytest.approx((4.7, -1.3 + 2 * 4.7), abs=0.047)


@pytest.mark.slow
def test_a_real_bench_asks_for_a_hand(cli, tmp_path):
    settings, requests = simulation.suited(bench(range_m=3.25, impairments="none")), []
    with simulation.simulate(settings) as simulated:
        (path := tmp_path / "bench.toml").write_text(
            bench_text(simulation.with_addresses(settings, simulated))
        )
        assert cli("calibrate", path, "--out", "cal.toml").refused(2, "--reference-m")
        options = {"out": tmp_path / "cal.toml", "reference_range_m": 3, "prompt": requests.append}
        with pytest.raises(labctl.BenchError, match="still there"):
            labctl.calibrate(path, steps=["receiver"], **options)
        assert labctl.calibrate(path, steps=["range"], **options).range_offset_m == pytest.approx(
            0.25, abs=1e-3
        )
        simulated.world.wiring = dataclasses.replace(simulated.world.wiring, laser_power=lambda: 0.0)
        with pytest.raises(labctl.BenchError, match="no fringe"):
            labctl.calibrate(
                labctl.load_bench(path, {"bias.ramp_v_per_s": 1000}), steps=["mzm"], force=True, **options
            )
    assert [request.split()[0] for request in requests] == ["Clear", "Block", "Clear"]


def test_the_velocity_that_resampling_a_bent_sweep_makes_is_within_its_uncertainty(tmp_path):
    settings = bench(sim__impairments__sweep_nonlinearity=0.02)
    path = labctl.calibrate(settings, out=tmp_path / "cal.json", steps=["sweep"]).path
    result = labctl.measure(settings, calibration=path, periods=300)
    assert abs(result.velocity_mps) < min(3 * result.velocity_uncertainty_mps, 0.05)


def test_a_drive_that_was_measured_before_quadrature_was_known_is_removed_at_any_v_pi(tmp_path):
    step = Step(date="2026-01-01T00:00:00Z", values={"amplifier_sign": Value(value=-1, uncertainty=0)})
    write_calibration(path := tmp_path / "cal.toml", Calibration(steps={"drive": step}))
    volts = np.linspace(-2, 2, 50)
    np.savetxt(table := tmp_path / "hand.csv", np.column_stack([volts, fringe(volts, 1.0)]), delimiter=",")
    assert "amplifier_sign" not in labctl.calibrate(out=path, table=table, force=True).values


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"steps": "mzm"}, "give a list"),
        ({"reference_range_m": "far"}, "a distance"),
        ({"reference_range_m": [[1, 2]]}, "a distance"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_refused(tmp_path, arguments, words):
    with pytest.raises(labctl.InputError, match=words):
        labctl.calibrate(out=tmp_path / "cal.toml", **arguments)


def test_a_stronger_reflection_nearer_than_the_least_range_is_not_taken_for_the_reflector(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("drivers.sim.optics.LEAKAGE_RANGE_M", 1.2)
    settings = bench(**HIDDEN, ranging__min_range_m=2, ranging__max_range_m=3)
    found = labctl.calibrate(settings, out=tmp_path / "cal.toml", steps=["receiver", "sweep", "range"])
    for name in ("iq_gain_db", "iq_phase_deg", "range_offset_m"):
        assert found.values[name] == pytest.approx(TRUTH[name], abs=TOLERANCES[name])
    assert found.values["nonlinearity"] < 1e-4


@pytest.mark.slow
def test_a_reflector_nearer_than_the_least_range_is_refused_with_that_key(tmp_path):
    with pytest.raises(labctl.BenchError, match=r"ranging\.min_range_m"):
        labctl.calibrate(
            bench(ranging__min_range_m=4), out=tmp_path / "cal.toml", steps=["range"], reference_range_m=3
        )
