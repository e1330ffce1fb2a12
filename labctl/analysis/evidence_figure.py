"""The evidence for a result: a row each for the samples, the profile, the maps, the tracks and the link."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from dsp.base import Array
from dsp.link.history import RateTrack
from dsp.link.views import eye_density
from dsp.ranging.displacement import DisplacementSpectrum
from dsp.ranging.evidence import Evidence
from dsp.ranging.maps import RangeDoppler, Waterfall
from dsp.ranging.series import Track
from dsp.ranging.stability import AllanDeviation
from labctl.analysis import measurement_panels as panels
from labctl.drawing import BLUE, COLOURS, GREEN, ORANGE, styled

_Draw = Callable[[Axes], None]
_ROW_IN = 2.4
_TRACK_POINTS = 4000
_MOST_NOTES, _NOTE_WIDTH = 6, 165


@dataclass(frozen=True, eq=False)
class Exhibits:
    """`rate_limits_bits` are the threshold of outage, and the capacity."""

    evidence: Evidence | None
    waterfall: Waterfall | None
    range_doppler: RangeDoppler | None
    tracks: Mapping[int, Track]
    allan: AllanDeviation | None
    spectrum: DisplacementSpectrum | None
    eye: Array | None
    rates: RateTrack | None
    rate_limits_bits: tuple[float, float]


def evidence_figure(shown: Exhibits, title: str, notes: Sequence[str]) -> Figure:
    """`notes` go underneath: the warnings, and why lines were rejected."""
    lines = [textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="    ") for note in notes[:_MOST_NOTES]]
    lines += [f"And {len(notes) - _MOST_NOTES} more."] * (len(notes) > _MOST_NOTES)
    text, rows = "\n".join(lines), [row for row in _rows(shown) if row]
    height_in = 0.7 + max(_ROW_IN * len(rows), 4) + 0.15 * text.count("\n")
    figure = Figure(figsize=(11, height_in), layout="constrained")
    figure.suptitle(title)
    figure.supxlabel(text, x=0.01, ha="left", fontsize=8.5, parse_math=False)
    # Each row is laid out by itself, or a legend beside one would narrow them all.
    for part, row in zip(figure.subfigures(len(rows), squeeze=False).flat, rows, strict=True):
        for panel, draw in zip(part.subplots(1, len(row), squeeze=False).flat, row, strict=True):
            styled(panel)
            draw(panel)
    return figure


def _rows(shown: Exhibits) -> list[list[_Draw]]:
    """A panel with nothing to show gives up its room."""
    eye = shown.eye if shown.eye is not None and shown.eye.size and np.ptp(shown.eye) else None
    link = _panels(
        (_draw_eye, eye), (partial(panels.draw_rate, limits_bits=shown.rate_limits_bits), shown.rates)
    )
    if shown.evidence is None:
        return [link or [partial(_say, text="No whole period of a beat was captured.")]]
    moving = shown.spectrum and next(iter(shown.tracks.values()))
    return [
        _panels((_draw_samples, shown.evidence)),
        _panels((_draw_profile, shown.evidence)),
        _panels((panels.draw_waterfall, shown.waterfall), (panels.draw_range_doppler, shown.range_doppler)),
        _panels((_draw_tracks, shown.tracks), (panels.draw_allan, shown.allan)),
        _panels((panels.draw_displacement, moving), (panels.draw_spectrum, shown.spectrum)),
        link,
    ]


def _panels(*wanted: tuple[Callable[[Axes, Any], None], Any]) -> list[_Draw]:
    def bound(draw: Callable[[Axes, Any], None], shown: Any) -> _Draw:
        return lambda panel: draw(panel, shown)

    return [bound(draw, shown) for draw, shown in wanted if shown is not None]


def _draw_eye(panel: Axes, eye: Array) -> None:
    density, low, high = eye_density(eye)
    panel.imshow(density**0.6, origin="lower", aspect="auto", extent=(-1, 1, low, high), cmap="Blues")
    panel.set(title="The link's eye", xlabel="Time (symbols)", ylabel="APD", yticks=[])
    panel.grid(False)


def _say(panel: Axes, text: str) -> None:
    panel.text(0.5, 0.5, text, ha="center", va="center", transform=panel.transAxes, color="0.35")
    panel.set(xticks=[], yticks=[])


def _draw_samples(panel: Axes, evidence: Evidence) -> None:
    parts = [("I", evidence.samples.real, BLUE), ("Q", evidence.samples.imag, GREEN)]
    for name, values, colour in parts[: 1 if evidence.is_real else 2]:
        panel.plot(evidence.time_s, values, color=colour, linewidth=0.6, alpha=0.75, label=name)
    for number, turn_s in enumerate(evidence.turns_s):
        panel.axvline(turn_s, color=ORANGE, linewidth=1.1, label=None if number else "Turn")
    panel.set(title="The samples, and the sweep's turns", xlabel="Time", ylabel="Volts or counts")
    panel.margins(x=0.01)
    panel.xaxis.set_major_formatter(EngFormatter("s"))
    panel.legend(loc="upper right", fontsize=8, ncols=3)


def _draw_profile(panel: Axes, evidence: Evidence) -> None:
    for number, (profile, colour) in enumerate(zip(evidence.profiles, (BLUE, GREEN), strict=False)):
        ranges_m, is_first = profile.range_m - evidence.zero_m, number == 0
        panel.plot(ranges_m, profile.power_db, color=colour, linewidth=0.8, label=profile.name)
        panel.plot(
            ranges_m,
            profile.threshold_db,
            "--",
            color=colour,
            linewidth=0.7,
            alpha=0.7,
            label="Threshold" * is_first,
        )
        for places_m, marker, shade, name in (
            (profile.targets_m, "o", ORANGE, "Target"),
            (profile.rejected_m, "x", "0.15", "Rejected"),
        ):
            shown = [each for each in places_m if profile.range_m[0] <= each <= profile.range_m[-1]]
            cells = [int(np.abs(profile.range_m - each).argmin()) for each in shown]
            heights = [profile.power_db[max(cell - 1, 0) : cell + 2].max() for cell in cells]
            label = name if is_first and shown else ""
            panel.plot(
                np.array(shown) - evidence.zero_m,
                heights,
                marker,
                color=shade,
                markerfacecolor="none",
                markersize=8,
                label=label,
            )
    floor_db = min(float(np.percentile(profile.power_db, 5)) for profile in evidence.profiles)
    panel.set_ylim(bottom=floor_db - 4)
    panel.margins(x=0.01)
    panel.set(
        title=f"Range profile of {evidence.periods} period{'s' * (evidence.periods > 1)}",
        xlabel="Range of a still, unaliased target (m)",
        ylabel="Over the noise (dB)",
    )
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)


def _draw_tracks(panel: Axes, tracks: Mapping[int, Track]) -> None:
    panel.set_title("Range against time")
    if not tracks:
        _say(panel, "No target.")
        return
    for number, (name, track) in enumerate(tracks.items()):
        seen = np.flatnonzero(np.isfinite(track.range_m))
        seen = seen[:: 1 + len(seen) // _TRACK_POINTS]
        label = f"Target {name}" if number < len(COLOURS) else ""
        size = 3 if len(seen) > 20 else 9
        panel.plot(
            track.time_s[seen],
            track.range_m[seen],
            ".",
            color=COLOURS[number % len(COLOURS)],
            markersize=size,
            label=label,
        )
    panel.set(xlabel="Time", ylabel="Range (m)")
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.locator_params(axis="x", nbins=5)
    panel.xaxis.set_major_formatter(EngFormatter("s"))
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
