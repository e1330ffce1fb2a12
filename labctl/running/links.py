"""From an address to a driver on its link. The guard needs this too, so it knows no bench file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from drivers.registry import driver_class
from drivers.transports.link import Link
from drivers.transports.serial_line import SerialLink
from drivers.transports.visa import VisaLink


@dataclass(frozen=True)
class Address:
    role: str
    model: str
    resource: str
    timeout_s: float
    visa_library: str = ""
    baud_rate: int | None = None
    terminator: str = "\n"
    accepts_any_identity: bool = False


def plain_link(name: str, address: Address, is_serial: bool) -> Link:
    if is_serial:
        return SerialLink(address.resource, address.timeout_s, address.baud_rate)
    return VisaLink(
        address.resource, address.timeout_s, address.visa_library, address.baud_rate, address.terminator
    )


def make_drivers(
    addresses: Mapping[str, Address], link_to: Callable[[str, Address, bool], Link] = plain_link
) -> dict[str, Any]:
    """Two tables with one address share a driver, since many instruments take one connection only."""
    drivers: dict[str, Any] = {}
    for name, address in addresses.items():
        kind = driver_class(address.role, address.model)
        twin = next((other for other in drivers if addresses[other].resource == address.resource), None)
        if twin and type(drivers[twin]) is kind:
            drivers[name] = drivers[twin]
        else:
            is_linked = address.role != "digitiser"
            reach = (
                [link_to(name, address, kind.is_serial)]
                if is_linked
                else [address.resource, address.timeout_s]
            )
            drivers[name] = kind(*reach)
            drivers[name].name, drivers[name].accepts_any_identity = name, address.accepts_any_identity
    return drivers
