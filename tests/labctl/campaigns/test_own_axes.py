"""A user's own axis, a bench that stays on between points, progress, and what --force may give up."""

import json
from pathlib import Path

import pandas
import pytest

import labctl
from tests.helpers import bench
from tests.labctl.running.test_open_bench import overhear
from tests.served import live_outputs

SMALL = bench(impairments="none", scope__frame_periods=4, envelope__pattern_periods=8)
COMMAND = ("campaign", "--periods", 4, "--out", "runs", "--workers", 1, "--set", "sim.impairments=none")


class StageError(Exception):
    pass


def contents(folder):
    return {str(each.relative_to(folder)): each.read_bytes() for each in folder.rglob("*") if each.is_file()}


@pytest.mark.slow
def test_an_own_axis_resumes_like_any_other_and_the_laser_is_lit_once(served, tmp_path, monkeypatch):
    (path, servers), moves, heard = served, [], {}

    def move(settings):
        if moves == [(0, 0.5)]:
            heard.update(live=overhear(servers, monkeypatch))
        if settings["stage_mm"] == 2 and len(moves) == 2:
            moves.append(bytes(heard["live"]["laser"]))
            with pytest.raises(labctl.BusyError):
                labctl.doctor(path)
            raise StageError
        moves.append((settings["stage_mm"], settings["envelope.nsp"]))

    asked = {
        "vary": {"stage_mm": [0, 2], "envelope.nsp": [0.5, 0.9]},
        "out": tmp_path / "runs",
        "periods": 20,
    }
    with pytest.raises(StageError):
        labctl.campaign(path, **asked, before_point=move, laser_on=True)
    assert not live_outputs(servers)
    found = labctl.campaign(path, **asked, before_point=move, laser_on=True)
    assert (moves, found.resumed) == ([(0, 0.5), (0, 0.9), b"", (2, 0.5), (2, 0.9)], 2)
    table = pandas.DataFrame(found.rows)
    assert list(table["stage_mm"]) == list(pandas.read_csv(found.table_path)["stage_mm"]) == [0, 0, 2, 2]
    assert list(table["rate_bits"]) == pytest.approx(list(table["design_rate_bits"]), abs=0.05)
    assert table["rate_bits"][0] > table["rate_bits"][1] + 0.3


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"vary": {"nsp": [0.1]}}, "did you mean envelope.nsp"),
        ({"vary": {"range_m": [1]}, "before_point": print}, "another name"),
        ({"vary": {"stage": [object()]}, "before_point": print}, "cannot be stored"),
        ({"vary": {"stage": 3}, "before_point": print}, "list of values"),
        ({"vary": {"stage": [1, 2]}, "before_point": print, "workers": 2}, "one point at a time"),
    ],
)
def test_a_mistaken_axis_is_refused_before_anything_is_written(tmp_path, asked, words):
    with pytest.raises(labctl.InputError, match=words):
        labctl.campaign(out=tmp_path / "runs", **asked)
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(("workers", "periods"), [(1, 12), pytest.param(2, 600, marks=pytest.mark.slow)])
def test_progress_moves_within_a_point(tmp_path, workers, periods):
    seen = []
    asked = {"vary": {"sim.seed": [1, 2]}, "periods": periods, "workers": workers}
    labctl.campaign(SMALL, **asked, out=tmp_path, progress=lambda *share: seen.append(share))
    assert (seen == sorted(seen), seen[0], seen[-1]) == (True, (0, 2 * periods), (2 * periods, 2 * periods))
    assert any(done % periods for done, _ in seen)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.slow
def test_force_gives_the_old_points_up_only_for_a_whole_campaign(cli, tmp_path, served):
    assert cli(*COMMAND, "--vary", "sim.range_m=2,3").status == 0
    before = contents(runs := tmp_path / "runs")
    served[1]["scope"].close()
    for more, status in (
        (("--vary", "envelope.nps=0.1"), 2),
        (("--vary", "scope.q_channel=6,7"), 1),
        (("--vary", "sim.range_m=2,3", "--scheduler", "tcp://127.0.0.1:9"), 2),
        ((served[0], "--vary", "envelope.nsp=0.1", "--laser-on"), 1),
    ):
        assert cli(*COMMAND, *more, "--force").refused(status)
        assert contents(runs) == before
    partly = cli(*COMMAND, "--vary", "sim.range_m=4,-1", "--force")
    assert (partly.status, "replaced-1" in partly.err) == (1, True)
    assert before.items() <= contents(runs / "replaced-1").items()
    assert cli(*COMMAND, "--vary", "sim.range_m=4,5", "--json").json["resumed"] == 1
    assert len(contents(runs)) == len(before)


@pytest.mark.slow
def test_a_campaign_with_a_calibration_from_before_the_mark_resumes(tmp_path):
    asked = {"vary": {"sim.seed": [1]}, "periods": 4, "out": tmp_path}
    asked["calibration"] = Path(__file__).parents[2] / "data" / "calibration_1.toml"
    labctl.campaign(SMALL, **asked)
    stored = json.loads((manifest := tmp_path / "campaign.json").read_text())
    for step in stored["plan"]["calibration"]["steps"].values():
        del step["simulated"]
    manifest.write_text(json.dumps(stored))
    assert labctl.campaign(SMALL, **asked).resumed == 1


@pytest.mark.slow
def test_a_point_on_a_bench_that_stays_on_owes_nothing_to_the_point_before(served, tmp_path):
    settings = labctl.load_bench(served[0], {"envelope.nsp": 0.9})
    vary = {"envelope.levels": [[0.2, 1.0], None]}
    last = labctl.campaign(settings, vary=vary, out=tmp_path / "runs", periods=4, laser_on=True).points[-1]
    with labctl.open_recording(tmp_path / "runs" / last["recording"]) as recording:
        assert recording.header.settings["envelope"]["nsp"] == 0.9


@pytest.mark.slow
def test_a_point_whose_own_pattern_has_changed_is_not_resumed(tmp_path):
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for file in files:
        file.write_text("0.1\n1\n0.7\n1\n1\n" * 100)
    asked = {"vary": {"envelope.symbols_file": files}, "out": tmp_path / "runs", "periods": 4, "workers": 1}
    assert [labctl.campaign(SMALL, **asked).resumed for _ in range(2)] == [0, 2]
    files[1].write_text("0.1\n1\n0.6\n1\n1\n" * 100)
    with pytest.raises(labctl.InputError, match=r"b\.csv has changed"):
        labctl.campaign(SMALL, **asked)


def test_the_error_of_a_users_stage_reaches_the_user_as_it_is(tmp_path):
    with pytest.raises(FileNotFoundError):
        labctl.campaign(
            SMALL, vary={"x": [1]}, out=tmp_path, before_point=lambda _: (tmp_path / "port").open()
        )


@pytest.mark.parametrize("wrong", [{"vary": [1]}, {"vary": {1: [1]}}, {"before_point": 3}])
def test_an_argument_of_the_wrong_kind_is_named(tmp_path, wrong):
    with pytest.raises(labctl.InputError, match=next(iter(wrong))):
        labctl.campaign(SMALL, out=tmp_path, **{"vary": {"sim.seed": [1]}} | wrong)
