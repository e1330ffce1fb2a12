"""Set the scope up, and turn its records into frames of whole periods, whatever goes wrong on the way."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import xxhash

from drivers.errors import AbandonedError, InstrumentError, NoTriggerError
from drivers.scope import ScopeSetup, Trace, Vertical
from labctl.bench.schema import Bench
from labctl.errors import BenchError
from labctl.running.framing import FRAME_SAMPLES, Framing, frame_periods, scope_setup
from labctl.running.session import Session
from recordings.layout import GAP_BYTES
from recordings.model import Frame, Samples

_PROBE_SAMPLES = 1 << 17
_WIDEST_RANGE_V = 8.0  # a scope that stops short of it gives its own widest
_HEADROOM = 1.4  # noise reaches further in a long recording than in the probe
FINEST_STAMP_S = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class CapturedFrame(Frame):
    """At the sample rate that was really given. A scope's holds whole periods, and a digitiser's begins anywhere."""

    sample_rate_hz: float
    periods: int


class Capture:
    """The scope of one session. Fit its ranges before the first frame."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._applied: ScopeSetup | None = None
        self._digests: deque[int] = deque(maxlen=8)
        self._verticals: dict[int, Vertical] = {}
        self._framings: dict[tuple[float, int, int], Framing] = {}
        self.restart()

    @property
    def _bench(self) -> Bench:
        return self._session.bench

    def restart(self) -> None:
        """The next frame is at time zero."""
        self._faults: list[str] = []
        self._zero_s: float | None = None
        self._rates_hz: dict[tuple[float, int], float] = {}

    def frames(self, periods: int, most_segments: int | None = None) -> Iterator[CapturedFrame]:
        """Until there are `periods` in all."""
        bench, each = self._bench, frame_periods(self._bench, periods)
        if bench.is_free_running:
            most_segments = 1  # each has to be forced
        most_segments = most_segments or self._session.retrying(self._session.scope.limits).max_segments
        fitting = int(FRAME_SAMPLES / (each * bench.sweep.period_s * bench.scope.sample_rate_hz))
        framing = self._framing(each, max(min(most_segments, fitting, math.ceil(periods / each)), 1))
        while periods > 0:
            segments = self._acquire(
                scope_setup(self._bench, framing.periods, framing.segments, self._verticals)
            )
            last, (earliest_s, latest_s) = next(iter(segments[-1].values())), self._session.scope.ended_s
            self._check_rate(last.sample_rate_hz, framing.periods)
            # The scope's own stamps give the times between segments, and the bench's clock the end of the last.
            end_s = last.trigger_s + last.start_s + len(last.codes) / last.sample_rate_hz
            first_trigger_s = (earliest_s + latest_s) / 2 - end_s
            doubt_s = max((latest_s - earliest_s) / math.sqrt(12), FINEST_STAMP_S)
            for traces in segments:
                if periods > 0:
                    yield (
                        frame := self._frame(traces, first_trigger_s, doubt_s, min(framing.periods, periods))
                    )
                    periods, doubt_s = periods - frame.periods, 0.0

    def frame(self, periods: int) -> CapturedFrame:
        return next(self.frames(periods, most_segments=1))

    def longest_frame(self, periods: int) -> int:
        return self._framing(periods).periods

    def _framing(self, periods: int, segments: int = 1) -> Framing:
        if (key := (self._bench.scope.sample_rate_hz, periods, segments)) not in self._framings:
            self._applied = None
            self._framings[key] = self._session.retrying(lambda: self._session.fit_frames(periods, segments))
        return self._framings[key]

    def _check_rate(self, rate_hz: float, periods: int) -> None:
        """A scope may give another rate for another length, but not for the same."""
        if self._rates_hz.setdefault((self._bench.scope.sample_rate_hz, periods), rate_hz) != rate_hz:
            raise BenchError("the scope's sample rate changed during the run; leave its knobs alone", "scope")

    def _frame(
        self, traces: dict[int, Trace], first_trigger_s: float, doubt_s: float, most: int
    ) -> CapturedFrame:
        trace, period_s = next(iter(traces.values())), self._bench.sweep.period_s
        first, sweep_start, count = _whole_periods(trace, period_s, self._bench.is_free_running)
        last = first + round(min(count, most) * period_s * trace.sample_rate_hz)
        time_s = first_trigger_s + trace.trigger_s + trace.start_s + first / trace.sample_rate_hz
        self._zero_s = time_s if self._zero_s is None else self._zero_s
        channels = {}
        for channel, each in traces.items():
            kept = each.part(first, last)
            channels[self._bench.scope.inputs[channel]] = Samples(
                kept.codes, kept.scale_v, kept.offset_v, kept.clipped(), trace.sample_rate_hz
            )
        gap = f"{len(self._faults)} lost: {self._faults[0]}"[:GAP_BYTES] if self._faults else ""
        self._faults = []
        return CapturedFrame(
            channels,
            time_s - self._zero_s,
            sweep_start,
            gap=gap,
            time_doubt_s=doubt_s,
            sample_rate_hz=trace.sample_rate_hz,
            periods=min(count, most),
        )

    def _acquire(self, setup: ScopeSetup) -> list[dict[int, Trace]]:
        """After a fault the scope is set up again, since it may have been restarted, and a new shot is taken."""
        table, failures = self._bench.scope, 0
        while True:
            self._session.check_not_stopped()
            try:
                if setup != self._applied:
                    self._session.scope.configure(setup)
                self._applied = setup
                return self._fresh(self._session.scope.acquire(table.timeout_s))
            except AbandonedError:
                self._session.check_not_stopped()  # it knows why
                raise
            except InstrumentError as error:
                self._session.check_not_stopped()
                self._applied, failures = None, failures + 1
                # A trigger that has never come is a matter of wiring, and waiting longer will not mend it.
                if failures > table.retries or (isinstance(error, NoTriggerError) and not self._digests):
                    raise
                if self._zero_s is not None:
                    self._faults.append(str(error).partition(";")[0])

    def _fresh(self, segments: list[dict[int, Trace]]) -> list[dict[int, Trace]]:
        """Every scope keeps its last record readable. Noise never repeats, so a repeat is that record."""
        traces = segments[0].values()
        digest = xxhash.xxh3_64_intdigest(b"".join(trace.codes[:65536].tobytes() for trace in traces))
        if digest in self._digests and any(trace.codes.min() < trace.codes.max() for trace in traces):
            raise NoTriggerError(
                f"{self._session.scope.link.resource} gave its last record again; check the trigger", "scope"
            )
        self._digests.append(digest)
        return segments

    def fit_ranges(self) -> None:
        """Narrow each open range onto its signal, from records long enough to hold the rare levels."""
        bench, table = self._bench, self._bench.scope
        fixed = table.ranges_v
        self._verticals = {
            channel: Vertical(range_v or _WIDEST_RANGE_V) for channel, range_v in fixed.items()
        }
        unsettled = {channel for channel, range_v in fixed.items() if range_v is None}
        periods = min(
            bench.envelope.pattern_periods,
            int(_PROBE_SAMPLES / (bench.sweep.period_s * table.sample_rate_hz)),
        )
        periods = min(periods | 1, self._framing((periods | 1) + 1).periods - 1) if unsettled else 0
        for _ in range(4):
            if not unsettled:
                break
            for channel, trace in self._acquire(scope_setup(bench, periods, 1, self._verticals))[0].items():
                if channel in unsettled:
                    volts, range_v = trace.volts(), self._verticals[channel].range_v
                    # One step of an 8-bit converter is added, for a signal that hides between two codes.
                    needed_v = min(
                        _HEADROOM * float(volts.max() - volts.min()) + range_v / 128, _WIDEST_RANGE_V
                    )
                    self._verticals[channel] = Vertical(needed_v, float(volts.max() + volts.min()) / 2)
                    if needed_v > range_v / 8 and not trace.clipped():
                        unsettled.remove(channel)


def _whole_periods(trace: Trace, period_s: float, is_free_running: bool) -> tuple[int, float | None, int]:
    """The sample nearest to the first up ramp, how far that ramp starts after it, and the periods from it."""
    period = period_s * trace.sample_rate_hz
    start = 0.0 if is_free_running else (0.5 - trace.start_s * trace.sample_rate_hz) % period - 0.5
    first = max(round(start), 0)
    count = math.floor((len(trace.codes) - first + 0.5) / period)
    if count < 1:
        raise BenchError(
            "the scope's record holds no whole period; shorten sweep.period_s, or lower scope.sample_rate_hz",
            "scope",
        )
    return first, None if is_free_running else round(start - first, 6), count
