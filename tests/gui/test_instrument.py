"""What every instrument has: levels to align by, a held display, cursors, a gate, and its stored files."""

# ruff: noqa: F811
import dataclasses

import numpy as np
import pytest

import labctl
from gui.live.gauge import echo_v
from recordings.model import Frame, Samples
from tests import helpers
from tests.gui.user import (
    QApplication,
    addressed_bench,
    user,  # noqa: F401
)

# isort: split
from gui.parts.plot import Plot

pytestmark = pytest.mark.slow
OTHER = [{"range_m": 9.0, "velocity_mps": -2.0, "relative_db": -6.0}]


def test_the_echo_s_level_is_its_amplitude_in_volts_wherever_it_lies_between_bins():
    class Captured(Frame):
        sample_rate_hz = helpers.RATE_HZ

    for range_m in np.linspace(5, 5.03, 4):
        beat = 0.02 * helpers.capture([(range_m, 0, 0)], snr_db=30, periods=8)[0] + 0.5
        channels = {"i": Samples(beat.real.astype("f4")), "q": Samples(beat.imag.astype("f4"))}
        assert echo_v(Captured(channels), helpers.bench()) == pytest.approx(0.02, rel=0.08)


def test_align_shows_levels_with_no_target_and_holds_the_peak(user):
    align, gauge = user.window.align, user.desk.gauge
    user.desk.override({"sim.sensing_snr_db": -60, "power_meter.resource": "sim"})
    user.window.tabs.setCurrentWidget(align)
    user.press("run")
    user.wait(lambda: user.errors or (len(gauge.rows) > 2 and user.desk.monitor.reading))
    assert user.figure("Range") is None
    assert [level.value.full_text[-1] for level in align.levels.values()] == ["V", "V", "W"]
    gauge.peaks = gauge.peaks | {"Echo": 100 * gauge.peaks["Echo"]}
    user.wait(lambda: align.levels["Echo"].bar.shares[0] == 0)
    user.click(align.reset)
    user.wait(lambda: align.levels["Echo"].bar.shares[0] > 0.6)


def test_align_follows_the_reflector_while_a_calibration_waits_for_it(user):
    view, gauge = user.window.calibrate, user.desk.gauge
    with addressed_bench() as (bench, simulated):
        user.desk.set_bench(bench, None)
        user.window.docks["Traffic"].show()
        user.window.tabs.setCurrentWidget(view)
        for name, box in view.steps.items():
            box.setChecked(name == "range")
        user.type(view.reference, "500 mm")
        user.click(view.job.button)
        user.wait(lambda: user.errors or view.job.go_on.isVisible())
        user.window.tabs.setCurrentWidget(user.window.align)
        user.wait(lambda: len(gauge.rows) > 2)
        assert "0.5 m" in user.window.align.state.text()
        assert user.window.instruments.states["awg"].full_text == "● Output on"
        scene, level_v = simulated.world.scene, gauge.rows[-1][1]
        faint = dataclasses.replace(scene.reflectors[0], amplitude=0.1)
        simulated.world.scene = dataclasses.replace(scene, reflectors=(faint,))
        user.wait(lambda: gauge.rows[-1][1] < 0.4 * level_v)
        simulated.world.scene = scene
        user.click(user.window.align.go_on)
        user.wait_idle()
    assert (user.errors, bool(user.desk.calibration)) == ([], True)
    assert "WAV" in user.window.traffic.lines.toPlainText()


def test_align_looks_for_the_echo_from_the_calibrated_zero(user):
    keys = {"sim.range_offset_m": 2.0, "ranging.min_range_m": 4.8, "ranging.max_range_m": 5.2}
    labctl.calibrate(labctl.load_bench(overrides=keys), out=user.folder / "c.toml", steps=["range"])
    user.window.tabs.setCurrentWidget(user.window.align)
    levels_v = []
    for calibration in (user.folder / "c.toml", None):
        user.desk.override(keys)
        user.desk.use_calibration(calibration)
        user.press("run")
        user.wait(lambda: user.desk.gauge.rows)
        levels_v.append(user.desk.gauge.peaks["Echo"])
        user.press("run")
        user.wait_idle()
    assert levels_v[0] > 10 * levels_v[1]


def test_axes_are_drawn_anew_when_a_plot_changes_its_size(qtbot):
    qtbot.addWidget(plot := Plot("", ("Time", "s"), ("Range", "m"), ""))
    plot.trace("Range", 0).draw([0, 1], [0, 6])
    plot.set_span(1, 0, 6)
    plot.show_placeholder()
    plot.show()
    for height in (120, 330):
        plot.resize(300, height)
        QApplication.processEvents()
        shown = plot.grab().toImage()
    for side in ("left", "bottom"):
        plot.canvas.getAxis(side).update()
    assert plot.grab().toImage() == shown


