"""The samples of a file, for a program of your own."""

from pathlib import Path

from labctl.errors import public_errors
from labctl.paths import PathLike
from recordings.reader import Recording


@public_errors()
def open_recording(path: PathLike) -> Recording:
    """The raw frames and the header of a recording. Use it in a `with` block."""
    return Recording(Path(path))
