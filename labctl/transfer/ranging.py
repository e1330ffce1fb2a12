"""Range a transfer. The transmitter knows what it sends, so each piece is matched to its own symbols."""

import dataclasses
from typing import Any

import numpy as np

from dsp.base import Array
from dsp.ranging.log import warning_kind
from dsp.ranging.series import Track
from dsp.ranging.stamps import Stamps
from labctl.analysis.analyzer import Analyzer
from labctl.bench.schema import Bench
from recordings.model import Frame, Header


class PieceRanger:
    def __init__(self) -> None:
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
        if len(self._tracks) > 1 and np.isfinite(analysis.track.displacement_m[:1]).any():
            analysis.track.displacement_m[0] = np.nan  # the gap between two pieces
        self._tracks.append(dataclasses.replace(analysis.track, time_s=analysis.track.time_s + frame.time_s))
        self._stamps.add(frame.time_s, frame.time_doubt_s)
        for warning in analysis.warnings:
            self._warnings.setdefault(warning_kind(warning), warning)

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
