"""SigMF, with a pair of files for each signal. I and Q together are one complex signal."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from recordings.exports.signals import Signals

ENDINGS = (".sigmf-meta", ".sigmf-data")


def plan(path: Path, names: list[str]) -> dict[tuple[str, ...], list[Path]]:
    """The channels of each pair, and its files. The first has the name that was asked for."""
    groups: list[tuple[str, ...]] = [("i", "q")] if {"i", "q"} <= set(names) else []
    groups += [(name,) for name in names if not any(name in group for group in groups)]
    return {
        group: [path.with_name(path.stem + (f"-{group[0]}" if number else "") + ending) for ending in ENDINGS]
        for number, group in enumerate(groups)
    }


def write_pair(meta_path: Path, data_path: Path, signals: Signals, names: Sequence[str]) -> None:
    digest = hashlib.sha512()
    with data_path.open("wb") as file:
        for columns in signals.pieces(names):
            data = np.stack(columns, axis=1, dtype="<f4").data
            digest.update(data)
            file.write(data)
    texts = signals.as_texts()
    if names[0] == (first := next(iter(plan(meta_path, signals.names))))[0]:
        texts["others"] = json.dumps([name for name in signals.names if name not in first])
    about = {
        "core:version": "1.2.0",
        "core:datatype": "cf32_le" if len(names) == 2 else "rf32_le",
        "core:sample_rate": signals.sample_rate_hz,
        "core:sha512": digest.hexdigest(),
        "core:description": texts.pop("notes", ""),
        "core:recorder": texts.pop("software", ""),
        "core:extensions": [{"name": "labctl", "version": "1.0.0", "optional": True}],
        "labctl:channels": list(names),
        **{f"labctl:{key}": text for key, text in texts.items()},
    }
    captures = [
        {"core:sample_start": start, "labctl:time_s": time_s}
        for start, time_s in zip(
            signals.segment_starts.tolist(), signals.segment_times_s.tolist(), strict=True
        )
    ]
    meta_path.write_text(
        json.dumps({"global": about, "captures": captures, "annotations": []}, indent=1) + "\n"
    )
