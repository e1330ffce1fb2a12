"""The code, the matcher and the demapper, against closed forms and brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from dsp.coding.adaptation import PARITY_WORTH, choose_mode, doubt_bits
from dsp.coding.demapping import LevelModel
from dsp.coding.ldpc import ldpc_code
from dsp.coding.matcher import Matcher
from dsp.coding.modulation import Mode, Modem
from dsp.coding.pieces import data_bytes, duty
from dsp.theory.capacity import capacity
from dsp.theory.constraint import Constraint

RATES = ["1/2", "2/3", "3/4", "5/6"]
HALF = Constraint.from_priority(0.1, 1, 0.5)


def check_matrix(code):
    return np.block(
        [[np.roll(np.eye(81), shift, axis=1) * (shift >= 0) for shift in row] for row in code.base]
    )


def noisy_words(code, count, energy_db, seed=0):
    generator = np.random.default_rng(seed)
    words = code.encode(generator.integers(0, 2, (count, code.message_bits), np.uint8))
    variance = 1944 / (2 * code.message_bits * 10 ** (energy_db / 10))
    return words, 2 / variance * generator.normal(1 - 2.0 * words, variance**0.5)


@pytest.mark.parametrize(("rate", "blocks"), [*zip(RATES, (86, 88, 85, 79), strict=True)])
def test_each_code_has_the_standards_size_and_cycles_of_four(rate, blocks):
    code = ldpc_code(rate)
    checks = check_matrix(code)
    assert code.message_bits * int(rate[2]) == 1944 * int(rate[0])
    assert checks.sum() == 81 * blocks
    # The standard's rate 2/3 has one, in each of its 81 turns: layers 3 and 5, columns 0 and 2.
    assert np.count_nonzero(np.triu(checks @ checks.T, 1) > 1) == (81 if rate == "2/3" else 0)


@pytest.mark.parametrize("rate", RATES)
def test_codewords_start_with_their_message_and_meet_every_check(rate):
    code = ldpc_code(rate)
    messages = np.random.default_rng(1).integers(0, 2, (8, code.message_bits), np.uint8)
    words = code.encode(messages)
    assert (words[:, : code.message_bits] == messages).all()
    assert not (check_matrix(code) @ words.T % 2).any()


# Shannon's limits for a binary input, as Eb/N0.
@pytest.mark.parametrize(("rate", "limit_db"), [*zip(RATES, (0.187, 1.059, 1.626, 2.362), strict=True)])
def test_the_decoder_works_within_1_6_db_of_shannons_limit_and_owns_up_below_it(rate, limit_db):
    code = ldpc_code(rate)
    words, ratios = noisy_words(code, 300, limit_db + 1.6)
    decoded, is_valid = code.decode(ratios)
    assert (decoded != words).any(axis=1).sum() <= 2
    assert (is_valid == (decoded == words).all(axis=1)).all()
    assert not code.decode(noisy_words(code, 40, limit_db - 0.5)[1])[1].any()


@pytest.mark.parametrize("ratio", [0.0, np.nan])
def test_silence_is_no_codeword(ratio):
    assert not ldpc_code("3/4").decode(np.full((1, 1944), ratio))[1].any()


@pytest.mark.parametrize("counts", [(4, 4), (1, 7), (3, 2, 3), (2, 0, 2, 3), (5,), (1, 1), (1, 2, 1, 2, 2)])
def test_every_input_of_a_small_matcher_has_a_sequence_of_its_own(counts):
    matcher = Matcher(counts)
    inputs = np.array(list(itertools.product((0, 1), repeat=matcher.bits)), np.uint8)
    sequences = matcher.match(inputs)
    assert len(np.unique(sequences, axis=0)) == 2**matcher.bits
    assert (matcher.unmatch(sequences)[0] == inputs).all()


@given(
    st.lists(st.integers(0, 900), min_size=1, max_size=16).filter(any), st.integers(0, 2**32), st.floats(0, 1)
)
def test_the_matcher_is_invertible_keeps_its_counts_and_wastes_about_a_bit_at_most(counts, seed, ones):
    matcher = Matcher(counts)
    bits = (np.random.default_rng(seed).random((4, matcher.bits)) < [[0], [1], [0.5], [ones]]).astype(
        np.uint8
    )
    symbols = matcher.match(bits)
    back, is_valid = matcher.unmatch(symbols)
    assert all(np.bincount(row, minlength=len(counts)).tolist() == counts for row in symbols)
    assert (back == bits).all()
    assert is_valid.all()
    most_bits = (special.gammaln(sum(counts) + 1) - special.gammaln(np.add(counts, 1)).sum()) / math.log(2)
    assert -1e-6 <= most_bits - matcher.bits <= 1.001


def test_a_block_with_other_counts_is_refused():
    blocks = np.array([[0, 0, 1, 1], [0, 1, 1, 1], [0, 0, 1, 7]])
    assert Matcher([2, 2]).unmatch(blocks)[1].tolist() == [True, False, False]


def test_two_levels_give_the_closed_forms_of_the_ratio_and_of_the_doubt():
    model = LevelModel(np.array([1.0, -1.0]), np.full(2, 0.8), np.full(2, 0.5))
    points = np.linspace(-3, 3, 13)
    assert model.ratios(points, np.ones(1))[0] == pytest.approx(2 * points / 0.64, abs=0.01)
    doubt = integrate.quad(lambda y: stats.norm.pdf(y, 1, 0.8) * np.logaddexp(0, -2 * y / 0.64), -8, 9)[0]
    assert model.doubt_bits() == pytest.approx(doubt / math.log(2), rel=1e-4)


def test_the_level_model_finds_a_bend_and_shot_noise_and_invents_neither():
    generator, levels, priors = np.random.default_rng(0), np.linspace(1, 0.2, 8), np.full(8, 1 / 8)
    sent, noise = generator.integers(0, 8, 20_000), generator.standard_normal(20_000)
    means, deviations = np.sin(1.2 * levels), 0.03 * np.sqrt(0.5 + levels)
    model = LevelModel.fit(levels, priors, sent, means[sent] + deviations[sent] * noise)
    assert model.means == pytest.approx(means, abs=0.003)
    assert model.deviations == pytest.approx(deviations, rel=0.04)
    plain = LevelModel.fit(levels, priors, sent, levels[sent] + 0.03 * noise)
    assert plain.bend(levels) < 1e-9 < 0.04 < model.bend(levels)
    assert np.ptp(plain.deviations) == 0


@pytest.mark.parametrize(("order", "rate"), [(2, "1/2"), (4, "2/3"), (6, "3/4"), (24, "5/6")])
def test_frames_get_through_at_the_doubt_that_the_parity_is_said_to_be_worth_and_not_far_beyond(order, rate):
    mode, generator = Mode(order, 60_000, 400, rate), np.random.default_rng(0)
    modem, parity = Modem(mode, HALF), mode.code.parity_bits * mode.label_bits / 1944
    frames = generator.integers(0, 256, (100, modem.frame_bytes), np.uint8)
    sent, shares = modem.levels[modem.modulate(frames)], []
    for worth in (PARITY_WORTH[rate], PARITY_WORTH[rate] + 0.2):
        noise = optimize.brentq(
            lambda each, bits=worth * parity: doubt_bits(mode, HALF, each) - bits, 1e-3, 1
        )
        model = LevelModel(modem.levels, np.full(order, noise), modem.priors)
        shares.append(
            (modem.demodulate(model.ratios(generator.normal(sent, noise), np.ones(1)))[0] == frames)
            .all(axis=1)
            .mean()
        )
    assert shares[0] >= 0.95
    assert shares[1] < 0.6


@pytest.mark.parametrize(
    ("priority", "snr_db", "share"),
    [(0.5, 5, 0.6), (0.5, 14, 0.85), (0.5, 20, 0.85), (0, 10, 0.8), (0.9, 15, 0.75)],
)
def test_the_chosen_mode_carries_most_of_capacity_and_never_more(priority, snr_db, share):
    constraint = Constraint.from_priority(0.1, 1, priority)
    mode = choose_mode(constraint, noise := constraint.noise_deviation(snr_db))
    bits = 8 * data_bytes(mode, constraint) * duty(mode, constraint) / (mode.symbols * mode.repeats)
    assert share < bits / capacity(constraint, noise).bits < 1
