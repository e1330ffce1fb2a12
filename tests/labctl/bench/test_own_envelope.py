"""A user's own levels, probabilities and pattern."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labctl
from labctl.bench.envelope import envelope_symbols
from tests.helpers import bench


@given(
    st.dictionaries(st.floats(0.1, 1), st.integers(0, 100), min_size=1, max_size=12).filter(
        lambda each: any(each.values())
    )
)
def test_the_pattern_has_each_level_as_often_as_asked(weights):
    levels, shares = np.array(list(weights)), np.array(list(weights.values())) / sum(weights.values())
    symbols = envelope_symbols(bench(envelope__levels=levels, envelope__probabilities=shares))
    assert [np.mean(symbols == level) for level in levels] == pytest.approx(shares, abs=2 / len(symbols))


def test_probabilities_alone_shape_even_levels_and_an_override_replaces_the_other_way():
    shaped = bench(envelope__probabilities=[0.2, 0.3, 0.5])
    levels, counts = np.unique(envelope_symbols(shaped), return_counts=True)
    assert [*levels, *counts / counts.sum()] == pytest.approx([0.1, 0.55, 1, 0.2, 0.3, 0.5], abs=1e-4)
    assert labctl.load_bench(shaped, {"envelope.nsp": 0.9}) == bench(envelope__nsp=0.9)
    assert shaped.envelope.probabilities == (0.2, 0.3, 0.5)


def test_the_snr_of_own_levels_is_on_the_envelopes_limits():
    result = labctl.measure(bench(envelope__levels=[0.3, 0.7], impairments="none"), periods=20)
    assert (result.levels, result.comm_snr_db, result.rate_bits) == (
        [0.3, 0.7],
        pytest.approx(15, abs=0.3),
        pytest.approx(1, abs=0.01),
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"levels": [0, 1]}, "0.1 and 1 for bits"),
        ({"levels": [0.05, 1]}, "widen envelope.min"),
        ({"levels": [0.5, 0.5]}, "twice"),
        ({"levels": [0.5, 1], "probabilities": [1]}, "one for each"),
        ({"probabilities": [30, 70]}, "add up to 100"),
        ({"probabilities": [-1, 2]}, "none below 0"),
        ({"levels": [0.5, 1], "nsp": 0.5}, "only one of nsp and levels"),
    ],
)
def test_wrong_levels_are_refused(keys, words):
    with pytest.raises(labctl.InputError, match=words):
        labctl.load_bench(overrides={f"envelope.{key}": value for key, value in keys.items()})


def test_a_pattern_is_found_beside_its_bench_file_and_outlives_its_file(cli, tmp_path):
    (folder := tmp_path / "lab").mkdir()
    (path := folder / "bench.toml").write_text('[envelope]\nsymbols_file = "own.csv"\n')
    np.savetxt(own := folder / "own.csv", pattern := np.random.default_rng(0).choice([0.2, 0.9], 2047))
    assert cli("measure", path, "--out", own, "--force").refused(2, "also an input")
    assert cli("send", path, path, "--received", "copy").refused(2, "envelope.nsp")
    live = cli("measure", path, "--periods", 20, "--out", "a.h5", "--log", "log", "--json").json
    assert (live["range_m"], live["rate_bits"], live["warnings"]) == (
        pytest.approx(5, abs=1e-3),
        pytest.approx(1, abs=0.01),
        [],
    )
    grid = ("campaign", path, "--vary", "sim.seed=1", "--periods", 4, "--out", "runs")
    assert cli(*grid).status == 0
    np.savetxt(own, pattern[::-1])
    assert cli(*grid).refused(2, "symbols_sha256")
    np.savetxt(own, pattern * 2)
    assert cli("measure", path, "--out", "b.h5").refused(2, "own.csv", "0.4 to 1.8")
    own.unlink()
    assert cli("analyze", "a.h5", "--json").json == live
    assert cli("replay", "log", "--json").json["analysis"]["rate_bits"] == live["rate_bits"]
    with labctl.open_recording("a.h5") as recording:
        assert np.array_equal(recording.header.symbols, pattern)


def test_a_method_and_own_levels_displace_each_other_and_are_refused_together():
    optimal, own = {"envelope.method": "optimal"}, {"envelope.levels": [0.2, 1.0]}
    assert labctl.load_bench(labctl.load_bench(None, optimal), own) == labctl.load_bench(None, own)
    assert labctl.load_bench(labctl.load_bench(None, own), optimal) == labctl.load_bench(None, optimal)
    with pytest.raises(labctl.InputError, match="would choose the levels"):
        labctl.load_bench(None, optimal | own)
