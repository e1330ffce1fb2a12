"""The envelope that an echo carries, against the symbols and the closed form of its error."""

import numpy as np
import pytest

import labctl
from tests.helpers import bench, capture, pam


@pytest.mark.parametrize("snr_db", [10, 25])
def test_it_follows_the_symbols_with_the_error_that_the_noise_sets_beside_leakage_and_an_image(snr_db):
    symbols = pam()
    beat, _ = capture([(5, 1.0, 0)], snr_db=snr_db, periods=32, symbols=symbols, start_s=77e-6)
    found = labctl.analyze({"iq": beat + 0.05 * beat.conj() + 2}, symbols=symbols, bench=bench()).envelope()
    # The square of √X + n, where n is the real part of the noise in four samples.
    variance = 10 ** (-snr_db / 10) / 8
    expected = np.sqrt(4 * symbols.mean() * variance + 2 * variance**2)
    assert found.error == pytest.approx(expected, rel=0.25)
    assert np.std(found.estimate - found.sent) == pytest.approx(expected, rel=0.35)


def test_there_is_none_without_the_symbols():
    assert labctl.analyze({"iq": capture([(5, 0, 0)], periods=8)[0]}, bench=bench()).envelope() is None
