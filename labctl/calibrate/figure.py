"""A calibration's report: each fit, with its residuals beneath it."""

import math

from matplotlib.figure import Figure

from calibration.model import Fit
from labctl.drawing import BLUE, ORANGE, new_figure

_COLUMNS = 3


def calibration_figure(fits: list[Fit]) -> Figure:
    columns, rows = min(len(fits), _COLUMNS), math.ceil(len(fits) / _COLUMNS)
    figure, panels = new_figure(2 * rows, columns, (4.6 * columns, 3.9 * rows))
    if grid := panels[0].get_gridspec():
        grid.set_height_ratios([2.4, 1] * rows)
    for number in range(rows * columns):
        above, below = (
            panels[(2 * (number // columns) + row) * columns + number % columns] for row in (0, 1)
        )
        if number >= len(fits):
            above.remove()
            below.remove()
            continue
        fit = fits[number]
        above.plot(fit.x, fit.measured, ".", color=BLUE, markersize=4, label="Measured")
        above.plot(fit.x, fit.fitted, color=ORANGE, linewidth=1, label="Fitted")
        above.set(title=fit.title, ylabel=fit.y_label)
        above.tick_params(labelbottom=False)
        below.sharex(above)
        below.plot(fit.x, fit.measured - fit.fitted, ".", color=BLUE, markersize=3)
        below.set(xlabel=fit.x_label, ylabel="Residual")
        for panel in (above, below):
            panel.ticklabel_format(useOffset=False, scilimits=(-3, 4))
    panels[0].legend(fontsize=8)
    return figure
