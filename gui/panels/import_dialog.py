"""Ask which of a scope's channels is which, and what the sweep was."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QComboBox, QDialog, QFormLayout, QWidget

import labctl
from gui.desk import Desk
from gui.live.imports import ImportChoices, choices_for, with_choices
from gui.live.keys import parse_typed
from gui.live.opening import channels_of
from gui.live.tasks import Task
from gui.parts.dialogs import ask, choose_file, choose_new_file
from gui.parts.inputs import PathField, button, column, field, row
from gui.parts.text import Label, Line, tip
from labctl.bench.load import parse_overrides
from labctl.files.info import ChannelInfo
from labctl.quantities import engineering

_ROLES = {"i": "I", "q": "Q", "iq": "I + jQ", "apd": "APD", "sync": "Sync", "reference": "Reference"}
_KEYS = {
    "sweep.bandwidth_hz": ("Sweep width", "needed, as in 5 GHz"),
    "sweep.period_s": ("Sweep period", "needed, as in 10 µs"),
    "sweep.carrier_hz": ("Carrier", "194 THz"),
    "scope.sample_rate_hz": ("Sample rate", "the file's own"),
    "envelope.symbol_rate_hz": ("Symbol rate", "500 symbols a period"),
}
_TYPES = ("from the file", "int8", "uint8", "int16", "int32", "float32", "float64", "complex64")


class ImportDialog(QDialog):
    def __init__(self, desk: Desk, parent: QWidget, paths: list[Path], then: Callable[[Path], None]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Open a scope's file")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._desk, self._paths, self._then = desk, paths, then
        self._task: Task | None = None
        self._has_rate = True
        self.roles = {role: QComboBox() for role in _ROLES}
        self.values = {key: field(hint) for key, (_, hint) in _KEYS.items()}
        self.shape, self.dtype = QComboBox(), QComboBox()
        self.shape.addItems(["triangle", "sawtooth"])
        self.dtype.addItems(_TYPES)
        self.dtype.setToolTip(tip("For a file of bare samples, with no header."))
        self.symbols = PathField(
            "a file, or a name such as prbs15", lambda then: choose_file(self, "The symbols", "", then)
        )
        self.out = PathField(
            "not kept", lambda then: choose_new_file(self, "Keep", "import.h5", "(*.h5)", then)
        )
        self.others = field("as in ranging.moving_only=true")
        self.others.setToolTip(tip("Any keys of the bench file, as KEY=VALUE, with spaces between them."))
        self.note = Label(wraps=True)
        self.open_button = button("Open", self._import, "Convert the file, and replay it", is_primary=True)
        self.earlier = button("", self._take_earlier, "Fill in all that you gave for that file")
        self._choices = choices_for(str(desk.settings.value("imports", "")), paths)
        self._wanted: dict[str, str] = {}
        self._lay_out()
        if self._choices and self._choices.paths == [str(path.absolute()) for path in paths]:
            self._fill(self._choices)
        elif self._choices:
            self.earlier.setText(f"As for {Path(self._choices.paths[0]).name[:40].replace('&', '&&')}")
        self.earlier.setVisible(bool(self.earlier.text()))
        self.dtype.currentIndexChanged.connect(self._inspect)
        self.finished.connect(lambda: self._task and self._task.cancel())
        self._inspect()

    def _lay_out(self) -> None:
        channels, sweep = QFormLayout(), QFormLayout()
        for role, title in _ROLES.items():
            self.roles[role].setSizeAdjustPolicy(
                QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            )
            self.roles[role].setMinimumContentsLength(26)
            channels.addRow(title, self.roles[role])
        channels.addRow("Sample type", self.dtype)
        for key, (title, _) in _KEYS.items():
            sweep.addRow(title, self.values[key])
            self.values[key].setMinimumWidth(230)
        sweep.insertRow(2, "Sweep shape", self.shape)
        channels.addRow("Symbols", self.symbols)
        sweep.addRow("Other keys", self.others)
        sweep.addRow("Keep as", self.out)
        names = Line(", ".join(path.name for path in self._paths), name="heading")
        buttons = row(
            self.note, self.earlier, button("Cancel", self.reject, ""), self.open_button, grows=self.note
        )
        self.setLayout(column(names, row(channels, sweep, spacing=24), None, buttons, margin=14, spacing=12))

    def _fill(self, choices: ImportChoices) -> None:
        for key, edit in self.values.items():
            edit.setText(choices.values.get(key, ""))
        self.shape.setCurrentText(choices.shape)
        self.symbols.edit.setText(choices.symbols)
        self.others.setText(choices.others)
        self._wanted = choices.channels_for(self._paths)
        with QSignalBlocker(self.dtype):
            self.dtype.setCurrentText(choices.dtype or _TYPES[0])

    def _take_earlier(self) -> None:
        if self._choices:
            self._fill(self._choices)
            self._inspect()

    @property
    def _dtype(self) -> str | None:
        return self.dtype.currentText() if self.dtype.currentIndex() else None

    def _work(self, doing: str, work: Callable[[Task], Any], then: Callable[[Any], None]) -> None:
        """Errors are shown here, where they can be mended."""

        def finish(task: Task) -> None:
            if not task.cancelled.is_set():
                self.note.say(task.taken or task.error or "", "bad")
                self.open_button.setEnabled(True)
                if task.taken:
                    ask(self, f"{task.taken}.", {"Replace it": lambda: self._import(force=True)})
                if not task.error:
                    then(task.result)

        if self._task:
            self._task.cancel()
        self.note.say(doing, "muted")
        self.open_button.setEnabled(False)
        self._task = self._desk.watch(Task(work), finish, is_quiet=True)

    def _inspect(self) -> None:
        paths, dtype = self._paths, self._dtype
        self._work("Reading…", lambda task: channels_of(paths, dtype), self._offer)

    def _offer(self, channels: dict[str, ChannelInfo]) -> None:
        for role, choice in self.roles.items():
            choice.clear()
            choice.addItem("none", None)
            fitting = {name: each for name, each in channels.items() if each.complex == (role == "iq")}
            for name, channel in fitting.items():
                rate = f", {engineering(channel.sample_rate_hz, 'Sa/s')}" if channel.sample_rate_hz else ""
                choice.addItem(f"{name}  ({channel.samples:,} samples{rate})", name)
                is_likely = channel.name.lower() in (role, f"{role}_v") or (
                    len(channels) == 1 and role in ("i", "iq")
                )
                if self._wanted.get(role) == name if self._wanted else is_likely:
                    choice.setCurrentIndex(choice.count() - 1)
            choice.setEnabled(bool(fitting))
        self._has_rate = all(channel.sample_rate_hz for channel in channels.values())
        self.values["scope.sample_rate_hz"].setPlaceholderText(
            "the file's own" if self._has_rate else "needed"
        )

    def _lacking(self, mapping: dict[str, str], typed: dict[str, str]) -> str | None:
        """A default in their place would give a range that looks right and is not."""
        if not mapping:
            return "Choose a channel for at least one of I, Q and APD."
        needed = ["sweep.bandwidth_hz", "sweep.period_s"] if mapping.keys() & {"i", "q", "iq"} else []
        needed = needed[:1] if "sync" in mapping else needed
        needed += [] if self._has_rate else ["scope.sample_rate_hz"]
        return next((f"{_KEYS[key][0]} is needed." for key in needed if key not in typed), None)

    def _import(self, force: bool = False) -> None:
        mapping = {role: choice.currentData() for role, choice in self.roles.items() if choice.currentData()}
        typed = {key: edit.text() for key, edit in self.values.items() if edit.text().strip()}
        if lacking := self._lacking(mapping, typed):
            self.note.say(lacking, "bad")
            return
        names, shape = [str(path.absolute()) for path in self._paths], self.shape.currentText()
        choices = ImportChoices(
            names, mapping, typed, shape, self._dtype, self.symbols.edit.text(), self.others.text()
        )
        out = self.out.path or self._desk.scratch_folder() / f"{self._paths[0].stem}.h5"
        paths, symbols, dtype, force = (
            self._paths,
            self.symbols.path,
            self._dtype,
            force or self.out.is_confirmed,
        )

        def convert(task: Task) -> None:
            overrides = parse_typed(typed | {"sweep.shape": shape}) | parse_overrides(choices.others.split())
            bench = labctl.load_bench(overrides=overrides)
            labctl.import_files(
                paths,
                out=out,
                mapping=mapping,
                symbols=symbols,
                bench=bench,
                dtype=dtype,
                force=force,
                progress=task.progress,
            )

        self._work("Converting…", convert, lambda _: self._finish(out, choices))

    def _finish(self, path: Path, choices: ImportChoices) -> None:
        settings = self._desk.settings
        settings.setValue("imports", with_choices(str(settings.value("imports", "")), choices))
        self._then(path)
        self.accept()
