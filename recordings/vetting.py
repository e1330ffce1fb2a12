"""Try a foreign HDF5 file in a process of its own, before this one opens it.

On some damage the HDF5 library spins, deaf to signals, or crashes. Only a process can be stopped there.
"""

import contextlib
import faulthandler
import functools
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from recordings.model import MOST_ELEMENTS, FormatError

STEP_S = 4.0  # for one object of the file, so that a large file on a slow disk still passes
_STARTED = b"started"
_PROGRAM = "import sys; sys.path[:] = sys.argv[2:]; from recordings.vetting import walk; walk(sys.argv[1])"


def vet(path: Path) -> None:
    """Raises FormatError if reading its structure would hang or crash. Other damage is left to the reader."""
    status = path.stat()
    if not _passes(
        str(path.resolve()), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    ):
        raise FormatError(
            f"{path} is damaged: the HDF5 library hangs or crashes on it; save or copy it again"
        )


@functools.lru_cache(maxsize=256)
def _passes(path: str, *version: int) -> bool:
    folders = [str(Path(__file__).parents[1]), *filter(None, sys.path)]
    # Any exception, such as that of Ctrl-C, makes `run` kill the process.
    done = subprocess.run(
        [sys.executable, "-P", "-c", _PROGRAM, path, *folders],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    if not done.stdout.startswith(_STARTED):
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ChildProcessError(
            f"the process that checks HDF5 files did not start ({cause[:200]}); reinstall labctl"
        )
    return not done.returncode


def walk(path: str) -> None:
    """In the other process: do all that a reader may do, but for reading the bulk of the samples."""
    os.write(sys.stdout.fileno(), _STARTED)
    if file := _step(h5py.File, path, "r"):
        seen: set[h5py.HLObject] = set()
        _visit("", file, seen)
        _step(file.visititems, functools.partial(_visit, seen=seen))
        _step(file.close)
    os._exit(0)


def _step(action: Callable[..., Any], *arguments: Any) -> Any:
    """This timer needs nothing of the interpreter, so it also ends a process whose parent was killed."""
    faulthandler.dump_traceback_later(STEP_S, exit=True)
    with contextlib.suppress(Exception):
        return action(*arguments)
    return None


def _visit(name: str, item: h5py.HLObject, seen: set[h5py.HLObject]) -> None:
    if item in seen:
        return
    seen.add(item)
    for key in _step(list, item.attrs) or ():
        _step(item.attrs.get, key)
    if isinstance(item, h5py.Dataset):
        _step(_try_dataset, item, seen)


def _try_dataset(dataset: h5py.Dataset, seen: set[h5py.HLObject]) -> None:
    if dataset.external or dataset.is_virtual or not dataset.size:
        return
    if dataset.chunks:
        _step(dataset.id.get_storage_size)  # which goes through the whole index of chunks
    if h5py.check_ref_dtype(dataset.dtype) is None:
        _step(dataset.__getitem__, (0,) * dataset.ndim)
    elif dataset.size <= MOST_ELEMENTS:
        for reference in filter(None, np.ravel(dataset[()])):
            if (target := _step(dataset.file.__getitem__, reference)) is not None:
                _visit("", target, seen)
