"""The detectors: I against Q, the APD's delay, gains, noise floors, and what is there with the beam blocked."""

import math

import numpy as np
from scipy import fft

from calibration.correction import Corrections
from calibration.echo import Echo, beat_in, groups, mean_and_error, ranged
from calibration.levels import periods_for, probe_pattern
from calibration.model import Calibration, Finding, Fit, FitError
from calibration.rig import Rig, Shot
from dsp.alignment import PatternFinder
from dsp.base import SPEED_OF_LIGHT_MPS, Array
from dsp.ranging.echo import demodulate_broad
from dsp.ranging.spectra import power_spectra
from dsp.waveform.modulator import transmission

_Values = dict[str, tuple[float, float]]


def measure_receiver(rig: Rig, reference_m: float, v_pi_v: float) -> Finding:
    rig.place_reflector(reference_m)
    rig.play_drive(np.zeros(64))
    steady = rig.capture(500)
    range_m = ranged(steady, rig, Corrections(Calibration())).targets[0].range_m.value
    values, fits = _imbalance(steady, Echo.of(steady, beat_in(steady), rig.sweep, range_m))
    pattern_v = probe_pattern(np.array([-1.0, 1.0])) * min(v_pi_v / 4, rig.most_drive_v)
    rig.play_drive(pattern_v)
    values |= _apd(
        rig, rig.capture(max(periods_for(rig, 20_000), 40)), transmission(pattern_v, v_pi_v), range_m
    )
    rig.play_drive(np.zeros(64))
    rig.block_beam()
    dark_values, background = _background(
        rig, rig.capture(40, refit=False), range_m, values["beat_amplitude_v"][0]
    )
    # The leakage has a mean of its own, so the offsets are read with the modulator at its darkest.
    rig.play_drive(np.full(64, min(v_pi_v / 2, rig.most_drive_v)))
    beat = beat_in(rig.capture(40, refit=False))
    means = np.array([part.mean() for part in np.array_split(beat.cut(np.array(0), len(beat)), 20)])
    offsets = {"i_offset_v": mean_and_error(means.real), "q_offset_v": mean_and_error(means.imag)}
    return Finding(values | dark_values | offsets, [*fits, background])


def _imbalance(shot: Shot, echo: Echo) -> tuple[_Values, list[Fit]]:
    """From the spectra of I and Q across the line, which neither phase noise nor a bend disturbs.

    A skew turns Q one way on the up ramp and the other way on the down ramp. A phase error turns both alike.
    """
    if any((band := echo.band(direction)) @ np.roll(band[::-1], 1) for direction in range(len(echo.rows))):
        raise FitError("the reflector's beat falls on its own image; move the reflector by a metre or two")
    window, powers, turns = np.hanning(echo.rows.shape[2]), [], []
    for direction, rows in enumerate(echo.rows):
        band, spectra = echo.band(direction), [fft.fft(part * window) for part in (rows.real, rows.imag)]
        floors = [np.median(np.abs(each) ** 2) / math.log(2) * band.sum() for each in spectra]
        i, q = (each[:, band] for each in spectra)
        powers.append(
            [(np.abs(each) ** 2).sum(axis=1) - floor for each, floor in zip((i, q), floors, strict=True)]
        )
        turns.append(1j * (q * i.conj()).sum(axis=1))
    parts = groups(echo.rows.shape[1])
    i_powers, q_powers = (np.array([each[part].mean() for part in parts]) for each in np.mean(powers, axis=0))
    amplitude_v = mean_and_error(2 * np.sqrt(np.maximum(i_powers, 0) / (len(window) * window @ window)))
    if beat_in(shot).is_real:
        return {"beat_amplitude_v": amplitude_v}, []
    if min(i_powers.min(), q_powers.min()) <= 0 or not 0.02 < q_powers.sum() / i_powers.sum() < 50:
        raise FitError("only one of I and Q shows the echo; check their cables and channels")
    angles = np.array([[np.angle(each[part].sum()) for part in parts] for each in turns])
    rates = [
        2 * np.pi * echo.true_frequency(direction) * shot.sample_rate_hz for direction in range(len(angles))
    ]
    # A sawtooth shows one sign of the beat, and its skew stays part of the phase.
    skews_s = (angles[0] - angles[1]) / (rates[0] - rates[1]) if len(angles) == 2 else np.zeros(len(parts))
    gains_db, phases_deg = 10 * np.log10(q_powers / i_powers), np.degrees(angles[0] - rates[0] * skews_s)
    if abs(phases_deg.mean()) > 45:
        raise FitError(
            f"I and Q are {90 - phases_deg.mean():.0f} degrees apart; check that they are the hybrid's outputs"
        )
    values = {"iq_gain_db": mean_and_error(gains_db), "iq_phase_deg": mean_and_error(phases_deg)}
    values |= {"iq_skew_s": mean_and_error(skews_s)} if len(angles) == 2 else {}
    fits = [
        Fit(
            title,
            "Group of periods",
            label,
            np.arange(1, len(parts) + 1),
            each,
            np.full(len(parts), each.mean()),
        )
        for title, label, each in (
            ("Q's gain over I's", "Gain (dB)", gains_db),
            ("Q's phase error", "Phase (°)", phases_deg),
        )
    ]
    return values | {"beat_amplitude_v": amplitude_v}, fits


