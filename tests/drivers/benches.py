"""A simulated bench with its emulators in reach."""

import contextlib

from labctl.bench.envelope import envelope_symbols
from labctl.running.opening import open_session
from labctl.running.setup import set_up
from tests.helpers import bench


@contextlib.contextmanager
def dark(**keys):
    with open_session(set_up(bench(**{"impairments": "none"} | keys))) as session:
        yield session, {name: server.device for name, server in session.simulated.servers.items()}


@contextlib.contextmanager
def running(**keys):
    with dark(**keys) as (session, devices):
        transmit(session)
        yield session, devices


def transmit(session):
    session.transmit(envelope_symbols(session.bench))
