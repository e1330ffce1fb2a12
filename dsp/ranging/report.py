"""Report: the targets with their tracks and uncertainties, what was rejected, and what to beware of."""

import math
from dataclasses import replace

import numpy as np

from dsp.ranging.associate import STILL, UNPAIRED
from dsp.ranging.cautions import cautions, no_target
from dsp.ranging.checks import stands_still
from dsp.ranging.line import Rejection
from dsp.ranging.log import Circumstances, RangingLog, TargetLog
from dsp.ranging.maps import Maps
from dsp.ranging.phase import displacement_of
from dsp.ranging.results import RangingReport, TargetEstimate
from dsp.ranging.series import LONGEST_FIT, PhasedTrack, Track, acceleration, drift_over_doppler
from dsp.ranging.uncertainty import bounds, with_all_errors

_FIRST_PERIODS = 32  # a target seen this soon is given for the start of the recording


def report(log: RangingLog, mean_power: float) -> RangingReport:
    """`mean_power` is E[X] of the symbols, or 1 when the SNR is that of the received carrier."""
    times_s, known, settings = np.concatenate(log.times_s), log.circumstances, log.settings
    track = Track(times_s, *np.full((4, len(times_s)), np.nan))
    tracks = _ranked_tracks(log, known, track) if known else {}
    if known is None or not tracks:
        warnings = [*log.warnings.values(), *log.failures.values(), no_target(log)]
        maps = _maps(log, track, [], 0)
        return RangingReport(track, [], warnings, log.rejected, log.evidence, len(times_s), maps=maps)
    agreement = drift_over_doppler(next(iter(tracks.values()))[1], settings.metres_per_cycle)
    way = _direction(log, known, agreement)
    targets = [_estimate(log, known, number, *each, way) for number, each in tracks.items()]
    main, heirs = targets[0], _succession(track, targets)
    seen = int(np.isfinite(track.range_m).sum()) * main.line.dwell
    sweep = log.sweep.reversed() if way < 0 else log.sweep
    width = (
        max(
            sweep.slope_span * abs(main.line.beat),
            (known.line_width or main.line.spread) * bool(main.line.spread),
        )
        * known.duration
    )
    least = bounds(settings, known, mean_power * 10 ** (main.snr_db / 10))
    # A line that one dwell could not pair is no rejection if another could.
    rejected = [
        line
        for line in log.rejected
        if line.reason != UNPAIRED
        or all(abs(each.range_m.value - line.range_m) > 2 * settings.metres_per_cycle for each in targets)
    ]
    found = RangingReport(
        track,
        targets,
        list(log.warnings.values()),
        rejected,
        log.evidence,
        # Dwells differ a little in length, so a few periods that seem to be missing are not.
        lost_periods=max(len(times_s) - seen, 0) if main.line.dwell == 1 or seen < 0.7 * len(times_s) else 0,
        estimator=log.targets[main.id].estimators.most_common(1)[0][0],
        range_bound_m=least[0],
        velocity_bound_mps=least[1] if main.velocity_mps else None,
        recovery_mse=known.recovery_mse,
        line_width_m=width * settings.metres_per_cycle if main.line.spread or width > 1.5 else None,
        period_s=log.period / settings.sample_rate_hz,
        up_share=sweep.share if sweep.is_up_first or known.directions == 1 else 1 - sweep.share,
        bend=sweep.departure,
        maps=_maps(log, track, targets, way),
    )
    agreement = agreement and (agreement[0] * (way or 1), agreement[1])
    return replace(
        found, warnings=found.warnings + cautions(found, log, known, sweep, heirs, agreement, mean_power)
    )


def _maps(log: RangingLog, track: Track, targets: list[TargetEstimate], way: int) -> Maps | None:
    places = [(each.range_m.value, each.velocity_mps.value if each.velocity_mps else 0.0) for each in targets]
    return (log.maps.reversed() if way < 0 else log.maps).maps(track, places) if log.maps else None


