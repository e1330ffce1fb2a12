"""Report: the targets with their tracks and uncertainties, what was rejected, and what to beware of."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dsp.ranging.bounds import period_bounds
from dsp.ranging.cautions import cautions, no_target
from dsp.ranging.evidence import Evidence
from dsp.ranging.line import Line, Rejection
from dsp.ranging.log import Circumstances, RangingLog, TargetLog
from dsp.ranging.series import Estimate, Track, acceleration, drift_over_doppler, estimate_at
from dsp.timeline import CLOCK_TOLERANCE

_SURE = 5.0  # deviations
_SCALE_ERROR = 5e-6  # no sweep's slope is known better than a good crystal's frequency
_FIRST_PERIODS = 32  # a target seen this soon is given for the start of the recording


@dataclass(frozen=True, eq=False)
class TargetEstimate:
    """At `time_s`. `snr_db` is h_s²/σ_s² in one complex sample. The `track` runs from period number `first`."""

    range_m: Estimate
    velocity_mps: Estimate | None
    snr_db: float
    id: int
    time_s: float
    first: int
    track: Track
    line: Line

    @property
    def span_m(self) -> tuple[float, float] | None:
        """The least and the greatest range, for a target that moves by more than its scatter hides."""
        ranges_m = self.track.range_m[np.isfinite(self.track.range_m)]
        if self.range_m.scatter is None or self.range_m.error is None:
            return None
        edges = np.unique(np.linspace(0, len(ranges_m), 33).astype(int))
        means_m = np.append(np.add.reduceat(ranges_m, edges[:-1]) / np.diff(edges), self.range_m.value)
        last = estimate_at(
            -self.track.time_s[-1], -self.track.time_s[::-1][:4096], self.track.range_m[::-1][:4096]
        )
        is_moving = self.velocity_mps and abs(self.velocity_mps.value) > _SURE * (
            self.velocity_mps.error or math.inf
        )
        if np.ptp(means_m) > 6 * self.range_m.scatter / math.sqrt(np.diff(edges).min()):
            means_m = np.append(means_m, last.value if last else [])
        elif is_moving and last:
            means_m = np.array([self.range_m.value, last.value])
        else:
            return None
        return float(means_m.min()), float(means_m.max())


@dataclass(frozen=True, eq=False)
class RangingReport:
    """The track is that of the first target, and of those that take its place. Bounds are for one period."""

    track: Track
    targets: list[TargetEstimate]
    warnings: list[str]
    rejected: list[Rejection] = field(default_factory=list)
    evidence: Evidence | None = None
    estimator: str | None = None
    range_bound_m: float | None = None
    velocity_bound_mps: float | None = None
    recovery_mse: float | None = None
    line_width_m: float | None = None
    lost_periods: int = 0
    period_s: float | None = None
    up_share: float | None = None
    bend: float | None = None


def report(log: RangingLog, mean_power: float) -> RangingReport:
    """`mean_power` is E[X] of the symbols, or 1 when the SNR is that of the received carrier."""
    times_s, known, settings = np.concatenate(log.times_s), log.circumstances, log.settings
    track = Track(times_s, *np.full((3, len(times_s)), np.nan))
    if known is None or not any(each.was_seen for each in log.targets.values()):
        warnings = [*log.warnings.values(), *log.failures.values(), no_target(log)]
        return RangingReport(track, [], warnings, log.rejected, log.evidence, lost_periods=len(times_s))
    period = _period(log, known)
    tracks = {
        number: _joined(each, track, period, known) for number, each in log.targets.items() if each.was_seen
    }
    order = sorted(tracks, key=lambda number: _rank(*tracks[number], log.targets[number]))
    # One dwell alone does not confirm a faint target beside a surer one.
    order = [
        number
        for number in order
        if number == order[0]
        or np.isfinite(tracks[number][1].range_m).sum() > 1
        or len(times_s) < 3 * log.targets[number].echo.lines[0].dwell
    ]
    agreement = drift_over_doppler(tracks[order[0]][1], settings.metres_per_cycle)
    way = _direction(log, known, agreement)
    targets = [_estimate(log, known, number, *tracks[number], way, mean_power) for number in order]
    main = targets[0]
    bounds = _bounds(log, known, mean_power * 10 ** (main.snr_db / 10))
    heirs = _succession(track, targets)
    seen = int(np.isfinite(track.range_m).sum()) * main.line.dwell
    sweep = log.sweep.reversed() if way < 0 else log.sweep
    width = max(sweep.slope_span * abs(main.line.beat), 1.1 * main.line.spread) * known.duration
    found = RangingReport(
        track,
        targets,
        [],
        [each for each in log.rejected if not _is_a_target(each, targets, settings.metres_per_cycle)],
        log.evidence,
        log.estimators.most_common(1)[0][0],
        bounds[0],
        bounds[1] if main.velocity_mps else None,
        known.recovery_mse,
        width * settings.metres_per_cycle if main.line.spread or width > 1.5 else None,
        max(len(times_s) - seen, 0) if main.line.dwell == 1 or seen < 0.7 * len(times_s) else 0,
        (period or sweep.period) / settings.sample_rate_hz,
        sweep.share if sweep.is_up_first or known.directions == 1 else 1 - sweep.share,
        sweep.departure,
    )
    if agreement and way:
        agreement = agreement[0] * way, agreement[1]
    return replace(
        found, warnings=[*log.warnings.values(), *cautions(found, log, sweep, heirs, agreement, mean_power)]
    )


def _period(log: RangingLog, known: Circumstances) -> float | None:
    """On a steady clock. The stated one stands unless the fit is sure, for its noise would be in every range."""
    if not known.has_clock:
        return None
    stated = log.settings.period_samples
    return log.sweep.period if abs(log.sweep.period - stated) > 3 * log.sweep.period_error else stated


def _joined(target: TargetLog, blank: Track, period: float | None, known: Circumstances) -> tuple[int, Track]:
    """The number of the first period in which it was seen, and its track from there to the last."""
    first = min(piece.first for piece in target.pieces)
    end = max(piece.first + len(piece.track.time_s) for piece in target.pieces)
    columns = np.full((3, end - first), np.nan)
    for piece in reversed(target.pieces):
        track, sweep = piece.track, piece.sweep
        # A block is read again with the final period, unless the clock has since wandered from its own.
        is_same = period is not None and (
            known.is_triggered or abs(period - sweep.period) < 5 * sweep.period_error
        )
        ranges_m = track.range_m * (period / sweep.period if period and is_same else 1)
        part = columns[:, piece.first - first : piece.first - first + len(ranges_m)]
        np.copyto(part, [ranges_m, track.velocity_mps, track.snr_db], where=np.isfinite(ranges_m))
    seen = np.flatnonzero(np.isfinite(columns[0]))
    kept = slice(int(seen[0]), int(seen[-1]) + 1)
    return first + kept.start, Track(blank.time_s[first:end], *columns)[kept]


def _rank(first: int, track: Track, target: TargetLog) -> tuple[int, float]:
    """Those that are there at the start, strongest first; then the others as they come."""
    is_early = first <= max(_FIRST_PERIODS, target.echo.lines[0].dwell)
    return (
        (
            0,
            -_snr_db(
                track[: max(2 * _FIRST_PERIODS, 2 * target.echo.lines[0].dwell)],
                counts_gaps=target.echo.lines[0].dwell == 1,
            ),
        )
        if is_early
        else (1 + first // _FIRST_PERIODS, -_snr_db(track))
    )


def _snr_db(track: Track, counts_gaps: bool = False) -> float:
    powers = 10 ** (track.snr_db[np.isfinite(track.snr_db)][:4096] / 10)
    return 10 * math.log10(float(powers.sum()) / (len(track.snr_db) if counts_gaps else len(powers)))


def _direction(log: RangingLog, known: Circumstances, agreement: tuple[float, float] | None) -> int:
    """1 if the velocities have the right sign, −1 if the ranges show it to be wrong, and 0 if nothing says."""
    ratio, error = agreement or (0.0, math.inf)
    # Rows with no times of their own may be far apart, and then the range changes far faster.
    if (
        max(_SURE * error, 0.4) < abs(ratio) < (2.5 if known.has_clock else math.inf)
        and not known.is_triggered
    ):
        return 1 if ratio > 0 else -1
    return int(log.sweep.knows_direction or not (known.is_real and known.is_free_running))


def _estimate(
    log: RangingLog, known: Circumstances, number: int, first: int, track: Track, way: int, mean_power: float
) -> TargetEstimate:
    settings, sweep, line = log.settings, log.sweep, log.targets[number].echo.lines[0]
    ramp_s = known.duration / settings.sample_rate_hz
    # The two ramps are half a period apart, so a Doppler shift that changes between them reads as range.
    shake_m = 0.0
    if (changes := acceleration(track.time_s, track.velocity_mps)) is not None:
        coupling_s2 = ramp_s**2 * settings.sweep.carrier_hz / (2 * settings.sweep.bandwidth_hz)
        track = replace(
            track, range_m=track.range_m + changes * coupling_s2 * (1 if sweep.is_up_first else -1)
        )
        shake_m = (
            0.3 * float(changes[:4096].std()) * coupling_s2
        )  # the acceleration is least known at the ends
    track = replace(track, velocity_mps=track.velocity_mps * (way or np.nan))
    start_s = 0.0 if first <= max(_FIRST_PERIODS, line.dwell) else float(track.time_s[0])
    start_s = (
        start_s
        if start_s or track.time_s[0] < 2.2 * (first + 1) * ramp_s * known.directions or first == 0
        else float(track.time_s[0])
    )
    glint = line.spread / 6
    powers, snr_db = 10 ** (track.snr_db / 10), _snr_db(track)
    velocity = estimate_at(
        start_s, track.time_s, track.velocity_mps, 0.0, powers, glint * settings.mps_per_doppler
    )
    range_m = estimate_at(
        start_s,
        track.time_s,
        track.range_m,
        velocity.value if velocity else 0.0,
        powers,
        glint * known.duration * settings.metres_per_cycle,
    )
    assert range_m is not None
    count = int(np.isfinite(track.range_m).sum())
    if line.dwell > 1 and not line.spread:
        # A few dwells say little of their own scatter, but at this SNR noise is all that there is to it.
        ramp_snr = line.snr * known.usable
        loss = 1.3 * math.sqrt((1 + 1 / (ramp_snr * line.coherent)) / (line.dwell * count))
        bounds = _bounds(log, known, line.snr)
        range_m, velocity = (
            _at_least(range_m, bounds[0] * loss),
            velocity and _at_least(velocity, bounds[1] * loss),
        )
    # What is not known of the sweep is not known of the target either.
    # A stated period that the fit has not overruled is trusted as far as a clock would be.
    is_stated = _period(log, known) == settings.period_samples
    scale_error = (
        min(sweep.period_error / sweep.period, CLOCK_TOLERANCE if is_stated else 1) * known.has_clock
    )
    scale_error = max(scale_error, _SCALE_ERROR)
    uneven = (
        sweep.share_error
        * (abs(1 - 2 * sweep.share) + sweep.share_error)
        / (sweep.share * (1 - sweep.share) or 1)
    )
    shift_mps = abs(line.beat) * settings.mps_per_doppler
    bent = sweep.slope_span * max(sweep.start_error, 0.5) / known.duration
    range_m = _widened(
        range_m, range_m.value * math.hypot(scale_error, bent, 1e-3 * sweep.slope_span, uneven)
    )
    velocity = velocity and _widened(
        velocity, shift_mps * math.hypot(2 * sweep.share_error, bent, 1e-3 * sweep.slope_span)
    )
    return TargetEstimate(_widened(range_m, shake_m), velocity, snr_db, number, start_s, first, track, line)


def _at_least(estimate: Estimate, error: float) -> Estimate:
    return Estimate(estimate.value, max(estimate.error or 0.0, error), None)


def _widened(estimate: Estimate, error: float) -> Estimate:
    return replace(estimate, error=estimate.error and math.hypot(estimate.error, error))


def _bounds(log: RangingLog, known: Circumstances, received_snr: float) -> tuple[float, float]:
    sweep, rate_hz = log.settings.sweep, log.settings.sample_rate_hz
    swept = replace(sweep, period_s=known.duration * sweep.ramps_per_period / rate_hz)
    bounds = period_bounds(swept, rate_hz, received_snr)
    # A capture shorter than a ramp, or with one ramp of a triangle, has less to go on.
    shortfall = (known.duration / known.usable) ** 1.5 * math.sqrt(sweep.ramps_per_period / known.directions)
    return bounds[0] * shortfall, bounds[1] * shortfall


def _succession(track: Track, targets: list[TargetEstimate]) -> list[TargetEstimate]:
    """Fill the track from the first target, and once that is gone for good, from one that was not there beside it."""
    heirs, current = [], targets[0]
    while True:
        start = max(current.first, heirs[-1].first + len(heirs[-1].track.time_s)) if heirs else current.first
        part, end = current.track[start - current.first :], current.first + len(current.track.time_s)
        track.range_m[start:end], track.velocity_mps[start:end] = part.range_m, part.velocity_mps
        track.snr_db[start:end] = part.snr_db
        heirs.append(current)
        later = [
            each for each in targets if each.first >= end - 4 and each.first + len(each.track.time_s) > end
        ]
        if not later:
            return heirs[1:]
        current = min(later, key=lambda each: (each.first // _FIRST_PERIODS, -each.snr_db))


def _is_a_target(line: Rejection, targets: list[TargetEstimate], bin_m: float) -> bool:
    """A line that one dwell could not pair, and another could."""
    return "one ramp direction" in line.reason and any(
        abs(each.range_m.value - line.range_m) < 2 * bin_m for each in targets
    )
