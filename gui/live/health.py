"""The state of each instrument while a bench runs, and turning off one that does not."""

import contextlib
import dataclasses
import itertools
import re
import time
from collections.abc import Iterator

from drivers.errors import InstrumentError
from labctl.bench.schema import Bench
from labctl.diagnose.doctor import Diagnosis, Finding, examine, is_output_on
from labctl.errors import BenchError, UnsafeError
from labctl.running.connection import Log, connect
from labctl.running.session import Session

_CHECK_INTERVAL_S = 0.25


def diagnose(bench: Bench, log: Log | None = None) -> Diagnosis:
    with connect(bench, log) as connection:
        return examine(connection)


def switch_off(bench: Bench, log: Log | None = None) -> Diagnosis:
    """For outputs that another program, or a hand, left on. Nothing else may hold the bench."""
    with connect(bench, log) as connection:
        session = Session(connection)
        for name in ("laser", "awg", "sweep_awg", "bias"):
            if name in session.drivers:
                # One by one, so that the laser does not wait for an instrument that is dead.
                with contextlib.suppress(InstrumentError):
                    session.drivers[name].connect()
                    session.make_safe()
        diagnosis = examine(connection)
    outputs = [each for each in diagnosis.instruments if each.name not in ("scope", "power_meter")]
    if doubtful := [each.name for each in outputs if each.output_on or not each.identity]:
        raise UnsafeError(f"{' and '.join(doubtful)} did not answer and MAY STILL BE ON; turn it off by hand")
    return diagnosis


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """A driver knows only its address."""
    try:
        yield
    except InstrumentError as error:
        raise BenchError(f"{name}: {error}") from error


class Health:
    """Frames prove only the scope, so the other instruments are asked in turn between them."""

    def __init__(self, session: Session) -> None:
        self._session, self._due_s = session, 0.0
        self.findings = {
            name: Finding(
                name=name,
                model=session.bench.instruments[name].model,
                resource=driver.link.resource,
                ok=True,
                identity=driver.identity,
            )
            for name, driver in session.drivers.items()
        }
        self._outputs = [name for name in session.drivers if name not in ("scope", "power_meter")]
        self._turns = itertools.cycle(self._outputs)

    def check_all(self) -> None:
        for name in self._outputs:
            self._check(name)

    def check_next(self) -> None:
        if time.monotonic() >= self._due_s:
            self._check(next(self._turns))
            self._due_s = time.monotonic() + _CHECK_INTERVAL_S

    def note_end(self, error: str) -> None:
        """The session has turned off every output that its error does not name."""
        silent = re.search(r"((?:\w+ and )*\w+) did not answer and MAY", error)
        blamed = {error.partition(":")[0], *(silent[1].split(" and ") if silent else ())}
        for name in self.findings:
            if name in blamed:
                self._change(name, ok=False, problem=error, output_on=None)
            elif name in self._outputs:
                self._change(name, output_on=False)

    def _check(self, name: str) -> None:
        with blaming(name):
            self._change(name, output_on=self._session.retrying(lambda: is_output_on(self._session, name)))

    def _change(self, name: str, **changes: object) -> None:
        self.findings = self.findings | {name: dataclasses.replace(self.findings[name], **changes)}  # type: ignore[arg-type]
