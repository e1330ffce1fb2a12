"""What the window knows of each instrument. A state comes from the instrument, and never from a message."""

import dataclasses
import functools
import itertools
import time
from collections.abc import Mapping

from labctl.bench.schema import Bench
from labctl.diagnose.doctor import Finding
from labctl.errors import State
from labctl.running.session import Session

_CHECK_INTERVAL_S = 0.25


def findings_of(bench: Bench, outputs: Mapping[str, State], problem: str | None = None) -> dict[str, Finding]:
    """For the outputs alone, after they have been told to go off."""
    return {
        name: Finding(
            name=name,
            model=table.model,
            resource=table.resource or "",
            ok=outputs[name] == "off",
            problem=None if outputs[name] == "off" else problem,
            output=outputs[name],
        )
        for name, table in bench.instruments.items()
        if name in outputs
    }


class Health:
    """Frames prove only the scope, so the other instruments are asked in turn between them."""

    def __init__(self, session: Session) -> None:
        self._session, self._due_s = session, 0.0
        self._findings = {
            name: Finding(
                name=name,
                model=session.bench.instruments[name].model,
                resource=driver.link.resource,
                ok=True,
                identity=driver.identity,
            )
            for name, driver in session.drivers.items()
        }
        self._turns = itertools.cycle(session.outputs.states)

    @property
    def findings(self) -> dict[str, Finding]:
        states = self._session.outputs.states
        return {
            name: dataclasses.replace(each, output=states.get(name)) for name, each in self._findings.items()
        }

    def check_next(self) -> None:
        if time.monotonic() >= self._due_s and (name := next(self._turns, None)):
            self._session.retrying(functools.partial(self._session.outputs.ask, name))
            self._due_s = time.monotonic() + _CHECK_INTERVAL_S

    def note_failure(self, instrument: str | None, problem: str) -> None:
        """Once the run has ended. An output that did not confirm is at fault too, and of the rest nothing is known."""
        states = self._session.outputs.states
        self._findings = {
            name: dataclasses.replace(each, ok=False, problem=problem)
            if name == instrument or states.get(name, "off") != "off"
            else each
            for name, each in self._findings.items()
            if name == instrument or name in states
        }
