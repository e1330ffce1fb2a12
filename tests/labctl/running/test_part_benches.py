"""Benches with an AWG that is run by hand, and with one half missing."""

import io
import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import labctl
from drivers import registry
from drivers.awg import Playback
from labctl.bench.template import bench_text
from labctl.running import simulation
from tests.helpers import bench
from tests.served import LABCTL, live_outputs

SHORT = {"envelope__pattern_periods": 4}
EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture
def by_hand(tmp_path):
    """A bench with addresses whose envelope AWG has none, and a hand that loads the file which a request names."""
    settings = simulation.suited(
        bench(**SHORT, awg__model="manual", impairments="none", bias__ramp_v_per_s=1000)
    )
    with simulation.simulate(settings) as simulated:
        (path := tmp_path / "bench.toml").write_text(
            bench_text(simulation.with_addresses(settings, simulated))
        )
        requests = []

        def load(request):
            requests.append(request)
            if steady := re.search(r"steady (\S+) V", request):
                playback = Playback({1: np.full(8, float(steady[1]))}, 1e9)
            else:
                times_s, volts = np.loadtxt(re.search(r"play (\S+)", request)[1], delimiter=",", skiprows=1).T
                playback = Playback({1: volts}, round(1 / times_s[1]))
            simulated.by_hand["awg"].load(playback)

        load("steady 0 V")
        yield path, load, requests, simulated.servers


def test_a_manual_awg_gets_its_waveform_and_nothing_goes_on_before_the_yes(cli, by_hand):
    path, load, _, servers = by_hand
    asked = cli("measure", path, "--out", "a.h5")
    assert asked.refused(
        2, "8,000 points at 200 MSa/s", "from -2 V to 1.181 V", "cannot turn it off", "--manual-ready"
    )
    assert (servers["sweep_awg"].device.get("on"), list(servers["bias"].device.history_v)) == (False, [0])
    load(asked.err)
    result = cli("measure", path, "--out", "a.h5", "--manual-ready", "--json", "--log", "log").json
    assert (result["range_m"], result["comm_snr_db"]) == pytest.approx((5, 15), rel=0.01)
    assert result["warnings"] == [
        "awg is run by hand, so labctl cannot turn that output off. Turn it off yourself."
    ]
    assert cli("replay", "log", "--json").json["analysis"] == result


@pytest.mark.parametrize(("answer", "status"), [("y", 0), ("", 2)])
@pytest.mark.slow
def test_the_question_is_put_at_a_terminal(answer, status, tmp_path):
    ours, theirs = os.openpty()
    os.write(ours, f"{answer}\n".encode())
    command = [*LABCTL, "measure", "--set", "awg.model=manual", "--periods", "4", "--out", "a.h5"]
    done = subprocess.run(command, stdin=theirs, capture_output=True, text=True, cwd=tmp_path, check=False)
    os.close(ours), os.close(theirs)
    assert (done.returncode, "Is it playing?" in done.stderr) == (status, True)


def test_it_is_never_shown_as_off(cli, served):
    path, servers = served
    servers["sweep_awg"].device.obey(":OUTP1:NORM ON")
    outcome = cli("off", path, "--json", awg__model="manual")
    assert (outcome.refused(1, "cannot turn that output off"), live_outputs(servers)) == (True, set())
    assert json.loads(outcome.out)["outputs"] == {
        "laser": "off",
        "awg": "unknown",
        "sweep_awg": "off",
        "bias": "off",
    }
    (awg,) = (
        each
        for each in cli("doctor", path, "--json", awg__model="manual").json["instruments"]
        if each["name"] == "awg"
    )
    assert (awg["ok"], awg["output"], "200 MSa/s" in awg["notes"][0]) == (True, "unknown", True)
    keys = {"awg__model": "manual", "scope__trigger_level_v": 3, "scope__timeout_s": 0.2}
    failed = cli("measure", path, "--out", "a.h5", "--laser-on", "--manual-ready", **keys)
    assert failed.refused(1, "no trigger", "cannot turn that output off")


