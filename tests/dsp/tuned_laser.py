"""A laser whose sweep is crooked and never quite repeats, seen by a target and by a reference interferometer."""

import numpy as np
from scipy import interpolate, ndimage

from tests.helpers import CARRIER_HZ, PERIOD_S, RATE_HZ, WIDTH_HZ, C


def tuned(
    range_m=5.0,
    velocity_mps=0.0,
    reference_m=2.0,
    bend=0.05,
    ripple=0.0,
    jitter=0.0,
    up_share=0.5,
    snr_db=0.0,
    periods=100,
    start=None,
    sway=np.zeros_like,
    others=(),
    sine=False,
    seed=0,
):
    """The channels by role. `bend`, `ripple` and `jitter` are shares of the width; `others` are (range, dB).

    The bend is a parabola along the tuning, the ripple has seven waves in a ramp, and the jitter is smooth noise.
    """
    generator = np.random.default_rng(seed)
    times_s = np.arange(round(periods * PERIOD_S * RATE_HZ)) / RATE_HZ
    grid_s = np.arange(-400, 2 * len(times_s) + 4) / (2 * RATE_HZ)
    progress = (grid_s / PERIOD_S + (generator.random() if start is None else start)) % 1
    straight = np.interp(progress, [0, up_share, 1], [0, 1, 0])
    straight = np.sin(np.pi * straight / 2) ** 2 if sine else straight
    shape = straight + 4 * bend * straight * (1 - straight) + ripple * np.sin(14 * np.pi * straight)
    if jitter:
        noise = ndimage.gaussian_filter1d(generator.standard_normal(len(grid_s)), 150)
        shape += jitter * noise / noise.std()
    steps = (shape[1:] + shape[:-1] - 1) / 2 * WIDTH_HZ / (2 * RATE_HZ)
    cycles = interpolate.CubicHermiteSpline(grid_s, np.append(0, np.cumsum(steps)), (shape - 0.5) * WIDTH_HZ)
    now = cycles(times_s)

    def beat(metres):
        delay_s = 2 * metres / C
        return np.exp(2j * np.pi * (now - cycles(times_s - delay_s) + CARRIER_HZ * delay_s % 1))

    echo = beat(range_m + velocity_mps * times_s + sway(times_s))
    echo += sum(10 ** (db / 20) * beat(metres) for metres, db in others)
    echo += generator.standard_normal((len(times_s), 2)) @ [1, 1j] * 10 ** (-snr_db / 20) / np.sqrt(2)
    power = 1 + 0.4 * (np.interp(times_s, grid_s, straight) - 0.5)
    fringes = beat(reference_m + 1e-6 * generator.random()).real
    return {"iq": echo, "reference": power * (2 + fringes) + 0.05 * generator.standard_normal(len(times_s))}
