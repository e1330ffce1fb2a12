"""The evidence for a result: the samples, the profile, the tracks and the eye. It also shows why there is no target."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from dsp.base import Array
from dsp.link.views import eye_density
from dsp.ranging.evidence import Evidence
from dsp.ranging.series import Track
from labctl.drawing import BLUE, COLOURS, GREEN, ORANGE, styled

_TRACK_POINTS = 4000
_MOST_NOTES, _NOTE_WIDTH = 6, 165


def evidence_figure(
    title: str,
    evidence: Evidence | None,
    tracks: Mapping[int, Track],
    eye: Array | None,
    notes: Sequence[str],
) -> Figure:
    """`notes` go underneath: the warnings, and why lines were rejected."""
    has_eye = eye is not None and eye.size > 0 and bool(np.ptp(eye))
    lines = [textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="    ") for note in notes[:_MOST_NOTES]]
    lines += [f"And {len(notes) - _MOST_NOTES} more."] * (len(notes) > _MOST_NOTES)
    text = "\n".join(lines)
    figure = Figure(figsize=(11, 7 + 0.15 * text.count("\n")), layout="constrained")
    layout: Any = [["samples", "eye" if has_eye else "samples"], ["profile"] * 2, ["tracks"] * 2]
    panels = figure.subplot_mosaic([["eye"]] if has_eye and evidence is None else layout)
    for panel in panels.values():
        styled(panel)
    figure.suptitle(title)
    figure.supxlabel(text, x=0.01, ha="left", fontsize=8.5, parse_math=False)
    if evidence is not None:
        _draw_samples(panels["samples"], evidence)
        _draw_profile(panels["profile"], evidence)
    elif not has_eye:
        _say(panels["samples"], "No whole period of a beat was captured.")
        _say(panels["profile"], "No range profile.")
    if "tracks" in panels:
        _draw_tracks(panels["tracks"], tracks)
    if eye is not None and has_eye:
        density, low, high = eye_density(eye)
        panels["eye"].imshow(
            density**0.6, origin="lower", aspect="auto", extent=(-1, 1, low, high), cmap="Blues"
        )
        panels["eye"].set(title="The link's eye", xlabel="Time (symbols)", ylabel="APD", yticks=[])
        panels["eye"].grid(False)
    return figure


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
    panel.xaxis.set_major_formatter(EngFormatter("s"))
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
