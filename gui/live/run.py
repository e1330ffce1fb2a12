"""Run a bench until it is stopped, and change the envelope, the scene and the recording on the way."""

import contextlib
import functools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from drivers.errors import NoTriggerError
from gui.live.health import Health, blaming
from gui.live.monitor import Monitor
from gui.live.pictures import Shot
from gui.live.recorder import Recorder
from gui.live.tasks import Task, message_of
from labctl.bench.envelope import envelope_symbols
from labctl.bench.load import build_bench
from labctl.bench.schema import Bench
from labctl.errors import BenchError, InputError
from labctl.files.calibration_file import load_calibration
from labctl.files.header import new_header
from labctl.running.calibrated import Hold, calibrated_bench
from labctl.running.capture import Capture, frame_periods
from labctl.running.connection import Log
from labctl.running.session import Session, open_session
from labctl.running.simulation import SimulatedBench, suited
from labctl.running.steering import Steering
from recordings.model import Frame, Header

FRAME_INTERVAL_S = 1 / 33
_SLIDER_REST_S = 0.3
_SIMULATED_PATTERN_PERIODS = 8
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
    ) -> None:
        self.bench = bench
        self.health: Health | None = None
        self.recorder: Recorder | None = None
        self.simulated: SimulatedBench | None = None
        self.trigger_problem: str | None = None
        self.is_calibrated = calibration is not None
        self.activity: str | None = "Connecting"
        self._monitor, self._calibration = monitor, calibration
        self._changes: deque[Callable[[], None]] = deque()
        self._capture: Capture | None = None
        self._header: Header | None = None
        self._due_s, self._fit_due_s = 0.0, math.inf
        monitor.clear()
        self.task = Task(functools.partial(self._run, laser_on, log), drives_outputs=True)

    def apply(self, envelope: Mapping[str, Any]) -> None:
        """Send another envelope, given as overrides. One that is refused leaves the old one playing."""
        self._changes.append(functools.partial(self._apply, dict(envelope)))

    def steer(self, sim: Mapping[str, Any]) -> None:
        self._changes.append(functools.partial(self._steer, dict(sim)))

    def fit_ranges(self) -> None:
        """Fit the scope's ranges to the signals again, as is needed after aligning."""
        self._fit_due_s = 0.0

    def record(self, recorder: Recorder) -> None:
        """Every frame goes to it, until it is closed."""
        self.recorder = recorder

    def _run(self, laser_on: bool, log: Log | None, task: Task) -> None:
        self._task, ending = task, ""
        try:
            self._known = load_calibration(self._calibration)
            with open_session(
                calibrated_bench(live_bench(self.bench), self._known), laser_on, log
            ) as session:
                self._start(session)
                while not task.cancelled.is_set():
                    self._turn()
        except Exception as error:
            ending = message_of(error)
            raise
        finally:
            if self.recorder:
                self.recorder.close(None if task.cancelled.is_set() else ending)
            if self.health:
                self.health.note_end(ending)

    def _start(self, session: Session) -> None:
        self._session, self.bench, self.simulated = session, session.bench, session.simulated
        self._steering = Steering(session.simulated) if session.simulated else None
        self._health = self.health = Health(session)
        self._symbols, self._periods = envelope_symbols(self.bench), live_periods(self.bench)
        self._recorded: Recorder | None = None
        self._task.check()
        self.activity = "Loading the waveforms"
        session.transmit(self._symbols)
        self._hold = Hold(session, self._known, self._symbols)
        self._health.check_all()
        self.activity = "Waiting for the first trigger"

    def _turn(self) -> None:
        start_s = time.monotonic()
        while self._changes:
            try:
                self._changes.popleft()()
            except InputError as error:
                self._task.events.append(str(error))
        self._health.check_next()
        with blaming("bias"):
            self._hold.tick()
        recorder = self.recorder
        if self._steering:
            # A recording stores the scene as its truth, so the target sets off as it starts.
            self._steering.keep_in_view(restart=recorder is not self._recorded)
        self._recorded = recorder
        with blaming("scope"), self._outliving_a_lost_trigger():
            self._capture = self._capture or Capture(self._session)
            if start_s >= self._fit_due_s:
                self._fit_due_s, self.activity = math.inf, "Fitting the scope's ranges"
                self._capture.fit_ranges()
            self.activity = None
            for frame, rate_hz, _ in self._capture.frames(self._periods, 1):
                self._hand_on(frame, rate_hz, recorder)
        if self.simulated or not self._is_recording:
            # A frame that was late is made up for by the next.
            self._due_s = max(self._due_s, start_s - FRAME_INTERVAL_S) + FRAME_INTERVAL_S
            self._task.cancelled.wait(self._due_s - time.monotonic())

    def _hand_on(self, frame: Frame, rate_hz: float, recorder: Recorder | None) -> None:
        if self._header is None:
            origin = {"kind": "simulated" if self.simulated else "measured"}
            stored = self._known.model_dump(mode="json") if self._known else None
            self._header = new_header(
                rate_hz, self.bench, origin, self._symbols, "", self._session.identities, stored
            )
        if rate_hz != self._header.sample_rate_hz:
            raise BenchError("the scope's sample rate changed during the run; leave its knobs alone")
        shot, self.trigger_problem = Shot(self._header, self.bench, frame), None
        if recorder:
            recorder.append(shot)
        self._monitor.show(shot)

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

    def _changed(self, overrides: dict[str, Any]) -> Bench:
        if self._is_recording and self._recorded is self.recorder:
            raise InputError("a recording keeps one set of settings; stop recording, and then change them")
        return build_bench(self.bench.model_dump(exclude_unset=True, exclude_none=True), overrides)

    def _apply(self, envelope: dict[str, Any]) -> None:
        bench, session, self.activity = self._changed(envelope), self._session, "Loading the envelope"
        try:
            symbols = envelope_symbols(bench)
            session.bench = bench
            playback = session.retrying(lambda: session.check("awg", symbols))
        except ValueError as error:
            session.bench = self.bench
            raise InputError(f"the envelope was not changed: {error}") from error
        assert playback is not None
        with blaming("awg"):
            session.play("awg", playback)
        self._symbols, self._header, self._fit_due_s = symbols, None, 0.0
        self._hold.follow(symbols)
        self._adopt(bench)
        self._monitor.forget_reading()

    def _steer(self, sim: dict[str, Any]) -> None:
        self._adopt(self._changed(sim))

    def _adopt(self, bench: Bench) -> None:
        before, self.bench = self.bench, bench
        self._session.bench = bench
        if self._steering:
            self._steering.set_scene(bench)
        if (before.sim.comm_snr_db, before.sim.sensing_snr_db) != (
            bench.sim.comm_snr_db,
            bench.sim.sensing_snr_db,
        ):
            self._fit_due_s = time.monotonic() + _SLIDER_REST_S
