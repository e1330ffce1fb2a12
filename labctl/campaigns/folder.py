"""A campaign's folder. A point is done once its result is there, which is written last and in one move."""

import contextlib
import dataclasses
import hashlib
import itertools
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from calibration.model import Calibration
from labctl.bench.envelope import envelope_symbols
from labctl.bench.in_effect import implied_values
from labctl.bench.instruments import LINK_KEYS
from labctl.bench.load import Overrides, build_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError, TakenError
from labctl.files.calibration_file import as_calibration
from labctl.paths import claim, replacing
from labctl.running.simulation import impairments_of
from labctl.running.slots import file_lock, state_folder, try_lock
from recordings.reader import Recording

_FORMAT, _VERSION = "labctl-campaign", 1
TABLE, PLOT = "results.csv", "results.png"
MANIFEST, _REPLACED_MARK = "campaign.json", "REPLACED.txt"
_START_AGAIN = "choose another folder, or add --force to start it again"
# The folder may hold the user's files too, so only names of these very shapes are moved or deleted.
_POINT = r"point_[A-Za-z0-9_.=+-]*_[0-9a-f]{8}"
_SUMMARIES = f"{re.escape(TABLE)}|{re.escape(PLOT)}"
_DRAFTS = rf"(\.[0-9a-f]+)*\.{_POINT}\.(h5|json|count)|\.\d+\.({_SUMMARIES}|{re.escape(MANIFEST)}|\d+\.new)"


def point_name(settings: dict[str, Any]) -> str:
    """For people to read, and with a digest to keep apart what reads alike.

    >>> point_name({"envelope.nsp": 0.5, "scope.model": "../rigol"})[:-9]
    'point_nsp=0.5_model=..-rigol'
    """
    plain = {key: float(value) if type(value) is int else value for key, value in sorted(settings.items())}
    words = "_".join(
        f"{key.rpartition('.')[2]}={f'{value:g}' if type(value) is float else value}"
        for key, value in plain.items()
    )
    digest = hashlib.sha256(json.dumps(plain, default=str).encode()).hexdigest()[:8]
    return f"point_{re.sub(r'[^A-Za-z0-9_.=+]', '-', words)[:120]}_{digest}"


def plan_of(bench: Bench, calibration: Calibration | None, periods: int) -> dict[str, Any]:
    """What all points share. A pattern from a file counts by its content."""
    plan: dict[str, Any] = {
        "periods": periods,
        "calibration": calibration and calibration.model_dump(mode="json"),
        "bench": bench.as_dict(),
    }
    if bench.envelope.symbols_file:
        plan["symbols_sha256"] = hashlib.sha256(envelope_symbols(bench).tobytes()).hexdigest()
    return plan


