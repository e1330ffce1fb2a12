"""Ask each instrument who it is, and whether it can do this bench's job. No output is turned on or off."""

import contextlib
from dataclasses import dataclass, field

from drivers.errors import InstrumentError, UnfitError
from dsp.base import Array
from labctl.bench.envelope import envelope_symbols
from labctl.bench.load import as_bench, files_of
from labctl.bench.schema import Bench
from labctl.errors import BenchError, InputError, State, public_errors
from labctl.paths import PathLike, claim
from labctl.result import Result
from labctl.running.connection import Connection, Log, connect
from labctl.running.framing import MAX_FRAME_SAMPLES, frame_periods, rate_cautions
from labctl.running.hands import Request
from labctl.running.opening import lease_on
from labctl.running.session import Session
from labctl.running.setup import set_up
from labctl.running.streaming import StreamCapture
from labctl.running.traffic_log import logging_to


@dataclass(frozen=True, kw_only=True)
class Finding(Result):
    """`errors` is what its error queue held. Those are from earlier use, and no fault by themselves.

    `output` is None for an instrument that has none. `notes` are worth knowing, and `warnings` need a look.
    """

    name: str
    model: str
    resource: str
    ok: bool
    identity: str | None = None
    problem: str | None = None
    cure: str | None = None
    errors: list[str] = field(default_factory=list)
    output: State | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    output_on: bool | None = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "output_on", {"on": True, "off": False}.get(self.output or ""))


@dataclass(frozen=True)
class Diagnosis(Result):
    ok: bool
    simulated: bool
    instruments: list[Finding]
    warnings: list[str] = field(default_factory=list)


@public_errors()
def doctor(
    bench: Bench | PathLike | None = None, *, log: PathLike | None = None, force: bool = False
) -> Diagnosis:
    """Examine every instrument, also after one has failed. `log` is a file for the traffic."""
    settings = as_bench(bench)
    log_path = None if log is None else claim(log, force, files_of(bench, settings))
    with logging_to(log_path, "doctor", settings) as traffic:
        return diagnose(settings, traffic)


def diagnose(bench: Bench, log: Log | None = None) -> Diagnosis:
    """It takes the lock, since its questions would come between those of a run, and empty its error queues."""
    with lease_on(setup := set_up(bench)), connect(setup, log) as connection:
        return examine(connection, envelope_symbols(setup.bench))


def examine(connection: Connection, symbols: Array) -> Diagnosis:
    session = Session(connection)
    findings = [_examine(session, name, symbols) for name in (*session.bench.by_hand, *connection.drivers)]
    warnings = [warning for finding in findings for warning in finding.warnings]
    return Diagnosis(
        all(finding.ok for finding in findings), connection.setup.is_simulated, findings, warnings
    )


def _examine(session: Session, name: str, symbols: Array) -> Finding:
    bench, driver, problem = session.bench, session.drivers.get(name), ""
    errors, notes, warnings = list[str](), list[str](), list[str]()
    try:
        if driver:
            driver.connect()
            errors, warnings = driver.errors(), session.identity_cautions(name)
        playback = session.check(name, symbols)
        warnings += session.cautions_of(playback) if playback and name == "awg" else []
        if not driver:
            notes.append(Request(name, bench, playback).words())
        elif name == "scope" and bench.scope.is_digitiser:
            notes, more = _sampling(session)
            warnings += more
        elif name == "scope":
            notes, more = _framing(session)
            warnings += more
        elif name in session.outputs.states:
            session.outputs.ask(name)
    except (BenchError, InstrumentError, InputError, UnfitError) as error:
        problem = str(error)
    problem, _, cure = problem.partition("; ")
    return Finding(
        name=name,
        model=(bench.instruments | bench.generators)[name].model,
        resource=driver.link.resource if driver else "",
        ok=not problem,
        identity=(driver.identity or None) if driver else None,
        problem=problem or None,
        cure=cure or None,
        errors=errors,
        output=session.outputs.states.get(name) if driver else "unknown",
        notes=notes,
        warnings=warnings,
    )


def _framing(session: Session) -> tuple[list[str], list[str]]:
    """Notes and warnings on the frames of a long run."""
    bench = session.bench
    frame_periods(bench, 2)
    most = int(MAX_FRAME_SAMPLES / (bench.sweep.period_s * bench.scope.sample_rate_hz)) // 2 * 2
    framing = session.fit_frames(wanted := frame_periods(bench, most))
    note = (
        f"Its memory holds {framing.periods} periods at this rate, so frames have that many and not {wanted}."
    )
    return [note] * (framing.periods < wanted), rate_cautions(bench, framing.sample_rate_hz)


def _sampling(session: Session) -> tuple[list[str], list[str]]:
    """From a few periods. Their spans show a wrong type or count of channels, as nothing else in a stream can."""
    with contextlib.closing(StreamCapture(session)) as capture:
        frame = capture.frame(frame_periods(session.bench, 2))
    spans = [
        f"{role} {each.volts().min():.3g} to {each.volts().max():.3g} V"
        for role, each in frame.channels.items()
    ]
    return [f"Samples came: {', '.join(spans)}."], rate_cautions(session.bench, frame.sample_rate_hz)
