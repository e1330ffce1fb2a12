"""Set the scope up, and turn its records into frames of whole periods, whatever goes wrong on the way."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import xxhash

from drivers.errors import AbandonedError, InstrumentError, NoTriggerError
from drivers.scope import ScopeSetup, Trace, Vertical
from dsp.link.receiver import check_sampling
from labctl.bench.schema import Bench
from labctl.errors import BenchError, InputError, public_errors
from labctl.running.session import Session
from recordings.layout import GAP_BYTES
from recordings.model import Frame, Samples

MAX_FRAME_SAMPLES = 16_000_000
_FRAME_SAMPLES = 1_000_000
_PROBE_SAMPLES = 1 << 17
_WIDEST_RANGE_V = 8.0
_HEADROOM = 1.4  # noise reaches further in a long recording than in the probe


def frame_periods(bench: Bench, periods: int) -> int:
    """Even, so that a record centred on the trigger starts with a period."""
    period_samples = bench.sweep.period_s * bench.scope.sample_rate_hz
    wanted = min(bench.scope.frame_periods or max(round(_FRAME_SAMPLES / period_samples), 1), periods)
    if not 32 <= period_samples <= MAX_FRAME_SAMPLES / (wanted + wanted % 2):
        raise InputError(
            f"a frame of {wanted} periods of {period_samples:.4g} samples is beyond the limits of 32 a period and"
            f" {MAX_FRAME_SAMPLES:,} a frame; change sweep.period_s, scope.sample_rate_hz or scope.frame_periods"
        )
    if bench.scope.apd_channel:
        with public_errors():
            check_sampling(bench.scope.sample_rate_hz, bench.symbol_rate_hz)
    return wanted + wanted % 2


@dataclass(frozen=True, eq=False, kw_only=True)
class CapturedFrame(Frame):
    """A frame from the scope. It holds whole periods, at the sample rate that the scope really gave."""

    sample_rate_hz: float
    periods: int


class Capture:
    """The scope of one session. Fit its ranges before the first frame."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._applied: ScopeSetup | None = None
        self._digests: deque[int] = deque(maxlen=8)
        self._verticals: dict[int, Vertical] = {}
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
        most_segments = most_segments or self._session.retrying(self._session.scope.limits).max_segments
        fitting = int(_FRAME_SAMPLES / (each * bench.sweep.period_s * bench.scope.sample_rate_hz))
        count = max(min(most_segments, fitting, math.ceil(periods / each)), 1)
        while periods > 0:
            segments, now_s = self._acquire(self._setup(each, count)), self._session.clock()
            last = next(iter(segments[-1].values()))
            self._check_rate(last.sample_rate_hz, each)
            # The scope's own stamps give the times between segments, and the bench's clock that of the last.
            first_trigger_s = now_s - last.trigger_s - last.start_s - len(last.codes) / last.sample_rate_hz
            for traces in segments:
                if periods > 0:
                    yield (frame := self._frame(traces, first_trigger_s, min(each, periods)))
                    periods -= frame.periods

    def _check_rate(self, rate_hz: float, periods: int) -> None:
        """A scope may give another rate for another length, but not for the same."""
        if self._rates_hz.setdefault((self._bench.scope.sample_rate_hz, periods), rate_hz) != rate_hz:
            raise BenchError("the scope's sample rate changed during the run; leave its knobs alone", "scope")

    def _frame(self, traces: dict[int, Trace], first_trigger_s: float, most: int) -> CapturedFrame:
        trace, period_s = next(iter(traces.values())), self._bench.sweep.period_s
        first, sweep_start, count = _whole_periods(trace, period_s)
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
            sample_rate_hz=trace.sample_rate_hz,
            periods=min(count, most),
        )

    def _setup(self, periods: int, segments: int = 1) -> ScopeSetup:
        table, duration_s = self._bench.scope, periods * self._bench.sweep.period_s
        trigger = table.trigger_channel, table.trigger_level_v
        return ScopeSetup(
            dict(self._verticals),
            table.sample_rate_hz,
            duration_s,
            *trigger,
            segments,
            self._bench.sweep.period_s,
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
        fixed = {
            channel: table.apd_range_v if role == "apd" else table.iq_range_v
            for channel, role in table.inputs.items()
        }
        self._verticals = {
            channel: Vertical(range_v or _WIDEST_RANGE_V) for channel, range_v in fixed.items()
        }
        unsettled = {channel for channel, range_v in fixed.items() if range_v is None}
        periods = min(
            bench.envelope.pattern_periods,
            int(_PROBE_SAMPLES / (bench.sweep.period_s * table.sample_rate_hz)),
        )
        for _ in range(4):
            if not unsettled:
                break
            for channel, trace in self._acquire(self._setup(periods | 1))[0].items():
                if channel in unsettled:
                    volts, range_v = trace.volts(), self._verticals[channel].range_v
                    # One step of an 8-bit converter is added, for a signal that hides between two codes.
                    needed_v = min(
                        _HEADROOM * float(volts.max() - volts.min()) + range_v / 128, _WIDEST_RANGE_V
                    )
                    self._verticals[channel] = Vertical(needed_v, float(volts.max() + volts.min()) / 2)
                    if needed_v > range_v / 8 and not trace.clipped():
                        unsettled.remove(channel)


def _whole_periods(trace: Trace, period_s: float) -> tuple[int, float, int]:
    """The sample nearest to the first up ramp, how far that ramp starts after it, and the periods from it."""
    period = period_s * trace.sample_rate_hz
    start = (0.5 - trace.start_s * trace.sample_rate_hz) % period - 0.5
    first = max(round(start), 0)
    count = math.floor((len(trace.codes) - first + 0.5) / period)
    if count < 1:
        raise BenchError(
            "the scope's record holds no whole period; shorten sweep.period_s, or lower scope.sample_rate_hz",
            "scope",
        )
    return first, round(start - first, 6), count
