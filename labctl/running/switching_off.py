"""Make every output safe, whoever left it on and whoever holds the bench."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

from labctl.bench.load import Overrides, load_bench, settings_of
from labctl.bench.salvage import salvage_outputs
from labctl.bench.schema import Bench
from labctl.errors import BenchError, InputError, State, UnsafeError, public_errors, still_on
from labctl.paths import PathLike
from labctl.result import Result
from labctl.running.connection import Log, connect, wiring_of
from labctl.running.crashes import tell_of_crashes
from labctl.running.hands import cannot_turn_off
from labctl.running.lease import await_guards, cleared, slots_of
from labctl.running.outputs import OUTPUTS, Outputs
from labctl.running.setup import set_up
from labctl.running.signals import uninterrupted

_SIMULATED = (
    "This bench is simulated, so no real instrument was turned off. Give the file of your real bench."
)


@dataclass(frozen=True)
class SwitchedOff(Result):
    """Each of the `outputs` has confirmed that it is off, but for one that is run by hand on a simulated bench."""

    outputs: dict[str, State]
    simulated: bool
    warnings: list[str]


@public_errors()
def off(bench: Bench | PathLike | None = None) -> SwitchedOff:
    """Put the laser out, turn the AWGs off, and ramp the bias to 0 V. A run that holds the bench is stopped.

    It raises `UnsafeError` if an output does not confirm, after it has dealt with all the others.
    """
    return switch_off_as_written(bench)


@public_errors()
def switch_off_as_written(source: Bench | PathLike | None, overrides: Overrides | None = None) -> SwitchedOff:
    """A mistake in the bench file is still reported, but leaves on only an output that it makes unclear."""
    try:
        bench = load_bench(source, overrides)
    except InputError as mistake:
        bench, unclear = salvage_outputs(source, overrides)
        if bench.is_simulated:  # no output with an address is left
            if (left := [*unclear, *bench.by_hand]) and _names_an_address(source, overrides):
                raise UnsafeError(
                    f"{mistake}. So {still_on(left)}", left[0], dict.fromkeys(left, "unknown")
                ) from None
            raise
        states = switch_off(bench, unclear=unclear).outputs
        raise InputError(
            f"{mistake}. Even so, {', '.join(states)} have confirmed that they are off"
        ) from None
    return switch_off(bench)


def _names_an_address(source: Bench | PathLike | None, overrides: Overrides | None) -> bool:
    tables = [table for table in settings_of(source).values() if isinstance(table, dict)]
    return any(table.get("resource") for table in tables) or any(
        key.endswith(".resource") for key in overrides or {}
    )


def switch_off(bench: Bench, log: Log | None = None, unclear: Mapping[str, str] | None = None) -> SwitchedOff:
    """`unclear` has the outputs whose settings could not be read, with the reason for each."""
    setup, unclear = set_up(bench), unclear or {}
    tables = {name: table for name, table in setup.bench.instruments.items() if name in OUTPUTS}
    reachable = [name for name, table in tables.items() if table.resource or setup.is_simulated]
    with cleared(_resources(bench)) as slots, connect(setup, log, reachable) as connection, uninterrupted():
        outputs = Outputs(connection.drivers, wiring_of(setup.bench, connection.sleep))
        outputs.make_safe()
        states = {
            name: outputs.states.get(name, "unknown")
            for name in OUTPUTS
            if name in {*tables, *unclear, *bench.by_hand}
        }
        if doubtful := [
            name for name, state in states.items() if state != "off" and name not in bench.by_hand
        ]:
            cause = {**outputs.problems, **unclear}.get(first := doubtful[0], f"{first}.resource is missing")
            raise UnsafeError(f"{first}: {cause}. So {still_on(doubtful)}", first, states)
        with contextlib.suppress(OSError):
            tell_of_crashes(slots, are_off=True)
    by_hand = [cannot_turn_off(name) for name in bench.by_hand]
    if by_hand and not setup.is_simulated:
        others = "Every other output has confirmed that it is off." * bool(tables)
        raise UnsafeError(" ".join([*by_hand, others]).strip(), bench.by_hand[0], states)
    return SwitchedOff(states, setup.is_simulated, [_SIMULATED] * setup.is_simulated + by_hand)


def tell_of_crashes_on(bench: Bench) -> None:
    """Without taking the bench."""
    with contextlib.suppress(BenchError, OSError):
        await_guards(slots := slots_of(_resources(bench)).values())
        tell_of_crashes(slots)


def _resources(bench: Bench) -> list[str]:
    return [table.resource for table in bench.instruments.values() if table.resource]
