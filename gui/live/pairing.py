"""Keep a bench file with its calibration, by a small file beside it that names that calibration."""

import json
import os
from pathlib import Path

from labctl.errors import InputError, public_errors
from labctl.paths import replacing
from recordings.text import read_text

_HEAD = {"format": "labctl-pairing", "version": 1}


def _note_of(bench_path: Path) -> Path:
    return bench_path.with_name(f"{bench_path.name}.calibration")


@public_errors()
def paired_calibration(bench_path: Path) -> Path | None:
    note = _note_of(bench_path)
    if not note.is_file():
        return None
    try:
        kept = json.loads(read_text(note, 10_000))
    except (ValueError, RecursionError):
        kept = None
    if not isinstance(kept, dict) or kept | _HEAD != kept or not isinstance(kept.get("calibration"), str):
        raise InputError(
            f"{note} is damaged, or from a newer labctl; choose the calibration again under Calibrate"
        )
    return Path(os.path.normpath(note.absolute().parent / kept["calibration"]))


@public_errors()
def pair(bench_path: Path, calibration: Path | None) -> None:
    """By a relative name where it lies in the same tree, so that the folder can be moved."""
    note = _note_of(bench_path)
    if calibration is None:
        note.unlink(missing_ok=True)
        return
    folder, calibration = note.absolute().parent, calibration.absolute()
    name = calibration.relative_to(folder) if calibration.is_relative_to(folder) else calibration
    with replacing(note) as draft:
        draft.write_text(json.dumps(_HEAD | {"calibration": name.as_posix()}) + "\n", encoding="utf-8")
