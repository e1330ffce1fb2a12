"""Clicking through a day at the bench."""

# ruff: noqa: F811
import dataclasses
import subprocess
import sys

import numpy as np
import pytest

import labctl
from tests.gui.user import (
    QApplication,
    Qt,
    addressed_bench,
    user,  # noqa: F401
)
from tests.served import EVERY_OUTPUT, emulating, seen_on

# isort: split
from gui.panels.envelope import EnvelopePanel


def outputs_on(bench):
    return [each.name for each in labctl.doctor(bench).instruments if each.output_on]


def states(window):
    return {name: line.full_text for name, line in window.instruments.states.items() if line.isVisible()}


def test_connect_run_change_the_priority_record_stop_and_replay(user):
    window, desk = user.window, user.desk
    assert window.toolbar.badge.text() == "SIMULATED"
    window.docks["Traffic"].show()
    user.press("connect_action")
    user.wait(lambda: "*IDN?" in window.traffic.lines.toPlainText() and not desk.job)
    assert states(window)["scope"] == "✓ Ready"

    user.press("run")
    assert user.sees("Range", 5, 0.002)
    assert user.sees("Rate", labctl.design(nsp=0.5, snr_db=15).rate_bits, 0.04)
    user.wait(lambda: not any(plot.placeholder.isVisible() for plot in window.live.plots))
    assert states(window)["awg"] == "● Output on"

    window.envelope.priority.slider.setValue(90)
    user.click(window.envelope.apply_button)
    assert user.sees("Rate", labctl.design(nsp=0.9, snr_db=15).rate_bits, 0.04)
    window.simulation.sliders["sim.range_m"].box.setValue(7.25)
    assert user.sees("Range", 7.25, 0.002)

    user.type(window.toolbar.note, "<b>cube</b> & rail")
    user.press("record")
    user.wait(lambda: desk.recorder and desk.recorder.frames >= 6)
    assert not window.simulation.isEnabled()
    user.press("record")
    user.wait(lambda: not desk.recorder)
    user.press("run")
    user.wait_idle()
    assert user.figure("Range") is None
    assert states(window)["awg"] == "✓ Output off"

    (path,) = user.folder.glob("*.h5")
    found = labctl.info(path)
    assert (found.complete, found.notes, found.settings["envelope"]["nsp"]) == (
        True,
        "<b>cube</b> & rail",
        0.9,
    )
    window.replay_last()
    assert user.sees("Range", 7.25, 0.002)
    assert window.toolbar.badge.text() == "REPLAY OF SIMULATED DATA"
    assert window.recording.notes.text() == "<b>cube</b> & rail"
    assert window.recording.notes.textFormat() == Qt.TextFormat.PlainText


def test_the_design_follows_the_slider(user):
    window = user.window
    window.tabs.setCurrentWidget(window.design)
    window.envelope.order.setValue(8)
    window.envelope.priority.slider.setValue(10)
    design, capacity = labctl.design(nsp=0.1, order=8, snr_db=15), labctl.capacity(nsp=0.1, snr_db=15)
    marks = window.design.rates.marks

    def is_drawn():
        return marks["Operating point"].data[1] == pytest.approx([design.rate_bits])

    user.wait(lambda: is_drawn() and np.isfinite(marks["Capacity"].data[1][-1:]).any())
    assert window.design.levels.marks["Level"].data[1] == pytest.approx(design.probabilities)
    assert np.interp(15, *marks["Capacity"].data) == pytest.approx(capacity.capacity_bits)
    volts, levels = window.design.curve.marks["Levels"].data
    assert (1 - np.sin(np.pi * volts / 4)) / 2 == pytest.approx(levels)


