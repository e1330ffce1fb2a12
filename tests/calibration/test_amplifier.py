"""Amplifiers that invert and that block DC, declared or found out."""

import contextlib

import numpy as np
import pytest

import labctl
from calibration.model import Calibration, Finding
from labctl.bench.biasing import working_bias_v
from labctl.bench.envelope import envelope_symbols
from labctl.running import simulation
from labctl.running.rig import BenchRig
from tests.helpers import bench

KINDS = [(-2.0, False), (2.0, True), (-2.0, True)]
SHORT = {"envelope__pattern_periods": 8}
slow = pytest.mark.slow


@contextlib.contextmanager
def lit(settings, calibration=None):
    with labctl.open_bench(settings, calibration=calibration) as running:
        yield running, running._running.session.simulated.world


def worst_level(running, world):
    """The largest miss of the light at the middle of a symbol, as a share of full scale."""
    symbols = envelope_symbols(running.settings)
    return np.abs(world.beam().envelope.held((np.arange(len(symbols)) + 0.5) / 50e6) - symbols).max()


@pytest.mark.parametrize(("gain", "ac_coupled"), KINDS)
def test_a_declared_amplifier_gives_the_designed_levels_for_every_envelope(gain, ac_coupled):
    keys = {"awg__amplifier_gain": gain, "awg__ac_coupled": ac_coupled, "impairments": {"awg_filter": True}}
    with lit(bench(**keys, **SHORT)) as (running, world):
        for priority in (0.5, 0.9, 0.1):
            running.apply({"envelope.nsp": priority})
            assert worst_level(running, world) < 0.002
            assert np.abs(world.drive().values).max() <= 3


def test_the_limit_holds_for_what_passes_the_amplifier():
    """From 1.18 V to -2 V, with a mean of -1.25 V at this priority."""
    keys = {"awg__max_voltage_v": 2.1, "envelope__nsp": 0.8, "awg__amplifier_gain": 2}
    assert labctl.doctor(bench(**keys)).ok
    with pytest.raises(labctl.InputError, match=r"2\.\d+ V about its mean"):
        labctl.measure(bench(**keys, awg__ac_coupled=True))


def test_doctor_warns_of_an_amplifier_whose_coupling_would_matter(served):
    keys = {"awg.max_voltage_v": 2.1, "envelope.nsp": 0.8, "awg.amplifier_gain": 2}
    assert "awg.ac_coupled" in labctl.doctor(labctl.load_bench(served[0], keys)).warnings[0]
    assert not labctl.doctor(labctl.load_bench(served[0], keys | {"awg.ac_coupled": False})).warnings


def test_with_no_bias_source_the_bias_to_set_is_stated(served):
    settings = labctl.load_bench(served[0], {"awg.ac_coupled": True}).model_copy(update={"bias": None})
    assert "-0.846" in labctl.doctor(settings).warnings[0]


def test_a_supply_of_one_sign_takes_the_next_fringe_or_refuses():
    keys = {
        "awg__ac_coupled": True,
        "bias__model": "keysight-e36300",
        "bias__channel": 2,
        "impairments": "none",
    }
    with pytest.raises(labctl.InputError, match=r"needs a bias of -0\.846"):
        labctl.measure(bench(**keys))
    with lit(bench(**keys, **SHORT, modulator__bias_v_pi_v=4)) as (running, world):
        assert worst_level(running, world) < 0.002


@pytest.mark.slow
def test_an_inverting_amplifier_on_the_ramp_keeps_the_sign_of_the_velocity():
    keys = {"sweep__source": "ramp", "sweep_awg__amplifier_gain": -3, "sweep_awg__ac_coupled": True}
    result = labctl.measure(bench(**keys, **SHORT, velocity_mps=2.0, impairments="none"), periods=20)
    assert (result.range_m, result.velocity_mps) == pytest.approx((5, 2), abs=2e-3)


