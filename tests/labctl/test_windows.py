"""What Windows does otherwise, played on this system: none of it has been run on Windows itself."""

import fcntl
import os
import runpy
import signal
import sys
import threading
import time
import types
from pathlib import Path

import psutil
import pytest

import labctl
from labctl.paths import replacing
from recordings import liveness
from tests.helpers import bench
from tests.served import started, wait

SHORT = {"impairments": "none", "envelope__pattern_periods": 2}


@pytest.fixture
def held(monkeypatch):
    """Files in this set are open elsewhere, and can be neither moved nor replaced."""
    paths, replace = set(), os.replace

    def refusing(source, target):
        if {Path(source).resolve(), Path(target).resolve()} & paths:
            raise PermissionError(13, "The process cannot access the file", str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    return paths


def test_force_over_an_open_file_is_refused_before_the_run(cli, held, tmp_path):
    (old := tmp_path / "a.h5").write_text("old")
    held.add(old)
    assert cli("measure", "--out", "a.h5", "--force").refused(2, "open in another program")
    assert [each.name for each in tmp_path.iterdir()] == ["a.h5"]


def test_a_file_that_is_opened_during_the_run_costs_neither_the_result_nor_the_recording(held, tmp_path):
    (old := tmp_path / "a.h5").write_text("old")
    result = labctl.measure(bench(**SHORT), periods=4, out=old, force=True, progress=lambda *_: held.add(old))
    assert ("a.unfinished.h5" in result.warnings[0], old.read_text()) == (True, "old")
    assert labctl.analyze(tmp_path / "a.unfinished.h5").range_m == result.range_m


def test_any_other_output_is_kept_under_another_name(held, tmp_path):
    (old := tmp_path / "a.csv").write_text("old")
    held.add(old)
    with pytest.raises(labctl.InputError, match=r"a\.unfinished\.csv"), replacing(old) as draft:
        draft.write_text("new")
    assert (old.read_text(), (tmp_path / "a.unfinished.csv").read_text()) == ("old", "new")


def test_a_writer_that_has_just_died_is_not_taken_for_alive(tmp_path, monkeypatch):
    def locking(descriptor, mode, count):
        assert os.lseek(descriptor, 0, os.SEEK_CUR) > 1e12  # or it would keep HDF5 out of its own data
        try:
            fcntl.flock(descriptor, fcntl.LOCK_UN if mode == 0 else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError from None

    def in_use(*_):
        raise PermissionError

    with monkeypatch.context() as patch:
        patch.setitem(
            sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_UNLCK=0, LK_LOCK=1, LK_NBLCK=2)
        )
        patch.setattr(sys, "platform", "win32")
        windows = runpy.run_path(liveness.__file__)
    (path := tmp_path / "a.h5").write_text("fresh")
    monkeypatch.setattr(os, "rename", in_use)  # whoever asks has it open
    with path.open("rb") as writers:
        windows["announce_writer"](writers)
        assert windows["has_writer"](path)
    assert not windows["has_writer"](path)


def test_emulate_waits_in_steps_that_ctrl_c_can_end(cli, monkeypatch):
    def interrupted(duration_s):
        assert duration_s < 1
        raise KeyboardInterrupt

    wait_for = threading.Event.wait

    def timed(event, timeout=None):
        is_ours = sys._getframe(1).f_code.co_name == "emulate"
        return interrupted(timeout or 1e9) if is_ours else wait_for(event, timeout)

    monkeypatch.setattr(threading.Event, "wait", timed)
    monkeypatch.setattr(time, "sleep", interrupted)
    assert cli("emulate").status == 130


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_workers_end_with_their_parent_though_they_keep_its_id(tmp_path, ending):
    (tmp_path / "sitecustomize.py").write_text(
        "import os\nfirst = os.getppid()\nos.getppid = lambda: first\n"
    )
    script = f"""
import os, pathlib, time
from labctl.pool import Pool
def work(job):
    pathlib.Path({str(tmp_path)!r}, f"{{os.getpid()}}.worker").touch()
    time.sleep(100)
Pool(2).map(work, [0, 1])
"""
    with started(sys.executable, "-c", script, env=os.environ | {"PYTHONPATH": str(tmp_path)}) as parent:
        wait(lambda: len(list(tmp_path.glob("*.worker"))) == 2)
        workers = [psutil.Process(int(each.stem)) for each in tmp_path.glob("*.worker")]
        parent.send_signal(ending)
        parent.wait(20)
    try:
        wait(lambda: not any(each.is_running() and each.status() != "zombie" for each in workers), 10)
    finally:
        for each in filter(psutil.Process.is_running, workers):
            each.kill()
