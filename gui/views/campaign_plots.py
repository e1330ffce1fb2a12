"""A campaign's points over the theory, with a colour and a symbol for each sensing constraint."""

import numpy as np

from gui.parts.marks import SYMBOLS
from gui.parts.plot import Plot
from gui.parts.plot_grid import PlotGrid
from labctl.campaigns.batch import Values
from labctl.campaigns.figure import Curves, with_error

_RATE, _SCATTER = ("Rate", "bit/symbol"), ("Range scatter", "µm")


class SeriesPlot(Plot):
    def __init__(
        self, title: str, keys: tuple[str, str], x: tuple[str, str], y: tuple[str, str], lines: str
    ) -> None:
        super().__init__(title, x, y, f"Bars are 95% intervals. Lines, drawn at the end, are {lines}.")
        self._keys = keys
        self.lines = [self.trace(f"Theory {each + 1}", each, is_listed=False) for each in range(len(SYMBOLS))]
        self.series = [
            self.points(f"Series {each + 1}", each, symbol, False) for each, symbol in enumerate(SYMBOLS)
        ]

    def draw(self, groups: list[list[Values]]) -> None:
        for number, points in enumerate(self.series):
            rows = [row for group in groups[number :: len(SYMBOLS)] for row in group]
            if rows := [row for row in rows if all(row[key] is not None for key in self._keys)]:
                (x, _), (y, error) = (
                    np.array([with_error(row, key) for row in rows]).T for key in self._keys
                )
                points.draw(x, y, (y - error, y + error))
        self._fit()

    def draw_lines(self, lines: dict[int, tuple[list[float], list[float]]]) -> None:
        for number, (x, y) in lines.items():
            self.lines[number % len(SYMBOLS)].draw(x, y)
        self._fit()

    def _fit(self) -> None:
        self.hold(0, *(mark.data[0] for mark in self.marks.values()), margin=0.1)
        self.hold(1, *(mark.data[1] for mark in self.marks.values()), from_zero=True, margin=0.3)


class CampaignPlots(PlotGrid):
    def __init__(self) -> None:
        self.trade = SeriesPlot(
            "The trade-off", ("rate_bits", "range_std_m"), _RATE, _SCATTER, "the best possible"
        )
        self.rates = SeriesPlot("Rate", ("comm_snr_db", "rate_bits"), ("Comm SNR", "dB"), _RATE, "capacity")
        self.ranges = SeriesPlot(
            "Precision",
            ("sensing_snr_db", "range_std_m"),
            ("Sensing SNR", "dB"),
            _SCATTER,
            "the Cramér–Rao bound",
        )
        super().__init__([[self.trade, self.rates, self.ranges]])
        for line in self.trade.lines:
            line.colour = "muted"
        # One legend for all three, where it has the room.
        self.box.insertWidget(0, self.trade.legend)
        self._groups: dict[str, list[Values]] = {}

    def start_afresh(self) -> None:
        self._groups = {}
        for plot in self.plots:
            plot.start_afresh()
        self._name_series()

    def add(self, row: Values) -> None:
        self._groups.setdefault(row["envelope"], []).append(row)
        self._name_series()
        for plot in (self.trade, self.rates, self.ranges):
            plot.draw(list(self._groups.values()))

    def draw_theory(self, curves: Curves) -> None:
        def micrometres(values: list[float]) -> list[float]:
            return [1e6 * each for each in values]

        labels = list(self._groups)
        self.trade.draw_lines(
            {number: (each.y, micrometres(each.x)) for number, each in enumerate(curves.frontiers)}
        )
        self.rates.draw_lines({labels.index(each.label): (each.x, each.y) for each in curves.capacities})
        self.ranges.draw_lines(
            {labels.index(each.label): (each.x, micrometres(each.y)) for each in curves.bounds}
        )

    def _name_series(self) -> None:
        for plot in (self.trade, self.rates, self.ranges):
            for number, points in enumerate(plot.series):
                points.name = ", ".join(list(self._groups)[number :: len(SYMBOLS)]).replace(
                    "priority", "sensing priority"
                )
                points.is_listed = plot is self.trade and bool(points.name)
        self.trade.write_legend()
