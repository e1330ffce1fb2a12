"""The bench file as forms, made from the same tables that check it."""

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QGridLayout,
    QLineEdit,
    QListWidget,
    QStackedWidget,
    QWidget,
)

from gui.desk import Desk
from gui.files import Files
from gui.live.keys import Key, Section
from gui.live.wording import title_of
from gui.parts.inputs import button, card, column, field, row, scrolling
from gui.parts.text import Label, Line, set_tone, tip


class KeyRow:
    def __init__(self, desk: Desk, key: Key, grid: QGridLayout) -> None:
        self._desk, self.key = desk, key
        self.editor: QComboBox | QLineEdit
        if key.choices:
            self.editor = choice = QComboBox()
            choice.addItems([f"default: {key.default}" if key.default else "not set", *key.choices])
            choice.activated.connect(lambda index: self._type(key.choices[index - 1] if index else ""))
        else:
            self.editor = text = field(
                key.default or (f"not set, as in {key.example}" if key.example else "not set")
            )
            text.textEdited.connect(self._type)
        self.editor.setAccessibleName(key.name)
        self.editor.setToolTip(tip(f"{key.name}\n{key.description}"))
        self.editor.setFixedWidth(250)
        self.note = Label(wraps=True)
        parts = (
            Label(
                name
                if (name := key.name.rpartition(".")[2]) == title_of(key.name)
                else f"{title_of(key.name)} ({name})"
            ),
            self.editor,
            Label(key.unit),
            Label(key.limits, "muted"),
            self.note,
        )
        number = grid.rowCount()
        for place, part in enumerate(parts):
            grid.addWidget(part, number, place)

    def _type(self, text: str) -> None:
        self._desk.draft.type(self.key.name, text)
        self._desk.is_edited = True
        self._desk.bench_changed.emit()

    def refresh(self) -> None:
        draft, key = self._desk.draft, self.key
        text, problem = draft.texts.get(key.name, ""), draft.problems.get(key.name)
        if isinstance(self.editor, QComboBox):
            self.editor.setCurrentIndex(key.choices.index(text) + 1 if text in key.choices else 0)
        elif self.editor.text().strip() != text:
            self.editor.setText(text)
        set_tone(self.editor, "bad" if problem else "")
        self.note.say(f"⚠ {problem}" if problem else key.description, "bad" if problem else "muted")


class Form(QWidget):
    def __init__(self, desk: Desk, section: Section) -> None:
        super().__init__()
        self._desk, self._section = desk, section
        self.problem, self._keys = Label(tone="bad", wraps=True), QWidget()
        self.included = QCheckBox("The bench has this table")
        self.included.toggled.connect(self._include)
        grid = QGridLayout(self._keys)
        grid.setSpacing(9)
        grid.setContentsMargins(0, 4, 0, 0)
        grid.setColumnStretch(4, 1)
        self.rows = {key.name: KeyRow(desk, key, grid) for key in section.keys}
        heading = Label(f"[{section.name}]", name="heading"), Label(section.description, "muted", wraps=True)
        self.setLayout(column(*heading, self.included, self.problem, self._keys, None, margin=12))
        self.included.setVisible(section.is_optional)

    def _include(self, is_included: bool) -> None:
        self._desk.draft.include(self._section.name, is_included)
        self._desk.is_edited = True
        self._desk.bench_changed.emit()

    def refresh(self) -> None:
        draft, name = self._desk.draft, self._section.name
        with QSignalBlocker(self.included):
            self.included.setChecked(name not in draft.left_out)
        self._keys.setEnabled(name not in draft.left_out)
        self.problem.say(f"⚠ {draft.problems.get(name)}")
        self.problem.setVisible(name in draft.problems)
        for each in self.rows.values():
            each.refresh()


class BenchView(QWidget):
    def __init__(self, desk: Desk, files: Files) -> None:
        super().__init__()
        self._desk, self.forms = desk, dict[str, Form]()
        self.tables, self._pages, self.summary = QListWidget(), QStackedWidget(), Line()
        self.tables.addItems([section.name for section in desk.draft.sections])
        self.tables.setFixedWidth(150)
        self.tables.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        buttons = (
            button("Open…", files.choose, "Open a bench file"),
            button("Save as…", lambda: files.save(anew=True), "Save it under another name"),
            button("Save", files.save, "Save the bench file (Ctrl+S)", is_primary=True),
        )
        page = card(column(self._pages, margin=1))
        forms = row(self.tables, page, grows=page)
        self.setLayout(column(forms, row(self.summary, *buttons, grows=self.summary), grows=forms))
        self.tables.currentRowChanged.connect(self._refresh)
        desk.bench_changed.connect(self._refresh)
        self.tables.setCurrentRow(0)

    def _refresh(self) -> None:
        desk, draft = self._desk, self._desk.draft
        section = draft.sections[self.tables.currentRow()]
        if section.name not in self.forms:  # made on demand, since all together would slow every restyling
            self.forms[section.name] = Form(desk, section)
            self._pages.addWidget(scrolling(self.forms[section.name]))
        self.forms[section.name].refresh()
        self._pages.setCurrentIndex(list(self.forms).index(section.name))
        for number, each in enumerate(draft.sections):
            is_wrong = any(name in draft.problems for name in (each.name, *(key.name for key in each.keys)))
            self.tables.item(number).setText(f"{each.name}  ⚠" if is_wrong else each.name)
        if draft.bench is None:
            self.summary.say(next(iter(draft.problems.values())), "bad")
        else:
            kind = "No instrument has an address, so the bench is simulated."
            kind = (
                kind if draft.bench.is_simulated else "The instruments have addresses, so the bench is real."
            )
            self.summary.say(f"{kind} Changes count from the next Run.", "muted")
