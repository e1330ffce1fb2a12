"""Arrays in, samples out, and results at a prompt."""

from pathlib import Path

import numpy as np
import pandas
import pytest

import labctl
from tests.helpers import bench, capture, pam

RECORDING = Path(__file__).parents[2] / "data" / "version_1.h5"
STATED = bench(scope__sample_rate_hz=200e6, sweep__period_s=10e-6, sweep__bandwidth_hz=5e9)
SYMBOLS = pam(order=4)
BEAT, APD = capture([(7.25, 3.0, 0)], periods=40, symbols=SYMBOLS, start_s=3.3e-6)


@pytest.fixture(scope="module")
def result():
    return labctl.analyze({"i": BEAT.real, "q": BEAT.imag, "apd": APD}, bench=STATED, symbols=SYMBOLS)


def test_arrays_give_the_truth(result):
    assert (result.range_m, result.velocity_mps, result.rate_bits) == pytest.approx((7.25, 3, 2), abs=0.01)
    assert (result.source, result.warnings) == ("imported", [])


@pytest.mark.parametrize(
    "arrays",
    [
        {"iq": BEAT},
        {"I": BEAT.real.tolist(), "Q": BEAT.imag[:, None]},
        {"i": (BEAT.real * 1000).astype(">i2"), "q": (BEAT.imag * 1000).astype(">i2")},
        {"i": BEAT.real.astype("f2"), "q": BEAT.imag.astype("f2")},
        {"iq": BEAT.reshape(4, -1)},
        pandas.DataFrame({"i": BEAT.real, "q": BEAT.imag}),
    ],
    ids=range(6),
)
def test_they_may_come_in_any_usual_form(arrays):
    assert labctl.analyze(arrays, bench=STATED).range_m == pytest.approx(7.25, abs=0.002)


def test_a_sample_rate_that_nobody_gave_is_warned_of():
    assert any("scope.sample_rate_hz" in each for each in labctl.analyze({"iq": BEAT}).warnings)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (BEAT, "needs its role"),
        (3, "file's name"),
        ({}, "no array"),
        ({"x": APD}, "no role"),
        ({"i": BEAT}, "map it as iq"),
        ({"i": APD, "q": APD[1:]}, "differ in length"),
        ({"i": "run.h5"}, "no array of numbers"),
        ({"i": np.column_stack([APD, APD])}, "shape"),
        ({"i": np.append(APD, np.nan)}, "no finite value"),
        ({"i": np.ma.masked_greater(APD, 1)}, "masked"),
    ],
    ids=range(10),
)
def test_wrong_arrays_are_refused_in_words(given, words):
    with pytest.raises(labctl.InputError, match=words):
        labctl.analyze(given)


def test_read_gives_what_was_saved(tmp_path):
    cube = np.arange(24_000, dtype="i2").reshape(4, 6, 1000)
    np.savez(tmp_path / "a.npz", beat=BEAT, cube=cube, deep=cube.T, fs=2e8)
    np.savetxt(
        tmp_path / "a.csv",
        [[0, 250], [1, -500], [2, 125]],
        delimiter=",",
        header="Time (us),CH1 (mV)",
        comments="",
    )
    saved, (table,) = labctl.read(tmp_path / "a.npz"), labctl.read(tmp_path / "a.csv").values()
    assert np.array_equal(saved["beat"].volts, BEAT)
    assert np.array_equal(
        np.split(saved["cube"].volts, saved["cube"].segment_starts[1:]), cube.reshape(24, -1)
    )
    assert np.array_equal(saved["deep"].volts, cube.T)
    assert (saved["beat"].sample_rate_hz, [*table.volts, table.sample_rate_hz]) == (
        2e8,
        pytest.approx([0.25, -0.5, 0.125, 1e6]),
    )


def test_read_gives_every_real_capture_as_info_describes_it(captures):
    files = sorted(captures.glob("scope/*"))
    for path in files:
        found, channels = labctl.read(path), labctl.info(path).channels
        assert list(found) == [each.name for each in channels]
        for each, waveform in zip(channels, found.values(), strict=True):
            volts = waveform.volts.real
            assert (volts.size, waveform.sample_rate_hz, len(waveform.segment_starts)) == (
                each.samples,
                each.sample_rate_hz,
                each.segments,
            )
            assert (np.nanmin(volts), np.nanmax(volts)) == pytest.approx((each.min_v, each.max_v))
    assert len(files) > 20


def test_a_recording_that_was_read_analyses_as_itself(tmp_path):
    live = labctl.measure(bench(scope__frame_periods=10, velocity_mps=2), periods=30, out=tmp_path / "a.h5")
    channels = labctl.read(tmp_path / "a.h5")
    again = labctl.analyze(channels)
    assert (list(channels), list(channels["i"].segment_starts)) == (["apd", "i", "q"], [0, 20_000, 40_000])
    assert (again.range_m, again.velocity_mps) == pytest.approx((live.range_m, 2), abs=0.01)
    assert again.track.time_s[-1] == pytest.approx(live.track.time_s[-1], abs=2e-5)


