"""tests/data/version_1.h5 is never made again: every later labctl has to read it as it is."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xxhash

import labctl

ROOT = Path(__file__).parents[2]
VERSION_1 = ROOT / "tests" / "data" / "version_1.h5"


def test_version_1_still_reads():
    with labctl.open_recording(VERSION_1) as recording:
        header, sums = recording.header, [frame.channels["i"].codes.sum() for frame in recording.frames()]
    assert sums == [-4171520, -4477184, -4306944]
    assert (header.notes, len(header.calibration["steps"])) == ("Spiegel bei 3 m, 5 µW", 5)
    assert (header.software, header.sample_rate_hz, len(header.symbols)) == ("labctl 0.1.0", 200e6, 1000)
    assert "33622A" in header.instruments["awg"]


def test_a_bench_file_and_a_calibration_of_version_1_still_open():
    bench = labctl.load_bench(VERSION_1.with_name("bench_1.toml"))
    assert (bench.laser.model, bench.sim.link.waist_m, bench.envelope.order) == ("itla", 1e-3, 4)
    result = labctl.analyze(VERSION_1, calibration=VERSION_1.with_name("calibration_1.toml"))
    assert result.range_m == pytest.approx(3, abs=2e-3)


def test_version_1_alone_repeats_its_analysis():
    result = labctl.analyze(VERSION_1)
    assert (result.periods, result.symbol_error_rate) == (6, 0)
    assert (result.range_m, result.velocity_mps) == pytest.approx((3, 0.5), abs=2e-3)


@pytest.mark.parametrize("command", ["info", "analyze", "recover"])
def test_a_newer_version_is_refused_by_name(cli, command):
    with h5py.File(shutil.copy(VERSION_1, "r.h5"), "r+") as file:
        file.attrs["format_version"] = 2
    assert cli(command, "r.h5").refused(2, "format version 2", "upgrade labctl")


def test_the_manuals_h5py_reader_gives_the_volts(cli):
    shutil.copy(VERSION_1, "run.h5")
    manual = (ROOT / "docs" / "recordings.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(import h5py.*?)```", manual, re.DOTALL)[1], names := {})
    with labctl.open_recording("run.h5") as recording:
        np.testing.assert_array_equal(names["volts"], recording.frame(0).channels["i"].volts())


def test_the_checksum_is_the_one_that_the_manual_describes():
    with h5py.File(VERSION_1) as file:
        row = file["frames"][2:]
        codes = [file["channels"][role][row["first_sample"][0] :].tobytes() for role in ("apd", "i", "q")]
    assert xxhash.xxh3_64_intdigest(row.tobytes()[:-8] + b"".join(codes)) == row["checksum"][0]
