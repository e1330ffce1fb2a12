"""Take a bench, and leave its outputs safe on every way out."""

import contextlib
from collections.abc import Iterator

from calibration.model import SIMULATED_CALIBRATION
from labctl.errors import InputError, UnsafeError, still_on
from labctl.running.connection import Connection, Log, addresses_of, connect, wiring_of
from labctl.running.guard import Guard
from labctl.running.hands import Hands, cannot_turn_off
from labctl.running.lease import Lease
from labctl.running.outputs import OUTPUTS
from labctl.running.session import Session
from labctl.running.setup import Setup, require_go_ahead
from labctl.running.signals import endings_interrupt, uninterrupted
from labctl.running.simulation import is_emulated

_RUNNING: set[Session] = set()


def halt_all() -> list[str]:
    """Halt whatever runs a bench in this process. Returns the outputs that could not be confirmed safe."""
    return [name for session in list(_RUNNING) for name in session.halt()]


def lease_on(*setups: Setup) -> Lease:
    """On every real instrument of these benches. Enter it to take it."""
    real = [addresses_of(setup.bench) for setup in setups if not setup.is_simulated]
    return Lease({address.resource: name for each in real for name, address in each.items()})


@contextlib.contextmanager
def open_session(
    setup: Setup,
    laser_on: bool = False,
    log: Log | None = None,
    lease: Lease | None = None,
    hands: Hands | None = None,
) -> Iterator[Session]:
    """Lock, connect and guard. Whoever opens one bench after another holds a `lease` on all of them."""
    require_go_ahead(setup.bench, laser_on)
    with contextlib.ExitStack() as stack:
        lease = lease or stack.enter_context(lease_on(setup))
        connection, guard = stack.enter_context(connect(setup, log)), None
        if not setup.is_simulated and (outputs := addresses_of(setup.bench, OUTPUTS)):
            guard = Guard(lease, outputs, wiring_of(setup.bench))
        session = stack.enter_context(running(connection, guard, hands))
        stack.enter_context(lease.stopping(session.give_way))
        _refuse_an_emulators_calibration(session)
        yield session


@contextlib.contextmanager
def running(
    connection: Connection, guard: Guard | None = None, hands: Hands | None = None
) -> Iterator[Session]:
    session, cause = Session(connection, hands), None
    with endings_interrupt():
        try:
            _RUNNING.add(session)
            with guard.starting() if guard else contextlib.nullcontext():
                session.reach()
            yield session
        except BaseException as error:
            cause = error
            for name in session.played_by_hand:
                error.add_note(cannot_turn_off(name))
            raise
        finally:
            with uninterrupted():
                _end(session, guard, cause)


def _end(session: Session, guard: Guard | None, cause: BaseException | None) -> None:
    _RUNNING.discard(session)
    doubtful = list(session.outputs.states)
    try:
        doubtful = session.end()
    finally:
        if guard:
            guard.dismiss(doubtful)
    if doubtful:
        before = "" if cause is None else f"{str(cause) or 'interrupted'}. Also: "
        raise UnsafeError(
            before + still_on(doubtful), getattr(cause, "instrument", None), session.outputs.states
        )


def _refuse_an_emulators_calibration(session: Session) -> None:
    """One from `labctl emulate`, or from before calibrations were marked, is known by its instruments."""
    identities, calibration = session.identities, session.setup.calibration
    for step in calibration.steps.values() if calibration and not session.setup.is_simulated else ():
        for name in step.instruments.keys() & identities.keys():
            if is_emulated(step.instruments[name]) and not is_emulated(identities[name]):
                raise InputError(SIMULATED_CALIBRATION)
