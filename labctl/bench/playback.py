"""From the bench file to what each AWG plays."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from drivers.awg import AwgLimits, Playback, scale_outputs
from drivers.errors import UnfitError
from drivers.fitting import MAX_POINTS, Fit, fit_waveform
from dsp.base import Array
from dsp.waveform.modulator import drive_voltage
from dsp.waveform.sweep import chirp, marker, ramp
from labctl.bench.instruments import GeneratorTable
from labctl.bench.schema import Bench
from labctl.errors import InputError

# Samples for each hertz of sweep: just past Nyquist at least, and well past it where the AWG can.
_LEAST_OVERSAMPLING, _PREFERRED_OVERSAMPLING = 1.05, 2.4
# An output filter that follows the sample rate blurs fewer. More gain nothing, and take long to upload.
_FEWEST_POINTS_A_SYMBOL, _MOST_POINTS_A_SYMBOL, _PREFERRED_PATTERN_POINTS = 4, 256, 8_000_000
_MOST_CHIRP_POINTS_BY_HAND = 4_000_000
_LEAST_RAMP_POINTS, _PREFERRED_RAMP_POINTS = 64, 8192
ANY_AWG = AwgLimits(8, 1e-9, 1e15, 1, MAX_POINTS, 1e-9, 1e9, has_offset=True)


def within_its_rate(limits: AwgLimits, table: GeneratorTable) -> AwgLimits:
    return dataclasses.replace(
        limits, max_rate_hz=min(limits.max_rate_hz, table.max_sample_rate_hz or math.inf)
    )


def manual_playback(bench: Bench, name: str, symbols: Array) -> Playback | None:
    """For an AWG that is run by hand. None if the laser has to sweep by itself."""
    limits = within_its_rate(ANY_AWG, bench.generators[name])
    if name == "awg":
        return envelope_playback(bench, symbols, limits)
    return None if sweeps_by_itself(bench) else sweep_playback(bench, limits)


def sweeps_by_itself(bench: Bench) -> bool:
    """Whether a sweep that is run by hand is too wide or too long to be an AWG's chirp."""
    points = _PREFERRED_OVERSAMPLING * bench.sweep.bandwidth_hz * bench.sweep.period_s
    return "sweep_awg" in bench.by_hand and bench.sweep.source == "iq" and points > _MOST_CHIRP_POINTS_BY_HAND


def cable_span_v(bench: Bench) -> float:
    """With the modulator bypassed, the volts from a level of 0 to one of 1."""
    return min(1.0, bench.awg.max_voltage_v * (1 if bench.awg.ac_coupled else 2))


def envelope_volts(bench: Bench, symbols: Array) -> Array:
    """At the modulator, from quadrature."""
    if bench.modulator.bypassed:
        return np.asarray((symbols - 0.5) * cable_span_v(bench))
    if symbols.min() < (floor := bench.modulator.floor):
        raise InputError(
            f"the modulator's extinction of {bench.modulator.extinction_db:.1f} dB allows no level below {floor:.3g};"
            " raise envelope.min"
        )
    return drive_voltage(symbols, bench.modulator.v_pi_v, floor)


def envelope_playback(bench: Bench, symbols: Array, limits: AwgLimits) -> Playback:
    return drive_playback(bench, envelope_volts(bench, symbols), limits)


def blocked_mean_v(bench: Bench, volts: Array) -> float:
    """What an AC-coupled amplifier keeps from the modulator."""
    return float(volts.mean()) if bench.awg.ac_coupled and bench.has_modulator else 0.0


