"""What every result shares: its JSON, and how it reads at a prompt and in a notebook."""

import dataclasses
import html
import math
import textwrap
from typing import Any

import numpy as np

Rows = list[tuple[str, str]]
_LINE_CHARACTERS, _CELL_CHARACTERS, _MOST_ITEMS = 240, 400, 6


class Result:
    def __init_subclass__(cls) -> None:
        # Or @dataclass would write one with every field in it.
        cls.__repr__ = Result.__repr__  # type: ignore[method-assign]

    def to_dict(self: Any) -> dict[str, Any]:
        """As `--json` prints it: without the bulky arrays, and with None for what is not finite."""
        return {name: _plain(value) for name, value in self._values().items()}

    def __repr__(self) -> str:
        count = len(getattr(self, "warnings", ()))
        warned = f"; {count} warning{'s' * (count > 1)}" if count else ""
        headline = textwrap.shorten(self._headline(), _LINE_CHARACTERS, placeholder=" ...")
        return f"<{type(self).__name__}: {headline}{warned}>"

    def __str__(self) -> str:
        width = max((len(label) for label, _ in self._rows_and_warnings()), default=0)
        return "\n".join(f"{label:<{width}}  {text}" for label, text in self._rows_and_warnings())

    def _repr_html_(self) -> str:
        row = '<tr><th style="text-align: left">{}</th><td style="text-align: left">{}</td></tr>'
        rows = "".join(row.format(*map(html.escape, each)) for each in self._rows_and_warnings())
        return f"<table>{rows}</table>"

    def _values(self: Any) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self) if each.repr}

    def _headline(self) -> str:
        return ", ".join(f"{label}={text}" for label, text in self._lines())

    def _lines(self) -> Rows:
        values = self._values()
        values.pop("warnings", None)
        return [
            (name, _short(value)[:_CELL_CHARACTERS]) for name, value in values.items() if value is not None
        ]

    def _rows_and_warnings(self) -> Rows:
        return [*self._lines(), *(("Warning", each) for each in getattr(self, "warnings", ()))]


def _short(value: Any) -> str:
    if isinstance(value, Result):
        return str(getattr(value, "name", None) or repr(value))
    if isinstance(value, list | tuple | dict):
        items = list(value.values() if isinstance(value, dict) else value)
        if len(items) > _MOST_ITEMS or any(isinstance(each, list | dict) for each in items):
            return f"({len(items):,} entries)"
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key}: {_short(each)}" for key, each in value.items()) + "}"
        return "[" + ", ".join(map(_short, items)) + "]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _plain(value: Any) -> Any:
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
