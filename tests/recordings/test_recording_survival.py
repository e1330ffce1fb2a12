"""Kill the writer, fill its disk and damage its file. Set LABCTL_KILLS for more kills than the few here."""

import json
import os
import random
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import labctl
from recordings.model import Frame, Samples, StorageError
from tests.recordings.recording_process import is_frame, numbered_frame, open_writer, write

ROOT = Path(__file__).parents[2]
VERSION_1 = ROOT / "tests" / "data" / "version_1.h5"


def start_writer(path, *numbers):
    command = [sys.executable, "-m", "tests.recordings.recording_process", path, *map(str, numbers)]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0)


def holds(path, reported, samples=3000):
    """Every reported frame, and at most the one that was about to be."""
    with labctl.open_recording(path) as recording:
        frames = list(recording.frames())
    is_right = all(is_frame(frame, number, samples) for number, frame in enumerate(frames))
    return is_right and not recording.damaged and 0 <= len(frames) - reported <= 1


def plain_h5py_holds(path, reported, samples=3000):
    with h5py.File(path) as file:
        codes, rows = file["channels/i"][:], file["frames"][:]
    expected = [numbered_frame(number, samples).channels["i"].codes for number in range(reported)]
    return len(rows) >= reported and np.array_equal(
        codes[: sum(map(len, expected))], np.concatenate(expected)
    )


@pytest.fixture
def unclosed(tmp_path):
    """A copy of an open file is what a kill leaves."""
    with open_writer(tmp_path / "live.h5") as writer:
        for number in range(70):
            writer.append(numbered_frame(number))
        return shutil.copy(tmp_path / "live.h5", tmp_path / "unclosed.h5")


@pytest.mark.parametrize("seed", range(int(os.environ.get("LABCTL_KILLS", "4"))))
def test_a_kill_at_any_moment_loses_no_reported_frame(tmp_path, seed):
    path, samples = tmp_path / "r.h5", (300, 5000, 300_000)[seed % 3]
    with start_writer(path, samples) as process:
        reported = process.stdout.read(1)
        time.sleep(random.Random(seed).uniform(0, 0.15))
        process.kill()
        reported = len(reported + process.stdout.read())
    assert holds(path, reported, samples)
    assert labctl.info(path).incomplete_reason == "its writer was killed"
    with pytest.raises(OSError, match=r"open for write|truncated"):
        h5py.File(path)
    assert labctl.recover(path).complete is False
    assert plain_h5py_holds(path, reported, samples)
    assert labctl.info(path).incomplete_reason == "its writer was killed"
    path.unlink()


def test_a_killed_measurement_is_analysed(cli):
    def copy(done, total):
        if done == 40:
            shutil.copy("live.h5", "r.h5")

    bench = labctl.load_bench(overrides={"scope.frame_periods": 20})
    labctl.measure(bench, periods=60, out="live.h5", progress=copy)
    result = cli("analyze", "r.h5", "--json").json
    assert (result["periods"], result["range_m"]) == (40, pytest.approx(5, abs=1e-3))
    assert "writer was killed" in result["warnings"][0]
    assert cli("recover", "r.h5", "--json").json["periods"] == 40
    assert cli("analyze", "r.h5", "--json").json == result


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
@pytest.mark.parametrize(("samples", "most_bytes"), [(100, 148_303), (3000, 448_771), (100_000, 1_137_071)])
def test_a_write_that_fails_leaves_a_closed_file_that_says_why(tmp_path, samples, most_bytes):
    with start_writer(tmp_path / "r.h5", samples, most_bytes) as process:
        dots, message = process.communicate()
    assert (process.returncode, len(message.splitlines())) == (1, 1)
    assert f"the {len(dots)} frames before that are safe" in message.decode()
    assert holds(tmp_path / "r.h5", len(dots), samples)
    assert plain_h5py_holds(tmp_path / "r.h5", len(dots), samples)
    assert "the disk is full" in labctl.info(tmp_path / "r.h5").incomplete_reason


@pytest.mark.slow
def test_a_measurement_on_a_disk_that_fills_up(tmp_path):
    mount = ["unshare", "-rm", "sh", "-c"]
    small_disk = "mkdir -p disk && mount -t tmpfs -o size=1500k none disk"
    if (
        not shutil.which("unshare")
        or subprocess.run([*mount, small_disk], cwd=tmp_path, check=False).returncode
    ):
        pytest.skip("no small disk can be mounted here")
    measure = '"$0" -m labctl measure --out disk/r.h5 --periods 999 --set scope.frame_periods=20 --json'
    script = f"{small_disk} && {measure}; cp disk/r.h5 ."
    outcome = subprocess.run([*mount, script, sys.executable], cwd=tmp_path, capture_output=True, check=True)
    failure, found = json.loads(outcome.stdout), labctl.info(tmp_path / "r.h5")
    assert failure["exit_status"] == 1
    assert f"the {found.frames} frames before that are safe" in failure["error"]
    assert "the disk is full" in found.incomplete_reason
    assert labctl.analyze(tmp_path / "r.h5").range_m == pytest.approx(5, abs=1e-3)


