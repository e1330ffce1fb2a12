"""What is drawn of every frame: its traces, its spectrogram and its range profile."""

import dataclasses
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dsp.base import Array
from dsp.ranging.beat import Beat
from dsp.ranging.corrections import straightened
from dsp.ranging.settings import RangingSettings
from dsp.ranging.sync import sync_marks
from dsp.ranging.views import peaks_of, range_profile, spectrogram
from dsp.waveform.sweep import Sweep
from labctl.analysis.analyzer import beat_of
from labctl.analysis.corrections import corrections_for
from labctl.analysis.summary import Target
from labctl.bench.schema import Bench
from recordings.model import Frame, Header, Samples

Curve = tuple[Array, Array]
_CLIPPED_SHARE = 1e-4
_TRACE_SYMBOLS, _TRACE_SAMPLES = 40, (64, 1000)
_SPECTROGRAM_DEPTH_DB = 36.0
_PROFILE_POINTS, _PROFILE_PERIODS = 400, 4


@dataclass(frozen=True, eq=False)
class Shot:
    """A frame with all that it takes to read it. `arrived_s` is on the monotonic clock."""

    header: Header
    bench: Bench
    frame: Frame
    arrived_s: float = field(default_factory=time.monotonic)


@dataclass(frozen=True, eq=False)
class Image:
    """`shades` go from 0 to 255, a row for each y. `box` is the left, bottom, width and height."""

    shades: Array
    box: tuple[float, float, float, float]


@dataclass(frozen=True, eq=False)
class Picture:
    """`traces` are seconds and volts by role. `clipped` names the roles that are."""

    shot: Shot
    traces: dict[str, Curve]
    clipped: list[str]
    spectrogram: Image | None = None
    profile: Curve | None = None


def picture_of(shot: Shot, targets: Sequence[Target]) -> Picture:
    """The profile shows returns at the velocities of `targets`, or at rest if there are none."""
    frame, rate_hz = shot.frame, shot.header.sample_rate_hz
    channels = {role: samples for role, samples in frame.channels.items() if role != "sync"}
    clipped = [role for role, samples in channels.items() if samples.clipped > _CLIPPED_SHARE * len(frame)]
    sweep, first = first_ramp(shot)
    traces = {role: _trace(shot, role, samples, first) for role, samples in channels.items()}
    beat = beat_of(frame)
    if beat is None or not 16 <= sweep.ramp_s * rate_hz <= 2 * (len(beat) - first):
        return Picture(shot, traces, clipped)
    part = slice(first, first + round(_PROFILE_PERIODS * sweep.period_s * rate_hz) + 1)
    beat = dataclasses.replace(beat, i=beat.i[part], q=beat.q[part])
    beat, sweep, offset_m = _corrected(shot, beat, sweep)
    sign = -1 if shot.bench.ranging.beat_sign == "negative" else 1
    velocities_mps = [sign * (target.velocity_mps or 0.0) for target in targets] or [0.0]
    # In whole metres, or the axis of a target past the aliasing limit would shake with the noise.
    farthest_m = float(np.ceil(max((target.range_m for target in targets), default=0.0) + offset_m + 0.25))
    ranges_m, power_db = range_profile(beat, sweep, rate_hz, velocities_mps, farthest_m)
    profile = peaks_of(ranges_m - offset_m, power_db, _PROFILE_POINTS)
    return Picture(shot, traces, clipped, _spectrogram(beat, sweep, rate_hz), profile)


def _corrected(shot: Shot, beat: Beat, sweep: Sweep) -> tuple[Beat, Sweep, float]:
    """As calibrated, with the range of the fibre in the path, so that the peaks stand where the readings say."""
    if shot.header.calibration is None:
        return beat, sweep, 0.0
    corrections, rate_hz = corrections_for(shot.header, shot.bench)[0], shot.header.sample_rate_hz
    beat = corrections.balanced(beat, rate_hz)
    if corrections.bend:
        beat = straightened(beat, corrections.bend, 0.0, sweep.period_s * rate_hz)
    true_sweep = corrections.settings(RangingSettings(sweep, rate_hz)).sweep
    return beat, true_sweep, corrections.calibration.get("range_offset_m") or 0.0


def first_ramp(shot: Shot) -> tuple[Sweep, int]:
    """The sweep, with the period of the sync channel if there is one, and the sample at which it starts."""
    frame, sweep, rate_hz = shot.frame, shot.bench.sweep.sweep(), shot.header.sample_rate_hz
    if "sync" in frame.channels:
        marks = sync_marks(RangingSettings(sweep, rate_hz), frame.channels["sync"].volts(), 0, 0.0)
        if len(marks.starts):
            period_s = float(marks.lengths.mean()) / rate_hz
            # The time from one pulse to the next may include a rest, so a stated ramp that is shorter stands.
            rests = sweep.shape == "sawtooth" and sweep.period_s < 0.9 * period_s
            return sweep if rests else dataclasses.replace(sweep, period_s=period_s), int(marks.starts[0])
    return sweep, min(max(round(frame.sweep_start or 0), 0), len(frame) - 1)


def _trace(shot: Shot, role: str, samples: Samples, first: int) -> Curve:
    bench, rate_hz = shot.bench, shot.header.sample_rate_hz
    duration_s = _TRACE_SYMBOLS / bench.symbol_rate_hz if role == "apd" else bench.sweep.period_s / 25
    codes = samples.codes[first : first + int(np.clip(duration_s * rate_hz, *_TRACE_SAMPLES))]
    return np.arange(len(codes)) / rate_hz, dataclasses.replace(samples, codes=codes).volts()


def _spectrogram(beat: Beat, sweep: Sweep, rate_hz: float) -> Image:
    times_s, frequencies_hz, power_db = spectrogram(beat, sweep, rate_hz, periods=2, columns=72, padding=1)
    shades = np.clip(255 * (1 + power_db / _SPECTROGRAM_DEPTH_DB), 0, 255).astype(np.uint8, order="C")
    bottom_hz = float(1.5 * frequencies_hz[0] - 0.5 * frequencies_hz[1])
    return Image(shades, (float(times_s[0]), bottom_hz, float(np.ptp(times_s)) or 1 / rate_hz, rate_hz))
