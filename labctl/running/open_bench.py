"""A bench that stays on for a user's own program."""

import contextlib
from collections.abc import Iterator
from types import TracebackType
from typing import Self

from drivers.errors import InstrumentError
from labctl.analysis.results import Analysis
from labctl.bench.envelope import envelope_symbols
from labctl.bench.load import Overrides, files_of
from labctl.bench.schema import Bench
from labctl.errors import InputError, State, public_errors
from labctl.paths import PathLike, claim
from labctl.progress import Progress, silent
from labctl.running.bench import RunningBench, run_bench
from labctl.running.capture import CapturedFrame
from labctl.running.hands import Hands
from labctl.running.measurement import checked_periods, take
from labctl.running.outputs import OUTPUTS
from labctl.running.recorder import Recorder
from labctl.running.setup import set_up
from labctl.running.signals import forget_ctrl_c


@public_errors()
def open_bench(
    bench: Bench | PathLike | None = None,
    *,
    calibration: PathLike | None = None,
    laser_on: bool = False,
    manual_ready: bool = False,
) -> "OpenBench":
    """For a `with` block, in which the bench transmits. Its outputs are safe when the block ends, however it does.

    >>> with open_bench() as bench:
    ...     bench.apply({"sim.range_m": 2.0})
    ...     round(bench.measure(periods=20).range_m, 2), bench.outputs["awg"]
    (2.0, 'on')
    >>> bench.outputs["awg"]
    'off'
    """
    return OpenBench(bench, calibration, laser_on, manual_ready)


class OpenBench:
    """Use it from one thread at a time."""

    def __init__(
        self,
        bench: Bench | PathLike | None,
        calibration: PathLike | None,
        laser_on: bool,
        manual_ready: bool = False,
    ) -> None:
        self._setup, self._laser_on, self._manual_ready = set_up(bench, calibration), laser_on, manual_ready
        self._inputs = files_of(bench, calibration)
        self._running: RunningBench | None = None
        self._stack: contextlib.ExitStack | None = None

    @public_errors()
    def __enter__(self) -> Self:
        if self._stack:
            raise InputError("this bench is open already; use it in one with block")
        symbols = envelope_symbols(self._setup.bench)
        checked_periods(self._setup.bench, 2)
        with contextlib.ExitStack() as stack:
            self._running = stack.enter_context(
                run_bench(self._setup, self._laser_on, hands=Hands(self._manual_ready))
            )
            self._running.transmit(symbols)
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        stack, self._stack = self._stack, None
        if stack:
            stack.__exit__(kind, error, traceback)

    def __repr__(self) -> str:
        states = ", ".join(f"{name} {state}" for name, state in self._last_states().items())
        kind = "simulated" if self._setup.is_simulated else "real"
        return f"<{'open' if self._stack else 'closed'} {kind} bench: {states}>"

    @property
    def settings(self) -> Bench:
        """As they are now, with the calibration and every `apply` in them."""
        return self._running.bench if self._running else self._setup.bench

    @property
    def outputs(self) -> dict[str, State]:
        """Each as "on", "off" or "unknown". The instruments are asked while the bench is open.

        One that is run by hand is always "unknown".
        """
        if self._running and self._stack:
            outputs = self._running.session.outputs
            for name in outputs.states:
                with contextlib.suppress(InstrumentError):
                    outputs.ask(name)
        return self._last_states()

    @public_errors()
    def measure(
        self,
        periods: int = 100,
        *,
        out: PathLike | None = None,
        notes: str = "",
        force: bool = False,
        progress: Progress = silent,
    ) -> Analysis:
        """As `labctl.measure`, but the outputs stay on. The scope's ranges are fitted anew."""
        running = self._open()
        periods = checked_periods(running.bench, periods)
        path = None if out is None else claim(out, force, [*self._inputs, *files_of(running.bench)])
        return take(running, periods, Recorder(path, notes, force), progress).result()

    @public_errors()
    def frames(self, periods: int = 100) -> Iterator[CapturedFrame]:
        """Raw frames until there are `periods` in all. Each is captured only when it is asked for."""
        running = self._open()
        return self._frames(running, checked_periods(running.bench, periods))

    @public_errors()
    def apply(self, overrides: Overrides) -> None:
        """Change the envelope, the analysis, the scope's capture or the simulated scene, as {"envelope.nsp": 0.9}.

        What is refused changes nothing.
        """
        self._open().apply({} if overrides is None else overrides)

    def _frames(self, running: RunningBench, periods: int) -> Iterator[CapturedFrame]:
        with public_errors():
            running.start_afresh()
            yield from running.frames(periods, most_segments=1)

    def _open(self) -> RunningBench:
        if not (self._running and self._stack):
            raise InputError("the bench is not open; use it inside: with labctl.open_bench(...) as bench")
        forget_ctrl_c()
        self._running.session.check_not_stopped()
        return self._running

    def _last_states(self) -> dict[str, State]:
        bench, known = self._setup.bench, self._running.session.outputs.states if self._running else {}
        return {
            name: known.get(name, "unknown")
            for name in OUTPUTS
            if name in (*bench.instruments, *bench.by_hand)
        }
