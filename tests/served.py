"""Emulators that labctl takes for a real bench, and ways to see their outputs that share no code with it."""

import contextlib
import re
import resource
import signal
import socket
import subprocess
import sys
import time
import tomllib

import psutil

from labctl.bench.template import bench_text
from labctl.running import simulation
from tests.helpers import bench

LABCTL = (sys.executable, "-m", "labctl")
EVERY_OUTPUT = {"laser", "awg", "sweep_awg", "bias"}
FULL = {"laser__model": "itla", "bias__voltage_v": -1.5, "bias_offset_v": -1.5}


@contextlib.contextmanager
def serving(folder):
    """A bench with every role at an address, as a real one is, and the emulators behind it."""
    settings = simulation.suited(bench(**FULL, awg__timeout_s=0.3))
    with simulation.simulate(settings) as simulated:
        (path := folder / "served.toml").write_text(
            bench_text(simulation.with_addresses(settings, simulated))
        )
        yield path, simulated.servers


def heed_ctrl_c():
    """A shell starts its background jobs with Ctrl-C and Ctrl-\\ ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGQUIT, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def live_outputs(servers):
    awg, sweep_awg, laser, bias = (servers[name].device for name in ("awg", "sweep_awg", "laser", "bias"))
    states = {
        "awg": awg.get("on"),
        "sweep_awg": sweep_awg.get("on"),
        "laser": laser.power_w(),
        "bias": bias.on[1],
    }
    return {name for name, state in states.items() if state}


def wait(condition, patience_s=120):
    deadline_s = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline_s, "it never came to pass"
        time.sleep(0.02)


@contextlib.contextmanager
def started(*command, **options):
    """In a session of its own, as from a terminal."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    with subprocess.Popen(
        list(map(str, command)), start_new_session=True, preexec_fn=heed_ctrl_c, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def emulating(folder):
    """`labctl emulate` as a program, and its bench file."""
    path, keys = (
        folder / "emulated.toml",
        [f"--set={key}" for key in ("laser.model=itla", "bias.voltage_v=-1.5", "sim.bias_offset_v=-1.5")],
    )
    with started(*LABCTL, "emulate", "--out", path, *keys) as process:
        wait(path.exists)
        yield path, process


def seen_on(path):
    """The outputs that are on, as a client of its own finds them over bare sockets."""
    tables = tomllib.loads(path.read_text())
    # The ITLA's request reads register 0x32, whose bit 3 is the light.
    questions = {
        "awg": b"OUTP1?\n",
        "sweep_awg": b"OUTP1:NORM?\n",
        "bias": b"OUTP?\n",
        "laser": b"\x10\x32\0\0",
    }
    on = set()
    for name, question in questions.items():
        port = int(re.search(r"127.0.0.1:+(\d+)", tables[name]["resource"])[1])
        with socket.create_connection(("127.0.0.1", port), 20) as client, client.makefile("rb") as replies:
            client.sendall(question)
            on |= (
                {name} if (replies.read(4)[3] & 8 if name == "laser" else int(replies.readline())) else set()
            )
    return on


def guards(state_folder):
    """The process ids of this test's guards."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            is_guard = "labctl.running.guard_process" in process.cmdline()
            found += (
                [process.pid]
                if is_guard and process.environ().get("LABCTL_STATE_DIR") == str(state_folder)
                else []
            )
    return found
