"""What sending a file returns, and decoding its recording. A value that was not measured is None."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from dsp.coding.assembly import Assembly
from dsp.ranging.series import Track
from labctl.paths import replacing
from labctl.result import Result


@dataclass(frozen=True, kw_only=True)
class Delivery(Result):
    """Unless the file is `intact`, nothing was written, and `failure` says why."""

    intact: bool
    failure: str | None
    received: str | None
    payload_bytes: int | None
    sha256: str | None
    source: str
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class Transfer(Delivery):
    """`net_rate_bits` is the payload's bits over `symbols_sent`, and zero if the file did not arrive.

    `order` and `code_rate` are those that carried the most. Range and velocity are for the transfer's start.
    `has_recorded` is whether `out` holds this transfer, and not an older one.
    """

    net_rate_bits: float
    net_rate_bps: float
    capacity_bits: float | None
    comm_snr_db: float | None
    order: int | None
    code_rate: str | None
    symbols_sent: int
    pieces: int
    frames_sent: int
    frames_failed: int
    mean_envelope: float
    mean_inverse_envelope: float
    periods: int
    range_m: float | None
    range_uncertainty_m: float | None
    range_std_m: float | None
    velocity_mps: float | None
    track: Track = field(repr=False, compare=False)
    has_recorded: bool = field(default=False, repr=False)


def deliver(assembly: Assembly, path: Path, source: str, warnings: list[str], cause: str = "") -> Delivery:
    """Write the file if it is whole, and otherwise leave its name alone."""
    if (content := assembly.file()) is not None:
        with replacing(path) as draft:
            draft.write_bytes(content)
    elif path.exists():
        warnings = [*warnings, f"{path} is still the older file of that name."]
    return Delivery(
        intact=content is not None,
        failure=f"the file did not arrive: {cause or assembly.fault()}" if content is None else None,
        received=None if content is None else str(path),
        payload_bytes=assembly.header.file_bytes if assembly.header else None,
        sha256=None if content is None else hashlib.sha256(content).hexdigest(),
        source=source,
        warnings=warnings,
    )
