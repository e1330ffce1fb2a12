"""Each fault ends in the right samples or in a clear error, and the next shot is right again."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import labctl
from drivers.awg import Playback
from drivers.errors import InstrumentError, LinkError, NoTriggerError
from drivers.scope import ScopeSetup, Vertical
from drivers.scpi import ScpiInstrument, block
from drivers.sim.bench import SERVERS
from drivers.sim.emulator import Emulator, command
from drivers.sim.emulators.siglent_sdg import SiglentEmulator
from drivers.sim.servers.vxi11 import MAX_RECEIVE_BYTES
from drivers.transports.visa import VisaLink
from labctl.running.capture import Capture
from labctl.running.opening import open_session
from labctl.running.setup import set_up
from tests.drivers.benches import running
from tests.helpers import bench

PROTOCOLS = ("socket", "vxi11", "vicp")
SCOPES = ("keysight-infiniivision", "keysight-infiniium", "tektronix-mso", "rigol", "lecroy")
NOISE = np.random.default_rng(0).bytes(300_000)


class Store(Emulator):
    identity = "Tests,Store,0,1"
    payload = NOISE

    @command("DATA?")
    def data(self):
        return block(self.payload)

    @command("DATA")
    def keep(self, payload):
        self.payload = payload

    @command("ECHO?")
    def echo(self, text):
        return text


class Client(ScpiInstrument):
    identity_pattern = "Store"


@pytest.fixture(params=PROTOCOLS)
def wired(request):
    server = SERVERS[request.param](Store(), threading.RLock())
    with (
        contextlib.closing(server),
        contextlib.closing(Client(VisaLink(server.resource, 0.5, "@py"))) as client,
    ):
        yield client, server.device


def fitted(session):
    (capture := Capture(session)).fit_ranges()
    return capture


@pytest.mark.parametrize("fault", [None, "indefinite_block", "no_terminator", "tiny_pieces"])
def test_any_payload_comes_whole_and_leaves_the_link_in_step(wired, fault):
    client, store = wired
    # With a header of 7 or 8 bytes and a terminator, some of these replies are exactly one and two chunks long.
    sizes = [chunks * MAX_RECEIVE_BYTES + extra for chunks in (1, 2) for extra in (-9, -8, -7, 0, 57, 58)]
    payloads = [b"\n" * 5000, NOISE[:999] + b"\n", b"\n", *(NOISE[:size] for size in (60, 61, 62, 63))]
    for store.payload in payloads + [NOISE[:size] for size in sizes if fault != "tiny_pieces"]:
        if fault:
            store.faults.force(fault)
        assert client.ask_block("DATA?", len(store.payload)) == store.payload
        assert client.ask("ECHO? next") == "next"


def test_a_transfer_may_take_longer_than_the_timeout_while_it_makes_progress(wired):
    client, store = wired
    store.payload = NOISE * (1 if "VICP" in client.link.resource else 10)
    store.faults.force("slow_transfer")
    assert client.ask_block("DATA?") == store.payload


@pytest.mark.parametrize("fault", ["late_reply", "stall_in_block", "close_in_block"])
def test_a_broken_reply_is_an_error_and_never_answers_the_next_query(wired, fault):
    client, store = wired
    client.connect()
    store.faults.force(fault)
    with pytest.raises(LinkError, match="check its power"):
        client.ask_block("DATA?")
    assert client.ask("ECHO? next") == "next"
    assert client.ask_block("DATA?") == NOISE


def test_a_block_with_no_length_is_refused_when_none_is_known(wired):
    client, store = wired
    store.faults.force("indefinite_block")
    with pytest.raises(LinkError, match="no block of known length"):
        client.ask_block("DATA?")


def test_replies_left_for_the_last_client_are_skipped(wired):
    client, store = wired
    store.faults.force("leftover_reply")
    assert (client.ask("ECHO? mine"), client.identity) == ("mine", Store.identity)


def test_a_peer_that_stops_reading_ends_the_upload(wired):
    client, store = wired
    store.faults.force("stop_reading")
    with pytest.raises(LinkError):  # noqa: PT012
        client.send_binary("DATA ", block(NOISE * 100))
        client.ask("*OPC?")
    assert client.ask_block("DATA?") == NOISE


def test_an_upload_is_taken_by_its_count(wired):
    client, store = wired
    client.send_binary("DATA ", block(b'\n;"#15,' * 50_000))
    assert (client.ask("*OPC?"), store.payload) == ("1", b'\n;"#15,' * 50_000)


def test_two_threads_get_their_own_answers(wired):
    client, _ = wired

    def ask(number):
        return (
            client.ask(f"ECHO? {number}")
            if number % 5
            else client.ask_block("DATA?") == NOISE and str(number)
        )

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(ask, range(100))) == [str(number) for number in range(100)]


@pytest.mark.parametrize("model", SCOPES)
def test_with_no_trigger_the_last_record_is_not_passed_off_as_new(model):
    with running(scope__model=model) as (session, devices):
        session.scope.configure(
            ScopeSetup({2: Vertical(0.02)}, 2e8, 2e-5, session.bench.scope.trigger_channel)
        )
        (before,) = session.scope.acquire(1)
        assert before[2].clipped() > len(before[2].codes) / 2
        devices["scope"].faults.force("no_trigger")
        with pytest.raises(NoTriggerError, match="marker"):
            session.scope.acquire(0.1)
        assert not np.array_equal(session.scope.acquire(1)[0][2].codes, before[2].codes)


@pytest.mark.parametrize("model", SCOPES[:2])
def test_holes_are_never_samples(model):
    with running(scope__model=model) as (session, devices):
        session.scope.configure(ScopeSetup({2: Vertical(1.0)}, 2e8, 2e-5))
        devices["scope"].faults.force("holes")
        with pytest.raises(InstrumentError, match="holes"):
            session.scope.acquire(1)


def test_a_scope_that_repeats_its_record_is_caught(monkeypatch):
    with running(scope__retries=0) as (session, _):
        frames = fitted(session).frames(1500)
        next(frames)
        monkeypatch.setattr(session.scope, "arm", lambda timeout_s: True)
        with pytest.raises(NoTriggerError, match="last record again"):
            next(frames)


def test_a_tektronix_window_longer_than_the_record_is_set_right():
    with running(scope__model="tektronix-mso") as (session, devices):
        session.scope.configure(ScopeSetup({2: Vertical(1.0)}, 2.5e8, 2e-5, 4))
        devices["scope"].store("stop", 1, 1e7)
        assert len(session.scope.acquire(1)[0][2].codes) == 5002


@pytest.mark.parametrize(("protocol", "tolerance_v"), [("vxi11", 1e-4), ("socket", 0.004)])
def test_a_siglent_upload_that_holds_line_feeds_arrives_whole(monkeypatch, protocol, tolerance_v):
    monkeypatch.setattr(SiglentEmulator, "protocol", protocol)
    volts = np.arange(-32767, 32768) / 32767
    with running(awg__model="siglent-sdg") as (session, devices):
        session.play("awg", Playback({1: volts}, 1e6))
        assert np.abs(devices["awg"].output(1).values / 2 - volts).max() < tolerance_v


def test_a_rate_clamped_in_silence_stops_the_run(monkeypatch):
    monkeypatch.setattr(SiglentEmulator, "rates_hz", (0, 75e6))
    with pytest.raises(labctl.BenchError, match="gives 75000000"):
        labctl.measure(bench(awg__model="siglent-sdg"))


@pytest.mark.parametrize("fault", ["split_reply", "stray_byte", "bad_checksum", "pending", "leftover_reply"])
def test_the_laser_is_set_right_over_a_bad_line(fault):
    with open_session(set_up(bench(laser__power_dbm=8.2, laser__timeout_s=0.1))) as session:
        laser = session.simulated.servers["laser"].device
        laser.faults.chances = {fault: 1.0 if fault in ("pending", "leftover_reply") else 0.06}
        session.laser.close()
        session.retrying(lambda: session.laser.start(8.2, 193.123456e12))
        assert laser.faults.struck[fault]
        assert laser.registers == {0x30: 1, 0x31: 820, 0x32: 8, 0x35: 193, 0x36: 1234, 0x67: 56, 0x62: 0}
    assert laser.power_w() == 0


@pytest.mark.slow
def test_2000_frames_with_random_faults_hold_no_wrong_or_repeated_frame(tmp_path):
    """The scope's true records are noted as it takes them, and every stored frame must be one of them."""
    keys = {"scope__model": "keysight-infiniivision", "scope__timeout_s": 0.25, "scope__frame_periods": 2}
    faults = (
        "stall_in_block",
        "close_in_block",
        "holes",
        "indefinite_block",
        "no_terminator",
        "short_preamble",
    )
    with running(**keys, scope__retries=5) as (session, devices):
        scope, truth, capture = devices["scope"], set(), fitted(session)
        digitize = scope.digitize

        def noting(channel, *where):
            shares = digitize(channel, *where)
            truth.add(np.rint(shares * 65536).astype("<i2").tobytes())
            return shares

        scope.digitize = noting
        scope.faults.chances = dict.fromkeys(faults, 0.0015) | {"late_reply": 3e-4, "no_trigger": 0.004}
        scope.faults.chances |= {"leftover_reply": 0.3}
        frames = list(capture.frames(4000, most_segments=1))
        scope.faults.chances = {}
    stored = [samples.codes.tobytes() for frame in frames for samples in frame.channels.values()]
    assert len(set(stored)) == len(stored) == 6000
    assert set(stored) <= truth
    assert (np.diff([frame.time_s for frame in frames]) > 0).all()
    losses = sum(scope.faults.struck[name] for name in (*faults[:3], "late_reply", "no_trigger"))
    assert losses > 20
    assert sum(int(frame.gap.split()[0]) for frame in frames if frame.gap) == pytest.approx(losses, abs=2)


@pytest.mark.parametrize("model", SCOPES[2:])
@pytest.mark.slow
def test_a_gap_is_kept_in_the_recording_and_the_range_is_still_right(cli, model):
    keys = {"scope__model": model, "scope__frame_periods": 260, "sim__faults": "{close_in_block = 0.1}"}
    keys |= {"sim__impairments": "none"}
    result = cli("measure", "--periods", 2000, "--out", "a.h5", "--json", **keys, scope__retries=20).json
    assert result["range_m"] == pytest.approx(5, abs=1e-3)
    assert any("gaps from faults" in warning for warning in result["warnings"])
    assert cli("analyze", "a.h5", "--json").json == result
