"""Every command and every Python example in the manual runs as it is written."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import labctl
from labctl.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# The first needs a package installed, and has its own test. The others run until they are stopped.
ELSEWHERE = ("acme-100", "labctl emulate", "labctl-gui")


def commands(text):
    lines = [
        line
        for kind, block in BLOCK.findall(text)
        if kind == "sh"
        for line in block.replace("\\\n", "").split("\n")
    ]
    wanted = [
        line for line in lines if line.startswith("labctl") and not any(part in line for part in ELSEWHERE)
    ]
    return [shlex.split(line, comments=True)[1:] for line in wanted]


def provide(text, folder, request):
    """The files that a page takes the reader to have."""
    if "C1.trc" in text:
        captures = request.getfixturevalue("captures")
        for file in [*captures.glob("fmcw/*"), *captures.glob("pam/*")]:
            shutil.copyfile(file, folder / file.name)
        for name in ("C1.trc", "C2.trc"):
            shutil.copyfile(captures / "scope" / "lecroy_single.trc", folder / name)
    if "bench.toml" in text and "labctl init" not in text:
        (folder / "bench.toml").write_text("")
    if "run.h5" in text and not re.search(r'out[ =]"?run\.h5', text):
        labctl.measure(periods=20, out=folder / "run.h5")
    (folder / "photo.jpg").write_bytes(os.urandom(20_000))


@pytest.mark.parametrize(
    "page",
    [PAGES[0], *(pytest.param(page, marks=pytest.mark.slow) for page in PAGES[1:])],
    ids=lambda page: page.name,
)
def test_a_page_runs(page, cli, tmp_path, request):
    text = page.read_text("utf-8")
    provide(text, tmp_path, request)
    for arguments in commands(text):
        outcome = cli(*arguments)
        assert outcome.status == 0, (arguments, outcome.err)
    if script := "\n".join(block for kind, block in BLOCK.findall(text) if kind == "python"):
        (tmp_path / "example.py").write_text(script, "utf-8")
        done = subprocess.run(
            [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_every_command_and_every_public_name():
    commands_page, python_page = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("commands.md", "python.md")
    )
    assert [
        each.name for each in app.registered_commands if f"`labctl {each.name}" not in commands_page
    ] == []
    assert [name for name in labctl.__all__ if f"`{name}" not in python_page] == []
    assert [page.name for page in PAGES[1:] if page.name not in PAGES[0].read_text("utf-8")] == []