def test_pause_holds_the_display_while_a_recording_goes_on_and_single_takes_one(user):
    bar, desk = user.window.live_bar, user.desk
    user.press("record")
    assert user.sees("Range", 5, 0.002)

    def frames_shown_after_five_more():
        written = desk.recorder.frames
        user.wait(lambda: desk.recorder.frames > written + 5)
        return desk.monitor.frames

    user.click(bar.pause)
    held = frames_shown_after_five_more()
    assert frames_shown_after_five_more() == held
    assert user.window.instruments.states["awg"].full_text == "● Output on"
    assert user.window.readouts.cards["Rate"].caveat.full_text == "held"
    user.click(bar.single)
    assert frames_shown_after_five_more() == held + 1
    user.click(bar.pause)
    assert frames_shown_after_five_more() > held + 4


def test_cursors_a_reference_the_gate_and_averaging_on_the_range_profile(user):
    bar, profile = user.window.live_bar, user.window.live.profile
    user.desk.override({"sim.more_targets": [{"range_m": 9.0, "relative_db": -6.0}]})
    user.press("run")
    assert user.sees("Range", 5, 0.002)
    user.wait(lambda: profile.gate.is_shown)

    def roughness_db():
        ranges_m, power_db = profile.marks["Power"].data
        return np.std(power_db[(ranges_m > 11) & (ranges_m < 14)])

    single_db = roughness_db()
    bar.average.setValue(16)
    user.wait(lambda: profile.remarks.text() == "mean of 16")
    assert roughness_db() < 0.6 * single_db
    bar.cursors.click()
    profile.cursors.show_at((5, 9))
    user.wait(lambda: "Δ 4 m" in profile.cursor_values.full_text)
    assert float(profile.cursor_values.full_text.split()[3]) == pytest.approx(-6, abs=1.5)
    bar.reference.click()
    held = profile.marks["Power (reference)"].data[1].copy()
    profile.gate.lines[0].setValue(7)
    profile.gate.lines[0].sigPositionChangeFinished.emit(None)
    assert user.sees("Range", 9, 0.002)
    assert user.desk.draft.bench.ranging.min_range_m == 7
    np.testing.assert_array_equal(profile.marks["Power (reference)"].data[1], held)


def test_picked_plots_are_filled_and_one_with_no_data_gives_up_its_room(user):
    live = user.window.live
    user.desk.override({"sim.more_targets": OTHER, "awg.model": "none", "scope.frame_periods": 32})
    for pick in live.picks.values():
        pick.setChecked(True)
    live.picks[live.iq].setChecked(False)
    user.press("run")
    user.wait(lambda: all(each.has_data for each in (live.waterfall, live.range_doppler, live.displacement)))
    user.wait(lambda: not live.eye.isVisible() and live.targets.rows.topLevelItemCount() > 2)
    assert (live.iq.isVisible(), live.waterfall.isVisible()) == (False, True)
    first, second, third = map(live.targets.rows.topLevelItem, range(3))
    assert (float(first.text(1)), float(second.text(2))) == pytest.approx((5, -2), abs=0.005)
    assert (third.text(0), bool(third.text(4))) == ("Rejected", True)


def test_two_recordings_are_laid_over_each_other_beside_a_damaged_file(user):
    for name, range_m in (("near", 3.0), ("far", 8.0)):
        bench = helpers.bench(range_m=range_m, impairments="none")
        labctl.measure(bench, periods=16, out=user.folder / f"{name}.h5", notes=f"<b>{name}</b>")
    (user.folder / "cut.h5").write_bytes((user.folder / "far.h5").read_bytes()[:3000])
    view = user.window.browser
    user.window.tabs.setCurrentWidget(view)
    user.wait(view.list.topLevelItemCount)
    rows = {each.text(3): each for each in map(view.list.topLevelItem, range(view.list.topLevelItemCount()))}
    assert [each.text(0) for notes, each in rows.items() if "Does not open" in notes] == ["cut.h5"]
    for name in ("near", "far"):
        rows[f"<b>{name}</b>"].setSelected(True)
    marks = view.overlays[0].marks
    user.wait(lambda: marks["A"].is_shown and marks["B"].is_shown)
    peaks_m = [marks[name].data[0][marks[name].data[1].argmax()] for name in "AB"]
    assert peaks_m == pytest.approx([3, 8], abs=0.04)
    user.click(view.open_button)
    assert user.sees("Range", 3, 0.002)


def test_one_click_takes_the_rate_close_to_capacity(user):
    envelope = user.window.envelope
    user.press("run")
    assert user.sees("Rate", 1.71, 0.04)
    user.wait(lambda: envelope.order.text() == "auto: 4")
    user.click(envelope.best)
    assert user.sees("Rate", labctl.capacity(nsp=0.5, snr_db=14.7).capacity_bits, 0.12)
