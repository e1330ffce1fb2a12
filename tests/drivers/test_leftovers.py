"""Whatever the last user left on, what goes out is what was asked for, and nothing else."""

import numpy as np
import pytest

import labctl
from drivers import registry
from drivers.errors import InstrumentError
from drivers.sim.emulator import Emulator
from labctl.bench.envelope import envelope_symbols
from labctl.running import simulation
from labctl.running.opening import open_session
from labctl.running.setup import set_up
from tests.drivers.benches import dark, running, transmit
from tests.helpers import bench, simulate

LEFT_ON = {"faults": {"left_on": 1.0}, "envelope__pattern_periods": 1}


def unknown_to(devices):
    return [refusal for device in devices.values() for refusal in getattr(device, "refused", ())]


@pytest.mark.parametrize("model", registry.models("awg"))
def test_an_awg_plays_our_waveform_and_no_other(model):
    with running(awg__model=model, **LEFT_ON) as (session, devices):
        awg, gain = devices["awg"], session.bench.awg.amplifier_gain or 1
        symbols = envelope_symbols(session.bench)
        volts = awg.output(1).held((np.arange(len(symbols)) + 0.5) / 50e6) / 2 * gain
        assert (1 - np.sin(np.pi * volts / 4)) / 2 == pytest.approx(symbols, abs=0.01)
        others = range(2, awg.channels + 1)
        assert [each for each in others if awg.output(each).values.any() or session.awg.is_on(each)] == []
        assert not unknown_to(devices)


@pytest.mark.parametrize(
    ("model", "joining"),
    [
        ("keysight-trueform", "SOUR1:TRAC ON"),
        ("keysight-trueform", "SOUR2:VOLT:COUP ON"),
        ("keysight-trueform", "SOUR1:RATE:COUP ON"),
        ("keysight-trueform", "SOUR2:COMB:FEED CH1"),
        ("siglent-sdg", "COUP TRACE,ON"),
        ("siglent-sdg", "C2:CMBN ON"),
    ],
)
def test_joined_channels_do_not_put_the_envelope_on_the_laser(model, joining):
    keys = {"sweep__source": "ramp", "sweep__tuning_hz_per_v": 12.5e9, "sweep_awg__channels": [2]}
    settings = simulation.suited(bench(**keys, awg__model=model, sweep_awg__model=model))
    with simulation.simulate(settings) as simulated:
        awg, addressed = simulated.servers["awg"].device, simulation.with_addresses(settings, simulated)
        awg.obey(joining)
        shared = labctl.load_bench(addressed, {"sweep_awg.resource": addressed.awg.resource})
        with open_session(set_up(shared)) as session:
            transmit(session)
            ramp = awg.output(2)
    assert (np.abs(ramp.values / 2).max(), ramp.cycle_s) == pytest.approx((0.2, 10e-6), rel=0.01)


@pytest.mark.parametrize(
    ("model", "meddling"),
    [
        ("keysight-trueform", "SOUR1:VOLT 0.5"),
        ("siglent-sdg", "C1:BSWV OFST,1"),
        ("keysight-m8190a", ":DAC1:VOLT:AMPL 0.7"),
        ("keysight-m8195a", ":VOLT1:OFFS 0.5"),
        ("tektronix-awg", "SOUR1:VOLT 0.5"),
    ],
)
def test_a_level_that_changes_after_loading_keeps_every_output_off(model, meddling, monkeypatch):
    with dark(awg__model=model, envelope__pattern_periods=1) as (session, devices):
        load = session.awg.load
        monkeypatch.setattr(
            session.awg, "load", lambda playback: (load(playback), devices["awg"].obey(meddling))
        )
        with pytest.raises(InstrumentError, match="has changed since"):
            transmit(session)
        assert not any([session.awg.is_on(1), session.sweep_awg.is_on(1), devices["bias"].on[1]])


def test_a_trueform_itself_refuses_to_pass_the_benchs_limit():
    with running(awg__max_voltage_v=2.5, awg__amplifier_gain=2) as (_, devices):
        devices["awg"].obey("SOUR1:VOLT 5", "SOUR1:VOLT:OFFS 1")
        assert np.abs(devices["awg"].output(1).values).max() <= 2.5
        assert (devices["awg"].get("lowest"), devices["awg"].get("highest")) == (-1.25, 1.25)


def test_the_trigger_rises_at_the_start_of_the_sweep():
    with running(sweep__source="ramp", **LEFT_ON) as (_, devices):
        assert devices["sweep_awg"].marker().edge_s == 0


@pytest.mark.parametrize(
    ("model", "channel"), [("keithley-2400", 1), ("keysight-e36300", 2), ("rigol-dp800", 1)]
)
def test_a_supply_gives_its_setting_on_our_output_alone(model, channel):
    keys = {
        "bias__model": model,
        "bias__channel": channel,
        "bias__voltage_v": 2.0,
        "bias__max_voltage_v": 2.5,
    }
    with running(**keys, **LEFT_ON) as (_, devices):
        supply = devices["bias"]
        assert (supply.output_v(), max(supply.history_v)) == pytest.approx((2, 2), abs=0.005)
        assert {(supply.on[each], supply.volts[each]) for each in supply.on if each != channel} <= {
            (False, 4.5)
        }
        assert not unknown_to(devices)
        if model == "keithley-2400":
            assert supply.get("limit") == 20  # the lowest that it has
        else:
            supply.obey(f"VOLT 3,(@{channel})", f":SOUR{channel}:VOLT 3")
            assert supply.output_v() == 0


def test_the_rear_terminals_of_a_2400_are_used_when_the_bench_file_says_so():
    with running(bias__terminals="rear") as (_, devices):
        assert devices["bias"].get("terminals") == "REAR"


@pytest.mark.parametrize("model", registry.models("scope"))
def test_a_scope_records_the_same_whatever_was_left_on(model, monkeypatch):
    emulators, start = [], Emulator.__init__
    monkeypatch.setattr(Emulator, "__init__", lambda self: (start(self), emulators.append(self))[0])
    keys = {"scope__model": model, "impairments": "none", "velocity_mps": 2.0, "envelope__pattern_periods": 4}
    result = simulate(12, **keys, scope__frame_periods=6, faults={"left_on": 1.0})
    assert (result.range_m, result.velocity_mps) == pytest.approx((5, 2), abs=2e-3)
    assert (result.comm_snr_db, result.targets[0].snr_db) == pytest.approx((15, 10), abs=0.4)
    assert (result.warnings, unknown_to(dict(enumerate(emulators)))) == ([], [])


def test_off_reaches_the_marker_of_an_m8195a_that_another_program_has_started():
    settings = simulation.suited(bench(sweep_awg__model="keysight-m8195a"))
    with simulation.simulate(settings) as simulated:
        (awg := simulated.servers["sweep_awg"].device).obey(":OUTP1 ON", ":OUTP2 ON", ":OUTP3 ON")
        labctl.off(simulation.with_addresses(settings, simulated))
    assert not any(awg.get("on", each) for each in (1, 2, 3))
