"""What an analysis returns. A value that was not measured is None."""

import csv
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dsp.base import Array
from dsp.ranging.evidence import Evidence
from dsp.ranging.series import Track
from labctl.analysis.summary import Summary
from labctl.errors import public_errors
from labctl.paths import PathLike, as_path, check_picture_name, claim, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Analysis(Summary):
    """The headline values are those of the first target: the strongest of those that are there at the start.

    Intervals are at 95% confidence. `tracks` has each target's own track, by its id.
    """

    track: Track = field(repr=False, compare=False)
    tracks: dict[int, Track] = field(default_factory=dict, repr=False, compare=False)
    evidence: Evidence | None = field(default=None, repr=False, compare=False)
    eye: Array | None = field(default=None, repr=False, compare=False)
    histogram: tuple[Array, Array] | None = field(default=None, repr=False, compare=False)

    def to_row(self) -> dict[str, Any]:
        """One value a key, as in the table of a campaign: `pandas.DataFrame([each.to_row() for each in results])`."""
        return table_row(self.to_dict())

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
            check_picture_name(as_path(path))
            path = claim(path, force)
        found = "No target" if self.range_m is None else f"Range {self.range_m:.4f} m"
        found += "" if self.velocity_mps is None else f", velocity {self.velocity_mps:.3f} m/s"
        if self.rate_bits is not None and self.evidence is None:
            found = f"Rate {self.rate_bits:.3f} bit a symbol"
        notes = [
            *self.warnings,
            *(f"Rejected at {each.range_m:.4g} m. {each.reason}" for each in self.rejected),
        ]
        figure = evidence_figure(f"{found} ({self.source})", self.evidence, self.tracks, self.eye, notes)
        if path is not None:
            save_figure(figure, path, dpi=130)
        return figure


def table_row(values: dict[str, Any]) -> dict[str, Any]:
    """From `to_dict`, with one value a cell. Lists give way to what a plot needs of them."""
    row = {name: value for name, value in values.items() if name not in ("levels", "level_noise", "settings")}
    targets = row.pop("targets")
    for name in ("rate", "gmi"):
        row[f"{name}_low_bits"], row[f"{name}_high_bits"] = row.pop(f"{name}_interval_bits") or (None, None)
    # Points that an earlier release measured have neither.
    row["rejected"] = len(row["rejected"]) if "rejected" in row else None
    row["range_low_m"], row["range_high_m"] = row.pop("range_span_m", None) or (None, None)
    row |= {"targets": len(targets), "sensing_snr_db": targets[0]["snr_db"] if targets else None}
    row["warnings"] = " ".join(row.pop("warnings"))
    return row | ({"error": row.pop("error")} if "error" in row else {})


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
