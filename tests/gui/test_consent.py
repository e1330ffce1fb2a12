"""An answer holds for what was asked and no more, and Stop and Outputs off do what they say."""

# ruff: noqa: F811
import threading

import pytest

import labctl
from labctl.bench.template import bench_text
from tests.gui.user import (
    addressed_bench,
    user,  # noqa: F401
)

# isort: split
from gui.live.pairing import pair
from gui.live.tasks import Task
from gui.parts.inputs import PathField
from gui.screenshot import take_screenshot

LASER = {"laser.power_dbm": 3}


def slow_job(user):
    """One that is slow to stop, as while a bias ramps down. It ends when the event is set."""
    ended = threading.Event()
    user.desk.start_job("Running", user.desk.draft.bench, Task(lambda task: ended.wait(30)))
    return ended


def test_outputs_off_says_when_it_has_reached_no_real_instrument(user):
    user.press("off")
    user.wait_idle()
    assert "no real instrument" in user.news.pop()
    with addressed_bench() as (bench, _):
        user.desk.draft.type("awg.resource", bench.awg.resource)  # the others are still to be typed
        user.press("off")
        user.wait_idle()
    assert (user.news, "were not reached" in user.errors[0]) == ([], True)


def test_closing_the_window_does_not_drop_an_outputs_off_that_waits_for_a_job(user):
    ended = slow_job(user)
    user.press("off")
    user.window.close()
    ended.set()
    user.wait(lambda: not user.window.isVisible())
    assert "outputs are off" in "".join(user.news)


def test_stop_drops_a_job_that_waits_for_the_bench(user):
    ended, started = slow_job(user), []
    user.desk.job.cancel()
    user.window.controls.with_bench(lambda *arguments: started.append(arguments))
    user.press("run")
    ended.set()
    user.wait_idle()
    assert started == []


def test_a_yes_to_the_laser_does_not_start_a_bench_that_has_been_changed_since(user):
    with addressed_bench(**LASER) as (bench, _):
        user.desk.set_bench(bench, None)
        user.press("run")
        user.desk.edit({"awg.max_voltage_v": 0.5})
        user.answer("Light the laser")
        job = user.desk.job
        user.desk.stop_everything()
        user.wait_idle()
    assert (job, "has changed" in "".join(user.errors)) == (None, True)


def test_the_question_before_a_campaign_has_the_highest_power_of_its_grid(user):
    view = user.window.campaign
    with addressed_bench(**LASER) as (bench, _):
        user.desk.set_bench(bench, None)
        user.window.tabs.setCurrentWidget(view)
        view.keys[0].setCurrentIndex(view.keys[0].findData("laser.power_dbm"))
        user.type(view.values[0], "3, 12 dBm, 6, x")
        user.click(view.job.button)
        assert "at up to 12 dBm" in user.answer("Cancel")


@pytest.mark.parametrize("was_there", [False, True])
def test_leave_to_overwrite_is_for_the_file_that_the_dialog_saw(qtbot, tmp_path, was_there):
    path = tmp_path / "received"
    if was_there:
        path.write_text("old")
    qtbot.addWidget(field := PathField("", lambda then: then(path)))
    field.layout().itemAt(1).widget().click()
    assert field.is_confirmed == was_there
    path.write_text("what the first transfer brought")
    assert not field.is_confirmed


def test_a_name_may_start_with_a_tilde(qtbot):
    qtbot.addWidget(field := PathField("", print))
    field.edit.setText("~draft.h5")
    assert field.path.name == "~draft.h5"


@pytest.mark.slow
def test_a_screenshot_asks_for_the_waveform_that_its_calibrated_run_expects(user):
    keys = {"sim.v_pi_v": 4.3, "envelope.pattern_periods": 8}
    labctl.calibrate(labctl.load_bench(overrides=keys), out=user.folder / "c.toml", steps=["mzm"])
    (path := user.folder / "bench.toml").write_text(
        bench_text(labctl.load_bench(overrides=keys | {"awg.model": "manual"}))
    )
    pair(path, user.folder / "c.toml")
    with pytest.raises(labctl.InputError, match="--manual-ready"):
        take_screenshot(user.window, path, user.folder / "a.png", False, False, lambda: False)
    asked = list(user.folder.glob("envelope-*.csv"))
    take_screenshot(user.window, path, user.folder / "a.png", False, True, lambda: user.desk.monitor.frames)
    assert list(user.folder.glob("envelope-*.csv")) == asked
