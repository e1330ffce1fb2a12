"""A measurement at a glance: the drive, the spectrogram, the range profile and the received levels."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsp.base import Array
from dsp.ranging.beat import Beat
from dsp.ranging.views import RampSpectra, decibels, spectrogram
from labctl.analysis.analyzer import beat_of
from labctl.analysis.results import Analysis
from labctl.bench.load import build_bench
from labctl.bench.playback import envelope_volts
from labctl.bench.schema import Bench
from labctl.drawing import BLUE, COLOURS, ORANGE, new_figure
from recordings.reader import Recording


def overview_figure(recording: Recording, result: Analysis) -> Figure:
    header, bench = recording.header, build_bench(recording.header.settings)
    figure, (drive, sweep, profile, levels) = new_figure(2, 2, (11, 6.6))
    figure.suptitle(f"{result.periods} periods, {result.source}")
    if header.symbols is not None:
        _draw_drive(drive, bench, header.symbols[:60])
    if (beat := beat_of(next(recording.frames()))) is not None:
        _draw_spectrogram(sweep, bench, beat, header.sample_rate_hz)
        _draw_profile(profile, bench, beat, header.sample_rate_hz, result)
    _draw_levels(levels, result)
    return figure


def _draw_drive(panel: Axes, bench: Bench, symbols: Array) -> None:
    edges_us = np.arange(len(symbols) + 1) / bench.symbol_rate_hz * 1e6
    volts = envelope_volts(bench, np.maximum(symbols.astype(float), bench.modulator.floor))
    panel.stairs(volts, edges_us, baseline=None, color=BLUE, linewidth=1.4)
    title = "Drive" if bench.modulator.bypassed else "Drive: less voltage, more light"
    panel.set(title=title, xlabel="Time (µs)", ylabel="$V_b$ (V)")


def _draw_spectrogram(panel: Axes, bench: Bench, beat: Beat, sample_rate_hz: float) -> None:
    times_s, frequencies_hz, power_db = spectrogram(beat, bench.sweep.sweep(), sample_rate_hz)
    extent = (times_s[0] * 1e6, times_s[-1] * 1e6, frequencies_hz[0] / 1e6, frequencies_hz[-1] / 1e6)
    image = panel.imshow(
        power_db, origin="lower", aspect="auto", extent=extent, vmin=-30, vmax=0, cmap="magma"
    )
    panel.figure.colorbar(image, ax=panel, label="dB")
    panel.set(title="Beat spectrogram", xlabel="Time (µs)", ylabel="Beat (MHz)")
    panel.grid(False)


def _draw_profile(panel: Axes, bench: Bench, beat: Beat, sample_rate_hz: float, result: Analysis) -> None:
    spectra = (
        result.maps.spectra() if result.maps else RampSpectra.of(beat, bench.sweep.sweep(), sample_rate_hz)
    )
    zero_m = result.maps.zero_m if result.maps else 0.0
    ranges_m, power = spectra.profile(
        [result.velocity_mps or 0], [each.range_m + zero_m for each in result.targets]
    )
    ranges_m, power_db = ranges_m - zero_m, decibels(power)
    panel.plot(ranges_m, power_db, color=BLUE, linewidth=0.9)
    for target in result.targets:
        height_db = float(power_db[np.abs(ranges_m - target.range_m).argmin()])
        motion = "" if target.velocity_mps is None else f", {target.velocity_mps:+.3f} m/s"
        panel.plot(target.range_m, height_db, "o", color=ORANGE, markerfacecolor="none")
        panel.annotate(
            f"{target.range_m:.4f} m{motion}",
            (target.range_m, height_db),
            (8, -3),
            textcoords="offset points",
        )
    title = "Range profile at the target's velocity" if result.velocity_mps is not None else "Range profile"
    panel.set(title=title, xlabel="Range (m)", ylabel="Power (dB)", ylim=(float(np.median(power_db)) - 6, 4))


def _draw_levels(panel: Axes, result: Analysis) -> None:
    panel.set(title="Received levels: not measured", xlabel="Envelope, after the equaliser", ylabel="Symbols")
    if result.histogram is None or result.levels is None:
        return
    values, counts = result.histogram
    edges = np.linspace(values[0], values[-1], 141)
    for number, (level, row) in enumerate(zip(result.levels, counts, strict=True)):
        colour = COLOURS[number % len(COLOURS)]
        panel.stairs(np.histogram(values, edges, weights=row)[0], edges, fill=True, color=colour, alpha=0.75)
        panel.axvline(level, color="0.3", linewidth=0.6, linestyle=":")
    panel.set_title(f"Received levels: {result.rate_bits:.3f} bit a symbol at {result.comm_snr_db:.1f} dB")
