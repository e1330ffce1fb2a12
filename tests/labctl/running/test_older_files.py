"""Nothing old is given up before the new is whole."""

import json
import shutil
from pathlib import Path

import pytest

import labctl
from tests.helpers import bench

DATA = Path(__file__).parents[2] / "data"
SHORT = {"impairments": "none", "scope__frame_periods": 4}


def names(folder):
    return sorted(each.name for each in folder.iterdir())


@pytest.fixture
def older(tmp_path):
    return Path(shutil.copyfile(DATA / "version_1.h5", tmp_path / "a.h5"))


def is_unchanged(older):
    return older.read_bytes() == (DATA / "version_1.h5").read_bytes()


def test_a_run_that_fails_leaves_both_recordings_and_one_that_succeeds_replaces(
    older, tmp_path, cli, monkeypatch
):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("labctl.analysis.analyzer.Analyzer.feed", interrupt)
        for name in ("a.unfinished.h5", "a.unfinished-2.h5"):
            assert cli("measure", "--out", "a.h5", "--periods", 4, "--force").refused(
                130, "a.h5 is unchanged", name
            )
            assert (labctl.info(name).periods, labctl.info(name).complete, is_unchanged(older)) == (
                4,
                False,
                True,
            )
    labctl.measure(bench(**SHORT), periods=6, out=older, force=True)
    assert (labctl.info(older).periods, len(names(tmp_path))) == (6, 3)


def test_a_transfer_that_does_not_arrive_replaces_no_recording(older, tmp_path):
    (tmp_path / "payload").write_bytes(bytes(500))
    dark = bench(comm_snr_db=-20, scope__frame_periods=32, impairments="none")
    result = labctl.send(tmp_path / "payload", dark, received=tmp_path / "copy", out=older, force=True)
    assert (result.intact, is_unchanged(older)) == (False, True)
    assert "a.unfinished.h5" in result.warnings[0]


def test_a_log_is_replaced_by_that_of_a_failure_but_not_of_a_refusal(cli, tmp_path):
    (log := tmp_path / "log").write_text("mine")
    command = ("measure", "--out", "a.h5", "--log", "log", "--force")
    assert cli(*command, scope__q_channel=6).refused(2, "no channel 6", "log.unfinished")
    assert cli(*command, awg__resource="TCPIP::127.0.0.1::9::SOCKET").refused(2, "resource is missing")
    assert (log.read_text(), names(tmp_path)) == ("mine", ["log", "log.unfinished"])
    assert cli(*command, scope__trigger_level_v=3, scope__timeout_s=0.2).refused(1, "no trigger")
    assert "no trigger" in labctl.replay(log).outcome


@pytest.mark.parametrize(
    ("given", "other", "meta"),
    [
        ("a.sigmf-meta", "a.sigmf-data", {}),
        ("a.sigmf-data", "a.sigmf-meta", {}),
        ("a.sigmf-meta", "samples.csv", {"core:dataset": "samples.csv"}),
        ("a.bin", "a.Wfm.bin", {}),
        ("a.Wfm.csv", "a.csv", {}),
    ],
)
def test_the_other_half_of_a_pair_is_an_input_too(cli, tmp_path, given, other, meta):
    for name in (given, other):
        (tmp_path / name).write_text(text := json.dumps({"global": meta}))
    assert cli("import", given, "--map", "i=1", "--out", other, "--force").refused(2, "also an input")
    assert cli("analyze", given, "--map", "i=1", "--track", other, "--force").refused(2, "also an input")
    assert (tmp_path / other).read_text() == text


def test_a_calibration_from_the_simulator_is_marked_and_refused_on_a_real_bench(cli, served, tmp_path):
    path = served[0]
    labctl.measure(path, periods=2, out="real.h5", laser_on=True)
    labctl.calibrate(bench(impairments="none"), out="cal.toml", steps=["range"])
    assert "simulated = true" in (tmp_path / "cal.toml").read_text()
    for command in (
        ("measure", path, "--out", "a.h5", "--laser-on", "--calibration"),
        ("send", path, path, "--received", "copy", "--laser-on", "--calibration"),
        ("campaign", path, "--vary", "envelope.nsp=0.1", "--out", "runs", "--laser-on", "--calibration"),
        ("calibrate", path, "--step", "drive", "--force", "--laser-on", "--out"),
        ("analyze", "real.h5", "--calibration"),
    ):
        assert cli(*command, "cal.toml").refused(2, "made on the simulated bench")
    assert cli("measure", "--out", "a.h5", "--periods", 2, "--calibration", "cal.toml").status == 0


def test_an_unmarked_calibration_from_the_simulator_is_known_by_its_instruments(served):
    path, servers = served
    servers["awg"].device.identity = servers["awg"].device.identity.replace("MY00000000", "MY53801234")
    with pytest.raises(labctl.InputError, match="made on the simulated bench"):
        labctl.measure(path, calibration=DATA / "calibration_1.toml", laser_on=True)
    assert min(servers["bias"].device.history_v, default=0) == 0
