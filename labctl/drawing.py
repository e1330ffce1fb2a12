"""One look for every figure: colour-blind-safe, and still readable in grey."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from labctl.paths import replacing

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, PINK, SKY, AMBER = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, AMBER)
_MARKERS = "os^Dv<"
_UNDATED = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


def new_figure(rows: int, columns: int, size_in: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=size_in, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        styled(panel)
    return figure, panels


def styled(panel: Axes) -> None:
    panel.grid(color="0.9", linewidth=0.6)
    panel.set_axisbelow(True)
    panel.tick_params(labelsize=9)


def series(number: int, every: int = 1) -> dict[str, Any]:
    """A colour and a marker that go together."""
    colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[number % len(_MARKERS)]
    return {
        "color": colour,
        "marker": marker,
        "markersize": 4,
        "markerfacecolor": "none",
        "linewidth": 1,
        "markevery": every,
    }


def save_figure(figure: Figure, path: Path, dpi: int = 200) -> None:
    """Undated, so that one seed gives one file; and with the TrueType fonts that journals ask for."""
    with replacing(path) as draft, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(draft, dpi=dpi, metadata=_UNDATED[path.suffix.lower()])
