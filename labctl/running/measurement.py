"""Measure: transmit, capture, record and analyse."""

import contextlib
import itertools
from pathlib import Path

from calibration.model import Calibration
from labctl.analysis.analyzer import Analyzer
from labctl.analysis.results import Analysis
from labctl.bench.envelope import envelope_symbols
from labctl.bench.load import as_bench, files_of
from labctl.bench.schema import Bench
from labctl.errors import InputError, public_errors
from labctl.files.calibration_file import load_calibration
from labctl.files.header import new_header
from labctl.paths import PathLike, claim
from labctl.progress import Progress, silent
from labctl.running.calibrated import Hold, calibrated_bench
from labctl.running.capture import Capture, frame_periods
from labctl.running.connection import Connection, connect
from labctl.running.session import require_go_ahead, running
from labctl.running.signals import uninterrupted
from labctl.running.traffic_log import logging_to
from recordings.writer import RecordingWriter

MAX_PERIODS = 20_000_000  # the track alone then takes over half a gigabyte


@public_errors()
def measure(
    bench: Bench | PathLike | None = None,
    *,
    periods: int = 100,
    out: PathLike | None = None,
    calibration: PathLike | None = None,
    notes: str = "",
    laser_on: bool = False,
    log: PathLike | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Analysis:
    """Run a bench for some sweep periods, and keep the raw frames in `out` if it is given.

    `bench` is the result of `load_bench`, or a bench file. With none, the bench is simulated. `calibration`
    is a file from `calibrate`, `laser_on` the go-ahead for a real laser, and `log` a file for the
    traffic with the instruments.
    """
    known = load_calibration(calibration)
    settings = calibrated_bench(as_bench(bench), known)
    check_periods(settings, periods)
    require_go_ahead(settings, laser_on)
    path, log_path = (
        None if each is None else claim(each, force, files_of(bench, calibration)) for each in (out, log)
    )
    if path and log_path and path.resolve() == log_path.resolve():
        raise InputError(f"{path} cannot be both the recording and the log")
    stored = known.model_dump(mode="json") if known else None
    with (
        logging_to(log_path, "measure", periods=periods, calibration=stored) as traffic,
        connect(settings, traffic) as connection,
    ):
        return run_measurement(connection, periods, known, path, notes, progress)


def check_periods(bench: Bench, periods: int) -> None:
    if not 1 <= periods <= MAX_PERIODS:
        raise InputError(f"periods is {periods}; it must lie between 1 and {MAX_PERIODS:,}")
    frame_periods(bench, periods)


def run_measurement(
    connection: Connection,
    periods: int,
    calibration: Calibration | None,
    path: Path | None = None,
    notes: str = "",
    progress: Progress = silent,
) -> Analysis:
    symbols = envelope_symbols(connection.bench)
    with running(connection) as session, contextlib.ExitStack() as stack:
        session.transmit(symbols)
        hold = Hold(session, calibration, symbols)
        frames = Capture(session).frames(periods)
        # Only with a first frame in hand is an older file of that name given up.
        first = next(frames)
        origin = {"kind": "simulated" if connection.simulated else "measured"}
        stored = calibration.model_dump(mode="json") if calibration else None
        header = new_header(first[1], session.bench, origin, symbols, notes, session.identities, stored)
        analyzer, done = Analyzer(header, session.bench), 0
        with uninterrupted():
            writer = path and stack.enter_context(RecordingWriter(path, header, first[0]))
        for frame, _, count in itertools.chain([first], frames):
            if writer:
                with uninterrupted():
                    writer.append(frame)
            progress(done := done + count, periods)
            analyzer.feed(frame)
            hold.tick()
    return analyzer.result()
