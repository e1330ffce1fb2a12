"""A bench that stays on for a user's own program."""

import contextlib
import signal

import numpy as np
import pytest

import labctl
from tests.helpers import HZ_PER_M, bench
from tests.served import EVERY_OUTPUT, live_outputs


def overhear(servers, monkeypatch):
    """What each output's instrument is sent from now on."""
    heard = dict.fromkeys(EVERY_OUTPUT, b"")
    for name in heard:

        def consume(buffer, *rest, name=name, consume=servers[name].device.consume):
            heard[name] += bytes(buffer)
            return consume(buffer, *rest)

        monkeypatch.setattr(servers[name].device, "consume", consume)
    return heard


def test_a_second_measure_uploads_nothing_and_switches_nothing(served, monkeypatch, tmp_path):
    path, servers = served
    with labctl.open_bench(path, laser_on=True) as opened:
        first, heard = opened.measure(periods=20), overhear(servers, monkeypatch)
        second = opened.measure(periods=30, out=tmp_path / "a.h5", notes="again")
        assert not any(heard.values())
        opened.apply({"envelope.nsp": 0.9})
        third = opened.measure(periods=20)
        assert {name for name, said in heard.items() if said} == {"awg"}
        assert opened.outputs == dict.fromkeys(EVERY_OUTPUT, "on")
    assert (opened.outputs, live_outputs(servers)) == (dict.fromkeys(EVERY_OUTPUT, "off"), set())
    assert [each.range_m for each in (first, second, third)] == pytest.approx([5] * 3, abs=1e-3)
    assert third.rate_bits == pytest.approx(labctl.design(nsp=0.9, snr_db=15).rate_bits, abs=0.05)
    assert second.track.time_s[0] == pytest.approx(5e-6, rel=0.01)
    assert (labctl.analyze(tmp_path / "a.h5"), labctl.info(tmp_path / "a.h5").notes) == (second, "again")


def test_a_users_own_error_passes_unchanged_and_leaves_the_bench_safe_and_closed(served):
    path, servers = served
    with pytest.raises(FileNotFoundError), labctl.open_bench(path, laser_on=True) as opened:  # noqa: PT012
        frames = opened.frames(10)
        (path.parent / "no stage").read_text()
    for late in (opened.measure, lambda: opened.apply({"envelope.nsp": 0.9}), lambda: next(frames)):
        with pytest.raises(labctl.LabctlError, match="open"):
            late()
    assert not live_outputs(servers)


def test_an_instrument_that_dies_is_unknown_and_the_error_carries_the_states(served):
    path, servers = served
    expected = dict.fromkeys(EVERY_OUTPUT, "off") | {"sweep_awg": "unknown"}
    with pytest.raises(labctl.UnsafeError) as caught, labctl.open_bench(path, laser_on=True) as opened:  # noqa: PT012
        servers["sweep_awg"].close()
        assert opened.outputs == dict.fromkeys(EVERY_OUTPUT, "on") | {"sweep_awg": "unknown"}
        servers["scope"].close()
        opened.measure()
    assert (caught.value.outputs, opened.outputs) == (expected, expected)
    assert caught.value.__context__.instrument == caught.value.instrument == "scope"


def test_what_apply_refuses_changes_nothing():
    with labctl.open_bench(bench(awg__max_voltage_v=1.5, envelope__max=0.9, impairments="none")) as opened:
        before = opened.settings
        for overrides, words in (
            ({"envelope.max": 1.0, "sim.range_m": 2}, "max_voltage_v"),
            ({"envelope.max": 1.0, "awg.max_voltage_v": 3}, "cannot change while"),
            ({"envelope.nps": 1}, "did you mean"),
            ({"envelope.symbols_file": "missing.csv"}, "missing.csv"),
            ({"scope.sample_rate_hz": 1e7}, "for each symbol"),
        ):
            with pytest.raises(labctl.InputError, match=words):
                opened.apply(overrides)
        result = opened.measure(periods=10)
        assert opened.settings == before
    assert (result.levels[-1], result.range_m) == pytest.approx((0.9, 5), abs=1e-3)


def test_each_frame_is_taken_when_it_is_asked_for():
    with labctl.open_bench(bench(scope__frame_periods=4, impairments="none", range_m=2)) as opened:
        found_m = []
        for number, frame in enumerate(opened.frames(periods=10)):
            up = (frame.channels["i"].volts() + 1j * frame.channels["q"].volts())[:1000]
            peak_hz = np.fft.fftfreq(8000, 1 / frame.sample_rate_hz)[np.abs(np.fft.fft(up, 8000)).argmax()]
            found_m.append((abs(peak_hz) / HZ_PER_M, frame.periods))
            opened.apply({"sim.range_m": 3 + number})
        assert labctl.analyze(frame.channels, bench=opened.settings).range_m == pytest.approx(4, abs=0.002)
    assert np.array(found_m) == pytest.approx(np.array([(2, 4), (3, 4), (4, 2)]), abs=0.01)


def test_a_brighter_echo_is_not_clipped_and_a_caught_ctrl_c_ends_nothing():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with labctl.open_bench(bench(impairments="none")) as opened:
        opened.measure(periods=4)
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        opened.apply({"sim.more_targets": [{"range_m": 8, "relative_db": 15}]})
        result = opened.measure(periods=20)
    signal.signal(signal.SIGINT, before)
    assert (result.range_m, result.warnings) == (pytest.approx(8, abs=1e-3), [])


def test_a_real_laser_needs_the_go_ahead_and_a_real_bench_has_no_scene(served):
    with pytest.raises(labctl.InputError, match="laser_on=True"), labctl.open_bench(served[0]):
        pass
    with (
        labctl.open_bench(served[0], laser_on=True) as opened,
        pytest.raises(labctl.InputError, match="no effect"),
    ):
        opened.apply({"sim.range_m": 2})


def test_frames_that_are_under_way_follow_a_change_of_their_length():
    with labctl.open_bench(bench(scope__frame_periods=4, impairments="none")) as opened:
        next(frames := opened.frames(periods=8))
        opened.apply({"scope.frame_periods": 2})
        assert [frame.periods for frame in frames] == [2, 2]
