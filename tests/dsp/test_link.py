import numpy as np
import pytest
from scipy import signal, special

from dsp.link.receiver import Receiver
from dsp.theory.information import mutual_information_bits
from tests.helpers import pam


def received(symbols, per_symbol, snr_db, count=100_000, ppm=0.0, start=123.4, seed=0):
    """Rectangular pulses through an integrating sampler, with white noise."""
    edges = start + np.arange(round(count * per_symbol) + 1) / per_symbol * (1 + ppm * 1e-6)
    levels = np.resize(symbols, int(edges[-1]) + 2)
    samples = np.diff(np.interp(edges, np.arange(len(levels) + 1), np.r_[0, np.cumsum(levels)])) * per_symbol
    return samples + np.random.default_rng(seed).normal(
        0, 0.9 / 10 ** (snr_db / 10) * np.sqrt(per_symbol), len(samples)
    )


def scored(samples, symbols, per_symbol):
    receiver = Receiver(per_symbol, 1.0, symbols)
    receiver.feed(samples)
    return receiver.report()


def theory_bits(symbols, snr_db):
    levels, counts = np.unique(symbols, return_counts=True)
    return mutual_information_bits(levels, counts / len(symbols), 0.9 / 10 ** (snr_db / 10))


@pytest.mark.parametrize("snr_db", [-3, 0, 5, 10, 15, 20])
def test_rate_and_snr_match_theory(snr_db):
    symbols = pam(16)
    scores = scored(received(symbols, 4, snr_db, start=77.0), symbols, 4).scores
    assert scores.mutual_information.bits == pytest.approx(theory_bits(symbols, snr_db), abs=0.02)
    assert 10 * np.log10(0.9 / scores.noise) == pytest.approx(snr_db, abs=0.25)
    assert scores.bitwise.bits <= scores.mutual_information.bits + 1e-3


def test_error_rates_match_the_closed_form():
    symbols = pam(4)
    scores = scored(received(symbols, 2, 11, start=5.0), symbols, 2).scores
    expected = 1.5 * special.ndtr(-0.15 / (0.9 / 10**1.1))
    assert scores.symbol_error_rate == pytest.approx(expected, rel=0.06)
    assert scores.bit_error_rate == pytest.approx(expected / 2, rel=0.06)  # Gray labels


@pytest.mark.parametrize("per_symbol", [1.0, 1.3, 2.0, 3.88, 7.5, 40.0])
@pytest.mark.parametrize("ppm", [-100, 0, 37])
def test_the_clock_is_recovered_at_any_number_of_samples_a_symbol(per_symbol, ppm):
    symbols = pam(2)
    report = scored(-3 * received(symbols, per_symbol, 14, 60_000, ppm, start=9.0) + 7, symbols, per_symbol)
    assert report.symbol_rate_hz == pytest.approx(1 + ppm * 1e-6, abs=2e-6)
    # At one sample a symbol, a drifting sampler spends a while across two symbols.
    assert report.scores.mutual_information.bits > (0.85 if per_symbol == 1 and ppm else 0.99)


def test_a_narrow_ac_coupled_detector_is_equalised():
    symbols = pam(4)
    clean = received(symbols, 4, 60, ppm=20)
    narrow = signal.lfilter(
        *signal.butter(1, 0.16), signal.lfilter(*signal.butter(1, 6e-4, "high"), clean - 0.55)
    )
    scores = scored(narrow + np.random.default_rng(0).normal(0, 0.01, len(clean)), symbols, 4).scores
    assert scores.symbol_error_rate < 1e-4
    assert 10 * np.log10(0.9 / scores.noise) > 18


@pytest.mark.parametrize("length", [8, 31, 127, 500])
def test_a_short_pattern_does_not_inflate_the_rate(length):
    symbols = np.random.default_rng(length).permutation(np.resize([0.1, 1.0], length))
    scores = scored(received(symbols, 2, 2, start=3.0), symbols, 2).scores
    assert theory_bits(symbols, 2) - 0.1 < scores.mutual_information.bits < theory_bits(symbols, 2) + 0.02


def test_noise_that_follows_the_level_is_reported_by_level():
    symbols = pam(4)
    clean = received(symbols, 1, 90, start=0.0)
    scores = scored(clean + np.random.default_rng(0).normal(0, 0.03 * np.sqrt(clean)), symbols, 1).scores
    assert scores.level_noise == pytest.approx(0.03 * np.sqrt([0.1, 0.4, 0.7, 1.0]), rel=0.05)


@pytest.mark.slow
def test_the_confidence_interval_covers_the_spread():
    symbols = pam(4, 4000)
    rates = [
        scored(received(symbols, 1, 8, 20_000, start=0.0, seed=seed), symbols, 1).scores.mutual_information
        for seed in range(30)
    ]
    assert np.std([rate.bits for rate in rates]) == pytest.approx(
        (rates[0].high - rates[0].low) / 3.92, rel=0.35
    )


def test_the_wrong_symbols_give_no_rate():
    report = scored(received(pam(4, seed=1), 4, 20), pam(4, seed=2), 4)
    assert report.scores is None
    assert "not found" in report.warnings[0]


def test_unknown_symbols_give_a_clock_and_an_open_eye_but_no_rate():
    report = scored(received(pam(2), 5.3, 18, ppm=60), None, 5.3)
    assert report.symbol_rate_hz == pytest.approx(1.00006, abs=1e-6)
    assert report.scores is None
    assert np.abs(report.eye[:, report.eye.shape[1] // 2] - 0.55).min() > 0.3


@pytest.mark.parametrize("unit", [1e-9, 2.0**30])
def test_the_clock_of_unknown_symbols_is_found_in_amperes_and_in_counts_of_32_bits(unit):
    report = scored(unit * received(pam(2), 4, 18, 20_000), None, 4)
    assert report.symbol_rate_hz == pytest.approx(1, abs=1e-5)


def test_the_snr_does_not_depend_on_the_unit_of_the_symbols():
    symbols = pam(4)
    samples = received(symbols, 4, 14, 20_000)
    plain, small = (scored(samples, symbols * unit, 4).scores.noise / unit for unit in (1, 1e-3))
    assert small == pytest.approx(plain, rel=1e-3)


def test_the_blind_clock_is_found_after_a_dark_first_frame():
    receiver = Receiver(4.0, 1.0, None)
    receiver.feed(np.random.default_rng(0).normal(0, 0.01, 20_000))
    receiver.feed(received(pam(2), 4.0, 15, count=5000))
    report = receiver.report()
    assert (report.symbol_rate_hz, report.eye is None) == (pytest.approx(1, rel=1e-4), False)
