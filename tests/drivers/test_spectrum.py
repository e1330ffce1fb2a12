"""The Spectrum driver against the mock cards of `spectrumdevice`, as that package ships them."""

import sys
import time

import numpy as np
import pytest

import labctl
from drivers.digitiser import DigitiserSetup
from drivers.digitisers import spectrum

SETUP = DigitiserSetup({1: 0.3, 3: None, 4: 3.0}, 40e6, 30_000)


@pytest.fixture
def driver(monkeypatch):
    package, cards = spectrum.package(), []

    def mock(number, address):
        cards.append(
            package.MockSpectrumDigitiserCard(number, package.settings.ModelNumber.TYP_M2P5966_X4, 50, 2, 4)
        )
        return cards[-1]

    monkeypatch.setattr(package, "SpectrumDigitiserCard", mock)
    found = spectrum.Spectrum("/dev/spcm0", 2.0)
    found.cards = cards
    yield found
    found.close()
    assert not any(card.connected for card in cards)


def test_the_card_is_set_up_for_fifo_and_its_codes_give_the_packages_volts(driver):
    driver.start(SETUP)
    first, second, card = driver.read(30_000), driver.read(30_000), driver.cards[-1]
    assert (card.acquisition_mode.name, card.enabled_analog_channel_nums) == (
        "SPC_REC_FIFO_MULTI",
        [0, 1, 2, 3],
    )
    assert [card.analog_channels[each].vertical_range_in_mv for each in (0, 2, 3)] == [200, 1000, 2000]
    assert (first.first_sample, second.first_sample, len(second), "M2P5966" in driver.identity) == (
        0,
        40960,
        40960,
        True,
    )
    for number, trace in first.traces.items():
        theirs = card.analog_channels[number - 1].convert_raw_waveform_to_voltage_waveform(trace.codes)
        np.testing.assert_allclose(trace.volts(), theirs)
        assert (trace.sample_rate_hz, trace.codes.std() > 10) == (40e6, True)


def test_an_overrun_restarts_the_card_and_is_a_named_gap(driver):
    def overrun():
        raise spectrum.package().exceptions.SpectrumFIFOModeHardwareBufferOverrun("wait", 769, "overrun")

    driver.start(SETUP)
    first = driver.read(30_000)
    time.sleep(0.05)
    driver.cards[-1].get_raw_waveforms = overrun
    after = driver.read(30_000)
    assert ("overran" in after.gap, after.first_sample > len(first) + 1e6, driver.read(1).gap) == (
        True,
        True,
        "",
    )


def bench(resource="/dev/spcm0"):
    keys = {
        "awg.model": "none",
        "sweep_awg.model": "manual",
        "scope.model": "spectrum",
        "scope.resource": resource,
    }
    return labctl.load_bench(overrides=keys)


def test_a_mocks_noise_gives_no_target(driver, tmp_path):
    result = labctl.measure(bench(), periods=30, out=tmp_path / "run.h5", manual_ready=True)
    assert (result.range_m, len(labctl.read(tmp_path / "run.h5")["i"].volts)) == (None, 60_000)


def test_what_is_missing_is_named(monkeypatch):
    def words(*resource):
        finding = labctl.doctor(bench(*resource)).instruments[-1]
        return f"{finding.problem} {finding.cure}"

    assert "driver installed" in words()
    assert "no card's address" in words("card one")
    monkeypatch.setitem(sys.modules, "spectrumdevice", None)
    assert "owisac-labctl[spectrum]" in words()