def test_a_lost_target_and_clipping_show_and_leave_no_range(user):
    window = user.window
    user.desk.override({"scope.apd_range_v": 0.05})
    user.press("run")
    assert user.sees("Range", 5, 0.002)
    assert window.lamps.clipping.text() == "⚠ CLIPPING APD"
    window.simulation.sliders["sim.sensing_snr_db"].box.setValue(-80)
    user.wait(lambda: window.lamps.target.text() == "⚠ NO TARGET")
    assert window.readouts.cards["Range"].value.full_text == "—"


def test_outputs_off_works_while_the_scope_waits_for_a_trigger(user):
    with addressed_bench(**{"scope.timeout_s": 600}) as (bench, simulated):
        user.desk.set_bench(bench, None)
        user.press("run")
        assert user.sees("Range", 5, 0.002)
        assert user.window.toolbar.badge.text() == "LIVE BENCH"
        simulated.world.wiring = dataclasses.replace(simulated.world.wiring, trigger_input=4)
        user.wait(lambda: user.window.lamps.trigger.text() == "⚠ NO TRIGGER")
        assert [user.figure(title) for title in user.window.readouts.cards] == [None] * 5
        assert simulated.world.tapped_power_w() > 0
        user.window.activateWindow()
        user.wait(QApplication.activeWindow)
        user.qtbot.keyClick(user.window.toolbar.note, Qt.Key.Key_F12)
        user.wait(lambda: user.errors or "The outputs are off." in user.news)
        assert (user.errors, outputs_on(bench)) == ([], [])


def test_a_real_laser_is_lit_only_after_a_yes_and_closing_puts_it_out(user):
    with addressed_bench(**{"laser.power_dbm": 9}) as (bench, simulated):
        user.desk.set_bench(bench, None)
        user.press("run")
        assert "9 dBm" in user.answer("Cancel")
        user.desk.tick()
        assert (user.desk.job, simulated.servers["laser"].device.power_w()) == (None, 0)
        user.press("record")
        user.answer("Light the laser")
        user.wait(lambda: user.errors or (user.desk.recorder and user.desk.recorder.frames))
        assert simulated.servers["laser"].device.power_w() > 0
        user.window.close()
        user.wait(lambda: not user.window.isVisible())
        assert outputs_on(bench) == []
        assert labctl.info(next(user.folder.glob("*.h5"))).complete


@pytest.mark.parametrize("name", ["scope", "awg"])
def test_an_instrument_pulled_away_ends_the_run_with_a_message_and_the_window_lives_on(user, name):
    window = user.window
    user.desk.override({f"{name}.timeout_s": 0.5, "scope.retries": 1})
    user.press("record")
    user.wait(lambda: user.desk.recorder and user.desk.recorder.frames >= 3)
    user.desk.run.running.session.simulated.servers[name].close()
    user.wait_idle()
    assert window.alert.isVisible()
    assert window.alert.text.text().startswith(f"{name}: ")
    assert ("MAY STILL BE ON" in window.alert.text.text()) == (name == "awg")
    assert (states(window)[name], states(window)["sweep_awg"]) == (
        {"scope": "⚠ Fault", "awg": "⚠ May be on"}[name],
        "✓ Output off",
    )
    assert user.figure("Range") is None
    found = labctl.info(next(user.folder.glob("*.h5")))
    assert found.frames >= 3
    assert found.incomplete_reason.startswith(name)
    user.errors.clear()
    user.press("run")
    assert user.sees("Range", 5, 0.002)


