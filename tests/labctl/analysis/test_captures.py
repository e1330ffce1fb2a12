"""Real recordings, through the command line. The expected values come with the captures."""

import numpy as np
import pytest


@pytest.mark.parametrize(("name", "range_m"), [("30cm", 0.311), ("60cm", 0.588)])
def test_sirad_targets(cli, captures, name, range_m):
    sweep = {"sweep__bandwidth_hz": 6.1e9, "sweep__period_s": 101.5e-6, "sweep__shape": "sawtooth"}
    source = captures / "fmcw" / f"sirad_target_{name}.mat"
    assert cli("import", source, "--out", "r.h5", "--map", "iq=complexData", **sweep).status == 0
    result = cli("analyze", "r.h5", "--json", scope__sample_rate_hz=1e6, ranging__min_range_m=0.15).json
    assert result["range_m"] == pytest.approx(range_m, abs=0.01)
    assert result["velocity_mps"] is None


def test_the_walker_is_tracked_in_each_second(cli, captures):
    source = captures / "fmcw" / "can_radar_triangle_walk.wav"
    sweep = {"sweep__bandwidth_hz": 87e6, "sweep__carrier_hz": 2.45e9}
    assert cli("import", source, "--out", "r.h5", "--map", "i=1", "--map", "sync=2", **sweep).status == 0
    assert (
        cli("analyze", "r.h5", "--track", "t.csv", "--json", ranging__moving_only="true").json["periods"]
        == 195
    )
    track = np.genfromtxt("t.csv", delimiter=",", names=True)
    seconds = [track[track["time_s"] // 1 == second] for second in range(9)]
    expected_m = [7.8, 6.5, 5.0, 4.0, 3.8, 4.3, 5.6, 6.9, 8.4]
    assert [np.nanmedian(each["range_m"]) for each in seconds] == pytest.approx(expected_m, abs=0.5)
    assert [np.nanmedian(seconds[each]["velocity_mps"]) for each in (1, 7)] == pytest.approx(
        [-1.4, 1.5], abs=0.4
    )


def test_one_chirp_of_the_ice_radar(cli, captures):
    bare = ("--dtype", "<u2", "--skip-bytes", 1005, "--samples", 500, "--map", "i=1")
    keys = {"sweep__shape": "sawtooth", "sweep__bandwidth_hz": 200e6, "sweep__period_s": 1}
    result = cli(
        "analyze", captures / "fmcw" / "apres_ice.dat", *bare, "--json", **keys, scope__sample_rate_hz=40e3
    )
    assert [target["range_m"] for target in result.json["targets"]] == pytest.approx([1079], abs=30)


def test_the_receding_target_is_tracked_though_the_sync_is_inverted(cli, captures):
    source = captures / "fmcw" / "can_radar_receding.wav"
    keys = {"sweep__bandwidth_hz": 330e6, "sweep__carrier_hz": 2.425e9, "ranging__moving_only": "true"}
    result = cli("analyze", source, "--map", "sync=1", "i=2", "--track", "t.csv", "--json", **keys).json
    track = np.genfromtxt("t.csv", delimiter=",", names=True)
    seconds = [track[np.abs(track["time_s"] - second) < 0.3] for second in (1, *range(4, 13))]
    expected_m = [2.1, 3.0, 4.7, 6.4, 8.1, 10.8, 13.0, 17.1, 21.4, 27.5]
    assert [np.nanmedian(each["range_m"]) for each in seconds] == pytest.approx(expected_m, abs=1.5)
    assert min(np.nanmedian(each["velocity_mps"]) for each in seconds[1:]) > 0
    assert max(abs(target["velocity_mps"]) for target in result["targets"]) < 1


@pytest.mark.parametrize(("period_s", "bandwidth_hz"), [(184e-6, 11.04e9), (51.2e-6, 3.072e9)])
def test_ti_frame(cli, captures, period_s, bandwidth_hz):
    keys = {"sweep__period_s": period_s, "sweep__bandwidth_hz": bandwidth_hz, "sweep__carrier_hz": 79e9}
    keys |= {"sweep__shape": "sawtooth", "scope__sample_rate_hz": 2.5e6}
    found = cli(
        "import", captures / "fmcw" / "ti_77ghz_frame.npy", "--out", "r.h5", "--map", "iq=1", "--json", **keys
    ).json
    assert (found["channels"][0]["min_v"], found["channels"][0]["max_v"]) == (-148, 171)
    targets = cli("analyze", "r.h5", "--json").json["targets"]
    assert [target["range_m"] for target in targets[:2]] == pytest.approx([5.20, 1.98], abs=0.015)
    assert cli("analyze", "r.h5", "--json", ranging__moving_only="true").json["range_m"] == pytest.approx(
        1.98, abs=0.03
    )


def test_56_gbd_on_off_keying(cli, captures):
    source, bits = (
        captures / "pam" / "ook_56gbd_optical_rx.i8",
        captures / "pam" / "ook_56gbd_optical_tx_bits.csv",
    )
    rates = {"scope__sample_rate_hz": 56e9, "envelope__symbol_rate_hz": 56e9}
    assert (
        cli(
            "import", source, "--dtype", "int8", "--map", "apd=1", "--symbols", bits, "--out", "r.h5", **rates
        ).status
        == 0
    )
    result = cli("analyze", "r.h5", "--json").json
    assert result["symbol_error_rate"] <= 3.6e-3
    assert 0.98 <= result["rate_bits"] < 1
    assert result["range_m"] is None


@pytest.mark.parametrize("hint", [{"envelope__symbol_rate_hz": 10.3125e9}, {}])
def test_10gbase_r_clock(cli, captures, hint):
    source = captures / "pam" / "nrz_10gbase_r.f32"
    assert (
        cli(
            "import",
            source,
            "--dtype",
            "float32",
            "--map",
            "apd=1",
            "--out",
            "r.h5",
            scope__sample_rate_hz=40e9,
        ).status
        == 0
    )
    assert cli("analyze", "r.h5", "--json", **hint).json["symbol_rate_hz"] == pytest.approx(
        10.31245e9, rel=2e-6
    )
