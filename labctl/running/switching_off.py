"""Make every output safe, whoever left it on and whoever holds the bench."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass

from labctl.bench.schema import Bench
from labctl.errors import BenchError, State, UnsafeError, public_errors, still_on
from labctl.paths import PathLike
from labctl.result import Result
from labctl.running.connection import Log, connect, wiring_of
from labctl.running.crashes import tell_of_crashes
from labctl.running.lease import await_guards, slots_of, stop_holders
from labctl.running.outputs import OUTPUTS, Outputs
from labctl.running.setup import set_up
from labctl.running.signals import uninterrupted
from labctl.running.slots import Slot

_SIMULATED = (
    "This bench is simulated, so no real instrument was turned off. Give the file of your real bench."
)


@dataclass(frozen=True)
class SwitchedOff(Result):
    """Each of the `outputs` has confirmed that it is off."""

    outputs: dict[str, State]
    simulated: bool
    warnings: list[str]


@public_errors()
def off(bench: Bench | PathLike | None = None) -> SwitchedOff:
    """Put the laser out, turn the AWGs off, and ramp the bias to 0 V. A run that holds the bench is stopped.

    It raises `UnsafeError` if an output does not confirm, after it has dealt with all the others.
    """
    return switch_off(bench)


def switch_off(bench: Bench | PathLike | None, log: Log | None = None) -> SwitchedOff:
    setup = set_up(bench)
    tables = {name: table for name, table in setup.bench.instruments.items() if name in OUTPUTS}
    reachable = [name for name, table in tables.items() if table.resource or setup.is_simulated]
    with contextlib.suppress(BenchError, OSError):  # nothing about the locks stands in the way
        stop_holders(_slots(setup.bench))
    tell_of_crashes_on(setup.bench)
    with connect(setup, log, reachable) as connection, uninterrupted():
        outputs = Outputs(connection.drivers, wiring_of(setup.bench, connection.sleep))
        outputs.make_safe()
        states = {name: outputs.states.get(name, "unknown") for name in OUTPUTS if name in tables}
        if doubtful := [name for name, state in states.items() if state != "off"]:
            cause = outputs.problems.get(first := doubtful[0], f"{first}.resource is missing")
            raise UnsafeError(f"{first}: {cause}. So {still_on(doubtful)}", first, states)
    return SwitchedOff(states, setup.is_simulated, [_SIMULATED] * setup.is_simulated)


def tell_of_crashes_on(bench: Bench) -> None:
    """Without taking the bench."""
    with contextlib.suppress(BenchError, OSError):
        await_guards(slots := _slots(bench))
        tell_of_crashes(slots)


def _slots(bench: Bench) -> Iterable[Slot]:
    return slots_of(table.resource for table in bench.instruments.values() if table.resource).values()
