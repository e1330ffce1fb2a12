"""The intensity modulator: its fringe against the bias, and its RF input from the levels received."""

import math

import numpy as np

from calibration.amplifier import blocks_dc, polarity_from_bias, polarity_from_power
from calibration.fringe import Fringe, fit_fringe
from calibration.levels import NO_APD, periods_for, probe_pattern, received_levels
from calibration.model import Finding, Fit, FitError
from calibration.rig import Rig
from dsp.alignment import PatternFinder
from dsp.base import Array

_DRIVE_LEVELS = 16
_DRIFT_PER_ROOT_S = 0.02 / math.sqrt(600)  # of V_π: what a bias is allowed to have wandered during its sweep
_ANY_V = (-math.inf, math.inf)


def measure_fringe(rig: Rig, nominal_v_pi_v: float) -> Finding:
    """Up the whole range that is allowed and down again, so that a steady drift cancels."""
    if rig.bias is None:
        raise FitError("this needs a bias source; add a [bias] table")
    allowed_v, started_s = rig.bias.allowed_v(rig.bias_setup), rig.clock()
    count = int(np.clip(10 * (allowed_v[1] - allowed_v[0]) / nominal_v_pi_v, 41, 201))
    rising_v = np.linspace(*allowed_v, count if rig.power_meter else count // 2 + 1)
    dither = probe_pattern(np.array([-1.0, 1.0]))
    rig.play_drive(dither * (0 if rig.power_meter else min(nominal_v_pi_v / 4, rig.most_drive_v)))
    volts, readings = [], []
    if not rig.power_meter:
        # The scope's range is fitted where the dither is strongest, which is at one of these or between them.
        widest_v = max(
            rising_v[:: max(len(rising_v) // 12, 1)], key=lambda at_v: abs(_slope_at(rig, at_v, dither, True))
        )
        _slope_at(rig, widest_v, dither, True)
    for level_v in np.concatenate([rising_v, rising_v[-2::-1]]).tolist():
        rig.bias.ramp(rig.bias_setup, level_v)
        volts.append(rig.bias.voltage_v(rig.bias_setup.channel))
        readings.append(
            rig.power_meter.power_w() if rig.power_meter else _slope_at(rig, level_v, dither, False)
        )
    drift = _DRIFT_PER_ROOT_S * math.sqrt(rig.clock() - started_s)
    if rig.power_meter:
        return fringe_finding(np.array(volts), np.array(readings), allowed_v, "Power (W)", drift)
    # An amplifier that inverts would make the rising slope pass for the falling one.
    rig.bias.ramp(rig.bias_setup, volts[int(np.abs(readings).argmax())])
    polarity = polarity_from_bias(rig, fit_fringe(np.array(volts), np.array(readings), _ANY_V).v_pi_v[0]) or 1
    return _from_slopes(np.array(volts), polarity * np.array(readings), allowed_v, drift)


def _slope_at(rig: Rig, bias_v: float, dither: Array, refit: bool) -> float:
    """An AC-coupled APD shows no steady light, but it shows how much a dither moves it."""
    if rig.bias:
        rig.bias.ramp(rig.bias_setup, bias_v)
    shot = rig.capture(periods_for(rig, 4000), refit)
    if shot.apd_v is None:
        raise FitError(f"with no power meter, {NO_APD}")
    match = PatternFinder(dither, shot.sample_rate_hz / rig.symbol_rate_hz).find(shot.apd_v)
    return match.correlation * float(shot.apd_v.std()) if match else 0.0


def _from_slopes(volts: Array, slopes: Array, allowed_v: tuple[float, float], drift: float) -> Finding:
    """The slope is the fringe again, a quarter of a turn on."""
    v_pi_v = fit_fringe(volts, slopes, _ANY_V).v_pi_v[0]
    fringe = fit_fringe(volts + v_pi_v / 2, slopes, allowed_v)
    fit = Fit(
        "The modulator's slope", "Bias (V)", "APD's answer to a dither (V)", volts, slopes, fringe.fitted
    )
    warning = "With no power meter, extinction was not measured, the bias cannot be held, and the APD must not invert."
    return Finding(_bias_values(volts, fringe, drift), [fit], warnings=[warning])


def _bias_values(volts: Array, fringe: Fringe, drift: float) -> dict[str, tuple[float, float]]:
    drift_v = drift * fringe.v_pi_v[0]
    values = {
        "v_pi_v": (
            fringe.v_pi_v[0],
            math.hypot(fringe.v_pi_v[1], drift_v * fringe.v_pi_v[0] / (2 * np.ptp(volts))),
        ),
        "bias_offset_v": (fringe.quadrature_v[0], math.hypot(fringe.quadrature_v[1], drift_v)),
    }
    return values | ({"hysteresis_v": fringe.hysteresis_v} if fringe.hysteresis_v else {})


def fringe_finding(
    volts: Array, powers: Array, allowed_v: tuple[float, float], label: str, drift: float = 0.0
) -> Finding:
    fringe = fit_fringe(volts, powers, allowed_v)
    values, warnings, (darkest, error) = _bias_values(volts, fringe, drift), [], fringe.darkest
    if darkest > 2 * error:
        values["extinction_db"] = (
            10 * math.log10(fringe.brightest[0] / darkest),
            10 / math.log(10) * error / darkest,
        )
    else:
        warnings.append("The darkest reading cannot be told from no light, so extinction was not measured.")
    fit = Fit("The modulator's fringe", "Bias (V)", label, volts, powers, fringe.fitted)
    return Finding(values, [fit], warnings=warnings)


def measure_drive(rig: Rig, v_pi_v: float) -> Finding:
    """The levels' curvature gives V_π whatever the APD's gain and offset are. Then the amplifier is found out."""
    fringe, fit = _drive_fringe(rig, v_pi_v)
    # A second look covers the whole half fringe, and no more, where the first guess was far off.
    if not 0.8 < fringe.v_pi_v[0] / v_pi_v < 1.1:
        fringe, fit = _drive_fringe(rig, fringe.v_pi_v[0])
    found_v, warnings = fringe.v_pi_v[0], []
    values = {"drive_v_pi_v": fringe.v_pi_v}
    values["ac_coupled"] = float(blocks_dc(rig, found_v, fringe.quadrature_v[0])), 0.0
    if polarity := polarity_from_power(rig, found_v) or polarity_from_bias(rig, found_v):
        values["amplifier_sign"] = float(polarity * rig.amplifier_sign), 0.0
    else:
        warnings.append(
            "Whether the amplifier inverts was not found: that takes a power meter or a bias source."
            " Check the sign of awg.amplifier_gain."
        )
    return Finding(values, [fit], warnings=warnings)


def _drive_fringe(rig: Rig, v_pi_v: float) -> tuple[Fringe, Fit]:
    volts = np.linspace(1, -1, _DRIVE_LEVELS) * min(v_pi_v / 2, rig.most_drive_v)  # from dark to bright
    levels = received_levels(rig, volts, v_pi_v)
    fringe = fit_fringe(volts, levels, _ANY_V, least_fringes=0.15)
    if fringe.v_pi_v[1] > 0.05 * fringe.v_pi_v[0]:
        raise FitError("the APD's levels are too noisy to give the drive's V_pi; align it, or add power")
    return fringe, Fit("The levels received", "Drive (V)", "Level", volts, levels, fringe.fitted)
