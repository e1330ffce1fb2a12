"""Instruments that take their time."""

import numpy as np
import pytest

import labctl
from drivers.errors import LinkError
from drivers.instrument import Instrument
from drivers.scope import ScopeSetup, Vertical
from drivers.sim.emulators.digitizer import ScopeEmulator
from drivers.sim.emulators.keithley_2400 import Keithley2400Emulator
from drivers.sim.emulators.rigol import RigolEmulator
from drivers.sim.emulators.supplies import Dp832Emulator
from tests.drivers.benches import dark, running, transmit
from tests.drivers.transcript import Transcript
from tests.helpers import bench, simulate
from tests.served import live_outputs

slow = pytest.mark.slow


@pytest.mark.parametrize("late_s", [0.03, *(pytest.param(each, marks=slow) for each in (0.0, 0.1, 0.24))])
def test_a_laser_whose_replies_are_late_is_lit_and_put_out(late_s):
    with dark(laser__power_dbm=8.2) as (session, devices):
        devices["laser"].late_s = late_s
        session.laser.close()
        session.laser.start(8.2, 194e12)
        assert devices["laser"].power_w() == pytest.approx(6.6e-3, rel=0.01)
        session.laser.close()
    assert devices["laser"].power_w() == 0


@pytest.mark.parametrize("stray", [1, pytest.param(2, marks=slow), pytest.param(3, marks=slow)])
def test_a_slow_laser_that_holds_part_of_a_frame_is_put_out_first(served, stray, monkeypatch):
    path, servers = served
    laser, heard = servers["laser"].device, []
    laser.late_s, laser.registers[0x32] = 0.24, 8
    consume, answer, parts = laser.consume, laser._answer, [b"\x61\x31\x03"[:stray]]

    def out_of_step(buffer, is_whole):
        buffer[:0] = parts.pop() if parts else b""
        return consume(buffer, is_whole)

    monkeypatch.setattr(laser, "consume", out_of_step)
    monkeypatch.setattr(laser, "_answer", lambda frame: (heard.append(frame), answer(frame))[1])
    assert labctl.off(path).outputs["laser"] == "off"
    assert not live_outputs(servers)
    assert heard.index(bytes.fromhex("01320000")) < 8  # its identity alone takes thirty
    assert laser.registers[0x31] == 1350


def test_no_handshake_connects_from_inside_itself():
    class Stubborn(Instrument):
        def handshake(self):
            for _ in range(3):
                try:
                    with self.transaction():
                        raise LinkError("garbled")
                except LinkError:
                    pass
            raise LinkError("it stays garbled")

    link, opened = Transcript(), []
    link.open = lambda: opened.append(1)
    with pytest.raises(LinkError, match="stays garbled"):
        Stubborn(link).connect()
    assert opened == [1]


@pytest.mark.parametrize("lag_s", [0.01, 0.3])
@pytest.mark.parametrize("model", ["keysight-e36300", "rigol-dp800"])
def test_a_supply_that_lags_has_settled_before_anything_goes_on(model, lag_s):
    with dark(bias__model=model, bias__voltage_v=3.0, bias__ramp_v_per_s=1000) as (session, devices):
        devices["bias"].lag_s = lag_s
        transmit(session)
        assert devices["bias"].output_v() == pytest.approx(3, abs=0.005)


def test_a_supply_whose_meter_is_off_is_waited_for_only_once(monkeypatch):
    measured = Keithley2400Emulator.measured_v
    monkeypatch.setattr(Keithley2400Emulator, "measured_v", lambda *given: measured(*given) + 0.02)
    with running(bias__voltage_v=1.0) as (session, _):
        before_s = session.clock()
        session.bias.ramp(session.bias_setup, 1.1)
        assert session.clock() - before_s < 0.2


def test_the_fringe_is_read_after_the_bias_has_settled(tmp_path, monkeypatch):
    monkeypatch.setattr(Dp832Emulator, "lag_s", 0.2)
    settings = bench(bias__model="rigol-dp800", v_pi_v=3.7, bias_offset_v=1.0, impairments="none")
    found = labctl.calibrate(settings, out=tmp_path / "cal.toml", steps=["mzm"]).values
    assert [found[name] for name in ("v_pi_v", "bias_offset_v", "hysteresis_v")] == pytest.approx(
        [3.7, 1, 0], abs=0.01
    )


def test_a_tektronix_awg_runs_by_the_time_that_it_has_been_started():
    with running(sweep_awg__model="tektronix-awg") as (_, devices):
        assert devices["sweep_awg"].running


def test_an_mso5000_is_not_read_before_it_is_ready(monkeypatch):
    monkeypatch.setattr(RigolEmulator, "identity", "RIGOL TECHNOLOGIES,MSO5074,MS5A000000000,00.01.03")
    result = simulate(20, scope__model="rigol", scope__retries=0, impairments="none")
    assert (result.range_m, result.warnings) == (pytest.approx(5, abs=1e-3), [])


def test_each_fastframe_has_its_own_block_and_its_own_offset():
    with running(scope__model="tektronix-mso") as (session, devices):
        for segments in (3, 4):  # the emulator spells its time stamps in two ways
            session.scope.configure(ScopeSetup({2: Vertical(1.0)}, 2.5e8, 2e-5, 4, segments=segments))
            traces, record = [each[2] for each in session.scope.acquire(1)], devices["scope"].record
            starts_s = [record.start_s + each for each in record.lateness_s]
            assert [each.start_s for each in traces] == pytest.approx(starts_s, abs=1e-12)
            assert [each.trigger_s for each in traces] == pytest.approx(
                devices["scope"].trigger_times_s(), abs=1e-9
            )


MOVING = {"velocity_mps": 10.0, "scope__frame_periods": 20, "scope__model": "rigol", "impairments": "none"}


@pytest.mark.parametrize("model", ["keysight-infiniivision", "tektronix-mso", "rigol"])
def test_a_slow_transfer_does_not_move_the_stamps(model, monkeypatch):
    monkeypatch.setattr(ScopeEmulator, "jitter_s", 0.02)
    with labctl.open_bench(bench(**MOVING | {"scope__model": model})) as running_bench:
        scope, misses_s = running_bench._running.session.simulated.servers["scope"].device, []
        for frame in running_bench.frames(160):
            misses_s.append(frame.time_s - scope.record.shots[0].time_s)
            assert 0 < frame.time_doubt_s < 2e-4
    assert np.ptp(misses_s) < 3e-4


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(each, marks=slow) for each in range(2, 8))])
def test_the_doubt_in_the_stamps_is_in_the_stated_uncertainty(seed, tmp_path, monkeypatch):
    """Each of the scope's replies is held up by as much as 20 ms, so no stamp can be better than that."""
    lags_s = np.random.default_rng(seed)
    monkeypatch.setattr(ScopeEmulator, "reply_s", property(lambda _: lags_s.uniform(0, 0.02)))
    keys = MOVING | {"velocity_mps": 1.0, "seed": seed}
    live = labctl.measure(bench(**keys), periods=160, out=tmp_path / "a.h5")
    assert abs(live.range_m - 5) < 3.5 * live.range_uncertainty_m < 5e-4
    assert live.range_std_m < 1.5 * live.range_bound_m
    assert labctl.analyze(tmp_path / "a.h5") == live
