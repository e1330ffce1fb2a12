"""Let Ctrl-C and SIGTERM unwind a run, but never in the middle of a step that must finish."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_received: list[int] = []


@contextlib.contextmanager
def _handling(numbers: list[int], handler: Callable[[int, object], None]) -> Iterator[None]:
    """Only the main thread receives signals, so elsewhere this does nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)


@contextlib.contextmanager
def endings_interrupt() -> Iterator[None]:
    """Treat a request to end like Ctrl-C, unless the program has its own plan for it."""

    def interrupt(number: int, frame: object) -> None:
        _received.append(number)
        raise KeyboardInterrupt

    unplanned = (signal.SIG_DFL, signal.default_int_handler)
    numbers = [number for number in (signal.SIGINT, *_ENDINGS) if signal.getsignal(number) in unplanned]
    try:
        with _handling(numbers, interrupt):
            yield
    finally:
        if numbers:
            _received.clear()


def raise_if_interrupted() -> None:
    """Python drops an interrupt that falls in a finaliser or a callback from C, as while Numba compiles."""
    if _received:
        raise KeyboardInterrupt


def forget_ctrl_c() -> None:
    """A user's own program has caught it, and goes on."""
    _received[:] = [number for number in _received if number != signal.SIGINT]


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold signals back until the block ends."""
    held: list[int] = []
    with _handling([signal.SIGINT, *_ENDINGS], lambda number, _: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])
