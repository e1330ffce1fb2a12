"""Fit the sweep's bend from one echo, and take it out of the ramps."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from dsp.base import Array
from dsp.ranging.beat import apart, phasors, power_of
from dsp.ranging.corrections import resampled
from dsp.ranging.follow import Shapes
from dsp.ranging.line import Line
from dsp.ranging.spectra import power_spectra
from dsp.ranging.wide import baseband

_TERMS, _GROUPS, _NARROWEST_BINS = 4, 8, 6
_DEVIATIONS = np.array([0, 5, 7, 9, 9])  # by which each term must stand out; the higher are less often real
_LEAST_CYCLES = 0.007  # rms; less moves a line by under a hundredth of a bin, however its power is spread


def fit_bend(
    rows: Array, places: tuple[float, float], line: Line, others: Sequence[Line]
) -> tuple[float, ...]:
    """The Legendre terms of the line's frequency along the ramp, or none where it is straight.

    `places` are how long after the turn the rows start, and the ramp's duration. Only what every ramp has in
    common counts, so phase noise and speckle fit no bend.
    """
    count, length = rows.shape
    room = min(
        [
            0.25,
            *(
                0.6 * apart(line.frequency, each.frequency)
                for each in others
                if each.power > 0.01 * line.power
            ),
        ]
    )
    if count < 4 or room * length < 4:
        return ()
    terms, frequency, half_width = (
        np.zeros(_TERMS + 1),
        line.frequency,
        2 * line.spread + _NARROWEST_BINS / length,
    )
    progress, straight = 2 * (np.arange(length) + places[0]) / places[1] - 1, rows
    for _ in range(3 if line.spread else 1):
        signal, samples = baseband(straight, frequency, min(half_width, room), 2)
        step, errors = _frequency_terms(signal, samples, places)
        terms[1:] += step[1:]
        frequency, half_width = frequency + step[0], max(half_width / 4, _NARROWEST_BINS / length)
        straight = rows * phasors(-places[1] / 2 * legendre.legval(progress, legendre.legint(terms)))
    terms[1:] *= np.maximum.accumulate(
        (np.abs(terms) > _DEVIATIONS * errors * (1 if count >= _GROUPS else 2))[::-1]
    )[::-1][1:]
    cycles = places[1] / 2 * legendre.legval(progress, legendre.legint(terms))
    if cycles.std() < _LEAST_CYCLES:
        return ()
    before, after = (_height(each, line) for each in (rows, rows * phasors(-cycles)))
    # Returns too close to resolve also curve the phase, but they ripple the amplitude as well.
    sizes = np.sqrt(power_of(signal).mean(axis=0))
    ripple = np.std(sizes - np.polyval(np.polyfit(samples, sizes, 1), samples)) / sizes.mean()
    return tuple(terms[1:].tolist()) if ripple < 0.3 and after > before * (1 if ripple < 0.15 else 2) else ()


def _frequency_terms(signal: Array, samples: Array, places: tuple[float, float]) -> tuple[Array, Array]:
    """From the phase step between independent samples, summed over the ramps; and the errors, from groups of them."""
    products = signal[:, 2:] * signal[:, :-2].conj()
    total, lag = products.sum(axis=0), samples[2] - samples[0]
    basis = legendre.legvander(2 * (samples[1:-1] + places[0]) / places[1] - 1, _TERMS)
    weights = np.abs(total) + 1e-30
    solver = np.linalg.pinv(basis * weights[:, None]) * weights / (2 * np.pi * lag)
    groups = min(_GROUPS, len(signal))
    parts = np.array(
        [np.angle(products[group::groups].sum(axis=0) * total.conj()) for group in range(groups)]
    )
    return solver @ np.angle(total), (parts @ solver.T).std(axis=0, ddof=1) / np.sqrt(groups)


def _height(rows: Array, line: Line) -> float:
    power = power_spectra(rows, 4, share=0.2).mean(axis=0)
    half = round((line.spread + 2 / rows.shape[1]) * len(power))
    return float(power[(round(line.frequency * len(power)) + np.arange(-half, half + 1)) % len(power)].max())


def straightened_rows(rows: Array, shapes: Shapes, reference: Line | None) -> Array:
    """Resampled at even steps of the optical frequency, which sharpens every echo at once.

    The `reference` is mixed down first, so that it comes out sharp even where it is aliased or fast.
    """
    samples = np.arange(rows.shape[1])
    ahead = shapes.sweep.warp(shapes.direction, samples + shapes.skip, shapes.duration)
    shifts = np.interp(samples, samples + ahead, samples) - samples
    if reference is None:
        return resampled(rows.real, shifts).astype(np.complex64)
    carrier = reference.frequency * samples
    mixed = rows * phasors(-carrier - shapes.cycles([reference], 0, len(samples))[0])
    return np.asarray((resampled(mixed.real, shifts) + 1j * resampled(mixed.imag, shifts)) * phasors(carrier))
