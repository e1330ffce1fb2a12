"""What the window shows is so, and what the user gave is not lost."""

# ruff: noqa: F811
import numpy as np
import pytest

import labctl
from labctl.files.header import new_header
from recordings.model import Frame, Samples
from tests import helpers
from tests.dsp.optical_field import Reflector, swept
from tests.gui.user import (
    QApplication,
    addressed_bench,
    user,  # noqa: F401
)

# isort: split
from gui.live.monitor import Monitor, Wishes
from gui.live.pictures import Shot
from gui.live.readings import read
from gui.panels.import_dialog import ImportDialog

SHORT = {"envelope.pattern_periods": 8}


def calibrate_range(user):
    view = user.window.calibrate
    user.window.tabs.setCurrentWidget(view)
    for name, box in view.steps.items():
        box.setChecked(name == "range")
    user.click(view.job.button)
    user.wait_idle()


def import_dialog(user, path):
    def shown():
        return [each for each in user.window.findChildren(ImportDialog) if each.isVisible()]

    user.window.files.open([path])
    user.wait(lambda: shown() and shown()[0].roles["iq"].count() and shown()[0].open_button.isEnabled())
    return shown()[0]


def imported(user, source, mapping, **keys):
    path = user.folder / "imported.h5"
    labctl.import_files([source], out=path, mapping=mapping, bench=helpers.bench(**keys))
    user.replay(path)
    return path


def test_addresses_typed_after_a_simulated_run_leave_nothing_of_the_simulator(user):
    calibrate_range(user)
    user.press("run")
    assert user.sees("Range", 5, 0.002)
    user.press("run")
    user.wait_idle()
    with addressed_bench() as (bench, _):
        for name, table in bench.instruments.items():
            user.desk.draft.type(f"{name}.resource", table.resource)
        user.desk.tick()
        assert user.window.toolbar.badge.text() == "LIVE BENCH"
        assert not any("off" in line.full_text for line in user.window.instruments.states.values())
        assert (user.desk.calibration, user.window.docks["Simulation"].isVisible()) == (None, False)
        user.press("run")
        assert user.sees("Range", 5, 0.002)
        user.press("run")
        user.wait_idle()


def test_an_import_is_remembered_whole_and_offered_for_its_neighbour(user):
    ramp = np.exp(2j * np.pi * 100.07 * np.arange(1000) / 1000)  # 100.07 cycles of 5 GHz are 3 m
    for name in ("a.npy", "b.npy"):
        np.save(user.folder / name, np.tile(ramp, 16) + np.random.default_rng(0).normal(0, 0.1, 16_000))
    dialog = import_dialog(user, user.folder / "a.npy")
    for key, text in (
        ("sweep.bandwidth_hz", "5e9"),
        ("sweep.period_s", "1e-5"),
        ("scope.sample_rate_hz", "1e8"),
    ):
        user.type(dialog.values[key], text)
    dialog.shape.setCurrentText("sawtooth")
    user.click(dialog.open_button)
    assert user.sees("Range", 3, 0.002)
    again = import_dialog(user, user.folder / "a.npy")
    assert (again.shape.currentText(), again.values["scope.sample_rate_hz"].text()) == ("sawtooth", "1e8")
    again.reject()
    user.desk.close_replay()
    other = import_dialog(user, user.folder / "b.npy")
    assert other.values["sweep.period_s"].text() == ""
    user.click(other.earlier)
    user.wait(other.open_button.isEnabled)
    user.click(other.open_button)
    assert user.sees("Range", 3, 0.002)


def test_a_bench_that_is_reopened_has_its_calibration(user):
    (path := user.folder / "bench.toml").write_text("[sim]\nrange_offset_m = 1.5\n")
    user.desk.set_bench(labctl.load_bench(path), path)
    calibrate_range(user)
    user.desk.set_bench(labctl.load_bench(), None)
    user.desk.set_bench(labctl.load_bench(path), path)
    assert user.desk.calibration
    caveat = user.window.readouts.cards["Range"].caveat
    user.press("run")
    assert (user.sees("Range", 5, 0.003), caveat.full_text) == (True, "")
    user.press("run")
    user.wait_idle()
    user.desk.use_calibration(None)
    user.press("run")
    assert (user.sees("Range", 6.5, 0.003), caveat.full_text) == (True, "not calibrated")


