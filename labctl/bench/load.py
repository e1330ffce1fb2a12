"""Read a bench file, apply overrides, and say plainly what is wrong with either."""

import contextlib
import copy
import difflib
import logging
import os
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from labctl.bench.schema import Bench
from labctl.bench.table import Table
from labctl.errors import InputError, public_errors
from labctl.paths import PathLike, as_path
from recordings.text import read_text

Overrides = Mapping[str, Any]
_SYMBOLS_KEY = "envelope.symbols_file"
_LIMITS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


@public_errors()
def load_bench(path: Bench | PathLike | None = None, overrides: Overrides | None = None) -> Bench:
    """The settings in a bench file, or the simulated default, with overrides such as {"sim.range_m": 3}.

    In place of a file, it takes settings that it gave before, and leaves those as they are.

    >>> load_bench(overrides={"sweep.period_s": 20e-6}).symbol_rate_hz
    25000000.0
    """
    return check_models(build_bench(settings_of(path), _with_full_path(overrides)))


def settings_of(source: Bench | PathLike | None) -> dict[str, Any]:
    """As they were given, and unchecked."""
    if isinstance(source, Bench):
        return source.model_dump(exclude_unset=True)
    return {} if source is None else _read_toml(as_path(source))


def _with_full_path(overrides: Overrides | None) -> Overrides | None:
    """So that it names the same file in a worker, and after a change of folder."""
    if overrides is not None and not (
        isinstance(overrides, Mapping) and all(isinstance(key, str) for key in overrides)
    ):
        raise InputError('overrides map dotted keys to values, as in {"envelope.nsp": 0.9}')
    if overrides and isinstance(name := overrides.get(_SYMBOLS_KEY), str | os.PathLike) and name:
        return {**overrides, _SYMBOLS_KEY: str(as_path(name).absolute())}
    return overrides


def check_models(bench: Bench) -> Bench:
    for name, table in bench.instruments.items():
        try:
            table.check_model()
        except ValueError as error:
            raise InputError(f"{name}.model: {error}") from None
    return bench


def as_bench(bench: Bench | PathLike | None) -> Bench:
    return bench if isinstance(bench, Bench) else load_bench(bench)


def files_of(*arguments: object) -> list[PathLike]:
    """The files that these name, which no output may replace."""
    named = [each.envelope.symbols_file if isinstance(each, Bench) else each for each in arguments]
    return [each for each in named if isinstance(each, str | os.PathLike)]


def build_bench(settings: dict[str, Any], overrides: Overrides | None = None) -> Bench:
    """It leaves the models unchecked, since a recording opens also where their drivers are missing."""
    settings = copy.deepcopy(settings)
    for key, value in (overrides or {}).items():
        _override(settings, key, value, overrides or {})
    try:
        return Bench.model_validate(settings)
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["loc"] != ("version",))
        more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
        raise InputError(describe(problems[0]) + more) from None


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """From KEY=VALUE. A value is a number, else TOML, else text.

    >>> parse_overrides(["sim.range_m=.5", "sweep.shape=sawtooth", "sweep_awg.channels=[2, 1]"])
    {'sim.range_m': 0.5, 'sweep.shape': 'sawtooth', 'sweep_awg.channels': [2, 1]}
    """
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set takes KEY=VALUE, as in sim.range_m=3, not {assignment!r}")
        overrides[key.strip()] = _parse_value(text.strip())
    return overrides


def parse_grid(assignments: list[str]) -> dict[str, list[Any]]:
    """From KEY=V1,V2,…

    >>> parse_grid(["envelope.nsp=0.1, .5", "sim.impairments=none,typical", "sweep_awg.channels=[1,2],[2,1]"])
    {'envelope.nsp': [0.1, 0.5], 'sim.impairments': ['none', 'typical'], 'sweep_awg.channels': [[1, 2], [2, 1]]}
    """
    grid: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not (key and text.strip(" ,")) or key in grid:
            raise InputError(
                f"--vary takes KEY=V1,V2,... once for each key, as in envelope.nsp=0.1,0.9; not {assignment!r}"
            )
        listed = _parse_value(f"[{text}]")
        grid[key] = (
            listed
            if isinstance(listed, list)
            else [_parse_value(each.strip()) for each in text.split(",") if each.strip()]
        )
    return grid


