"""What a new recording says of itself."""

import datetime
from typing import Any

from dsp.base import Array
from labctl.bench.schema import Bench
from labctl.version import SOFTWARE
from recordings.model import Header

TRANSFER_KEY = "transfer_version"  # in a recording's origin
CAUTIONS_KEY = "cautions"  # there too: what the run knew to be amiss


def new_header(
    sample_rate_hz: float,
    bench: Bench,
    origin: dict[str, Any],
    symbols: Array | None,
    notes: str,
    instruments: dict[str, str] | None = None,
    calibration: dict[str, Any] | None = None,
) -> Header:
    settings = bench.as_dict()
    if origin["kind"] != "simulated":
        del settings["sim"]
    created = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    return Header(
        sample_rate_hz,
        settings,
        origin,
        symbols,
        instruments or {},
        SOFTWARE,
        created,
        notes,
        calibration,
    )
