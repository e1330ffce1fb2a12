"""labctl-gui as a program."""

import os
import signal
import subprocess
import sys
import time

import matplotlib.image
import numpy as np
import pytest

import labctl
from labctl.bench.template import bench_text
from tests.gui.user import PATIENCE_S, addressed_bench

_SCREENS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def start(folder, *arguments, **screen):
    environment = {key: value for key, value in os.environ.items() if key not in _SCREENS}
    environment |= {"XDG_CONFIG_HOME": str(folder), "XDG_RUNTIME_DIR": str(folder)} | screen
    command = [sys.executable, "-m", "gui", *arguments]
    return subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True)


def ending(process):
    try:
        errors = process.communicate(timeout=PATIENCE_S)[1]
    finally:
        process.kill()
    return process.returncode, errors


@pytest.mark.slow
def test_a_screenshot_of_a_replay_has_its_plots_full(tmp_path):
    labctl.measure(
        labctl.load_bench(overrides={"envelope.pattern_periods": 8}), periods=24, out=tmp_path / "a.h5"
    )
    status, errors = ending(start(tmp_path, "a.h5", "--screenshot", "a.png", QT_QPA_PLATFORM="offscreen"))
    assert status == 0, errors
    pixels = matplotlib.image.imread(tmp_path / "a.png")[..., :3]
    assert pixels.shape[:2] == (768, 1366)
    is_coloured = np.ptp(pixels[200:700, 300:], axis=2) > 0.15
    cells = [cell for row in np.array_split(is_coloured, 3) for cell in np.array_split(row, 3, axis=1)]
    assert min(cell.sum() for cell in cells) > 100


@pytest.mark.skipif(sys.platform != "linux", reason="only there can a display be missing")
@pytest.mark.parametrize("screen", [{}, {"QT_QPA_PLATFORM": "xcb"}])
def test_without_a_display_it_says_so_and_names_the_command_line(tmp_path, screen):
    status, errors = ending(start(tmp_path, **screen))
    assert (status, len(errors.splitlines())) == (1, 1)
    assert "no display" in errors
    assert "labctl --help" in errors


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["gone.h5"], "check the path"),
        (["--screenshot", "old.png"], "--force"),
        (["--screenshot", "a.txt"], ".png"),
    ],
)
def test_bad_arguments_get_one_line(tmp_path, arguments, words):
    (tmp_path / "old.png").write_text("mine")
    status, errors = ending(start(tmp_path, *arguments, QT_QPA_PLATFORM="offscreen"))
    assert (status, len(errors.splitlines()), (tmp_path / "old.png").read_text()) == (2, 1, "mine")
    assert words in errors


@pytest.mark.skipif(sys.platform == "win32", reason="a signal there kills at once")
@pytest.mark.slow
def test_a_request_to_end_turns_the_outputs_off(tmp_path):
    with addressed_bench() as (bench, simulated):
        (tmp_path / "bench.toml").write_text(bench_text(bench))
        process = start(tmp_path, "bench.toml", "--screenshot", "a.png", QT_QPA_PLATFORM="offscreen")
        scope = simulated.servers["scope"].device
        while not scope.record.shots and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
        assert ending(process)[0] == 130
        assert not any(each.output_on for each in labctl.doctor(bench).instruments)
