"""What an acquisition saw, small enough to keep with the result and draw."""

from dataclasses import dataclass

import numpy as np

from dsp.base import Array
from dsp.ranging.associate import Acquisition
from dsp.ranging.beat import wrap
from dsp.ranging.detect import threshold
from dsp.ranging.envelope import EnvelopeMaker
from dsp.ranging.views import peaks_of

_SAMPLES, _POINTS = 6000, 1500


@dataclass(frozen=True, eq=False)
class Profile:
    """One direction's spectrum against the range that a still target would have, in dB over the median noise.

    `targets` and `rejected` are where those lines lie on the same axis.
    """

    name: str
    range_m: Array
    power_db: Array
    threshold_db: Array
    targets_m: list[float]
    rejected_m: list[float]


@dataclass(frozen=True, eq=False)
class Evidence:
    """The first samples of the dwell, the fitted turns among them, and each direction's profile."""

    time_s: Array
    samples: Array
    is_real: bool
    turns_s: Array
    profiles: list[Profile]
    periods: int
    zero_m: float = 0.0  # where a calibration puts the zero of range, on the profiles' axis
    envelope: EnvelopeMaker | None = None

    @classmethod
    def of(cls, found: Acquisition) -> "Evidence":
        dwell, sweep = found.sighting.dwell, found.sweep
        stretch, rate_hz = dwell.stretch, dwell.stretch.settings.sample_rate_hz
        ramps = stretch.take(sweep, dwell.ramps.turns[0, 0] - sweep.period / 4, 2)
        ramps = ramps if len(ramps) else dwell.ramps[:2]
        first = max(int(ramps.turns[0, 0] - 0.1 * sweep.period), stretch.beat.first)
        count = min(int(ramps.end + 0.1 * sweep.period), stretch.beat.end) - first
        every = -(-count // _SAMPLES)
        zero_s = ramps.times_s[0] - (ramps.turns[0, 0] + sum(ramps.usable) / 2) / rate_hz
        return cls(
            zero_s + np.arange(first, first + count, every) / rate_hz,
            stretch.beat.cut(np.array(first), count)[::every].copy(),
            stretch.beat.is_real,
            zero_s + np.append(ramps.turns, ramps.end) / rate_hz,
            [_profile(found, direction) for direction in range(len(dwell.spectra))][
                :: 1 if sweep.is_up_first else -1
            ],
            len(dwell.ramps),
        )


def _profile(found: Acquisition, direction: int) -> Profile:
    dwell, sweep = found.sighting.dwell, found.sweep
    spectrum, settings = dwell.spectra[direction], dwell.stretch.settings
    is_up = (direction == 0) == sweep.is_up_first
    metres = float(dwell.ramps.durations[0, direction]) * settings.metres_per_cycle

    def placed(frequencies: Array) -> Array:
        return metres * (
            np.abs(wrap(frequencies))
            if spectrum.is_real
            else wrap(frequencies * sweep.sign * (1 if is_up else -1))
        )

    targets_m = placed(np.array([echo.lines[direction].frequency for echo in found.echoes]))
    lines_m = placed(np.array([line.frequency for line in found.sighting.verdict.lines(direction)]))
    rejected_m = [
        each
        for each in lines_m.tolist()
        if not np.any(np.abs(targets_m - each) < 2 * settings.metres_per_cycle)
    ]
    size = len(spectrum.power)
    ranges_m = placed(np.fft.fftfreq(size)[: size // 2 + 1 if spectrum.is_real else size])
    # A fast scope spends nearly all of its spectrum on ranges where nothing is.
    every = [
        line.frequency for each in range(len(dwell.spectra)) for line in found.sighting.verdict.lines(each)
    ]
    reach_m = 4 * np.abs(placed(np.array(every))).max(initial=0)
    farthest_m = max(reach_m, 100 * settings.metres_per_cycle) if len(targets_m) else np.inf
    cells = np.argsort(ranges_m, kind="stable")
    cells = cells[np.abs(ranges_m[cells]) <= farthest_m]
    cells, power = peaks_of(cells, spectrum.power[cells], _POINTS)
    noise = float(np.median(spectrum.floor))
    decibels = [
        10 * np.log10(each / noise) for each in (power, threshold(spectrum, settings.false_alarm_rate)[cells])
    ]
    name = "Ramps" if len(dwell.spectra) == 1 else "Up ramps" if is_up else "Down ramps"
    return Profile(name, ranges_m[cells], decibels[0], decibels[1], targets_m.tolist(), rejected_m)
