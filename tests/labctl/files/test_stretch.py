"""--start-s and --stop-s, and the times of segments."""

import itertools

import numpy as np
import pytest

import labctl
from labctl.analysis import procedure as analysis
from recordings.foreign import joining
from recordings.model import Frame, Header, Samples
from recordings.reader import Recording
from recordings.writer import RecordingWriter
from tests.helpers import PERIOD_S, RATE_HZ, bench, capture

ROWS = np.arange(1000.0).reshape(10, 100)


@pytest.fixture
def fed(monkeypatch):
    """Run `analyze`, and give the header and the frames that reach the analysis."""

    class Spy:
        def __init__(self, header, *_):
            self.header, self.frames = header, []

        def feed(self, frame):
            self.frames.append(frame)

        def result(self, warnings):
            self.warnings = warnings
            return self

    monkeypatch.setattr(analysis, "Analyzer", Spy)
    return labctl.analyze


def times_s(found):
    return [frame.time_s for frame in found.frames]


def samples(found):
    return np.concatenate([frame.channels["i"].volts() for frame in found.frames])


def imported(tmp_path, array, start_s=None, **keys):
    np.savez(tmp_path / "a.npz", y=array, fs=1e3)
    settings = bench(sweep__period_s=keys.pop("period_s", 0.1), **keys)
    labctl.import_files(
        tmp_path / "a.npz",
        out=tmp_path / "r.h5",
        mapping={"i": "y"},
        bench=settings,
        start_s=start_s,
        force=True,
    )
    return tmp_path / "r.h5"


def test_a_stretch_is_the_same_from_a_file_and_from_its_import(fed, tmp_path, monkeypatch):
    monkeypatch.setattr(joining, "PIECE_SAMPLES", 64)
    recording, read = imported(tmp_path, ROWS.ravel()), []
    frame = Recording.frame
    monkeypatch.setattr(Recording, "frame", lambda self, number: read.append(number) or frame(self, number))
    for found in (
        fed(tmp_path / "a.npz", mapping={"i": "y"}, start_s=0.3, stop_s=0.57),
        fed(recording, start_s=0.3, stop_s=0.57),
    ):
        assert samples(found).tolist() == list(range(300, 570))
        assert [each.continues for each in found.frames] == [False, True, True, True, True]
        firsts = [each.channels["i"].codes[0] for each in found.frames]
        assert times_s(found) == pytest.approx([(first - 300) / 1e3 for first in firsts])
        assert not found.header.origin["counted_times"]
    assert read == [4, 5, 6, 7, 8]


def test_what_lies_outside_the_stretch_may_be_spoilt(tmp_path):
    path = imported(tmp_path, np.r_[np.nan, ROWS.ravel()], start_s=0.001)
    assert labctl.info(path).channels[0].samples == 1000


def test_the_range_is_that_at_the_start_of_the_stretch(cli):
    beat, _ = capture([(5.0, 10.0, 0)], periods=300)
    np.savez("a.npz", z=beat, fs=RATE_HZ)
    found = cli("analyze", "a.npz", "--map", "iq=z", "--start-s", 2.003e-3, "--stop-s", 2.8e-3, "--json").json
    assert found["range_m"] == pytest.approx(5 + 10 * 2.003e-3, abs=2e-4)
    assert found["periods"] == pytest.approx(79, abs=1)


def triggered(path, frames=3, periods=20):
    """Each frame holds, in I, how far into its period each sample is. Up ramps start at sample 0.25."""
    codes = (np.arange(periods * 2000) - 0.25) % 2000
    listed = [Frame({"i": Samples(codes)}, 1e-3 * number, 0.25) for number in range(frames)]
    with RecordingWriter(path, Header(RATE_HZ, {}, {"kind": "measured"}), listed[0]) as writer:
        for frame in listed:
            writer.append(frame)
    return path


def test_a_triggered_frame_that_is_cut_still_knows_where_its_ramps_start(fed, tmp_path):
    found = fed(triggered(tmp_path / "r.h5"), start_s=1e-3 + 3.3 * PERIOD_S, stop_s=2e-3 + 5 * PERIOD_S)
    assert [(len(each), each.sweep_start) for each in found.frames] == [(33400, 1400.25), (10000, 0.25)]
    assert found.frames[0].channels["i"].codes[1401] == 0.75
    assert times_s(found) == pytest.approx([0, 1e-3 - 3.3 * PERIOD_S])


