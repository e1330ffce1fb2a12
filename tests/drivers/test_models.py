"""Relatives of the emulated models, their memory and ranges, and the lines that lead to them."""

import contextlib
import json
import os
import select
import sys
import termios
import threading
import tty

import numpy as np
import pytest

import labctl
from drivers import registry
from drivers.errors import InstrumentError
from drivers.sim.bench import EMULATORS
from drivers.sim.emulators.keithley_2400 import Keithley2400Emulator
from tests.drivers.benches import dark, running
from tests.drivers.transcript import talking
from tests.helpers import bench, simulate

CLEAN = {"impairments": "none", "envelope__pattern_periods": 4}


def playing(monkeypatch, family, model=None, **attributes):
    kind = EMULATORS[family]
    if model:
        maker, _, rest = kind.identity.split(",", 2)
        attributes["identity"] = f"{maker},{model},{rest}"
    for name, value in attributes.items():
        monkeypatch.setattr(kind, name, value)


@pytest.mark.parametrize(
    ("family", "points"),
    [*((each, 100_000) for each in registry.models("scope")), ("keysight-infiniivision", 500_000)],
)
def test_frames_are_fitted_to_a_small_memory(family, points, tmp_path):
    settings = bench(scope__model=family, scope_memory_points=points, **CLEAN)
    result = labctl.measure(settings, periods=300 if points > 1e5 else 120, out=tmp_path / "a.h5")
    assert labctl.info(tmp_path / "a.h5").channels[0].sample_rate_hz >= 200e6
    assert (result.range_m, result.comm_snr_db) == pytest.approx((5, 15), rel=0.02)
    assert not result.warnings


def test_a_memory_that_holds_no_period_is_named_before_any_output_is_on(cli, served):
    path, servers = served
    servers["scope"].device.memory_points = 500
    assert cli("measure", path, "--out", "a.h5", "--laser-on").refused(2, "memory")
    assert (list(servers["bias"].device.history_v), servers["awg"].device.get("on")) == ([0], False)
    outcome = cli("doctor", path, "--json")
    (scope,) = (each for each in json.loads(outcome.out)["instruments"] if not each["ok"])
    assert (outcome.status, scope["name"], "memory" in scope["problem"]) == (1, "scope", True)


def test_doctor_says_what_a_small_memory_means(cli):
    found = cli("doctor", "--json", sim__scope_memory_points=100_000).json
    assert "50 periods" in next(each for each in found["instruments"] if each["name"] == "scope")["notes"][0]


def test_a_rate_below_the_one_asked_draws_a_warning_live_and_later(tmp_path):
    settings = bench(scope__model="rigol", scope__sample_rate_hz=1e9, **CLEAN)
    live = labctl.measure(settings, periods=4, out=tmp_path / "a.h5")
    assert "250 MSa/s, and 1 GSa/s was asked" in live.warnings[0]
    assert labctl.analyze(tmp_path / "a.h5").warnings == live.warnings == labctl.doctor(settings).warnings


@pytest.mark.parametrize("family", ["keysight-infiniium", "keysight-infiniivision"])
def test_a_scope_that_stops_below_8_v_is_used(family, monkeypatch):
    playing(monkeypatch, family, widest_range_v=3.2)
    assert simulate(4, scope__model=family, **CLEAN).range_m == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize(
    ("family", "model", "channels"),
    [
        ("keysight-infiniium", "MXR058A", 8),
        ("keysight-infiniium", "EXR208A", 8),
        ("keysight-infiniium", "MXR604A", 4),
        ("keysight-infiniium", "UXR0334A", 4),
        ("keysight-infiniium", "DSOS804A", 4),
        ("lecroy", "HDO8108", 8),
        ("lecroy", "MDA810A", 8),
        ("lecroy", "WR8058HD", 8),
        ("lecroy", "WR8054", 4),
    ],
)
def test_eight_channels_are_known_by_the_model(family, model, channels):
    maker = EMULATORS[family].identity.partition(",")[0]
    greeting = "CHDR OFF" if family == "lecroy" else ":SYST:HEAD OFF"
    (scope := talking(registry.driver_class("scope", family), f"{maker},{model},0,1", greeting)).connect()
    assert scope.limits().channels == channels


@pytest.mark.parametrize(
    ("table", "family", "model", "attributes", "keys"),
    [
        ("scope", "keysight-infiniium", "MXR058A", {"channels": 8}, {"scope__q_channel": 8}),
        ("scope", "lecroy", "WS3024", {}, {}),
        ("scope", "rigol", "DHO924", {}, {}),
        ("sweep_awg", "keysight-m8190a", None, {"options": "002,14B"}, {}),
        ("awg", "tektronix-awg", None, {"options": "208"}, {"envelope__symbol_rate_hz": 33.333e6}),
        ("power_meter", "thorlabs-pm100", "PM101R", {}, {}),
    ],
)
def test_a_relative_measures_the_scene(table, family, model, attributes, keys, monkeypatch):
    playing(monkeypatch, family, model, **attributes)
    result = simulate(20, **{f"{table}__model": family}, **keys, **CLEAN)
    assert (result.range_m, result.comm_snr_db) == pytest.approx((5, 15), rel=0.02)
    assert not result.warnings


ROLES = {"awg": "awg", "scope": "scope", "bias": "bias_source", "power_meter": "power_meter"}


