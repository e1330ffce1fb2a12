import json
import os
import uuid
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from labctl.cli.main import run
from tests.served import serving

# For the workers of pytest -n, whose idle BLAS threads would spin on each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    """Locks and the guard's log stay apart from those of the computer, and of every other test."""
    folder = tmp_path_factory.getbasetemp() / "state" / uuid.uuid4().hex
    monkeypatch.setenv("LABCTL_STATE_DIR", str(folder))
    return folder


@pytest.fixture(scope="session")
def captures():
    folder = Path(os.environ.get("LABCTL_CAPTURES", Path(__file__).parents[2] / "shared" / "captures"))
    if not folder.is_dir():
        reason = (
            f"the real captures are not part of the repository, and {folder} is missing (see LABCTL_CAPTURES)"
        )
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.fixture
def served(tmp_path):
    with serving(tmp_path) as path_and_servers:
        yield path_and_servers


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, status, *words):
        """One line that holds each of the words, and the given exit status."""
        lines = self.err.splitlines()
        return self.status == status and len(lines) == 1 and all(word in lines[0] for word in words)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder. Keywords become --set, with __ for the dot."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, **keys):
        sets = [
            part for key, value in keys.items() for part in ("--set", f"{key.replace('__', '.')}={value}")
        ]
        status = run([*map(str, arguments), *sets])
        out, err = capsys.readouterr()
        is_progress = ("Periods:", "Frames:", "Samples:", "Batches:", "Steps:", "Files:", "Bytes:")
        return Outcome(
            status, out, "".join(line for line in err.splitlines(True) if not line.startswith(is_progress))
        )

    return invoke
