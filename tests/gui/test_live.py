"""The procedures under the window, with no Qt."""

import contextlib
import dataclasses
import functools
import threading

import numpy as np
import pytest

import labctl
from gui.live import monitor as monitor_module
from gui.live.draft import Draft, save_bench
from gui.live.figures import figures_of
from gui.live.monitor import Monitor
from gui.live.pairing import pair, paired_calibration
from gui.live.pictures import Shot, picture_of, profile_of
from gui.live.player import Player
from gui.live.readings import read
from gui.live.recorder import LiveRecorder
from gui.live.run import LiveRun
from gui.live.shelf import Item, contents_of
from gui.live.tasks import Task
from labctl.campaigns.folder import MANIFEST, TABLE
from labctl.running.hands import Hands
from recordings.writer import RecordingWriter
from tests.gui.user import addressed_bench
from tests.helpers import bench
from tests.served import wait


@contextlib.contextmanager
def started(kind, source):
    with contextlib.closing(Monitor()) as monitor:
        made = kind(source, monitor)
        try:
            yield made, monitor
        finally:
            made.task.cancel()
            made.task.wait()
    assert made.task.error is None


@pytest.fixture(scope="module")
def shot(tmp_path_factory):
    path = tmp_path_factory.mktemp("shot") / "two.h5"
    others = [{"range_m": 9.0, "velocity_mps": -4.0, "relative_db": -12.0}]
    settings = bench(
        velocity_mps=3,
        more_targets=others,
        impairments="none",
        sensing_snr_db=25,
        envelope__pattern_periods=8,
    )
    labctl.measure(settings, periods=8, out=path)
    with labctl.open_recording(path) as recording:
        return Shot(recording.header, settings, recording.frame(0))


def test_a_recording_drops_no_frame_while_the_display_is_stuck(tmp_path, monkeypatch):
    stuck, entries = threading.Event(), []
    monkeypatch.setattr(monitor_module, "picture_of", lambda *_: stuck.wait())
    with started(lambda source, monitor: LiveRun(source, monitor, log=entries.append), bench()) as (
        run,
        monitor,
    ):
        run.record(recorder := LiveRecorder(tmp_path / "a.h5", ""))
        wait(lambda: recorder.frames >= 12)
        stuck.set()
    found = labctl.info(tmp_path / "a.h5")
    fetched = sum(entry.get("given") == ":WAV:POIN 16000\n" for entry in entries) // 3
    assert found.complete
    assert found.frames == monitor.frames
    assert fetched - found.frames <= 5  # those that fitted the ranges, and one that the stop cut short
    assert labctl.analyze(tmp_path / "a.h5").range_m == pytest.approx(5, abs=0.001)


def test_a_recording_that_cannot_be_written_ends_and_the_run_goes_on(tmp_path):
    (tmp_path / "taken.h5").write_text("mine")
    with started(LiveRun, bench()) as (run, monitor):
        run.record(recorder := LiveRecorder(tmp_path / "taken.h5", ""))
        wait(lambda: monitor.frames > 3)
        assert "exists" in recorder.error
    assert (tmp_path / "taken.h5").read_text() == "mine"


def test_a_refused_envelope_leaves_the_old_one_playing(tmp_path):
    with started(LiveRun, bench(awg__max_voltage_v=1.5, envelope__max=0.9)) as (run, monitor):
        run.apply({"envelope.max": 1.0})
        wait(lambda: run.task.events and monitor.reading)
        assert "max_voltage_v" in run.task.events.pop()
        assert monitor.reading.analysis.levels[-1] == pytest.approx(0.9)
        run.record(recorder := LiveRecorder(tmp_path / "a.h5", ""))
        wait(lambda: recorder.frames)
        run.apply({"envelope.nsp": 0.9})
        wait(lambda: run.task.events)
        assert "stop recording" in run.task.events.pop()


def test_a_run_outlives_a_lost_trigger():
    with started(LiveRun, bench(scope__timeout_s=0.3, scope__retries=0)) as (run, monitor):
        wait(lambda: monitor.frames)
        world = run.running.session.simulated.world
        wiring, world.wiring = world.wiring, dataclasses.replace(world.wiring, trigger_input=4)
        wait(lambda: run.trigger_problem)
        assert "marker" in run.trigger_problem
        world.wiring, frames = wiring, monitor.frames
        wait(lambda: monitor.frames > frames)
        assert run.trigger_problem is None


def test_an_approaching_target_is_put_back_before_it_reaches_the_lens():
    with started(LiveRun, bench(range_m=1, velocity_mps=-20)) as (_, monitor):
        wait(lambda: (monitor.history[:, 0] > 0.12).any())  # by then it would be 1.4 m behind the lens
        assert 0.1 < np.nanmin(monitor.history[:, 1]) <= np.nanmax(monitor.history[:, 1]) < 1.01


def test_a_player_follows_a_growing_file_to_its_end(tmp_path, shot):
    with contextlib.ExitStack() as stack:
        writer = stack.enter_context(RecordingWriter(tmp_path / "a.h5", shot.header, shot.frame))
        player, monitor = stack.enter_context(started(Player, tmp_path / "a.h5"))
        wait(lambda: player.header)
        for time_s in (0.0, 1.0, 2.0):
            writer.append(dataclasses.replace(shot.frame, time_s=time_s))
            wait(lambda time_s=time_s: monitor.shot and monitor.shot.frame.time_s == time_s)
        assert player.incomplete_reason == "it is still being written"
        writer.close()
        wait(lambda: not player.is_following)
        assert (player.length, player.incomplete_reason) == (3, None)


