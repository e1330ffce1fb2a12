"""Plots side by side."""

import math
from collections.abc import Sequence

from PySide6.QtWidgets import QSizePolicy, QWidget

from gui.parts.inputs import column, row
from gui.parts.plot import Plot


class PlotGrid(QWidget):
    """A double click gives one plot the whole grid, and another gives it back."""

    def __init__(self, rows: Sequence[Sequence[QWidget]]) -> None:
        super().__init__()
        self.tiles = [tile for tiles in rows for tile in tiles]
        self.plots = [tile for tile in self.tiles if isinstance(tile, Plot)]
        self._alone: Plot | None = None
        self._arranged, self._rows = self.tiles, [row(*tiles) for tiles in rows]
        self.box = column(*self._rows)
        self.setLayout(self.box)
        for tile in self.tiles:
            tile.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        for plot in self.plots:
            plot.enlarged.connect(lambda plot=plot: self._enlarge(plot))

    def arrange(self, tiles: list[QWidget]) -> None:
        """These alone, in rows that are as even as they can be. There must be as many rows as it takes."""
        if tiles == self._arranged:
            return
        self._arranged = tiles
        self._alone = self._alone if self._alone in tiles else None
        count = min(math.ceil(len(tiles) / math.ceil(math.sqrt(len(tiles) or 1))), len(self._rows))
        for each in self._rows:
            while each.takeAt(0):
                pass
        for number, tile in enumerate(tiles):
            self._rows[number * count // len(tiles)].addWidget(tile)
        self._show_tiles()

    def _enlarge(self, chosen: Plot) -> None:
        self._alone = None if self._alone else chosen
        self._show_tiles()

    def _show_tiles(self) -> None:
        for tile in self.tiles:
            tile.setVisible(tile in self._arranged and self._alone in (None, tile))
