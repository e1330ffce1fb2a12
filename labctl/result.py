"""What every result shares."""

import dataclasses
import math
from typing import Any

import numpy as np


class Result:
    def to_dict(self: Any) -> dict[str, Any]:
        """As `--json` prints it: without the bulky arrays, and with None for what is not finite."""
        names = [each.name for each in dataclasses.fields(self) if each.repr]
        return {name: _plain(getattr(self, name)) for name in names}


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
