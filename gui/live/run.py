"""Run a bench until it is stopped, and change the envelope, the scene and the recording on the way."""

import contextlib
import dataclasses
import functools
import math
import time
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from drivers.errors import InstrumentError, NoTriggerError
from gui.live.gauge import Gauge
from gui.live.health import Health
from gui.live.monitor import Monitor
from gui.live.pictures import Shot
from gui.live.recorder import LiveRecorder
from gui.live.tasks import Task, message_of
from labctl.bench.load import build_bench
from labctl.bench.schema import Bench
from labctl.errors import BenchError, InputError
from labctl.running.bench import RunningBench, run_bench
from labctl.running.capture import CapturedFrame
from labctl.running.connection import Log
from labctl.running.framing import frame_periods
from labctl.running.hands import Hands
from labctl.running.setup import set_up
from labctl.running.simulation import suited

FRAME_INTERVAL_S = 1 / 33
_SLIDER_REST_S = 0.3
_SIMULATED_PATTERN_PERIODS = 8
_FOR_EVER = 10**12  # periods
_FRAME_SAMPLES, _FEWEST_PERIODS = 16_000, 2


def live_periods(bench: Bench) -> int:
    """Short frames, since a display wants them soon and not large."""
    fitting = round(_FRAME_SAMPLES / (bench.sweep.period_s * bench.scope.sample_rate_hz))
    return frame_periods(bench, bench.scope.frame_periods or max(fitting, _FEWEST_PERIODS))


def live_bench(bench: Bench) -> Bench:
    """The simulator filters its whole pattern again whenever the bias drifts, so a long one would stutter."""
    if not bench.is_simulated or "pattern_periods" in bench.envelope.model_fields_set:
        return bench
    periods = min(suited(bench).envelope.pattern_periods, _SIMULATED_PATTERN_PERIODS)
    return build_bench(bench.model_dump(exclude_unset=True), {"envelope.pattern_periods": periods})


def _head(frame: CapturedFrame, count: int) -> CapturedFrame:
    share = min(count / len(frame), 1)
    channels = {
        role: dataclasses.replace(each, codes=each.codes[:count], clipped=math.ceil(each.clipped * share))
        for role, each in frame.channels.items()
    }
    return dataclasses.replace(frame, channels=channels, continues=False)


