"""Open and save: bench files, recordings and other people's files, and the list of recent ones."""

import functools
from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QMenu, QWidget

import labctl
from gui.desk import Desk
from gui.live.draft import save_bench
from gui.live.opening import Kind, kind_of
from gui.panels.import_dialog import ImportDialog
from gui.parts.dialogs import ask, choose_files, choose_new_file
from labctl.bench.schema import Bench
from labctl.errors import InputError

_RECENT_FILES = 10
_FILTERS = "All files (*);;Recordings (*.h5);;Bench files (*.toml)"


class Files:
    def __init__(self, desk: Desk, window: QWidget) -> None:
        self._desk, self._window = desk, window

    @property
    def recent(self) -> list[Path]:
        names = self._desk.settings.value("recent", [], list)
        return [Path(str(name)) for name in names] if isinstance(names, list) else []

    def remember(self, path: Path) -> None:
        paths = dict.fromkeys([path.absolute(), *self.recent])
        self._desk.settings.setValue("recent", [str(each) for each in paths][:_RECENT_FILES])

    def fill(self, menu: QMenu) -> None:
        menu.clear()
        for path in self.recent:
            menu.addAction(str(path).replace("&", "&&"), functools.partial(self.open, [path]))
        if not self.recent:
            menu.addAction("None yet").setEnabled(False)

    def choose(self) -> None:
        choose_files(self._window, "Open a bench file, a recording or a scope's files", _FILTERS, self.open)

    def open(self, paths: list[Path]) -> None:
        """Several files are the channels of one capture."""
        self._desk.do(lambda task: [kind_of(path) for path in paths], lambda kinds: self._open(paths, kinds))

    def _open(self, paths: list[Path], kinds: list[Kind]) -> None:
        if kinds == ["export"]:
            out = self._desk.scratch_folder() / f"{paths[0].stem}.h5"
            self._desk.do(
                lambda task: labctl.import_files(paths, out=out, force=True, progress=task.progress),
                lambda _: self.replay(out),
            )
        elif set(kinds) <= {"foreign", "export"}:
            ImportDialog(self._desk, self._window, paths, self.replay).show()
        elif len(paths) > 1:
            self._desk.fail("only a scope's files can be opened together; open one bench file or recording")
            return
        elif kinds == ["recording"]:
            self.replay(paths[0])
        else:
            self._desk.do(lambda task: labctl.load_bench(paths[0]), lambda bench: self.use(bench, paths[0]))
        self.remember(paths[0])

    def replay(self, path: Path) -> None:
        if self._desk.recorder:
            self._desk.fail("a replay would end the recording; stop recording first")
        else:
            self._desk.replay(path)

    def use(self, bench: Bench, path: Path | None) -> None:
        def switch() -> None:
            if self._desk.job:
                self._desk.fail("the bench is in use; stop it, and then open another")
            else:
                self._desk.close_replay()
                self._desk.set_bench(bench, path)

        self.unless_edits_are_lost(switch)

    def unless_edits_are_lost(self, go_on: Callable[[], object]) -> None:
        if self._desk.is_edited:
            choices = {"Save": lambda: self.save(go_on), "Discard": go_on}
            ask(self._window, "The bench has changes that are not saved.", choices)
        else:
            go_on()

    def save(self, then: Callable[[], object] | None = None, anew: bool = False) -> None:
        desk = self._desk
        try:
            bench = desk.draft.require_bench()
        except InputError as error:
            desk.fail(str(error))
            return

        def write(path: Path) -> None:
            desk.do(lambda task: save_bench(bench, path), lambda copy: written(path, copy))

        def written(path: Path, copy: Path | None) -> None:
            # A calibration that could not be read this time stays with its bench.
            keeps_pairing = path == desk.bench_path and not desk.calibration
            desk.bench_path, desk.is_edited = path, desk.draft.bench != bench
            if not keeps_pairing:
                desk.pair_calibration()
            self.remember(path)
            desk.tell(
                f"Saved {path}" + (f". The old file, with your comments, is now {copy.name}" if copy else "")
            )
            desk.bench_changed.emit()
            if then:
                then()

        if desk.bench_path and not anew:
            write(desk.bench_path)
        else:
            choose_new_file(self._window, "Save the bench", "bench.toml", "Bench files (*.toml)", write)
