"""From a bench to drivers on their links: real, simulated, logged or replayed. Nothing is sent here."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from drivers.registry import driver_class
from drivers.sim.bench import SimulatedBench
from drivers.transports.link import Link
from drivers.transports.serial_line import SerialLink
from drivers.transports.traffic import Entry, LoggedLink
from drivers.transports.visa import VisaLink
from labctl.bench.instruments import InstrumentTable
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.running import simulation

Log = Callable[[Entry], None]
CLOCK = "bench"  # its readings stand in a log under this name


@dataclass(frozen=True)
class Connection:
    """`drivers` are by table. `clock` and `sleep` run on the bench's time, which a simulation keeps itself."""

    bench: Bench
    drivers: dict[str, Any]
    clock: Callable[[], float] = time.monotonic
    sleep: Callable[[float], None] = time.sleep
    simulated: SimulatedBench | None = None


def make_drivers(bench: Bench, link_to: Callable[[str, InstrumentTable, bool], Link]) -> dict[str, Any]:
    """Two tables with one address share a driver, since many instruments take one connection only."""
    drivers: dict[str, Any] = {}
    for name, table in bench.instruments.items():
        if table.resource is None:
            raise InputError(
                f"{name}.resource is missing; give every instrument's address, or none to simulate"
            )
        kind = driver_class(table.role, table.model)
        twin = next((other for other in drivers if bench.instruments[other].resource == table.resource), None)
        is_shared = twin and type(drivers[twin]) is kind
        drivers[name] = drivers[twin] if twin and is_shared else kind(link_to(name, table, kind.is_serial))
    return drivers


@contextlib.contextmanager
def connect(bench: Bench, log: Log | None = None) -> Iterator[Connection]:
    with contextlib.ExitStack() as stack:
        addressed, simulated = bench, None
        if bench.is_simulated:
            bench = simulation.suited(bench)
            simulated = stack.enter_context(simulation.simulate(bench))
            addressed = simulation.with_addresses(bench, simulated)

        def link_to(name: str, table: InstrumentTable, is_serial: bool) -> Link:
            # An installed vendor library has no business with our own loopback ports.
            address, library = (str(table.resource), table.timeout_s), "@py" if simulated else ""
            link = SerialLink(*address) if is_serial else VisaLink(*address, library)
            return LoggedLink(link, name, log) if log else link

        def clock() -> float:
            now_s = simulated.world.now_s if simulated else time.monotonic()
            if log:
                log({"instrument": CLOCK, "call": "clock", "result": now_s})
            return now_s

        if log:
            log({"bench": addressed.as_dict()})
        drivers = make_drivers(addressed, link_to)
        for driver in drivers.values():
            stack.callback(driver.close)
        yield Connection(bench, drivers, clock, simulated.wait if simulated else time.sleep, simulated)
