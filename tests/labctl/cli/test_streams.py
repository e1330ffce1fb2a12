"""A reader that leaves, as `head` does, ends no run."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import labctl

# With a line of progress for every frame.
EAGER = "from labctl.cli import console, main; console._QUIET_S = 0; main.main()"
SMALL = ("--set", "scope.frame_periods=32", "--set", "sim.impairments=none")


def run(*arguments, **streams):
    return subprocess.run([sys.executable, "-c", EAGER, *map(str, arguments)], check=False, **streams)


@pytest.fixture
def deaf(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader, writer = os.pipe()
    os.close(reader)
    yield {"stdout": writer, "stderr": writer}
    os.close(writer)


def test_a_measurement_goes_on_to_its_end_and_an_error_keeps_its_status(deaf):
    assert run("measure", "--periods", 100, "--out", "a.h5", *SMALL, **deaf).returncode == 0
    assert (labctl.info("a.h5").periods, labctl.info("a.h5").complete) == (100, True)
    assert run("info", "missing.h5", "--json", **deaf).returncode == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "last_file"),
    [
        (("send", __file__, "--received", "copy"), "copy"),
        (("calibrate", "--step", "range", "--out", "cal.toml"), "cal.toml"),
        (("campaign", "--vary", "sim.range_m=2,3", "--out", "runs"), "runs/results.png"),
    ],
)
def test_so_do_the_others(deaf, command, last_file):
    assert (run(*command, *SMALL, **deaf).returncode, Path(last_file).exists()) == (0, True)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs a disk that is always full")
def test_a_result_that_a_full_disk_swallows_is_an_error(tmp_path):
    with Path("/dev/full").open("w") as full:
        done = run("init", tmp_path / "b.toml", "--json", stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
