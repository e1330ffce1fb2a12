"""Measure: transmit, capture, record and analyse."""

import itertools
from typing import Any

import numpy as np

from labctl.analysis.analyzer import Analyzer
from labctl.analysis.results import Analysis
from labctl.bench.envelope import envelope_symbols
from labctl.bench.load import files_of
from labctl.bench.schema import Bench
from labctl.errors import InputError, public_errors
from labctl.paths import PathLike, claim_each
from labctl.progress import Progress, silent
from labctl.running.bench import RunningBench, run_bench
from labctl.running.framing import frame_periods
from labctl.running.hands import Hands, folder_beside
from labctl.running.recorder import Recorder
from labctl.running.setup import set_up
from labctl.running.traffic_log import logging_to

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
    manual_ready: bool = False,
    log: PathLike | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Analysis:
    """Run a bench for some sweep periods, and keep the raw frames in `out` if it is given.

    `bench` is the result of `load_bench`, or a bench file. With none, the bench is simulated. `calibration`
    is a file from `calibrate`, `laser_on` the go-ahead for a real laser, and `log` a file for the
    traffic with the instruments. `manual_ready` says that an AWG which is run by hand plays its waveform.
    """
    setup = set_up(bench, calibration)
    periods = checked_periods(setup.bench, periods)
    inputs = files_of(bench, setup.bench, calibration)
    path, log_path = claim_each({"recording": out, "log": log}, force, inputs)
    symbols = envelope_symbols(setup.bench)
    with logging_to(
        log_path, "measure", setup.bench, periods=periods, calibration=setup.stored_calibration
    ) as traffic:
        with run_bench(setup, laser_on, traffic, hands=Hands(manual_ready, folder_beside(out))) as running:
            running.transmit(symbols)
            analyzer = take(running, periods, Recorder(path, notes, force), progress)
        return analyzer.result()


def checked_periods(bench: Bench, periods: Any) -> int:
    if not (
        isinstance(periods, int | float | np.integer)
        and 1 <= periods <= MAX_PERIODS
        and periods == int(periods)
    ):
        raise InputError(f"periods is {periods!r}; it must be a whole number between 1 and {MAX_PERIODS:,}")
    frame_periods(bench, int(periods))
    return int(periods)


def take(running: RunningBench, periods: int, recorder: Recorder, progress: Progress = silent) -> Analyzer:
    """Capture, record and analyse. The result is left to be worked out, perhaps with the outputs off."""
    running.start_afresh()
    frames = running.frames(periods)
    first, done = next(frames), 0
    header = running.header(first.sample_rate_hz)
    analyzer = Analyzer(header, running.bench)
    with recorder:
        for frame in itertools.chain([first], frames):
            recorder.append(header, frame)
            progress(done := done + frame.periods, periods)
            analyzer.feed(frame)
    if recorder.remark:
        analyzer.warn(f"The older file is open in another program. {recorder.remark}.")
    return analyzer