def test_the_simulator_s_calibration_does_not_replace_that_of_a_real_bench(user):
    (path := user.folder / "bench.toml").write_text("")
    labctl.calibrate(labctl.load_bench(), out=user.folder / "simulated.toml", steps=["range"])
    with addressed_bench() as (bench, _):
        labctl.calibrate(
            bench, out=(own := user.folder / "own.toml"), steps=["range"], reference_range_m=5, prompt=print
        )
        user.desk.set_bench(bench, path)
        for each in (own, user.folder / "simulated.toml"):
            user.desk.use_calibration(each)
        user.desk.set_bench(bench, path)
        assert (user.desk.calibration, "simulated bench" in user.errors[0]) == (own, True)


def test_a_changed_envelope_is_marked_and_cancelling_a_close_loses_nothing(user):
    window = user.window
    window.envelope.priority.slider.setValue(80)
    assert "*" in window.windowTitle()
    user.type(window.toolbar.note, "first")
    user.press("record")
    user.wait(lambda: user.desk.recorder and user.desk.recorder.frames)
    window.close()
    user.answer("Cancel")
    frames = user.desk.recorder.frames
    user.wait(lambda: user.desk.recorder.frames > frames + 2)
    path = user.desk.recorder.path
    user.press("record")
    user.wait(lambda: any("Recorded" in each for each in user.news))
    assert (labctl.info(path).notes, window.toolbar.note.text()) == ("first", "")


def test_the_profile_of_a_real_radar_shows_both_targets_and_its_counts_are_not_volts(user, captures):
    keys = {"sweep__period_s": 51.2e-6, "sweep__bandwidth_hz": 3.072e9, "sweep__carrier_hz": 79e9}
    keys |= {"sweep__shape": "sawtooth", "scope__sample_rate_hz": 2.5e6}
    imported(user, captures / "fmcw" / "ti_77ghz_frame.npy", {"iq": "1"}, **keys)
    live = user.window.live
    user.wait(lambda: live.profile.marks["Target"].data[0].size)
    ranges_m, power_db = live.profile.marks["Power"].data
    assert ranges_m.min() < 0.1
    for range_m in (1.98, 5.2):
        assert power_db[abs(ranges_m - range_m) < 0.05].max() > np.median(power_db) + 10
    assert "I: Signal (counts)" in live.iq.columns()


def test_analyse_all_shows_the_target_where_it_is_and_keeps_the_frame_s_snr(user, captures):
    keys = {"sweep__bandwidth_hz": 330e6, "sweep__carrier_hz": 2.425e9, "ranging__moving_only": True}
    imported(user, captures / "fmcw" / "can_radar_receding.wav", {"i": "2", "sync": "1"}, **keys)
    transport, monitor = user.window.transport, user.desk.monitor
    transport.scrubber.setValue(25)
    user.wait(lambda: monitor.reading and monitor.reading.shot.frame.time_s > 8 and user.figure("Range"))
    range_m, snr_db = user.figure("Range"), user.figure("Sensing SNR")
    user.click(transport.whole)
    user.wait(lambda: len(user.window.live.history.marks["Range"].data[0]) > 100)
    assert user.figure("Range") == pytest.approx(range_m, abs=1)
    assert user.figure("Sensing SNR") == pytest.approx(snr_db, abs=3)


def test_the_estimated_envelope_follows_what_was_sent_beside_the_leakage(user):
    user.desk.override({"sim.sensing_snr_db": 35})
    user.press("run")
    plot = user.window.live.envelope
    user.wait(lambda: plot.has_data)
    sent, (times_s, estimate) = plot.marks["Sent"].data, plot.marks["Echo"].data
    assert np.std(estimate - np.interp(times_s, *sent)) < 0.07 < np.std(estimate) / 2.5
    assert 0 < float(plot.remarks.text().split()[-1]) < 0.07


def test_a_replay_shows_its_own_settings_and_is_read_under_others(user):
    path = user.folder / "two.h5"
    others = [{"range_m": 9.0, "velocity_mps": 2.0, "relative_db": -8.0}]
    labctl.measure(helpers.bench(more_targets=others, envelope__nsp=0.8), periods=16, out=path)
    before, panel = path.read_bytes(), user.window.recording
    user.replay(path)
    assert not user.window.docks["Envelope"].isVisible()
    assert "Sensing priority 0.8" in panel.facts.text()
    for key, text, range_m in (("ranging.min_range_m", "7 m", 9), ("sweep.bandwidth_hz", "2.5 GHz", 10)):
        user.type(panel.values[key], text)
        panel.values[key].editingFinished.emit()
        assert user.sees("Range", range_m, 0.005)
    user.click(panel.restore)
    assert user.sees("Range", 5, 0.002)
    panel.moving_only.click()
    assert user.sees("Range", 9, 0.005)
    assert path.read_bytes() == before


