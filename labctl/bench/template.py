"""Write a bench file with every key, its comment and its default."""

import json
import textwrap
from typing import Any

from labctl.bench.load import tables
from labctl.bench.schema import Bench
from labctl.bench.table import ListedTable

_PREFACE = """\
# A labctl bench file. Units are SI, and end each key's name.
# A line that starts with one # shows a key's default, or an example; remove the # to change it.
"""


def bench_text(bench: Bench) -> str:
    """What was set is written out, and the rest is shown in comments."""
    given = bench.model_dump(mode="json", exclude_unset=True, exclude_none=True) | {"version": bench.version}
    schemas, lines = dict(tables()), [_PREFACE]
    for prefix, schema in schemas.items():
        if issubclass(schema, ListedTable):
            continue
        values: Any = given
        for name in prefix.split(".")[:-1]:
            values = (values or {}).get(name)
        if prefix:
            is_optional = values is None and (prefix.count(".") > 1 or getattr(bench, prefix[:-1]) is None)
            lines += ["", *_comment(schema.__doc__), f"{'# ' if is_optional else ''}[{prefix[:-1]}]"]
        for name, field in schema.model_fields.items():
            inner = schemas.get(f"{prefix}{name}.")
            is_set = name in (values or {})
            if inner and not issubclass(inner, ListedTable) and (is_set or not field.examples):
                continue
            value = values[name] if is_set else field.examples[0] if field.examples else field.default
            lines += [*_comment(field.description), f"{'' if is_set else '# '}{name} = {toml_value(value)}"]
    return "\n".join(lines) + "\n"


def _comment(text: str | None) -> list[str]:
    return textwrap.wrap(text or "", 110, initial_indent="## ", subsequent_indent="## ")


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, float) and abs(value) >= 1e5 and float(short := f"{value:.6g}") == value:
        return short if "e" in short else f"{short}.0"
    if isinstance(value, str):  # JSON escapes a character past U+FFFF as a pair, which TOML refuses
        escaped = (f"\\U{ord(each):08x}" if ord(each) > 0xFFFF else json.dumps(each)[1:-1] for each in value)
        return f'"{"".join(escaped)}"'
    return json.dumps(value)
