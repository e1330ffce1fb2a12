"""What an analysis returns. A value that was not measured is None."""

import csv
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dsp.base import Array
from dsp.link.history import RateTrack
from dsp.ranging.displacement import DisplacementSpectrum, spectrum_of
from dsp.ranging.envelope import EchoEnvelope
from dsp.ranging.evidence import Evidence
from dsp.ranging.maps import Maps, RangeDoppler, Waterfall
from dsp.ranging.series import Track
from dsp.ranging.stability import AllanDeviation, allan_deviation
from labctl.analysis.summary import Summary
from labctl.errors import InputError, public_errors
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
    maps: Maps | None = field(default=None, repr=False, compare=False)
    rate_track: RateTrack | None = field(default=None, repr=False, compare=False)
    eye: Array | None = field(default=None, repr=False, compare=False)
    histogram: tuple[Array, Array] | None = field(default=None, repr=False, compare=False)

    def envelope(self) -> EchoEnvelope | None:
        """The symbols of one ramp as the first target's echo carries them, beside those that were sent."""
        return self.evidence.envelope() if self.evidence and self.evidence.envelope else None

    def waterfall(self) -> Waterfall | None:
        """Power against range and time, for up to 256 periods spread over the recording."""
        return self.maps.waterfall if self.maps else None

    def range_doppler(self) -> RangeDoppler | None:
        """Power against range and velocity, for the first 32 periods that hold a target."""
        return self.maps.range_doppler() if self.maps else None

    def displacement_spectrum(self, target: int | None = None) -> DisplacementSpectrum | None:
        """Of the first target, or of the one with that id."""
        track = self._track_of(target)
        return spectrum_of(track.time_s, track.displacement_m)

    def allan_deviation(self, target: int | None = None) -> AllanDeviation | None:
        """Of the range of the first target, or of the one with that id."""
        track, snrs_db = self._track_of(target), {each.id: each.snr_db for each in self.targets}
        if not self.targets or self.range_bound_m is None:
            return None
        weaker_db = self.targets[0].snr_db - snrs_db[target or self.targets[0].id]
        return allan_deviation(track.time_s, track.range_m, self.range_bound_m * 10 ** (weaker_db / 20))

    def _track_of(self, target: int | None) -> Track:
        if target is None:
            return next(iter(self.tracks.values()), self.track)
        if target not in self.tracks:
            raise InputError(f"there is no target {target!r}; the ids are {list(self.tracks)}")
        return self.tracks[target]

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
        # Late, to keep Matplotlib off the start-up.
        from labctl.analysis.evidence_figure import Exhibits, evidence_figure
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
        shown = Exhibits(
            self.evidence,
            self.waterfall(),
            self.range_doppler(),
            self.tracks,
            self.allan_deviation(),
            self.displacement_spectrum(),
            self.eye,
            self.rate_track,
            (self.outage_rate_bits or 0.0, self.capacity_bits or 0.0),
        )
        figure = evidence_figure(shown, f"{found} ({self.source})", notes)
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
