"""The folder's recordings, calibrations and campaigns. Two of a kind can be laid over each other."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QSizePolicy,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from gui.desk import Desk
from gui.live.shelf import PLOTS, Contents, Item, contents_of, items_in
from gui.live.tasks import Task
from gui.parts.dialogs import choose_folder
from gui.parts.inputs import button, column, row
from gui.parts.marks import Points, Trace
from gui.parts.plot import Plot
from gui.parts.plot_grid import PlotGrid
from gui.parts.text import Line, tip

_NAMES = ("A", "B")
_KEPT_CONTENTS = 64


def _table(*titles: str) -> QTreeWidget:
    table = QTreeWidget()
    table.setHeaderLabels(titles)
    table.setRootIsDecorated(False)
    table.setUniformRowHeights(True)
    table.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
    return table


def _add_row(table: QTreeWidget, cells: list[str], is_bold: bool = False) -> None:
    item, font = QTreeWidgetItem(table, [" ".join(cell.split()) for cell in cells]), table.font()
    font.setBold(is_bold)
    for number, cell in enumerate(cells):
        item.setToolTip(number, tip(cell))
        item.setFont(number, font)


class Overlay(Plot):
    def __init__(self) -> None:
        super().__init__("", ("", ""), ("", ""), "Of what is chosen above.")
        self._lines = [
            self.add(name, Trace(number, ("solid", "dashed")[number])) for number, name in enumerate(_NAMES)
        ]
        self._points = [
            self.add(f"{name} points", Points(number, "od"[number])) for number, name in enumerate(_NAMES)
        ]

    def draw(self, title: str, item: Item, shown: list[Contents | None]) -> None:
        self.start_afresh()
        self.heading.say(title)
        self.label_axes(*PLOTS[item.kind][title])
        marks: Sequence[Points | Trace] = self._points if item.kind == "Campaign" else self._lines
        curves = []
        for mark, name, contents in zip(marks, _NAMES, shown, strict=False):
            if contents and title in contents.curves:
                mark.draw(*contents.curves[title])
                mark.name = name
                curves.append(contents.curves[title])
        for each in self.marks.values():
            each.is_listed = each.is_shown and len(shown) > 1
        self.write_legend()
        for axis in range(2 * bool(curves)):
            self.hold(axis, *(curve[axis] for curve in curves), margin=0.05)


class BrowserView(QWidget):
    """`open_item` does with one what its kind is for."""

    def __init__(self, desk: Desk, open_item: Callable[[Item], None]) -> None:
        super().__init__()
        self._desk, self._open_item, self._items = desk, open_item, list[Item]()
        self._contents: dict[Item, Contents] = {}
        self._tasks: dict[object, Task] = {}
        self.folder, self.list, self.facts = (
            Line(tone="muted"),
            _table("Name", "Kind", "Date", "Notes"),
            _table("", "", ""),
        )
        self.list.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.facts.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.facts.header().setSectionResizeMode(0, QHeaderView.ResizeMode.ResizeToContents)
        self.overlays = [Overlay(), Overlay()]
        self.open_button = button("Open", self._open, "Replay it, use it, or go on with it", is_primary=True)
        choose = button("Folder…", self.choose_folder, "Recordings, calibrations and campaigns go there too")
        top = row(
            self.folder,
            choose,
            button("Refresh", self.refresh, "Look again"),
            self.open_button,
            grows=self.folder,
        )
        self.setLayout(layout := column(top, row(self.list, self.facts), PlotGrid([self.overlays])))
        layout.setStretch(1, 5)
        layout.setStretch(2, 4)
        self.list.itemSelectionChanged.connect(self._choose)
        self.list.itemActivated.connect(self._open)
        self.open_button.setEnabled(False)

    def showEvent(self, event: QShowEvent) -> None:
        self.refresh()

    def choose_folder(self) -> None:
        def use(path: Path) -> None:
            self._desk.settings.setValue("folder", str(path))
            self.refresh()

        choose_folder(self, "The folder for recordings", use)

    def refresh(self) -> None:
        folder = self._desk.folder
        self.folder.say(f"{folder}. Choose one, or with Ctrl two of a kind.")
        if earlier := self._tasks.get("folder"):
            earlier.cancel()
        self._tasks["folder"] = self._desk.do(lambda task: items_in(folder, task.progress), self._list)

    def _list(self, items: list[Item]) -> None:
        if items != self._items:
            self.list.clear()
            self._items = items
            for item in items:
                _add_row(self.list, [item.path.name, item.kind, item.date, item.notes])
            for number in range(3):
                self.list.resizeColumnToContents(number)

    @property
    def chosen(self) -> list[Item]:
        """The first, and the last that is of its kind."""
        items = [self._items[self.list.indexOfTopLevelItem(each)] for each in self.list.selectedItems()]
        return items[:1] + [each for each in items[1:] if each.kind == items[0].kind][-1:]

    def _open(self) -> None:
        if chosen := self.chosen:
            self._open_item(chosen[0])

    def _choose(self) -> None:
        for item in [each for each in self._tasks if isinstance(each, Item) and each not in self.chosen]:
            self._tasks.pop(item).cancel()
        for item in set(self.chosen) - self._contents.keys() - self._tasks.keys():
            task = Task(functools.partial(lambda item, task: contents_of(item, task.progress), item))
            self._tasks[item] = self._desk.watch(task, functools.partial(self._keep, item), is_quiet=True)
        self.open_button.setEnabled(bool(self.chosen))
        self._show()

    def _keep(self, item: Item, task: Task) -> None:
        if not task.cancelled.is_set():
            self._tasks.pop(item, None)
            self._contents = dict(list(self._contents.items())[-_KEPT_CONTENTS:])
            self._contents[item] = task.result or Contents({"Failed": task.error or ""})
            self._show()

    def _show(self) -> None:
        chosen = self.chosen
        shown = [self._contents.get(item) for item in chosen]
        self.facts.clear()
        self.facts.setHeaderLabels(
            ["", *(f"{name}: {item.path.name}" for name, item in zip(_NAMES, chosen, strict=False)), "", ""][
                :3
            ]
        )
        self.facts.setColumnHidden(2, len(chosen) < 2)
        results = [
            {"Notes": item.notes} | (each.results if each else {"Results": "Reading…"})
            for item, each in zip(chosen, shown, strict=True)
        ]
        for key in dict.fromkeys(key for each in results for key in each):
            if any(cells := [each.get(key, "") for each in results]):
                _add_row(self.facts, [key, *cells])
        settings = [each.settings if each else None for each in shown]
        for key in sorted({key for each in settings for key in each or ()}):
            cells = ["—" if each is None else each.get(key, "default") for each in settings]
            _add_row(self.facts, [key, *cells], is_bold=None not in settings and len(set(cells)) > 1)
        for number, overlay in enumerate(self.overlays):
            overlay.draw(list(PLOTS[chosen[0].kind])[number], chosen[0], shown) if chosen else overlay.clear()
