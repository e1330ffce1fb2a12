"""What an analysis returns. A value that was not measured is None."""

import csv
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from dsp.base import Array
from dsp.ranging.evidence import Evidence
from dsp.ranging.series import Track
from labctl.errors import public_errors
from labctl.paths import PathLike, check_picture_name, claim, replacing
from labctl.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Target(Result):
    """At `time_s`: the start of the recording, or when it was first seen. Uncertainties are standard errors."""

    range_m: float
    velocity_mps: float | None
    snr_db: float
    range_uncertainty_m: float | None
    velocity_uncertainty_mps: float | None
    id: int = 1
    time_s: float = 0.0
    range_span_m: tuple[float, float] | None = None


@dataclass(frozen=True)
class Rejected(Result):
    """A line that is no target, with the range that it would have been read as."""

    range_m: float
    frequency_hz: float
    snr_db: float
    reason: str


@dataclass(frozen=True, kw_only=True)
class Analysis(Result):
    """The headline values are those of the first target: the strongest of those that are there at the start.

    Intervals are at 95% confidence. `tracks` has each target's own track, by its id.
    """

    periods: int
    range_m: float | None = None
    range_uncertainty_m: float | None = None
    range_std_m: float | None = None
    range_bound_m: float | None = None
    velocity_mps: float | None = None
    velocity_uncertainty_mps: float | None = None
    velocity_std_mps: float | None = None
    velocity_bound_mps: float | None = None
    targets: list[Target] = field(default_factory=list)
    estimator: str | None = None
    lost_periods: int | None = None
    beat_recovery_mse: float | None = None
    line_width_m: float | None = None
    rate_bits: float | None = None
    rate_interval_bits: tuple[float, float] | None = None
    rate_bps: float | None = None
    gmi_bits: float | None = None
    gmi_interval_bits: tuple[float, float] | None = None
    gmi_bps: float | None = None
    comm_snr_db: float | None = None
    symbol_error_rate: float | None = None
    bit_error_rate: float | None = None
    symbol_rate_hz: float | None = None
    symbols_scored: int | None = None
    levels: list[float] | None = None
    level_noise: list[float] | None = None
    rejected: list[Rejected] = field(default_factory=list)
    range_span_m: tuple[float, float] | None = None
    sweep_period_s: float | None = None
    sweep_up_share: float | None = None
    sweep_bend: float | None = None
    source: str
    warnings: list[str]
    track: Track = field(repr=False, compare=False)
    tracks: dict[int, Track] = field(default_factory=dict, repr=False, compare=False)
    evidence: Evidence | None = field(default=None, repr=False, compare=False)
    eye: Array | None = field(default=None, repr=False, compare=False)
    histogram: tuple[Array, Array] | None = field(default=None, repr=False, compare=False)

    @public_errors()
    def write_track(self, path: PathLike, force: bool = False) -> None:
        """A CSV row for each period. A cell is empty where nothing was measured."""
        _write_tracks(claim(path, force), [], [((), self.track)])

    @public_errors()
    def write_tracks(self, path: PathLike, force: bool = False) -> None:
        """A CSV row for each target in each period from its first to its last, with its `id`."""
        _write_tracks(
            claim(path, force), ["id"], [((number,), track) for number, track in self.tracks.items()]
        )

    @public_errors()
    def plot(self, path: PathLike | None = None, force: bool = False) -> "Figure":
        """The evidence, also where there is no target. With a `path`, it is saved as PNG, PDF or SVG."""
        from labctl.analysis.evidence_figure import (
            evidence_figure,  # late, to keep Matplotlib off the start-up
        )
        from labctl.drawing import save_figure

        if path is not None:
            check_picture_name(Path(path))
            path = claim(path, force)
        found = "No target" if self.range_m is None else f"Range {self.range_m:.4f} m"
        found += "" if self.velocity_mps is None else f", velocity {self.velocity_mps:.3f} m/s"
        notes = [
            *self.warnings,
            *(f"Rejected at {each.range_m:.4g} m. {each.reason}" for each in self.rejected),
        ]
        figure = evidence_figure(f"{found} ({self.source})", self.evidence, self.tracks, self.eye, notes)
        if path is not None:
            save_figure(figure, path, dpi=130)
        return figure


def _write_tracks(path: Path, titles: list[str], tracks: Iterable[tuple[tuple[int, ...], Track]]) -> None:
    """Each track comes with the cells that go before its own, under those `titles`."""
    names = [each.name for each in dataclasses.fields(Track)]
    with replacing(path) as draft, draft.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*titles, *names])
        for before, track in tracks:
            for first in range(0, len(track.time_s), 65536):
                rows = zip(
                    *(getattr(track, name)[first : first + 65536].tolist() for name in names), strict=True
                )
                writer.writerows(
                    [*before, *(value if value == value else "" for value in row)] for row in rows
                )
