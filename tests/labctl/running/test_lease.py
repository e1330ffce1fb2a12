"""One user at a time, and `labctl off` whoever that is."""

import contextlib
import json
import os
import re
import subprocess
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labctl
from drivers.errors import AbandonedError
from labctl.diagnose import conformance
from labctl.running.connection import connect
from labctl.running.outputs import Outputs
from labctl.running.session import Session
from labctl.running.setup import set_up
from labctl.running.slots import instrument_key
from tests.served import EVERY_OUTPUT, LABCTL, live_outputs, started, wait


@pytest.mark.slow
def test_a_second_labctl_says_nothing_to_the_instruments_and_names_the_holder(served, monkeypatch, tmp_path):
    path, servers = served
    (tmp_path / "log").write_text("mine")
    with labctl.open_bench(path, laser_on=True) as bench:
        with monkeypatch.context() as patch:
            heard = []
            for server in servers.values():
                patch.setattr(server, "converse", lambda *_: heard.append(1))
            command = [
                *LABCTL,
                "measure",
                path,
                "--out",
                "a.h5",
                "--log",
                "log",
                "--force",
                "--laser-on",
                "--json",
            ]
            second = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
            for again in (labctl.doctor, lambda path: labctl.measure(path, laser_on=True)):
                with pytest.raises(labctl.BusyError, match="this program"):
                    again(path)
        assert (second.returncode, heard, live_outputs(servers)) == (1, [], EVERY_OUTPUT)
        assert json.loads(second.stdout)["process_id"] == os.getpid()
        assert f"process {os.getpid()}" in second.stderr
        assert bench.measure(periods=10).range_m == pytest.approx(5, abs=1e-3)
    assert {each.name for each in tmp_path.iterdir()} == {"log", path.name}
    assert (tmp_path / "log").read_text() == "mine"
    assert labctl.doctor(path).ok


@pytest.mark.parametrize(
    "spellings",
    [
        ("TCPIP::localhost::5025::SOCKET", "tcpip0::127.0.0.1::5025::socket", "TCPIP::127.0.0.1::INSTR"),
        ("TCPIP::127.0.0.1", "TCPIP0::127.0.0.1::hislip0::INSTR", "VICP::127.0.0.1::INSTR"),
        ("socket://localhost:4001", "TCPIP::127.0.0.1::4001::SOCKET"),
        ("COM3", "com3", "ASRL3::INSTR", "\\\\.\\COM3"),
        ("/dev/ttyUSB0", "ASRL/dev/ttyUSB0::INSTR", "/dev/../dev/ttyUSB0"),
        ("USB0::0x0957::0x2807::MY1::INSTR", "USB::2391::10247::MY1::INSTR"),
        ("GPIB::7", "GPIB0::7::INSTR"),
    ],
)
def test_the_spellings_of_an_address_share_a_lock(spellings):
    assert len(set(map(instrument_key, spellings))) == 1


@given(
    st.lists(st.integers(1, 65535), min_size=2, max_size=2, unique=True).filter(
        lambda ports: set(ports) != {5025, 5555}
    )
)
def test_other_ports_and_other_bus_addresses_are_other_instruments(numbers):
    for form in (
        "TCPIP::127.0.0.1::{}::SOCKET",
        "TCPIP::127.0.0.1::inst{}::INSTR",
        "GPIB0::{}::INSTR",
        "COM{}",
    ):
        assert len({instrument_key(form.format(number)) for number in numbers}) == 2


@pytest.mark.slow
def test_off_ends_a_campaign_which_would_else_light_the_laser_for_its_next_point(served, cli, tmp_path):
    path, servers = served
    command = (
        "campaign",
        path,
        "--vary",
        "laser.power_dbm=9,10",
        "--periods",
        1_000_000,
        "--out",
        "runs",
        "--laser-on",
    )
    with started(*LABCTL, *command, stderr=subprocess.PIPE, text=True) as run:
        wait(lambda: list(tmp_path.glob("runs/.*.h5")))
        assert cli("off", path, "--json").json["outputs"] == dict.fromkeys(EVERY_OUTPUT, "off")
        assert not live_outputs(servers)
        assert run.wait(60) == 1
        assert "stopped by labctl off" in run.stderr.read()
    assert not live_outputs(servers)


