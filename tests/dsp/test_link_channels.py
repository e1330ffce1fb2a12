"""The receiver on channels that are no steady cable. Truths are closed forms and sums over the true gain."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal, special

from dsp.link.history import margin_of_the_mean
from dsp.link.identify import identify
from dsp.link.pattern import Pattern
from dsp.link.receiver import Receiver
from dsp.waveform.prbs import POLYNOMIALS, prbs_variants
from tests.helpers import pam

SYMBOLS = pam(4, 32_000)


def pulses(symbols=SYMBOLS, count=100_000, per_symbol=4, clock=lambda k: k, start=123.0):
    """Rectangular, through an integrating sampler. `clock` gives the symbols sent by each nominal one."""
    edges = start + clock(np.arange(round(count * per_symbol) + 1) / per_symbol)
    levels = np.resize(symbols, int(edges[-1]) + 2)
    return np.diff(np.interp(edges, np.arange(len(levels) + 1), np.r_[0, np.cumsum(levels)])) / np.diff(edges)


def noisy(light, deviation, per_symbol=4, seed=0):
    return light + np.random.default_rng(seed).normal(0, deviation * np.sqrt(per_symbol), len(light))


def report_of(*frames, symbols=SYMBOLS, per_symbol=4, share=1.0):
    receiver = Receiver(per_symbol, 1.0, symbols, share)
    for frame in frames:
        receiver.feed(frame)
    return receiver.report()


def pam4_bits(deviations):
    """For each deviation, by Gauss–Hermite quadrature."""
    nodes, weights = special.roots_hermitenorm(40)
    grid = np.geomspace(1e-3, 1e3, 400)
    steps = 0.3 * np.subtract.outer(np.arange(4), np.arange(4))[..., None, None] / grid[:, None]
    lost = special.logsumexp(-steps * (steps / 2 + nodes), axis=1).mean(axis=0) @ weights / weights.sum()
    return np.interp(np.log(deviations), np.log(grid), 2 - lost / np.log(2))


def log_normal(count, index, symbols_wide, seed=0):
    """A gain for each of four samples a symbol."""
    knots = ndimage.gaussian_filter1d(
        np.random.default_rng(seed).standard_normal(count // 50 + 4000), symbols_wide / 50, mode="wrap"
    )
    variance = np.log1p(index)
    knots *= np.sqrt(variance * 2 * np.sqrt(np.pi) * symbols_wide / 50)
    return np.exp(np.interp(np.arange(4 * count) / 200, np.arange(len(knots)), knots) - variance / 2)


def bits(report):
    return report.scores.mutual_information.bits


@pytest.mark.parametrize(
    ("index", "wide", "deviation"), [(0.05, 5000, 0.06), (0.6, 3000, 0.1), (0.2, 400, 0.03)]
)
@pytest.mark.parametrize("is_ac_coupled", [False, True])
def test_a_fading_link_gets_the_rate_of_one_whose_gain_is_known(index, wide, deviation, is_ac_coupled):
    gain = log_normal(100_000, index, wide)
    light = gain * pulses()
    light = (
        signal.lfilter(*signal.butter(1, 2e-4, "high"), light - light[:400].mean())
        if is_ac_coupled
        else light
    )
    report = report_of(-noisy(light, deviation))
    truth = pam4_bits(deviation / gain[::4])
    assert truth.mean() - 0.035 < bits(report) < truth.mean() + 0.005
    assert report.scintillation_index == pytest.approx(gain.var() / gain.mean() ** 2, rel=0.08)
    track = report.track
    places = np.rint(track.time_s).astype(int)
    assert np.abs(track.rate_bits - ndimage.uniform_filter1d(truth, 1024)[places]).mean() < 0.04
    assert np.corrcoef(track.gain, ndimage.uniform_filter1d(gain[::4], 1024)[places])[0, 1] > (
        0.99 if wide > 1000 else 0.96
    )
    assert report.warnings == []


def test_frames_that_each_have_a_gain_of_their_own_show_its_scintillation():
    gains = np.random.default_rng(1).gamma(8, 1 / 8, 60)
    frames = [noisy(gain * pulses(count=2000, start=77.0 * k), 0.06, seed=k) for k, gain in enumerate(gains)]
    report = report_of(*frames)
    assert report.scintillation_index == pytest.approx(gains.var() / gains.mean() ** 2, rel=0.05)
    assert bits(report) == pytest.approx(pam4_bits(0.06 / gains).mean(), abs=0.03)


@pytest.mark.parametrize(("per_symbol", "deviation"), [(1, 0.03), (1.3, 0.1), (4, 0.6)])
def test_a_steady_light_shows_no_scintillation_however_the_clock_drifts(per_symbol, deviation):
    light = pulses(per_symbol=per_symbol, clock=lambda k: k * (1 + 2e-5))
    assert report_of(noisy(light, deviation, per_symbol), per_symbol=per_symbol).scintillation_index < 2e-3


def test_the_interval_of_a_slowly_fading_mean_covers_the_truth():
    generator = np.random.default_rng(0)
    for wide, least in ((2, 0.92), (10, 0.9), (25, 0.8)):
        series = ndimage.gaussian_filter1d(generator.standard_normal((400, 1000)), wide, mode="wrap")[:, :200]
        covered = np.mean([abs(each.mean()) < margin_of_the_mean(each) for each in series])
        assert least < covered < 0.99


def test_the_interval_is_wide_under_fading_and_narrow_without():
    steady, fading = (
        report_of(noisy(gain * pulses(), 0.1)).scores.mutual_information
        for gain in (1, log_normal(100_000, 0.3, 5000))
    )
    assert steady.high - steady.low < 0.02
    assert fading.low < pam4_bits(0.1 / log_normal(4_000_000, 0.3, 500)[::400]).mean() < fading.high
    assert fading.high - fading.low > 0.2


@pytest.mark.parametrize("period", [500, 371.3])
@pytest.mark.parametrize("index", [0, 0.1])
def test_ripple_along_the_sweep_is_followed_whatever_its_period(period, index):
    tuning = signal.sawtooth(2 * np.pi * np.arange(400_000) / 4 / period, 0.5)
    gain = (1 + 0.2 * np.cos(11 * tuning) + 0.15 * tuning) * log_normal(100_000, index, 5000)
    truth = pam4_bits(0.07 / gain[::4]).mean()
    assert truth - 0.04 < bits(report_of(noisy(gain * pulses(), 0.07))) < truth + 0.005


def mmse_deviations(response, deviation):
    """Of the unbiased linear equaliser and of ideal decision feedback, at one sample a symbol: Salz's formulas."""
    variance = np.var([0.1, 0.4, 0.7, 1.0])
    snrs = 1 + variance * np.abs(np.fft.fft(response, 1 << 14)) ** 2 / deviation**2
    return np.sqrt(variance / (np.array([1 / np.mean(1 / snrs), np.exp(np.mean(np.log(snrs)))]) - 1))


