import csv
import io
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import labctl
from labctl.campaigns.folder import CampaignFolder, plan_of, point_name
from labctl.campaigns.theory import theory_columns, theory_curves
from labctl.cli import console
from labctl.pool import Pool
from labctl.running import simulation
from labctl.theory.paper import data
from tests.helpers import bench, range_bound_m

GRID = {"envelope.nsp": [0.1, 0.9], "sim.comm_snr_db": [8, 12], "sim.sensing_snr_db": [0, 10]}
VARY = [part for key, values in GRID.items() for part in ("--vary", f"{key}={','.join(map(str, values))}")]
SMALL = (
    "campaign",
    "--periods",
    10,
    "--out",
    "runs",
    "--workers",
    1,
    "--json",
    "--set",
    "sim.impairments=none",
)
ONE_WORKER = pytest.mark.xdist_group("campaign")


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    return labctl.campaign(bench(impairments="none"), vary=GRID, periods=500, out=folder, workers=1), folder


@ONE_WORKER
@pytest.mark.slow
def test_the_points_lie_on_the_theory(undisturbed):
    found, folder = undisturbed
    assert (len(found.points), found.resumed, found.failed) == (8, 0, 0)
    for point in found.points:
        nsp, comm_snr_db, sensing_snr_db = point["settings"].values()
        design = labctl.design(nsp=nsp, snr_db=comm_snr_db)
        assert point["rate_bits"] == pytest.approx(design.rate_bits, abs=0.04)
        assert point["range_std_m"] == pytest.approx(range_bound_m(sensing_snr_db, design.mean), rel=0.1)
    assert all(
        float(row["rate_bits"]) < float(row["capacity_bits"]) for row in rows_of(folder / "results.csv")
    )
    assert (folder / "results.png").stat().st_size > 20_000


@ONE_WORKER
@pytest.mark.slow
def test_a_campaign_killed_three_times_gives_the_same_table(undisturbed, tmp_path):
    command = [
        sys.executable,
        "-m",
        "labctl",
        "campaign",
        *VARY,
        "--periods",
        "500",
        "--out",
        tmp_path,
        "--json",
    ]
    command += ["--set", "sim.impairments=none", "--workers", "2"]
    for done, pause_s in enumerate(np.random.default_rng(0).uniform(0, 0.5, 3)):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while len(list(tmp_path.glob("point_*.json"))) <= done and process.poll() is None:
                time.sleep(0.01)
            time.sleep(pause_s)
            process.kill()
    last = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert last["resumed"] >= 3
    assert (tmp_path / "results.csv").read_text() == (undisturbed[1] / "results.csv").read_text()
    assert not list(tmp_path.glob(".*"))


@ONE_WORKER
@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_results(undisturbed, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "n_workers": 2, "threads_per_worker": 1, "silence_logs": 60}
    options |= {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(**options) as cluster:
        victims = [next(iter(cluster.workers.values())).pid]

        def kill_a_worker(point):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)

        address = cluster.scheduler_address
        asked = {
            "vary": GRID,
            "periods": 500,
            "out": tmp_path,
            "scheduler": address,
            "on_point": kill_a_worker,
        }
        assert labctl.campaign(bench(impairments="none"), **asked).points == undisturbed[0].points
        files = sorted(tmp_path.glob("*.h5"))[:2]
        assert labctl.analyze_many(files, scheduler=address) == labctl.analyze_many(files, workers=1)
        studies = data.sensing_studies()[:2]
        on_cluster, here = (
            data.run_studies(studies, 200, 7, pool, print) for pool in (Pool(None, address), Pool(1))
        )
        assert on_cluster == here


@ONE_WORKER
@pytest.mark.slow
def test_many_recordings_make_one_table_and_a_bad_one_is_noted(cli, undisturbed, tmp_path):
    (tmp_path / "=broken.h5").write_text("not a recording")
    outcome = cli("batch", undisturbed[1], "=broken.h5", "--out", "all.csv", "--json")
    *good, bad = rows_of(tmp_path / "all.csv")
    assert (outcome.status, bad["file"], bad["range_m"], bool(bad["error"])) == (1, "'=broken.h5", "", True)
    assert sorted(float(row["rate_bits"]) for row in good) == sorted(
        each["rate_bits"] for each in undisturbed[0].points
    )


