"""What has been measured so far, block by block."""

from array import array
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from dsp.base import Array
from dsp.ranging.associate import Acquisition
from dsp.ranging.evidence import Evidence
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.line import Echo, Rejection
from dsp.ranging.lock import Block, Lock, Residuals
from dsp.ranging.maps import MapLog
from dsp.ranging.series import PhasedTrack
from dsp.ranging.settings import RangingSettings
from dsp.ranging.stamps import Stamps
from dsp.ranging.verify import IMAGE

_MOST_REJECTED = 32


def warning_kind(warning: str) -> str:
    """Its words without its numbers, so that each kind is said once."""
    return "".join(filter(str.isalpha, warning))


@dataclass(frozen=True, eq=False)
class Piece:
    """A target's track from period number `first`, and the sweep that it was read with."""

    first: int
    track: PhasedTrack
    sweep: FittedSweep


@dataclass(eq=False)
class TargetLog:
    """`echo` is as it was first followed."""

    echo: Echo
    pieces: list[Piece] = field(default_factory=list)
    estimators: Counter[str] = field(default_factory=Counter)

    @property
    def seen_from(self) -> int:
        """The number of the period in which its first measurement starts."""
        piece, half_dwell = self.pieces[0], self.echo.lines[0].dwell // 2
        return piece.first + max(int(np.isfinite(piece.track.range_m).argmax()) - half_dwell, 0)

    @property
    def was_seen(self) -> bool:
        """A later check may have blanked all that it had."""
        return any(np.isfinite(piece.track.range_m).any() for piece in self.pieces)


@dataclass(frozen=True)
class Circumstances:
    """Of the first acquisition that gave a target. `duration` and `usable` are a ramp's, in samples."""

    directions: int
    duration: float
    usable: float
    is_real: bool
    is_free_running: bool
    is_synced: bool
    is_triggered: bool
    has_clock: bool
    recovery_mse: float | None
    line_width: float


class RangingLog:
    def __init__(self, settings: RangingSettings) -> None:
        self.settings, self.expects_pattern = settings, False
        self.sweep = FittedSweep(settings.period_samples, 1 / settings.sweep.ramps_per_period)
        self.noise = 0.0
        self.periods = 0
        self.times_s: list[Array] = [np.zeros(0)]
        self.stamps = Stamps()
        self.run_starts_s = array("d")
        self.maps: MapLog | None = None
        self.targets: dict[int, TargetLog] = {}
        self.last_seen: dict[int, tuple[float, float, float]] = {}
        self.circumstances: Circumstances | None = None
        self.evidence: Evidence | None = None
        self.rejected: list[Rejection] = []
        self.warnings: dict[str, str] = {}
        self.failures: dict[str, str] = {}

    @property
    def period(self) -> float:
        """In samples. The stated one stands unless the fit is sure, for the fit's noise would be in every range."""
        stated, has_clock = self.settings.period_samples, self.circumstances and self.circumstances.has_clock
        return (
            stated
            if has_clock and abs(self.sweep.period - stated) <= 3 * self.sweep.period_error
            else self.sweep.period
        )

    def warn(self, *warnings: str) -> None:
        for warning in warnings:
            self.warnings.setdefault(warning_kind(warning), warning)

    def add_periods(self, times_s: Array) -> None:
        self.times_s.append(times_s)
        self.periods += len(times_s)

    def add(self, lock: Lock, block: Block, periods: int) -> None:
        """The tracks of the last `periods`."""
        for echo, track in zip(lock.echoes, block.tracks, strict=True):
            if (seen := np.flatnonzero(np.isfinite(track.range_m))).size:
                log = self.targets.setdefault(echo.id, TargetLog(echo))
                log.pieces.append(Piece(self.periods - periods, track, lock.sweep))
                log.estimators[block.estimator] += periods
                recent = seen[-4:]
                columns = (track.time_s, track.range_m, track.velocity_mps)
                time_s, range_m, velocity_mps = (sum(each[recent].tolist()) / len(recent) for each in columns)
                self.last_seen[echo.id] = time_s, range_m, velocity_mps

    def acquired(self, found: Acquisition, residuals: Residuals) -> None:
        dwell, self.noise = found.sighting.dwell, residuals.noise
        if not found.sighting.is_survey:
            self.sweep = found.sweep
        self.warn(*found.warnings)
        if self.circumstances is None:
            stretch, ramps, line = dwell.stretch, dwell.ramps, found.echoes[0].lines[0]
            self.circumstances = Circumstances(
                len(ramps.usable),
                float(ramps.durations.mean()),
                sum(ramps.usable) / len(ramps.usable),
                stretch.beat.is_real,
                stretch.is_free_running,
                stretch.is_synced,
                stretch.trigger is not None,
                stretch.marks is None,
                residuals.recovery_mse,
                dwell.spectra[0].width(line.frequency, line.spread) if line.spread else 0.0,
            )
            self.evidence, self.rejected = replace(Evidence.of(found), envelope=residuals.envelope), []
        self.reject(found.rejected)

    def reverse(self) -> None:
        """The ramps were the other way round all along."""
        self.sweep = self.sweep.reversed()
        for piece in (piece for target in self.targets.values() for piece in target.pieces):
            piece.track.velocity_mps[:] *= -1
            piece.track.cycles[:] *= -1
        self.maps = self.maps and self.maps.reversed()
        self.last_seen = {
            number: (time_s, range_m, -speed) for number, (time_s, range_m, speed) in self.last_seen.items()
        }

    def missed(self, found: Acquisition) -> None:
        """A search that gave no target. It is all that there is to show until one does."""
        if self.circumstances is None:
            self.evidence = Evidence.of(found)
            self.reject(found.rejected)
            self.failures |= {warning_kind(warning): warning for warning in found.warnings}

    def reject(self, rejections: list[Rejection]) -> None:
        """Each is listed once, though it shows in both directions, at both signs, and in every dwell."""
        slack_m = 1.5 * self.settings.metres_per_cycle
        for each in sorted(rejections, key=lambda each: -each.snr_db):
            is_listed = any(
                abs(each.range_m - other.range_m)
                < slack_m + 0.01 * each.range_m * (each.reason == other.reason)
                for other in self.rejected
                if other.reason != IMAGE or each.reason == IMAGE  # an image does not stand for its line
            )
            if not is_listed and len(self.rejected) < _MOST_REJECTED:
                self.rejected.append(each)
