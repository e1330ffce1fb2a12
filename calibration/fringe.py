"""Fit a modulator's fringe, P = mean − swing × sin(π (V − V₀)/V_π), to readings in any order."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from calibration.model import FitError
from dsp.base import Array

MAX_READINGS = 20_000
_FEWEST = 7


@dataclass(frozen=True, eq=False)
class Fringe:
    """Each value has its standard error. `hysteresis_v` is V₀ of the rising branch less that of the falling one."""

    v_pi_v: tuple[float, float]
    quadrature_v: tuple[float, float]
    darkest: tuple[float, float]
    brightest: tuple[float, float]
    hysteresis_v: tuple[float, float] | None
    fitted: Array


def _linear_fit(volts: Array, powers: Array, v_pi_v: float) -> tuple[float, Array]:
    angles = np.pi * volts / v_pi_v
    basis = np.column_stack([np.ones(len(volts)), np.sin(angles), np.cos(angles)])
    terms = np.linalg.lstsq(basis, powers)[0]
    return float(np.sum((basis @ terms - powers) ** 2)), terms


def _first_guess(volts: Array, powers: Array) -> Array:
    """From a scan of every V_π that the readings' spacing can tell from its aliases."""
    span_v, every = float(np.ptp(volts)), 1 + len(volts) // 400
    most = min(0.8 * span_v / float(np.median(np.diff(np.unique(volts[::every])))), 60)
    trials_v = span_v / np.arange(0.3, max(most, 1.5), 0.05)
    v_pi_v = float(
        min(trials_v, key=lambda trial_v: _linear_fit(volts[::every], powers[::every], trial_v)[0])
    )
    mean, sine, cosine = _linear_fit(volts, powers, v_pi_v)[1]
    return np.array([mean, math.hypot(sine, cosine), v_pi_v, v_pi_v / np.pi * math.atan2(cosine, -sine)])


def _branches(volts: Array) -> Array | None:
    """+1 where the voltage was rising and −1 where falling, if it went both ways in long runs."""
    directions = np.sign(np.diff(volts, prepend=2 * volts[0] - volts[1]))
    moving = directions[directions != 0]
    is_swept = (
        min((moving > 0).sum(), (moving < 0).sum()) >= 5 and (np.diff(moving) != 0).sum() < len(volts) / 8
    )
    # A reading that is repeated at one voltage stays on the branch that led there.
    return moving[np.maximum(np.cumsum(directions != 0) - 1, 0)] if is_swept else None


def fit_fringe(
    volts: Array, powers: Array, allowed_v: tuple[float, float], least_fringes: float = 0.5
) -> Fringe:
    """V₀ is the quadrature point nearest to zero, within `allowed_v`, where more voltage gives less light."""
    if len(np.unique(volts)) < _FEWEST or len(volts) > MAX_READINGS:
        raise FitError(f"a fringe takes {_FEWEST} to {MAX_READINGS:,} readings at different voltages")
    if not (unit := float(np.ptp(powers))):
        raise FitError(
            "the light does not change with the voltage; check that it is on and reaches the detector"
        )
    shares, branches = powers / unit, _branches(volts)

    def model(terms: Array) -> Array:
        origin_v = terms[3] + (0 if branches is None else terms[4] * branches / 2)
        return np.asarray(terms[0] - terms[1] * np.sin(np.pi * (volts - origin_v) / terms[2]))

    start = np.append(_first_guess(volts, shares), [] if branches is None else [0.0])
    found = least_squares(lambda terms: model(terms) - shares, start, x_scale="jac")
    terms, residuals = found.x, found.fun
    _check(volts, shares, terms, residuals, least_fringes)
    covariance = _covariance(found.jac, residuals)
    turns = _turns_to_quadrature(terms[3], terms[2], allowed_v)

    def combined(*weights: float, scale: float = 1.0) -> tuple[float, float]:
        mix = np.pad(weights, (0, len(terms) - len(weights))) * scale
        return float(mix @ terms), math.sqrt(max(float(mix @ covariance @ mix), 0))

    hysteresis_v = None if branches is None else combined(0, 0, 0, 0, 1)
    limits = combined(1, -1, scale=unit), combined(1, 1, scale=unit)
    return Fringe(combined(0, 0, 1), combined(0, 0, 2 * turns, 1), *limits, hysteresis_v, model(terms) * unit)


def _check(volts: Array, shares: Array, terms: Array, residuals: Array, least_fringes: float) -> None:
    scatter = float(residuals.std())
    if scatter > 0.5 * shares.std():
        raise FitError("the readings show no fringe; check that the light is on and reaches the detector")
    if (fringes := float(np.ptp(volts)) / abs(2 * terms[2])) < least_fringes:
        raise FitError(f"the voltages span less than half a fringe ({fringes:.2f}); allow a wider range")
    is_flat_top = np.count_nonzero(shares >= shares.max() - 1e-3) > max(3, 0.12 * len(shares))
    if is_flat_top and scatter > 0.005 * terms[1]:
        raise FitError("the top of the fringe is clipped; attenuate the light, or widen the detector's range")
    if scatter > 0.1 * terms[1]:
        raise FitError(
            f"the readings are {scatter / terms[1]:.0%} off a fringe; check for clipping or unsteady light"
        )


def _covariance(jacobian: Array, residuals: Array) -> Array:
    """Noise grows with the light, and drift ties neighbours together. Both widen the plain estimate."""
    inverse, spare = np.linalg.pinv(jacobian.T @ jacobian), max(len(residuals) - jacobian.shape[1], 1)
    variances = (residuals**2 * len(residuals) + residuals @ residuals) / (2 * spare)
    memory = float(np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300), 0, 0.9))
    return np.asarray(inverse @ (jacobian.T * variances) @ jacobian @ inverse * (1 + memory) / (1 - memory))


def _turns_to_quadrature(origin_v: float, v_pi_v: float, allowed_v: tuple[float, float]) -> int:
    within = [
        turns for turns in range(-200, 201) if allowed_v[0] <= origin_v + 2 * turns * v_pi_v <= allowed_v[1]
    ]
    if not within:
        raise FitError(
            f"quadrature on the falling slope lies at {origin_v:.3g} V, and every {2 * v_pi_v:.3g} V from there;"
            f" allow more than {allowed_v[0]:g} to {allowed_v[1]:g} V"
        )
    return min(within, key=lambda turns: abs(origin_v + 2 * turns * v_pi_v))
