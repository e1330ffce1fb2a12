"""The points of a campaign: every combination of the bench's keys and of the user's own axes."""

import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from calibration.model import Calibration
from labctl.analysis.results import table_row
from labctl.bench.load import load_bench, nearest_key
from labctl.bench.schema import Bench
from labctl.campaigns.batch import Values, failure
from labctl.campaigns.folder import point_name
from labctl.campaigns.theory import THEORY_COLUMNS
from labctl.errors import InputError, public_errors
from labctl.running.measurement import checked_periods
from labctl.running.setup import Setup, require_go_ahead, set_up

MAX_POINTS = 10_000


def is_own_axis(key: str) -> bool:
    return "." not in key and key not in Bench.model_fields


def bench_keys(settings: Values) -> Values:
    return {key: value for key, value in settings.items() if not is_own_axis(key)}


def check_own_axes(keys: Iterable[str], has_mover: bool) -> None:
    for key in filter(is_own_axis, keys):
        if not has_mover:
            raise InputError(
                f"unknown key {key}; did you mean {nearest_key(key)}? An axis of your own needs Python's before_point"
            )
        if key in (*table_row(failure("")), *THEORY_COLUMNS, "recording"):
            raise InputError(f"{key} is a column of the results too; give your axis another name")


def lists_of(vary: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    if not (isinstance(vary, Mapping) and all(isinstance(key, str) for key in vary)):
        raise InputError('vary maps each key to its values, as in {"envelope.nsp": [0.1, 0.9]}')
    return {key: _listed(key, values) for key, values in vary.items()}


def grid_of(lists: Mapping[str, Sequence[Any]]) -> list[Values]:
    if not lists or not 0 < (count := math.prod(map(len, lists.values()))) <= MAX_POINTS:
        raise InputError(f"a campaign takes 1 to {MAX_POINTS:,} points; give --vary KEY=V1,V2,...")
    grid = [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]
    if len(set(map(point_name, grid))) < count:
        raise InputError(
            "a value is given twice; to repeat a point, vary sim.seed on the simulated bench, or an axis of your own"
        )
    return grid


def _listed(key: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{key} is varied over {values!r}; give a list of values")
    listed = [
        each.tolist() if hasattr(each, "tolist") else each
        for each in itertools.islice(values, MAX_POINTS + 1)
    ]
    listed = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in listed]
    try:
        json.dumps(listed)  # anything else would give a point another name in the next run
    except (TypeError, ValueError):
        raise InputError(
            f"{key} has a value that cannot be stored; use numbers, text, or lists of them"
        ) from None
    return listed


def setups_of(
    base: Bench, calibration: Calibration | None, grid: list[Values], periods: int, laser_on: bool
) -> list[Setup | InputError]:
    """A point that cannot be is a failed point. If none can be, the mistake is in the command."""
    setups: list[Setup | InputError] = []
    for settings in grid:
        try:
            with public_errors():
                setup = set_up(load_bench(base, bench_keys(settings)), calibration)
            checked_periods(setup.bench, periods)
            require_go_ahead(setup.bench, laser_on)
            setups.append(setup)
        except InputError as error:
            setups.append(error)
    if isinstance(setups[0], InputError) and not any(isinstance(each, Setup) for each in setups):
        raise setups[0]
    return setups
