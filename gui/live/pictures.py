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
from dsp.ranging.views import RampSpectra, decibels, peaks_of, spectrogram
from dsp.waveform.sweep import Sweep
from labctl.analysis.analyzer import beat_of
from labctl.analysis.corrections import corrections_for
from labctl.analysis.results import Analysis
from labctl.analysis.summary import Target
from labctl.bench.load import Overrides
from labctl.bench.schema import Bench
from recordings.model import Frame, Header, Samples

Curve = tuple[Array, Array]
_CLIPPED_SHARE = 1e-4
_TRACE_SYMBOLS, _TRACE_SAMPLES = 40, (64, 1000)
_SPECTROGRAM_DEPTH_DB = 36.0
_LEAST_DEPTH_DB, _MOST_DEPTH_DB, _IMAGE_CELLS = 15.0, 45.0, (130, 260)
_PROFILE_POINTS, _PROFILE_PERIODS = 400, 4


@dataclass(frozen=True, eq=False)
class Shot:
    """A frame with all that it takes to read it.

    `overrides` are in its bench already. `arrived_s` is on the monotonic clock.
    """

    header: Header
    bench: Bench
    frame: Frame
    overrides: Overrides | None = None
    arrived_s: float = field(default_factory=time.monotonic)


@dataclass(frozen=True, eq=False)
class Image:
    """`shades` go from 0 to 255, a row for each y. `box` is the left, bottom, width and height."""

    shades: Array
    box: tuple[float, float, float, float]


def image_of(power_db: Array, across: Array, up: Array) -> Image:
    """From dB over the noise. Cells are pooled by their highest, so that no line falls between two pixels."""
    for axis, most in enumerate(_IMAGE_CELLS):
        every = -(-power_db.shape[axis] // most)
        power_db = np.maximum.reduceat(power_db, np.arange(0, power_db.shape[axis], every), axis)
    top_db = max(float(power_db.max()), _LEAST_DEPTH_DB)
    shades = np.clip(255 * (1 - (top_db - power_db) / min(top_db, _MOST_DEPTH_DB)), 0, 255)
    steps = [float(np.ptp(each)) / (len(each) - 1) if len(each) > 1 else 1.0 for each in (across, up)]
    left, bottom = float(across[0]) - steps[0] / 2, float(up[0]) - steps[1] / 2
    return Image(
        shades.astype(np.uint8, order="C"), (left, bottom, steps[0] * len(across), steps[1] * len(up))
    )


@dataclass(frozen=True, eq=False)
class Picture:
    """`traces` are seconds and values by role. `clipped` names the roles that are.

    The profile is the average of so many `frames`.
    """

    shot: Shot
    traces: dict[str, Curve]
    clipped: list[str]
    spectrogram: Image | None = None
    profile: Curve | None = None
    waterfall: Image | None = None
    frames: int = 1


def picture_of(shot: Shot, analysis: Analysis | None) -> tuple[Picture, RampSpectra | None, float]:
    """As yet with no profile; then the spectra that it is drawn from, and where zero lies in them.

    With no trigger, or on a reference, it takes an `analysis` to say where the ramps are.
    """
    frame, rate_hz = shot.frame, shot.header.sample_rate_hz
    channels = {role: samples for role, samples in frame.channels.items() if role != "sync"}
    clipped = [role for role, samples in channels.items() if samples.clipped > _CLIPPED_SHARE * len(frame)]
    sweep, first = first_ramp(shot)
    picture = Picture(
        shot, {role: _trace(shot, role, samples, first) for role, samples in channels.items()}, clipped
    )
    if (beat := beat_of(frame)) is None or min(sweep.ramp_s * rate_hz, len(beat) - first) < 16:
        return picture, None, 0.0
    part = slice(first, first + round(_PROFILE_PERIODS * sweep.period_s * rate_hz) + 1)
    beat, sweep, zero_m = _corrected(shot, dataclasses.replace(beat, i=beat.i[part], q=beat.q[part]), sweep)
    picture = dataclasses.replace(picture, spectrogram=_spectrogram(beat, sweep, rate_hz))
    if analysis and analysis.maps and needs_analysis(shot):
        return picture, analysis.maps.spectra(), zero_m
    is_swapped = shot.bench.ranging.beat_sign == "negative"
    return picture, RampSpectra.of(beat.conjugate() if is_swapped else beat, sweep, rate_hz), zero_m


def needs_analysis(shot: Shot) -> bool:
    """Whether its spectra are those of the last analysis, which may be of an earlier frame."""
    return shot.frame.sweep_start is None or "reference" in shot.frame.channels


def profile_of(spectra: RampSpectra, zero_m: float, targets: Sequence[Target]) -> Curve:
    """In dB below its peak, of returns at the velocities of `targets`, or at rest if there are none."""
    # In coarse steps, or the axis of a far target would shake with the noise.
    step_m = 1 / (64 * float(spectra.per_m[0]))
    places_m = [round((target.range_m + zero_m) / step_m) * step_m for target in targets]
    ranges_m, power = spectra.profile([target.velocity_mps or 0.0 for target in targets] or [0.0], places_m)
    return peaks_of(ranges_m - zero_m, decibels(power), _PROFILE_POINTS)


def unit_of(shot: Shot, role: str) -> str:
    """A file that gives no scale gives its own numbers, which need not be volts."""
    samples = shot.frame.channels.get(role)
    if samples is None or shot.header.origin.get("kind") != "imported" or samples.scale_v != 1:
        return "V"
    head = samples.codes[:256]
    return "counts" if np.array_equal(head, np.rint(head)) else "as in the file"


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