@pytest.mark.parametrize(
    ("declared", "gain", "ac_coupled"),
    [
        ({"awg__amplifier_gain": 2}, -2.0, True),
        *(pytest.param({"awg__amplifier_gain": 2}, *kind, marks=slow) for kind in (*KINDS[:2], (2.0, False))),
        pytest.param({"awg__amplifier_gain": -2, "awg__ac_coupled": True}, 1.7, False, marks=slow),
    ],
)
def test_calibration_finds_the_amplifier(declared, gain, ac_coupled, tmp_path, monkeypatch):
    peaks_v, play = [], BenchRig.play_drive

    def watched(rig, *arguments, **options):
        play(rig, *arguments, **options)
        peaks_v.append(np.abs(rig._session.simulated.world.drive().values).max())

    monkeypatch.setattr(BenchRig, "play_drive", watched)
    truth = {"amplifier_gain": gain, "ac_coupled": ac_coupled, "v_pi_v": 4.6, "drive_v_pi_v": 3.7}
    settings = bench(**declared, **truth, **SHORT, bias_offset_v=0.6, awg__max_voltage_v=2.3)
    found = labctl.calibrate(settings, out=tmp_path / "cal.toml", steps=["mzm", "drive"])
    assert (found.values["amplifier_sign"], found.values["ac_coupled"]) == (np.sign(gain), ac_coupled)
    assert any("not as the bench file says" in each for each in found.warnings) == (
        (gain, ac_coupled) != (2, False)
    )
    assert max(peaks_v) <= 2.3
    with lit(settings, tmp_path / "cal.toml") as (running, world):
        assert running.measure(40).rate_bits > 1.69
        assert worst_level(running, world) < 0.01


@pytest.mark.parametrize("gain", [-1.0, 1.0])
@slow
def test_it_is_found_with_no_power_meter(gain, tmp_path):
    settings = simulation.suited(bench(**SHORT, amplifier_gain=gain, ac_coupled=True, bias_offset_v=0.6))
    with simulation.simulate(settings) as simulated:
        addressed = simulation.with_addresses(settings, simulated).model_copy(update={"power_meter": None})
        quick = labctl.load_bench(addressed, {"bias.ramp_v_per_s": 1000})
        found = labctl.calibrate(quick, out=tmp_path / "cal.toml", steps=["mzm", "drive"]).values
        assert (found["amplifier_sign"], found["ac_coupled"]) == (gain, 1)
        assert found["bias_offset_v"] == pytest.approx(0.6, abs=0.05)


@pytest.mark.slow
def test_a_scope_with_little_memory_still_tells_the_coupling_or_names_its_memory(tmp_path):
    keys = {"ac_coupled": True, "sweep_awg__model": "none"}
    found = labctl.calibrate(
        bench(**keys, scope_memory_points=10_000), out=tmp_path / "a.toml", steps=["drive"]
    )
    assert (found.values["ac_coupled"], found.v_pi_v) == (1, pytest.approx(4, rel=0.02))
    with pytest.raises(labctl.BenchError, match="memory"):
        labctl.calibrate(bench(**keys, scope_memory_points=1000), out=tmp_path / "b.toml", steps=["drive"])


def test_no_calibration_lifts_the_limit_of_an_amplifier_that_is_declared_ac_coupled():
    finding = Finding({"drive_v_pi_v": (4, 0.01), "ac_coupled": (0, 0)}, [])
    calibration = Calibration(steps={"drive": finding.step({}, {}, True)})
    settings = bench(awg__ac_coupled=True, awg__max_voltage_v=2.1, envelope__nsp=0.8)
    with pytest.raises(labctl.InputError, match="about its mean"):
        labctl.measure(settings, calibration=calibration)


def test_the_bias_keeps_clear_of_the_end_of_its_range():
    settings = bench(modulator__bias_v_pi_v=4)
    assert [working_bias_v(settings, each, -0.6, (0, 12)) for each in (0.61, 2.6)] == pytest.approx([8.01, 2])
    assert working_bias_v(settings, 0.61, -0.6, (0, 5)) == pytest.approx(0.01)


@slow
def test_slow_symbols_give_the_drive_as_well_as_fast_ones(tmp_path):
    keys = {"sweep__period_s": 1e-4, "envelope__symbols_per_period": 100, "scope__sample_rate_hz": 2e7}
    found = labctl.calibrate(bench(**keys, sweep_awg__model="none"), out=tmp_path / "a.toml", steps=["drive"])
    assert found.v_pi_v == pytest.approx(4, abs=0.02)
