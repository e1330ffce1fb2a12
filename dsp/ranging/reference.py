"""Range on a reference interferometer, which straightens each ramp and sets the scale of range."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dsp.base import SPEED_OF_LIGHT_MPS, Array, DomainError
from dsp.ranging.beat import Beat
from dsp.ranging.fringes import FEWEST_FRINGES, HIGHEST_FREQUENCY, Layout, find_layout, read_fringes
from dsp.ranging.ranger import BeatFrame, Ranger, joined_frames
from dsp.ranging.resampling import RampPhases, ramp_phases, shifted, shifts_of
from dsp.ranging.results import RangingReport, TargetEstimate
from dsp.ranging.settings import RangingSettings
from dsp.ranging.stretch import MAX_RAMP_SAMPLES
from dsp.ranging.sync import sync_marks

_CHUNK_SAMPLES, _CHUNK_PERIODS = 1 << 20, 8
_LONGEST_WAIT_SAMPLES = (
    4 * MAX_RAMP_SAMPLES
)  # two of the longest periods hold two like edges of a sync channel
_PROBE_PERIODS = 32
_FRINGE_ERROR = 0.005  # fringes over a ramp: what the turns leave in its phase
_WIDTH_TOLERANCE, _PERIOD_TOLERANCE = 0.01, 0.005
_NO_FRINGES = (
    f"The reference shows no steady fringes{{}}. It needs {FEWEST_FRINGES} or more fringes in a ramp, at a"
    f" frequency under {HIGHEST_FREQUENCY} of the sample rate. Check its light, its delay and sweep.period_s."
)


@dataclass(frozen=True)
class _Scale:
    """As the first fringes show it: `width` of them in a ramp, in a sweep of `period` samples."""

    width: float
    period: float
    is_even: bool
    departure: float
    width_hz: float | None


class ReferencedRanger:
    """As a `Ranger`, for frames with a reference. Resampling warps the symbols, so they serve only without it."""

    def __init__(self, settings: RangingSettings, symbols: Array | None = None, symbol_rate_hz: float = 0.0):
        if settings.estimator in ("matched", "divide"):
            raise DomainError(
                f"resampling on a reference warps the symbols that {settings.estimator} needs; use raw"
            )
        self._settings, self._pattern = settings, (symbols, symbol_rate_hz)
        self._ranger: Ranger | None = None
        self._scale: _Scale | None = None
        self._resamples, self._warnings = False, dict[str, None]()
        self._run: list[BeatFrame] = []
        self._done = 0  # samples of the run that have been ranged, and are kept for the filters' sake
        self._turn: float | None = None
        self._target: TargetEstimate | None = None
        self._unprobed = math.inf
        self._synced_period: float | None = None
        self._sync_due = _CHUNK_SAMPLES  # the length of the run at which its sync channel is read next

    def feed(self, frame: BeatFrame) -> None:
        if not frame.continues:
            self._range_run(True)
        self._run.append(frame)
        held = sum(len(each.beat) for each in self._run)
        if frame.sync is not None and not (self._ranger or self._synced_period):
            # The stated period may be a mere default, so the first chunk waits for the true one.
            if held < self._sync_due:
                return
            self._read_sync(joined_frames(self._run))
            if not self._synced_period and held < _LONGEST_WAIT_SAMPLES:
                self._sync_due = min(2 * held, _LONGEST_WAIT_SAMPLES)
                return
        if held >= max(_CHUNK_SAMPLES, _CHUNK_PERIODS * self._period):
            self._range_run(False)

    def report(self) -> RangingReport:
        self._range_run(True)
        report = (self._ranger or Ranger(self._settings)).report()
        if scale := self._scale:
            bend = scale.departure if self._resamples else report.bend
            report = replace(report, bend=bend, bandwidth_hz=scale.width_hz)
        if self._resamples and report.targets and report.targets[0].line.spread:
            self._warnings[
                "Resampling on the reference did not sharpen the echo's spectral line. One cause is that the beat"
                " or the reference is aliased, and then the range is wrong. Sample faster to find out."
            ] = None
        return replace(report, warnings=[*self._warnings, *report.warnings])

    @property
    def _period(self) -> float:
        """In samples, from the best source so far."""
        return self._scale.period if self._scale else self._synced_period or self._settings.period_samples

    def _read_sync(self, frame: BeatFrame) -> None:
        if frame.sync is not None and len((marks := sync_marks(self._settings, frame.sync, 0, 0)).lengths):
            self._synced_period = float(np.median(marks.lengths))

    def _range_run(self, is_last: bool) -> None:
        """Up to a turn, unless the run ends here."""
        frames, done, self._run, self._done = self._run, self._done, [], 0
        if not frames:
            return
        frame = joined_frames(frames)
        if not done:
            self._turn = frame.sweep_start
        layout, ramps = self._read(frame) if self._resamples or not self._ranger else (None, [])
        self._ranger = self._ranger or self._start(frame, layout, ramps)
        end, straight = len(frame.beat), frame
        if layout and not is_last:
            turn = layout.origin + ((end - layout.origin) // layout.period - 1) * layout.period
            end, kept = math.ceil(turn), math.floor(turn - layout.period)
            self._run, self._done, self._turn = [_part(frame, kept, len(frame.beat))], end - kept, turn - kept
        if self._resamples and ramps:
            if self._unprobed >= 2 * _CHUNK_SAMPLES:
                self._probe(frame, ramps)
            self._unprobed += len(frame.beat)
            straight = self._straightened(frame, ramps)
            if any(each.dark for each in ramps):
                self._warnings[
                    "The reference is dark in some ramps, so the sweep there was taken to be that of the other"
                    " ramps. Check the reference's light."
                ] = None
        elif self._resamples:
            self._warnings[_NO_FRINGES.format(" in a part of the capture, which was not linearised")] = None
        self._ranger.feed(replace(_part(straight, done, end), reference=None))

    def _read(self, frame: BeatFrame) -> tuple[Layout | None, list[RampPhases]]:
        if not (scale := self._scale):
            self._read_sync(frame)
        period, count = self._period, self._settings.sweep.ramps_per_period
        if frame.reference is None or not (fringes := read_fringes(frame.reference, period / count)):
            return None, []
        layout = find_layout(fringes, period, count, self._turn, scale.is_even if scale else False)
        return layout, ramp_phases(fringes, layout)

    def _start(self, frame: BeatFrame, layout: Layout | None, ramps: list[RampPhases]) -> Ranger:
        settings, ramp = self._settings, self._period / self._settings.sweep.ramps_per_period
        if settings.sweep.shape == "sawtooth":  # from one sync pulse to the next there may be a rest
            ramp = min(ramp, settings.ramp_samples)
        if (settings.reference_range_m or 0) / settings.metres_per_cycle > ramp / 2:
            source = "sweep.period_s" if ramp == settings.ramp_samples else "the sync channel's period"
            self._warnings[
                f"Going by sweep.bandwidth_hz, {source} and ranging.reference_range_m, the reference is"
                " aliased, so it was not used. Correct those keys, shorten its delay, or sample faster."
            ] = None
            return Ranger(settings, *self._pattern, keeps_maps=True)
        if not layout or not ramps:
            self._warnings[_NO_FRINGES.format(", so sweep.bandwidth_hz sets the scale of range")] = None
            return Ranger(self._settings, *self._pattern, keeps_maps=True)
        self._take_scale(layout, ramps)
        self._target = _first_target(self._settings, self._head(frame), *self._pattern)
        steepest = max(each.steepest for each in ramps)
        line = self._target.line if self._target else None
        if (
            line
            and not line.spread
            and abs(line.beat) * steepest + abs(line.frequency - line.beat) > HIGHEST_FREQUENCY
        ):
            self._warnings[
                "The beat is too fast for this sample rate to be resampled, so the reference only set the scale of"
                " range. Sample faster to have it linearise the sweep too."
            ] = None
            return Ranger(self._settings, *self._pattern, keeps_maps=True)
        self._resamples = True
        if line is None or line.spread:
            self._target = None
            self._probe(frame, ramps)
        return Ranger(self._settings, keeps_maps=True)

    def _take_scale(self, layout: Layout, ramps: list[RampPhases]) -> None:
        """The settings then describe the sweep as it is after resampling."""
        settings, sweep = self._settings, self._settings.sweep
        is_triangle = sweep.shape == "triangle"
        if abs(layout.period / settings.period_samples - 1) > _PERIOD_TOLERANCE:
            period_s = layout.period / settings.sample_rate_hz
            self._warnings[
                f"The reference repeats every {period_s:.5g} s, but sweep.period_s says {sweep.period_s:.5g} s. The"
                " reference's period was used."
            ] = None
            sweep = replace(sweep, period_s=period_s)
        period, is_even = sweep.period_s * settings.sample_rate_hz, is_triangle and layout.is_even
        shares = [self._share(each, layout.period, is_even) for each in ramps]
        slopes = [
            each.width / each.duration * share * period for each, share in zip(ramps, shares, strict=True)
        ]
        width, width_hz = sum(slopes) / len(slopes), None
        if settings.reference_range_m:
            width_hz = width * SPEED_OF_LIGHT_MPS / (2 * settings.reference_range_m)
            if abs(width_hz / sweep.bandwidth_hz - 1) > _WIDTH_TOLERANCE:
                self._warnings[
                    f"The reference shows a sweep of {width_hz:.5g} Hz, but sweep.bandwidth_hz says"
                    f" {sweep.bandwidth_hz:.5g} Hz. Ranges follow the reference, so they are only as accurate as"
                    " ranging.reference_range_m."
                ] = None
            sweep = replace(sweep, bandwidth_hz=width_hz)
        else:
            self._warnings[
                "The scale of range rests on sweep.bandwidth_hz. Set ranging.reference_range_m to take it from the"
                " reference."
            ] = None
        self._scale = _Scale(width, period, is_even, max(each.departure for each in ramps), width_hz)
        up_share = 0.5 if is_even and settings.up_share is None else settings.up_share
        self._settings = replace(
            settings,
            sweep=sweep,
            up_share=up_share,
            is_slope_known=width_hz is not None,
            slope_error=_FRINGE_ERROR / width,
        )

    def _share(self, ramps: RampPhases, period: float, is_even: bool) -> float:
        """Of the period, in which the ranger takes such a ramp to sweep the whole width."""
        if self._settings.sweep.shape == "sawtooth":
            return self._settings.up_share or 1.0
        return 0.5 if is_even else ramps.duration / period

    def _head(self, frame: BeatFrame) -> BeatFrame:
        count = min(
            _PROBE_PERIODS * self._settings.period_samples,
            max(_CHUNK_SAMPLES, 4 * self._settings.period_samples),
        )
        return replace(_part(frame, 0, math.ceil(count)), continues=False)

    def _probe(self, frame: BeatFrame, ramps: list[RampPhases]) -> None:
        """The resampling is exact for one delay and one Doppler shift, so it takes those of the strongest target."""
        head = self._straightened(self._head(frame), ramps)
        self._target, self._unprobed = _first_target(self._settings, head) or self._target, 0

    def _straightened(self, frame: BeatFrame, ramps: list[RampPhases]) -> BeatFrame:
        assert self._scale is not None
        settings, scale, lateness, doppler, cycles = self._settings, self._scale, 0.0, 0.0, 0.0
        if target := self._target:
            cycles = target.range_m.value / settings.metres_per_cycle
            lateness = (cycles - scale.width) * settings.delay_per_cycle / 2
            # A real beat's velocity may have no sign yet, and needs none here.
            if target.velocity_mps or (frame.beat.is_real and len(ramps) == 2):
                doppler = (target.line.frequency - target.line.beat) * (
                    -1 if settings.beat_sign == "negative" else 1
                )
        period = sum(each.duration for each in ramps) if len(ramps) == 2 else scale.period
        slopes = [scale.width / (self._share(each, period, scale.is_even) * scale.period) for each in ramps]
        shifts = shifts_of(ramps, slopes, len(frame.beat), lateness)
        return replace(
            frame,
            beat=shifted(frame.beat, shifts, doppler, cycles, settings.ramp_samples, ramps[0]),
            apd=None,
        )


def _first_target(
    settings: RangingSettings, frame: BeatFrame, symbols: Array | None = None, symbol_rate_hz: float = 0.0
) -> TargetEstimate | None:
    ranger = Ranger(settings, symbols, symbol_rate_hz)
    ranger.feed(frame)
    return next(iter(ranger.report().targets), None)


def _part(frame: BeatFrame, first: int, end: int) -> BeatFrame:
    """Numbered from zero. One that leaves the frame's start out continues what came before."""
    beat = Beat(frame.beat.i[first:end], frame.beat.q[first:end], frame.beat.scale, frame.beat.offset)
    apd, sync, reference = (
        None if each is None else each[first:end] for each in (frame.apd, frame.sync, frame.reference)
    )
    if first:
        return BeatFrame(beat, frame.time_s, None, True, apd, sync, reference=reference)
    return replace(frame, beat=beat, apd=apd, sync=sync, reference=reference)
