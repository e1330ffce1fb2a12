"""How each of a scope's files was opened, so that it opens the same way again."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

_MOST_KEPT = 200


@dataclass(frozen=True)
class ImportChoices:
    """All that the dialog asks, as it was typed. `channels` are by role, and `values` by key."""

    paths: list[str]
    channels: dict[str, str] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)
    shape: str = "triangle"
    dtype: str | None = None
    symbols: str = ""
    others: str = ""

    def channels_for(self, paths: list[Path]) -> dict[str, str]:
        """Among several files a channel goes by its file's name, and those follow in the same order."""
        names = {Path(old).name: new.name for old, new in zip(self.paths, paths, strict=False)}
        parts = {role: name.partition(":") for role, name in self.channels.items()}
        return {role: names.get(file, file) + colon + rest for role, (file, colon, rest) in parts.items()}


def _listed(kept: str) -> list[ImportChoices]:
    try:
        return [ImportChoices(**each) for each in json.loads(kept)]
    except (ValueError, TypeError):  # there are none yet, or they are another version's
        return []


def with_choices(kept: str, choices: ImportChoices) -> str:
    others = [each for each in _listed(kept) if each.paths != choices.paths]
    return json.dumps([asdict(each) for each in (choices, *others)][:_MOST_KEPT])


def choices_for(kept: str, paths: list[Path]) -> ImportChoices | None:
    """Those for these very files, or else the latest for others of their kind in their folder."""
    own, listed = [str(path.absolute()) for path in paths], _listed(kept)

    def kinds(names: list[str]) -> list[tuple[Path, str]]:
        return [(Path(name).parent, Path(name).suffix.lower()) for name in names]

    alike = [each for each in listed if kinds(each.paths) == kinds(own)]
    return next((each for each in alike if each.paths == own), alike[0] if alike else None)
