"""Panels of the evidence figure that show a measurement in time: maps, displacement, stability and rate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from dsp.base import Array
from dsp.link.history import RateTrack
from dsp.ranging.displacement import DisplacementSpectrum
from dsp.ranging.maps import RangeDoppler, Waterfall
from dsp.ranging.series import Track
from dsp.ranging.stability import AllanDeviation
from labctl.drawing import BLUE, GREEN, ORANGE

_MOST_POINTS = 20_000
_MOST_CELLS, _DEPTH_DB = (110, 150), 45


def _draw_map(panel: Axes, across: Array, up: Array, power_db: Array) -> None:
    """With no more cells than show on a page. Each is the highest of those that it stands for."""
    for axis, places in enumerate((up, across)):
        edges = np.arange(0, len(places), -(-len(places) // _MOST_CELLS[axis]))
        power_db = np.maximum.reduceat(power_db, edges, axis)
        places = np.add.reduceat(places, edges) / np.diff(edges, append=len(places))
        up, across = (up, places) if axis else (places, across)
    top_db = max(float(power_db.max()), 10)
    mesh = panel.pcolormesh(
        across, up, power_db, cmap="viridis", vmin=max(top_db - _DEPTH_DB, 0), vmax=top_db, rasterized=True
    )
    panel.figure.colorbar(mesh, ax=panel, pad=0.01, label="Over the median (dB)")
    panel.grid(False)


def draw_waterfall(panel: Axes, waterfall: Waterfall) -> None:
    """A scope's dead time is closed up, or it would take nearly all the room."""
    steps_s = np.diff(waterfall.time_s)
    is_even = bool(len(steps_s)) and 0 < steps_s.max() < 2 * steps_s.min()
    across = waterfall.time_s if is_even else np.arange(1.0, len(waterfall.time_s) + 1)
    _draw_map(panel, across, waterfall.range_m, waterfall.power_db.T)
    panel.set(title="Waterfall", xlabel="Time", ylabel="Range (m)")
    if is_even:
        panel.xaxis.set_major_formatter(EngFormatter("s"))
    else:
        panel.set_xlabel("Periods shown, with the gaps closed up")


def draw_range_doppler(panel: Axes, found: RangeDoppler) -> None:
    _draw_map(panel, found.range_m, found.velocity_mps, found.power_db)
    title = f"Range–Doppler map of {found.periods} period{'s' * (found.periods > 1)}"
    panel.set(title=title, xlabel="Range (m)", ylabel="Velocity (m/s)")


def draw_displacement(panel: Axes, track: Track) -> None:
    """Of the longest unbroken piece. A steady motion that would hide all else is taken out."""
    edges = np.flatnonzero(np.diff(np.isfinite(track.displacement_m), prepend=False, append=False)).reshape(
        -1, 2
    )
    first, last = edges[np.diff(edges).argmax()]
    piece = track[first : min(last, first + _MOST_POINTS)]
    line = np.polynomial.Polynomial.fit(piece.time_s, piece.displacement_m, 1)
    metres, title = piece.displacement_m, "Displacement"
    if np.ptp(line(piece.time_s)) > 2 * np.ptp(metres - line(piece.time_s)):
        metres, title = metres - line(piece.time_s), f"Displacement, less {line.deriv()(0):.4g} m/s"
    panel.plot(piece.time_s, metres, color=BLUE, linewidth=0.8)
    panel.set(title=title + f" (longest of {len(edges):,} pieces)" * (len(edges) > 1), xlabel="Time")
    panel.xaxis.set_major_formatter(EngFormatter("s"))
    panel.yaxis.set_major_formatter(EngFormatter("m"))
    panel.locator_params(axis="x", nbins=5)


def draw_spectrum(panel: Axes, spectrum: DisplacementSpectrum) -> None:
    is_shown = spectrum.frequency_hz >= spectrum.resolution_hz
    panel.loglog(spectrum.frequency_hz[is_shown], spectrum.amplitude_m[is_shown], color=BLUE, linewidth=0.7)
    if line := spectrum.strongest_line():
        panel.plot(*line, "o", color=ORANGE, markerfacecolor="none", markersize=8)
    panel.set_ylim(bottom=float(np.percentile(spectrum.amplitude_m, 5)) + 1e-18)
    panel.set(title="Its spectrum", xlabel="Frequency", ylabel="Peak amplitude")
    _log_units(panel, "Hz", "m")


def draw_allan(panel: Axes, allan: AllanDeviation) -> None:
    times_s = allan.averaging_time_s
    panel.errorbar(
        times_s, allan.deviation_m, allan.uncertainty_m, fmt="o-", color=BLUE, ms=3, lw=1, label="Measured"
    )
    panel.loglog(times_s, allan.bound_m, "--", color=ORANGE, linewidth=1, label="Cramér–Rao bound")
    panel.set(title="Allan deviation of the range", xlabel="Averaging time")
    _log_units(panel, "s", "m")
    panel.legend(fontsize=8)


def _log_units(panel: Axes, across: str, up: str) -> None:
    for axis, unit in ((panel.xaxis, across), (panel.yaxis, up)):
        low, high = axis.get_view_interval()
        if high < 100 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(EngFormatter(unit))
        axis.set_minor_formatter(NullFormatter())


def draw_rate(panel: Axes, track: RateTrack, limits_bits: tuple[float, float]) -> None:
    outage_bits, capacity_bits = limits_bits
    every = 1 + len(track.time_s) // _MOST_POINTS
    panel.plot(track.time_s[::every], track.rate_bits[::every], ".", color=BLUE, markersize=3, label="Rate")
    if len(lost_s := track.time_s[np.isnan(track.rate_bits)][::every]):
        panel.plot(lost_s, np.zeros(len(lost_s)), "x", color="0.15", markersize=4, label="Not locked")
    panel.axhline(capacity_bits, color=GREEN, linewidth=1, label="Capacity at the mean SNR")
    panel.axhline(outage_bits, linestyle="--", color=ORANGE, linewidth=1, label="Outage below")
    panel.set_ylim(bottom=-0.04 * capacity_bits)
    panel.set(title="Rate against time", xlabel="Time", ylabel="Bits a symbol")
    panel.xaxis.set_major_formatter(EngFormatter("s"))
    panel.legend(fontsize=8, ncols=2, loc="lower right")