@pytest.mark.parametrize(
    "response",
    [[0.25, 0.6, 0.3], [1, 0.85], [1, *[0] * 39, 0.5], [1, 0.3, *[0] * 700, -0.4], [0.3, *[0] * 60, 1]],
    ids=["band limit", "near null", "reflection", "late reflection", "early copy"],
)
def test_both_receivers_reach_their_closed_forms(response):
    light = signal.lfilter(response, 1, np.resize(SYMBOLS - 0.55, 121_000))[1000:]
    report = report_of(noisy(light, 0.07, 1), per_symbol=1)
    linear, fed_back = pam4_bits(mmse_deviations(response, 0.07))
    assert linear - 0.04 < report.linear_rate.bits < linear + 0.015
    assert fed_back - 0.03 < bits(report) < fed_back + 0.01


def test_errors_are_those_of_real_decisions_which_propagate():
    light = noisy(signal.lfilter([1, 0.85], 1, np.resize(SYMBOLS - 0.55, 100_000)), 0.06, 1)
    ideal = 1.5 * special.ndtr(-0.15 / mmse_deviations([1, 0.85], 0.06)[1])
    decided, last = np.empty(len(light)), 0.0
    for index, value in enumerate(light):
        decided[index] = last = min(max(round((value - 0.85 * last + 0.45) / 0.3), 0), 3) * 0.3 - 0.45
    plain = np.mean(np.abs(decided + 0.55 - np.resize(SYMBOLS, len(light))) > 0.1)
    assert 2 * ideal < report_of(light, per_symbol=1).scores.symbol_error_rate < 1.05 * plain


