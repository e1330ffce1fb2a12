"""The kinds of value that an emulator keeps, and how each is read and written on the wire."""

import functools
import math
import re
from dataclasses import dataclass
from typing import Any, Protocol


class CommandError(Exception):
    """Goes to the error queue. The client hears nothing."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


@functools.cache
def header_regex(pattern: str) -> re.Pattern[str]:
    """From a manual's spelling: capitals are the short form, [] is optional and # is a channel number.

    >>> bool(header_regex("[SOURce#:]VOLTage:OFFSet").fullmatch("sour2:voltage:offs"))
    True
    """
    text = pattern.replace("*", r"\*").replace("?", r"\?").replace("[", "(?:").replace("]", ")?")
    text = re.sub(r"([a-z]+)", r"(?:\1)?", text)
    return re.compile(text.replace("#", r"(\d*)"), re.IGNORECASE)


def parse_number(text: str | bytes) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise CommandError(-104, "Data type error")
    return value


class Setting(Protocol):
    """`initial` is what the last user left."""

    @property
    def initial(self) -> Any: ...
    def parse(self, text: str) -> Any: ...
    def show(self, value: Any) -> str: ...


@dataclass(frozen=True)
class Number:
    """Clamped and rounded in silence."""

    initial: float
    lowest: float = -math.inf
    highest: float = math.inf
    step: float = 0.0

    def parse(self, text: str) -> float:
        named = {"MIN": self.lowest, "MAX": self.highest, "INF": self.highest}.get(text.upper()[:3])
        value = min(max(parse_number(text) if named is None else named, self.lowest), self.highest)
        return round(value / self.step) * self.step if self.step and math.isfinite(value) else value

    def show(self, value: float) -> str:
        return f"{min(value, 9.9e37):+.15E}"


@dataclass(frozen=True)
class Steps:
    """One of a few values: the first that is no less than the one asked for."""

    initial: float
    values: tuple[float, ...]

    def parse(self, text: str) -> float:
        wanted = parse_number(text) * (1 - 1e-9)
        return min((value for value in self.values if value >= wanted), default=max(self.values))

    def show(self, value: float) -> str:
        return f"{value:.6E}"


def decades(*mantissas: float, lowest: float, highest: float) -> tuple[float, ...]:
    values = (float(f"{mantissa}e{power}") for power in range(-12, 12) for mantissa in mantissas)
    return tuple(value for value in values if lowest <= value <= highest)


@dataclass(frozen=True)
class Switch:
    initial: bool

    def parse(self, text: str) -> bool:
        return Choice("", "ON|OFF|1|0").parse(text) in ("ON", "1")

    def show(self, value: bool) -> str:
        return str(int(value))


@dataclass(frozen=True)
class Choice:
    """`options` are spelled as in a manual, with | between them. The short form is kept."""

    initial: str
    options: str

    def parse(self, text: str) -> str:
        for option in self.options.split("|"):
            if found := header_regex(option).fullmatch(text.replace("'", '"')):
                return re.sub("[a-z]", "", option).replace("#", "".join(found.groups()))
        raise CommandError(-224, "Illegal parameter value")

    def show(self, value: str) -> str:
        return value
