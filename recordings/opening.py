"""Open an HDF5 file for reading, in whatever state its writer left it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py

from recordings.model import FORMAT_NAME, FormatError
from recordings.superblock import ClosedView, read_superblock
from recordings.vetting import vet

HDF5_ERRORS = (OSError, KeyError, ValueError, RuntimeError, TypeError, IndexError, OverflowError)


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    superblock = read_superblock(path)
    with contextlib.ExitStack() as stack:
        is_unfinished = superblock and (superblock.is_open or superblock.end != path.stat().st_size)
        source = stack.enter_context(ClosedView(path, superblock)) if superblock and is_unfinished else path
        try:
            # With no chunk cache, samples go straight to their array.
            file = stack.enter_context(h5py.File(source, "r", rdcc_nbytes=0))
        except HDF5_ERRORS as error:
            cause = "truncated" if "truncated" in str(error) else "damaged or in use"
            raise FormatError(f"{path} is {cause}, and does not open as HDF5; copy it again") from error
        yield file


def is_truncated(path: Path) -> bool:
    superblock = read_superblock(path)
    return superblock is not None and not superblock.is_open and superblock.end > path.stat().st_size


def is_recording(path: Path) -> bool:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise FormatError(f"{path} is a pipe or a device; save it to a file first")
    with path.open("rb") as start:
        if start.read(4) != b"\x89HDF":
            return False
    # This superblock, which recordings have, comes with a checksum on every structure but the heap of texts.
    if read_superblock(path) is None:
        vet(path)
    with open_hdf5(path) as file:
        try:
            if "format_version" not in file.attrs or "format" not in file.attrs:
                return False
            if file.attrs.get_id("format").dtype.kind != "S":
                vet(path)
            name = file.attrs["format"]
        except FormatError:
            raise
        except HDF5_ERRORS as error:
            raise FormatError(f"{path} is truncated or damaged in its header; copy it again") from error
    return isinstance(name, str | bytes) and name in (FORMAT_NAME, FORMAT_NAME.encode())
