"""The paper's claims, read from the tables that go with the figures."""

import numpy as np
import pytest

import labctl
from dsp.ranging.single_ramp import recover_beat, strongest_frequencies


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    assert sum(path.stat().st_size > 500 for path in labctl.figures(folder, quick=True)) == 21

    def rows(number, **wanted):
        (path,) = folder.glob(f"{number}-*.csv")
        found = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
        for key, value in wanted.items():
            found = found[found[key] == value]
        assert len(found)
        return found

    return rows


@pytest.mark.slow
def test_the_figures_show_the_papers_claims(table):
    """One test, so that the figures are made once however the suite is spread over workers."""
    for nsp in (0.1, 0.9):
        (high,), rates = table(2, nsp=nsp, snr_db=30), table(2, nsp=nsp)
        assert high["upper_high_snr_bits"] - high["lower_bits"] < 0.07
        low = rates[rates["snr_db"] <= 5]
        assert (low["capacity_bits"] - low["pam2_bits"]).max() < 0.006
        assert (
            np.ptp(table(3, nsp=nsp, sensing_snr_db=30)["mse"])
            < 0.05 * table(3, nsp=nsp, sensing_snr_db=30)["mse"][0]
        )
        assert table(4, nsp=nsp, sensing_snr_db=0)["range_rmse_m"].max() < 1e-3
    ratio = table(3, nsp=0.1, sensing_snr_db=30)["mse"] / table(3, nsp=0.9, sensing_snr_db=30)["mse"]
    assert ratio == pytest.approx(2.4026 / 1.1558, rel=0.05)
    assert table(5, min=0.1)["gap_bits"] == pytest.approx(table(5, min=0.05)["gap_bits"], abs=1e-6)
    narrow, wide = table(6, min=0.5), table(6, min=0.01, max=0.51)
    is_ahead = narrow["max_variance"] > wide["max_variance"]
    assert is_ahead[narrow["nsp"] == 0.4] != is_ahead[narrow["nsp"] == 0.6]
    ours, papers = table(7, method="optimal"), table(7, method="max-entropy")
    assert (np.interp(papers["mean"], ours["mean"], ours["rate_bits"]) > papers["rate_bits"] - 0.03).all()


@pytest.mark.parametrize(
    ("estimator", "lost"), [("matched", 0.06), ("raw", 0.09), ("normalize", 0.21), ("divide", 0.28)]
)
def test_a_lone_ramp_at_minus_16_db_is_lost_as_often_as_theory_says(estimator, lost):
    generator, design = np.random.default_rng(4), labctl.design(nsp=0.1, order=8)
    envelope = generator.choice(design.levels, (3000, 250), p=design.probabilities).repeat(4, axis=1)
    truth = generator.uniform(0.05, 0.45, 3000)
    samples = np.sqrt(envelope) * np.exp(2j * np.pi * truth[:, None] * np.arange(1000))
    samples += generator.standard_normal((3000, 1000, 2)) @ [1, 1j] * 10 ** (16 / 20) / np.sqrt(2)
    errors = strongest_frequencies(recover_beat(samples, envelope, estimator)) - truth
    assert np.mean(np.abs(errors) > 1e-3) == pytest.approx(lost, rel=0.25)
