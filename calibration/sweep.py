"""The sweep: its bend from the phase of a reference echo, its true slope, and where range is zero."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from calibration.correction import STRAIGHT, Corrections, largest_departure
from calibration.echo import Echo, beat_in, ranged
from calibration.model import Calibration, Finding, Fit, FitError
from calibration.rig import Rig
from dsp.base import Array
from dsp.waveform.sweep import Bend, departure

_TERMS = 5
_BLOCKS = 50
_MOST_ROUNDS = 7
_FEWEST_CYCLES = 20  # in a ramp; nearer, the echo is taken out with the leakage
_CLOCK_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class _Ramp:
    terms: list[float]
    error: float
    fit: Fit


def _basis(progress: Array) -> Array:
    bends = [departure(unit, progress) for unit in np.eye(_TERMS).tolist()]
    return np.column_stack([np.ones(len(progress)), progress, *bends])


def _fit_ramp(echo: Echo, direction: int) -> _Ramp:
    """The beat's phase is the optical frequency times the delay, so its shape is that of the sweep."""
    rows, progress, frequency = echo.rows[direction], echo.progress[direction], echo.true_frequency(direction)
    if abs(frequency) * rows.shape[1] < _FEWEST_CYCLES:
        raise FitError("the reflector is too near to show the sweep's shape; move it further away")
    slow = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, rows.shape[1]), 12))[0].astype(np.float32)
    rows, basis = rows - rows @ slow @ slow.T, _basis(progress)  # without the leakage
    # First from the turn between neighbours, which needs no steady phase from period to period.
    line = fft.ifft(fft.fft(rows) * echo.band(direction))
    steps = np.angle((line[:, 1:] * line[:, :-1].conj()).sum(axis=0) * np.exp(-2j * np.pi * frequency))
    inner = slice(len(steps) // 20, -len(steps) // 20)
    terms = np.linalg.lstsq(np.diff(basis, axis=0)[inner, :4], steps[inner] + 2 * np.pi * frequency)[0]
    terms, edges = np.pad(terms, (0, _TERMS - 2)), np.linspace(0, rows.shape[1], _BLOCKS + 1).astype(int)
    coarse = np.add.reduceat(basis, edges[:-1]) / np.diff(edges)[:, None]
    for _ in range(3):
        blocks = np.add.reduceat(rows * np.exp(-1j * (basis @ terms)), edges[:-1], axis=1)
        rest = np.unwrap(np.angle(np.linalg.svd(blocks, full_matrices=False)[2][0]))  # what all periods share
        measured = coarse @ terms + rest - rest.mean()
        terms = np.linalg.lstsq(coarse, measured)[0]
    if (scatter := float((measured - coarse @ terms).std())) > 0.7:
        raise FitError(
            "the sweep does not follow a smooth curve; look for mode hops, or a reflector that shakes"
        )
    shares = [100 * (each - coarse[:, :2] @ terms[:2]) / terms[1] for each in (measured, coarse @ terms)]
    fit = Fit(
        f"The {('up', 'down')[direction]} ramp",
        "Share of the ramp",
        "Off straight (% of the width)",
        coarse[:, 1],
        *shares,
    )
    return _Ramp([float(f"{each:.7g}") for each in terms[2:] / terms[1]], scatter / abs(terms[1]), fit)


def _measure_bend(rig: Rig, receiver: Corrections) -> list[_Ramp]:
    shot = rig.capture(120)
    range_m = ranged(shot, rig, receiver).targets[0].range_m.value
    echo = Echo.of(shot, receiver.balanced(beat_in(shot), shot.sample_rate_hz), rig.sweep, range_m)
    return [_fit_ramp(echo, direction) for direction in range(len(echo.rows))]


def _size(ramps: list[_Ramp]) -> tuple[float, float]:
    return largest_departure([ramp.terms for ramp in ramps]), max(ramp.error for ramp in ramps)


def measure_sweep(rig: Rig, references_m: list[float], known: Calibration) -> Finding:
    """An I/Q chirp has the slope of its AWG's clock. A tuned laser's takes two distances or a reference."""
    rig.play_drive(np.zeros(64))
    rig.play_sweep(())
    rig.place_reflector(max(references_m))
    receiver = Corrections(known.with_step("sweep", None))
    ramps = _measure_bend(rig, receiver)
    values, curves = {"nonlinearity": _size(ramps)}, {"bend": [ramp.terms for ramp in ramps]}
    fits, warnings = [ramp.fit for ramp in ramps], []
    if rig.is_tuned_by_voltage:
        predistortion = np.zeros((len(ramps), _TERMS))
        for _ in range(_MOST_ROUNDS):
            if _size(ramps)[0] < max(STRAIGHT / 4, _size(ramps)[1]):
                break
            predistortion -= [ramp.terms for ramp in ramps]
            rig.play_sweep(predistortion.round(9).tolist())
            ramps = _measure_bend(rig, receiver)
        if _size(ramps)[0] > max(values["nonlinearity"][0], STRAIGHT):
            raise FitError(
                "predistortion made the sweep worse; the laser may be too slow for this sweep.period_s"
            )
        values["residual_nonlinearity"] = _size(ramps)
        curves |= {
            "predistortion": predistortion.round(9).tolist(),
            "residual_bend": [ramp.terms for ramp in ramps],
        }
        fits += [dataclasses.replace(ramp.fit, title=f"{ramp.fit.title}, predistorted") for ramp in ramps]
        if len(set(references_m)) > 1:
            values["slope_ratio"] = _slope_ratio(
                rig, references_m, receiver.calibration, curves["residual_bend"]
            )
        elif ratio := _slope_by_reference(
            rig, references_m[0], receiver.calibration, curves["residual_bend"]
        ):
            values["slope_ratio"] = ratio
        else:
            warnings.append(
                "With one reference distance the sweep's slope was taken as set. Give two to measure it."
            )
    return Finding(values, fits, curves, warnings)


def _range_at(rig: Rig, reference_m: float, known: Calibration, bend: Bend) -> tuple[float, float, Fit]:
    """By the nominal slope."""
    rig.place_reflector(reference_m)
    report = ranged(
        rig.capture(300), rig, Corrections(known, bend if largest_departure(bend) > STRAIGHT else ())
    )
    times_s, ranges_m = (
        each[np.isfinite(report.track.range_m)] for each in (report.track.time_s, report.track.range_m)
    )
    if abs(report.targets[0].velocity_mps.value if report.targets[0].velocity_mps else 0) > 0.05:
        raise FitError("the reflector moves; clamp it")
    mean_m = float(ranges_m.mean())
    fit = Fit(
        f"The reflector at {reference_m:g} m",
        "Time (s)",
        "Range with fibre (m)",
        times_s,
        ranges_m,
        np.full(len(times_s), mean_m),
    )
    return (
        mean_m,
        math.hypot(float(ranges_m.std()) / math.sqrt(len(ranges_m)), _CLOCK_TOLERANCE * mean_m),
        fit,
    )


def _slope_ratio(rig: Rig, references_m: list[float], known: Calibration, bend: Bend) -> tuple[float, float]:
    far, near = (_range_at(rig, pick(references_m), known, bend) for pick in (max, min))
    apart_m = max(references_m) - min(references_m)
    if not 0.2 < (ratio := (far[0] - near[0]) / apart_m) < 5:
        raise FitError(
            f"the reflector moved {far[0] - near[0]:.3g} m, not {apart_m:g}; check that, and sweep.tuning_hz_per_v"
        )
    return ratio, math.hypot(far[1], near[1]) / apart_m


def _slope_by_reference(
    rig: Rig, reference_m: float, known: Calibration, bend: Bend
) -> tuple[float, float] | None:
    """From one reflector, ranged with and without the interferometer. So the zero then holds either way."""
    if not rig.interferometer_m:
        return None
    nominal_m, error_m, _ = _range_at(rig, reference_m, known, bend)
    report = ranged(rig.capture(300), rig, Corrections(known), rig.interferometer_m)
    if report.bandwidth_hz is None:
        return None
    true_m = report.targets[0].range_m
    return nominal_m / true_m.value, math.hypot(error_m, true_m.error or 0.0) / true_m.value


def measure_range_zero(rig: Rig, reference_m: float, known: Calibration) -> Finding:
    sweep = known.steps.get("sweep")
    predistortion = sweep.curves.get("predistortion", []) if sweep else []
    rig.play_drive(np.zeros(64))
    rig.play_sweep(predistortion)
    range_m, error_m, fit = _range_at(
        rig, reference_m, known, Corrections.of(known, bool(predistortion)).bend
    )
    slope = sweep.values.get("slope_ratio") if sweep else None
    ratio, ratio_error = (slope.value, slope.uncertainty) if slope else (1.0, 0.0)
    return Finding(
        {
            "range_offset_m": (
                range_m / ratio - reference_m,
                math.hypot(error_m, ratio_error * range_m) / ratio,
            )
        },
        [fit],
    )