# pyvisa-py leaves it to the garbage collector to close a VXI-11 socket that found nobody.
@pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")
@pytest.mark.parametrize("job", ["run", "campaign"])
@pytest.mark.slow
def test_with_the_emulator_killed_under_it_no_output_is_shown_as_off(user, job):
    window, unknown = user.window, dict.fromkeys(EVERY_OUTPUT, "⚠ May be on")
    with emulating(user.folder) as (path, emulator):
        user.desk.set_bench(labctl.load_bench(path), path)
        window.campaign.periods.setValue(100_000)
        window.tabs.setCurrentWidget(window.campaign)
        user.press("run") if job == "run" else user.click(window.campaign.job.button)
        user.answer("Light the laser")
        user.wait(
            lambda: (
                user.errors or (seen_on(path) == EVERY_OUTPUT and (job != "run" or user.desk.monitor.frames))
            )
        )
        emulator.kill()
        user.wait(lambda: "✓ Output off" in states(window).values() or not user.desk.job)
    assert unknown.items() <= states(window).items()
    user.desk.fail("a lesser error")
    assert "MAY STILL BE ON" in window.alert.text.text()
    user.press("off")
    user.wait_idle()
    assert unknown.items() <= states(window).items()
    assert "The outputs are off." not in user.news


def test_the_window_tells_of_a_crash_as_soon_as_it_has_the_bench(user, served):
    script = "import labctl, os, sys\nwith labctl.open_bench(sys.argv[1], laser_on=True): os._exit(1)"
    subprocess.run([sys.executable, "-c", script, served[0]], check=False)
    user.desk.set_bench(labctl.load_bench(served[0]), None)
    user.wait(lambda: user.errors)
    assert "Its guard turned off laser" in user.window.alert.text.text()


def test_a_calibration_shows_its_fits_and_corrects_the_next_run(user):
    window, view = user.window, user.window.calibrate
    user.desk.override({"sim.range_offset_m": 1.5, "sim.v_pi_v": 4.3})
    window.tabs.setCurrentWidget(view)
    for name in ("drive", "receiver", "sweep"):
        view.steps[name].setChecked(False)
    user.click(view.job.button)
    user.wait_idle()
    assert user.errors == []
    assert float(view.outcomes["mzm"].text().split(": ")[1].split()[0]) == pytest.approx(4.3, rel=0.01)
    view.fits.chooser.setCurrentIndex(0)
    measured, fitted = (view.fits.plot.marks[name].data[1] for name in ("Measured", "Fitted"))
    assert np.abs(measured - fitted).max() < 0.02 * np.ptp(measured)
    user.press("run")
    assert user.sees("Range", 5, 0.003)
    user.wait(lambda: window.live.profile.marks["Target"].data[0].size)
    ranges_m, power_db = window.live.profile.marks["Power"].data
    assert ranges_m[ranges_m > 1][power_db[ranges_m > 1].argmax()] == pytest.approx(5, abs=0.03)


def test_a_real_calibration_waits_for_a_hand_and_outputs_off_ends_the_wait(user):
    view = user.window.calibrate
    with addressed_bench() as (bench, _):
        user.desk.set_bench(bench, None)
        user.window.tabs.setCurrentWidget(view)
        for name in ("mzm", "drive", "receiver", "sweep"):
            view.steps[name].setChecked(False)
        user.type(view.reference, "4.5")
        user.click(view.job.button)
        user.wait(lambda: user.errors or view.job.go_on.isVisible())
        assert "4.5" in view.job.question.text()
        user.click(view.job.go_on)
        user.wait_idle()
        assert float(view.outcomes["range"].text().split(": ")[1].split()[0]) == pytest.approx(500, abs=3)
        assert view.outcomes["range"].text().endswith(" mm")
        kept = user.desk.calibration
        user.click(view.job.button)
        user.wait(view.job.go_on.isVisible)
        user.press("off")
        user.wait_idle()
        assert (user.errors, outputs_on(bench)) == ([], [])
        assert list(user.folder.glob("*.toml")) == [kept] == [user.desk.calibration]


