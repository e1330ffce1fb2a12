"""Framing, reception and resending, over a channel that shares no code with the simulator."""

import hashlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from dsp.base import DomainError
from dsp.coding import header as header_module
from dsp.coding.assembly import Assembly, digest_of
from dsp.coding.backlog import Backlog
from dsp.coding.header import Head, PieceHeader, unpack_header
from dsp.coding.modulation import Mode
from dsp.coding.pieces import data_bytes, pack_frames, piece_symbols, scrambled, unpack_frame, write_piece
from dsp.coding.reception import Reception, receive
from dsp.coding.sender import MOST_TRIES, Sender
from dsp.theory.constraint import Constraint

HALF = Constraint.from_priority(0.1, 1, 0.5)
EIGHT = Mode(8, 60_000, 380)
PAYLOAD = hashlib.shake_128(b"payload").digest(12_000)


def detected(symbols, snr_db, generator, per_symbol=4.0, captured=40_000, start=None):
    start = generator.uniform(0, len(symbols)) if start is None else start
    places = (start + np.arange(round(captured * per_symbol)) / per_symbol).astype(int)
    return generator.normal(symbols[places % len(symbols)], 0.9 / 10 ** (snr_db / 10) * per_symbol**0.5)


def piece(payload, mode=EIGHT, constraint=HALF, grade=0, frames=None):
    head, size = Head(constraint, grade), data_bytes(mode, constraint)
    frames = pack_frames(payload, range(0, len(payload), size), size) if frames is None else frames
    symbols = piece_symbols(head, mode, len(frames), 800, constraint)
    header = PieceHeader(len(payload), digest_of(payload), mode, len(frames), 800, symbols)
    return write_piece(head, header, frames, constraint)


def file_in(samples, per_symbol=4.0, constraint=HALF):
    assembly = Assembly()
    if reception := receive(samples, per_symbol, constraint):
        assembly.add(reception)
    return assembly.file()


def transfer(payload, channel, constraint=HALF, awg_symbols=10**6, captured=40_000):
    sender, assembly, pieces = Sender(payload, constraint, awg_symbols), Assembly(), []
    while (symbols := sender.next_piece(captured)) is not None:
        pieces.append(symbols)
        if reception := receive(channel(symbols, len(pieces)), 4.0, constraint):
            assembly.add(reception)
        sender.hear(reception)
    return sender, assembly, pieces


modes = st.builds(
    Mode,
    order=st.sampled_from([2, 4, 6, 8, 12, 20, 64]),
    depth=st.integers(20_000, 65_535),
    tilt=st.integers(0, 900),
    code_rate=st.sampled_from(["1/2", "2/3", "3/4", "5/6"]),
    shortened=st.sampled_from([0, 1, 333]),
    repeats=st.sampled_from([1, 1, 2]),
).filter(lambda mode: mode.is_valid)
payloads = st.one_of(
    st.binary(max_size=900),
    st.builds(lambda n, byte: bytes([byte] * n), st.integers(1, 900), st.sampled_from([0, 255])),
)


@settings(max_examples=25)
@given(payloads, modes, st.floats(0, 0.8), st.integers(0, 2), st.integers(0, 2**32))
def test_any_payload_in_any_mode_meets_the_constraint_and_is_read_back(payload, mode, priority, grade, seed):
    constraint = Constraint.from_priority(0.1, 1, priority)
    symbols = piece(payload, mode, constraint, grade)
    assert 0.1 <= symbols.min() <= symbols.max() <= 1
    assert np.mean(1 / symbols) <= constraint.limit
    captured = len(symbols) + Head(constraint, grade).symbols + 1400
    samples = detected(symbols, 35, np.random.default_rng(seed), 2.0, captured)
    assert file_in(samples, 2.0, constraint) == payload


@pytest.mark.parametrize("byte", [0, 255])
def test_a_payload_that_undoes_the_scrambler_meets_the_constraint_too(byte):
    mode = Mode(2, 44_000)
    frames = scrambled(np.full((6, data_bytes(mode, HALF) + 8), byte, np.uint8), 0)
    assert np.mean(1 / piece(b"", mode, frames=frames)) <= HALF.limit


def test_a_floor_on_the_mean_is_met():
    assert piece(bytes(3000), constraint=Constraint(0.1, 1, 0.8, "mean")).mean() >= 0.8


def test_the_head_is_as_bright_as_the_data_so_that_ac_coupling_sees_no_step():
    symbols, length = piece(PAYLOAD), Head(HALF, 0).symbols
    assert symbols[:length].mean() == pytest.approx(symbols[length:].mean(), abs=0.02)


def test_version_1_of_the_format_never_changes():
    """If this fails, older recordings no longer decode. A new format takes a new version."""
    pieces = [piece(PAYLOAD[:1500]), piece(b"abc", Mode(2, 50_000, 0, "1/2", 300, 2), grade=2)]
    levels = np.rint(np.concatenate(pieces) * 1e4).astype("<u2")
    assert hashlib.sha256(levels.tobytes()).hexdigest()[:16] == "44e08fed9f225846"


