"""From a bench to drivers on their links: real, simulated, logged or replayed. Nothing is sent here."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from drivers.bias_source import BiasSetup
from drivers.sim.bench import SimulatedBench
from drivers.transports.link import Link
from drivers.transports.traffic import Entry, LoggedLink
from labctl.bench.instruments import TERMINATORS
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.running import simulation
from labctl.running.links import Address, make_drivers, plain_link
from labctl.running.outputs import Wiring
from labctl.running.setup import Setup

Log = Callable[[Entry], None]
CLOCK = "bench"  # its readings stand in a log under this name


@dataclass(frozen=True)
class Connection:
    """`drivers` are by table. `clock` and `sleep` run on the bench's time, which a simulation keeps itself."""

    setup: Setup
    drivers: dict[str, Any]
    clock: Callable[[], float] = time.perf_counter  # on Windows, the monotonic clock steps by 15.6 ms
    sleep: Callable[[float], None] = time.sleep
    simulated: SimulatedBench | None = None


def addresses_of(
    bench: Bench, names: Iterable[str] | None = None, visa_library: str = ""
) -> dict[str, Address]:
    addresses = {}
    for name, table in bench.instruments.items():
        if names is None or name in names:
            if table.resource is None:
                raise InputError(
                    f"{name}.resource is missing; give every instrument's address, or none to simulate"
                )
            addresses[name] = Address(
                table.driver_role,
                table.model,
                table.resource,
                table.timeout_s,
                visa_library or table.visa_library or "",
                table.baud_rate,
                TERMINATORS[table.terminator or "LF"],
                table.accept_any_identity,
            )
    return addresses


def wiring_of(bench: Bench, sleep: Callable[[float], None] = time.sleep) -> Wiring:
    keys = {"channel", "max_voltage_v", "current_limit_a", "step_v", "ramp_v_per_s", "terminals"}
    bias = BiasSetup(**(bench.bias.model_dump(include=keys) if bench.bias else {}), sleep=sleep)
    return Wiring({"awg": (bench.awg.channel,), "sweep_awg": bench.sweep_channels}, bias)


@contextlib.contextmanager
def connect(setup: Setup, log: Log | None = None, names: Iterable[str] | None = None) -> Iterator[Connection]:
    """To the instruments with these `names`, or to all."""
    with contextlib.ExitStack() as stack:
        addressed, simulated = setup.bench, None
        if setup.is_simulated:
            simulated = stack.enter_context(simulation.simulate(setup.bench))
            addressed = simulation.with_addresses(setup.bench, simulated)

        def link_to(name: str, address: Address, is_serial: bool) -> Link:
            link = plain_link(name, address, is_serial)
            return LoggedLink(link, name, log) if log else link

        def clock() -> float:
            now_s = simulated.world.now_s if simulated else time.perf_counter()
            if log:
                log({"instrument": CLOCK, "call": "clock", "result": now_s})
            return now_s

        if log:
            log({"bench": addressed.as_dict()})
        # An installed vendor library has no business with our own loopback ports.
        drivers = make_drivers(addresses_of(addressed, names, "@py" if simulated else ""), link_to)
        for driver in drivers.values():
            stack.callback(driver.close)
        yield Connection(setup, drivers, clock, simulated.wait if simulated else time.sleep, simulated)
