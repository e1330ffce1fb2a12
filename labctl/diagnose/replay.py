"""Run the drivers against a traffic log, in place of the instruments that it was taken from."""

import zlib
from dataclasses import dataclass

from drivers.errors import InstrumentError
from drivers.transports.traffic import Entry, ReplayError, ReplayLink
from labctl.analysis.results import Analysis
from labctl.bench.load import build_bench
from labctl.diagnose.doctor import examine
from labctl.errors import BenchError, InputError, LabctlError, public_errors
from labctl.files.calibration_file import as_calibration
from labctl.paths import PathLike, as_path
from labctl.result import Result
from labctl.running.bench import RunningBench
from labctl.running.connection import CLOCK, Connection, addresses_of
from labctl.running.hands import Hands
from labctl.running.links import make_drivers
from labctl.running.measurement import take
from labctl.running.opening import running
from labctl.running.recorder import Recorder
from labctl.running.setup import Setup
from labctl.running.traffic_log import DONE, logged_symbols, outcome_of, read_log


@dataclass(frozen=True)
class Replay(Result):
    """`outcome` is "done", or the error with which the logged run ended, and this one too."""

    calls: int
    outcome: str
    analysis: Analysis | None


@public_errors()
def replay(path: PathLike) -> Replay:
    """Repeat a logged run with no instrument. It fails if a driver says or concludes anything else than it did."""
    entries = read_log(as_path(path))
    try:
        return _replay(entries)
    except ReplayError as error:
        raise BenchError(f"the replay departs from the log at {error}") from error
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"{path} is cut short or damaged; write it again with --log") from error


def _replay(entries: list[Entry]) -> Replay:
    heading, bench, logged = entries[0], build_bench(entries[1]["bench"]), entries[-1]["outcome"]
    if bench.scope.is_digitiser:
        raise InputError(
            "a log holds none of a digitiser's samples, so it cannot be replayed; read it as text"
        )
    resources = {name: str(table.resource) for name, table in bench.instruments.items()} | {CLOCK: CLOCK}
    links = {
        name: ReplayLink(resource, (entry for entry in entries if entry.get("instrument") == name))
        for name, resource in resources.items()
    }
    arguments, outcome, analysis = heading["arguments"], DONE, None
    stored = arguments.get("calibration")
    setup = Setup(bench, as_calibration(stored, "the log's calibration") if stored else None)
    drivers = make_drivers(addresses_of(bench), lambda name, *_: links[name])
    connection = Connection(setup, drivers, links[CLOCK].clock, lambda _: None)
    try:
        symbols = logged_symbols(bench, arguments)
        if heading["procedure"] == "doctor":
            examine(connection, symbols)
        else:
            with running(connection, hands=Hands(is_ready=True, folder=None)) as session:
                (replayed := RunningBench(session)).transmit(symbols)
                analyzer = take(replayed, int(arguments["periods"]), Recorder(None))
            analysis = analyzer.result()
    except (InstrumentError, LabctlError) as error:
        outcome = outcome_of(error)
    for link in links.values():
        link.check_finished()
    if outcome != logged:
        raise ReplayError(f"its end: {outcome!r}, where the log has {logged!r}")
    return Replay(sum("call" in entry for entry in entries), outcome, analysis)
