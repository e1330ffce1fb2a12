"""Streams from senders that are not ours, and from the simulated bench."""

import itertools
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import labctl
from drivers.digitiser import DigitiserSetup, StreamEndedError
from drivers.digitisers.stream import Stream
from labctl.analysis.analyzer import Analyzer
from labctl.plugins import conform
from labctl.running import backlog
from tests.senders import PERIOD, beat, codes, complaints, listening, sending

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def measure(send, periods, out="run.h5", **scope):
    with sending(send) as resource:
        return labctl.measure(listening(resource, **scope), periods=periods, out=out, manual_ready=True)


def recorded(path="run.h5"):
    with labctl.open_recording(path) as recording:
        frames = list(recording.frames())
    return np.column_stack(
        [np.concatenate([each.channels[role].codes for each in frames]) for role in "iq"]
    ), frames


def simulated(model="stream", **sim):
    return labctl.load_bench(
        overrides={"scope.model": model} | {f"sim.{key}": each for key, each in sim.items()}
    )


def test_every_sample_is_recorded_and_every_period_is_ranged_across_frames():
    sent = codes(beat(300, velocity_mps=-2.0))
    result = measure(lambda client: client.sendall(sent.tobytes()), 300, frame_periods=37)
    kept, frames = recorded()
    assert np.array_equal(kept, sent)
    assert [each.continues for each in frames] == [False] + [True] * 8
    assert (result.periods, result.lost_periods, complaints(result)) == (299, 0, [])
    np.testing.assert_allclose(np.diff(result.track.time_s), 1e-5, rtol=0.01)
    np.testing.assert_allclose(result.track.range_m, 4 - 2 * result.track.time_s, atol=2e-3)
    assert result.velocity_mps == pytest.approx(-2, abs=0.005)
    assert labctl.analyze("run.h5").range_m == result.range_m == pytest.approx(4, abs=2e-4)


@pytest.mark.parametrize(
    ("kind", "per_volt", "middle"),
    [("int8", 128, 0), ("uint8", 128, 128), ("uint16", 2**15, 2**15), ("int32", 2**31, 0), ("float32", 1, 0)],
)
def test_each_type_gives_volts_from_the_channels_named(kind, per_volt, middle):
    volts = beat(20)
    rows = (
        np.column_stack([volts[:, 1], np.zeros(len(volts)), volts[:, 0], np.zeros(len(volts))]) * per_volt
        + middle
    )
    sent = (rows if kind == "float32" else np.rint(rows)).astype(kind)
    keys = {"sample_type": kind, "stream_channels": 4, "i_channel": 3, "q_channel": 1}
    with (
        sending(lambda client: client.sendall(sent.tobytes())) as resource,
        labctl.open_bench(listening(resource, **keys), manual_ready=True) as bench,
    ):
        (frame,) = bench.frames(20)
    np.testing.assert_allclose(
        np.column_stack([frame.channels[role].volts() for role in "iq"]), volts, atol=0.004
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 5), st.integers(0, 400), st.lists(st.integers(1, 40), min_size=1), st.integers(1, 50))
def test_no_way_of_cutting_the_bytes_swaps_channels(channels, length, cuts, block):
    data = np.arange(200, dtype="<i2").tobytes()[:length]

    def send(client):
        for piece in np.split(np.frombuffer(data, np.uint8), np.cumsum(cuts)):
            client.sendall(piece)

    with sending(send) as resource:
        stream, got = Stream(resource, 5.0), []
        stream.start(DigitiserSetup({channels: None}, 1e6, block))

        def read_all():
            while True:
                each = stream.read(block)
                assert each.first_sample == len(got)
                got.extend(each.traces[channels].codes)

        with pytest.raises(StreamEndedError) as ending:
            read_all()
        stream.close()
    assert got == list(range(channels - 1, length // (2 * channels) * channels, channels))
    assert ("dropped" in str(ending.value)) == bool(length % (2 * channels))


def test_a_sender_that_closes_in_mid_sample_is_a_clear_end():
    sent = codes(beat(50))
    result = measure(lambda client: client.sendall(sent.tobytes()[:-1]), 1000)
    (warning,) = complaints(result)
    assert "ended early, after 49 periods" in warning
    assert "3 of the 4 bytes" in warning
    assert np.array_equal(recorded()[0], sent[:-1])
    assert result.range_m == pytest.approx(4, abs=1e-3)
    assert any("closed after 99,999 samples" in each for each in labctl.analyze("run.h5").warnings)


def test_a_stall_is_a_named_gap_and_the_target_is_found_again():
    data = codes(beat(120)).tobytes()

    def send(client):
        client.sendall(data[:200_001])
        time.sleep(1.3)
        client.sendall(data[200_001 + 4 * 12_345 :])

    result = measure(send, 100)
    assert [(each.continues, "stalled" in each.gap) for each in recorded()[1]] == [
        (False, False),
        (False, True),
    ]
    assert any("stalled" in each for each in result.warnings)
    assert (result.periods >= 97, result.lost_periods) == (True, 0)
    np.testing.assert_allclose(result.track.range_m, 4, atol=2e-3)


def test_a_sender_that_falls_silent_is_an_error_and_what_came_is_kept():
    sent = codes(beat(30))
    with pytest.raises(labctl.BenchError, match="sent no sample for"):
        measure(lambda client: (client.sendall(sent.tobytes()), client.recv(1)), 100, timeout_s=0.3)
    assert np.array_equal(recorded()[0], sent)


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        (b"", {}, "closed after 0 samples"),
        (b"\xff" * 4000, {"sample_type": "float32"}, "no numbers"),
        (b"", {"stream_channels": 1}, "no channel 2"),
    ],
)
def test_what_is_no_stream_is_refused(data, keys, words):
    with pytest.raises(labctl.LabctlError, match=words):
        measure(lambda client: client.sendall(data), 10, **keys)
    assert not Path("run.h5").exists()


