"""Exports are read back by other people's libraries."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
from scipy.io import loadmat

import labctl
from labctl.bench.load import build_bench
from recordings.exports import arrays
from tests.recordings.recording_process import write

RECORDING = Path(__file__).parents[2] / "data" / "version_1.h5"


@pytest.fixture(scope="module")
def stored():
    with h5py.File(RECORDING) as file:
        rows = file["frames"][:]
        volts = {
            role: codes[:] * rows[f"{role}_scale_v"][0] + rows[f"{role}_offset_v"][0]
            for role, codes in file["channels"].items()
        }
        return volts | {"symbols": file["symbols"][:], "segment_times_s": rows["time_s"]}


@pytest.mark.parametrize(("name", "load"), [("a.npz", np.load), ("a.mat", loadmat)])
def test_arrays_hold_the_volts_and_the_settings(cli, stored, name, load):
    assert cli("export", RECORDING, "--out", name, "--json").json["files"] == [name]
    with Path(name).open("rb") as file:
        found = dict(load(file))
    for key, expected in stored.items():
        np.testing.assert_array_equal(found[key].ravel(), expected)
    assert (found["sample_rate_hz"].item(), found["notes"].item()) == (200e6, "Spiegel bei 3 m, 5 µW")
    assert json.loads(found["settings"].item())["sweep"]["bandwidth_hz"] == 5e9


def test_sigmf_is_valid(cli, stored):
    assert len(cli("export", RECORDING, "--out", "a.sigmf-meta", "--json").json["files"]) == 4
    for name, expected in (("a", stored["i"] + 1j * stored["q"]), ("a-apd", stored["apd"])):
        peer = sigmf.fromfile(f"{name}.sigmf-meta")  # which verifies the checksum
        peer.validate()
        np.testing.assert_allclose(peer.read_samples(), expected, atol=1e-7)
        assert [each["core:sample_start"] for each in peer.get_captures()] == [0, 4000, 8000]


def test_csv_has_a_time_for_each_sample(cli, stored):
    assert cli("export", RECORDING, "--out", "a.csv").status == 0
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["q_v"], stored["q"], atol=1e-9)
    np.testing.assert_allclose(
        table["time_s"], np.add.outer(stored["segment_times_s"], np.arange(4000) * 5e-9).ravel()
    )


@pytest.mark.parametrize(
    ("name", "roles"),
    [("a.npz", "i=i q=q"), ("a.mat", "i=i q=q"), ("a.csv", "i=i_v q=q_v"), ("a.sigmf-meta", "iq=1")],
)
def test_an_export_comes_back_with_its_segments(cli, stored, name, roles):
    labctl.export(RECORDING, out=name)
    assert cli("import", name, "--out", "r.h5", "--map", *roles.split()).status == 0
    with labctl.open_recording("r.h5") as recording:
        assert recording.header.sample_rate_hz == 200e6
        assert recording.table["time_s"] == pytest.approx(stored["segment_times_s"])
        volts = np.concatenate([frame.channels["q"].volts() for frame in recording.frames()])
    np.testing.assert_allclose(volts, stored["q"], atol=1e-7)


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.csv", "a.txt", "a.sigmf-meta"])
def test_an_export_comes_back_as_it_went(cli, stored, name):
    labctl.export(RECORDING, out=name)
    listed = labctl.info(name)
    assert [each.name for each in listed.channels] == (["iq"] if "sigmf" in name else ["apd", "i", "q"])
    assert (listed.symbols, listed.warnings) == (len(stored["symbols"]), [])
    assert cli("import", name, "--out", "r.h5").status == 0
    with labctl.open_recording(RECORDING) as first, labctl.open_recording("r.h5") as again:
        for field in ("sample_rate_hz", "instruments", "created", "notes", "calibration"):
            assert getattr(again.header, field) == getattr(first.header, field)
        assert build_bench(again.header.settings).as_dict() == build_bench(first.header.settings).as_dict()
        np.testing.assert_array_equal(again.header.symbols, stored["symbols"])
        assert (
            again.table[["time_s", "sweep_start"]].tolist() == first.table[["time_s", "sweep_start"]].tolist()
        )
    expected, found = (cli("analyze", each, "--json").json for each in (RECORDING, name))
    for key in ("range_m", "velocity_mps", "rate_bits", "source", "warnings"):
        assert found[key] == pytest.approx(expected[key], abs=1e-5)


def test_what_is_given_anew_comes_before_what_an_export_holds(cli, stored):
    labctl.export(RECORDING, out="a.npz")
    assert cli("analyze", "a.npz", "--json", sweep__bandwidth_hz=2.5e9).json["range_m"] == pytest.approx(
        6, abs=0.01
    )
    found = labctl.import_files("a.npz", out="r.h5", mapping={"apd": "apd"}, symbols=[0, 1], notes="again")
    assert ([each.name for each in found.channels], found.symbols, found.notes) == (["apd"], 2, "again")
    np.testing.assert_array_equal(labctl.read("a.npz")["symbols"].volts, stored["symbols"])


@pytest.mark.parametrize("name", ["a.npz", "a.txt", "a.csv", "a.sigmf-meta"])
def test_counts_come_back_as_counts(cli, name):
    counts = np.random.default_rng(0).integers(100, 4000, (2, 500))
    np.savez("in.npz", i=counts[0], q=counts[1], fs=1e6)
    labctl.import_files("in.npz", out="r.h5", mapping={"i": "i", "q": "q"})
    labctl.export("r.h5", out=name)
    found = labctl.import_files(name, out="again.h5")
    assert ([(each.unit, each.max_v) for each in found.channels], found.warnings) == (
        [(None, each.max()) for each in counts],
        [],
    )


@pytest.mark.parametrize(
    ("key", "value", "status", "words"),
    [
        ("sample_rate_hz", 1e8, 0, "were not used"),
        ("segment_times_s", [0, 1], 2, "a.csv.json is damaged"),
        ("software", None, 2, "a.csv.json is damaged"),
        ("origin", '{"kind": "imported", "units": 3}', 2, "damaged"),
        ("version", 2, 2, "upgrade"),
    ],
)
def test_settings_that_do_not_fit_their_table_are_told(cli, key, value, status, words):
    path = Path(labctl.export(RECORDING, out="a.csv").settings_file)
    path.write_text(json.dumps(json.loads(path.read_text()) | {key: value}, sort_keys=True))
    assert cli("info", "a.csv").refused(status, words)


def test_a_tables_settings_go_with_it_and_with_no_other(cli):
    assert labctl.export(RECORDING, out="a.csv").settings_file == "a.csv.json"
    Path("a.csv").write_text("".join(Path("a.csv").read_text().splitlines(True)[:3000]))
    found = labctl.info("a.csv")
    assert (found.settings, "were not used" in found.warnings[0]) == (None, True)
    Path("a.csv").unlink()
    assert cli("export", RECORDING, "--out", "a.csv").status == 0
    Path("b.csv.json").write_text("{}")
    assert cli("export", RECORDING, "--out", "b.csv").refused(2, "b.csv.json exists")


@pytest.mark.parametrize("name", ["a.txt", "a.mat"])
def test_a_drive_comes_back_with_its_rate_and_its_symbols(cli, stored, name):
    labctl.export(RECORDING, out=name, what="envelope", sample_rate_hz=250e6)
    assert [(each.name, each.sample_rate_hz) for each in labctl.info(name).channels] == [("envelope", 250e6)]
    np.testing.assert_array_equal(labctl.read(name)["symbols"].volts, stored["symbols"])
    assert cli("analyze", name).refused(2, "--map")


def test_a_damaged_frame_is_left_out_of_an_export(cli):
    write("r.h5", 3)
    with h5py.File("r.h5", "r+") as file:
        file["channels/i"][4000] += 1
    assert "frame 1" in cli("export", "r.h5", "--out", "a.npz", "--json").json["warnings"][0]
    with np.load("a.npz") as found:
        assert (len(found["i"]), found["segment_times_s"].tolist()) == (3000 + 3002, [0, 2e-3])


def test_results_are_a_row_in_which_text_stays_text(cli):
    result = labctl.measure(periods=10, out="@r.h5", notes='=1+1, "µ"\nmore')
    assert cli("export", "@r.h5", "--what", "results", "--out", "a.csv").status == 0
    with Path("a.csv").open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["file"], row["notes"]) == ("'@r.h5", '\'=1+1, "µ"\nmore')
    assert (float(row["range_m"]), float(row["rate_low_bits"])) == (
        result.range_m,
        result.rate_interval_bits[0],
    )


def test_the_envelope_drive_makes_a_modulator_send_the_recorded_symbols(cli, stored):
    arguments = ["--what", "envelope", "--sample-rate-hz", "250e6", "--out", "a.txt"]
    assert cli("export", RECORDING, *arguments, awg__amplifier_gain=2).status == 0
    light = (1 - np.sin(np.pi * 2 * np.loadtxt("a.txt") / 4.0)) / 2
    np.testing.assert_allclose(light, np.repeat(stored["symbols"], 5), atol=1e-8)


def test_the_sweep_drive_covers_the_bandwidth_in_whole_blocks(cli):
    Path("bench.toml").write_text("[sweep]\nbandwidth_hz = 1e8\nperiod_s = 1e-5\n")
    arguments = ["--what", "sweep", "--sample-rate-hz", "1e9", "--granularity", "32", "--out", "a.npz"]
    assert cli("export", "bench.toml", *arguments, "--json").json["samples"] == 20_000
    with np.load("a.npz") as found:
        frequency_hz = np.diff(np.unwrap(np.angle(found["i"] + 1j * found["q"]))) * 1e9 / (2 * np.pi)
    assert frequency_hz[[0, 2500, 4999, 9999]] == pytest.approx([-5e7, 0, 5e7, -5e7], abs=2e4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([RECORDING, "--out", "a.xlsx"], "use .csv, .mat"),
        ([RECORDING, "--out", "a.mat"], "h5read"),
        ([RECORDING, "--out", "old.sigmf-meta"], "old-apd.sigmf-data exists"),
        ([RECORDING, "--out", "a.mat", "--what", "results"], "use .csv"),
        (["--out", "a.csv"], "come from a recording"),
        (["--out", "a.csv", "--what", "chirp"], "envelope or sweep"),
        (["--out", "a.csv", "--what", "envelope", "--sample-rate-hz", "120e6"], "--sample-rate-hz 100000000"),
        (["--out", "a.csv", "--what", "envelope", "--set", "modulator.v_pi_v=9"], "max_voltage_v"),
        (["--out", "a.csv", "--what", "sweep", "--sample-rate-hz", "1e9"], "the AWG cannot"),
    ],
)
def test_a_refused_export_writes_nothing(cli, monkeypatch, arguments, words):
    monkeypatch.setattr(arrays, "MOST_MAT_SAMPLES", 10_000)
    Path("old-apd.sigmf-data").write_text("old")
    assert cli("export", *arguments).refused(2, words)
    assert [path.name for path in Path().iterdir()] == ["old-apd.sigmf-data"]
