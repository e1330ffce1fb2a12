"""However labctl ends, a process of its own turns the outputs off, and the next start says so."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import labctl
from labctl.running import guard_process
from tests.served import EVERY_OUTPUT, LABCTL, emulating, guards, live_outputs, seen_on, started, wait

LONG = ("--periods", 1_000_000)
COMMANDS = {
    "measure": lambda bench: (*LABCTL, "measure", bench, *LONG, "--out", "a.h5"),
    "send": lambda bench: (*LABCTL, "send", "payload", bench, "--received", "copy"),
    "calibrate": lambda bench: (*LABCTL, "calibrate", bench, "--out", "cal.toml", "--reference-m", 5),
    "campaign": lambda bench: (
        *LABCTL,
        "campaign",
        bench,
        *LONG,
        "--vary",
        "envelope.nsp=0.1,0.9",
        "--out",
        "runs",
    ),
    "window": lambda bench: (sys.executable, "-m", "gui", bench, "--screenshot", "window.png"),
}
QUICK = {("measure", signal.SIGKILL), ("window", signal.SIGQUIT)}
HOLDER = """
import labctl, os, sys, time
with labctl.open_bench(sys.argv[1], laser_on=True):
    if "fork" in sys.argv and os.fork() == 0:
        time.sleep(30)
        os._exit(0)
    print(flush=True)
    time.sleep(200)
"""


@pytest.fixture
def holder(served, request):
    """A user's program, with the bench on."""
    with started(
        sys.executable, "-c", HOLDER, served[0], getattr(request, "param", ""), stdout=subprocess.PIPE
    ) as process:
        assert process.stdout.readline()
        assert live_outputs(served[1]) == EVERY_OUTPUT
        yield process


@pytest.mark.parametrize(
    ("command", "ending"),
    [
        pytest.param(command, ending, marks=() if (command, ending) in QUICK else pytest.mark.slow)
        for command in COMMANDS
        for ending in (signal.SIGKILL, signal.SIGQUIT)
    ],
)
def test_every_output_is_off_within_10_s_of_a_violent_end(cli, tmp_path, state_folder, command, ending):
    (tmp_path / "payload").write_bytes(np.random.default_rng(0).bytes(2_000_000))
    options = {"env": os.environ | {"QT_QPA_PLATFORM": "offscreen"}, "stdin": subprocess.PIPE}
    with (
        emulating(tmp_path) as (bench, _),
        started(*COMMANDS[command](bench), "--laser-on", **options) as run,
    ):
        wait(lambda: run.poll() is not None or "laser" in seen_on(bench))
        os.killpg(run.pid, ending)
        assert run.wait() == -ending
        wait(lambda: not seen_on(bench), 10)
        wait(lambda: not guards(state_folder), 10)
        first, second = cli("doctor", bench), cli("doctor", bench)
    assert (first.status, second.status, second.err) == (0, 0, "")
    assert f"process {run.pid}" in first.err
    assert "turned off laser, awg, sweep_awg, bias" in first.err
    assert (state_folder / "guard.log").read_text().count("was turned off") == 4


@pytest.mark.parametrize("holder", ["fork"], indirect=True)
def test_the_laser_goes_first_and_the_bias_in_steps_even_if_a_forked_child_lives_on(
    served, holder, monkeypatch
):
    servers, seen = served[1], []
    for name in ("awg", "sweep_awg", "bias"):
        consume = (device := servers[name].device).consume

        def noting(*arguments, consume=consume):
            seen.append(servers["laser"].device.power_w())
            return consume(*arguments)

        monkeypatch.setattr(device, "consume", noting)
    holder.kill()
    wait(lambda: not live_outputs(servers), 10)
    with labctl.open_bench(served[0], laser_on=True):
        os.killpg(holder.pid, signal.SIGKILL)
    assert seen[:10] == [0] * 10
    assert np.abs(np.diff(servers["bias"].device.history_v)).max() <= 0.1 + 1e-9


