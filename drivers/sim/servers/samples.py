"""Serve an emulated digitiser: as raw samples on a loopback port, or as a card inside this process."""

import contextlib
import socket
from typing import Any

from drivers.digitisers.spectrum import STAND_INS
from drivers.sim.faults import Delivery
from drivers.sim.servers.tcp import Server


class StreamServer(Server):
    device: Any

    @property
    def resource(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    def converse(self, client: socket.socket, waiting: list[Delivery]) -> None:
        for piece in self.device.pieces():
            if self.device.faults.strikes("close_in_block"):
                client.sendall(piece[: len(piece) // 2 + 1])
                return
            client.sendall(piece)


class CardSlot:
    def __init__(self, device: Any, lock: contextlib.AbstractContextManager[object]) -> None:
        self.device, self.resource = device, f"simulated card {id(self):x}"
        STAND_INS[self.resource] = device.card

    def close(self) -> None:
        STAND_INS.pop(self.resource, None)
