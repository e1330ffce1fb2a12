"""A step that is cut short, or an instrument that answers amiss, leaves no output on and no level wrong."""

import errno
from pathlib import Path

import pytest

import labctl
from drivers.errors import AbandonedError, InstrumentError
from labctl.bench.envelope import envelope_symbols
from labctl.plugins import conform
from labctl.running import simulation
from labctl.running.bench import run_bench
from labctl.running.hold import Hold
from labctl.running.setup import set_up
from labctl.running.traffic_log import logging_to
from tests.drivers.benches import dark, running
from tests.helpers import bench

QUICK = {"impairments": "none", "envelope__pattern_periods": 2}


def test_an_output_whose_address_now_answers_as_another_model_may_still_be_on():
    with pytest.raises(labctl.UnsafeError) as caught, running() as (session, devices):  # noqa: PT012
        devices["awg"].identity = "Acme,Other,0,1"
        session.awg.close()
        with pytest.raises(InstrumentError, match="not the model"):
            session.outputs.ask("awg")
    assert caught.value.outputs == {"awg": "unknown", "sweep_awg": "off", "bias": "off"}


@pytest.mark.parametrize("accepts_any", [False, True])
def test_a_stale_reply_with_commas_is_not_taken_for_the_identity(accepts_any):
    with dark(awg__accept_any_identity=accepts_any) as (session, devices):
        devices["awg"].leftover = b"C1:OUTP ON,LOAD,50,PLRT,NOR\n"
        devices["awg"].faults.force("leftover_reply")
        session.awg.close()
        session.awg.connect()
        assert session.awg.identity == devices["awg"].identity


def test_the_bias_stays_at_zero_once_it_has_been_halted():
    with running(bias__voltage_v=1.0) as (session, devices):
        session.halt()
        with pytest.raises(AbandonedError):
            session.bias.ramp(session.bias_setup, 1.0)
        assert (devices["bias"].volts[1], devices["bias"].on[1]) == (0, False)


def fail_once(monkeypatch, owner, name, after=0):
    call, calls = getattr(owner, name), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == after + 1:
            raise InstrumentError("it failed")
        return call(*arguments)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize(("step", "after"), [("set_voltage", 2), ("measured_v", 0)])
def test_a_change_that_fails_while_the_bias_moves_gives_way_to_the_old_bias(monkeypatch, step, after):
    with run_bench(set_up(bench(awg__ac_coupled=True, **QUICK))) as opened:
        opened.transmit()
        source = opened.session.simulated.servers["bias"].device
        before_v = source.volts[1]
        fail_once(monkeypatch, opened.session.bias, step, after)
        with pytest.raises(InstrumentError, match="it failed"):
            opened.apply({"envelope.levels": [0.2, 0.5]})
        opened.frame(2)
        assert source.volts[1] == pytest.approx(before_v, abs=1e-3)


def test_the_bias_is_not_held_on_an_envelope_that_failed_to_load(monkeypatch):
    with run_bench(set_up(bench(**QUICK))) as opened:
        frames, states = opened.frames(4, most_segments=1), []
        opened.apply({"scope.frame_periods": 2})
        next(frames)
        for name in ("tick", "catch_up"):
            monkeypatch.setattr(Hold, name, lambda _: states.append(opened.session.outputs.states["awg"]))
        for go_on in (lambda: next(frames), opened.start_afresh, lambda: opened.frame(2)):
            fail_once(monkeypatch, opened.session.awg, "upload")
            with pytest.raises(InstrumentError, match="it failed"):
                opened.apply({"envelope.nsp": 0.9})
            go_on()
    assert states == ["on"] * 3


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it stands for a full disk")
def test_a_log_on_a_full_disk_does_not_hide_an_output_that_may_be_on():
    def run(error):
        with logging_to(Path("/dev/full"), "measure", bench()) as log:
            log({"call": "open"})
            if error:
                raise error

    with pytest.raises(labctl.UnsafeError) as caught:
        run(labctl.UnsafeError("awg MAY STILL BE ON"))
    assert "No space left" in caught.value.__notes__[0]
    with pytest.raises(OSError, match="/dev/full") as full:
        run(None)
    assert full.value.errno == errno.ENOSPC


def test_conform_pays_no_heed_to_a_channel_that_the_bench_does_not_use():
    settings = simulation.suited(bench(awg__channel=2, sweep_awg__model="none", envelope__pattern_periods=1))
    with simulation.simulate(settings) as simulated:
        simulated.servers["awg"].device.obey("OUTP1 ON")
        checks = conform("awg", simulation.with_addresses(settings, simulated))
    assert [check.claim for check in checks if not check.ok] == []


def test_an_emulated_stream_sends_the_channels_that_its_bench_file_reads(cli, monkeypatch):
    found = []

    def measure(_):
        if not found:
            found.append(None)
            found.append(labctl.measure("emulated.toml", periods=20))
            raise KeyboardInterrupt

    monkeypatch.setattr(
        "labctl.cli.instrument_commands.time", type("time", (), {"monotonic": float, "sleep": measure})
    )
    cli("emulate", scope__model="stream", sweep_awg__model="none", envelope__pattern_periods=8)
    assert found[1].rate_bits == pytest.approx(1.71, abs=0.05)


@pytest.mark.parametrize(
    ("whole", "damaged"), [('"periods": 2', '"periods": "x"'), ('"arguments": {', '"arguments": 1, "x": {')]
)
def test_a_damaged_log_is_refused(cli, whole, damaged):
    labctl.measure(bench(**QUICK), periods=2, log="log")
    Path("log").write_text(Path("log").read_text().replace(whole, damaged, 1))
    assert cli("replay", "log").refused(2, "damaged")


def test_off_says_that_it_turned_nothing_off_when_the_only_output_is_unclear(cli):
    keys = {"sweep_awg__model": "none", "awg__chanel": 1}
    assert cli("off", **keys).refused(2, "awg.chanel")
    with dark(sweep_awg__model="none") as (session, _):
        keys |= {f"{name}__resource": session.drivers[name].link.resource for name in ("awg", "scope")}
        assert cli("off", **keys).refused(1, "awg.chanel", "awg could not be confirmed off")


@pytest.mark.parametrize(("most_v", "is_held"), [(3, False), (5, True)])
def test_a_bias_that_has_no_room_to_be_held_draws_a_warning(most_v, is_held):
    with running(bias__max_voltage_v=most_v, **QUICK) as (session, _):
        Hold(session, {"v_pi_v": 4.0}, envelope_symbols(session.bench))
        assert any("not held" in each for each in session.cautions) != is_held
