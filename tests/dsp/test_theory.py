"""The reference values were computed by quadrature, apart from this code, and checked at 60 digits."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import labctl
from dsp.theory.constraint import priority_from_threshold, threshold_from_priority
from tests.helpers import range_bound_m, simulate

CASES = json.loads(Path(__file__).with_name("theory_reference.json").read_text())
POINTS = [(case, rates) for case in CASES for rates in case["rates"]]

ratios = st.one_of(st.sampled_from([0.001, 0.99]), st.floats(0.001, 0.99))
priorities = st.one_of(st.sampled_from([0, 0.9999, 1]), st.floats(0, 1))


def limits(case):
    return {key: case[key] for key in ("min", "max", "nsp")}


@pytest.mark.parametrize("case", CASES)
def test_the_law_and_both_designs_match_the_reference(case):
    found = labctl.capacity(**limits(case), snr_db=0)
    for key in ("threshold", "eta", "max_entropy_bits", "max_variance"):
        assert getattr(found, key) == pytest.approx(case[key], rel=1e-5, abs=1e-12)
    pair = labctl.design(**limits(case), method="two-level")
    assert pair.levels == pytest.approx(case["two_level"]["levels"], rel=1e-5)
    assert pair.probabilities == pytest.approx(case["two_level"]["probabilities"], rel=1e-5)
    four = labctl.design(**limits(case), method="max-entropy", order=4)
    assert four.probabilities == pytest.approx(case["max_entropy_pam4_probabilities"], rel=1e-5)


@pytest.mark.parametrize(("case", "rates"), POINTS)
def test_bounds_rates_and_capacity_match_the_reference(case, rates):
    asked = limits(case) | {"snr_db": rates["snr_db"]}
    found = labctl.capacity(**asked)
    for key in ("lower_bits", "upper_low_snr_bits", "upper_high_snr_bits"):
        assert getattr(found, key) == pytest.approx(rates[key], rel=1e-5)
    pair = labctl.design(**asked, method="two-level")
    assert pair.rate_bits == pytest.approx(rates["two_level_bits"], abs=1e-4)
    for order in (4, 8, 16):
        design = labctl.design(**asked, method="max-entropy", order=order)
        assert design.rate_bits == pytest.approx(rates[f"max_entropy_pam{order}_bits"], abs=1e-4)
    if between := rates.get("capacity_between_bits"):
        assert between[0] - 1e-3 <= found.capacity_bits <= between[1] + 1e-3
        assert found.capacity_upper_bits >= between[0]
    assert 0 <= found.capacity_upper_bits - found.capacity_bits <= 1e-3


@pytest.mark.parametrize(
    ("nsp", "snr_db", "order", "best_known"),
    [
        (0.1, 7.5, 4, 1.107),
        (0.1, 10, 8, 1.670),
        (0.9, 15, 4, 1.749),
        (0.9, 15, 8, 1.892),
        (0.9, 20, 8, 2.898),
    ],
)
def test_optimal_reaches_the_best_known_rates(nsp, snr_db, order, best_known):
    design = labctl.design(nsp=nsp, method="optimal", order=order, snr_db=snr_db)
    assert design.rate_bits >= best_known - 0.002
    deviation, levels = 0.9 / 10 ** (snr_db / 10), np.array(design.levels)

    def surprise(output):
        density = design.probabilities @ np.exp(-(((output - levels) / deviation) ** 2) / 2)
        density /= deviation * math.sqrt(2 * math.pi)
        return -density * math.log2(max(density, 1e-300))

    entropy = integrate.quad(surprise, 0.1 - 9 * deviation, 1 + 9 * deviation, points=levels, limit=200)[0]
    noise = math.log2(deviation * math.sqrt(2 * math.pi * math.e))
    assert design.rate_bits == pytest.approx(entropy - noise, abs=1e-5)


@pytest.mark.parametrize(("nsp", "snr_db"), [(0.1, 0), (0.5, 10), (0.9, 15)])
@pytest.mark.slow
def test_with_no_order_optimal_is_the_smallest_near_capacity(nsp, snr_db):
    enough = labctl.capacity(nsp=nsp, snr_db=snr_db).capacity_bits - 0.005
    design = labctl.design(nsp=nsp, method="optimal", snr_db=snr_db)
    assert design.rate_bits >= enough
    if (fewer := len(design.levels) - 1) > 1:
        assert labctl.design(nsp=nsp, method="optimal", order=fewer, snr_db=snr_db).rate_bits < enough


@settings(max_examples=25)
@given(ratios, priorities, st.floats(-20, 25), st.integers(2, 8))
@pytest.mark.slow
def test_capacity_lies_between_the_bounds_and_above_every_design(ratio, nsp, snr_db, order):
    asked = {"min": ratio, "max": 1, "nsp": nsp, "snr_db": snr_db}
    found = labctl.capacity(**asked)
    assert found.lower_bits <= found.capacity_upper_bits + 1e-9
    assert found.capacity_bits <= min(found.upper_low_snr_bits, found.upper_high_snr_bits) + 1e-9
    assert 0 <= found.capacity_upper_bits - found.capacity_bits <= 1e-3
    for method in ("two-level", "max-entropy", "optimal"):
        design = labctl.design(**asked, method=method, order=order)
        levels, shares = np.array(design.levels), np.array(design.probabilities)
        assert -1e-12 <= design.rate_bits <= found.capacity_upper_bits + 1e-7
        assert shares @ (1 / levels) <= found.threshold * (1 + 1e-9)
        assert shares.sum() == pytest.approx(1)
        assert shares.min() >= 0
        assert ratio <= levels.min() <= levels.max() <= 1


@settings(max_examples=15)
@given(ratios, st.floats(0, 0.999), st.floats(-20, 20), st.floats(0.01, 1))
def test_scaling_the_limits_changes_only_the_units(ratio, nsp, snr_db, scale):
    asked = [{"min": ratio * top, "max": top, "nsp": nsp, "snr_db": snr_db} for top in (1, scale)]
    whole, scaled = (labctl.capacity(**each) for each in asked)
    assert scaled.max_variance == pytest.approx(whole.max_variance * scale**2, rel=1e-6)
    assert scaled.eta == pytest.approx(whole.eta * scale, rel=1e-5, abs=1e-9)
    for key in ("lower_bits", "upper_low_snr_bits", "capacity_bits"):
        assert getattr(scaled, key) == pytest.approx(getattr(whole, key), abs=2e-4)
    whole, scaled = (labctl.design(**each, method="max-entropy", order=8) for each in asked)
    assert scaled.probabilities == pytest.approx(whole.probabilities, abs=1e-7)
    assert scaled.levels == pytest.approx(np.array(whole.levels) * scale)


@given(ratios, priorities)
def test_priority_and_threshold_convert_both_ways(ratio, nsp):
    assert priority_from_threshold(ratio, 1, threshold_from_priority(ratio, 1, nsp)) == pytest.approx(
        nsp, abs=1e-9
    )


@pytest.mark.parametrize(("ratio", "nsp", "snr_db"), [(0.001, 0, 50), (0.99, 0.9999, 50), (0.001, 1, -20)])
@pytest.mark.slow
def test_the_corners_are_finite_and_ordered(ratio, nsp, snr_db):
    found = labctl.capacity(min=ratio, max=1, nsp=nsp, snr_db=snr_db)
    assert (
        0 <= found.lower_bits <= found.capacity_bits <= found.capacity_upper_bits < found.capacity_bits + 0.01
    )
    assert found.capacity_bits <= min(found.upper_low_snr_bits, found.upper_high_snr_bits) < math.inf


def test_capacity_meets_both_asymptotes():
    low, high = (labctl.capacity(nsp=0.5, snr_db=snr_db) for snr_db in (-15, 35))
    assert low.capacity_bits == pytest.approx(low.asymptote_low_snr_bits, rel=1e-3)
    assert high.capacity_bits == pytest.approx(high.asymptote_high_snr_bits, abs=0.005)


@settings(max_examples=10)
@given(st.floats(0.1, 1), st.floats(-5, 20))
@pytest.mark.slow
def test_a_floor_on_the_mean_is_met_and_bounded_by_its_capacity(mean, snr_db):
    ceiling = labctl.capacity(mean=mean, snr_db=snr_db).capacity_upper_bits
    for method in ("two-level", "max-entropy", "optimal"):
        design = labctl.design(mean=mean, method=method, order=4, snr_db=snr_db)
        assert np.dot(design.levels, design.probabilities) >= mean - 1e-9
        assert design.rate_bits <= ceiling + 1e-7


def test_a_design_for_a_range_precision_gives_it_on_the_bench():
    wanted_m = range_bound_m(10, 0.8)
    design = labctl.design(range_std_m=wanted_m, sensing_snr_db=10, snr_db=12, order=4)
    assert design.mean == pytest.approx(0.8, rel=0.01)
    keys = {"envelope__method": "optimal", "envelope__mean": design.mean_floor, "envelope__order": 4}
    result = simulate(600, impairments="none", comm_snr_db=12, **keys)
    assert result.range_std_m == pytest.approx(wanted_m, rel=0.1)
    assert result.rate_bits == pytest.approx(design.rate_bits, abs=0.03)


def test_the_commands_print_the_promised_keys_and_plot(cli, tmp_path):
    asked = ("--min", 0.1, "--max", 1, "--nsp", 1, "--snr-db", 10, "--json")
    assert cli("design", *asked, "--method", "optimal", "--plot", "d.png").json["rate_bits"] == 0
    found = cli("capacity", *asked[:4], "--threshold", 1.155843, *asked[6:], "--plot", "c.pdf").json
    assert found["capacity_bits"] == pytest.approx(0.8493, abs=1e-3)
    assert (tmp_path / "d.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "c.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--threshold", 0.9), ("infeasible",)),
        (("--nsp", 10), ("nsp", "at most 1")),
        (("--nsp", 0.5, "--threshold", 2), ("only one",)),
        (("--nsp", 0.5, "--method", "optimal"), ("--snr-db",)),
        (("--range-std-m", 1e-6, "--sensing-snr-db", 0, "--snr-db", 10), ("constant envelope",)),
    ],
)
def test_an_impossible_design_is_refused(cli, arguments, words):
    assert cli("design", *arguments).refused(2, *words)