@pytest.mark.parametrize(
    ("table", "family"),
    [(table, family) for table, role in ROLES.items() for family in registry.models(role)],
)
def test_accept_any_identity_tries_a_driver_on_a_stranger(table, family, monkeypatch):
    playing(monkeypatch, family, identity="Stranger Inc.,X,0,1")
    keys = {f"{table}__model": family, "envelope__pattern_periods": 1, "sweep_awg__model": "none"}
    (refused,) = (each for each in labctl.doctor(bench(**keys)).instruments if not each.ok)
    assert "accept_any_identity" in refused.cure
    found = labctl.doctor(bench(**keys, **{f"{table}__accept_any_identity": True}))
    assert found.ok
    assert "Stranger" in found.warnings[0]


def test_an_instruments_own_warning_is_shown(monkeypatch):
    words = "WARNING : CURRENT REMOTE CONTROL INTERFACE IS TCPIP"
    playing(monkeypatch, "lecroy", execute=lambda self, commands: words.encode())
    with pytest.raises(labctl.BenchError, match=words):
        simulate(scope__model="lecroy", scope__accept_any_identity=True)


def test_a_wavelength_that_the_meter_ignores_is_noticed(monkeypatch):
    with dark() as (session, devices):
        store = devices["power_meter"].store
        monkeypatch.setattr(
            devices["power_meter"], "store", lambda name, *rest: name == "wavelength" or store(name, *rest)
        )
        with pytest.raises(InstrumentError, match="980"):
            session.power_meter.configure(1550e-9)


def problem_with(served, table, **keys):
    settings = labctl.load_bench(served[0], {f"{table}.{key}": value for key, value in keys.items()})
    found = next(each for each in labctl.doctor(settings).instruments if each.name == table)
    return f"{found.problem}; {found.cure}"


@pytest.mark.parametrize(
    ("resource", "modules", "words"),
    [
        ("USB0::0x1313::0x8078::P0::INSTR", ("usb",), "pyusb"),
        ("GPIB0::24::INSTR", ("gpib", "gpib_ctypes"), "gpib-ctypes"),
    ],
)
def test_a_missing_library_is_named_as_the_cause(served, resource, modules, words):
    import importlib.util

    if any(map(importlib.util.find_spec, modules)):
        pytest.skip("the library is installed, so this would reach a real bus")
    said = problem_with(served, "power_meter", resource=resource, visa_library="@py")
    assert words in said
    assert "cable" not in said


def test_the_visa_library_is_the_one_named(served, tmp_path):
    assert problem_with(served, "scope", visa_library="@py") == "None; None"
    said = problem_with(served, "scope", visa_library=str(tmp_path / "visa.so"))
    assert ("visa.so" in said, "visa_library" in said, "cable" in said) == (True, True, False)


@contextlib.contextmanager
def on_a_serial_port(emulator, speed):
    """A pseudo-terminal, behind which the emulator hears nothing at another speed."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    ending, buffer = threading.Event(), bytearray()

    def serve():
        while not ending.is_set():
            if select.select([ours], [], [], 0.02)[0]:
                heard = os.read(ours, 4096)
                buffer.extend(heard if termios.tcgetattr(theirs)[5] == speed else b"")
                for delivery in emulator.consume(buffer, False):
                    os.write(ours, delivery.data)

    (thread := threading.Thread(target=serve)).start()
    try:
        yield os.ttyname(theirs)
    finally:
        ending.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


@pytest.mark.skipif(sys.platform != "linux", reason="it takes a pseudo-terminal that keeps its speed")
@pytest.mark.parametrize(("terminator", "ending"), [("CR", b"\r"), ("CRLF", b"\r\n"), ("\r", b"\r")])
def test_a_2400_on_rs232_is_reached_at_its_baud_rate_and_with_its_terminator(served, terminator, ending):
    emulator = Keithley2400Emulator()
    emulator.terminator = ending
    with on_a_serial_port(emulator, termios.B19200) as port:
        keys = {"resource": f"ASRL{port}::INSTR", "timeout_s": 0.2, "visa_library": "@py"}
        assert "baud_rate and terminator" in problem_with(served, "bias", **keys)
        keys |= {"baud_rate": 19200, "terminator": terminator, "resource": port, "timeout_s": 2}
        assert problem_with(served, "bias", **keys) == "None; None"


@pytest.mark.parametrize(
    ("family", "points"), [("keysight-trueform", 20), ("siglent-sdg", 6), ("keysight-m8190a", 240)]
)
def test_a_symbol_has_as_many_points_as_the_awg_allows(family, points):
    with running(awg__model=family, envelope__pattern_periods=4) as (_, devices):
        assert devices["awg"].output(1).sample_rate_hz == pytest.approx(points * 50e6)


def test_the_trueforms_filter_is_3_db_down_at_13_percent_of_its_rate():
    with running(impairments={"awg_filter": True}) as (session, devices):
        before, after = (
            np.abs(np.fft.rfft(each.values))
            for each in (devices["awg"].output(1), session.simulated.world.drive())
        )
    corner = round(0.13 * 2 * (len(before) - 1))
    assert 2 * after[corner] / before[corner] == pytest.approx(0.5**0.5, abs=0.01)


def test_few_points_a_symbol_cost_rate_and_draw_a_warning():
    sharp, blurred = (
        simulate(20, impairments={"awg_filter": True}, awg__max_sample_rate_hz=rate_hz)
        for rate_hz in (1e9, 160e6)
    )
    assert (sharp.warnings, "3 points a symbol" in blurred.warnings[0]) == ([], True)
    assert sharp.comm_snr_db > 14.6 > blurred.comm_snr_db + 0.5
