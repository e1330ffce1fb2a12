"""What an export says beside its samples, so that it can become the same recording again.

It is a set of texts, which every format can hold. Those with a structure are JSON.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recordings import layout
from recordings.model import Array, FormatError, Header

MOST_BYTES = 256_000_000  # of a file of these texts, with the longest list of symbols
EXPORTED = "labctl's own export"  # as the source of a unit
FILE_FORMAT, FILE_VERSION = "labctl-export", 1


@dataclass(frozen=True)
class SegmentStart:
    """What the first frame of a segment knows. The fields are those of a frame."""

    sweep_start: float | None = None
    gap: str = ""
    time_doubt_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Description:
    """`starts` may be empty. `others` are the endings of the names of files with the other channels."""

    header: Header
    starts: list[SegmentStart] = field(default_factory=list)
    others: list[str] = field(default_factory=list)

    @property
    def is_of_recording(self) -> bool:
        """Or else of a drive waveform."""
        return bool(self.header.created)

    def unit_of(self, name: str) -> str | None:
        """An import may have been in a converter's counts."""
        origin = self.header.origin
        is_imported = self.is_of_recording and origin["kind"] == "imported"
        return origin.get("units", {}).get(name.replace("iq", "i")) if is_imported else "V"

    def start_of(self, segment: int) -> SegmentStart:
        return self.starts[segment] if segment < len(self.starts) else SegmentStart()


def texts_of(header: Header, starts: list[SegmentStart]) -> dict[str, str]:
    texts = {name: getattr(header, name) for name in layout.TEXT_FIELDS}
    texts |= {name: json.dumps(getattr(header, name)) for name in layout.JSON_FIELDS}
    return texts | {"segments": json.dumps([vars(start) for start in starts])}


def described_by(texts: Mapping[str, Any], symbols: Array | None = None) -> Description | None:
    """None unless labctl wrote them. The symbols are an array beside the texts, or a text among them."""
    if not (str(texts.get("software")).startswith("labctl") and "settings" in texts):
        return None
    try:
        given = {
            name: json.loads(texts.get(name) or "null", parse_constant=int)
            for name in (*layout.JSON_FIELDS, "symbols", "segments", "others")
        }
        if (levels := given["symbols"] if symbols is None else symbols) is not None:
            levels = np.array(levels, float).ravel()
        header = Header(
            0.0,
            {**given["settings"]},
            _origin({**(given["origin"] or {"kind": "imported"})}),
            levels,
            {name: str(identity) for name, identity in (given["instruments"] or {}).items()},
            calibration=given["calibration"] and {**given["calibration"]},
            **{name: str(texts.get(name, "")) for name in layout.TEXT_FIELDS},
        )
        if levels is not None and not (len(levels) > 1 and np.isfinite(levels).all()):
            raise ValueError
        if header.created:
            np.datetime64(header.created[:19])
        return Description(
            header,
            [_start(**each) for each in given["segments"] or []],
            [str(each) for each in given["others"] or []],
        )
    except (ValueError, TypeError, AttributeError, KeyError, RecursionError) as error:
        raise FormatError(
            "the settings that labctl wrote beside its samples are damaged; export it again"
        ) from error


def _origin(origin: dict[str, Any]) -> dict[str, Any]:
    lists = {
        name: [str(each) for each in origin[name]]
        for name in ("notes", "assumed", "cautions")
        if name in origin
    }
    units = (
        {"units": {name: unit and str(unit) for name, unit in origin["units"].items()}}
        if "units" in origin
        else {}
    )
    return origin | lists | units | {"kind": str(origin["kind"])}


def _start(sweep_start: float | None, gap: str, time_doubt_s: float) -> SegmentStart:
    if not (math.isfinite(sweep_start or 0) and 0 <= time_doubt_s < math.inf):
        raise ValueError
    return SegmentStart(sweep_start, str(gap), time_doubt_s)