def _apd(rig: Rig, shot: Shot, levels: Array, range_m: float) -> _Values:
    """Its gain, and how much later than half way it sees the pattern that the echo brings back."""
    if shot.apd_v is None:
        return {}
    finder = PatternFinder(levels, shot.sample_rate_hz / rig.symbol_rate_hz)
    echo = Echo.of(shot, beat_in(shot), rig.sweep, range_m)
    first, ripple = demodulate_broad(
        beat_in(shot), echo.starts.T, [echo.rows.shape[2]] * len(echo.lines), echo.lines
    )
    apd_v = shot.apd_v[first : first + len(ripple)]
    if not ((direct := finder.find(apd_v)) and (back := finder.find(ripple))):
        raise FitError(
            "the test pattern does not show in the APD and in the echo; check the drive and the alignment"
        )
    lead = (direct.position - back.position + finder.length / 2) % finder.length - finder.length / 2
    gain_v = direct.correlation * float(apd_v.std() / levels.std())
    return {
        "apd_delay_s": (range_m / SPEED_OF_LIGHT_MPS - lead / shot.sample_rate_hz, 0.5 / shot.sample_rate_hz),
        "apd_gain_v": (gain_v, 0.05 * abs(gain_v)),  # the detector's bandwidth rounds the symbols off
    }


def _background(rig: Rig, shot: Shot, range_m: float, echo_v: float) -> tuple[_Values, Fit]:
    beat, ramp = beat_in(shot), rig.sweep.ramp_s * shot.sample_rate_hz
    rows = beat.cut(
        np.ceil(shot.sweep_start + ramp * np.arange(int(len(beat) / ramp) - 1)).astype(np.int64), int(ramp)
    )
    power = power_spectra(rows, 1).mean(axis=0).astype(float)
    frequencies, floor = np.fft.fftfreq(len(power)), float(np.median(power))
    alias = (range_m * rig.sweep.beat_hz_per_m / shot.sample_rate_hz + 0.5) % 1 - 0.5
    if (
        np.sum(power[np.abs(np.abs(frequencies) - abs(alias)) < 0.1 * abs(alias) + 3 / ramp] - floor)
        > echo_v**2 * len(power) / 8
    ):
        raise FitError("the reflector's echo is still there; block the beam after the lens")
    parts = [rows[part] for part in groups(len(rows))]
    values = {
        "beat_noise_v": (math.sqrt(floor), math.sqrt(floor / rows.size)),
        "leakage_v": mean_and_error(np.sqrt([max(part.var() - floor, 0) for part in parts])),
    }
    if shot.apd_v is not None:
        values["apd_noise_v"] = mean_and_error(
            np.array([part.std() for part in np.array_split(shot.apd_v, len(parts))])
        )
    shown, decibels = frequencies >= 0, 10 * np.log10(power + 1e-30)
    ranges_m = frequencies[shown] * shot.sample_rate_hz / rig.sweep.beat_hz_per_m
    flat = np.full(len(ranges_m), 10 * math.log10(floor + 1e-30))
    return values, Fit(
        "The background, with the beam blocked", "Range (m)", "Power (dBV)", ranges_m, decibels[shown], flat
    )