@pytest.mark.parametrize(
    ("resource", "words"),
    [
        ("127.0.0.1:5555", "tcp://HOST:PORT"),
        ("tcp://127.0.0.1:99999", "tcp://HOST:PORT"),
        ("missing", "mkfifo"),
        (".", "no named pipe"),
    ],
)
def test_a_wrong_address_is_named_by_measure_and_doctor(resource, words):
    with pytest.raises(labctl.LabctlError, match=words):
        labctl.measure(listening(resource), manual_ready=True)
    finding = labctl.doctor(listening(resource)).instruments[-1]
    assert words in f"{finding.problem} {finding.cure}"


def test_a_named_pipe_whose_writer_comes_late():
    os.mkfifo("pipe")
    sent = codes(beat(60))
    threading.Thread(target=Path("pipe").write_bytes, args=[sent.tobytes()], daemon=True).start()
    result = labctl.measure(listening("pipe"), periods=60, out="run.h5", manual_ready=True)
    assert (np.array_equal(recorded()[0], sent), complaints(result)) == (True, [])


def test_a_second_measurement_is_of_the_present_on_the_same_connection():
    scenes, now = {each: codes(beat(10, each)).tobytes() for each in (4.0, 7.0)}, [4.0]

    def send(client):
        while True:
            client.sendall(scenes[now[0]])

    with sending(send) as resource, labctl.open_bench(listening(resource), manual_ready=True) as bench:
        first = bench.measure(33)
        time.sleep(0.1)
        now[0] = 7.0
        second = bench.measure(33)
        with pytest.raises(labctl.InputError, match="cannot change"):
            bench.apply({"scope.sample_rate_hz": 1e8})
    assert (first.range_m, second.range_m) == pytest.approx((4, 7), abs=1e-3)


