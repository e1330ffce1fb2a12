"""The sweep is fitted from the beat and the sync channel: its start, period, share and bend."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from dsp.ranging.fitted import FittedSweep
from dsp.ranging.settings import RangingSettings
from dsp.ranging.sync import sync_marks
from dsp.ranging.turns import Turns, with_turns
from dsp.waveform.sweep import Sweep
from tests.dsp.optical_field import Reflector, ranges_of, says, swept
from tests.helpers import simulate


@pytest.mark.parametrize("up_share", [0.4, 0.48, 0.4985, 0.57])
def test_a_still_target_under_an_uneven_triangle_stands_still(up_share):
    result = swept(Reflector(5.0), up_share=up_share, snr_db=5).analyzed()
    assert (result.range_m, result.velocity_mps) == pytest.approx((5, 0), abs=3e-3)
    assert result.sweep_up_share == pytest.approx(up_share, abs=2e-4)
    assert says(result, "uneven") == (up_share != 0.4985)


@pytest.mark.parametrize("up_share", [0.3, 0.56])
@pytest.mark.parametrize("seed", range(3))
def test_a_share_that_is_set_is_used_whichever_ramp_comes_first(up_share, seed):
    result = swept(Reflector(5.0, 1.0), up_share=up_share, snr_db=5, seed=seed).analyzed(
        sweep__up_share=up_share
    )
    assert (result.range_m, result.velocity_mps) == pytest.approx((5, 1), abs=3e-3)
    assert (result.sweep_up_share, result.warnings) == (pytest.approx(up_share), [])


def test_a_share_that_is_set_wrongly_is_warned_of():
    assert says(
        swept(Reflector(5.0), up_share=0.47, snr_db=5).analyzed(sweep__up_share=0.5), "sweep.up_share"
    )


def test_the_simulated_bench_shows_an_uneven_triangle():
    result = simulate(sim__impairments__sweep_up_share=0.47, velocity_mps=1.0)
    assert (result.range_m, result.velocity_mps) == pytest.approx((5, 1), abs=5e-3)
    assert result.sweep_up_share == pytest.approx(0.47, abs=3e-4)


@pytest.mark.parametrize("ratio", [1.00005, 0.999, 1.03, 2.0, 0.5])
def test_the_period_is_fitted_and_a_wrong_one_is_warned_of(ratio):
    result = swept(Reflector(3.0, 0.5), period_s=ratio * 10e-6).analyzed()
    assert (result.range_m, result.velocity_mps) == pytest.approx((3, 0.5), abs=2e-3)
    assert result.sweep_period_s == pytest.approx(ratio * 10e-6, rel=1e-5)
    assert says(result, "sweep.period_s") == (ratio != 1.00005)


@pytest.mark.parametrize("bend", [0.002, 0.02, 0.05])
def test_a_bend_is_fitted_and_taken_out_also_under_a_power_ramp(bend):
    result = swept(Reflector(6.0, 1.0), bend=bend, power_ramp=0.3, snr_db=5).analyzed()
    assert abs(result.range_m - 6) < min(3 * result.range_uncertainty_m, 5e-3)
    assert result.sweep_bend == pytest.approx(bend, rel=0.05)
    assert (result.range_std_m < 1e-3, len(result.targets), says(result, "bent")) == (True, 1, True)


def test_two_targets_that_a_bend_runs_together_are_parted():
    result = swept(Reflector(6.0, 1.0), Reflector(6.5, 1.0, -10), bend=0.02, snr_db=10).analyzed()
    assert ranges_of(result) == pytest.approx([6, 6.5], abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_power_ramp_does_not_mislead_the_search_for_the_turns(seed):
    capture = swept(Reflector(8.0), power_ramp=0.8, feedthrough=3, snr_db=25, periods=2.4, seed=seed)
    assert ranges_of(capture.analyzed(real=True)) == pytest.approx([8], abs=0.01)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("form", ["square", "inverted", "pulse", "tuning", "inverted tuning"])
def test_a_sync_channel_of_any_form_gives_the_velocity_its_sign(form, real):
    capture = swept(Reflector(5.0, 2.0), up_share=0.46, snr_db=10)
    noise = np.random.default_rng(0).normal(0, 0.01, len(capture.tuning))
    forms = {
        "square": capture.rising * 1.0,
        "tuning": capture.tuning,
        "pulse": 1.0 * (capture.rising & (capture.tuning < 0.01)),
    }
    sync = -forms[form.removeprefix("inverted").strip() or "square"] if "inverted" in form else forms[form]
    result = capture.analyzed(real, sync + noise)
    assert (result.range_m, result.velocity_mps) == (pytest.approx(5, abs=3e-3), pytest.approx(2, abs=0.06))
    assert result.sweep_up_share == pytest.approx(0.46, abs=1e-3)
    assert says(result, "read as inverted") == ("inverted" in form)


@pytest.mark.parametrize("seed", range(3))
def test_a_sawtooth_is_ranged_clear_of_its_flyback(seed):
    capture = swept(Reflector(5.0), up_share=0.88, snr_db=5, seed=seed)
    stated = capture.analyzed(sweep__shape="sawtooth", sweep__up_share=0.88)
    assert (ranges_of(stated), stated.sweep_up_share) == (
        pytest.approx([5], abs=1e-3),
        pytest.approx(0.88, abs=0.02),
    )
    # The width is otherwise taken to be swept in the whole period, as it is for a radar that rests.
    fitted = capture.analyzed(sweep__shape="sawtooth")
    assert (ranges_of(fitted), says(fitted, "set sweep.up_share")) == (
        pytest.approx([5 / 0.88], abs=1e-3),
        True,
    )


@settings(max_examples=30)
@given(period=st.floats(200, 900), share=st.floats(0.3, 0.7), start=st.floats(0, 1), is_ramp=st.booleans())
def test_the_marks_of_a_sync_channel_are_where_the_up_ramps_start(period, share, start, is_ramp):
    progress = (np.arange(8000) / period - start) % 1
    sync = np.interp(progress, [0, share, 1], [0, 1, 0]) if is_ramp else 1.0 * (progress < share)
    marks = sync_marks(RangingSettings(Sweep(), 200e6), sync, 0, 0.0)
    assert len(marks.starts) >= 8000 / period - 3
    assert (marks.starts / period - start + 0.5) % 1 - 0.5 == pytest.approx(0, abs=1 / period)
    if is_ramp or abs(share - 0.5) < 0.05:
        assert (marks.share or 0.5) == pytest.approx(share, abs=2.5 / period)


@given(slope=st.floats(-0.5, 0.5), start=st.floats(-50, 50))
def test_turns_that_are_measured_along_a_line_give_that_line(slope, start):
    sweep = FittedSweep(2000.0, 0.5, period_error=10.0, start_error=2000.0)
    for number in (0, 40, 200):
        lateness = start + (2000 + slope) * number - (sweep.start + sweep.period * number)
        sweep = sweep.corrected(number, lateness, 0.1)
    assert (sweep.start, sweep.period) == (
        pytest.approx(start, abs=0.01),
        pytest.approx(2000 + slope, abs=1e-4),
    )


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    "form", ["sagging", "spikes only", "30% duty", "46% duty", "glitch", "each turn", "unplugged"]
)
def test_a_poor_sync_channel_does_not_change_the_range(form, real):
    capture = swept(Reflector(5.0), snr_db=10, periods=30)
    square = capture.rising - 0.5
    sync = {
        "sagging": signal.lfilter([1, -1], [1, -0.999], square),
        "spikes only": signal.lfilter([1, -1], [1, -0.99], square),
        "30% duty": 1.0 * (capture.rising & (capture.tuning < 0.6)),
        "46% duty": 1.0 * (capture.rising & (capture.tuning < 0.92)),
        "glitch": square + 4 * (np.arange(len(square)) == 12345),
        "each turn": 1.0 * (np.where(capture.rising, capture.tuning, 1 - capture.tuning) < 0.02),
        "unplugged": np.random.default_rng(0).normal(size=len(square)),
    }[form]
    result = capture.analyzed(real, sync)
    assert ranges_of(result) == pytest.approx([5], abs=2e-3)
    assert says(result, "no regular edges") == (form == "unplugged")


def test_a_sync_channel_that_contradicts_the_stated_period_is_warned_of():
    capture = swept(Reflector(5.0), snr_db=10, periods=30)
    result = capture.analyzed(sync=1.0 * capture.rising, sweep__period_s=15e-6)
    assert (result.range_m, says(result, "repeats every 1e-05 s")) == (pytest.approx(5, abs=1e-3), True)


@pytest.mark.parametrize("up_share", [0.45, 0.48])
@pytest.mark.parametrize("range_m", [3.1, 4.37, 5.2])
def test_a_real_beat_under_an_uneven_triangle_is_no_alias(up_share, range_m):
    result = swept(Reflector(range_m), up_share=up_share, snr_db=15, periods=30).analyzed(real=True)
    assert ranges_of(result) == pytest.approx([range_m], abs=5e-3)


def test_a_short_flyback_is_warned_of():
    result = swept(Reflector(2.0), up_share=0.95, snr_db=10).analyzed(sweep__shape="sawtooth")
    assert says(result, "set sweep.up_share")


@pytest.mark.parametrize("lateness", [(200.0, -200.0), (-800.0, 800.0)])
def test_turns_that_fall_together_leave_both_ramps_their_samples(lateness):
    assert with_turns(FittedSweep(2000.0, 0.2), [Turns(lateness, 1.0, 0.0)], True).share == 0.2
