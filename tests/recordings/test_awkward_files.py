"""Files in the layouts of real ones that are easy to misread."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
from scipy.io import savemat

import labctl

FOLDER = Path(__file__).parent / "awkward"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
HANGS = FOLDER / "damaged_heap_hangs.h5"


@pytest.mark.parametrize("name", [name for name, values in EXPECTED.items() if "samples" in values])
def test_each_gives_its_values_and_says_where_they_come_from(cli, name):
    found, expected = cli("info", FOLDER / name, "--json").json, EXPECTED[name]
    first = found["channels"][0]
    assert (first["samples"], first["sample_rate_hz"] or 0, first["min_v"], first["max_v"]) == pytest.approx(
        (expected["samples"], expected["sample_rate"] or 0, expected["min"], expected["max"]), rel=1e-6
    )
    assert (first["unit"], bool(first["unit_source"])) == ("V", True)
    assert bool(first["sample_rate_source"]) == bool(expected["sample_rate"])
    assert len(found["channels"]) == (1 if name.startswith(("hantek", "siglent", "digitiser")) else 2)
    assert ["line 3" in warning for warning in found["warnings"]] == [True] * name.startswith("first_time")


def test_an_empty_row_among_symbols_is_refused(cli):
    arguments = ["--map", "apd=1", "--symbols", FOLDER / "symbols_empty_cell.csv"]
    assert cli("analyze", FOLDER / "units_cyrillic.csv", *arguments).refused(2, "line 5 has no level")


def test_a_fringe_may_have_remarks(cli):
    found = cli("calibrate", "--table", FOLDER / "fringe_third_column.csv", "--out", "c.toml", "--json").json
    expected = EXPECTED["fringe_third_column.csv"]
    assert {key: found["values"][key] for key in expected} == pytest.approx(expected, abs=0.01)


def started(*arguments):
    command = [sys.executable, "-m", "labctl", *map(str, arguments)]
    return psutil.Popen(command, stderr=subprocess.PIPE, text=True)


def test_a_file_on_which_hdf5_spins_is_refused():
    with started("info", HANGS) as process:
        try:
            error = process.communicate(timeout=60)[1]
        finally:
            process.kill() if process.poll() is None else None
    assert (process.returncode, len(error.splitlines()), "is damaged" in error) == (2, 1, True)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_spins_on_after_it_is_stopped(ending):
    with started("info", HANGS) as process:
        while not (children := process.children()):
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(1)
        process.send_signal(ending)
        assert process.wait(30) == (-9 if ending == signal.SIGKILL else 130)
    alive = psutil.wait_procs(children, timeout=10 if ending == signal.SIGKILL else 0)[1]
    assert [each for each in alive if each.status() != psutil.STATUS_ZOMBIE] == []


def test_info_takes_several_files_and_goes_on_past_a_bad_one(cli):
    good = [FOLDER / "digitiser.tdms", FOLDER / "first_time_cell_empty.csv"]
    found = cli("info", *good, "--json").json
    assert [(each["file"], each["format"]) for each in found["files"]] == [
        (str(good[0]), "NI TDMS"),
        (str(good[1]), "CSV"),
    ]
    assert [warning.startswith(str(good[1])) for warning in found["warnings"]] == [True]
    outcome = cli("info", "missing.csv", good[0])
    assert outcome.refused(2, "missing.csv")
    assert '"wf_increment"' in outcome.out
    assert [each.format for each in labctl.info(good)] == ["NI TDMS", "CSV"]


WAVE = np.sin(np.arange(4000.0))


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda path: np.savez(path, y=WAVE, dt=2e-19), "5e+18 Sa/s"),
        (lambda path: savemat(path, {"y": WAVE, "fs": 2.0}), "2 Sa/s"),
        (lambda path: np.savez(path, y=WAVE, t=np.arange(4000) * 0.005), "Its time has no unit"),
        (lambda path: np.savez(path, y=WAVE * 1e30, fs=1e8), "type of its samples"),
        (lambda path: np.savez(path, y=WAVE * 5e3, y_unit="V", fs=1e8), "5000 V"),
        (lambda path: np.savez(path, y=WAVE, y_unit="nV", fs=1e8), "1e-09 V"),
        (lambda path: np.savez(path, y=WAVE, y_unit="dBm", fs=1e8), "'dBm', was not understood"),
    ],
)
def test_what_no_instrument_gives_draws_a_warning_that_stays_with_an_import(cli, write, words):
    with Path("capture").open("wb") as file:
        write(file)
    assert words in " ".join(cli("info", "capture", "--json").json["warnings"])
    assert words in " ".join(labctl.read("capture")["y"].warnings)
    assert words in cli("import", "capture", "--map", "i=y", "--out", "r.h5").err
    assert words in cli("info", "r.h5").err


def test_a_doubtful_rate_is_told_until_it_is_set(cli):
    np.savez("a.npz", y=WAVE, t=np.arange(4000) * 0.005)
    labctl.import_files("a.npz", out="r.h5", mapping={"i": "y"}, overrides={"sweep.period_s": 2})
    assert "Its time has no unit" in cli("analyze", "r.h5").err
    assert "Its time has no unit" not in cli("analyze", "r.h5", scope__sample_rate_hz=400).err
    assert (
        "Its time has no unit"
        not in cli("import", "a.npz", "--map", "i=y", "--out", "s.h5", scope__sample_rate_hz=2e8).err
    )


def test_the_units_of_datasets_are_converted(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/time"], file["run/y"] = np.arange(4000) / 2, 1000 * WAVE
        file["run/time"].attrs["units"], file["run/y"].attrs["Unit"] = "µs", np.bytes_("mV")
    found = labctl.read(tmp_path / "a.h5")["run.y"]
    np.testing.assert_allclose(found.volts, WAVE)
    assert (found.sample_rate_hz, found.warnings) == (2e6, [])
    np.savez(tmp_path / "a.npz", ch1_mV=1000 * WAVE, fs=2, fs_unit="MHz")
    found = labctl.read(tmp_path / "a.npz")["ch1_mV"]
    assert (found.sample_rate_hz, found.volts.max()) == (2e6, pytest.approx(WAVE.max()))


@pytest.mark.parametrize("text", ["", "\ufeff\n", "# to be filled in\nversion = 1\n[scope]\n"])
def test_an_empty_bench_file_says_that_it_is_simulated(cli, text):
    Path("bench.toml").write_text(text, "utf-8")
    outcome = cli("measure", "bench.toml", "--periods", "4", "--out", "r.h5", "--json")
    assert outcome.err.count("bench.toml sets nothing") == 1
    assert "simulated" in outcome.json["warnings"][0]