def _parse_value(text: str) -> Any:
    for parse in (int, float, lambda text: tomllib.loads(f"value = {text}")["value"]):
        with contextlib.suppress(ValueError, RecursionError):
            return parse(text)
    return text


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        settings = tomllib.loads(read_text(path, 1_000_000))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}; labctl init writes an example") from None
    if not any(value != {} for name, value in settings.items() if name != "version"):
        logging.getLogger("labctl").warning(
            "%s sets nothing, so the defaults apply, and the bench is simulated. labctl init writes an example.",
            path,
        )
    envelope = settings.get("envelope")
    if isinstance(envelope, dict) and isinstance(name := envelope.get("symbols_file"), str) and name:
        envelope["symbols_file"] = str(path.absolute().parent / as_path(name))
    return settings


def _override(settings: dict[str, Any], key: str, value: Any, overrides: Overrides) -> None:
    names, table, schema = key.split("."), settings, _subtable(None, "")
    for depth, name in enumerate(names):
        # An override replaces the file's other way of saying the same thing.
        for other in schema.displaced_by(name) if schema and value is not None else ():
            if not any(f"{given}.".startswith(".".join([*names[:depth], other, ""])) for given in overrides):
                table.pop(other, None)
        if depth == len(names) - 1:
            table[name] = value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)  # NumPy's
            return
        inner = table.get(name, "typical" if name == "impairments" else {})
        if name == "impairments" and isinstance(inner, str):
            inner = {"base": inner}
        if not isinstance(inner, dict):
            raise InputError(f"{key}: {name} is not a table")
        table[name] = inner
        table, schema = inner, schema and _subtable(schema, name)


def _subtable(schema: type[Table] | None, name: str) -> type[Table] | None:
    """The kind of table under a key, if it holds one. With no schema, the root."""
    if schema is None:
        return Bench
    annotation = schema.model_fields[name].annotation if name in schema.model_fields else None
    kinds = (annotation, *typing.get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Table)), None)


def tables(schema: type[Table] = Bench, prefix: str = "") -> Iterator[tuple[str, type[Table]]]:
    """Every table, with the dotted prefix of its keys."""
    yield prefix, schema
    for name in schema.model_fields:
        if inner := _subtable(schema, name):
            yield from tables(inner, f"{prefix}{name}.")


def describe(problem: ErrorDetails) -> str:
    names = [str(part) for part in problem["loc"] if not isinstance(part, int)]
    key, value, context = ".".join(names), problem["input"], problem.get("ctx", {})
    if problem["type"] == "extra_forbidden":
        if isinstance(value, dict) and len(value) == 1:
            key += f".{next(iter(value))}"
        return f"unknown key {key}; did you mean {nearest_key(key)}?"
    shown = (
        ""
        if isinstance(value, dict)
        else f" is {str(value)[:40]!r}"
        if isinstance(value, str)
        else f" is {value}"
    )
    for name, words in _LIMITS.items():
        if name in context:
            return f"{key}{shown}; it must be {words} {context[name]:g}"
    if problem["type"] == "model_type":
        return f"{key}{shown}; it must be a table, as in [{key}]"
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should be", "it must be")
    return f"{key}{shown}{';' if shown else ':'} {reason}" if key else reason


def nearest_key(key: str) -> str:
    keys = [prefix + name for prefix, schema in tables() for name in schema.model_fields]

    def likeness(candidate: str) -> float:
        pairs = ((key.lower(), candidate), (key.rpartition(".")[2].lower(), candidate.rpartition(".")[2]))
        return sum(difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs)

    return max(keys, key=likeness)
