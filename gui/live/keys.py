"""The keys of the bench file, described for a form."""

import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pydantic.fields import FieldInfo

from labctl.bench.instruments import InstrumentTable
from labctl.bench.load import parse_overrides, tables
from labctl.bench.table import ListedTable, Table
from labctl.bench.template import toml_value
from labctl.quantities import without_unit

# Longer endings first.
_UNITS = {
    "v_per_root_hz": "V/√Hz",
    "hz_per_v": "Hz/V",
    "v_per_s": "V/s",
    "v_per_w": "V/W",
    **{unit.lower(): unit for unit in ("Hz", "dBm", "dB", "Vpp", "ppm", "V", "A", "W", "m", "s")},
    "mps": "m/s",
    "ohm": "Ω",
    "deg": "°",
}
_LIMITS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


@dataclass(frozen=True)
class Key:
    """`name` is dotted. `default` is empty where leaving the key out has a meaning of its own."""

    name: str
    unit: str
    limits: str
    description: str
    default: str
    example: str
    choices: tuple[str, ...]


@dataclass(frozen=True)
class Section:
    name: str
    description: str
    is_optional: bool
    keys: tuple[Key, ...]


def unit_of(name: str) -> str:
    """
    >>> unit_of("sweep.tuning_hz_per_v"), unit_of("range_m"), unit_of("order")
    ('Hz/V', 'm', '')
    """
    return next((unit for ending, unit in _UNITS.items() if name.endswith(f"_{ending}")), "")


def as_text(value: Any) -> str:
    """As it would be typed after --set KEY=."""
    return value if isinstance(value, str) else toml_value(value)


def parse_typed(texts: Mapping[str, str]) -> dict[str, Any]:
    """
    >>> parse_typed({"sweep.period_s": "10 µs", "sweep.shape": "sawtooth"})
    {'sweep.period_s': 1e-05, 'sweep.shape': 'sawtooth'}
    """
    return parse_overrides([f"{key}={without_unit(text, unit_of(key))}" for key, text in texts.items()])


def sections() -> list[Section]:
    schemas = {prefix[:-1]: schema for prefix, schema in tables() if not issubclass(schema, ListedTable)}
    found = []
    for name, schema in list(schemas.items())[1:]:
        parent, _, own = name.rpartition(".")
        keys = tuple(
            _key(schema, f"{name}.{key}", field)
            for key, field in schema.model_fields.items()
            if f"{name}.{key}" not in schemas
        )
        found.append(
            Section(name, schema.__doc__ or "", schemas[parent].model_fields[own].default is None, keys)
        )
    return found


def _key(schema: type[Table], name: str, field: FieldInfo) -> Key:
    limits = [
        f"{sign} {getattr(each, kind):g}"
        for each in field.metadata
        for kind, sign in _LIMITS.items()
        if hasattr(each, kind)
    ]
    default = "typical" if name == "sim.impairments.base" else field.default
    is_model = issubclass(schema, InstrumentTable) and name.endswith(".model")
    return Key(
        name,
        unit_of(name),
        ", ".join(limits),
        field.description or "",
        "" if default in (None, (), {}) else as_text(default),
        as_text(field.examples[0]) if field.examples else "",
        tuple(schema.models()) if is_model else _choices(field.annotation),  # type: ignore[attr-defined]
    )


def _choices(annotation: Any) -> tuple[str, ...]:
    kinds = (annotation, *typing.get_args(annotation))
    literals = (typing.get_args(kind) for kind in kinds if typing.get_origin(kind) is Literal)
    return ("false", "true") if bool in kinds else next(literals, ())
