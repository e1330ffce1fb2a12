"""Range a stream of frames of any length, in bounded memory."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dsp.base import Array, DomainError
from dsp.ranging.beat import Beat
from dsp.ranging.condition import without_static_returns
from dsp.ranging.echo import MAX_PATTERN_SAMPLES, EchoPattern
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.log import RangingLog
from dsp.ranging.maps import MapLog
from dsp.ranging.report import report
from dsp.ranging.results import RangingReport
from dsp.ranging.search import LONGEST_DWELL_SAMPLES, Search
from dsp.ranging.settings import RangingSettings
from dsp.ranging.stretch import MAX_RAMP_SAMPLES, MIN_RAMP_SAMPLES, OVERHANG, Marks, Stretch
from dsp.ranging.sync import sync_marks
from dsp.ranging.track import Tracker

_STACK_FRAMES = 4096
_FEWEST_PERIODS = 1.5  # to find the sweep in, with no trigger
_END_PERIODS = 2  # may go unmarked at each end of a run: one that is cut, and one to find a turn by


@dataclass(frozen=True, eq=False)
class BeatFrame:
    """`sweep_start` is the sample at which an up ramp starts, where a trigger gave it.

    `continues` says that no sample is missing between the last frame and this one. `time_doubt_s` is the
    deviation of a time that was read from another clock, and 0 for one that follows from the last frame's.
    """

    beat: Beat
    time_s: float = 0.0
    sweep_start: float | None = None
    continues: bool = False
    apd: Array | None = None
    sync: Array | None = None
    time_doubt_s: float = 0.0
    reference: Array | None = None


def joined_frames(frames: list[BeatFrame]) -> BeatFrame:
    """End to end, with the first frame's timing."""
    if len(frames) == 1:
        return frames[0]
    beats, first = [frame.beat for frame in frames], frames[0]
    if all((beat.scale, beat.offset) == (beats[0].scale, beats[0].offset) for beat in beats):
        i, q = np.concatenate([beat.i for beat in beats]), np.concatenate([beat.q for beat in beats])
        beat = dataclasses.replace(first.beat, i=i, q=q)
    else:
        samples = np.concatenate([beat.cut(np.array(beat.first), len(beat)) for beat in beats])
        beat = Beat.from_complex(samples, first.beat.is_real, first.beat.first)
    others = ([getattr(frame, name) for frame in frames] for name in ("apd", "sync", "reference"))
    apd, sync, reference = (
        None if any(each is None for each in own) else np.concatenate(own) for own in others
    )
    return dataclasses.replace(first, beat=beat, apd=apd, sync=sync, reference=reference)


def _room(frame: BeatFrame) -> float:
    """The samples from its first turn on."""
    return len(frame.beat) - (frame.sweep_start or 0.0)


