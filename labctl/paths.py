"""Write files without losing one."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from labctl.errors import InputError

PathLike = str | os.PathLike[str]


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path} must end in .png, .pdf or .svg")


def claim(path: PathLike, force: bool, inputs: Iterable[PathLike] = ()) -> Path:
    """Check, before any work is done, that an output may be written."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name")
    if path.exists() and any(Path(source).exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is also an input; choose another name for the output")
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name, or add --force to overwrite it")
    if path.exists():
        from recordings.writer import check_replaceable  # late, to keep HDF5 off the start-up

        check_replaceable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path.parent} cannot be written; choose another folder")
    return path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, which takes the place of `path` only if the writing succeeds."""
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_table(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """As CSV, with an empty cell where a row lacks a key."""
    from recordings.exports.tables import write_rows

    blank = dict.fromkeys(name for row in rows for name in row)
    with replacing(path) as draft:
        write_rows(draft, [blank | dict(row) for row in rows])