def test_a_calibration_asks_for_its_distance_in_the_window_s_words(user):
    with addressed_bench() as (bench, _):
        user.desk.set_bench(bench, None)
        calibrate_range(user)
    assert (user.errors, "where you will put" in user.window.calibrate.job.state.full_text) == ([], True)


@pytest.mark.slow
def test_a_second_campaign_goes_by_the_values_in_effect_and_offers_what_can_be_done(user):
    view = user.window.campaign
    user.desk.override(SHORT)
    user.window.tabs.setCurrentWidget(view)
    user.type(view.values[0], "0.5")
    view.periods.setValue(16)
    for keys in ({}, {"sim.comm_snr_db": 15.0}):
        user.desk.override(keys)
        user.click(view.job.button)
        user.wait_idle()
    assert (user.errors, "1 done before" in view.job.state.full_text) == ([], True)
    user.desk.override({"sim.range_m": 6.0})
    user.click(view.job.button)
    user.wait_idle()
    question = user.answer("Replace its points")
    assert ("sim.range_m = 5.0, not 6.0" in question, "--" in question) == (True, False)
    user.wait_idle()
    QApplication.processEvents()
    assert labctl.analyze(next(view.folder.path.glob("point_*.h5"))).range_m == pytest.approx(6, abs=0.002)


@pytest.mark.slow
def test_the_snr_of_one_bench_is_not_taken_for_that_of_the_next(user):
    envelope = user.window.envelope
    with addressed_bench(**{"sim.comm_snr_db": 9}) as (bench, _):
        user.desk.set_bench(bench, None)
        user.press("run")
        assert user.sees("Comm SNR", 9, 1)
        user.wait(lambda: envelope.designer.preview.snr_db < 10)
        user.press("run")
        user.wait_idle()
        user.window.files.use(bench, None)
        user.desk.tick()
        user.wait(lambda: envelope.designer.is_current)
        assert envelope.designer.preview.snr_db == 15


@pytest.mark.slow
def test_a_file_that_does_not_open_is_not_said_to_have_default_settings(user):
    labctl.measure(helpers.bench(range_m=3.0, impairments="none"), periods=4, out=user.folder / "a.h5")
    (user.folder / "cut.h5").write_bytes((user.folder / "a.h5").read_bytes()[:3000])
    view = user.window.browser
    user.window.tabs.setCurrentWidget(view)
    user.wait(view.list.topLevelItemCount)
    view.list.selectAll()
    user.wait(lambda: not user.desk.tasks)
    rows = map(view.facts.topLevelItem, range(view.facts.topLevelItemCount()))
    (row,) = [each for each in rows if each.text(0) == "sim.range_m"]
    assert {row.text(1), row.text(2)} == {"3.0", "—"}


def shots_of(beat, pieces):
    """With no trigger."""
    bench = labctl.load_bench(overrides={"awg.model": "none"})
    header = new_header(helpers.RATE_HZ, bench, {"kind": "imported"}, None, "", {}, None)
    parts = np.split(beat.astype(np.complex64), pieces)
    return [
        Shot(
            header,
            bench,
            Frame(
                {"i": Samples(part.real.copy()), "q": Samples(part.imag.copy())},
                number * len(part) / helpers.RATE_HZ,
            ),
        )
        for number, part in enumerate(parts)
    ]


def test_a_second_target_does_not_show_the_scatter_of_the_first():
    beat = swept(Reflector(4, gain=lambda times_s: times_s < 5e-4), Reflector(7, db=-15), snr_db=15).beat
    whole = labctl.analyze({"i": beat.real, "q": beat.imag}, bench=shots_of(beat, 1)[0].bench)
    early, late = (read(shot, whole).analysis for shot in shots_of(beat, 10)[::9])
    assert (early.range_m, early.range_std_m) == (pytest.approx(4, abs=0.01), whole.range_std_m)
    assert late.range_m == pytest.approx(7, abs=0.01)
    for key in ("range_std_m", "velocity_std_mps"):
        assert getattr(late, key) > 2 * getattr(whole, key)


def test_with_no_trigger_the_average_counts_each_spectrum_once():
    shots, monitor = shots_of(swept(Reflector(4), periods=32).beat, 4), Monitor(Wishes(averaged_frames=8))
    monitor.close()
    counts = []
    for analysed, shown in ((0, 0), (0, 1), (0, 2), (2, 2), (2, 3)):
        monitor.reading = read(shots[analysed])
        monitor._paint(shots[shown])
        counts.append(monitor.picture.frames)
    assert counts == [1, 1, 1, 2, 2]
