"""The envelope that the sliders describe, before it is sent."""

import functools

import numpy as np

from gui.desk import Desk
from gui.live.preview import Designer, Preview
from gui.parts.pacing import Steps
from gui.parts.plot import Plot
from gui.parts.plot_grid import PlotGrid
from gui.views.reading_plots import Rates


class DesignView(PlotGrid):
    def __init__(self, desk: Desk, designer: Designer) -> None:
        self.levels = Plot(
            "Level probabilities", ("Envelope", ""), ("Probability", ""), "How often each is sent."
        )
        self.rates = Rates("Capacity", "Operating point", has_bounds=True)
        curve_hint = (
            "The share of the light that passes at each drive voltage. More voltage gives less light."
        )
        self.curve = Plot("Modulator curve", ("Drive", "V"), ("Envelope", ""), curve_hint)
        drive_hint = "A few symbols of the drive, under the voltages of the curve above. Time runs upwards."
        self.drive = Plot("Drive V_b(t)", ("Drive", "V"), ("Time", "s"), drive_hint)
        super().__init__([[self.curve, self.levels], [self.drive, self.rates]])
        self._stems = self.levels.points("Level", 0, is_listed=False)
        self._curve = self.curve.trace("Transmission", "muted", "bold")
        self._on_curve = self.curve.points("Levels", 0)
        self._drive = self.drive.trace("Drive", 0, "bold", is_listed=False)
        for plot in (self.curve, self.drive):
            plot.canvas.getAxis("left").setWidth(52)
        self.levels.set_span(0, 0, 1.05)
        for plot in (self.levels, self.curve):
            plot.set_span(1, 0, 1.05)
        self._desk, self._designer = desk, designer
        self._preview: Preview | None = None
        self._steps = Steps(self, desk.ticked)
        desk.ticked.connect(self._refresh)

    def _refresh(self) -> None:
        preview = self._designer.preview if self._desk.draft.bench else None
        if not self.isVisible() or self._steps.left or preview is self._preview:
            return
        self._preview = preview
        if preview is None:
            self._steps.take(plot.clear for plot in self.plots)
        else:
            drawings = (self._draw_levels, self._draw_modulator, self._draw_rates)
            self._steps.take(functools.partial(draw, preview) for draw in drawings)

    def _draw_levels(self, preview: Preview) -> None:
        levels, probabilities = preview.design.levels, preview.design.probabilities
        self._stems.draw(levels, probabilities, (np.zeros_like(levels), probabilities))
        self.levels.hold(1, probabilities, from_zero=True)

    def _draw_modulator(self, preview: Preview) -> None:
        levels = preview.design.levels
        self._curve.draw(*preview.modulator)
        self._on_curve.draw(preview.levels_v, levels, (np.zeros_like(levels), levels))
        self._drive.draw(*preview.drive[::-1])
        self.drive.set_span(1, 0, float(preview.drive[0][-1]))
        for plot in (self.curve, self.drive):
            plot.set_span(0, *preview.modulator[0][[0, -1]])

    def _draw_rates(self, preview: Preview) -> None:
        self.rates.draw_curves(preview)
        self.rates.draw_point(preview.snr_db, preview.rate_bits, None)
