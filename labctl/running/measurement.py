"""Measure: transmit, capture, record and analyse."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.digitiser import StreamEndedError
from labctl.analysis.analyzer import Analyzer
from labctl.analysis.results import Analysis
from labctl.bench.envelope import envelope_symbols
from labctl.bench.load import files_of
from labctl.bench.schema import Bench
from labctl.errors import InputError, public_errors
from labctl.paths import PathLike, claim_each
from labctl.progress import Progress, silent
from labctl.running.backlog import Backlog
from labctl.running.bench import RunningBench, run_bench
from labctl.running.capture import CapturedFrame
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
    running.warm_up()
    running.start_afresh()
    with contextlib.closing(running.frames(periods)) as others:
        header = running.header((first := next(others)).sample_rate_hz)
        analyzer = Analyzer(header, running.bench)

        def recorded() -> Iterator[CapturedFrame]:
            done = 0
            for frame in itertools.chain([first], others):
                recorder.append(header, frame)
                progress(done := done + frame.periods, periods)
                yield frame

        if running.bench.scope.is_digitiser:
            _take_stream(recorded(), recorder, analyzer, running.session.setup.is_simulated)
        else:
            with recorder:
                for frame in recorded():
                    analyzer.feed(frame)
    if recorder.remark:
        analyzer.warn(f"The older file is open in another program. {recorder.remark}.")
    return analyzer


def _take_stream(
    frames: Iterator[CapturedFrame], recorder: Recorder, analyzer: Analyzer, can_wait: bool
) -> None:
    """A stream that ends early still gives a result. An analysis that fails leaves the recording whole."""
    backlog, ending = Backlog(analyzer, can_wait), None
    with recorder, contextlib.closing(backlog):
        try:
            for frame in frames:
                backlog.add(frame, stored := recorder.stored(frame))
                if stored is None:
                    backlog.raise_error()
        except StreamEndedError as error:
            ending = str(error)
        backlog.catch_up()
        recorder.close(ending)
    backlog.raise_error()
    if ending:
        analyzer.warn(f"The stream ended early, after {backlog.periods:,} periods: {ending}.")
    if skipped := backlog.skipped_periods:
        cure = (
            "labctl analyze ranges all of the recording"
            if recorder.frames
            else "Record with --out to keep all"
        )
        analyzer.warn(
            f"Analysis fell behind, and skipped {skipped:,} of {backlog.periods:,} periods. {cure}."
        )