@pytest.fixture
def slow_analysis(monkeypatch):
    """It stands still until the last frame has been taken, with room for two frames."""
    is_taken, feed = threading.Event(), Analyzer.feed
    monkeypatch.setattr(backlog, "QUEUE_BYTES", 2 * 20 * PERIOD * 4)
    monkeypatch.setattr(Analyzer, "feed", lambda self, frame: (is_taken.wait(30), feed(self, frame)))

    def run(out):
        with sending(lambda client: client.sendall(codes(beat(200)).tobytes())) as resource:
            return labctl.measure(
                listening(resource, frame_periods=20),
                periods=200,
                out=out,
                manual_ready=True,
                progress=lambda done, total: done == total and threading.Timer(0.3, is_taken.set).start(),
            )

    return run


def test_analysis_that_is_behind_catches_up_from_the_recording(slow_analysis):
    result = slow_analysis("run.h5")
    assert (result.periods, complaints(result), result.range_m) == (199, [], labctl.analyze("run.h5").range_m)


@pytest.mark.parametrize("out", ["run.h5", None])
def test_analysis_that_stays_behind_says_how_much_it_skipped(slow_analysis, monkeypatch, out):
    racing_s = (3.0**each for each in itertools.count(3))  # every deadline has passed by the next look
    monkeypatch.setattr(backlog, "time", SimpleNamespace(monotonic=racing_s.__next__))
    result = slow_analysis(out)
    (warning,) = complaints(result)
    skipped = int(warning.split("skipped ")[1].split()[0])
    assert (skipped >= 100, skipped + result.periods) == (True, 199)
    assert out is None or labctl.analyze(out).periods == 199


def test_an_analysis_that_fails_leaves_the_recording_whole():
    with sending(lambda client: client.sendall(codes(beat(100)).tobytes())) as resource:
        bench = labctl.load_bench(listening(resource, frame_periods=10), {"ranging.estimator": "matched"})
        with pytest.raises(labctl.InputError, match="needs the symbols"):
            labctl.measure(bench, periods=100, out="run.h5", manual_ready=True)
    assert len(recorded()[0]) == 100 * PERIOD


def test_the_example_sender_feeds_the_example_bench(cli):
    with subprocess.Popen(
        [sys.executable, EXAMPLES / "stream_sender.py", "0"], stdout=subprocess.PIPE, text=True
    ) as sender:
        try:
            bench = labctl.load_bench(
                EXAMPLES / "benches/stream.toml", {"scope.resource": sender.stdout.readline().strip()}
            )
            assert "Samples came: i -0.3" in labctl.doctor(bench).instruments[-1].notes[0]
            assert labctl.measure(bench, manual_ready=True).range_m == pytest.approx(3, abs=1e-3)
        finally:
            sender.kill()


@pytest.mark.parametrize("model", ["stream", "spectrum"])
def test_the_simulated_bench_gives_its_scene_and_a_seed_fixes_it(model):
    bench = labctl.load_bench(
        simulated(model, range_m=6.0, velocity_mps=1.5, impairments="typical"),
        {"scope.frame_periods": 60, "envelope.pattern_periods": 8},
    )
    result, again = (labctl.measure(bench, periods=150) for _ in range(2))
    assert (result.range_m, result.velocity_mps) == (pytest.approx(6, abs=1e-3), pytest.approx(1.5, abs=0.01))
    assert (result.rate_bits, result.warnings) == (pytest.approx(1.71, abs=0.03), [])
    assert result.to_dict() == again.to_dict()


@pytest.mark.parametrize("model", ["stream", "spectrum"])
def test_the_drivers_conform(model):
    assert [(each.claim, each.problem) for each in conform("scope", simulated(model)) if not each.ok] == []


def test_a_counter_that_jumps_fails_conform_and_is_a_gap_in_a_measurement(monkeypatch):
    read = Stream.read

    def lossy(self, samples):
        read(self, 100)
        return read(self, samples)

    monkeypatch.setattr(Stream, "read", lossy)
    bench = labctl.load_bench(simulated(), {"scope.frame_periods": 20})
    assert any("100 samples were lost" in each for each in labctl.measure(bench, periods=60).warnings)
    assert any(not each.ok and "counter" in each.claim for each in conform("scope", bench))