@pytest.mark.parametrize("ppm", [-1000, 500, 1000])
@pytest.mark.parametrize(("per_symbol", "deviation"), [(4, 0.06), (2.3, 0.06), (8, 1.0)])
def test_a_clock_up_to_a_thousand_ppm_off_is_followed(ppm, per_symbol, deviation):
    light = pulses(count=60_000, per_symbol=per_symbol, clock=lambda k: k * (1 + ppm * 1e-6))
    report = report_of(noisy(light, deviation, per_symbol), per_symbol=per_symbol)
    assert report.symbol_rate_hz == pytest.approx(1 + ppm * 1e-6, abs=5e-6)
    assert bits(report) == pytest.approx(pam4_bits(deviation), rel=0.025, abs=0.015)
    assert report.warnings == []


def test_a_clock_that_wanders_is_followed():
    report = report_of(noisy(pulses(clock=lambda k: k + 3 * np.sin(k / 12_000)), 0.06))
    assert bits(report) > pam4_bits(0.06) - 0.04
    assert report.warnings == []


def test_a_clock_that_is_too_far_off_gives_no_rate():
    report = report_of(noisy(pulses(clock=lambda k: k * 1.01), 0.06))
    assert report.scores is None
    assert "1,000 ppm" in report.warnings[0]


@pytest.mark.parametrize("dropped", [5, 64, 40_001])
def test_missing_samples_are_named_and_both_sides_are_scored(dropped):
    report = report_of(np.delete(noisy(pulses(), 0.06), slice(150_000, 150_000 + dropped)))
    assert bits(report) > pam4_bits(0.06) - 0.03
    assert report.scores.symbols > 0.98 * (100_000 - dropped / 4)
    assert any("broke off" in each for each in report.warnings)


@pytest.mark.parametrize("first", [0, 120_000, 280_000])
def test_other_data_is_not_scored(first):
    light = pulses()
    light[first : first + 120_000] = pulses(pam(4, seed=9))[:120_000]
    report = report_of(noisy(light, 0.06))
    assert bits(report) == pytest.approx(pam4_bits(0.06), abs=0.01)
    assert "not found in 3" in report.warnings[0]
    assert np.average(np.isnan(report.track.rate_bits), weights=report.track.symbols) == pytest.approx(
        0.3, abs=0.015
    )


def test_a_blocked_beam_counts_as_no_bits_where_the_clock_holds_through_it():
    light = pulses()
    light[120_000:240_000] = 0
    assert bits(report_of(noisy(light, 0.06))) == pytest.approx(0.7 * pam4_bits(0.06), abs=0.03)


@pytest.mark.parametrize("length", [2, 7, 31, 127, 1000])
def test_noise_carries_no_bits_against_a_short_pattern(length):
    symbols = np.random.default_rng(length).permutation(np.resize([0.0, 1.0], length))
    for seed in range(8):
        noise = np.random.default_rng(seed).standard_normal(40_000)
        assert report_of(noise, symbols=symbols).scores is None


@pytest.mark.parametrize(
    "symbols",
    [
        next(prbs_variants(7)),
        np.tile(next(prbs_variants(7)), 100),
        np.tile(pam(2, 300), 100)[:-1],
    ],
    ids=["prbs7", "listed often", "listed often and cut"],
)
def test_feedback_does_not_learn_the_pattern_in_place_of_the_channel(symbols):
    symbols = (symbols > symbols.mean()).astype(float)
    report = report_of(noisy(pulses(symbols), 1.5), symbols=symbols)
    assert bits(report) < 0.5 * np.log2(1 + 0.25 / 1.5**2) + 0.012


@pytest.mark.parametrize(
    "second", [lambda first: first, lambda first: 1 - first], ids=["twice", "manchester"]
)
def test_a_pattern_whose_symbols_give_each_other_away_is_warned_of(second):
    first = np.random.default_rng(0).integers(0, 2, 4000).astype(float)
    symbols = np.ravel([first, second(first)], "F")
    assert "independent" in report_of(noisy(pulses(symbols), 0.1), symbols=symbols).warnings[0]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 3), min_size=1, max_size=12), st.integers(1, 9), st.integers(-50, 50))
