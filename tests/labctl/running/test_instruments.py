import contextlib
import json
import math
import os
import signal
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labctl
from drivers import registry
from drivers.awg import AwgLimits
from drivers.awgs.keysight_trueform import KeysightTrueform
from drivers.errors import UnfitError
from drivers.fitting import fit_waveform
from labctl.bench.envelope import envelope_symbols
from labctl.plugins import conform
from labctl.running import simulation
from labctl.running.opening import halt_all, open_session
from labctl.running.setup import set_up
from tests.helpers import bench, simulate
from tests.served import heed_ctrl_c, live_outputs

TABLES = {"awg": "awg", "sweep_awg": "awg", "scope": "scope", "laser": "laser", "bias": "bias_source"}
MODELS = [(name, model) for name, role in TABLES.items() for model in registry.models(role)]


@pytest.mark.parametrize(("name", "model"), [*MODELS, ("power_meter", "thorlabs-pm100")])
@pytest.mark.slow
def test_our_drivers_conform(name, model):
    checks = conform(name, bench(**{f"{name}__model": model}, impairments="none"))
    assert [check for check in checks if not check.ok] == []
    assert len(checks) >= 4


def test_the_suite_fails_a_driver_with_the_wrong_byte_order(monkeypatch):
    send = KeysightTrueform.send
    monkeypatch.setattr(
        KeysightTrueform, "send", lambda self, *all_: send(self, *(c for c in all_ if "BORD" not in c))
    )
    assert sum(not check.ok for check in conform("awg")) == 2


@pytest.mark.slow
def test_every_awg_and_scope_gives_the_same_range_and_snr():
    results = [simulate(**{f"{name}__model": model}) for name, model in MODELS if name in ("awg", "scope")]
    assert np.ptp([result.range_m for result in results]) < 1e-3
    assert np.ptp([result.comm_snr_db for result in results]) < 0.7
    assert np.ptp([result.targets[0].snr_db for result in results]) < 0.7


@pytest.mark.parametrize("model", registry.models("scope"))
def test_segments_keep_their_own_times(model):
    result = simulate(200, scope__model=model, scope__frame_periods=10, velocity_mps=20.0, impairments="none")
    assert np.polyfit(result.track.time_s, result.track.range_m, 1) == pytest.approx([20, 5], rel=0.01)
    # Each arming costs milliseconds, and only the Rigol has to arm for every frame.
    assert (result.track.time_s[-1] < 0.01) == (model != "rigol")


@pytest.mark.parametrize("model", ["keysight-trueform", "siglent-sdg", "keysight-m8190a"])
def test_a_voltage_ramp_sweeps_a_tuned_laser(model):
    keys = {"sweep__source": "ramp", "sweep_awg__model": model, "impairments": "none", "velocity_mps": -2.0}
    assert simulate(**keys).range_m == pytest.approx(5, abs=5e-4)
    assert simulate(**keys, tuning_hz_per_v=2.75e9).range_m == pytest.approx(5.5, abs=5e-4)


@pytest.mark.parametrize("range_m", [2.0, 11.0])
def test_a_typical_tuned_laser_gives_one_broad_line(range_m):
    result = simulate(sweep__source="ramp", range_m=range_m)
    assert [target.range_m for target in result.targets] == pytest.approx([range_m], abs=0.02)
    assert result.line_width_m > 0.05 * range_m


