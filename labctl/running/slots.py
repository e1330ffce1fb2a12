"""What the programs on this computer tell each other about an instrument, in a folder that all users share."""

import contextlib
import errno
import hashlib
import json
import os
import re
import socket
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from filelock import BaseFileLock, FileLock, Timeout

from labctl.errors import BenchError
from labctl.paths import moved

FOLDER_VARIABLE = "LABCTL_STATE_DIR"
Note = Literal["holder", "watch", "stop"]
_NETWORK = re.compile(r"(?:TCPIP|VICP)\d*::(\[.*\]|[^:]+)(?:::(.*?))??(?:::INSTR|::SOCKET)?", re.IGNORECASE)
_SERIAL_SERVER = re.compile(r"\w+://(.*):(\d+).*")
# The usual ways into the one instrument at a host. Other ports and names may lead to others behind it.
_MAIN_DOORS = ("", "inst0", "hislip0", "5025", "5555")


def state_folder() -> Path:
    """It outlasts a restart, so that a run that a power cut ended is still known."""
    shared = os.environ.get("PUBLIC", "") if sys.platform == "win32" else "/var/tmp"
    parent = Path(shared if os.access(shared, os.W_OK) else tempfile.gettempdir())
    folder = Path(os.environ.get(FOLDER_VARIABLE) or parent / "labctl").absolute()
    try:
        with contextlib.suppress(FileExistsError):
            folder.mkdir(parents=True)
            folder.chmod(0o777)  # not sticky, since each user replaces the notes of the last
        with tempfile.TemporaryFile(dir=folder):
            return folder
    except OSError as error:
        raise BenchError(
            f"the instruments cannot be locked in {folder} ({error.strerror});"
            f" let every user write there, or name another folder in {FOLDER_VARIABLE}"
        ) from error


def instrument_key(resource: str) -> str:
    """The same for the spellings of one instrument's address.

    >>> [instrument_key(each) for each in ("TCPIP0::127.0.0.1::inst0::INSTR", "ASRL3::INSTR", "GPIB::7")]
    ['127.0.0.1', 'com3', 'gpib0::7']
    """
    if found := _NETWORK.fullmatch(resource := resource.strip()) or _SERIAL_SERVER.fullmatch(resource):
        host, door = found[1].lower(), (found[2] or "").lower()
        with contextlib.suppress(OSError, UnicodeError):
            host = socket.gethostbyname(host)
        return host if door in _MAIN_DOORS else f"{host}:{door}"
    name = re.sub(r"(?i)^ASRL(?=\D)|^\\\\\.\\|::INSTR$", "", resource)
    if name.startswith("/"):
        return os.path.realpath(name)
    name = re.sub(r"^(gpib|usb)::", r"\g<1>0::", re.sub(r"^asrl", "com", name.lower()))
    return re.sub(r"0x[0-9a-f]+", lambda number: str(int(number[0], 16)), name)


def file_lock(path: Path) -> BaseFileLock:
    """The system lets it go when its process ends, however that is."""
    return FileLock(path, mode=0o666, thread_local=False)


def try_lock(lock: BaseFileLock, patience_s: float = 0.0) -> bool:
    with contextlib.suppress(Timeout):
        lock.acquire(patience_s, poll_interval=0.02)
    return lock.is_locked


def is_held(path: Path) -> bool:
    if not path.exists():
        return False
    if is_free := try_lock(lock := file_lock(path)):
        lock.release()
    return not is_free


@dataclass(frozen=True, order=True)
class Slot:
    """One instrument's lock and notes.

    The `holder` has the lock, or had it last. A `watch` stands while its outputs may be on, and after a crash
    says what the guard did. A `stop` asks the holder to turn them off.
    """

    stem: Path

    @classmethod
    def of(cls, resource: str, folder: Path) -> "Slot":
        return cls(folder / hashlib.sha256(instrument_key(resource).encode()).hexdigest()[:16])

    @property
    def lock_path(self) -> Path:
        return self.stem.with_suffix(".lock")

    @property
    def off_lock_path(self) -> Path:
        """Held by `labctl off` while it works, whoever has the instrument. No run starts meanwhile."""
        return self.stem.with_suffix(".off")

    def guard_lock_path(self, token: str) -> Path:
        """Held for as long as the guard of that run lives."""
        return self.stem.with_name(f"guard-{hashlib.sha256(token.encode()).hexdigest()[:16]}.lock")

    def read(self, note: Note) -> dict[str, Any]:
        try:
            content = json.loads(self.stem.with_suffix(f".{note}").read_bytes())
        except (OSError, ValueError):
            return {}
        return content if isinstance(content, dict) else {}

    def write(self, note: Note, **content: object) -> None:
        descriptor, draft = tempfile.mkstemp(dir=self.stem.parent)
        try:
            with os.fdopen(descriptor, "w", encoding="ascii") as file:
                json.dump(content, file)
                file.flush()
                if note == "watch":
                    os.fsync(file.fileno())  # it has to outlast a power cut
            Path(draft).chmod(0o644)
            if not moved(Path(draft), path := self.stem.with_suffix(f".{note}")):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
        finally:
            Path(draft).unlink(missing_ok=True)

    def remove(self, note: Note) -> None:
        with contextlib.suppress(OSError):
            self.stem.with_suffix(f".{note}").unlink()

    def is_guarded(self) -> bool:
        """Whether a guard lives that has not yet dealt with this instrument."""
        watch = self.read("watch")
        return (
            bool(watch) and "outputs" not in watch and is_held(self.guard_lock_path(str(watch.get("token"))))
        )
