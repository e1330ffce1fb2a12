"""The numbers of one frame. Each is analysed by itself, so that nothing older can show through."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp.base import Array
from dsp.link.views import eye_density
from dsp.ranging.envelope import EchoEnvelope
from dsp.ranging.series import Track
from gui.live.pictures import Curve, Image, Shot, image_of
from gui.live.tasks import message_of
from labctl.analysis.analyzer import Analyzer
from labctl.analysis.results import Analysis
from labctl.analysis.summary import Target

_HISTOGRAM_BINS, _TRACK_POINTS = 90, 1000
_FEWEST_FOR_MOTION = 4  # periods
_TOO_SHORT = "A frame is too short to tell a moving target from a still one. On a replay, press Analyse all."
HISTORY_KEYS = ("range_m", "range_uncertainty_m", "velocity_mps", "rate_bits", "comm_snr_db")
_OF_THE_WHOLE = (
    *("range_std_m", "range_span_m", "velocity_std_mps", "estimator", "warnings", "rejected"),
    *("rate_bits", "rate_bps", "rate_interval_bits", "comm_snr_db", "symbol_error_rate", "symbols_scored"),
)


@dataclass(frozen=True, eq=False)
class Reading:
    """With a `problem` there is no analysis. `histogram` has the edges, and a row of counts for each level.

    With the analysis of the `whole` recording, the targets are those of its tracks, at this frame's time.
    """

    shot: Shot
    analysis: Analysis | None = None
    problem: str | None = None
    eye: Image | None = None
    histogram: Curve | None = None
    range_doppler: Image | None = None
    whole: Analysis | None = None
    envelope: EchoEnvelope | None = None

    def history_row(self) -> list[float]:
        values = (getattr(self.analysis, key, None) for key in HISTORY_KEYS)
        return [self.shot.frame.time_s, *(np.nan if value is None else value for value in values)]


def read(shot: Shot, whole: Analysis | None = None, wants_map: bool = False) -> Reading:
    try:
        analyzer = Analyzer(shot.header, shot.bench, shot.overrides)
        # An analysis gives the range at time zero.
        analyzer.feed(dataclasses.replace(shot.frame, time_s=0.0, continues=False, gap=""))
        analysis = analyzer.result()
        if shot.bench.ranging.moving_only and not analysis.targets and analysis.periods < _FEWEST_FOR_MOTION:
            analysis.warnings.append(_TOO_SHORT)
        found = analysis.range_doppler() if wants_map else None
        image = image_of(found.power_db, found.range_m, found.velocity_mps) if found else None
        shown = _in_the_whole(shot, analysis, whole) if whole else analysis
        return Reading(
            shot,
            shown,
            None,
            _eye(shot, analysis.eye),
            _histogram(analysis),
            image,
            whole,
            analysis.envelope(),
        )
    except Exception as error:  # the next frame may do better
        return Reading(shot, problem=message_of(error))


def _in_the_whole(shot: Shot, own: Analysis, whole: Analysis) -> Analysis:
    targets = [found for each in whole.targets if (found := _target_at(shot, each, whole, own))]
    first = targets[0] if targets else None
    keys = ("range_m", "range_uncertainty_m", "velocity_mps", "velocity_uncertainty_mps")
    values: dict[str, Any] = {key: getattr(whole, key) for key in _OF_THE_WHOLE} | {
        key: getattr(first, key, None) for key in keys
    }
    values["range_span_m"] = first and first.range_span_m
    if not first or first.id != whole.targets[0].id:
        # The whole has the scatter of its first target alone. The frame may have this one's.
        is_own = first and own.targets and _is_near(shot, own.targets[0], first.range_m)
        values |= {key: getattr(own, key) if is_own else None for key in ("range_std_m", "velocity_std_mps")}
    return dataclasses.replace(own, **values, targets=targets)


def _is_near(shot: Shot, target: Target, range_m: float) -> bool:
    return abs(target.range_m - range_m) < 2 * shot.bench.sweep.sweep().resolution_m


def _target_at(shot: Shot, target: Target, whole: Analysis, own: Analysis) -> Target | None:
    """One that stands still keeps the mean of all periods. Its SNR is the frame's own, where that sees it."""
    track, start_s = whole.tracks[target.id], shot.frame.time_s
    first, last = np.searchsorted(
        track.time_s, [start_s, start_s + len(shot.frame) / shot.header.sample_rate_hz]
    )
    # A faint target has one value for many periods.
    reach = len(track.time_s) // max(int(np.isfinite(track.range_m).sum()), 1) // 2
    here = track[max(first - reach, 0) : last + reach]
    if not (count := np.count_nonzero(np.isfinite(here.range_m))):
        return None
    range_m = float(np.nanmedian(here.range_m))
    alike = (each.snr_db for each in own.targets if _is_near(shot, each, range_m))
    target = dataclasses.replace(target, snr_db=next(alike, float(np.nanmedian(here.snr_db))))
    if target.range_span_m is None:
        return target
    is_first, root = target.id == whole.targets[0].id, math.sqrt(count)
    return dataclasses.replace(
        target,
        range_m=range_m,
        range_uncertainty_m=whole.range_std_m / root if is_first and whole.range_std_m else None,
        velocity_mps=target.velocity_mps and float(np.nanmedian(here.velocity_mps)),
        velocity_uncertainty_mps=whole.velocity_std_mps / root
        if is_first and whole.velocity_std_mps
        else None,
    )


def track_curve(track: Track, column: str = "range_m") -> Curve:
    """Few enough points to draw, and with a break wherever the scope was not looking."""
    every = len(track.time_s) // _TRACK_POINTS + 1
    times_s, values = track.time_s[::every], getattr(track, column)[::every]
    if len(steps_s := np.diff(times_s)) == 0:
        return times_s, values
    gaps = np.flatnonzero(steps_s > 3 * np.median(steps_s)) + 1
    return np.insert(times_s, gaps, times_s[gaps]), np.insert(values, gaps, np.nan)


def _eye(shot: Shot, traces: Array | None) -> Image | None:
    if traces is None or not traces.size or not np.ptp(traces):
        return None
    apd = shot.frame.channels["apd"]
    density, low_v, high_v = eye_density(traces * apd.scale_v + apd.offset_v)
    return Image((255 * density**0.75).astype(np.uint8), (-1.0, low_v, 2.0, high_v - low_v))


def _histogram(analysis: Analysis) -> Curve | None:
    if analysis.histogram is None:
        return None
    values, counts = analysis.histogram
    edges = np.linspace(values[0], values[-1], _HISTOGRAM_BINS + 1)
    return edges, np.array([np.histogram(values, edges, weights=row)[0] for row in counts]) / counts.sum()
