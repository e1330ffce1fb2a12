"""Range a transfer. The transmitter knows what it sends, so each piece is matched to its own symbols."""

import dataclasses
from typing import Any

import numpy as np

from dsp.base import Array
from dsp.ranging.log import warning_kind
from dsp.ranging.series import Track
from dsp.ranging.stamps import Stamps
from labctl.analysis.analyzer import Analyzer
from labctl.analysis.results import Analysis
from labctl.analysis.summary import Target
from labctl.bench.schema import Bench
from recordings.model import Frame, Header


def _miss_m(earlier: Target, later: Target) -> float:
    """How far the later one is from where the earlier one would have got to."""
    travel_m = (earlier.velocity_mps or 0.0) * (later.time_s - earlier.time_s)
    return abs(later.range_m - earlier.range_m - travel_m)


def _track_of(target: Target | None, analysis: Analysis) -> Track:
    """With a row for every period of the piece. A target's own track spans only those in which it was seen."""
    if target and target.id == analysis.targets[0].id:
        return analysis.track
    times_s = analysis.track.time_s
    track = Track(times_s, *np.full((4, len(times_s)), np.nan))
    if target:
        own = analysis.tracks[target.id]
        for name, column in own.to_dict().items():
            getattr(track, name)[np.searchsorted(times_s, own.time_s)] = column
    return track


class PieceRanger:
    """It follows one target: the strongest of the first piece that shows any."""

    def __init__(self) -> None:
        self._followed: Target | None = None
        self._others: list[Target] = []
        self._tracks = [Track(*np.zeros((4, 0)))]
        self._stamps = Stamps()
        self._warnings: dict[str, str] = {}

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())

    def feed(self, frame: Frame, symbols: Array, header: Header, bench: Bench) -> None:
        analyzer = Analyzer(dataclasses.replace(header, symbols=symbols), bench)
        analyzer.feed(dataclasses.replace(frame, time_s=0.0))
        analysis = analyzer.result()
        seen = [dataclasses.replace(each, time_s=each.time_s + frame.time_s) for each in analysis.targets]
        track = _track_of(self._associate(seen), analysis)
        if len(self._tracks) > 1 and np.isfinite(track.displacement_m[:1]).any():
            track.displacement_m[0] = np.nan  # the gap between two pieces
        self._tracks.append(dataclasses.replace(track, time_s=track.time_s + frame.time_s))
        self._stamps.add(frame.time_s, frame.time_doubt_s)
        for warning in analysis.warnings:
            self._warnings.setdefault(warning_kind(warning), warning)

    def _associate(self, seen: list[Target]) -> Target | None:
        """The one nearest to where the followed target should be, of those that fit no other known target better."""
        if not seen:
            return None
        followed = self._followed or seen[0]
        candidates = [
            each
            for each in seen
            if all(_miss_m(followed, each) <= _miss_m(other, each) for other in self._others)
        ]
        own = min(candidates, key=lambda each: _miss_m(followed, each), default=None)
        self._followed, self._others = own or followed, [each for each in seen if each is not own]
        return own

    def values(self) -> dict[str, Any]:
        track = Track.joined(self._tracks)
        velocity = self._stamps.estimate_at(0.0, track.time_s, track.velocity_mps)
        range_m = self._stamps.estimate_at(
            0.0, track.time_s, track.range_m, velocity.value if velocity else 0.0
        )
        return {
            "track": track,
            "periods": len(track.time_s),
            "range_m": range_m and range_m.value,
            "range_uncertainty_m": range_m and range_m.error,
            "range_std_m": range_m and range_m.scatter,
            "velocity_mps": velocity and velocity.value,
        }