@pytest.mark.slow
def test_a_campaign_fills_its_table_and_goes_on_after_a_stop(user):
    view = user.window.campaign
    user.desk.override({"envelope.pattern_periods": 8})
    user.window.tabs.setCurrentWidget(view)
    user.type(view.values[0], "0.9, 7, 0.5")
    view.periods.setValue(16)
    user.click(view.job.button)
    user.wait(lambda: view.table.topLevelItemCount() == 2)
    user.click(view.job.button)
    user.wait_idle()
    user.click(view.job.button)
    user.wait_idle()
    assert view.job.state.full_text in [f"⚠ 3 points, {count} done before, 1 failed." for count in (1, 2)]
    rows = {item.text(0): item for item in map(view.table.topLevelItem, range(3))}
    assert float(rows["sensing priority 0.5"].text(1)) == pytest.approx(
        labctl.design(nsp=0.5, snr_db=15).rate_bits, abs=0.04
    )
    assert (rows["sensing priority 7"].text(1), "at most 1" in rows["sensing priority 7"].text(6)) == (
        "—",
        True,
    )
    assert [len(points.data[0]) for points in view.plots.trade.series[:3]] == [1, 1, 0]
    assert view.plots.rates.lines[0].is_shown


@pytest.mark.parametrize(("snr_db", "arrives"), [(15, True), (-10, False)])
def test_a_file_is_shown_as_received_only_if_it_was(user, snr_db, arrives):
    view, payload = user.window.send, np.random.default_rng(0).bytes(3000)
    (user.folder / "photo.jpg").write_bytes(payload)
    user.desk.override({"sim.comm_snr_db": snr_db, "scope.frame_periods": 32})
    user.window.tabs.setCurrentWidget(view)
    user.type(view.payload.edit, "photo.jpg")
    user.click(view.job.button)
    user.wait_idle()
    assert [path.read_bytes() for path in user.folder.glob("photo-received*")] == [payload] * arrives
    assert ("3,000 bytes arrived intact" if arrives else "did not arrive") in view.verdict.text()
    assert (view.job.progress.value() == 1000, not user.errors) == (arrives, arrives)


def test_an_awg_that_is_run_by_hand_is_asked_for_and_never_shown_as_off(user):
    user.desk.set_bench(labctl.load_bench(overrides={"awg.model": "manual", "sweep_awg.model": "none"}), None)
    user.press("run")
    user.wait(lambda: not user.desk.tasks)
    (waveform,) = user.folder.glob("envelope-*.csv")
    assert (user.desk.job, waveform.name in user.answer("It is playing")) == (None, True)
    assert user.sees("Rate", labctl.design(nsp=0.5, snr_db=15).rate_bits, 0.04)
    assert (user.figure("Range"), "sweep_awg" in states(user.window)) == (None, False)
    user.window.controls.outputs_off()
    user.wait_idle()
    assert ("By hand" in states(user.window)["awg"], "cannot turn" in user.news[-1]) == (True, True)


def test_ranging_alone_runs_in_the_window(user):
    user.desk.set_bench(labctl.load_bench(overrides={"awg.model": "none"}), None)
    user.press("run")
    assert user.sees("Range", 5, 0.002)
    assert (user.figure("Rate"), "awg" in states(user.window)) == (None, False)
    assert "no AWG" in user.window.findChild(EnvelopePanel).state.full_text


@pytest.mark.parametrize("is_served", [False, True])
def test_a_stream_is_shown_and_recorded_without_a_gap(user, is_served):
    with addressed_bench(**{"scope.model": "stream", "scope.frame_periods": 16}) as (bench, _):
        user.desk.set_bench(
            bench if is_served else labctl.load_bench(overrides={"scope.model": "stream"}), None
        )
        user.press("run")
        assert user.sees("Range", 5, 0.002)
        user.press("record")
        user.wait(lambda: user.desk.recorder and user.desk.recorder.frames >= 6)
        user.press("run")
        user.wait_idle()
    (path,) = user.folder.glob("*.h5")
    with labctl.open_recording(path) as recording:
        assert recording.table["continues"].tolist() == [0] + [1] * (len(recording) - 1)
    result = labctl.analyze(path)
    assert (result.range_m, result.lost_periods, user.errors) == (pytest.approx(5, abs=1e-3), 0, [])