@given(st.sampled_from([1, 2, 48, 64, 256]), st.floats(1e-7, 1e-4), st.integers(1, 500), st.integers(1, 3000))
def test_a_fit_meets_the_granularity_and_keeps_the_period(granularity, step_s, steps, least):
    limits = AwgLimits(2, 125e6, 8e9, 5 * granularity, 10**8, 0.1, 1, granularity)
    if least > 8e9 * step_s * (1 + 1e-9):
        with pytest.raises(UnfitError):
            fit_waveform(limits, step_s, steps, least, 2 * least)
        return
    fit = fit_waveform(limits, step_s, steps, least, 2 * least)
    points = fit.points_per_step * steps * fit.repeats
    assert (points % granularity, points >= limits.min_points, fit.points_per_step >= least) == (
        0,
        True,
        True,
    )
    assert math.isclose(fit.points_per_step / fit.sample_rate_hz, step_s, rel_tol=1e-12)
    assert 125e6 * (1 - 1e-9) <= fit.sample_rate_hz <= 8e9 * (1 + 1e-9)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sweep__bandwidth_hz": 2e10}, ("sweep_awg", "1.14e+10 Hz at most")),
        ({"awg__amplifier_gain": 0.1}, ("awg", "add an amplifier")),
        ({"modulator__v_pi_v": 9}, ("awg.max_voltage_v",)),
        ({"sweep__source": "ramp", "sweep__tuning_hz_per_v": 1e8}, ("lower sweep.bandwidth_hz to 6e+08",)),
        ({"laser__power_dbm": 14}, ("max_power_dbm",)),
        ({"laser__power_dbm": 3}, ("6 to 16 dBm",)),
        ({"sweep__carrier_hz": 2.3e14}, ("sweep.carrier_hz",)),
        ({"bias__voltage_v": 11}, ("max_voltage_v",)),
        ({"scope__sample_rate_hz": 2e7}, ("a sample or more for each symbol",)),
        ({"bias__channel": 2}, ("no output 2",)),
        ({"scope__q_channel": 6}, ("no channel 6",)),
    ],
)
def test_what_is_beyond_the_bench_is_refused_before_any_output_is_on(cli, served, keys, words):
    path, servers = served
    assert cli("measure", path, "--out", "a.h5", "--laser-on", "--log", "log", **keys).refused(2, *words)
    said = (path.parent / "log").read_text() if (path.parent / "log").exists() else ""
    assert not any(on in said for on in ("OUTP1 ON", "NORM ON", "STAT 1", "2\\u0000\\b"))
    assert not live_outputs(servers)


def test_a_real_laser_needs_the_go_ahead(cli, served):
    path, servers = served
    assert cli("measure", path, "--out", "a.h5").refused(2, "--laser-on")
    assert cli("measure", path, "--out", "a.h5", "--laser-on", "--json").json["comm_snr_db"] > 14
    assert not live_outputs(servers)


def test_the_bias_moves_in_steps_and_ends_at_zero(served):
    path, servers = served
    source = servers["bias"].device
    source.on[1], source.amps[1], source.volts[1] = True, 0.1, 0.7
    source.consume(bytearray(b"SOUR:FUNC VOLT;VOLT:MODE FIX"), True)
    source.history_v[0] = 0.7
    labctl.measure(path, periods=4, laser_on=True)
    history = np.array(source.history_v)
    assert (history.min(), history[-1]) == (-1.5, 0)
    assert np.abs(np.diff(history)).max() <= 0.1 + 1e-9


def test_the_bias_goes_off_even_if_it_will_not_ramp_down(served):
    path, servers = served
    with open_session(set_up(labctl.load_bench(path)), laser_on=True) as session:
        session.transmit(envelope_symbols(session.bench))
        servers["bias"].device.ranges_v = {1: (-9.0, -1.0)}
    assert not live_outputs(servers)


def test_a_bias_source_at_its_current_limit_stops_the_run(served):
    path, servers = served
    servers["bias"].device.load_ohm = 50
    with pytest.raises(labctl.BenchError, match="current limit"):
        labctl.measure(path, laser_on=True)
    assert not live_outputs(servers)


def test_the_others_are_made_safe_when_one_instrument_dies(served):
    path, servers = served
    with pytest.raises(labctl.BenchError, match="awg could not be confirmed off and MAY STILL BE ON"):  # noqa: PT012, SIM117
        with open_session(set_up(labctl.load_bench(path)), laser_on=True) as session:
            session.transmit(envelope_symbols(session.bench))
            assert len(live_outputs(servers)) == 4
            servers["awg"].close()
    assert live_outputs(servers) == {"awg"}


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_every_output_safe(served, ending):
    path, servers = served
    out = path.with_suffix(".h5")
    command = [
        sys.executable,
        "-m",
        "labctl",
        "measure",
        path,
        "--out",
        out,
        "--periods",
        "1000000",
        "--laser-on",
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, preexec_fn=heed_ctrl_c) as process:
        while not out.exists() and process.poll() is None:
            time.sleep(0.05)
        assert len(live_outputs(servers)) == 4
        process.send_signal(ending)
        try:
            process.wait(100)
        finally:
            process.kill()
    assert (process.returncode, live_outputs(servers)) == (130, set())


