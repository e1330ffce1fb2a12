"""Files over the simulated bench, through the drivers, as users send them."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import labctl
from dsp.coding.assembly import MAX_FILE_BYTES
from labctl.running import session as session_module
from labctl.transfer.decoding import decode
from labctl.transfer.ranging import PieceRanger
from labctl.transfer.sending import send
from tests.helpers import bench

SHORT = {"scope__frame_periods": 40}
CAPACITY_BITS = 2.597  # at priority 0.5 and 14 dB


def noise(size):
    return np.random.default_rng(size).bytes(size)


@pytest.fixture
def carry(tmp_path):
    """Send bytes, and check that the file is there and the same if and only if it is called intact."""

    def invoke(payload, settings, **options):
        source, target = tmp_path / "payload", tmp_path / "received"
        source.write_bytes(payload)
        result = send(source, settings, received=target, **options)
        assert (target.read_bytes() if target.exists() else None) == (payload if result.intact else None)
        return result

    return invoke


def test_the_net_rate_is_over_80_percent_of_capacity_and_ranging_is_as_good_as_with_the_pattern(carry):
    settings, steps = bench(comm_snr_db=14, impairments="none", range_m=3.3), []
    result = carry(noise(250_000), settings, progress=lambda *step: steps.append(step))
    assert result.net_rate_bits == 8 * 250_000 / result.symbols_sent
    assert 0.8 * CAPACITY_BITS < result.net_rate_bits < CAPACITY_BITS
    assert result.comm_snr_db == pytest.approx(14, abs=0.1)
    assert result.range_m == pytest.approx(3.3, abs=1e-4)
    assert result.range_std_m == pytest.approx(labctl.measure(settings, periods=2000).range_std_m, rel=0.05)
    assert result.warnings == []
    assert steps == sorted(steps)
    assert steps[-1] == (250_000, 250_000)


@pytest.mark.parametrize(
    ("payload", "priority"),
    [(b"", 0.5), (b"\x00", 0), (bytes(9000), 0.5), (b"\xff" * 3000, 0.9)],
    ids=range(4),
)
def test_what_reaches_the_modulator_meets_the_constraint_for_any_payload(
    carry, monkeypatch, payload, priority
):
    played, playback_of = [], session_module.envelope_playback

    def spy(*arguments):
        played.append((1 - np.sin(np.pi * (playback := playback_of(*arguments)).volts[1] / 4.0)) / 2)
        return playback

    monkeypatch.setattr(session_module, "envelope_playback", spy)
    result = carry(payload, bench(envelope__nsp=priority, modulator__v_pi_v=4.0, **SHORT))
    threshold = 1 + (1 - priority) * (np.log(10) / 0.9 - 1)
    assert result.intact
    played = played[1:]  # the first is a check of the drive's limits, and is never played
    assert len(played) == result.pieces
    assert max(np.mean(1 / each) for each in played) <= threshold
    assert result.mean_inverse_envelope == pytest.approx(np.mean(1 / np.concatenate(played)))
    assert result.warnings == []


@pytest.mark.parametrize(
    ("awg", "scope"),
    [
        ("keysight-m8190a", "keysight-infiniium"),
        ("keysight-m8195a", "tektronix-mso"),
        ("siglent-sdg", "rigol"),
        ("tektronix-awg", "lecroy"),
    ],
)
@pytest.mark.slow
def test_a_file_arrives_through_every_model(carry, awg, scope):
    result = carry(noise(5000), bench(awg__model=awg, scope__model=scope, **SHORT))
    assert result.intact
    assert result.range_m == pytest.approx(5, abs=1e-3)


def test_the_order_follows_the_measured_snr_and_no_setting(carry):
    low = carry(noise(1000), bench(comm_snr_db=6, envelope__snr_db=30, envelope__order=16, **SHORT))
    high = carry(noise(9000), bench(comm_snr_db=20, envelope__snr_db=3, **SHORT), force=True)
    assert (low.intact, high.intact, low.order) == (True, True, 2)
    assert high.order >= 20


def test_a_file_outlives_faults_of_the_instruments(carry):
    faults = {"no_trigger": 0.15, "close_in_block": 0.08, "holes": 0.1, "indefinite_block": 0.3}
    result = carry(noise(20_000), bench(faults=faults, scope__retries=20, scope__timeout_s=0.3, **SHORT))
    assert result.intact


def test_a_moving_target_is_ranged_past_the_aliasing_limit_across_pieces(carry):
    result = carry(noise(15_000), bench(range_m=22, velocity_mps=-3, **SHORT))
    assert result.pieces > 3
    assert (result.range_m, result.velocity_mps) == pytest.approx((22, -3), abs=0.01)


def test_a_scope_that_cannot_keep_its_rate_is_said_to_shorten_the_range(carry):
    result = carry(b"abc", bench(scope__model="rigol", scope__sample_rate_hz=4e10, scope__frame_periods=20))
    assert result.intact
    assert "A target past 18.7 m is aliased" in result.warnings[0]


@pytest.mark.slow
def test_a_calibration_straightens_the_levels_and_zeroes_the_range(cli):
    truth = {"sim__bias_offset_v": 0.5, "sim__range_offset_m": 1.5, "sim__v_pi_v": 4.3}
    Path("in").write_bytes(noise(6000))
    assert cli("calibrate", "--out", "cal.json", **truth).status == 0
    plain = cli("send", "in", "--received", "a", "--json", **truth, **SHORT).json
    better = cli(
        "send", "in", "--received", "b", "--calibration", "cal.json", "--json", **truth, **SHORT
    ).json
    assert (plain["range_m"], better["range_m"]) == pytest.approx((6.5, 5), abs=0.01)
    assert "v_pi_v" in plain["warnings"][0]
    assert better["warnings"] == []
    assert better["net_rate_bits"] > plain["net_rate_bits"]


def test_a_recording_decodes_without_the_payload_and_serves_info_and_analyze(cli):
    Path("in").write_bytes(payload := noise(12_000))
    sent = cli("send", "in", "--received", "out", "--out", "run.h5", "--json", **SHORT).json
    Path("in").unlink()
    assert cli("decode", "run.h5", "--received", "again", "--json").json["sha256"] == sent["sha256"]
    assert Path("again").read_bytes() == Path("out").read_bytes() == payload
    assert cli("decode", "run.h5", "--received", "again").refused(2, "--force")
    assert cli("info", "run.h5", "--json").json["periods"] == sent["periods"]
    analysis = cli("analyze", "run.h5", "--json").json
    assert analysis["range_m"] == pytest.approx(sent["range_m"], abs=1e-4)
    assert analysis["rate_bits"] is None
    assert "labctl decode" in analysis["warnings"][0]


def test_an_interrupted_transfer_is_safe_and_leaves_no_file_live_or_offline(carry, tmp_path, monkeypatch):
    unsafe, make_safe = [], session_module.Session.make_safe
    monkeypatch.setattr(session_module.Session, "make_safe", lambda self: unsafe.append(make_safe(self)))

    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        carry(noise(12_000), bench(**SHORT), out=tmp_path / "run.h5", progress=interrupt)
    result = decode(tmp_path / "run.h5", received=tmp_path / "again")
    assert unsafe == [[]]
    assert (result.intact, result.sha256) == (False, None)
    assert "of its 12,000 bytes are missing" in result.failure
    assert sorted(path.name for path in tmp_path.iterdir()) == ["payload", "run.h5"]


def test_a_dead_link_ends_with_status_1_no_rate_and_the_older_file_untouched(cli):
    Path("in").write_bytes(b"new")
    Path("out").write_bytes(b"old")
    outcome = cli("send", "in", "--received", "out", "--force", "--json", sim__comm_snr_db=-15, **SHORT)
    result = json.loads(outcome.out)
    assert (outcome.status, result["intact"], result["net_rate_bits"], result["received"]) == (
        1,
        False,
        0,
        None,
    )
    assert "did not arrive" in outcome.err.splitlines()[-1]
    assert Path("out").read_bytes() == b"old"


@pytest.mark.parametrize(
    ("arguments", "keys", "words"),
    [
        ("send in --received out", {"envelope__nsp": 1}, "lower envelope.nsp"),
        ("send in --received out", {"envelope__nsp": 0.99999}, "lower the sensing priority"),
        ("send in --received out", {"scope__frame_periods": 2}, "scope.frame_periods"),
        ("send in --received out", {"scope__apd_channel": 0}, "scope.apd_channel"),
        ("send in --received out", {"scope__sample_rate_hz": 2e7}, "a sample or more for each symbol"),
        ("send in --received out", {"awg__max_voltage_v": 0.5}, "awg.max_voltage_v"),
        ("send missing --received out", {}, "check the path"),
        ("send . --received out", {}, "check the path"),
        ("send huge --received out", {}, "64 MiB"),
        ("send in --received huge", {}, "--force"),
        ("send in --received in --force", {}, "also an input"),
        ("send in --received out --out out", {}, "cannot be both"),
        ("decode in --received out", {}, "not a labctl recording"),
        ("decode plain.h5 --received out", {}, "no file transfer"),
    ],
)
def test_bad_input_is_refused_in_one_line_and_writes_nothing(cli, arguments, keys, words):
    Path("in").write_bytes(b"data")
    Path("plain.h5").write_bytes((Path(__file__).parents[2] / "data" / "version_1.h5").read_bytes())
    with Path("huge").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    assert cli(*arguments.split(), **keys).refused(2, words)
    assert not Path("out").exists()
    assert Path("in").read_bytes() == b"data"


@pytest.mark.slow
def test_the_track_keeps_to_one_of_two_equal_targets_from_piece_to_piece(carry):
    twins = bench(seed=1, impairments="none", more_targets=[{"range_m": 9.0, "relative_db": 0.0}], **SHORT)
    result = carry(noise(20_000), twins)
    assert result.track.range_m == pytest.approx(result.range_m, abs=0.01)


def test_another_target_does_not_stand_in_for_one_that_is_blocked_or_has_faded(tmp_path):
    ranger = PieceRanger()
    weaker, stronger = ({"more_targets": [{"range_m": 9.0, "relative_db": each}]} for each in (-6.0, 6.0))
    for number, scene in enumerate([weaker, {"range_m": 9.0}, stronger]):
        settings = bench(impairments="none", envelope__pattern_periods=8, **scene)
        labctl.measure(settings, periods=8, out=(path := tmp_path / f"{number}.h5"))
        with labctl.open_recording(path) as recording:
            frame = dataclasses.replace(recording.frame(0), time_s=number * 1e-3)
            ranger.feed(frame, recording.header.symbols, recording.header, settings)
    ranges_m = [each[4] for each in np.array_split(ranger.values()["track"].range_m, 3)]
    assert ranges_m == pytest.approx([5, np.nan, 5], abs=0.01, nan_ok=True)


@pytest.mark.slow
def test_an_older_recording_that_was_kept_is_not_said_to_hold_the_transfer(cli):
    Path("in").write_bytes(b"new")
    arguments = "send", "in", "--received", "out", "--out", "run.h5", "--force"
    assert "Recorded  run.h5" in cli(*arguments, **SHORT).out
    failed = cli(*arguments, sim__comm_snr_db=-15, **SHORT)
    assert ("Recorded" in failed.out, "run.unfinished.h5" in failed.err) == (False, True)
