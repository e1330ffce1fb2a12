"""What a recording says of itself, and the settings that it is read under."""

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QWidget

from gui.desk import Desk
from gui.live.keys import parse_typed, unit_of
from gui.live.player import Player
from gui.live.preview import priority_of
from gui.live.wording import in_window_words
from gui.parts.inputs import button, column, field
from gui.parts.text import Label, Line
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.quantities import engineering

_KEYS = {
    "sweep.bandwidth_hz": "Sweep width",
    "sweep.period_s": "Period",
    "sweep.carrier_hz": "Carrier",
    "ranging.min_range_m": "Gate from",
    "ranging.max_range_m": "Gate to",
}
_CHANGEABLE = (*_KEYS, "sweep.shape", "ranging.moving_only")


class RecordingPanel(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self.name = desk, Line(name="heading")
        self.facts, self.notes = Label(tone="muted", wraps=True), Label(wraps=True)
        self.problem = Label(tone="bad", wraps=True)
        for label in (self.facts, self.notes, self.problem):
            label.setMinimumWidth(1)
            label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.values = {key: field("") for key in _KEYS}
        self.shape, self.moving_only, form = QComboBox(), QCheckBox("Moving targets only"), QFormLayout()
        self.shape.addItems(["triangle", "sawtooth"])
        for key, title in _KEYS.items():
            form.addRow(title, self.values[key])
            self.values[key].setMinimumWidth(60)
            self.values[key].editingFinished.connect(lambda key=key: self._type(key))
        form.insertRow(2, "Shape", self.shape)
        self.restore = button("As recorded", self._restore, "The file itself is never changed")
        parts = self.name, self.facts, self.notes, form, self.moving_only, self.problem, self.restore
        self.setLayout(column(*parts, None, margin=8))
        self.shape.textActivated.connect(lambda shape: self._change({"sweep.shape": shape}))
        self.moving_only.clicked.connect(
            lambda is_on: self._change({"ranging.moving_only": str(is_on).lower()})
        )
        self._shown: Bench | None = None
        desk.ticked.connect(self._refresh)

    def _type(self, key: str) -> None:
        if self.values[key].isModified():
            self.values[key].setModified(False)
            if (text := self.values[key].text().strip()) or key.endswith("max_range_m"):
                self._change({key: text})
            elif player := self._desk.player:
                player.restore([key])

    def _change(self, texts: dict[str, str]) -> None:
        """An empty limit is none."""
        if player := self._desk.player:
            try:
                player.change(
                    {
                        key: None if not texts[key] and key.endswith("max_range_m") else value
                        for key, value in parse_typed(texts).items()
                    }
                )
            except InputError as error:
                self.problem.say(f"Not changed: {error}")

    def _restore(self) -> None:
        if player := self._desk.player:
            player.restore(_CHANGEABLE)

    def _refresh(self) -> None:
        player = self._desk.player
        self.name.say(player.path.name if player else "None is open")
        self.notes.say(player.header.notes[:2000] if player and player.header else "")
        self.facts.say(_facts(player) if player else "Drop a recording or a scope's file on the window.")
        if player and player.header and player.bench is not self._shown:
            self._shown = bench = player.bench
            for key, edit in self.values.items():
                table, name = key.split(".")
                value = getattr(getattr(bench, table), name)
                is_assumed = key in player.header.origin.get("assumed", []) and key not in player.overrides
                edit.setPlaceholderText("not stated" if is_assumed else "no limit" * (value is None))
                edit.setText("" if value is None or is_assumed else engineering(value, unit_of(key), 8))
            with QSignalBlocker(self.shape):
                self.shape.setCurrentText(bench.sweep.shape)
            self.moving_only.setChecked(bench.ranging.moving_only)
            self.restore.setEnabled(bool(player.overrides.keys() & _CHANGEABLE))
            self.problem.say("")


def _facts(player: Player) -> str:
    if (header := player.header) is None:
        return ""
    kind, bench = str(header.origin.get("kind", "unknown")), player.bench
    facts = [
        f"{kind.capitalize()}, {engineering(header.sample_rate_hz, 'Sa/s')}",
        header.created.replace("T", " ").replace("+00:00", " UTC"),
        "Calibrated" if header.calibration else "Not calibrated",
        f"⚠ Incomplete: {player.incomplete_reason}" if player.incomplete_reason else "Complete",
    ]
    if header.symbols is not None:
        facts.append(f"{len(header.symbols):,} symbols at {engineering(bench.symbol_rate_hz, 'Bd')}")
        if kind != "imported":
            priority, envelope = priority_of(bench), bench.envelope
            design = "Own levels" if envelope.is_own else f"{envelope.method.capitalize()} levels"
            facts.append(f"{design}, {envelope.min:g} to {envelope.max:g}")
            facts += [] if priority is None else [f"Sensing priority {priority:.3g}"]
    return "\n".join([*facts, *map(in_window_words, header.origin.get("notes", []))])
