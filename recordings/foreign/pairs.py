"""Formats that keep the settings in one file and the samples in another."""

import contextlib
import json
from pathlib import Path

from recordings.description import MOST_BYTES
from recordings.foreign.channel import sibling
from recordings.text import read_text

_ENDINGS = {
    ".sigmf-data": ".sigmf-meta",
    ".sigmf-meta": ".sigmf-data",
    ".wfm.bin": ".bin",
    ".bin": ".Wfm.bin",
    ".wfm.csv": ".csv",
    ".csv": ".Wfm.csv",
}


def other_half(path: Path) -> Path | None:
    """The file that belongs to this one, if there is any. SigMF's settings may name their own."""
    ending = next((each for each in _ENDINGS if path.name.lower().endswith(each)), None)
    name = ending and path.name[: -len(ending)] + _ENDINGS[ending]
    if path.suffix.lower() in (".sigmf-meta", ".json") and path.is_file():
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            name = str(json.loads(read_text(path, MOST_BYTES))["global"]["core:dataset"])
    with contextlib.suppress(OSError, ValueError):
        return sibling(path, name) if name else None
    return None
