"""The package itself, as other libraries handle it."""

import loky
import pytest

import labctl


def test_a_users_function_that_calls_labctl_can_be_sent_to_a_worker():
    def work(period_s):
        return labctl.load_bench(overrides={"sweep.period_s": period_s}).symbol_rate_hz, callable(
            labctl.calibrate
        )

    with loky.ProcessPoolExecutor(1) as pool:
        assert pool.submit(work, 20e-6).result() == (pytest.approx(25e6), True)