def test_another_process_follows_the_writer(tmp_path):
    with start_writer(path := tmp_path / "r.h5", 300) as process:
        try:
            process.stdout.read(1)
            with labctl.open_recording(path) as recording:
                seen = 0
                while seen < 400:
                    recording.refresh()
                    assert all(
                        is_frame(recording.frame(number), number, 300)
                        for number in range(seen, len(recording))
                    )
                    seen = len(recording)
                assert recording.incomplete_reason == "it is still being written"
                with pytest.raises(labctl.InputError, match="still being written"):
                    labctl.recover(path)
                process.kill()
                process.wait()
                recording.refresh()
                assert (recording.incomplete_reason, recording.refresh()) == ("its writer was killed", 0)
        finally:
            process.kill()


def test_a_second_writer_does_not_replace_a_recording_under_way(tmp_path):
    with open_writer(tmp_path / "r.h5") as writer:
        with pytest.raises(StorageError, match="another run"):
            open_writer(tmp_path / "r.h5")
        writer.append(numbered_frame(0))
    assert holds(tmp_path / "r.h5", 1)


def test_another_thread_follows_the_writer_to_its_end(tmp_path):
    def finish():
        with writer:
            for number in range(300):
                writer.append(numbered_frame(number))

    writer, seen = open_writer(tmp_path / "r.h5"), []
    with labctl.open_recording(tmp_path / "r.h5") as recording:
        (thread := threading.Thread(target=finish)).start()
        while recording.is_being_written:
            recording.refresh()
            seen += recording.frames(range(len(seen), len(recording)))
    thread.join()
    assert recording.is_complete
    assert [is_frame(frame, number) for number, frame in enumerate(seen)] == [True] * 300


def test_recover_completes_a_last_chunk_that_the_kill_left_short(unclosed):
    unclosed.write_bytes(unclosed.read_bytes().rstrip(b"\0"))
    labctl.recover(unclosed)
    assert plain_h5py_holds(unclosed, 70)


def test_recover_writes_only_the_status_and_the_superblock(unclosed):
    before = unclosed.read_bytes()
    labctl.recover(unclosed)
    after = unclosed.read_bytes()
    status_at = before.index(b"writing")
    assert after[48:] == (before[:status_at] + b"its writer was killed" + before[status_at + 21 :])[48:]
    assert "nothing was changed" in labctl.recover(unclosed).warnings[-1]
    assert unclosed.read_bytes() == after


@pytest.mark.parametrize(
    "spoil", [lambda data: data[:300], lambda data: b"x" + data, lambda data: data[:60] + data[99:]]
)
def test_recover_leaves_alone_what_it_cannot_read(cli, unclosed, spoil):
    unclosed.write_bytes(content := spoil(unclosed.read_bytes()))
    assert cli("recover", unclosed).refused(2, "unclosed.h5")
    assert unclosed.read_bytes() == content


def test_recover_keeps_what_is_left_of_a_truncated_copy(cli):
    write("r.h5", 200)
    os.truncate("r.h5", Path("r.h5").stat().st_size // 2)
    assert cli("info", "r.h5").refused(2, "truncated", "recover")
    found = cli("recover", "r.h5", "--json").json
    assert 90 <= found["frames"] <= 100
    assert found["incomplete_reason"] == "the end of the file is missing"
    assert cli("info", "r.h5", "--json").json == found


def test_a_damaged_frame_is_named_and_left_out(cli):
    content = bytearray(VERSION_1.read_bytes())
    with labctl.open_recording(VERSION_1) as recording:
        content[content.index(recording.frame(1).channels["q"].codes[100:130].tobytes())] ^= 1
    Path("r.h5").write_bytes(content)
    found, result = (cli(command, "r.h5", "--json").json for command in ("info", "analyze"))
    assert (found["damaged_frames"], found["periods"], result["periods"]) == ([1], 4, 4)
    assert "frame 1 " in result["warnings"][0]
    assert Path("r.h5").read_bytes() == content


def test_a_damaged_index_in_an_unclosed_file_does_not_hang(unclosed):
    content = bytearray(unclosed.read_bytes())
    content[content.rindex(b"EADB") + 30] ^= 1
    unclosed.write_bytes(content)
    found = labctl.info(unclosed)
    assert found.damaged_frames
    assert 0 < found.frames == 70 - len(found.damaged_frames)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 40_000), st.binary(min_size=1, max_size=200))
def test_damage_anywhere_never_gives_a_wrong_frame(unclosed, place, noise):
    content = bytearray(unclosed.read_bytes())
    content[place : place + len(noise)] = noise
    (path := unclosed.with_name("damaged.h5")).write_bytes(content)
    try:
        with labctl.open_recording(path) as recording:
            frames = list(map(recording.frame, range(70)))
    except labctl.InputError:
        frames = []
    assert all(frame is None or is_frame(frame, number) for number, frame in enumerate(frames))


def test_a_frame_that_would_not_be_stored_as_it_is_is_refused(tmp_path):
    good = numbered_frame(0).channels
    with open_writer(tmp_path / "r.h5") as writer:
        for channels in (
            {"i": good["i"]},
            good | {"apd": Samples(np.zeros(9, "i1"))},
            good | {"apd": good["i"]},
        ):
            with pytest.raises((TypeError, ValueError)):
                writer.append(Frame(channels))
        writer.append(numbered_frame(0))
    assert holds(tmp_path / "r.h5", 1)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no named pipes among its files")
def test_a_pipe_is_neither_read_nor_replaced(cli):
    os.mkfifo("pipe")
    assert cli("info", "pipe").refused(2, "pipe or a device")
    with pytest.raises(StorageError, match="no ordinary file"):
        open_writer("pipe")
