"""Tell what a file is that was dropped on a window."""

from pathlib import Path
from typing import Literal

from labctl.files.info import ChannelInfo, info
from labctl.files.restoring import is_export
from recordings.opening import is_recording

Kind = Literal["bench", "recording", "export", "foreign"]


def kind_of(path: Path) -> Kind:
    if path.suffix.lower() == ".toml":
        return "bench"
    return "recording" if is_recording(path) else "export" if is_export(path) else "foreign"


def channels_of(paths: list[Path], dtype: str | None) -> dict[str, ChannelInfo]:
    """By the name that picks each in an import's mapping."""
    return {
        f"{path.name}:{channel.name}" if len(paths) > 1 else channel.name: channel
        for path in paths
        for channel in info(path, dtype=dtype).channels
    }
