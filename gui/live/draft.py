"""A bench file as it is being typed, with whatever is wrong with it."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gui.live.keys import as_text, parse_typed, sections
from gui.live.recorder import unused_name
from labctl.bench.load import describe, load_bench, tables
from labctl.bench.schema import Bench
from labctl.bench.template import bench_text
from labctl.errors import InputError, LabctlError, public_errors
from labctl.paths import as_path, claim, replacing

_PATTERN_KEY = "envelope.symbols_file"


class Draft:
    """`texts` holds the keys that are set. `problems` are by key or by table, and with any there is no bench."""

    def __init__(self, bench: Bench | None = None) -> None:
        self.sections = sections()
        self.texts: dict[str, str] = {}
        self.left_out: set[str] = set()
        self.problems: dict[str, str] = {}
        self.bench: Bench | None = None
        self.load(bench or Bench())

    def load(self, bench: Bench) -> None:
        given = bench.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        self.texts, self.left_out = {}, set()
        for section in self.sections:
            values: Any = given
            for name in section.name.split("."):
                values = (values or {}).get(name)
            if values is None and section.is_optional:
                self.left_out.add(section.name)
            own = {f"{section.name}.{name}": value for name, value in (values or {}).items()}
            self.texts |= {key.name: as_text(own[key.name]) for key in section.keys if key.name in own}
        if "impairments" in bench.sim.model_fields_set:
            self.texts["sim.impairments.base"] = bench.sim.impairments.base
        self._check()

    @property
    def addresses(self) -> dict[str, str]:
        """As far as they have been typed."""
        typed = {
            key.removesuffix(".resource"): text
            for key, text in self.texts.items()
            if key.endswith(".resource")
        }
        return {name: text for name, text in typed.items() if name not in self.left_out}

    @property
    def is_simulated(self) -> bool:
        return self.bench.is_simulated if self.bench else not self.addresses

    def type(self, key: str, text: str) -> None:
        """An empty text gives the key its default."""
        self.texts = {name: each for name, each in (self.texts | {key: text.strip()}).items() if each}
        self._check()

    def include(self, section: str, is_included: bool) -> None:
        (self.left_out.discard if is_included else self.left_out.add)(section)
        self._check()

    def override(self, values: Mapping[str, Any]) -> None:
        """As --set does, a value replaces the other ways of saying the same thing. None unsets a key."""
        schemas = dict(tables())
        for key, value in values.items():
            table, _, name = key.rpartition(".")
            for other in () if value is None else schemas[f"{table}."].displaced_by(name):
                self.texts.pop(f"{table}.{other}", None)
            self.type(key, "" if value is None else as_text(value))

    def require_bench(self) -> Bench:
        if self.bench is None:
            raise InputError(f"{next(iter(self.problems.values()))}. Mend it under Bench")
        return self.bench

    def _settings(self) -> dict[str, Any]:
        values = parse_typed(self.texts)
        if isinstance(name := values.get(_PATTERN_KEY), str) and name:
            # In the saved bench, a relative name would count from that file's folder.
            values[_PATTERN_KEY] = str(as_path(name).absolute())
        settings: dict[str, Any] = {}
        for section in self.sections:
            own = {
                key.name.rpartition(".")[2]: values[key.name] for key in section.keys if key.name in values
            }
            if section.name not in self.left_out and (own or section.is_optional):
                parent, _, name = section.name.rpartition(".")
                base = {"base": "typical"} if name == "impairments" else {}
                (settings.setdefault(parent, {}) if parent else settings)[name] = base | own
        return settings

    def _check(self) -> None:
        self.bench, self.problems = None, {}
        try:
            bench = Bench.model_validate(self._settings())
        except ValidationError as error:
            for problem in error.errors():
                place = ".".join(map(str, problem["loc"]))
                key = next((key for key in self.texts if f"{place}.".startswith(f"{key}.")), place)
                self.problems.setdefault(key, describe(problem))
            return
        for name, table in bench.instruments.items():
            if table.resource is None and not bench.is_simulated:
                self.problems[f"{name}.resource"] = (
                    f"{name}.resource is missing; give every instrument's address, or none to simulate"
                )
        self.bench = None if self.problems else bench


@public_errors()
def save_bench(bench: Bench, path: Path) -> Path | None:
    """A file with its owner's own comments in it is copied first. Returns the copy."""
    copy = None
    if claim(path, True).exists() and not _is_as_we_write_it(path):
        shutil.copy2(path, copy := unused_name(path.parent, path.stem, ".toml.bak"))
    with replacing(path) as draft:
        draft.write_text(bench_text(bench), encoding="utf-8")
    return copy


def _is_as_we_write_it(path: Path) -> bool:
    try:
        return bench_text(load_bench(path)) == path.read_text(encoding="utf-8", errors="replace")
    except LabctlError:
        return False