class LiveRun:
    """It starts at once, on a thread of its own. Its methods queue a change, and return.

    `activity` says what keeps it from taking frames. A change that is refused is an event of its task.
    """

    def __init__(
        self,
        bench: Bench,
        monitor: Monitor,
        laser_on: bool = False,
        log: Log | None = None,
        calibration: Path | None = None,
        hands: Hands | None = None,
        gauge: Gauge | None = None,
    ) -> None:
        self.bench = bench
        self.health: Health | None = None
        self.recorder: LiveRecorder | None = None
        self.running: RunningBench | None = None
        self.trigger_problem: str | None = None
        self.is_calibrated = calibration is not None
        self.activity: str | None = "Connecting"
        self._monitor, self._calibration, self._hands = monitor, calibration, hands
        self.is_paused = self._wants_one = False
        self._gauge = gauge or Gauge()
        self._changes: deque[Mapping[str, Any]] = deque()
        self._due_s, self._fit_due_s = 0.0, math.inf
        monitor.clear()
        self.task = Task(functools.partial(self._run, laser_on, log), drives_outputs=True)

    def apply(self, envelope: Mapping[str, Any]) -> None:
        """Send another envelope, given as overrides. One that is refused leaves the old one playing."""
        self._changes.append(dict(envelope))

    def steer(self, sim: Mapping[str, Any]) -> None:
        self._changes.append(dict(sim))

    def pause(self, is_paused: bool) -> None:
        """Hold what is shown. The outputs stay on, and frames are still taken and recorded."""
        self.is_paused = is_paused
        if not is_paused:
            self._monitor.blank()  # or the time that it was held would pass for a lost trigger

    def single(self) -> None:
        """Show the next frame, and hold it."""
        self.is_paused = self._wants_one = True

    def fit_ranges(self) -> None:
        """Fit the scope's ranges to the signals again, as is needed after aligning."""
        self._fit_due_s = 0.0

    def record(self, recorder: LiveRecorder) -> None:
        """Every frame goes to it, until it is closed."""
        self.recorder = recorder

    def _run(self, laser_on: bool, log: Log | None, task: Task) -> None:
        self._task, ending = task, ""
        try:
            with (
                run_bench(
                    set_up(live_bench(self.bench), self._calibration), laser_on, log, hands=self._hands
                ) as running,
                _naming_the_instrument(),
            ):
                self._start(running)
                while not task.cancelled.is_set():
                    self._turn()
        except Exception as error:
            ending = message_of(error)
            if self.health:
                self.health.note_failure(getattr(error, "instrument", None), ending)
            raise
        finally:
            if self.recorder:
                self.recorder.close(None if task.cancelled.is_set() else ending)

    def _start(self, running: RunningBench) -> None:
        self._running = self.running = running
        self.bench = running.bench
        self._health = self.health = Health(running.session)
        self._periods = live_periods(self.bench)
        self._recorded: LiveRecorder | None = None
        self._stream: Iterator[CapturedFrame] | None = None
        self._shown_s = 0.0
        self._task.check()
        self.activity = "Loading the waveforms"
        running.transmit()
        running.warm_up()
        self.activity = f"Waiting for the first {'samples' if self.bench.scope.is_digitiser else 'trigger'}"

    def _turn(self) -> None:
        running, start_s = self._running, time.monotonic()
        while self._changes:
            try:
                self._change(self._changes.popleft())
            except InputError as error:
                self._task.events.append(str(error))
        self._health.check_next()
        recorder = self.recorder
        if running.steering:
            # A recording stores the scene as its truth, so the target sets off as it starts.
            running.steering.keep_in_view(restart=recorder is not self._recorded)
            if recorder is not self._recorded:
                self._stream = None
        self._recorded = recorder
        if start_s >= self._fit_due_s:
            self._fit_due_s, self.activity = math.inf, "Fitting the scope's ranges"
            running.refit_ranges()
        if self.bench.scope.is_digitiser:
            self._take_block(recorder)
        else:
            self._take_frame(recorder)
        if running.steering or not (self._is_recording or self.bench.scope.is_digitiser):
            # A frame that was late is made up for by the next.
            self._due_s = max(self._due_s, start_s - FRAME_INTERVAL_S) + FRAME_INTERVAL_S
            self._task.cancelled.wait(self._due_s - time.monotonic())

    def _take_frame(self, recorder: LiveRecorder | None) -> None:
        frame = None
        with self._outliving_a_lost_trigger():
            frame = self._running.frame(self._periods)
            shot = Shot(self._running.header(frame.sample_rate_hz), self.bench, frame)
            self.trigger_problem = self.activity = None
            if recorder:
                recorder.append(shot.header, frame)
            self._show(shot)
        self._gauge_the_light(frame)

    def _show(self, shot: Shot) -> None:
        if not self.is_paused or self._wants_one or self._monitor.shot is None:
            self._wants_one = False
            self._monitor.show(shot)

    def _gauge_the_light(self, frame: CapturedFrame | None) -> None:
        if self._gauge.is_due:
            self._gauge.take(self._running, frame, may_refit=not self._is_recording)

    def _take_block(self, recorder: LiveRecorder | None) -> None:
        """A stream is read, and recorded, without a pause. The display gets the head of a block now and then."""
        running, now_s = self._running, time.monotonic()
        if self._stream is None:
            self._stream = running.frames(
                _FOR_EVER, block_periods=self._periods if running.steering else None
            )
        frame = next(self._stream)
        header, self.activity = running.header(frame.sample_rate_hz), None
        if frame.gap:
            self._task.events.append(f"A gap in the stream: {frame.gap}")
        if recorder:
            recorder.append(header, frame)
        count = round(self._periods * self.bench.sweep.period_s * frame.sample_rate_hz)
        if (running.steering or now_s >= self._shown_s + FRAME_INTERVAL_S) and 2 * len(frame) >= count:
            self._shown_s = now_s
            self._show(Shot(header, self.bench, head := _head(frame, count)))
            self._gauge_the_light(head)

    @contextlib.contextmanager
    def _outliving_a_lost_trigger(self) -> Iterator[None]:
        """Whoever is at the table can mend a cable, and should see that it helped."""
        try:
            yield
        except NoTriggerError as error:
            self.trigger_problem = str(error)

    @property
    def _is_recording(self) -> bool:
        return self.recorder is not None and not self.recorder.is_closed

    def _change(self, overrides: Mapping[str, Any]) -> None:
        if self._is_recording and self._recorded is self.recorder:
            raise InputError("a recording keeps one set of settings; stop recording, and then change them")
        is_envelope = any(key.startswith("envelope.") for key in overrides)
        self.activity = "Loading the envelope" if is_envelope else self.activity
        try:
            self._running.apply(overrides)
        except ValueError as error:
            raise InputError(
                f"the {'envelope' if is_envelope else 'setting'} was not changed: {error}"
            ) from error
        before, self.bench = self.bench.sim, self._running.bench
        self._wants_one = True  # what is held would be of other settings
        if is_envelope:
            self._monitor.forget_reading()
            self._gauge.reset_peaks()
        if (before.comm_snr_db, before.sensing_snr_db) != (
            self.bench.sim.comm_snr_db,
            self.bench.sim.sensing_snr_db,
        ):
            self._fit_due_s = time.monotonic() + _SLIDER_REST_S


@contextlib.contextmanager
def _naming_the_instrument() -> Iterator[None]:
    """A driver's words have only its address."""
    try:
        yield
    except InstrumentError as error:
        raise BenchError(
            f"{error.instrument}: {error}" if error.instrument else str(error), error.instrument
        ) from error