def _flattened(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= _flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _what_counts(plan: dict[str, Any], point: Overrides) -> dict[str, Any]:
    """The values in effect at a point, without those that only concern reaching the instruments.

    They differ from point to point also in a key that is left out and follows a varied one.
    """
    bench = build_bench(plan.get("bench", {}), point)
    if stored := plan.get("calibration"):
        plan = plan | {
            "calibration": as_calibration(stored, "the campaign's calibration").model_dump(mode="json")
        }
    flat = _flattened({key: each for key, each in plan.items() if key != "bench"} | bench.as_dict())
    impairments = _flattened(dataclasses.asdict(impairments_of(bench)), "sim.impairments.")
    flat = (
        implied_values(bench)
        | {key: each for key, each in flat.items() if not key.startswith("sim.impairments.")}
        | impairments
    )
    kept = {
        key: each
        for key, each in flat.items()
        if not key.endswith(tuple(f".{name}" for name in (*LINK_KEYS, "retries", "symbols_file")))
    }
    return kept | {"simulated": bench.is_simulated}


@contextlib.contextmanager
def alone_in(path: Path) -> Iterator[None]:
    """Two campaigns in one folder would delete each other's drafts, and mix their points under one plan."""
    digest = hashlib.sha256(os.fsencode(os.path.normcase(path))).hexdigest()[:16]
    if not try_lock(lock := file_lock(state_folder() / f"campaign-{digest}.lock")):
        raise InputError(f"another campaign is running in {path}; wait for it, or choose another folder")
    try:
        yield
    finally:
        lock.release()


class CampaignFolder:
    def __init__(
        self, path: Path, plan: dict[str, Any], points: Mapping[str, Overrides], force: bool
    ) -> None:
        """`plan` is what all points share, and `points` has the bench keys of each by its name.

        The grid may grow from run to run, but no finished point may fall out of it.
        """
        self.path, manifest = path, path / MANIFEST
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; give a folder for the campaign")
        self._plan = plan
        has_points = bool(self._files(rf"{_POINT}\.(h5|json)"))
        # They stay as they are until the first new point is in hand.
        self.holds_older_points = force and has_points
        if not force and manifest.exists():
            self._check(manifest, plan, points)
        elif not force and (has_points or any((path / name).exists() for name in (TABLE, PLOT))):
            raise TakenError(
                f"{path} holds results of unknown settings", "choose another folder, or add --force"
            )
        claim(manifest, True)
        if not self.holds_older_points:
            self._write_manifest()
        self.remove_drafts()

    def _files(self, pattern: str) -> list[Path]:
        return [file for file in self.path.glob("*") if re.fullmatch(pattern, file.name)]

    @property
    def replaced(self) -> list[Path]:
        """The folders into which `force` has moved older points."""
        return sorted(mark.parent for mark in self.path.glob(f"replaced-*/{_REPLACED_MARK}"))

    def drop_replaced(self) -> None:
        for folder in self.replaced:
            shutil.rmtree(folder)

    def _set_aside(self) -> None:
        """As a campaign of its own. The manifest changes last, so that it is true at every moment."""
        names = (self.path / f"replaced-{number}" for number in itertools.count(1))
        (aside := next(name for name in names if not name.exists())).mkdir()
        (aside / _REPLACED_MARK).write_text(
            "labctl deletes this folder once the campaign above it is whole.\n"
        )
        if (manifest := self.path / MANIFEST).exists():
            shutil.copyfile(manifest, aside / MANIFEST)
        for pattern in (rf"{_POINT}\.json", rf"{_POINT}\.h5", _SUMMARIES):
            for file in self._files(pattern):
                file.replace(aside / file.name)
        self._write_manifest()
        self.holds_older_points = False

    def _write_manifest(self) -> None:
        self._write(self.path / MANIFEST, {"format": _FORMAT, "version": _VERSION, "plan": self._plan})

    def _check(self, manifest: Path, plan: dict[str, Any], points: Mapping[str, Overrides]) -> None:
        stored, cure = self._read(manifest) or {}, _START_AGAIN
        if (
            stored.get("format") != _FORMAT
            or not isinstance(stored.get("plan"), dict)
            or stored.get("version") != _VERSION
        ):
            raise TakenError(f"{manifest} is damaged, or from a newer labctl", cure)
        done, plan = {file.stem for file in self._files(rf"{_POINT}\.json")}, json.loads(json.dumps(plan))
        for name in sorted(done & points.keys()) if plan != stored["plan"] else ():
            was, now = (_what_counts(each, points[name]) for each in (stored["plan"], plan))
            if changed := [key for key in was | now if was.get(key) != now.get(key)]:
                key = min(changed)
                raise TakenError(
                    f"{self.path} holds points made with {key} = {was.get(key)}, not {now.get(key)}", cure
                )
        if strays := done - points.keys():
            raise TakenError(f"{self.path} holds {min(strays)}, which is not in this grid", cure)

    def result(self, name: str) -> dict[str, Any] | None:
        stored = None if self.holds_older_points else self._read(self.path / f"{name}.json")
        return stored if stored and "targets" in stored and (self.path / f"{name}.h5").exists() else None

    def check_pattern(self, name: str, bench: Bench) -> None:
        """A point may have a pattern file of its own, of which the plan knows nothing."""
        if (path := bench.envelope.symbols_file) == self._plan["bench"]["envelope"].get(
            "symbols_file"
        ) or not path:
            return
        with Recording(self.path / f"{name}.h5") as recording:
            sent = recording.header.symbols
        if sent is None or not np.array_equal(sent, envelope_symbols(bench).astype(sent.dtype)):
            raise TakenError(f"{path} has changed since {name} was measured with it", _START_AGAIN)

    def keep(self, name: str, draft: Path, values: dict[str, Any]) -> None:
        if not draft.exists():
            raise InputError(
                f"the workers do not see {self.path}; use a folder that the whole cluster shares"
            )
        if self.holds_older_points:
            self._set_aside()
        draft.replace(self.path / f"{name}.h5")
        self._write(self.path / f"{name}.json", values)

    def remove_drafts(self) -> None:
        for draft in self._files(_DRAFTS):
            draft.unlink(missing_ok=True)

    @staticmethod
    def _read(path: Path) -> dict[str, Any] | None:
        try:
            content = json.loads(path.read_bytes())
        except (OSError, ValueError):
            return None
        return content if isinstance(content, dict) else None

    @staticmethod
    def _write(path: Path, content: dict[str, Any]) -> None:
        with replacing(path) as draft:
            draft.write_text(json.dumps(content, indent=1), encoding="utf-8")
