"""The ways a procedure fails. Each message is one line that names the cause and the cure."""

import contextlib
import errno
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

State = Literal["on", "off", "unknown"]  # of an output. It is "off" only when its instrument has said so


class LabctlError(Exception):
    exit_status = 1

    def details(self) -> dict[str, object]:
        """What it carries beside its words, as `--json` prints it."""
        return {name: value for name, value in vars(self).items() if value and not name.startswith("_")}


class BenchError(LabctlError):
    """The bench or the measurement failed. `instrument` is the name of the one at fault, where that is known."""

    def __init__(self, message: str, instrument: str | None = None) -> None:
        super().__init__(message)
        self.instrument = instrument


class UnsafeError(BenchError):
    """An output could not be confirmed off. `outputs` has the state of each, by name."""

    def __init__(
        self, message: str, instrument: str | None = None, outputs: Mapping[str, State] | None = None
    ) -> None:
        super().__init__(message, instrument)
        self.outputs = dict(outputs or {})


class BusyError(BenchError):
    """Another run on this computer holds an instrument. Nothing was sent to any."""

    def __init__(self, message: str, instrument: str | None = None, process_id: int | None = None) -> None:
        super().__init__(message, instrument)
        self.process_id = process_id


class StoppedError(BenchError):
    """The outputs were turned off from outside the run."""


class InputError(LabctlError, ValueError):
    """A setting, an argument or a file is wrong."""

    exit_status = 2


class TakenError(InputError):
    """An output is there already, and `force` would replace it. `cause` says so, without the cure."""

    def __init__(self, message: str, cure: str = "") -> None:
        super().__init__(f"{message}; {cure}" if cure else message)
        self._cause = message

    @property
    def cause(self) -> str:
        return self._cause


_USERS_MARK = "_is_from_users_code"
_BAD_PATHS = (
    errno.ENOENT,
    errno.EISDIR,
    errno.ENOTDIR,
    errno.EACCES,
    errno.EEXIST,
    errno.EROFS,
    errno.ENAMETOOLONG,
)


@contextlib.contextmanager
def public_errors() -> Iterator[None]:
    """Turn the errors of the packages below into ours, so that users need no others. Also a decorator."""
    from drivers.errors import AbandonedError, InstrumentError, UnfitError
    from dsp.base import DomainError
    from recordings.model import FormatError

    try:
        yield
    except (DomainError, FormatError, UnfitError) as error:
        raise InputError(str(error)) from error
    except InstrumentError as error:
        raise BenchError(str(error), error.instrument) from error
    except AbandonedError as error:
        raise StoppedError(str(error)) from error
    except OSError as error:
        if hasattr(error, _USERS_MARK):
            raise
        text = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        raise (
            InputError(f"{text}; check the path") if error.errno in _BAD_PATHS else BenchError(text)
        ) from error


@contextlib.contextmanager
def users_code() -> Iterator[None]:
    """An error of a user's own function, such as that of a stage's port, gets past `public_errors` as it is."""
    try:
        yield
    except OSError as error:
        setattr(error, _USERS_MARK, True)
        raise


def in_full(error: BaseException) -> str:
    """With the notes that it, or an error that led to it, gathered on its way out."""
    notes: list[str] = []
    each: BaseException | None = error
    while each is not None:
        notes, each = [*getattr(each, "__notes__", ()), *notes], each.__context__
    return ". ".join([str(error) or "interrupted", *dict.fromkeys(notes)])


def still_on(names: Iterable[str]) -> str:
    return f"{' and '.join(names)} could not be confirmed off and MAY STILL BE ON; turn it off by hand"