def test_an_interrupt_that_a_library_swallows_still_ends_the_run():
    def swallow(done, total):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt):
        labctl.measure(bench(impairments="none"), periods=1500, progress=swallow)
    assert simulate(10).periods == 10


def test_another_thread_turns_the_outputs_off_while_a_capture_waits(served):
    path, servers = served
    settings = labctl.load_bench(path, {"scope.trigger_level_v": 3, "scope.timeout_s": 600})
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(labctl.measure, settings, laser_on=True)
        while servers["scope"].device.state != "armed":
            time.sleep(0.01)
        assert (halt_all(), live_outputs(servers)) == ([], set())
        with pytest.raises(labctl.BenchError, match="stopped"):
            run.result()


def test_one_awg_with_two_clocks_plays_both_the_envelope_and_the_ramp():
    settings = simulation.suited(bench(sweep__source="ramp", sweep_awg__channels=[2], impairments="none"))
    with simulation.simulate(settings) as simulated:
        wiring, addressed = simulated.world.wiring, simulation.with_addresses(settings, simulated).as_dict()
        object.__setattr__(wiring.sweep, "source", wiring.envelope.source)
        addressed["sweep_awg"]["resource"] = addressed["awg"]["resource"]
        result = labctl.measure(type(settings).model_validate(addressed))
    assert (result.range_m, result.comm_snr_db) == pytest.approx((5, 15), rel=0.01)


def test_doctor_examines_every_instrument_and_turns_nothing_on(cli, served):
    path, servers = served
    assert cli("doctor", path, "--json").json["ok"]
    servers["sweep_awg"].close()
    outcome = cli("doctor", path, "--json", "--log", "log", scope__model="rigol", modulator__v_pi_v=9)
    found = {each["name"]: each for each in json.loads(outcome.out)["instruments"]}
    assert outcome.status == 1
    assert [name for name, each in found.items() if each["ok"]] == ["laser", "bias", "power_meter"]
    assert ("cable" in found["sweep_awg"]["cure"], "model" in found["scope"]["cure"]) == (True, True)
    assert found["awg"]["identity"].startswith("Agilent")
    sent = [json.loads(line) for line in (path.parent / "log").read_text().splitlines()]
    assert all(
        "?" in each["given"] for each in sent if each.get("call") == "write" and each["instrument"] != "laser"
    )
    assert cli("replay", "log", "--json").json["outcome"] == "done"


def test_a_log_replays_to_the_same_numbers_and_catches_a_changed_driver(cli, monkeypatch):
    keys = {
        "sim__velocity_mps": 3,
        "scope__frame_periods": 10,
        "laser__model": "itla",
        "scope__model": "rigol",
    }
    live = cli(
        "measure",
        "--periods",
        60,
        "--out",
        "a.h5",
        "--log",
        "log",
        "--json",
        **keys,
        sim__faults="{close_in_block=0.1}",
    )
    assert cli("replay", "log", "--json").json["analysis"] == live.json | {"source": "measured"}
    monkeypatch.setattr(KeysightTrueform, "greeting", ("*CLS",))
    assert cli("replay", "log").refused(1, "departs", "*CLS")


def test_a_log_of_a_failure_replays_that_failure(cli, tmp_path):
    assert (
        cli("measure", "--out", "a.h5", "--log", "log", scope__trigger_level_v=3, scope__timeout_s=0.5).status
        == 1
    )
    assert "no trigger" in cli("replay", "log", "--json").json["outcome"]
    (tmp_path / "log").write_text((tmp_path / "log").read_text()[:5000])
    assert cli("replay", "log").refused(2, "traffic log")


def test_another_package_adds_an_instrument_and_checks_it(tmp_path, request):
    """The example package, made visible as an install would make it."""
    example = request.config.rootpath / "examples" / "acme-awg"
    (metadata := tmp_path / "acme_awg-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-awg\nVersion: 1.0\n")
    groups = tomllib.loads((example / "pyproject.toml").read_text())["project"]["entry-points"]
    lines = [
        f"[{group}]\n{name} = {target}" for group, each in groups.items() for name, target in each.items()
    ]
    (metadata / "entry_points.txt").write_text("\n".join(lines))
    done = subprocess.run(
        [sys.executable, "-m", "labctl", "conform", "awg", "--set", "awg.model=acme-100", "--json"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, example)))},
        capture_output=True,
        check=False,
    )
    assert json.loads(done.stdout)["ok"], done.stdout