@pytest.mark.slow
def test_a_guard_that_wakes_late_leaves_a_later_run_alone(served, holder, state_folder, caplog):
    (late,) = guards(state_folder)
    os.kill(late, signal.SIGSTOP)
    try:
        holder.kill()
        with labctl.open_bench(served[0], laser_on=True):
            os.kill(late, signal.SIGCONT)
            wait(lambda: late not in guards(state_folder))
            assert live_outputs(served[1]) == EVERY_OUTPUT
    finally:
        if late in guards(state_folder):
            os.kill(late, signal.SIGKILL)
    assert caplog.records[-1].outputs == dict.fromkeys(EVERY_OUTPUT, "unknown")
    assert (state_folder / "guard.log").read_text().count("left alone") == 4


def test_a_killed_guard_is_replaced_and_a_dead_instrument_holds_up_no_other(
    served, holder, state_folder, cli
):
    (first,) = guards(state_folder)
    os.kill(first, signal.SIGKILL)
    wait(lambda: set(guards(state_folder)) - {first})
    served[1]["laser"].close()
    holder.kill()
    wait(lambda: live_outputs(served[1]) == {"laser"}, 10)
    news = cli("doctor", served[0]).err
    assert "turned off awg, sweep_awg, bias" in news
    assert "No guard confirmed laser off" in news
    wait(lambda: not guards(state_folder), 10)


def test_after_a_power_cut_the_next_start_says_so_and_off_makes_it_safe(served, holder, state_folder, cli):
    (guard,) = guards(state_folder)
    holder.send_signal(signal.SIGSTOP)
    os.kill(guard, signal.SIGKILL)
    holder.kill()
    holder.wait()
    assert live_outputs(served[1]) == EVERY_OUTPUT
    outcome = cli("off", served[0], "--json")
    assert outcome.json["outputs"] == dict.fromkeys(EVERY_OUTPUT, "off")
    assert f"(process {holder.pid}) ended with its outputs on" in outcome.err
    assert "MAY STILL BE ON" not in outcome.err
    assert not live_outputs(served[1])


def test_no_guard_is_left_after_a_normal_end_or_an_error(served, state_folder, caplog):
    with labctl.open_bench(served[0], laser_on=True):
        assert len(guards(state_folder)) == 1
    assert guards(state_folder) == []
    with pytest.raises(labctl.InputError):
        labctl.measure(labctl.load_bench(served[0], {"laser.power_dbm": 3}), laser_on=True)
    assert (guards(state_folder), caplog.records) == ([], [])
    assert {path.suffix for path in state_folder.iterdir()} == {".lock", ".holder"}


def test_nothing_goes_on_without_a_guard(served, monkeypatch):
    monkeypatch.setattr(guard_process, "__name__", "labctl.running.no_such_module")
    with pytest.raises(labctl.BenchError, match="guard of the outputs does not start"):
        labctl.measure(served[0], laser_on=True, progress=lambda *_: pytest.fail("it ran"))
    assert min(served[1]["bias"].device.history_v, default=0) == 0


def test_the_guard_loads_no_analysis():
    script = f"import sys, {guard_process.__name__}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"pyvisa", "numba", "scipy", "h5py", "pydantic"}.intersection(loaded) == {"pyvisa"}


@pytest.mark.parametrize(
    ("owner", "name"), [(guard_process, "__name__"), pytest.param(sys, "executable", marks=pytest.mark.slow)]
)
def test_a_replacement_guard_that_cannot_start_is_told_of(
    served, state_folder, monkeypatch, caplog, owner, name
):
    with labctl.open_bench(served[0], laser_on=True):
        monkeypatch.setattr(owner, name, "no_such_thing")
        os.kill(*guards(state_folder), signal.SIGKILL)
        wait(lambda: caplog.records, 10)
    assert ["another does not start" in each for each in caplog.messages] == [True]
    assert not live_outputs(served[1])
