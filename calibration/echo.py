"""The reference reflector's echo in a shot: its ramps, its line, and its range."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.correction import Corrections
from calibration.model import FitError
from calibration.rig import Rig, Shot
from dsp.base import SPEED_OF_LIGHT_MPS, Array
from dsp.ranging.beat import Beat
from dsp.ranging.detect import detect
from dsp.ranging.line import Line
from dsp.ranging.ranger import BeatFrame, Ranger
from dsp.ranging.reference import ReferencedRanger
from dsp.ranging.results import RangingReport
from dsp.ranging.settings import RangingSettings
from dsp.ranging.spectra import Spectrum, power_spectra
from dsp.ranging.stretch import LEAKAGE_BINS
from dsp.waveform.sweep import Sweep

_GROUPS = 20
_GUARD = 0.006  # of a ramp, on either side of the stretch that holds no steady tone
_NO_ECHO = "no echo of the reflector stands out; check that the light is on, and align the reflector"


def beat_in(shot: Shot) -> Beat:
    if shot.beat is None:
        raise FitError("this needs the beat; set scope.i_channel and scope.q_channel")
    return shot.beat


def ranged(
    shot: Shot, rig: Rig, corrections: Corrections, interferometer_m: float | None = None
) -> RangingReport:
    """Just as a measurement would be, but with the fibre in the path still counted.

    There is no farthest range: that limit counts from a zero which is not known yet, and might hide the reflector.
    """
    sweep, least_m = rig.sweep, max(rig.min_range_m, RangingSettings.min_range_m)
    frame = BeatFrame(beat_in(shot), sweep_start=shot.sweep_start, reference=shot.reference)
    settings = RangingSettings(
        sweep,
        shot.sample_rate_hz,
        min_range_m=least_m,
        up_share=1 / sweep.ramps_per_period,
        reference_range_m=interferometer_m,
    )
    ranger = ReferencedRanger(settings) if interferometer_m else Ranger(settings)
    ranger.feed(corrections.applied(frame, sweep, shot.sample_rate_hz))
    if not (report := ranger.report()).targets:
        hint = f", which must lie beyond ranging.min_range_m, {least_m:g} m"
        raise FitError(_NO_ECHO + hint * (least_m > RangingSettings.min_range_m))
    if len(report.targets) > 1 and report.targets[1].snr_db > report.targets[0].snr_db - 6:
        raise FitError("two echoes are about as strong; clear the beam of everything but the reflector")
    return report


@dataclass(frozen=True, eq=False)
class Echo:
    """`rows` are [direction, period, sample] of the steady part, whose first samples are `starts`.

    `progress` is how far through the ramp the light in each sample was sent, on the mean of both arms.
    """

    rows: Array
    starts: Array
    progress: Array
    lines: list[Line]
    beat: float

    @classmethod
    def of(cls, shot: Shot, beat: Beat, sweep: Sweep, range_m: float) -> "Echo":
        ramp, delay = (
            sweep.ramp_s * shot.sample_rate_hz,
            2 * range_m / SPEED_OF_LIGHT_MPS * shot.sample_rate_hz,
        )
        periods = int((len(beat) - shot.sweep_start + 0.5) / (ramp * sweep.ramps_per_period))
        turns = shot.sweep_start + ramp * np.arange(periods * sweep.ramps_per_period).reshape(periods, -1).T
        starts, length = (
            np.ceil(turns + delay + _GUARD * ramp).astype(np.int64),
            int(ramp * (1 - 2 * _GUARD) - delay) - 1,
        )
        if periods < _GROUPS or length < 64:
            raise FitError(
                f"this takes frames of {_GROUPS} periods or more, with 64 samples or more in a ramp"
            )
        rows, blind = beat.cut(starts, length), LEAKAGE_BINS / length
        spectra = [Spectrum.of(power_spectra(each[:64], 2), length, beat.is_real) for each in rows]
        found = [[line for line in detect(each, 1e-6) if abs(line.frequency) > blind] for each in spectra]
        if not all(found):
            raise FitError(_NO_ECHO)
        progress = (np.arange(length) + (starts - turns).mean(axis=1, keepdims=True) - delay / 2) / ramp
        expected = range_m * sweep.beat_hz_per_m / shot.sample_rate_hz

        def miss(line: Line) -> float:
            """Zero for the reflector's line and for its image, of which the stronger comes first."""
            apart = abs(abs(line.frequency) - abs(expected - round(expected)))
            return max(apart - line.spread - blind, 0.0)

        return cls(rows, starts, progress, [min(each, key=miss) for each in found], expected)

    def true_frequency(self, direction: int) -> float:
        """Signed, and with aliasing undone."""
        alias = self.lines[direction].frequency
        options = [alias + round(sign * self.beat - alias) for sign in ((1, -1), (-1, 1))[direction]]
        return min(options, key=lambda option: round(abs(abs(option) - self.beat), 2))

    def band(self, direction: int) -> Array:
        """The bins of a row's spectrum that hold the line."""
        line, length = self.lines[direction], self.rows.shape[2]
        distances = np.abs((np.fft.fftfreq(length) - line.frequency + 0.5) % 1 - 0.5)
        return np.asarray(distances <= 1.5 * line.spread + 2.5 / length)


def groups(count: int) -> list[Array]:
    return np.array_split(np.arange(count), _GROUPS)


def mean_and_error(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))