def test_a_rest_too_short_to_range_is_left_out(fed, tmp_path):
    found = fed(triggered(tmp_path / "r.h5"), start_s=19.5 * PERIOD_S, stop_s=2e-3 + PERIOD_S)
    assert [(len(each), each.time_s) for each in found.frames] == [(40000, 0)]


def test_a_stretch_of_a_measurement_gives_the_range_at_its_start(tmp_path):
    labctl.measure(bench(velocity_mps=5.0, scope__frame_periods=40), periods=120, out=tmp_path / "r.h5")
    with labctl.open_recording(tmp_path / "r.h5") as recording:
        start_s = recording.frame(1).time_s + 12.37 * PERIOD_S
    found = labctl.analyze(tmp_path / "r.h5", start_s=start_s)
    assert (found.range_m, found.velocity_mps) == pytest.approx((5 + 5 * start_s, 5), abs=2e-3)
    assert found.periods == 27 + 40


def test_rows_of_one_ramp_are_never_cut(fed, tmp_path):
    found = fed(imported(tmp_path, ROWS, scope__segment_interval_s=0.5), start_s=0.55, stop_s=2.05)
    assert samples(found).tolist() == ROWS[2:5].ravel().tolist()
    assert times_s(found) == pytest.approx([0, 0.5, 1])


@pytest.mark.parametrize(("at_import", "later"), [(0.5, None), (None, 0.5), (0.2, 0.5)])
@pytest.mark.parametrize("rate", [{}, {"scope.sample_rate_hz": 2e3}])
def test_an_interval_times_the_rows_whatever_the_sample_rate(fed, tmp_path, at_import, later, rate):
    path = imported(tmp_path, ROWS, scope__segment_interval_s=at_import)
    found = fed(path, overrides=rate | ({"scope.segment_interval_s": later} if later else {}))
    assert times_s(found) == pytest.approx(0.5 * np.arange(10))
    assert not found.header.origin["counted_times"]


def test_an_interval_given_later_allows_for_what_the_import_cut_off(fed, tmp_path):
    path = imported(tmp_path, ROWS, start_s=0.73, period_s=0.01)
    assert times_s(fed(path, overrides={"scope.segment_interval_s": 1})) == pytest.approx([0, 0.97, 1.97])


def test_counted_times_say_so_and_follow_a_corrected_rate(fed, tmp_path):
    found = fed(imported(tmp_path, ROWS), overrides={"scope.sample_rate_hz": 2e3}, start_s=0.4)
    assert found.header.origin["counted_times"]
    assert samples(found).tolist() == ROWS[8:].ravel().tolist()
    assert times_s(found) == pytest.approx([0, 0.1])  # at the header's rate, which the analyzer corrects


def test_the_track_follows_the_interval_or_the_corrected_rate(tmp_path):
    beat, _ = capture([(5.0, 0.0, 0)], periods=12)
    np.savez(tmp_path / "a.npz", z=beat.reshape(12, -1), fs=RATE_HZ / 2)
    labctl.import_files(tmp_path / "a.npz", out=tmp_path / "r.h5", mapping={"iq": "z"})
    for keys, step_s in (({}, PERIOD_S), ({"scope.segment_interval_s": 0.04}, 0.04)):
        track = labctl.analyze(tmp_path / "r.h5", overrides=keys | {"scope.sample_rate_hz": RATE_HZ}).track
        assert [b - a for a, b in itertools.pairwise(track.time_s)] == pytest.approx([step_s] * 11)


def test_times_of_a_files_own_stand_against_the_interval(fed, tmp_path):
    found = fed(triggered(tmp_path / "r.h5"), overrides={"scope.segment_interval_s": 1})
    assert times_s(found) == pytest.approx([0, 1e-3, 2e-3])
    assert "times of their own" in found.warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--start-s 1", "from 0 to 1 s"),
        ("--start-s -1", "0 or more"),
        ("--start-s nan", "0 or more"),
        ("--start-s 0.5 --stop-s 0.5", "after the start"),
        ("--set scope.segment_interval_s=0.05", "a segment lasts 0.1 s"),
        ("--samples 5", "add --dtype"),
    ],
)
def test_an_impossible_stretch_or_interval_is_refused(cli, tmp_path, options, words):
    recording = imported(tmp_path, ROWS)
    assert cli("analyze", recording, *options.split()).refused(2, words)
    assert cli("import", "a.npz", "--map", "i=y", "--out", "b.h5", *options.split()).refused(2, words)
