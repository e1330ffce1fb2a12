"""The amplifier before the modulator: whether it inverts, and whether it blocks DC.

Neither test relies on the APD's polarity, since many an APD inverts too.
"""

import math

import numpy as np

from calibration.fringe import fit_fringe
from calibration.levels import received_levels
from calibration.model import FitError
from calibration.rig import Rig

_LEVELS, _READINGS = 16, 8
_SIGNIFICANCE = 4.0


def polarity_from_power(rig: Rig, v_pi_v: float) -> int:
    """1 if more drive gives less light, −1 if it gives more, and 0 if that does not show.

    A pattern that goes far one way for a short time has no mean, so it passes any amplifier. But the fringe
    flattens its far level, and that moves the mean power.
    """
    if rig.power_meter is None:
        return 0
    pattern_v, readings = np.repeat([1, -1 / 3, -1 / 3, -1 / 3], 16) * min(v_pi_v / 2, rig.most_drive_v), []
    for sign in (1, -1):
        rig.play_drive(sign * pattern_v)
        readings.append([rig.power_meter.power_w() for _ in range(_READINGS)])
    first, second = np.mean(readings, axis=1)
    doubt = max(math.sqrt(np.var(readings, axis=1, ddof=1).sum() / _READINGS), 5e-4 * abs(first))
    return _sign(first - second, doubt)


def polarity_from_bias(rig: Rig, v_pi_v: float) -> int:
    """1 if the drive acts as the bias does, −1 if against it, and 0 if that does not show.

    Either side of quadrature the levels bend opposite ways, and which is which tells.
    """
    if rig.bias is None:
        return 0
    before_v, (lowest_v, highest_v) = rig.bias.level_v, rig.bias.allowed_v(rig.bias_setup)
    shares, bends, variance = np.linspace(1, -1, _LEVELS), [], 0.0
    for side in (1, -1):
        rig.bias.ramp(rig.bias_setup, min(max(before_v + side * v_pi_v / 8, lowest_v), highest_v))
        levels = received_levels(rig, shares * min(v_pi_v / 3, rig.most_drive_v), v_pi_v, symbols=50_000)
        terms, covariance = np.polyfit(shares, levels, 3, cov=True)
        bends.append(terms[1])
        variance += covariance[1, 1]
    rig.bias.ramp(rig.bias_setup, before_v)
    return _sign(bends[0] - bends[1], math.sqrt(variance))


def _sign(value: float, doubt: float) -> int:
    return int(math.copysign(1, value)) if abs(value) > _SIGNIFICANCE * doubt else 0


def blocks_dc(rig: Rig, v_pi_v: float, centre_v: float) -> bool:
    """`centre_v` is the drive at which the fringe was steepest under a pattern with no mean.

    Under one with a mean, that point moves by as much of the mean as the amplifier drops.
    """
    # Low enough that the far level stays within the limit either way.
    volts = np.linspace(1, -1, _LEVELS) * min(v_pi_v / 2, rig.most_drive_v) / 1.4
    counts = np.arange(_LEVELS, 0, -1)
    levels = received_levels(rig, volts, v_pi_v, counts)
    steepest_v, doubt_v = fit_fringe(volts, levels, (-math.inf, math.inf), least_fringes=0.1).quadrature_v
    share = (steepest_v - centre_v) / (mean_v := float(np.average(volts, weights=counts)))
    if doubt_v > mean_v / (2 * _SIGNIFICANCE):
        raise FitError(
            "the APD's levels are too noisy to tell whether the amplifier blocks DC; align it, or add power"
        )
    if min(abs(share), abs(share - 1)) > 0.35:
        raise FitError(
            f"the drive loses {share:.0%} of its mean, so it is neither DC- nor AC-coupled;"
            " turn off any bias controller, and check the light"
        )
    return share > 0.5