def test_a_stretch_of_a_pattern_is_its_list_read_round_and_round(unit, repeats, first):
    listed = np.tile(np.array(unit, float), repeats)
    pattern = Pattern(listed)
    assert repeats == 1 or len(pattern) <= len(unit)
    assert (
        pattern.levels[pattern.stretch(first, 70)[0]].tolist()
        == listed.take(range(first, first + 70), mode="wrap").tolist()
    )


@pytest.mark.parametrize("order", [7, 9, 11, 13, 15])
def test_each_prbs_holds_every_word_but_zero_once(order):
    for sequence in prbs_variants(order):
        words = sum(np.roll(sequence, shift).astype(int) << shift for shift in range(order))
        assert sorted(words) == list(range(1, 2**order))


@pytest.mark.parametrize(("order", "tap"), [(7, 6), (9, 5), (11, 9), (15, 14), (23, 18)])
def test_the_first_variant_is_that_of_itu_o150(order, tap):
    sequence = next(prbs_variants(order))
    assert np.array_equal(sequence, np.roll(sequence, order) ^ np.roll(sequence, tap))


@pytest.mark.parametrize("order", sorted(POLYNOMIALS)[:-1])
def test_whichever_variant_was_sent_is_identified(order):
    for sequence in prbs_variants(order):
        found = identify(-noisy(pulses(sequence, 20_000), 0.25), 4, prbs_variants(order))
        assert np.array_equal(found.symbols, sequence)


@pytest.mark.parametrize(
    ("order", "first", "count"),
    [
        (15, 0, 32_000),
        (15, 700, 4096),
        (15, 0, 32_768),
        (7, 0, 2048),
        (11, 5, 1500),
        (9, 0, 512),
        (11, 0, 2046),
        (11, 0, 4096),
        (7, 3, 256),
    ],
)
@pytest.mark.parametrize("start", [40.0, 1234.6])
def test_a_prbs_that_was_cut_to_fit_a_memory_is_found_as_it_was_cut(order, first, count, start):
    sent = next(prbs_variants(order)).take(range(first, first + count), mode="wrap")
    samples = noisy(pulses(sent, clock=lambda k: k * 1.0002, start=start), 0.15)
    found = identify(samples, 4, prbs_variants(order))
    assert len(found.symbols) == count
    assert sent.tobytes() in np.tile(found.symbols, 2).tobytes()


def test_a_lap_that_is_one_symbol_longer_than_the_pattern_is_not_passed_off_as_a_clock():
    sequence = next(prbs_variants(9)).astype(float)
    report = report_of(noisy(pulses(np.resize(sequence, 512), 30_000), 0.2), symbols=sequence)
    assert any("whole of what repeats" in each for each in report.warnings)


def test_a_pattern_of_four_symbols_is_held_throughout():
    pattern = np.array([0, 0, 1, 1.0])
    assert not report_of(noisy(pulses(pattern, 20_000), 0.1), symbols=pattern).warnings


@pytest.mark.parametrize(("count", "symbols_wide"), [(30_000, 150), (8000, 250), (4000, 300)])
def test_fading_that_is_quick_or_briefly_seen_has_an_index(count, symbols_wide):
    ratios = []
    for seed in range(6):
        gain = log_normal(count, 0.5, symbols_wide, seed)
        report = report_of(noisy(gain * pulses(count=count), 0.08, seed=seed))
        ratios.append(report.scintillation_index / (gain.var() / gain.mean() ** 2))
    assert min(ratios) > 0.3
    assert np.mean(ratios) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("gains", [(1, 1, 1), (1, 0.2, 0.2), (1, 1, 0)])
def test_light_that_changes_where_nothing_is_scored_is_warned_of(gains):
    light = pulses(count=1_100_000, per_symbol=2)
    frames = (noisy(gain * light, 0.08, 2, seed).astype("f4") for seed, gain in enumerate(gains))
    report = report_of(*frames, per_symbol=2, share=0.01)
    assert any("33.3% of the symbols" in each for each in report.warnings) == (min(gains) < 1)
