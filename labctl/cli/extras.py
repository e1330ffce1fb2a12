"""The files that analyze and measure write beside their report."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labctl.cli.console import Rows
from labctl.errors import InputError
from labctl.paths import PathLike, check_picture_name, claim

if TYPE_CHECKING:
    from labctl.analysis.results import Analysis

Tracks = Annotated[
    Path | None, typer.Option(metavar="FILE.csv", help="Write a row for each target in each period.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the evidence, as PNG, PDF or SVG.")]


@dataclass(frozen=True)
class Extras:
    track: Path | None
    tracks: Path | None
    plot: Path | None
    force: bool

    def claim(self, inputs: Iterable[PathLike | None], outputs: Iterable[Path | None] = ()) -> None:
        """Before any work is done. `outputs` are the command's others."""
        if self.plot:
            check_picture_name(self.plot)
        own, sources = (
            [path for path in (self.track, self.tracks, self.plot) if path],
            list(filter(None, inputs)),
        )
        names = [path.resolve() for path in (*own, *filter(None, outputs))]
        for path in own:
            if names.count(path.resolve()) > 1:
                raise InputError(f"{path} is named for two outputs; give each its own name")
            claim(path, self.force, sources)

    def write(self, result: "Analysis") -> Rows:
        if self.track:
            result.write_track(self.track, self.force)
        if self.tracks:
            result.write_tracks(self.tracks, self.force)
        if self.plot:
            result.plot(self.plot, self.force)
        return [("Wrote", str(path)) for path in (self.track, self.tracks, self.plot) if path]