@pytest.mark.slow
def test_a_campaign_grows_but_refuses_other_settings(cli):
    assert cli(*SMALL, "--vary", "sim.range_m=2,3").json["resumed"] == 0
    grown = cli(*SMALL, "--vary", "sim.range_m=2.0,4,3", scope__timeout_s=9).json
    assert (grown["resumed"], [round(each["range_m"]) for each in grown["points"]]) == (2, [2, 4, 3])
    assert cli(*SMALL, "--vary", "sim.range_m=2,3,4", "--periods", 12).refused(2, "periods = 10, not 12")
    assert cli(*SMALL, "--vary", "sim.range_m=2,3,4", envelope__min=0.2).refused(2, "envelope.min")
    assert cli(*SMALL, "--vary", "sim.range_m=2,3").refused(2, "range_m=4", "not in this grid")
    assert cli(*SMALL, "--vary", "sim.range_m=6", "--force").json["resumed"] == 0


def test_a_failed_point_is_noted_and_the_rest_go_on(cli, tmp_path):
    outcome = cli(*SMALL, "--vary", "scope.trigger_level_v=3,0.25,99", scope__timeout_s=0.3)
    first, second, third = json.loads(outcome.out)["points"]
    assert outcome.refused(1, "2 of 3 points failed")
    assert ("no trigger" in first["error"], first["range_m"], "at most 10" in third["error"]) == (
        True,
        None,
        True,
    )
    assert second["range_m"] == pytest.approx(5, abs=1e-3)
    assert len(rows_of(tmp_path / "runs" / "results.csv")) == 3


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("envelope.nps=0.1,0.2", "did you mean envelope.nsp"),
        ("envelope.nsp", "KEY=V1"),
        ("sim.seed=1,1", "twice"),
    ],
)
def test_a_mistaken_grid_is_refused_before_anything_is_written(cli, tmp_path, vary, words):
    assert cli(*SMALL, "--vary", vary).refused(2, words)
    assert not (tmp_path / "runs").exists()


@pytest.mark.slow
def test_a_hardware_campaign_runs_on_its_one_bench_in_order(tmp_path):
    settings, order = simulation.suited(bench(impairments="none")), []
    with simulation.simulate(settings) as simulated:
        asked = {
            "bench": simulation.with_addresses(settings, simulated),
            "vary": {"envelope.nsp": [0.9, 0.1, 0.5]},
        }
        with pytest.raises(labctl.InputError, match="one point at a time"):
            labctl.campaign(**asked, out=tmp_path, workers=2)
        with pytest.raises(labctl.InputError, match="no effect"):
            labctl.campaign(asked["bench"], vary={"sim.comm_snr_db": [5, 20]}, out=tmp_path)
        labctl.campaign(
            **asked, out=tmp_path, periods=20, on_point=lambda point: order.append(point["rate_bits"])
        )
    assert order == pytest.approx(
        [labctl.design(nsp=nsp, snr_db=15).rate_bits for nsp in (0.9, 0.1, 0.5)], abs=0.04
    )


def test_a_folder_from_before_a_key_existed_resumes(cli, tmp_path):
    """Any key at its default may be a new one, so all of them are taken out of the stored plan."""

    def without(tree, defaults):
        return {
            key: without(value, defaults[key]) if isinstance(value, dict) else value
            for key, value in tree.items()
            if value != defaults.get(key)
        }

    assert cli(*SMALL, "--vary", "sim.range_m=2").json["resumed"] == 0
    stored = json.loads((manifest := tmp_path / "runs" / "campaign.json").read_text())
    stored["plan"]["bench"] = without(stored["plan"]["bench"], labctl.load_bench().as_dict())
    assert stored["plan"]["bench"] == {"sim": {"impairments": {"base": "none"}}}
    manifest.write_text(json.dumps(stored))
    assert cli(*SMALL, "--vary", "sim.range_m=2", scope__retries=1, envelope__order=2).refused(2, "order")
    assert cli(*SMALL, "--vary", "sim.range_m=2").json["resumed"] == 1


