"""Export pictures and tables of what is shown."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtGui import QImage
from PySide6.QtWidgets import QWidget

import labctl
from gui.desk import Desk
from gui.live.exports import write_columns, write_overview
from gui.live.monitor import HISTORY_COLUMNS
from gui.live.player import Player
from gui.live.tasks import Task
from gui.parts.dialogs import choose_new_file
from gui.parts.plot import Plot
from labctl.errors import BenchError
from labctl.paths import claim, replacing

_TABLE, _PICTURE = "Tables (*.csv)", "Pictures (*.png)"
_SAMPLES = "NumPy (*.npz);;MATLAB (*.mat);;Table (*.csv);;SigMF (*.sigmf-meta)"


def save_picture(widget: QWidget, path: Path) -> None:
    _save_image(widget.grab().toImage(), path, [])


def _save_image(image: QImage, path: Path, inputs: list[Path]) -> None:
    with replacing(claim(path, True, inputs)) as draft:
        if not image.save(str(draft), "PNG"):  # type: ignore[call-overload]
            raise BenchError(f"{path} could not be written; make room, or choose another folder")


class Exports:
    def __init__(self, desk: Desk, window: QWidget) -> None:
        self._desk, self._window = desk, window

    @property
    def _inputs(self) -> list[Path]:
        player = self._desk.player
        return [path for path in (self._desk.bench_path, player.path if player else None) if path]

    def picture(self, widget: QWidget) -> None:
        image, inputs = widget.grab().toImage(), self._inputs
        self._export("plot.png", _PICTURE, lambda path, task: _save_image(image, path, inputs))

    def curves(self, plot: Plot) -> None:
        columns, inputs = plot.columns(), self._inputs
        self._export("plot.csv", _TABLE, lambda path, task: write_columns(path, columns, inputs))

    def history(self) -> None:
        rows, inputs = self._desk.monitor.history, self._inputs
        columns = dict(zip(HISTORY_COLUMNS, rows[rows[:, 0].argsort()].T, strict=True))
        self._export("history.csv", _TABLE, lambda path, task: write_columns(path, columns, inputs))

    def track(self) -> None:
        def write(player: Player, path: Path, task: Task) -> None:
            claim(path, True, [player.path])
            player.analyze_all(task.progress).write_track(path, force=True)

        self._of_recording("track.csv", _TABLE, write)

    def results(self) -> None:
        def write(player: Player, path: Path, task: Task) -> None:
            labctl.export(
                player.path,
                out=path,
                what="results",
                overrides=player.overrides,
                force=True,
                progress=task.progress,
            )

        self._of_recording("results.csv", _TABLE, write)

    def samples(self) -> None:
        def write(player: Player, path: Path, task: Task) -> None:
            labctl.export(player.path, out=path, force=True, progress=task.progress)

        self._of_recording("samples.npz", _SAMPLES, write)

    def figure(self) -> None:
        def write(player: Player, path: Path, task: Task) -> None:
            write_overview(path, player.path, player.analyze_all(task.progress))

        self._of_recording("overview.pdf", "PDF (*.pdf);;SVG (*.svg);;PNG (*.png)", write)

    def _of_recording(self, name: str, filters: str, write: Callable[[Player, Path, Task], None]) -> None:
        if player := self._desk.player:
            self._export(f"{player.path.stem}-{name}", filters, lambda path, task: write(player, path, task))
        else:
            self._desk.fail("this export is of a recording; open one first")

    def _export(self, name: str, filters: str, write: Callable[[Path, Task], None]) -> None:
        def start(path: Path) -> None:
            self._desk.do(lambda task: write(path, task), lambda _: self._desk.tell(f"Wrote {path}"))

        choose_new_file(self._window, "Export", name, filters, start)
