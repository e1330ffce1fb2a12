"""Take the names of files from users, and write files without losing one."""

import contextlib
import itertools
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import cast

from labctl.errors import InputError, TakenError

PathLike = str | os.PathLike[str]
_PAUSES_S = (0.01, 0.05, 0.25)  # a virus scanner or an indexer holds a file for a moment


def as_path(path: PathLike) -> Path:
    """With `~` for the home folder, as a shell has it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"a {type(path).__name__} was given where a file's name belongs; give a str or a Path"
        )
    return Path(os.path.expanduser(path))  # noqa: PTH111, since Path's own fails on a name such as ~draft.h5


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    is_one = isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
    return [as_path(path) for path in cast(Iterable[PathLike], [paths] if is_one else paths)]


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path} must end in .png, .pdf or .svg")


def claim(path: PathLike, force: bool, inputs: Iterable[PathLike] = ()) -> Path:
    """Check, before any work is done, that an output may be written."""
    path = as_path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name")
    if path.exists() and any(map(path.samefile, _with_their_halves(inputs))):
        raise InputError(f"{path} is also an input; choose another name for the output")
    if path.exists() and not force:
        raise TakenError(f"{path} exists", "choose another name, or add --force to overwrite it")
    if path.exists():
        from recordings.writer import check_replaceable  # late, to keep HDF5 off the start-up

        check_replaceable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path.parent} cannot be written; choose another folder")
    if path.exists() and not moved(path, path):
        raise InputError(
            f"{path} is open in another program, and cannot be replaced; close it, or choose another name"
        )
    return path


def moved(source: Path, target: Path) -> bool:
    """False if either is held. Windows moves and replaces no file that is open."""
    for pause_s in (*_PAUSES_S, 0):
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return True
        time.sleep(pause_s)
    return False


def _with_their_halves(inputs: Iterable[PathLike]) -> Iterator[Path]:
    from recordings.foreign.pairs import other_half  # late, to keep NumPy off the start-up

    for source in filter(Path.exists, map(as_path, inputs)):
        yield from filter(None, (source, other_half(source)))


def claim_each(
    outputs: Mapping[str, PathLike | None], force: bool, inputs: Sequence[PathLike]
) -> list[Path | None]:
    """Several outputs, by what they are. Those that are not wanted are None."""
    paths = {what: None if path is None else claim(path, force, inputs) for what, path in outputs.items()}
    for (what, path), (other, twin) in itertools.combinations(paths.items(), 2):
        if path and twin and path.resolve() == twin.resolve():
            raise InputError(f"{path} cannot be both the {what} and the {other}")
    return list(paths.values())


class Successor:
    """Where a run writes as it goes. An older file keeps its name until `take_over`, and without that both stay."""

    def __init__(self, wanted: Path) -> None:
        self._wanted = self.path = wanted
        for number in itertools.count(1) if wanted.is_file() else ():
            self.path = wanted.resolve().with_stem(f"{wanted.stem}.unfinished{f'-{number}' * (number > 1)}")
            with contextlib.suppress(FileExistsError):
                self.path.touch(exist_ok=False)
                break

    @property
    def remark(self) -> str | None:
        """For a user who would look for this run under the name that was asked for."""
        return (
            None
            if self.path == self._wanted
            else f"{self._wanted} is unchanged, and this run is in {self.path}"
        )

    def take_over(self) -> None:
        """If the older file has been opened meanwhile and cannot go, the `remark` stays."""
        if self.path == self._wanted or (self._wanted.exists() and not moved(self._wanted, self._wanted)):
            return
        if moved(self.path, claim(self._wanted, True).resolve()):
            self.path = self._wanted

    def discard(self) -> None:
        if self.path != self._wanted:
            self.path.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, which takes the place of `path` only if the writing succeeds."""
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        if not moved(draft, path):
            draft.replace(kept := Successor(path).path)
            raise InputError(
                f"{path} is open in another program; close it, and rename {kept}, which is the new one"
            )
    finally:
        draft.unlink(missing_ok=True)


def write_table(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """As CSV, with an empty cell where a row lacks a key."""
    from recordings.exports.tables import write_rows

    blank = dict.fromkeys(name for row in rows for name in row)
    with replacing(path) as draft:
        write_rows(draft, [blank | dict(row) for row in rows])
