"""Ask each instrument who it is, and whether it can do this bench's job. No output is turned on or off."""

from dataclasses import dataclass, field

from drivers.errors import InstrumentError
from dsp.base import Array
from labctl.bench.envelope import envelope_symbols
from labctl.bench.load import as_bench, files_of
from labctl.bench.schema import Bench
from labctl.errors import InputError, public_errors
from labctl.paths import PathLike, claim
from labctl.result import Result
from labctl.running.capture import frame_periods
from labctl.running.connection import Connection, connect
from labctl.running.session import Session
from labctl.running.traffic_log import logging_to


@dataclass(frozen=True, kw_only=True)
class Finding(Result):
    """`errors` is what its error queue held. Those are from earlier use, and no fault by themselves."""

    name: str
    model: str
    resource: str
    ok: bool
    identity: str | None = None
    problem: str | None = None
    cure: str | None = None
    errors: list[str] = field(default_factory=list)
    output_on: bool | None = None


@dataclass(frozen=True)
class Diagnosis(Result):
    ok: bool
    simulated: bool
    instruments: list[Finding]


@public_errors()
def doctor(
    bench: Bench | PathLike | None = None, *, log: PathLike | None = None, force: bool = False
) -> Diagnosis:
    """Examine every instrument, also after one has failed. `log` is a file for the traffic."""
    settings, log_path = as_bench(bench), None if log is None else claim(log, force, files_of(bench))
    with logging_to(log_path, "doctor") as traffic, connect(settings, traffic) as connection:
        return examine(connection)


def examine(connection: Connection) -> Diagnosis:
    session, symbols = Session(connection), envelope_symbols(connection.bench)
    findings = [_examine(session, name, symbols) for name in connection.drivers]
    return Diagnosis(all(finding.ok for finding in findings), connection.simulated is not None, findings)


def _examine(session: Session, name: str, symbols: Array) -> Finding:
    driver, errors, is_on, problem = session.drivers[name], [], None, ""
    try:
        driver.connect()
        errors = driver.errors()
        session.check(name, symbols)
        if name == "scope":
            frame_periods(session.bench, 2)
        is_on = is_output_on(session, name)
    except (InstrumentError, InputError) as error:
        problem = str(error)
    problem, _, cure = problem.partition("; ")
    return Finding(
        name=name,
        model=session.bench.instruments[name].model,
        resource=driver.link.resource,
        ok=not problem,
        identity=driver.identity or None,
        problem=problem or None,
        cure=cure or None,
        errors=errors,
        output_on=is_on,
    )


def is_output_on(session: Session, name: str) -> bool | None:
    bench, driver = session.bench, session.drivers[name]
    channels = {
        "awg": (bench.awg.channel,),
        "sweep_awg": bench.sweep_channels,
        "bias": (session.bias_setup.channel,),
    }
    if name in channels:
        return any(driver.is_on(channel) for channel in channels[name])
    return bool(driver.is_on()) if name == "laser" else None