def drive_playback(bench: Bench, volts: Array, limits: AwgLimits) -> Playback:
    """From the voltage at the modulator for each symbol, with as many points for each as the AWG allows."""
    passed_v = _passed("awg", bench.awg, volts, "lower envelope.max or raise envelope.min")
    most_hz, most_symbols = (
        limits.max_rate_hz,
        int(limits.max_points / max(limits.min_rate_hz / bench.symbol_rate_hz, 1)),
    )
    preferred = min(_PREFERRED_PATTERN_POINTS // len(volts), _MOST_POINTS_A_SYMBOL)
    if most_hz >= ANY_AWG.max_rate_hz or preferred < _FEWEST_POINTS_A_SYMBOL:
        preferred = _FEWEST_POINTS_A_SYMBOL
    cure = f"it can play {most_hz:.4g} symbols a second, and about {most_symbols:,} in a pattern"
    with _blaming("awg", bench.awg, cure):
        fit = fit_waveform(limits, 1 / bench.symbol_rate_hz, len(volts), 1, preferred)
    points = np.repeat(passed_v, fit.points_per_step)
    playback = _playback("awg", bench.awg, {bench.awg.channel: points}, fit, limits, None)
    return dataclasses.replace(playback, blocked_v=blocked_mean_v(bench, volts))


def envelope_cautions(bench: Bench, playback: Playback) -> list[str]:
    cautions, table = [], bench.awg
    if (points := playback.points_per_step) < _FEWEST_POINTS_A_SYMBOL:
        cautions.append(
            f"The AWG's rate or memory allows only {points} point{'s' * (points > 1)} a symbol, so its output filter"
            " may blur them. Lower the symbol rate, or shorten the pattern."
        )
    if table.ac_coupled is None and table.amplifier_gain not in (None, 1) and not bench.is_simulated:
        volts = playback.volts[table.channel] * (table.amplifier_gain or 1)
        if (peak_v := float(np.abs(volts - volts.mean()).max())) > table.max_voltage_v:
            cautions.append(
                f"If the amplifier is AC-coupled, the drive reaches {peak_v:.3g} V, which is past awg.max_voltage_v."
                " Set awg.ac_coupled to true or false."
            )
    return cautions


def sweep_playback(bench: Bench, limits: AwgLimits) -> Playback:
    return (_ramp_playback if bench.sweep.source == "ramp" else _chirp_playback)(bench, limits)


def _ramp_playback(bench: Bench, limits: AwgLimits) -> Playback:
    sweep, table = bench.sweep.sweep(), bench.sweep_awg
    with _blaming(
        "sweep_awg",
        table,
        f"it needs a sweep.period_s of {_LEAST_RAMP_POINTS / limits.max_rate_hz:.3g} or more",
    ):
        fit = fit_waveform(limits, sweep.period_s, 1, _LEAST_RAMP_POINTS, _PREFERRED_RAMP_POINTS)
    volts = ramp(sweep, fit.points_per_step, bench.sweep.predistortion) * (
        sweep.bandwidth_hz / bench.sweep.tuning_hz_per_v
    )
    widest_hz = 2 * table.max_voltage_v * bench.sweep.tuning_hz_per_v
    volts = _passed("sweep_awg", table, volts, f"lower sweep.bandwidth_hz to {widest_hz:.3g}")
    return _playback("sweep_awg", table, {table.channels[0]: volts}, fit, limits, marker(fit.points_per_step))


def _chirp_playback(bench: Bench, limits: AwgLimits) -> Playback:
    sweep, table = bench.sweep.sweep(), bench.sweep_awg
    if len(table.channels) != 2:
        raise InputError("an I/Q sweep needs two outputs; set sweep_awg.channels = [1, 2]")
    cycles = sweep.bandwidth_hz * sweep.period_s
    widest_hz = limits.max_rate_hz / _LEAST_OVERSAMPLING
    cure = f"it can sweep {widest_hz:.3g} Hz at most; lower sweep.bandwidth_hz or sweep.period_s, or sweep by a ramp"
    with _blaming("sweep_awg", table, cure):
        least, preferred = (
            math.ceil(cycles * factor - 1e-6) for factor in (_LEAST_OVERSAMPLING, _PREFERRED_OVERSAMPLING)
        )
        fit = fit_waveform(limits, sweep.period_s, 1, max(least, 64), max(preferred, 4096))
    field = chirp(sweep, fit.points_per_step) * (table.amplitude_vpp / 2)
    volts = {
        channel: _passed("sweep_awg", table, part, "lower sweep_awg.amplitude_vpp")
        for channel, part in zip(table.channels, (field.real, field.imag), strict=True)
    }
    return _playback("sweep_awg", table, volts, fit, limits, marker(fit.points_per_step))


def _passed(name: str, table: GeneratorTable, volts: Array, cure: str) -> Array:
    """What passes the amplifier, if that is within the limit. The AWG plays just that, so it starts with no step."""
    if table.ac_coupled:
        volts = volts - volts.mean()
    if not (peak_v := float(np.abs(volts).max())) <= table.max_voltage_v:
        raise InputError(
            f"the drive would reach {peak_v:.4g} V{' about its mean' * bool(table.ac_coupled)}, and"
            f" {name}.max_voltage_v is {table.max_voltage_v:g}; {cure}, or raise the limit if the modulator can take it"
        )
    return volts


def _playback(
    name: str, table: GeneratorTable, volts: dict[int, Array], fit: Fit, limits: AwgLimits, high: Array | None
) -> Playback:
    """From one cycle, in volts at the modulator."""
    gain = table.amplifier_gain or 1.0
    playback = Playback(
        {channel: np.tile(each / gain, fit.repeats) for channel, each in volts.items()},
        fit.sample_rate_hz,
        table.load_ohm,
        None if high is None else np.tile(high, fit.repeats),
        table.max_voltage_v / abs(gain),
        points_per_step=fit.points_per_step,
    )
    with _blaming(name, table, f"see the [{name}] table"):
        scale_outputs(playback, limits)
    return playback


@contextlib.contextmanager
def _blaming(name: str, table: GeneratorTable, cure: str) -> Iterator[None]:
    try:
        yield
    except UnfitError as error:
        raise InputError(f"{name} ({table.model}) cannot do this: {error}; {cure}") from error
