"""The fit of a modulator's fringe, and tables of one that were measured by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.fringe import fit_fringe


def fringe(volts, v_pi_v=3.1, quadrature_v=0.7, floor=0.01):
    return floor + (1 - floor) * np.cos(np.pi * (volts - quadrature_v) / (2 * v_pi_v) + np.pi / 4) ** 2


@given(st.floats(1.5, 8), st.floats(-0.99, 0.99), st.floats(0.55, 3), st.integers(0, 99))
def test_any_fringe_is_fitted_to_within_its_uncertainty(v_pi_v, place, fringes, seed):
    volts = np.linspace(-1, 1, 60) * fringes * v_pi_v
    powers = fringe(volts, v_pi_v, place * v_pi_v) + np.random.default_rng(seed).normal(0, 0.003, 60)
    found = fit_fringe(volts, powers, (-99, 99))
    for (value, error), true in ((found.v_pi_v, v_pi_v), (found.quadrature_v, place * v_pi_v)):
        assert abs(value - true) < 5 * error < 0.1 * v_pi_v


@pytest.mark.parametrize(
    ("title", "row", "encoding"),
    [
        ("", "{0:.3f},{1:.5f}", "utf-8"),
        ("Modulator 3, 12 May\nU [V];P [µW]\n", "{0:.3f};{1:.5f};", "cp1252"),
        ("bias (mV)\tpower (dBm)\n", "{2:.0f}\t{3:.3f}", "utf-16"),
        ("Power (mW),Bias (V)\n", "{1:.5f},{0:.3f}", "utf-8"),
        ("# V P\n", "  {0:.3f}   {1:.4e}", "utf-8-sig"),
    ],
)
def test_a_table_measured_by_hand_is_fitted_with_both_branches(cli, tmp_path, title, row, encoding):
    rising = np.linspace(-4, 5, 31)
    volts = np.concatenate([rising, rising[::-1]])
    powers = np.concatenate([fringe(rising, quadrature_v=0.8), fringe(rising[::-1], quadrature_v=0.6)])
    rows = "\r\n".join(
        row.format(v, p, 1000 * v, 10 * np.log10(p)) for v, p in zip(volts, powers, strict=True)
    )
    (tmp_path / "hand.csv").write_text(
        title + (rows.replace(".", ",") if ";" in row else rows), encoding, newline=""
    )
    values = cli("calibrate", "--table", "hand.csv", "--out", "cal.toml", "--json").json["values"]
    assert values == pytest.approx(
        {"v_pi_v": 3.1, "bias_offset_v": 0.7, "hysteresis_v": 0.2, "extinction_db": 20}, rel=0.02
    )


@pytest.mark.parametrize("cell", ["(4.0)", "4.0-", "NaN", "#DIV/0!", "ca. 4.0", "1e999"])
def test_a_spoilt_first_row_is_not_taken_for_a_title(cli, tmp_path, cell):
    (tmp_path / "hand.csv").write_text(f"V;P\n{cell};0.5\n1;0.4\n")
    assert cli("calibrate", "--table", "hand.csv", "--out", "cal.toml").refused(2, "line 2")


@pytest.mark.parametrize(
    ("powers", "status", "words"),
    [
        (lambda volts: np.minimum(fringe(volts), 0.7), 1, "clipped"),
        (lambda volts: fringe(volts / 6), 1, "half a fringe"),
        (lambda volts: 0 * volts, 1, "does not change"),
        (lambda volts: 10 * np.log10(fringe(volts)), 2, "dBm"),
    ],
)
def test_a_table_that_is_no_fringe_is_refused(cli, tmp_path, powers, status, words):
    volts = np.linspace(-5, 5, 50)
    np.savetxt(tmp_path / "hand.csv", np.column_stack([volts, powers(volts)]), delimiter=",")
    assert cli("calibrate", "--table", "hand.csv", "--out", "cal.toml").refused(status, words)
    assert not (tmp_path / "cal.toml").exists()


def test_repeated_readings_stay_on_their_branch():
    rising = np.repeat(np.linspace(-4, 5, 31), 3)
    falling = rising[-4::-1]
    powers = np.concatenate([fringe(rising, quadrature_v=1.0), fringe(falling, quadrature_v=0.4)])
    found = fit_fringe(np.concatenate([rising, falling]), powers, (-9, 9))
    assert (found.hysteresis_v[0], found.darkest[0]) == pytest.approx((0.6, 0.01), rel=1e-3)


def test_a_value_that_no_calibration_may_hold_fails_its_step(cli, tmp_path):
    volts = np.linspace(-5, 5, 50)
    np.savetxt(tmp_path / "hand.csv", np.column_stack([1000 * volts, fringe(volts)]), delimiter=",")
    assert cli("calibrate", "--table", "hand.csv", "--out", "cal.toml").refused(1, "v_pi_v", "3100", "units")
    assert not (tmp_path / "cal.toml").exists()