@pytest.mark.slow
def test_a_file_is_sent_and_the_drive_calibrated_through_a_stream():
    Path("note.txt").write_bytes(content := bytes(range(256)) * 8)
    labctl.send("note.txt", simulated(), received="got.txt")
    assert Path("got.txt").read_bytes() == content
    found = labctl.calibrate(simulated(v_pi_v=3.3), out="cal.toml", steps=["mzm", "drive"])
    assert found.values["drive_v_pi_v"] == pytest.approx(3.3, rel=0.01)


@pytest.mark.parametrize("dropped", [600, 1000, 1024, 3300])
def test_samples_that_a_sender_drops_in_silence_are_named_and_give_no_ghost(dropped):
    sent = np.delete(codes(beat(420, velocity_mps=0.5)), slice(300_777, 300_777 + dropped), axis=0)
    result = measure(lambda client: client.sendall(sent.tobytes()), 400)
    (warning,) = complaints(result)
    assert "Samples seem to be missing" in warning
    assert float(warning.split()[4]) == pytest.approx(abs((dropped + 1000) % 2000 - 1000), abs=8)
    assert (len(result.targets), result.lost_periods < 5, result.periods > 396) == (1, True, True)
    assert np.nanmax(np.abs(result.track.range_m - 4 - 0.5 * result.track.time_s)) < 0.01


def test_a_fade_is_not_taken_for_missing_samples():
    volts = beat(400)
    volts[300_000:340_000] = np.random.default_rng(1).normal(0, 0.05, (40_000, 2))
    (warning,) = complaints(measure(lambda client: client.sendall(codes(volts).tobytes()), 400))
    assert "lost in 2" in warning


def test_a_wrong_count_of_channels_is_suspected():
    sent = np.repeat(codes(beat(100)), 2, axis=0)
    assert "stream_channels" in measure(lambda client: client.sendall(sent.tobytes()), 200).warnings[-1]


def counting_in_real_time(rate_hz):
    start_s = time.perf_counter()

    def send(client):
        sent = 0
        while True:
            client.sendall(
                np.arange(sent, sent := int((time.perf_counter() - start_s) * rate_hz), dtype="<i4")
            )
            time.sleep(0.002)

    return send


def test_a_backlog_that_is_deeper_than_any_buffer_is_dropped(monkeypatch):
    monkeypatch.setattr("drivers.digitisers.stream._BUFFERED_BYTES", 1 << 16)
    setup = DigitiserSetup({1: None}, 1e6, 1000, sample_type="int32")
    with sending(counting_in_real_time(setup.sample_rate_hz)) as resource:
        stream = Stream(resource, 5.0)
        stream.start(setup)
        stream.read(1000)
        time.sleep(1.5)
        stream.start(setup)
        assert stream.read(1000).traces[1].codes[0] > 0.75e6
        stream.close()


def test_frames_after_a_change_are_of_the_new_settings():
    with labctl.open_bench(
        labctl.load_bench(simulated(impairments="none"), {"scope.frame_periods": 10})
    ) as bench:
        frames = bench.frames(40)
        next(frames)
        bench.apply({"sim.range_m": 8.0})
        rest = list(frames)
    assert [each.continues for each in rest] == [False, True, True]
    assert labctl.analyze({role: rest[0].channels[role] for role in "iq"}).range_m == pytest.approx(
        8, abs=1e-3
    )


def test_what_a_slow_reader_left_waiting_is_dropped_too():
    setup = DigitiserSetup({1: None}, 1e5, 1000, sample_type="int32")
    with sending(counting_in_real_time(setup.sample_rate_hz)) as resource:
        stream = Stream(resource, 5.0)
        stream.start(setup)
        time.sleep(0.6)
        stream.read(1000)
        stream.start(setup)
        first = stream.read(1000).traces[1].codes[0]
        stream.close()
    assert first > 0.4e5
