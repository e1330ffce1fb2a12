"""Sliders, fields and buttons, and the boxes that they stand in."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QLocale, QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import (
    QBoxLayout,
    QDoubleSpinBox,
    QFrame,
    QHBoxLayout,
    QLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from gui.parts.text import Label, tip
from labctl.paths import as_path

Item = QWidget | QLayout | None
_Version = tuple[Path, int, int]  # of a file: its name, when it was written, and its size


def _filled(layout: QBoxLayout, items: tuple[Item, ...], margin: int, spacing: int, grows: Item) -> None:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(spacing)
    for item in items:
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item, item is grows)
        else:
            layout.addWidget(item, item is grows)


def row(*items: Item, margin: int = 0, spacing: int = 6, grows: Item = None) -> QHBoxLayout:
    """None stands for a stretch."""
    _filled(layout := QHBoxLayout(), items, margin, spacing, grows)
    return layout


def column(*items: Item, margin: int = 0, spacing: int = 6, grows: Item = None) -> QVBoxLayout:
    _filled(layout := QVBoxLayout(), items, margin, spacing, grows)
    return layout


def card(layout: QLayout) -> QFrame:
    frame = QFrame()
    frame.setObjectName("card")
    frame.setLayout(layout)
    return frame


def scrolling(widget: QWidget) -> QScrollArea:
    """So that no panel can make the window larger than the screen."""
    area = QScrollArea(widgetResizable=True)
    area.setWidget(widget)
    for each in (widget, area.viewport()):
        each.setObjectName("inside")
    return area


def button(text: str, act: Callable[[], object], hint: str, is_primary: bool = False) -> QPushButton:
    made = QPushButton(text)
    made.setObjectName("primary" if is_primary else "")
    made.setToolTip(tip(hint))
    made.setAutoDefault(False)
    made.clicked.connect(lambda: act())
    return made


def field(placeholder: str = "", text: str = "") -> QLineEdit:
    made = QLineEdit(text, placeholderText=placeholder)
    made.setObjectName("field")
    return made


def number(low: float, high: float, step: float, decimals: int, unit: str = "") -> QDoubleSpinBox:
    box = QDoubleSpinBox(
        decimals=decimals, minimum=low, maximum=high, singleStep=step, suffix=unit and f" {unit}"
    )
    box.setLocale(QLocale.c())  # as in the bench file
    box.setKeyboardTracking(False)
    return box


def _version_of(path: Path) -> _Version | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return path, found.st_mtime_ns, found.st_size


class PathField(QWidget):
    """`choose` opens a dialog, and calls back with the path."""

    def __init__(self, placeholder: str, choose: Callable[[Callable[[Path], None]], None]) -> None:
        super().__init__()
        self.edit = field(placeholder)
        self._confirmed: _Version | None = None
        self.setLayout(row(self.edit, button("…", lambda: choose(self._take), "Choose")))

    def _take(self, path: Path) -> None:
        self._confirmed = _version_of(path)
        self.edit.setText(str(path))

    @property
    def is_confirmed(self) -> bool:
        """Whether the dialog has asked about overwriting this file. It has not for a typed name or a later file."""
        path = self.path
        return path is not None and self._confirmed is not None and self._confirmed == _version_of(path)

    @property
    def path(self) -> Path | None:
        text = self.edit.text().strip()
        return as_path(text) if text else None


class Slider(QWidget):
    """With a box for exact values, which may lie beyond the slider's ends. Only the user makes it signal."""

    moved = Signal(float)

    def __init__(self, title: str, ends: tuple[float, float], box: QDoubleSpinBox, hint: str) -> None:
        super().__init__()
        self.box, self._step = box, box.singleStep()
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(*(round(end / self._step) for end in ends))
        self.slider.setAccessibleName(title)
        box.setFixedWidth(box.fontMetrics().horizontalAdvance("-00.00 m/s") + 30)
        self.setLayout(column(row(Label(title), None, box), self.slider, spacing=1))
        self.setToolTip(tip(hint))
        self.slider.valueChanged.connect(lambda steps: box.setValue(steps * self._step))
        box.valueChanged.connect(self._move)

    def show_value(self, value: float) -> None:
        with QSignalBlocker(self.box), QSignalBlocker(self.slider):
            self.box.setValue(value)
            self.slider.setValue(round(self.box.value() / self._step))

    def _move(self, value: float) -> None:
        self.show_value(value)
        self.moved.emit(value)
