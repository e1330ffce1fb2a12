"""What an analysis returns. A value that was not measured is None."""

import csv
import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsp.base import Array
from dsp.ranging.evidence import Evidence
from dsp.ranging.series import Track
from labctl.errors import public_errors
from labctl.outputs import PathLike, claim, replacing


class Result:
    def to_dict(self: Any) -> dict[str, Any]:
        """As `--json` prints it: without the bulky arrays, and with None for what is not finite."""
        names = [each.name for each in dataclasses.fields(self) if each.repr]
        return {name: _plain(getattr(self, name)) for name in names}


def _plain(value: Any) -> Any:
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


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
    """The headline values are those of the strongest target. Intervals are at 95% confidence."""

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
    rejected: list[Rejected] = field(default_factory=list)
    range_span_m: tuple[float, float] | None = None
    sweep_period_s: float | None = None
    sweep_up_share: float | None = None
    sweep_bend: float | None = None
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
        columns = dataclasses.asdict(self.track)
        with replacing(claim(path, force)) as draft, draft.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(columns)
            for first in range(0, len(self.track.time_s), 65536):
                rows = zip(
                    *(column[first : first + 65536].tolist() for column in columns.values()), strict=True
                )
                writer.writerows([value if value == value else "" for value in row] for row in rows)
