"""Pseudo-random binary sequences, by the names that pattern generators give them."""

from collections.abc import Iterator

import numpy as np

from dsp.base import Array

# The middle exponents of each polynomial. Generators disagree on PRBS13; the first is that of IEEE 802.3.
POLYNOMIALS: dict[int, list[tuple[int, ...]]] = {
    7: [(6,)],
    9: [(5,)],
    11: [(9,)],
    13: [(12, 2, 1), (12, 11, 8), (4, 3, 1)],
    15: [(14,)],
    23: [(18,)],
}


def prbs_variants(order: int) -> Iterator[Array]:
    """Each sequence that goes by the name: the standard one first, in which x^n stands for n bits ago.

    Others read the same polynomial the other way round, which reverses the sequence.

    >>> "".join(str(bit) for bit in next(prbs_variants(7))[:21])
    '111111100000010000011'
    """
    from scipy.signal import max_len_seq  # late, to keep it off the start-up

    for exponents in POLYNOMIALS[order]:
        bits = max_len_seq(order, taps=[order - each for each in exponents])[0].astype(np.uint8)
        yield from (bits, bits[::-1])
