import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.theory.constraint import Constraint
from dsp.theory.designs import max_entropy_pam, two_level
from dsp.waveform.modulator import drive_voltage
from dsp.waveform.pattern import symbol_pattern
from dsp.waveform.sweep import Sweep, chirp


@given(st.floats(0.001, 0.99), st.floats(0, 1), st.integers(1, 32), st.integers(2, 40_000))
def test_the_pattern_itself_meets_the_threshold(minimum, priority, order, length):
    constraint = Constraint.from_priority(minimum, 1.0, priority)
    design = max_entropy_pam(constraint, order) if order > 1 else two_level(constraint)
    pattern = symbol_pattern(design, constraint, length, np.random.default_rng(0))
    assert len(pattern) == length
    assert np.mean(1 / pattern) <= constraint.limit * (1 + 1e-12)
    assert [np.mean(pattern == level) for level in design.levels] == pytest.approx(
        design.probabilities, abs=2.01 / length
    )


@given(st.floats(0, 1), st.floats(0.5, 10))
def test_the_drive_inverts_the_modulator(level, v_pi_v):
    (volts,) = drive_voltage(np.array([level]), v_pi_v)
    assert abs(volts) <= v_pi_v / 2 * (1 + 1e-15)
    assert np.cos(np.pi * volts / (2 * v_pi_v) + np.pi / 4) ** 2 == pytest.approx(level, abs=1e-12)


@pytest.mark.parametrize("bandwidth_hz", [5e9, 1.2345678e9])
def test_the_chirp_is_a_triangle_with_no_phase_jump_where_it_repeats(bandwidth_hz):
    field = np.tile(chirp(Sweep(bandwidth_hz), 120_000), 2)
    frequencies_hz = np.angle(field[1:] * field[:-1].conj()) * 12e9 / (2 * np.pi)
    progress = (np.arange(len(frequencies_hz)) + 0.5) / 60_000
    assert frequencies_hz == pytest.approx(bandwidth_hz * (0.5 - np.abs(progress % 2 - 1)), abs=10)
