"""The levels that one aligns a bench by, in absolute units. They need no target, and no symbols."""

import contextlib
import math
import time
from collections import deque

import numpy as np

from calibration.correction import Corrections
from calibration.model import Calibration
from drivers.errors import InstrumentError
from dsp.base import Array
from dsp.ranging.settings import RangingSettings
from dsp.ranging.views import RampSpectra
from labctl.analysis.analyzer import beat_of
from labctl.analysis.corrections import fitting
from labctl.bench.schema import Bench
from labctl.running.bench import RunningBench
from labctl.running.capture import CapturedFrame
from labctl.running.session import Session

UNITS = {"Echo": "V", "APD": "V", "Power meter": "W"}
SHOWN_S = 60.0
_INTERVAL_S, _REFIT_INTERVAL_S, _GAP_S = 0.08, 1.5, 2.5
_LEAKAGE_BINS, _CLIPPED_SHARE = 4, 1e-3


def echo_v(frame: CapturedFrame, bench: Bench, calibration: Calibration | None = None) -> float | None:
    """The amplitude of the strongest line within the range gate, be it an echo or noise."""
    rate_hz, stated = frame.sample_rate_hz, bench.ranging.model_dump()
    gate = Corrections(fitting(calibration or Calibration(), bench)).settings(
        RangingSettings(bench.sweep.sweep(), rate_hz, **stated)
    )
    sweep = gate.sweep
    if (beat := beat_of(frame)) is None or min(sweep.ramp_s * rate_hz, len(beat)) < 4 * _LEAKAGE_BINS:
        return None
    powers = RampSpectra.of(beat, sweep, rate_hz).powers
    ranges_m = np.abs(np.fft.fftfreq(powers.shape[1], 1 / rate_hz)) / sweep.beat_hz_per_m
    nearest_m = _LEAKAGE_BINS / (sweep.ramp_s * sweep.beat_hz_per_m)
    # A gate that lies past half the sample rate says nothing of where in the spectrum to look.
    if (gate.max_range_m or gate.min_range_m) < ranges_m.max():
        is_inside = (ranges_m >= max(gate.min_range_m, nearest_m)) & (
            ranges_m <= (gate.max_range_m or math.inf)
        )
    else:
        is_inside = ranges_m >= nearest_m
    return math.sqrt(float(powers[:, is_inside].max(axis=1).mean())) if is_inside.any() else None


class Gauge:
    """The bench's thread fills it while it `is_watched`, and the window reads it."""

    def __init__(self) -> None:
        self.is_watched = self.is_clipped = False
        self.peaks = dict.fromkeys(UNITS, math.nan)
        self.rows: deque[tuple[float, ...]] = deque(maxlen=round(SHOWN_S / _INTERVAL_S))
        self._metered: Session | None = None
        self._fitted_s = 0.0

    @property
    def is_due(self) -> bool:
        return self.is_watched and (not self.rows or time.monotonic() >= self.rows[-1][0] + _INTERVAL_S)

    def history(self) -> Array:
        """Seconds on the monotonic clock, and a column for each of `UNITS`."""
        return np.array(self.rows.copy()).reshape(-1, 1 + len(UNITS))

    def reset_peaks(self) -> None:
        self.peaks = dict.fromkeys(UNITS, math.nan)

    def clear(self) -> None:
        self.rows.clear()
        self.reset_peaks()

    def take(self, running: RunningBench, frame: CapturedFrame | None, may_refit: bool) -> None:
        """A clipped level is too low, so the scope's ranges follow the signal as it grows, where they may."""
        channels, now_s = frame.channels if frame else {}, time.monotonic()
        apd_v = math.sqrt(float(np.mean(channels["apd"].volts() ** 2))) if "apd" in channels else None
        levels = (
            echo_v(frame, running.bench, running.session.setup.calibration) if frame else None,
            apd_v,
            self._power_w(running.session),
        )
        row = [math.nan if each is None else each for each in levels]
        if self.rows and now_s > self.rows[-1][0] + _GAP_S:
            self.rows.append((now_s, *[math.nan] * len(row)))
        self.rows.append((now_s, *row))
        self.peaks = {
            name: float(np.fmax(self.peaks[name], each)) for name, each in zip(UNITS, row, strict=True)
        }
        self.is_clipped = any(each.clipped > _CLIPPED_SHARE * len(each.codes) for each in channels.values())
        if self.is_clipped and may_refit and now_s > self._fitted_s + _REFIT_INTERVAL_S:
            self._fitted_s = now_s
            running.refit_ranges()

    def _power_w(self, session: Session) -> float | None:
        if (meter := session.power_meter) is not None:
            with contextlib.suppress(InstrumentError):  # it shows as no reading, and need not end the run
                if self._metered is not session:
                    meter.configure(session.wavelength_m)
                    self._metered = session
                return meter.power_w()
        return None