def _ranked_tracks(log: RangingLog, known: Circumstances, blank: Track) -> dict[int, tuple[int, PhasedTrack]]:
    """By id: those that are there at the start, strongest first; then the others as they come."""
    settings, ranks, tracks = log.settings, {}, {}
    for number, target in log.targets.items():
        if not target.was_seen:
            continue
        first, track = tracks[number] = _joined(target, blank, log, known)
        dwell, ranges_m = target.echo.lines[0].dwell, track.range_m[:LONGEST_FIT]
        if not settings.min_range_m <= np.nanmax(ranges_m) or np.nanmin(ranges_m) > (
            settings.max_range_m or math.inf
        ):
            continue
        asks_motion = settings.moving_only and not settings.cancels_clutter
        if asks_motion and stands_still(track, settings.mps_per_doppler / known.duration):
            line = target.echo.lines[0]
            log.reject(
                [Rejection(float(np.nanmean(ranges_m)), line.frequency, 10 * math.log10(line.snr), STILL)]
            )
            continue
        head = track.snr_db[: 2 * max(_FIRST_PERIODS, dwell)]
        power = (
            float(np.nansum(10 ** (head / 10)))
            * dwell
            / min(len(blank.time_s), 2 * max(_FIRST_PERIODS, dwell))
        )
        # One dwell alone does not confirm a faint target where there was room for more.
        is_doubtful = np.isfinite(ranges_m).sum() == 1 and len(blank.time_s) >= 3 * dwell
        ranks[number] = (is_doubtful, 0 if _is_early(first, dwell) else 1 + first // _FIRST_PERIODS, -power)
    order = sorted(ranks, key=ranks.__getitem__)
    return {number: tracks[number] for number in order if number == order[0] or not ranks[number][0]}


def _is_early(first: int, dwell: int) -> bool:
    return first <= max(_FIRST_PERIODS, dwell)


def _joined(
    target: TargetLog, blank: Track, log: RangingLog, known: Circumstances
) -> tuple[int, PhasedTrack]:
    """The number of the first period in which it was seen, and its track from there to the last."""
    first = min(piece.first for piece in target.pieces)
    end = max(piece.first + len(piece.track.time_s) for piece in target.pieces)
    columns, period = np.full((4, end - first), np.nan), log.period
    for piece in reversed(target.pieces):
        track, sweep = piece.track, piece.sweep
        # A block is read again with the final period, unless the clock has since wandered from its own.
        is_same = (
            known.has_clock
            and not log.settings.is_slope_known
            and (known.is_triggered or abs(period - sweep.period) < 5 * sweep.period_error)
        )
        ranges_m = track.range_m * (period / sweep.period if is_same else 1)
        part = columns[:, piece.first - first : piece.first - first + len(ranges_m)]
        np.copyto(
            part, [ranges_m, track.velocity_mps, track.snr_db, track.cycles], where=np.isfinite(ranges_m)
        )
    seen = np.isfinite(columns[0])
    kept = slice(int(seen.argmax()), len(seen) - int(seen[::-1].argmax()))
    return first + kept.start, PhasedTrack(
        blank.time_s[first:end], columns[0], columns[1], columns[2], cycles=columns[3]
    )[kept]


def _direction(log: RangingLog, known: Circumstances, agreement: tuple[float, float] | None) -> int:
    """1 if the velocities have the right sign, −1 if the ranges show it to be wrong, and 0 if nothing says."""
    ratio, error = agreement or (0.0, math.inf)
    # Rows with no times of their own may be far apart, and then the range changes far faster.
    if max(5 * error, 0.4) < abs(ratio) < (2.5 if known.has_clock else math.inf) and not known.is_triggered:
        return 1 if ratio > 0 else -1
    return int(log.sweep.knows_direction or not (known.is_real and known.is_free_running))


def _estimate(
    log: RangingLog, known: Circumstances, number: int, first: int, phased: PhasedTrack, way: int
) -> TargetEstimate:
    settings, line, shake_m = log.settings, log.targets[number].echo.lines[0], 0.0
    ramp_s, displacement = known.duration / settings.sample_rate_hz, displacement_of(phased, log, known, way)
    track = Track(phased.time_s, phased.range_m, phased.velocity_mps, phased.snr_db, displacement.metres)
    # The two ramps are half a period apart, so a Doppler shift that changes between them reads as range.
    if (changes := acceleration(track.time_s, track.velocity_mps)) is not None:
        errors_m = changes * (ramp_s**2 * settings.sweep.carrier_hz / (2 * settings.sweep.bandwidth_hz))
        track = replace(track, range_m=track.range_m + (errors_m if log.sweep.is_up_first else -errors_m))
        shake_m = float(errors_m[:LONGEST_FIT].std())
    track = replace(track, velocity_mps=track.velocity_mps * (way or np.nan))
    # Not across a scope's dead time, which may be long against the periods that are there.
    is_near_zero = first == 0 or track.time_s[0] < 2.2 * (first + 1) * ramp_s * known.directions
    start_s = 0.0 if _is_early(first, line.dwell) and is_near_zero else float(track.time_s[0])
    powers, glint = 10 ** (track.snr_db[:LONGEST_FIT] / 10), line.spread / 6
    velocity = log.stamps.estimate_at(
        start_s, track.time_s, track.velocity_mps, 0.0, powers, glint * settings.mps_per_doppler
    )
    glint_m = glint * known.duration * settings.metres_per_cycle
    range_m = log.stamps.estimate_at(
        start_s, track.time_s, track.range_m, velocity.value if velocity else 0.0, powers, glint_m
    )
    assert range_m is not None
    target = TargetEstimate(
        range_m,
        velocity,
        10 * math.log10(np.nanmean(powers)),
        number,
        start_s,
        first,
        track,
        line,
        displacement,
    )
    return with_all_errors(target, log, known, shake_m)


def _succession(track: Track, targets: list[TargetEstimate]) -> list[TargetEstimate]:
    """Fill the track from the first target; and once that is gone for good, from one that was not there beside it."""
    line, start = [targets[0]], targets[0].first
    while True:
        current = line[-1]
        part, periods = current.track[start - current.first :], slice(start, current.end)
        track.range_m[periods], track.velocity_mps[periods] = part.range_m, part.velocity_mps
        track.snr_db[periods], track.displacement_m[periods] = part.snr_db, part.displacement_m
        if len(line) > 1:
            track.displacement_m[start] = np.nan
        if not (
            later := [each for each in targets if each.first >= current.end - 4 and each.end > current.end]
        ):
            return line[1:]
        line.append(min(later, key=lambda each: (each.first // _FIRST_PERIODS, -each.snr_db)))
        start = max(line[-1].first, current.end)