def test_a_later_format_is_named_as_such(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(header_module, "VERSION", 2)
        symbols = piece(b"abc")
    with pytest.raises(DomainError, match=r"version 2.*upgrade"):
        file_in(detected(symbols, 20, np.random.default_rng(0)))


@given(modes, st.integers(0, 2**32 - 1), st.binary(min_size=1, max_size=60), st.integers(0, 10**6))
def test_headers_and_frames_come_back_whole_and_not_with_a_wrong_bit(mode, number, data, place):
    header = PieceHeader(number, digest_of(data), mode, number >> 16, number & 0xFFFF, number, number & 255)
    packed, frame = bytearray(header.packed()), pack_frames(b"xy" + data, [2], len(data))[0].copy()
    assert (unpack_header(bytes(packed)), unpack_frame(frame)) == (header, (2, data))
    packed[place // 8 % len(packed)] ^= 1 << place % 8
    frame[place // 8 % len(frame)] ^= 1 << place % 8
    assert (unpack_header(bytes(packed)), unpack_frame(frame)) == (None, None)


@given(st.integers(0, 3000), st.randoms(use_true_random=False))
def test_every_byte_is_delivered_once_whatever_fails_and_however_frames_change_size(size, random):
    backlog, deliveries = Backlog(size), np.zeros(size, int)
    for turn in range(10_000):
        if not backlog:
            break
        most, failed = random.randint(100, 400), []
        for span in backlog.take(random.randint(1, 6), most):
            assert 0 < span.stop - span.start <= most
            if turn < 20 and random.random() < 0.5:
                failed.append(span)
            else:
                deliveries[span.start : span.stop] += 1
        backlog.put_back(failed)
    assert (deliveries == 1).all()


@pytest.mark.parametrize("start", [0.0, 300.3, -300.6, -700.1, -1100.5, 9000.9])
def test_a_piece_is_read_wherever_the_shortest_capture_starts(start):
    symbols = piece(PAYLOAD[:5000])
    captured = len(symbols) + Head(HALF, 0).symbols + 1110
    samples = detected(symbols, 15, np.random.default_rng(1), 4.0, captured, start % len(symbols))
    assert file_in(samples) == PAYLOAD[:5000]


@pytest.mark.parametrize(
    ("per_symbol", "ppm"), [(1, 0), (2.5, 30), (4, -250), (5, 10), (6.37, 250), (41, 10)]
)
def test_the_receiver_follows_other_clocks_through_an_inverting_ac_coupled_detector(per_symbol, ppm):
    samples = detected(piece(PAYLOAD), 15.5, np.random.default_rng(2), per_symbol * (1 + ppm * 1e-6), 52_000)
    coupled = signal.lfilter([1, -1], [1, 1 / (300 * per_symbol) - 1], samples - samples.mean())
    assert file_in(np.rint(-3000 * coupled).astype(np.int16), per_symbol) == PAYLOAD


@pytest.mark.parametrize("snr_db", [8, 14.5, 22])
def test_the_receiver_measures_the_noise_whether_frames_decode_or_not(snr_db):
    reception = receive(
        detected(piece(PAYLOAD, grade=1), snr_db, np.random.default_rng(3), captured=52_000), 4, HALF
    )
    assert bool(reception.frames) == (snr_db > 14)
    assert reception.deviation == pytest.approx(
        0.9 / 10 ** (snr_db / 10), rel=0.02 + 2 * reception.deviation_error
    )


@pytest.mark.parametrize(
    "samples", [np.zeros(60_000), np.random.default_rng(0).random(60_000), np.ones(9), []]
)
def test_nothing_is_read_from_what_holds_no_piece(samples):
    assert receive(np.array(samples), 4.0, HALF) is None


def test_a_file_with_a_hole_or_a_wrong_byte_is_no_file():
    header, assembly = PieceHeader(6, digest_of(b"abc\0\0\0"), EIGHT, 1, 256, 4096), Assembly()
    for frames, fault in (({0: b"abc"}, "3 of its 6 bytes are missing"), ({3: b"\0\0\1"}, "digest differs")):
        assembly.add(Reception(header, frames, 0.1, 0.0, 0.0))
        assert assembly.file() is None
        assert fault in assembly.fault()
    assembly.add(Reception(header, {3: bytes(9)}, 0.1, 0.0, 0.0))
    assert assembly.file() == b"abc\0\0\0"


def test_pieces_fit_a_small_awg_and_every_symbol_of_them_is_counted():
    generator = np.random.default_rng(4)
    sender, assembly, pieces = transfer(
        PAYLOAD, lambda symbols, _: detected(symbols, 14, generator), awg_symbols=12_000
    )
    assert assembly.file() == PAYLOAD
    assert max(map(len, pieces)) <= 12_000 < sum(map(len, pieces)) == sender.symbols


@pytest.mark.slow
def test_a_fade_and_a_dropout_are_outlived_by_sending_again_more_sturdily():
    generator, snrs_db = np.random.default_rng(5), {1: 18, 3: -20}
    sender, assembly, _ = transfer(
        PAYLOAD, lambda symbols, turn: detected(symbols, snrs_db.get(turn, 11), generator)
    )
    assert assembly.file() == PAYLOAD
    assert sender.frames_failed > 10
    assert sender.main_mode.order <= 6


@pytest.mark.slow
def test_a_link_that_dies_is_given_up_after_a_bounded_number_of_tries():
    generator = np.random.default_rng(6)
    sender, assembly, pieces = transfer(
        PAYLOAD,
        lambda symbols, turn: detected(symbols, 20 if turn == 1 else -20, generator, captured=90_000),
        captured=90_000,
    )
    assert assembly.file() is None
    assert 4 <= len(pieces) <= 1 + MOST_TRIES
    assert f"failed {len(pieces) - 1} times" in sender.fault


def test_a_file_too_long_for_the_link_is_given_up_after_the_sounding():
    generator = np.random.default_rng(7)
    sender, _, pieces = transfer(
        bytes(20 << 20), lambda symbols, _: detected(symbols, 10, generator), awg_symbols=9000
    )
    assert len(pieces) == 1
    assert "smaller file" in sender.fault