def test_a_damaged_frame_shows_nothing_of_its_neighbour(tmp_path, shot):
    path, other = tmp_path / "a.h5", shot.frame.channels["apd"].codes[::-1].copy()
    channels = shot.frame.channels | {"apd": dataclasses.replace(shot.frame.channels["apd"], codes=other)}
    with RecordingWriter(path, shot.header, shot.frame) as writer:
        writer.append(shot.frame)
        writer.append(dataclasses.replace(shot.frame, channels=channels, time_s=1.0))
    path.write_bytes(path.read_bytes().replace(other[1000:1032].tobytes(), bytes(32 * other.itemsize)))
    with started(Player, path) as (player, monitor):
        wait(lambda: monitor.reading)
        player.seek(1)
        wait(lambda: player.problem)
        assert ("damaged" in player.problem, monitor.reading, monitor.picture) == (True, None, None)


def test_the_profile_peaks_at_targets_of_different_velocities(shot):
    analysis = read(shot).analysis
    ranges_m, power_db = profile_of(*picture_of(shot, analysis)[1:], analysis.targets)
    assert ranges_m[power_db.argmax()] == pytest.approx(5, abs=0.02)
    assert ranges_m[ranges_m > 7][power_db[ranges_m > 7].argmax()] == pytest.approx(9, abs=0.02)
    assert power_db[ranges_m > 7].max() == pytest.approx(-12, abs=1.5)


def test_the_eye_is_open_in_the_middle_of_a_symbol(shot):
    middle, edge = read(shot).eye.shades[:, [72, 36]].T
    assert np.count_nonzero(middle > middle.max() / 4) < np.count_nonzero(edge > edge.max() / 4)


def test_a_figure_has_the_digits_that_its_uncertainty_bears_out(shot):
    analysis = dataclasses.replace(
        read(shot).analysis, range_m=5.123456, velocity_mps=-1e-7, velocity_uncertainty_mps=0.02
    )
    texts = [
        figures_of(dataclasses.replace(analysis, range_uncertainty_m=each))["Range"].value
        for each in (2e-4, 2e-2)
    ]
    assert (texts, figures_of(analysis)["Velocity"].value) == (["5.1235", "5.12"], "+0.00")


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"impairments": "none", "envelope__threshold": 1.5, "ranging__moving_only": True},
        {"sim__impairments__skew_s": 0, "sweep_awg__channels": [2, 1], "sim__link__power_w": 0.002},
        {"more_targets": [{"range_m": 2.5}], "faults": {"holes": 0.1}, "bias__channel": 1},
    ],
)
def test_a_bench_comes_through_the_form_unchanged(keys):
    settings = bench(**keys)
    assert Draft(settings).bench == settings


def test_a_draft_names_every_wrong_key_and_no_other():
    draft = Draft()
    for key, text in (
        ("sweep.period_s", "1,5"),
        ("scope.retries", "-1"),
        ("sim.more_targets", "[{}]"),
        ("envelope.min", "0.2"),
    ):
        draft.type(key, text)
    assert (draft.bench, set(draft.problems)) == (
        None,
        {"sweep.period_s", "scope.retries", "sim.more_targets"},
    )


def test_a_fault_of_our_own_is_a_message_too(caplog):
    (task := Task(lambda task: 1 / 0)).wait()
    assert "ZeroDivisionError" in task.error
    assert "Traceback" in caplog.text


def test_a_bench_keeps_its_calibration_when_their_folder_moves(tmp_path):
    (old := tmp_path / "old").mkdir()
    pair(old / "b.toml", old / "µ cal.toml")
    new = old.rename(tmp_path / "new")
    assert paired_calibration(new / "b.toml") == new / "µ cal.toml"
    note = new / "b.toml.calibration"
    for text in (note.read_text().replace('"version": 1', '"version": 2'), "[]", "{", ""):
        note.write_text(text)
        with pytest.raises(labctl.InputError, match="choose the calibration again"):
            paired_calibration(new / "b.toml")


def test_a_bench_with_no_output_of_its_own_has_none_to_ask():
    keys = {"awg.model": "none", "sweep_awg.model": "manual"}
    with (
        addressed_bench(**keys) as (settings, _),
        started(functools.partial(LiveRun, hands=Hands(True, None)), settings) as (run, monitor),
    ):
        wait(lambda: monitor.frames > 1 or run.task.is_done)
        assert list(run.health.findings) == ["scope"]


def test_a_pattern_that_is_typed_in_is_the_same_file_wherever_the_bench_is_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (draft := Draft()).type("envelope.symbols_file", "pattern.csv")
    save_bench(draft.require_bench(), path := tmp_path / "benches" / "a.toml")
    assert labctl.load_bench(path).envelope.symbols_file == str(tmp_path / "pattern.csv")


@pytest.mark.parametrize("table", [b"rate_bits\n1;5\n", b"rate_bits\n\xb5\n", b"rate_bits,sim.seed\n1\n"])
def test_a_campaign_s_table_that_was_edited_is_said_to_be_damaged(tmp_path, table):
    (tmp_path / MANIFEST).write_text('{"plan": {"periods": 8, "bench": {}}}')
    (tmp_path / TABLE).write_bytes(table)
    with pytest.raises(labctl.InputError, match=f"{TABLE} is damaged"):
        contents_of(Item(tmp_path, "Campaign", 0.0, ""), print)
