"""The numbers of one frame. Each is analysed by itself, so that nothing older can show through."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.link.views import eye_density
from dsp.ranging.series import Track
from dsp.ranging.views import echo_envelope
from gui.live.pictures import Curve, Image, Shot
from gui.live.tasks import message_of
from labctl.analysis.analyzer import Analyzer, beat_of
from labctl.analysis.results import Analysis

_ENVELOPE_SYMBOLS, _HISTOGRAM_BINS, _TRACK_POINTS = 40, 90, 1000
HISTORY_KEYS = ("range_m", "range_uncertainty_m", "velocity_mps", "rate_bits", "comm_snr_db")


@dataclass(frozen=True, eq=False)
class Reading:
    """With a `problem` there is no analysis. `histogram` has the edges, and a row of counts for each level."""

    shot: Shot
    analysis: Analysis | None = None
    problem: str | None = None
    eye: Image | None = None
    histogram: Curve | None = None
    envelope: Curve | None = None
    sent: Curve | None = None
    is_whole: bool = False

    def history_row(self) -> list[float]:
        values = (getattr(self.analysis, key, None) for key in HISTORY_KEYS)
        return [self.shot.frame.time_s, *(np.nan if value is None else value for value in values)]


def read(shot: Shot) -> Reading:
    try:
        analyzer = Analyzer(shot.header, shot.bench)
        # An analysis gives the range at time zero.
        analyzer.feed(dataclasses.replace(shot.frame, time_s=0.0, continues=False, gap=""))
        return reading_of(shot, analyzer.result())
    except Exception as error:  # the next frame may do better
        return Reading(shot, problem=message_of(error))


def reading_of(shot: Shot, analysis: Analysis, is_whole: bool = False) -> Reading:
    eye, histogram = _eye(shot, analysis.eye), _histogram(analysis)
    return Reading(shot, analysis, None, eye, histogram, *_envelopes(shot), is_whole)


def track_curve(track: Track) -> Curve:
    """Few enough points to draw, and with a break wherever the scope was not looking."""
    every = len(track.time_s) // _TRACK_POINTS + 1
    times_s, ranges_m = track.time_s[::every], track.range_m[::every]
    if len(steps_s := np.diff(times_s)) == 0:
        return times_s, ranges_m
    gaps = np.flatnonzero(steps_s > 3 * np.median(steps_s)) + 1
    return np.insert(times_s, gaps, times_s[gaps]), np.insert(ranges_m, gaps, np.nan)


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


def _envelopes(shot: Shot) -> tuple[Curve | None, Curve | None]:
    rate_hz, beat = shot.header.sample_rate_hz, beat_of(shot.frame)
    per_symbol = rate_hz / shot.bench.symbol_rate_hz
    if beat is None or not 1 <= per_symbol <= len(beat) / _ENVELOPE_SYMBOLS:
        return None, None
    estimate, sent = echo_envelope(beat, shot.header.symbols, per_symbol, _ENVELOPE_SYMBOLS)
    times_s = np.arange(len(estimate)) / rate_hz
    return (times_s, estimate), None if sent is None else (times_s, sent)
