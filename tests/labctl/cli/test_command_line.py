import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat, wavfile

import labctl
from tests.helpers import capture, pam


def python(*arguments, cwd=None):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=cwd, check=False)


def test_the_demo_leaves_a_recording_and_a_picture(cli):
    result = cli("demo", "--out", "new", "--json").json
    assert (result["range_m"], result["velocity_mps"]) == pytest.approx((5, 1.5), abs=2e-3)
    assert Path("new/demo.png").read_bytes().startswith(b"\x89PNG")
    assert cli("analyze", "new/demo.h5", "--json").json == result
    found = cli("info", "new/demo.h5", "--json").json
    assert (found["periods"], found["complete"]) == (100, True)
    assert [(each["name"], each["samples"]) for each in found["channels"]] == [
        (role, 200_000) for role in ("apd", "i", "q")
    ]
    assert "33622A" in found["instruments"]["awg"]
    assert cli("demo", "--out", "new").refused(2, "--force")


def test_help_loads_nothing_heavy():
    imported = python("-X", "importtime", "-m", "labctl", "--help")
    assert "demo" in imported.stdout
    assert not [name for name in ("PySide6", "numba", "numpy", "matplotlib") if name in imported.stderr]


def test_a_users_file_that_hides_a_package_is_named(tmp_path):
    (tmp_path / "calibration.py").write_text("")
    (tmp_path / "recordings").mkdir()  # a folder of data hides nothing
    assert "calibration.py hides labctl's own package" in python("-c", "import labctl", cwd=tmp_path).stderr


def test_an_unreachable_instrument_fails_and_spares_the_old_file(cli):
    Path("r.h5").write_text("old")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{closed.getsockname()[1]}::SOCKET"
        keys = {f"{name}__resource": resource for name in ("awg", "sweep_awg", "scope")}
        outcome = cli("measure", "--out", "r.h5", "--force", "--json", **keys)
    assert outcome.refused(1, "awg", resource, "refused")
    assert json.loads(outcome.out)["exit_status"] == 1
    assert Path("r.h5").read_text() == "old"


def test_a_bench_with_some_addresses_is_not_half_simulated(cli):
    assert cli("measure", "--out", "r.h5", awg__resource="TCPIP::127.0.0.1::1::SOCKET").refused(
        2, "sweep_awg.resource"
    )


@pytest.mark.parametrize("command", ["analyze", "info"])
def test_a_truncated_recording(cli, command):
    labctl.measure(periods=10, out="r.h5")
    Path("r.h5").write_bytes(Path("r.h5").read_bytes()[:60_000])
    assert cli(command, "r.h5").refused(2, "truncated")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["analyze", "missing.h5"], "No such file"),
        (["measure", "--out", "r.h5", "--periods", "0"], "between 1 and"),
        (["measure", "--out", "r.h5", "--periods", "many"], "--periods"),
        (["measure", "--out", "r.h5", "--set", "oops"], "KEY=VALUE"),
        (["measure", "--out", "r.h5", "--set", "modulator.v_pi_v=9"], "awg.max_voltage_v is 3"),
        (["measure", "--out", "r.h5", "--set", "sweep.bandwidth_hz=20e9"], "1.14e+10 Hz at most"),
        (["measure"], "--out"),
        (["frobnicate"], "No such command"),
    ],
)
def test_bad_input_is_one_line_and_status_two(cli, arguments, words):
    assert cli(*arguments).refused(2, words)


def test_emulate_serves_another_program(tmp_path):
    command = [sys.executable, "-m", "labctl", "emulate", "--json", "--set", "sim.range_m=2.5"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            served = json.loads(server.stdout.readline())
            result = labctl.measure(tmp_path / served["path"], periods=20)
        finally:
            server.terminate()
    assert (result.range_m, result.source) == (pytest.approx(2.5, abs=1e-3), "measured")
    assert server.returncode == 130


def write_npz(beat, apd):
    np.savez("c.npz", beat=beat, light=apd, fs=200e6)
    return ["c.npz", "--map", "iq=beat", "--map", "apd=light"]


def write_npy(beat, apd):
    np.save("c.npy", np.column_stack([beat.real, beat.imag, apd]).astype(">f4"))
    return ["c.npy", "--map", "i=1", "q=2", "apd=3"]


def write_mat(beat, apd):
    savemat(
        "c.dat",
        {"rx": {"I": beat.real, "Q": beat.imag}, "y": apd, "t": np.arange(len(apd)) / 200e6},
        appendmat=False,
    )
    return ["c.dat", "--map", "i=rx.I", "--map", "q=rx.Q", "--map", "apd=y"]


def write_wav(beat, apd):
    wavfile.write(
        "c.wav", 200_000_000, (np.column_stack([beat.real, beat.imag, apd]) * 8000).astype(np.int16)
    )
    return ["c.wav", "--map", "i=1", "--map", "q=2", "--map", "apd=3"]


def write_three_files(beat, apd):
    for name, values in zip("abc", (beat.real, beat.imag, apd), strict=True):
        np.save(f"{name}.npy", values)
    return ["a.npy", "b.npy", "c.npy", "--map", "i=1", "--map", "q=b", "--map", "apd=c.npy:1"]


@pytest.mark.parametrize("write", [write_npz, write_npy, write_mat, write_wav, write_three_files])
def test_import_then_analyze(cli, write):
    symbols = pam(4, 4000)
    np.savetxt("symbols.csv", symbols, header="level", comments="")
    arguments = write(*capture([(6.5, -1, 0)], periods=50, symbols=symbols, start_s=13e-6))
    assert cli("import", *arguments, "--symbols", "symbols.csv", "--out", "r.h5").status == 0
    result = cli("analyze", "r.h5", "--json", "--track", "t.csv").json
    assert (result["range_m"], result["velocity_mps"], result["rate_bits"]) == pytest.approx(
        (6.5, -1, 2), abs=3e-3
    )
    assert result["estimator"] == "matched"
    track = np.genfromtxt("t.csv", delimiter=",", names=True)
    assert track["range_m"] == pytest.approx(6.5 - track["time_s"], abs=1e-3)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_pickles_are_never_loaded(cli, save):
    with Path("c").open("wb") as file:
        save(file, np.array([Trap(), Trap()]))
    assert cli("info", "c").refused(2, "pickle")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("write", [write_npz, write_npy, write_mat, write_wav])
def test_a_truncated_import_is_refused_and_leaves_nothing(cli, write):
    arguments = write(*capture([(3, 0, 0)], periods=4))
    source = Path(arguments[0])
    source.write_bytes(source.read_bytes()[:30_000])
    assert cli("import", *arguments, "--out", "r.h5").refused(2, "truncated")
    assert list(Path().iterdir()) == [source]


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        ([], "the channels are a, z, short, holes"),
        (["x=a"], "no role"),
        (["i=b"], "no channel 'b'"),
        (["i=z"], "map it as iq"),
        (["i=a", "q=short"], "differ in length"),
        (["i=holes"], "sample 7"),
        (["sync=a"], "nothing to analyse"),
    ],
)
def test_a_wrong_mapping_is_explained(cli, mapping, words):
    np.savez(
        "c.npz", a=np.ones(99), z=np.ones(99, complex), short=np.ones(9), holes=np.r_[np.ones(7), np.nan]
    )
    assert cli(
        "import", "c.npz", "--out", "r.h5", *(part for each in mapping for part in ("--map", each))
    ).refused(2, words)
