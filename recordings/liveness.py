"""Tell a writer that is at work from one that has died. HDF5 keeps no lock on a file that others may read."""

import contextlib
import os
import sys
import time
from pathlib import Path
from typing import IO

_QUIET_S = 60  # where files cannot be locked, one that changed more recently counts as being written

if sys.platform == "win32":
    import msvcrt

    _PLACE = 1 << 43  # a lock keeps others out of its bytes, so it lies far past the end of the file

    def announce_writer(file: IO[bytes]) -> None:
        """Until the file is closed or the process ends."""
        with contextlib.suppress(OSError):
            os.lseek(file.fileno(), _PLACE, os.SEEK_SET)
            msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)

    def has_writer(path: Path) -> bool:
        """That the file is open would not tell, since whoever asks has it open too."""
        with path.open("rb") as file:
            try:
                os.lseek(file.fileno(), _PLACE, os.SEEK_SET)
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            except PermissionError:
                return True
            except OSError:
                return time.time() - path.stat().st_mtime < _QUIET_S
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
        return False

else:
    import fcntl

    def announce_writer(file: IO[bytes]) -> None:
        """Until the file is closed or the process ends. A shared lock keeps no reader out."""
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_SH)

    def has_writer(path: Path) -> bool:
        with path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
            except OSError:
                return time.time() - path.stat().st_mtime < _QUIET_S
        return False
