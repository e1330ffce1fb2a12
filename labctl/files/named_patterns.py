"""The symbols of an import, where a PRBS is given by its name."""

import os
import re
from pathlib import Path

import numpy as np

from dsp.base import Array
from dsp.waveform.prbs import POLYNOMIALS, prbs_variants
from labctl.errors import InputError
from recordings.foreign.channel import Channel
from recordings.stretch import Part

_HEAD_SAMPLES = 1 << 23


def prbs_order(symbols: object) -> int | None:
    """A file of that name comes first."""
    name = os.fspath(symbols) if isinstance(symbols, str | os.PathLike) else ""
    if not (match := re.fullmatch(r"prbs[-_ ]?(\d{1,3})", str(name), re.IGNORECASE)) or Path(name).is_file():
        return None
    if (order := int(match[1])) not in POLYNOMIALS:
        known = ", ".join(f"prbs{each}" for each in POLYNOMIALS)
        raise InputError(
            f"{name} is neither a file nor a known pattern; use {known}, or list the bits in a file"
        )
    return order


def prbs_symbols(order: int, apd: Channel | None, part: Part, per_symbol: float) -> tuple[Array, list[str]]:
    """The variant that the APD shows, or else the standard one; and what there is to say of it."""
    from dsp.link.identify import identify  # late, to keep Numba off a plain import

    found = None
    if apd is not None and per_symbol >= 0.999:
        head = np.asarray(apd.segments[part.segment][part.first : min(part.end, part.first + _HEAD_SAMPLES)])
        found = identify(head, per_symbol, prbs_variants(order)) if np.isfinite(head).all() else None
    symbols = (found.symbols if found else next(prbs_variants(order))).astype(float)
    remark = f"PRBS{order} starts again every {len(symbols):,} bits, so those were taken as the pattern."
    return symbols, [remark] if found and found.is_cut else []
