"""From the bench file to what each AWG plays."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from drivers.awg import AwgLimits, Playback, scale_outputs
from drivers.errors import UnfitError
from drivers.fitting import fit_waveform
from dsp.base import Array
from dsp.waveform.modulator import drive_voltage
from dsp.waveform.sweep import chirp, marker, ramp
from labctl.bench.instruments import GeneratorTable
from labctl.bench.schema import Bench
from labctl.errors import InputError

# Samples for each hertz of sweep: just past Nyquist at least, and well past it where the AWG can.
_LEAST_OVERSAMPLING, _PREFERRED_OVERSAMPLING = 1.05, 2.4
_PREFERRED_POINTS_A_SYMBOL = 4
_LEAST_RAMP_POINTS, _PREFERRED_RAMP_POINTS = 64, 8192


def envelope_playback(bench: Bench, symbols: Array, limits: AwgLimits) -> Playback:
    floor = bench.modulator.floor
    if symbols.min() < floor:
        raise InputError(
            f"the modulator's extinction of {bench.modulator.extinction_db:.1f} dB allows no level below {floor:.3g};"
            " raise envelope.min"
        )
    return drive_playback(bench, drive_voltage(symbols, bench.modulator.v_pi_v, floor), limits)


def drive_playback(bench: Bench, volts: Array, limits: AwgLimits) -> Playback:
    """From the voltage at the modulator for each symbol."""
    _check_limit("awg", bench.awg, volts, "lower envelope.max or raise envelope.min")
    most_hz, most_symbols = (
        limits.max_rate_hz,
        int(limits.max_points / max(limits.min_rate_hz / bench.symbol_rate_hz, 1)),
    )
    cure = f"it can play {most_hz:.4g} symbols a second, and about {most_symbols:,} in a pattern"
    with _blaming("awg", bench.awg, cure):
        fit = fit_waveform(limits, 1 / bench.symbol_rate_hz, len(volts), 1, _PREFERRED_POINTS_A_SYMBOL)
    points = np.tile(np.repeat(volts, fit.points_per_step), fit.repeats)
    return _playback("awg", bench.awg, {bench.awg.channel: points}, fit.sample_rate_hz, limits, None)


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
    _check_limit("sweep_awg", table, volts, f"lower sweep.bandwidth_hz to {widest_hz:.3g}")
    high = np.tile(marker(fit.points_per_step), fit.repeats)
    return _playback(
        "sweep_awg", table, {table.channels[0]: np.tile(volts, fit.repeats)}, fit.sample_rate_hz, limits, high
    )


def _chirp_playback(bench: Bench, limits: AwgLimits) -> Playback:
    sweep, table = bench.sweep.sweep(), bench.sweep_awg
    if len(table.channels) != 2:
        raise InputError("an I/Q sweep needs two outputs; set sweep_awg.channels = [1, 2]")
    _check_limit("sweep_awg", table, np.array([table.amplitude_vpp / 2]), "lower sweep_awg.amplitude_vpp")
    cycles = sweep.bandwidth_hz * sweep.period_s
    widest_hz = limits.max_rate_hz / _LEAST_OVERSAMPLING
    cure = f"it can sweep {widest_hz:.3g} Hz at most; lower sweep.bandwidth_hz or sweep.period_s, or sweep by a ramp"
    with _blaming("sweep_awg", table, cure):
        least, preferred = (
            math.ceil(cycles * factor - 1e-6) for factor in (_LEAST_OVERSAMPLING, _PREFERRED_OVERSAMPLING)
        )
        fit = fit_waveform(limits, sweep.period_s, 1, max(least, 64), max(preferred, 4096))
    field = np.tile(chirp(sweep, fit.points_per_step), fit.repeats) * (table.amplitude_vpp / 2)
    volts = dict(zip(table.channels, (field.real, field.imag), strict=True))
    return _playback(
        "sweep_awg",
        table,
        volts,
        fit.sample_rate_hz,
        limits,
        np.tile(marker(fit.points_per_step), fit.repeats),
    )


def _check_limit(name: str, table: GeneratorTable, volts: Array, cure: str) -> None:
    if not (peak_v := float(np.abs(volts).max())) <= table.max_voltage_v:
        raise InputError(
            f"the drive would reach {peak_v:.4g} V, and {name}.max_voltage_v is {table.max_voltage_v:g};"
            f" {cure}, or raise the limit if the modulator can take it"
        )


def _playback(
    name: str,
    table: GeneratorTable,
    volts: dict[int, Array],
    rate_hz: float,
    limits: AwgLimits,
    high: Array | None,
) -> Playback:
    gain = table.amplifier_gain or 1.0
    playback = Playback(
        {channel: each / gain for channel, each in volts.items()}, rate_hz, table.load_ohm, high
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