def finished(path, settings, base, force=False):
    """The folder of a campaign of one point, after that point has been kept."""
    name = point_name(settings)
    folder = CampaignFolder(path, plan_of(base, None, 10), {name: settings}, force)
    (draft := path / "draft").touch()
    folder.keep(name, draft, {"targets": []})
    return folder


@pytest.mark.parametrize(
    ("settings", "written_out"),
    [
        ({"modulator.v_pi_v": 3.0}, {"v_pi_v": 4.0}),
        ({"sweep.period_s": 20e-6}, {"envelope__symbol_rate_hz": 50e6}),
    ],
)
def test_a_key_that_followed_a_varied_one_cannot_be_pinned_half_way(tmp_path, settings, written_out):
    finished(tmp_path, settings, bench())
    finished(tmp_path, settings, bench(envelope__order=4))
    with pytest.raises(labctl.InputError, match="holds points made with"):
        finished(tmp_path, settings, bench(**written_out))


def test_the_users_own_files_in_the_folder_are_left_alone(tmp_path):
    own = [tmp_path / name for name in (".notes.new", ".checkpoint_3", "point_cloud.h5", "point_list.json")]
    drafts = [tmp_path / name for name in (".12.34.new", ".12.results.csv", f".{point_name({})}.count")]
    for file in own + drafts:
        file.touch()
    finished(tmp_path, {"sim.seed": 1}, bench())
    finished(tmp_path, {"sim.seed": 2}, bench(), force=True).drop_replaced()
    assert [file for file in own + drafts if file.exists()] == own
    assert len(list(tmp_path.glob("point_seed*"))) == 2


def test_points_under_other_limits_or_another_sweep_get_their_own_theory():
    row = {"error": None, "comm_snr_db": 0.0, "sensing_snr_db": 10.0, "range_bound_m": 1e-4}
    benches = [bench(envelope__nsp=0.5, **keys) for keys in ({}, {"seed": 1}, {"envelope__min": 0.5})]
    benches.append(bench(envelope__nsp=0.5, sweep__bandwidth_hz=1e9))
    curves = theory_curves([(row | theory_columns(row, each), each) for each in benches])
    assert (len(curves.capacities), len(curves.bounds), len(curves.frontiers)) == (2, 3, 3)


def test_past_the_snrs_of_the_plot_the_table_keeps_the_capacity_of_the_analysis():
    row = {"error": None, "comm_snr_db": 38.0, "capacity_bits": 10.5, "range_bound_m": None}
    row |= theory_columns(row, bench())
    assert (row["capacity_bits"], theory_curves([(row, bench())]).capacities) == (10.5, [])


@pytest.mark.parametrize("is_attended", [False, True])
def test_the_go_ahead_is_asked_for_the_highest_power_of_the_grid(cli, served, monkeypatch, is_attended):
    monkeypatch.setattr(console, "is_attended", lambda: is_attended)
    monkeypatch.setattr(sys, "stdin", io.StringIO("n\n"))
    outcome = cli("campaign", served[0], "--vary", "laser.power_dbm=9,12,11,30", "--out", "runs")
    assert (outcome.status, outcome.err.count("at up to 12 dBm")) == (2, 1 + is_attended)


def test_a_folder_takes_one_campaign_at_a_time(tmp_path):
    keys = {"vary": {"sim.seed": [1]}, "out": tmp_path, "periods": 4, "workers": 1}

    def intrude(point):
        with pytest.raises(labctl.InputError, match="another campaign is running"):
            labctl.campaign(bench(envelope__pattern_periods=1), **keys, force=True)

    assert labctl.campaign(bench(envelope__pattern_periods=1), **keys, on_point=intrude).failed == 0
    assert labctl.campaign(bench(envelope__pattern_periods=1), **keys).resumed == 1
