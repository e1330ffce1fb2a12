"""What a folder holds: recordings, calibrations and campaigns, each with its notes, settings and results."""

import csv
import datetime
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from dsp.waveform.sweep import departure
from gui.live.keys import as_text
from gui.live.pictures import Curve
from gui.live.readings import track_curve
from labctl.analysis.procedure import analyze
from labctl.analysis.summary import analysis_rows
from labctl.bench.in_effect import implied_values
from labctl.bench.load import build_bench
from labctl.calibrate.names import described
from labctl.campaigns.folder import MANIFEST, TABLE
from labctl.errors import InputError, LabctlError, public_errors
from labctl.files.calibration_file import load_calibration
from labctl.progress import Progress
from recordings.reader import Recording

Kind = Literal["Recording", "Calibration", "Campaign"]
MOST_ITEMS = 2000
_FLOOR = 0.03  # of the median: the notch at zero would take most of the axis
Axes = tuple[tuple[str, str], tuple[str, str]]
PLOTS: dict[Kind, dict[str, Axes]] = {
    "Recording": {
        "Range profile": (("Range", "m"), ("Over the median", "dB")),
        "Range against time": (("Time", "s"), ("Range", "m")),
    },
    "Calibration": {
        "Bend of the up ramp": (("Share of the ramp", ""), ("Departure", "%")),
        "Bend of the down ramp": (("Share of the ramp", ""), ("Departure", "%")),
    },
    "Campaign": {
        "The trade-off": (("Rate", "bit/symbol"), ("Range scatter", "µm")),
        "Rate": (("Comm SNR", "dB"), ("Rate", "bit/symbol")),
    },
}


@dataclass(frozen=True)
class Item:
    path: Path
    kind: Kind
    changed_s: float
    notes: str

    @property
    def date(self) -> str:
        return f"{datetime.datetime.fromtimestamp(self.changed_s):%Y-%m-%d %H:%M}"


@dataclass(frozen=True, eq=False)
class Contents:
    """`settings` are those that differ from the defaults, or None if unknown. `curves` are by the titles in `PLOTS`."""

    results: dict[str, str]
    settings: dict[str, str] | None = None
    curves: dict[str, Curve] = field(default_factory=dict)


@public_errors()
def items_in(folder: Path, progress: Progress) -> list[Item]:
    """The newest first. What is not ours is left out, and an HDF5 file that does not open is marked."""
    paths = [path for path in folder.iterdir() if path.name[0] != "." and path.exists()]
    paths, items = sorted(paths, key=lambda path: -path.stat().st_mtime), list[Item]()
    for done, path in enumerate(paths):
        progress(done, len(paths))
        try:
            items += filter(None, [_item(path)])
        except LabctlError:
            continue
        if len(items) == MOST_ITEMS:
            break
    return items


@public_errors()
def _item(path: Path) -> Item | None:
    changed_s, ending = path.stat().st_mtime, path.suffix.lower()
    if (path / MANIFEST).is_file():
        return Item(path, "Campaign", changed_s, f"{len(list(path.glob('point_*.json')))} points")
    if path.is_file() and ending in (".toml", ".json") and (calibration := load_calibration(path)):
        return Item(
            path,
            "Calibration",
            changed_s,
            "Simulated: " * calibration.is_simulated + ", ".join(calibration.steps),
        )
    if path.is_file() and ending == ".h5":
        try:
            with public_errors(), Recording(path) as recording:
                return Item(path, "Recording", changed_s, recording.header.notes[:500])
        except LabctlError as error:
            return Item(path, "Recording", changed_s, f"⚠ Does not open: {error}")
    return None


@public_errors()
def contents_of(item: Item, progress: Progress) -> Contents:
    if item.kind == "Recording":
        return _of_recording(item.path, progress)
    return _of_calibration(item.path) if item.kind == "Calibration" else _of_campaign(item.path)


def _changed(settings: dict[str, Any]) -> dict[str, str]:
    bench = build_bench(settings)
    changed = bench.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    defaults = implied_values(build_bench({}))
    tables = {name: table for name, table in changed.items() if isinstance(table, dict)}
    flat = {f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()}
    return {key: as_text(value) for key, value in flat.items() if defaults.get(key) != value}


def _of_recording(path: Path, progress: Progress) -> Contents:
    with Recording(path) as recording:
        header = recording.header
    result = analyze(path, progress=progress)
    results = {label: text for label, text in analysis_rows(result) if label != "Rejected"}
    results |= {"Calibrated": "yes" if header.calibration else "no", "Warnings": " ".join(result.warnings)}
    curves = {"Range against time": track_curve(result.track)}
    if result.maps:
        ranges_m, power = result.maps.spectra().profile(
            [each.velocity_mps or 0.0 for each in result.targets] or [0.0],
            [each.range_m + result.maps.zero_m for each in result.targets],
        )
        curves["Range profile"] = (
            ranges_m - result.maps.zero_m,
            10 * np.log10(power / np.nanmedian(power) + _FLOOR),
        )
    return Contents(
        results, _changed(header.settings) | {"scope.sample_rate_hz": as_text(header.sample_rate_hz)}, curves
    )


def _of_calibration(path: Path) -> Contents:
    calibration, shares = load_calibration(path), np.linspace(0, 1, 101)
    steps = calibration.steps if calibration else {}
    results = dict(
        described(key, each.value, each.uncertainty)
        for step in steps.values()
        for key, each in step.values.items()
    )
    bends = steps["sweep"].curves.get("bend", []) if "sweep" in steps else []
    curves = {
        title: (shares, 100 * departure(terms, shares))
        for title, terms in zip(PLOTS["Calibration"], bends, strict=False)
    }
    return Contents(
        results, {key: str(value) for step in steps.values() for key, value in step.settings.items()}, curves
    )


def _of_campaign(path: Path) -> Contents:
    try:
        plan = json.loads((path / MANIFEST).read_bytes())["plan"]
        results, settings = {"Periods a point": f"{plan['periods']:,}"}, _changed(plan["bench"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path / MANIFEST} is damaged; copy the campaign again") from None
    if not (path / TABLE).is_file():
        return Contents(results | {"State": "Not finished; start it again to go on"}, settings)
    try:
        with (path / TABLE).open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        rate, scatter, snr = (
            np.array([float(row.get(key) or "nan") for row in rows])
            for key in ("rate_bits", "range_std_m", "comm_snr_db")
        )
        varied = {
            key: ", ".join(dict.fromkeys(row[key] for row in rows))
            for key in (rows[0] if rows else ())
            if "." in key
        }
    except (ValueError, TypeError, csv.Error):
        raise InputError(f"{path / TABLE} is damaged; start the campaign again to write it anew") from None
    results |= {"Points": str(len(rows)), "Failed": str(sum(bool(row.get("error")) for row in rows))}
    return Contents(results, settings | varied, {"The trade-off": (rate, 1e6 * scatter), "Rate": (snr, rate)})