def test_after_off_an_open_bench_turns_nothing_on_again(served):
    path, servers = served
    with labctl.open_bench(path, laser_on=True) as bench:
        labctl.off(path)
        with pytest.raises(labctl.StoppedError):
            bench.apply({"envelope.nsp": 0.9})
        assert (set(bench.outputs.values()), live_outputs(servers)) == ({"off"}, set())
        second = subprocess.run([*LABCTL, "doctor", path], capture_output=True, text=True, check=False)
        assert "which labctl off has stopped; close its bench" in second.stderr


def test_off_names_what_it_could_not_reach_and_needs_neither_a_scope_nor_a_lock(served, cli, monkeypatch):
    path, servers = served
    servers["bias"].device.on[1] = True
    for name in ("scope", "awg"):
        servers[name].close()
    monkeypatch.setenv("LABCTL_STATE_DIR", str(path / "no folder"))
    outcome = cli("off", path, "--json")
    assert outcome.refused(1, "awg could not be confirmed off")
    assert json.loads(outcome.out)["outputs"] == dict.fromkeys(EVERY_OUTPUT, "off") | {"awg": "unknown"}
    assert not servers["bias"].device.on[1]
    assert cli("measure", path, "--out", "a.h5", "--laser-on").refused(1, "LABCTL_STATE_DIR")


def test_off_with_no_bench_file_does_not_pass_for_having_reached_a_real_one(cli):
    outcome = cli("off", "--json")
    assert outcome.json["simulated"]
    assert "no real instrument was turned off" in outcome.err


@pytest.mark.parametrize(("key", "name"), [("awg.channel=5", "awg"), ("bias.channel=2", "bias")])
def test_a_channel_that_the_instrument_lacks_is_never_called_off(served, cli, key, name):
    outcome = cli("off", served[0], "--set", key, "--json")
    assert outcome.refused(1, "it has no channel")
    assert json.loads(outcome.out)["outputs"] == dict.fromkeys(EVERY_OUTPUT, "off") | {name: "unknown"}


@pytest.mark.parametrize(
    ("key", "status", "left"),
    [
        ("envelope.nsp=1.5", 2, set()),
        ("scope.model=none-such", 2, set()),
        ("sweep.source=none-such", 2, set()),
        ("laser.power_dbm=39", 2, set()),
        ("awg.chanel=2", 1, {"awg"}),
        ("bias.step_v=0", 1, {"bias"}),
    ],
)
def test_a_mistake_in_the_bench_file_leaves_on_only_what_it_makes_unclear(served, cli, key, status, left):
    path, servers = served
    with connect(set_up(path)) as connection:
        (session := Session(connection)).reach()
        session.transmit(np.array([0.1, 1.0] * 16_000))
    assert live_outputs(servers) == EVERY_OUTPUT
    outcome = cli("off", path, "--set", key)
    assert outcome.refused(status, re.split("[.=]", key)[1], "MAY STILL BE ON" if left else "Even so")
    assert live_outputs(servers) == left


@pytest.mark.slow
def test_no_run_starts_while_off_is_at_work(served, monkeypatch):
    (path, servers), order, make_safe = served, [], Outputs.make_safe

    def run():
        with labctl.open_bench(path, laser_on=True):
            order.append(live_outputs(servers))

    def slowly(outputs):
        monkeypatch.setattr(Outputs, "make_safe", make_safe)
        runner.start()
        runner.join(3)
        order.append("off")
        return make_safe(outputs)

    runner = threading.Thread(target=run)
    monkeypatch.setattr(Outputs, "make_safe", slowly)
    labctl.off(path)
    runner.join()
    assert order == ["off", EVERY_OUTPUT]


@pytest.mark.parametrize("name", ["awg", "bias"])
def test_off_ends_a_check_of_a_driver(served, monkeypatch, name):
    (path, servers), later = served, []

    def interrupted(session, name):
        labctl.off(path)
        monkeypatch.setattr(session.drivers[name], "start", lambda *_: later.append("started"))
        with contextlib.suppress(AbandonedError):
            conformance._BY_ROLE[session.bench.instruments[name].role][0](session, name)
        later.append(live_outputs(servers))

    monkeypatch.setattr(conformance, "_serves_two_threads", interrupted)
    with pytest.raises(labctl.StoppedError):
        conformance.conform(name, path, laser_on=True)
    assert later == [set()]
