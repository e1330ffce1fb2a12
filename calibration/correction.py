"""Apply a calibration to frames on their way to the ranger, and to the ranges that come back."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from calibration.model import Calibration
from dsp.base import SPEED_OF_LIGHT_MPS
from dsp.ranging.beat import Beat
from dsp.ranging.corrections import balanced, straightened
from dsp.ranging.ranger import BeatFrame, Ranger
from dsp.ranging.results import RangingReport
from dsp.ranging.series import Track
from dsp.ranging.settings import RangingSettings
from dsp.waveform.sweep import Bend, Sweep, departure

STRAIGHT = 1e-4  # of the width: at the default bench's 15 m, a third of a radian
_LOOK_PERIODS = 32


def largest_departure(bend: Bend) -> float:
    return max((float(np.abs(departure(terms, np.linspace(0, 1, 201))).max()) for terms in bend), default=0.0)


@dataclass
class Corrections:
    """`bend` is that of the sweep as it was played, and is empty where it is too slight to matter."""

    calibration: Calibration
    bend: Bend = ()
    _delay_samples: float | None = None

    @classmethod
    def of(cls, calibration: Calibration, is_predistorted: bool) -> "Corrections":
        curves = calibration.steps["sweep"].curves if "sweep" in calibration.steps else {}
        bend = curves.get("residual_bend" if is_predistorted else "bend", [])
        return cls(calibration, bend if largest_departure(bend) > STRAIGHT else ())

    def _value(self, name: str) -> float:
        return self.calibration.get(name) or 0.0

    def settings(self, settings: RangingSettings) -> RangingSettings:
        """The ranger sees the true sweep, and counts the fibre in the path as range."""
        offset_m, ratio = self._value("range_offset_m"), self._value("slope_ratio") or 1.0
        return dataclasses.replace(
            settings,
            sweep=dataclasses.replace(settings.sweep, bandwidth_hz=settings.sweep.bandwidth_hz * ratio),
            min_range_m=max(
                settings.min_range_m + offset_m, min(settings.min_range_m, RangingSettings.min_range_m)
            ),
            max_range_m=settings.max_range_m and settings.max_range_m + offset_m,
            # Resampling takes the ramps to be even, and moves the turns that a fit would go by.
            up_share=settings.up_share or (1 / settings.sweep.ramps_per_period if self.bend else None),
        )

    def balanced(self, beat: Beat, sample_rate_hz: float) -> Beat:
        if beat.is_real or self.calibration.get("iq_gain_db") is None:
            return beat
        gain, phase_rad = 10 ** (self._value("iq_gain_db") / 20), math.radians(self._value("iq_phase_deg"))
        offset = complex(self._value("i_offset_v"), self._value("q_offset_v"))
        return balanced(beat, gain, phase_rad, self._value("iq_skew_s") * sample_rate_hz, offset)

    def applied(self, frame: BeatFrame, sweep: Sweep, sample_rate_hz: float) -> BeatFrame:
        if not self.calibration.steps and not self.bend:
            return frame
        beat, apd = self.balanced(frame.beat, sample_rate_hz), frame.apd
        if apd is not None and (late := round(self._value("apd_delay_s") * sample_rate_hz)):
            apd = np.roll(apd, -late)
        if self.bend and frame.sweep_start is not None:
            # The beat follows the sweep half a round trip late. Leaving that out would show as velocity.
            if self._delay_samples is None:
                self._delay_samples = self._first_delay(beat, frame.sweep_start, sweep, sample_rate_hz)
            start = frame.sweep_start + (self._delay_samples or 0.0) / 2
            beat = straightened(beat, self.bend, start, sweep.period_s * sample_rate_hz)
        return dataclasses.replace(frame, beat=beat, apd=apd)

    def _first_delay(
        self, beat: Beat, sweep_start: float, sweep: Sweep, sample_rate_hz: float
    ) -> float | None:
        period, ranger = sweep.period_s * sample_rate_hz, Ranger(RangingSettings(sweep, sample_rate_hz))
        count = round(_LOOK_PERIODS * period)
        head = dataclasses.replace(beat, i=beat.i[:count], q=beat.q[:count])
        ranger.feed(BeatFrame(straightened(head, self.bend, sweep_start, period), sweep_start=sweep_start))
        targets = ranger.report().targets
        return 2 * targets[0].range_m.value / SPEED_OF_LIGHT_MPS * sample_rate_hz if targets else None

    def report(self, report: RangingReport) -> RangingReport:
        """With ranges counted from the calibrated zero."""
        if not (offset_m := self._value("range_offset_m")):
            return report

        def moved(track: Track) -> Track:
            return dataclasses.replace(track, range_m=track.range_m - offset_m)

        targets = [
            dataclasses.replace(
                each,
                range_m=dataclasses.replace(each.range_m, value=each.range_m.value - offset_m),
                track=moved(each.track),
            )
            for each in report.targets
        ]
        return dataclasses.replace(
            report,
            track=moved(report.track),
            targets=targets,
            rejected=[dataclasses.replace(each, range_m=each.range_m - offset_m) for each in report.rejected],
            maps=report.maps and report.maps.from_zero(offset_m),
            evidence=report.evidence and dataclasses.replace(report.evidence, zero_m=offset_m),
        )
