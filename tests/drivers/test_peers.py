"""A second opinion on the emulators: PyMeasure's own drivers set them up and read them."""

import contextlib

import numpy as np
import pytest
from pymeasure.adapters import VISAAdapter
from pymeasure.instruments.agilent import Agilent33500
from pymeasure.instruments.keithley import Keithley2400
from pymeasure.instruments.keysight import KeysightDSOX1102G, KeysightE36312A
from pymeasure.instruments.thorlabs import ThorlabsPM100USB

from labctl.running import simulation
from tests.drivers.benches import running
from tests.helpers import bench

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning:pymeasure", "ignore:It is not known:FutureWarning"
)


@contextlib.contextmanager
def peer(kind, server):
    """It fails if the emulator has refused any of the peer's commands."""
    adapter = VISAAdapter(server.resource, visa_library="@py", read_termination="\n", write_termination="\n")
    with contextlib.closing(adapter):
        yield (instrument := kind(adapter))
        assert instrument.ask("*OPC?") == "1"
    assert not server.device.refused


@contextlib.contextmanager
def served_alone(name, **keys):
    with simulation.simulate(simulation.suited(bench(**keys))) as simulated:
        yield simulated.servers[name]


def test_33500():
    with served_alone("awg") as server, peer(Agilent33500, server) as awg:
        awg.reset()
        awg.clear()
        awg.shape, awg.frequency, awg.amplitude, awg.offset, awg.burst_state = "SQU", 2e3, 1.5, 0.25, False
        awg.output = True
        assert (awg.shape, awg.frequency, awg.voltage_high, awg.voltage_low) == ("SQU", 2e3, 1.0, -0.5)
        square = server.device.output(1)
        assert (square.cycle_s, square.values.max() / 2, square.values.min() / 2) == (5e-4, 1.0, -0.5)
        channel, ramp = awg.ch_2, np.linspace(-1, 1, 50)
        channel.data_volatile_clear()
        channel.data_arb("ramp", ramp, "float")
        channel.data_arb("codes", [-32767, 32767] * 20)
        channel.arb_file, channel.shape, channel.arb_srate, channel.arb_filter = "ramp", "ARB", 1e6, "STEP"
        channel.voltage_high, channel.voltage_low, channel.output, awg.output = 1, -1, True, False
        assert (channel.arb_srate, channel.amplitude, awg.check_errors()) == (1e6, 2, [])
        assert server.device.output(2).values / 2 == pytest.approx(ramp, abs=1e-4)


def test_2400():
    with served_alone("bias") as server, peer(Keithley2400, server) as source:
        source.reset()
        source.clear()
        source.source_mode, source.compliance_current, source.source_voltage_range = "voltage", 0.01, 20
        source.front_terminals_enabled, source.four_wire_enabled, source.voltage_nplc = True, False, 1
        source.enable_source()
        source.ramp_to_voltage(-2.5, 5, 0)
        assert (source.voltage, source.current, server.device.output_v()) == pytest.approx(
            (-2.5, -2.5e-6, -2.5), rel=1e-3
        )
        source.shutdown()
        assert (source.source_enabled, source.check_errors()) == (False, [])


def test_e36312a():
    with (
        served_alone("bias", bias__model="keysight-e36300") as server,
        peer(KeysightE36312A, server) as supply,
    ):
        supply.reset()
        output = supply.ch_2
        output.voltage_setpoint, output.current_limit, output.output_enabled = 12, 0.1, True
        readings_v = [output.voltage for _ in range(10)]
        assert readings_v[0] < 6 < 11.99 < readings_v[-1] <= 12
        assert (output.voltage_setpoint, output.current_limit, supply.ch_1.output_enabled) == (12, 0.1, False)
        assert output.current == pytest.approx(12e-6, rel=1e-3)


def test_pm100usb():
    with running() as (session, _), peer(ThorlabsPM100USB, session.simulated.servers["power_meter"]) as meter:
        meter.reset()
        meter.wavelength = 1545
        assert (meter.sensor_name, meter.wavelength, meter.wavelength_max) == ("S154C", 1545, 1700)
        assert meter.power == pytest.approx(0.72e-3, rel=0.02)


def test_dsox1102g_downloads_the_beat():
    with (
        running(range_m=3.0, sensing_snr_db=30) as (session, _),
        peer(KeysightDSOX1102G, session.simulated.servers["scope"]) as scope,
    ):
        scope.factory_reset()
        scope.ch2.setup(
            coupling="dc", display=True, probe_attenuation=1, offset=0, vertical_range=1, invert=False
        )
        scope.timebase_setup(mode="main", offset=0, horizontal_range=20e-6)
        scope.acquisition_type, scope.acquisition_mode = "normal", "realtime"
        assert (scope.ch2.current_configuration["RANG"], scope.timebase["MAIN:RANG"]) == (1, 20e-6)
        scope.digitize("channel2")
        volts, preamble = scope.download_data("channel2", 5000)
    assert len(volts) == preamble["points"] == 5000
    peak_hz = np.fft.rfftfreq(5000, preamble["xincrement"])[np.abs(np.fft.rfft(volts)).argmax()]
    assert peak_hz == pytest.approx(4 * 5e9 * 3 / (299_792_458 * 10e-6), rel=0.01)
    assert volts.std() == pytest.approx(
        2 * 0.1 * (0.72 / 2) ** 0.5, rel=0.05
    )  # its input is of high impedance
