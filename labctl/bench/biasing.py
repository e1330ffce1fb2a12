"""Where the bias has to be. Behind an AC-coupled amplifier it also supplies the mean of the drive."""

import math

from labctl.bench.schema import Bench
from labctl.errors import InputError

_DRIFT_ROOM = 0.15  # of V_π, for the hold to move in
_SLIGHT = 0.003  # of V_π: it moves a level by half a percent


def bias_shift_v(bench: Bench, blocked_v: float) -> float:
    """From quadrature, in place of so many volts at the RF input."""
    modulator = bench.modulator
    return blocked_v * (modulator.bias_v_pi_v or modulator.v_pi_v) / modulator.v_pi_v


def working_bias_v(
    bench: Bench, quadrature_v: float, blocked_v: float, allowed_v: tuple[float, float]
) -> float:
    """Out of range or near its end, it is a whole fringe further on, if the fringe's width has been given."""
    wanted_v, v_pi_v = quadrature_v + bias_shift_v(bench, blocked_v), bench.modulator.bias_v_pi_v or math.inf
    lowest_v, highest_v = allowed_v
    within = [
        each
        for each in (wanted_v, wanted_v + 2 * v_pi_v, wanted_v - 2 * v_pi_v)
        if lowest_v <= each <= highest_v
    ]
    if not within:
        cure = (
            "raise bias.max_voltage_v"
            if bench.modulator.bias_v_pi_v
            else "calibrate, or give modulator.bias_v_pi_v"
        )
        raise InputError(
            f"behind the AC-coupled amplifier this envelope needs a bias of {wanted_v:.3g} V, and the bias source"
            f" gives {lowest_v:g} to {highest_v:g} V; {cure}, so that the next fringe can serve"
        )
    return max(within, key=lambda volts: min(volts - lowest_v, highest_v - volts, _DRIFT_ROOM * v_pi_v))


def hand_bias_cautions(bench: Bench, blocked_v: float) -> list[str]:
    if bench.bias or abs(blocked_v) < _SLIGHT * bench.modulator.v_pi_v:
        return []
    return [
        "The amplifier is AC-coupled, and the bench has no bias source. The levels are as designed only if the bias"
        f" is set {bias_shift_v(bench, blocked_v):+.3f} V from quadrature by hand."
    ]
