"""The scripts in examples/ run as they are, and print the truth."""

import math
import re
import runpy
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", [name])
        runpy.run_path(str(Path(__file__).parents[1] / "examples" / name), run_name="__main__")
        return capsys.readouterr().out.splitlines()

    return run


def numbers(line):
    return [float(each) for each in re.findall(r"\d+\.\d+", line)]


def test_the_stage_scan_follows_the_stage(example, tmp_path):
    stage_mm, range_m, _ = np.loadtxt(example("stage_scan.py"), delimiter=",", skiprows=1).T
    assert range_m == pytest.approx(5 + stage_mm / 1000, abs=3e-4)
    assert len(list(tmp_path.glob("stage_*.h5"))) == len(stage_mm) == 5


def test_an_estimator_of_ones_own_finds_the_target(example):
    assert [numbers(line)[0] for line in example("own_estimator.py")] == pytest.approx([3.2, 3.2], abs=1e-3)


def test_levels_and_a_pattern_of_ones_own_carry_their_entropy(example):
    rates_bits, ranges_m = zip(*map(numbers, example("own_pattern.py")), strict=True)
    assert rates_bits == pytest.approx([1.5, math.log2(3)], abs=0.01)
    assert ranges_m == pytest.approx([5, 5], abs=1e-3)