def test_results_are_short_at_a_prompt_and_go_into_pandas(result):
    others = (
        result.track,
        result.targets[0],
        labctl.info(RECORDING),
        labctl.design(nsp=0.5),
        labctl.capacity(nsp=0.5, snr_db=9),
    )
    assert max(len(repr(each)) for each in (result, STATED, *others, *labctl.read(RECORDING).values())) < 300
    assert float(repr(result).partition("range ")[2].split()[0]) == pytest.approx(7.25, abs=1e-3)
    assert "Sensing SNR" in str(result)
    assert pandas.DataFrame(result.track.to_dict()).shape == (result.periods, 5)
    row = pandas.DataFrame([result.to_row()])
    assert (row["range_m"][0], row["rate_low_bits"][0]) == (result.range_m, result.rate_interval_bits[0])
    assert not any(isinstance(each, list | dict) for each in result.to_row().values())


def test_a_users_text_stays_text_in_a_notebook(tmp_path):
    np.save(tmp_path / "a.npy", APD)
    found = labctl.import_files(
        tmp_path / "a.npy", out=tmp_path / "a.h5", mapping={"apd": "1"}, notes="<script>"
    )
    assert ("&lt;script&gt;" in found._repr_html_(), "<script>" in found._repr_html_()) == (True, False)


def test_a_tilde_is_the_home_folder_in_every_path(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(home := tmp_path / "home"))
    assert cli("init", "--out=~/b.toml", sim__impairments="none").status == 0
    found = labctl.measure("~/b.toml", periods=4, out="~/a.h5", log="~/log")
    found.write_track("~/track.csv")
    labctl.export("~/a.h5", out="~/a.npz")
    labctl.import_files("~/a.npz", out="~/c.h5", mapping={"i": "i"}, bench="~/b.toml")
    labctl.campaign("~/b.toml", vary={"sim.seed": [1]}, periods=4, out="~/runs")
    labctl.analyze_many(["~/runs"], out="~/all.csv")
    assert cli("analyze", "~/a.h5", "--tracks=~/tracks.csv").status == 0
    assert labctl.replay("~/log").analysis.range_m == labctl.analyze("~/a.h5").range_m
    with labctl.open_recording("~/a.h5") as recording:
        assert (
            len(recording.frame(0))
            == labctl.read("~/c.h5")["i"].volts.size
            == labctl.recover("~/a.h5").channels[0].samples
        )
    assert ([each.name for each in tmp_path.iterdir()], len(list(home.glob("[!.]*")))) == (["home"], 9)


def test_samples_keep_the_rate_that_the_scope_gave_and_not_the_one_asked_for(tmp_path):
    asked = bench(scope__sample_rate_hz=160e6, velocity_mps=1.0, impairments="none")
    with labctl.open_bench(asked) as running:
        frame = next(running.frames(20))
        running.measure(20, out=tmp_path / "run.h5")
    with labctl.open_recording(tmp_path / "run.h5") as recording:
        stored = next(recording.frames())
    assert frame.sample_rate_hz > 165e6
    for channels in (frame.channels, stored.channels, labctl.read(tmp_path / "run.h5")):
        assert labctl.analyze(channels, bench=asked).velocity_mps == pytest.approx(1, abs=0.01)


def test_a_bench_file_that_overrules_the_rate_of_a_file_is_named(tmp_path):
    times_s = np.arange(len(BEAT)) / 250e6
    np.savetxt(
        path := tmp_path / "a.csv", np.c_[times_s, BEAT.real], delimiter=",", header="time,a", comments=""
    )
    assert (
        "gave way to scope.sample_rate_hz"
        in labctl.analyze(path, mapping={"i": "a"}, bench=STATED).warnings[0]
    )


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        (np.conj, {}, "ranging.beat_sign"),
        (np.asarray, {"sweep.bandwidth_hz": 5}, "It is in hertz"),
        (lambda beat: np.exp(0.7j * (np.arange(len(beat)) % 2000)) + beat / 1000, {}, "set sweep.shape"),
    ],
)
def test_a_newcomers_slip_is_named(change, keys, words):
    beat, _ = capture([(3, 5, 0)], snr_db=-3, periods=60, start_s=2e-6)
    assert words in " ".join(labctl.analyze({"iq": change(beat)}, overrides=keys).warnings)


def test_a_period_that_contradicts_the_recording_is_named(cli):
    labctl.measure(periods=20, out="r.h5")
    assert "was made with a sweep.period_s of 1e-05" in cli("analyze", "r.h5", sweep__period_s=7e-5).err
    assert cli("analyze", "r.h5", "--set", "sweep.period_s=1e-5", "sweep.shape=triangle").refused(
        2, "--set before each"
    )