def test_an_open_bench_keeps_the_old_envelope_until_a_hand_has_loaded_the_new(by_hand, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, load, *_ = by_hand
    with pytest.raises(labctl.InputError) as asked, labctl.open_bench(path):
        pass
    load(str(asked.value))
    with labctl.open_bench(path, manual_ready=True) as running:
        with pytest.raises(labctl.InputError, match="start again"):
            running.apply({"envelope.nsp": 0.9})
        assert (running.measure(20).rate_bits > 1.6, running.outputs["awg"]) == (True, "unknown")
    assert running.outputs == {"awg": "unknown", "sweep_awg": "off", "bias": "off"}


@pytest.mark.slow
def test_a_campaign_asks_for_each_new_waveform_or_refuses(by_hand, tmp_path):
    path, load, requests, _ = by_hand
    options = {"vary": {"envelope.nsp": [0.1, 0.9], "ranging.min_range_m": [1, 2]}, "periods": 20}
    with pytest.raises(labctl.InputError, match="need other waveforms"):
        labctl.campaign(path, out=tmp_path / "runs", manual_ready=True, **options)
    points = labctl.campaign(path, out=tmp_path / "runs", prompt=load, **options).points
    assert [each["comm_snr_db"] for each in points] == pytest.approx([15] * 4, abs=0.4)
    assert len(requests) == 3


@pytest.mark.slow
def test_a_simulated_campaign_has_its_own_hands(cli):
    command = (
        "campaign",
        "--vary",
        "envelope.nsp=0.1,0.9",
        "--periods",
        10,
        "--workers",
        1,
        "--out",
        "runs",
        "--json",
    )
    assert cli(*command, awg__model="manual", **SHORT).refused(2, "--manual-ready")
    points = cli(*command, "--manual-ready", awg__model="manual", **SHORT).json["points"]
    assert points[0]["rate_bits"] > 1.8 > 1.2 > points[1]["rate_bits"] > 0.3


@pytest.mark.slow
def test_calibration_asks_for_each_of_its_waveforms(by_hand, tmp_path):
    path, load, requests, _ = by_hand
    found = labctl.calibrate(path, out=tmp_path / "cal.toml", steps=["mzm", "drive"], prompt=load)
    assert [found.values[name] for name in ("v_pi_v", "drive_v_pi_v")] == pytest.approx([4, 4], rel=0.01)
    assert (len(requests), "cannot turn" in found.warnings[-1]) == (6, True)


@pytest.mark.parametrize(
    ("keys", "has_file"),
    [
        ({}, True),
        ({"sweep__source": "ramp", "scope__free_running": True}, True),
        ({"sweep__bandwidth_hz": 5e10, "sweep__period_s": 1e-4, "envelope__symbol_rate_hz": 50e6}, False),
    ],
)
def test_a_sweep_that_labctl_does_not_drive_is_ranged(keys, has_file, tmp_path):
    settings = bench(**keys, **SHORT, sweep_awg__model="manual", velocity_mps=0.5, impairments="none")
    result = labctl.measure(settings, periods=20, out=tmp_path / "a.h5", manual_ready=True)
    assert (result.range_m, result.velocity_mps) == pytest.approx((5, 0.5), abs=2e-3)
    assert (result.rate_bits > 1.65, any(tmp_path.glob("sweep-*.csv"))) == (True, has_file)


@pytest.mark.parametrize("model", registry.models("scope"))
def test_the_link_alone_needs_no_trigger(model, tmp_path):
    keys = {"sweep_awg__model": "none", "scope__model": model, "scope__frame_periods": 10}
    live = labctl.measure(bench(**keys, **SHORT, impairments="none"), periods=30, out=tmp_path / "a.h5")
    assert (live.range_m, live.comm_snr_db, live.warnings) == (None, pytest.approx(15, abs=0.3), [])
    assert [each.name for each in labctl.info(tmp_path / "a.h5").channels] == ["apd"]
    assert labctl.analyze(tmp_path / "a.h5") == live


def test_ranging_alone_is_calibrated_and_measured(tmp_path):
    settings = bench(awg__model="none", range_offset_m=1.3, velocity_mps=2.0)
    assert labctl.calibrate(settings, out=tmp_path / "cal.toml").steps == ["receiver", "sweep", "range"]
    result = labctl.measure(settings, periods=20, calibration=tmp_path / "cal.toml")
    assert (result.range_m, result.velocity_mps) == pytest.approx((5, 2), abs=0.01)
    assert (result.rate_bits, result.warnings) == (None, [])


@pytest.mark.parametrize(
    ("command", "keys", "words"),
    [
        (("measure",), {"awg__model": "none", "sweep_awg__model": "none"}, "cannot both"),
        (("calibrate", "--step", "range"), {"sweep_awg__model": "none"}, "needs a sweep"),
        (("calibrate",), {"sweep_awg__model": "none", "modulator__bypassed": True}, "nothing to calibrate"),
        (("send", __file__, "--received", "copy"), {"awg__model": "manual"}, "with a driver"),
        (("measure",), {"scope__model": "manual"}, "no model"),
    ],
)
def test_what_a_part_bench_cannot_do_is_refused(cli, command, keys, words):
    assert cli(*command, "--out", "out", **keys).refused(2, words)


def test_a_file_goes_over_the_link_alone(tmp_path):
    (tmp_path / "payload").write_bytes(bytes(range(256)) * 8)
    settings = bench(sweep_awg__model="none", scope__frame_periods=64)
    assert labctl.send(tmp_path / "payload", settings, received=tmp_path / "copy").intact


@pytest.mark.parametrize(
    ("name", "has_range", "has_rate"),
    [
        ("1-cable", False, True),
        ("2-modulator", False, True),
        ("3-ranging", True, True),
        ("ranging-alone", True, False),
    ],
)
def test_each_step_of_the_manual_has_a_bench_file_that_runs(name, has_range, has_rate, tmp_path):
    text = (EXAMPLES / "benches" / f"{name}.toml").read_text()
    assert not labctl.load_bench(EXAMPLES / "benches" / f"{name}.toml").is_simulated
    (tmp_path / "simulated.toml").write_text(re.sub(r"(?m)^resource.*", "", text))
    result = labctl.measure(tmp_path / "simulated.toml", periods=20, out=tmp_path / "a.h5", manual_ready=True)
    assert (result.range_m == pytest.approx(5, abs=0.02), (result.rate_bits or 0) > 1.6) == (
        has_range,
        has_rate,
    )
    assert not [each for each in result.warnings if "levels" in each]


def test_a_calibration_asks_for_a_steady_drive_whatever_was_said_to_be_ready(cli, by_hand, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    outcome = cli("calibrate", by_hand[0], "--step", "mzm", "--out", "cal.toml", "--manual-ready")
    assert (outcome.status, "steady 0 V" in outcome.err, list(by_hand[3]["bias"].device.history_v)) == (
        2,
        True,
        [0],
    )


def test_keys_of_a_missing_half_are_idle():
    keys = {
        "awg__ac_coupled": True,
        "modulator__extinction_db": 20,
        "envelope__min": 0.001,
        "bias__channel": 1,
    }
    assert labctl.doctor(bench(awg__model="none", **keys)).ok
    keys = {"awg__ac_coupled": True, "awg__amplifier_gain": -1, "modulator__bypassed": True}
    result = labctl.measure(bench(sweep_awg__model="none", **keys, **SHORT), periods=20)
    assert (result.warnings, "Rate" in result.plot().get_suptitle()) == ([], True)
