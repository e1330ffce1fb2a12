"""Read and write a calibration."""

import json
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from calibration.model import VERSION, Calibration
from labctl.bench.template import toml_value
from labctl.errors import InputError
from labctl.paths import PathLike, as_path, replacing
from recordings.text import read_text

_PREFACE = "# A labctl calibration. Units are SI, and each uncertainty is one standard deviation.\n"


def as_calibration(content: Any, source: object) -> Calibration:
    if not isinstance(content, dict) or content.get("format") != Calibration().format:
        raise InputError(f"{source} is no labctl calibration; write one with labctl calibrate")
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise InputError(
            f"{source} has version {version}, and this labctl reads up to {VERSION}; upgrade labctl"
        )
    try:
        return Calibration.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        reason = problem["msg"].removeprefix("Value error, ")
        raise InputError(
            f"{source}: {'.'.join(map(str, problem['loc']))}: {reason}; calibrate again"
        ) from None


def load_calibration(path: PathLike | None) -> Calibration | None:
    if path is None:
        return None
    text = read_text(as_path(path), 1_000_000)
    try:
        content = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is no readable calibration ({error}); write one with labctl calibrate"
        ) from None
    return as_calibration(content, path)


def write_calibration(path: Path, calibration: Calibration) -> None:
    """As TOML, or as JSON under a name that ends in .json."""
    content = calibration.model_dump(mode="json")
    lines = [_PREFACE, *(f"{key} = {toml_value(content[key])}" for key in ("format", "version"))]
    for name, step in content["steps"].items():
        lines += ["", f"[steps.{name}]", f"date = {step['date']}"]
        lines += ["simulated = true"] * step["simulated"]
        for group in ("instruments", "settings", "values", "curves"):
            lines += [
                f"{group}.{json.dumps(key) if '.' in key else key} = {toml_value(each)}"
                for key, each in step[group].items()
            ]
    with replacing(path) as draft:
        text = json.dumps(content, indent=2) if path.suffix.lower() == ".json" else "\n".join(lines)
        draft.write_text(text + "\n", encoding="utf-8")
