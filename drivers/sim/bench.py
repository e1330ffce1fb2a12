"""A whole simulated bench: one world, and an emulator on a loopback port for each instrument."""

from dataclasses import dataclass, field
from typing import Any

from drivers import registry
from drivers.errors import UnfitError
from drivers.sim.device import Device, Protocol
from drivers.sim.emulators import supplies
from drivers.sim.emulators.by_hand import HandRunGenerator
from drivers.sim.emulators.digitisers import SpectrumEmulator, StreamEmulator
from drivers.sim.emulators.itla import ItlaEmulator
from drivers.sim.emulators.keithley_2400 import Keithley2400Emulator
from drivers.sim.emulators.keysight_infiniium import InfiniiumEmulator
from drivers.sim.emulators.keysight_infiniivision import InfiniiVisionEmulator
from drivers.sim.emulators.keysight_m819x import M8190AEmulator, M8195AEmulator
from drivers.sim.emulators.keysight_trueform import TrueformEmulator
from drivers.sim.emulators.lecroy import LeCroyEmulator
from drivers.sim.emulators.rigol import RigolEmulator
from drivers.sim.emulators.siglent_sdg import SiglentEmulator
from drivers.sim.emulators.tektronix_awg import TektronixAwgEmulator
from drivers.sim.emulators.tektronix_mso import TektronixMsoEmulator
from drivers.sim.emulators.thorlabs_pm100 import Pm100Emulator
from drivers.sim.servers.samples import CardSlot, StreamServer
from drivers.sim.servers.tcp import SerialServer, Server, SocketServer
from drivers.sim.servers.vicp import VicpServer
from drivers.sim.servers.vxi11 import Vxi11Server
from drivers.sim.world import World

EMULATORS: dict[str, type[Device]] = {
    "keysight-trueform": TrueformEmulator,
    "keysight-m8190a": M8190AEmulator,
    "keysight-m8195a": M8195AEmulator,
    "siglent-sdg": SiglentEmulator,
    "tektronix-awg": TektronixAwgEmulator,
    "keysight-infiniivision": InfiniiVisionEmulator,
    "keysight-infiniium": InfiniiumEmulator,
    "tektronix-mso": TektronixMsoEmulator,
    "rigol": RigolEmulator,
    "lecroy": LeCroyEmulator,
    "itla": ItlaEmulator,
    "keithley-2400": Keithley2400Emulator,
    "keysight-e36300": supplies.E36312AEmulator,
    "rigol-dp800": supplies.Dp832Emulator,
    "thorlabs-pm100": Pm100Emulator,
}
_DIGITISERS = {"stream": StreamEmulator, "spectrum": SpectrumEmulator}
SERVERS: dict[Protocol, Any] = {
    "socket": SocketServer,
    "vxi11": Vxi11Server,
    "vicp": VicpServer,
    "serial": SerialServer,
    "stream": StreamServer,
    "card": CardSlot,
}


def emulator_class(model: str) -> Any:
    if model in (own := EMULATORS | _DIGITISERS):
        return own[model]
    if model not in (others := registry.registered("labctl.emulators")):
        raise UnfitError(f"{model} has no emulator; give every instrument's resource")
    return registry.load(others[model])


@dataclass(frozen=True)
class SimulatedBench:
    world: World
    servers: dict[str, Server]
    by_hand: dict[str, HandRunGenerator] = field(default_factory=dict)

    def serve(self, name: str, device: Device) -> None:
        device.clock = self.world
        if device.faults.strikes("left_on"):
            device.leave_on()
        self.servers[name] = SERVERS[device.protocol](device, self.world.lock)

    def wait(self, duration_s: float) -> None:
        with self.world.lock:
            self.world.wait(duration_s)

    def close(self) -> None:
        for server in self.servers.values():
            server.close()
