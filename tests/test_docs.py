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
TUTORIAL = ROOT / "docs" / "tutorial.md"
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*")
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
    [PAGES[0], *(pytest.param(page, marks=pytest.mark.slow) for page in PAGES[1:] if page != TUTORIAL)],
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


def is_printed(line, output):
    """With the same words, and with numbers within 3%, since another processor may round otherwise."""

    def parts(text):
        return NUMBER.sub("", text).split(), [float(each.replace(",", "")) for each in NUMBER.findall(text)]

    words, numbers = parts(line)
    return (words, pytest.approx(numbers, rel=0.03, abs=2e-5)) in map(parts, output.splitlines())


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(cli):
    output = ""
    for kind, block in BLOCK.findall(text := TUTORIAL.read_text("utf-8")):
        if kind == "toml":
            Path("tutorial.toml").write_text(block, "utf-8")
        elif kind == "sh":
            (outcome,) = (cli(*arguments) for arguments in commands(f"```sh\n{block}```"))
            assert (outcome.status, outcome.err) == (0, ""), block
            output = outcome.out
        elif kind == "python":
            output = subprocess.run(
                [sys.executable, "-c", block], capture_output=True, text=True, check=True
            ).stdout
        else:
            assert [line for line in block.splitlines() if not is_printed(line, output)] == [], output
    assert [
        name for name in re.findall(r"`([\w/-]+\.(?:png|csv|h5))`", text) if not Path(name).exists()
    ] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {"", *(re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    targets = [(page.parent / name if name else page, anchor) for name, anchor in links]
    assert [
        (file.name, anchor)
        for file, anchor in targets
        if not file.exists() or (anchor and anchor not in anchors(file))
    ] == []


def test_the_manual_names_every_command_and_every_public_name():
    commands_page, python_page = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("commands.md", "python.md")
    )
    assert [
        each.name for each in app.registered_commands if f"`labctl {each.name}" not in commands_page
    ] == []
    assert [name for name in labctl.__all__ if f"`{name}" not in python_page] == []
    assert [page.name for page in PAGES[1:] if page.name not in PAGES[0].read_text("utf-8")] == []