class Ranger:
    """Feed it frames in order, then ask for the report.

    A run is frames with no gap between them. Frames too short to be ranged alone are stacked.
    """

    def __init__(
        self,
        settings: RangingSettings,
        symbols: Array | None = None,
        symbol_rate_hz: float = 0.0,
        keeps_maps: bool = False,
    ):
        self._settings, self._log = settings, RangingLog(settings)
        self._log.maps = MapLog(settings) if keeps_maps else None
        self._pattern = self._usable_pattern(symbols, symbol_rate_hz)
        self._carrier_share = self._pattern.mean_field**2 if self._pattern else 1.0
        self._search, self._tracker = Search(self._log), Tracker(self._log)
        self._run: list[BeatFrame] = []
        self._run_samples = 0
        self._stack: list[BeatFrame] = []
        self._whole_samples = 0  # of the frames so far that are no fragments
        self._cursor: float | None = None  # None until some of the run has been ranged
        self._sweep: FittedSweep | None = None
        self._was_stacked = self._ignores_sync = False
        self._gain = 0.0  # until a frame has a signal

    def feed(self, frame: BeatFrame) -> None:
        settings = self._settings
        if frame.sync is None and not MIN_RAMP_SAMPLES <= settings.ramp_samples <= MAX_RAMP_SAMPLES:
            raise DomainError(
                f"a ramp has {settings.ramp_samples:.4g} samples, and ranging needs {MIN_RAMP_SAMPLES} to"
                f" {MAX_RAMP_SAMPLES}; check sweep.period_s and scope.sample_rate_hz"
            )
        if settings.beat_sign == "negative":
            frame = dataclasses.replace(frame, beat=frame.beat.conjugate())
        self._gain = self._gain or frame.beat.safe_gain()
        if self._gain not in (0, 1):
            frame = dataclasses.replace(frame, beat=frame.beat.times(self._gain))
        if frame.time_doubt_s:
            self._log.stamps.add(frame.time_s, frame.time_doubt_s)
        if not frame.continues:
            self._end_run()
            self._log.run_starts_s.append(frame.time_s)
        self._run.append(frame)
        self._run_samples += len(frame.beat)
        # A search and a faint target may need all the periods that they can get, and tracking is faster in long blocks.
        if self._run_samples >= max(LONGEST_DWELL_SAMPLES, 4 * settings.period_samples):
            self._run = [joined_frames(self._run)]  # which lets go of the parts
            self._range_run(self._run[0])

    def report(self) -> RangingReport:
        self._end_run()
        self._range_stack()
        return report(self._log, self._pattern.mean_power if self._pattern else 1.0)

    def _usable_pattern(self, symbols: Array | None, symbol_rate_hz: float) -> EchoPattern | None:
        estimator = self._settings.estimator
        if symbols is None:
            if estimator in ("matched", "divide"):
                raise DomainError(
                    f"the {estimator} estimator needs the symbols; give them with --symbols, or use raw"
                )
            return None
        if estimator == "divide" and symbols.min() <= 0:
            raise DomainError("the divide estimator needs every envelope level above zero; use matched")
        per_symbol = self._settings.sample_rate_hz / symbol_rate_hz
        if symbols.min() < 0 or per_symbol < 0.99 or len(symbols) * per_symbol > MAX_PATTERN_SAMPLES:
            self._log.warn(
                "The symbols were not used for ranging. That needs envelope levels of zero or more, at least one"
                f" sample for each symbol, and a pattern of at most {MAX_PATTERN_SAMPLES:,} samples."
            )
        elif np.ptp(symbols) > 0:
            self._log.expects_pattern = True
            return EchoPattern(symbols, per_symbol)
        return None

    def _end_run(self) -> None:
        if self._run:
            frame = joined_frames(self._run)
            periods = len(frame.beat) / self._settings.period_samples
            fewest = (
                _FEWEST_PERIODS if frame.sweep_start is None else max(4, self._tracker.periods_wanted / 2)
            )
            if self._cursor is not None or frame.sync is not None or periods >= fewest:
                self._range_run(frame)
            else:
                self._stack.append(frame)
                self._whole_samples += 0 if self._is_fragment(frame) else len(frame.beat)
                if (
                    len(self._stack) >= _STACK_FRAMES
                    or len(self._stack) * len(frame.beat) >= LONGEST_DWELL_SAMPLES / 2
                ):
                    self._range_stack()
        self._run, self._run_samples, self._cursor = [], 0, None

    def _is_fragment(self, frame: BeatFrame) -> bool:
        """Whether it lacks a whole period after its trigger, or with none, is too short to find the sweep in."""
        settings = self._settings
        if frame.sweep_start is None:
            return len(frame.beat) < _FEWEST_PERIODS * settings.period_samples
        return _room(frame) + OVERHANG * settings.ramp_samples < settings.period_samples

    def _without_fragments(self, frames: list[BeatFrame]) -> list[BeatFrame]:
        """Fragments are ranged only where they are most of the capture: a stack is read as its shortest frame is."""
        if sum(len(frame.beat) for frame in frames if self._is_fragment(frame)) < self._whole_samples:
            kept = [frame for frame in frames if not self._is_fragment(frame)]
        else:
            kept = [frame for frame in frames if _room(frame) >= MIN_RAMP_SAMPLES] or frames
        if len(kept) < len(frames):
            self._log.warn(
                "One or more pieces of the capture, cut off by a gap or by its end, are too short to be ranged like"
                " the rest, and were left out."
            )
        return kept

    def _range_stack(self) -> None:
        frames, self._stack, settings = self._without_fragments(self._stack), [], self._settings
        if not frames:
            return
        first = frames[0]
        if len(frames) == 1 and first.sweep_start is not None and len(first.beat) >= settings.period_samples:
            self._range(self._stretch(first), 0.0)
            return
        listed = [(len(frame.beat), frame.sweep_start or 0.0, frame.time_s) for frame in frames]
        marks = Marks.of_frames(settings, settings.period_samples, listed)
        if (marks.room or 0) < MIN_RAMP_SAMPLES:
            raise DomainError(
                f"a frame of {min(listed)[0]} samples is too short; ranging needs {MIN_RAMP_SAMPLES}"
            )
        if first.sweep_start is None and settings.sweep.shape == "triangle":
            self._log.warn(
                "The capture is too short to find the sweep's timing in, so it was assumed to begin where a"
                " ramp does. If it does not, the result is wrong. Record two periods or more."
            )
        may_alias = self._pattern is not None or first.sweep_start is not None
        beat, share = joined_frames(frames).beat, self._carrier_share
        self._range(Stretch(settings, beat, 0.0, first.sweep_start, marks, None, may_alias, share), 0.0)

    def _stretch(self, frame: BeatFrame) -> Stretch:
        settings, beat = self._settings, frame.beat
        marks = None if frame.sync is None else sync_marks(settings, frame.sync, beat.first, frame.time_s)
        if marks is not None and self._cursor is None:
            has_room = len(beat) >= 3 * settings.period_samples and settings.ramp_samples >= MIN_RAMP_SAMPLES
            self._ignores_sync = has_room and not len(marks.starts)
        if marks is not None and self._ignores_sync:
            marks = None
            self._log.warn("The sync channel shows no regular edges, and was not used. Check its cable.")
        if marks is not None and len(marks.lengths) and settings.synced_period_s is None:
            period_s = float(np.median(marks.lengths)) / settings.sample_rate_hz
            settings = self._settings = self._log.settings = dataclasses.replace(
                settings, synced_period_s=period_s
            )
        may_alias = self._pattern is not None or frame.sweep_start is not None
        trigger = frame.sweep_start if marks is None else None
        return Stretch(
            settings, beat, frame.time_s, trigger, marks, frame.apd, may_alias, self._carrier_share
        )

    def _range_run(self, frame: BeatFrame) -> None:
        """Range the whole periods, and keep what is left for a frame that continues this one."""
        self._whole_samples += len(frame.beat)
        self._range_stack()
        stretch = self._stretch(frame)
        if self._cursor is None and stretch.is_free_running:
            self._tracker.lock, self._sweep = None, None  # the sweep is somewhere else now
        self._cursor = self._range(stretch, self._cursor)
        self._check_marks(stretch)
        keep = max(int(self._cursor), frame.beat.end - 4 * MAX_RAMP_SAMPLES)
        dropped = (beat := frame.beat.since(keep)).first - frame.beat.first
        # Copies, or the little that is left would keep the whole run in memory.
        beat = dataclasses.replace(beat, i=beat.i.copy(), q=beat.q.copy())
        apd, sync = (None if each is None else each[dropped:].copy() for each in (frame.apd, frame.sync))
        self._run = [dataclasses.replace(frame, beat=beat, apd=apd, sync=sync)]
        self._run_samples = len(beat)

    def _check_marks(self, stretch: Stretch) -> None:
        """Only the periods that a sync channel marks are ranged, and the others are not counted as lost."""
        if stretch.marks is None or self._sweep is None:
            return
        if len(stretch.beat) - stretch.marks.lengths.sum() > 2 * _END_PERIODS * self._sweep.period:
            self._log.warn(
                "The sync channel has no regular edges in a part of the capture, and that part was not ranged."
                " Unless the sweep paused there, check the sync cable."
            )

    def _range(self, stretch: Stretch, cursor: float | None) -> float:
        """Search while there is no target, and track while there is. It gives the sample to go on from."""
        tracker, pattern = self._tracker, self._pattern if stretch.is_gapless else None
        if self._settings.cancels_clutter:
            stretch = without_static_returns(stretch)
        if not cursor:
            cursor = -0.04 * self._settings.ramp_samples - 1
            if pattern:
                pattern.timeline.restart()
        if self._was_stacked == stretch.is_gapless:
            self._was_stacked = not stretch.is_gapless
            if tracker.periods_wanted == 1:
                tracker.lock, self._sweep = None, None
        while True:
            sweep = self._sweep = (
                tracker.lock.sweep if tracker.lock else self._sweep or stretch.stated_sweep()
            )
            if not stretch.has_period(sweep, cursor):
                return cursor
            if tracker.lock:
                ramps = tracker.follow(stretch, cursor, pattern)
            elif found := self._search.find(stretch, sweep, cursor, pattern):
                ramps, self._sweep = tracker.start(found, stretch, cursor, pattern), found.sweep
            else:
                ramps = self._search.passed(stretch, sweep, cursor)
            if not len(ramps):
                return cursor
            self._sweep = self._log.sweep if self._sweep.is_oriented else self._sweep
            if self._log.maps:
                sweep, echo = (
                    (tracker.lock.sweep, tracker.lock.echoes[0]) if tracker.lock else (self._sweep, None)
                )
                seen_from = self._log.targets[echo.id].seen_from if echo else 0
                self._log.maps.add(stretch, ramps, sweep, echo, self._log.periods, seen_from)
            cursor = ramps.next_start
            if tracker.has_slipped:
                tracker.has_slipped, self._sweep = False, None
                if pattern:
                    pattern.timeline.restart()
