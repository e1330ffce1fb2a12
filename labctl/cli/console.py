"""Options that commands share, and where their output goes: results to stdout, all else to stderr."""

import contextlib
import datetime
import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labctl.errors import InputError
from labctl.running.signals import raise_if_interrupted

if TYPE_CHECKING:
    from labctl.bench.schema import Bench
    from labctl.running.setup import Varied

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite files that exist.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a bench key. Repeatable.")
]
BenchFile = Annotated[
    Path | None, typer.Argument(metavar="[BENCH.toml]", help="With none, the bench is simulated.")
]
Notes = Annotated[str, typer.Option(metavar="TEXT", help="Your own words, kept in the recording.")]
LaserOn = Annotated[bool, typer.Option("--laser-on", help="The go-ahead to light a real laser.")]
ManualReady = Annotated[
    bool, typer.Option("--manual-ready", help="An AWG that is run by hand plays its waveform.")
]
CalibrationFile = Annotated[Path | None, typer.Option(metavar="FILE", help="From labctl calibrate.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=256, help="Local processes [one a core].")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on instead.")]
Log = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the traffic with the instruments.")]

Rows = list[tuple[str, str]]
_QUIET_S = 0.5  # work that ends sooner shows no bar


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    from labctl.bench.load import parse_overrides

    return parse_overrides(assignments or [])


def bench_for(bench: Path | None, assignments: list[str] | None, calibration: Path | None) -> "Bench":
    """For a command that runs the bench under a calibration."""
    from labctl.bench.load import load_bench
    from labctl.files.calibration_file import load_calibration
    from labctl.running.calibrated import refuse_overridden

    settings = load_bench(bench, keys := overrides(assignments))
    refuse_overridden(keys, settings, load_calibration(calibration))
    return settings


def go_ahead(bench: "Bench", laser_on: bool, vary: "Varied | None" = None) -> bool:
    """At a terminal, ask for it."""
    from labctl.running.setup import laser_question, needs_go_ahead

    if laser_on or not (needs_go_ahead(bench) and is_attended()):
        return laser_on
    return ask(f"{laser_question(bench, vary)} [y/N] ").lower() in ("y", "yes")


def is_attended() -> bool:
    return bool(sys.stdin and sys.stdin.isatty())


def confirm_playing(request: str) -> None:
    if ask(f"{request}\nIs it playing? [y/N] ").lower() not in ("y", "yes"):
        raise InputError("it does not play yet; run this again when it does")


def hands_ready(bench: "Bench", calibration: Path | None, out: Path | None, manual_ready: bool) -> bool:
    """At a terminal, ask for the waveform of each AWG that is run by hand."""
    if manual_ready or not (bench.by_hand and is_attended()):
        return manual_ready
    from labctl.running.hands import Hands, folder_beside, requests_of
    from labctl.running.setup import set_up

    hands = Hands(False, folder_beside(out), confirm_playing)
    hands.meet_all(requests_of((setup := set_up(bench, calibration)).bench), setup.is_simulated)
    return True


def ask(question: str) -> str:
    print(question, end="", file=sys.stderr, flush=True)
    if not (answer := sys.stdin and sys.stdin.readline()):
        print(file=sys.stderr)
        raise InputError("nobody is there to answer; run this at a terminal")
    return answer.strip()


def fail(message: str, status: int = 1) -> None:
    """End with a failure, after a result has been shown."""
    print(f"labctl: {printable(message)}", file=sys.stderr)
    raise typer.Exit(status)


def printable(text: str) -> str:
    """One line, in which a file's or an instrument's words cannot steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.said: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.said:
            self.said.append(message)
            print(f"warning: {printable(message)}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def showing_warnings() -> Iterator[None]:
    """Those that cannot wait for a result, such as the news of an earlier run's crash."""
    logging.getLogger("labctl").addHandler(handler := _Warnings())
    try:
        yield
    finally:
        logging.getLogger("labctl").removeHandler(handler)


class _SaidOnce(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"labctl: {record.getMessage()}", file=sys.stderr, flush=True)
        self.setLevel(logging.CRITICAL)


def say_when_compiling() -> None:
    logger = logging.getLogger("dsp.compiled")
    logger.setLevel(logging.INFO)
    logger.addHandler(_SaidOnce())


def show(values: dict[str, Any], rows: Rows, as_json: bool) -> None:
    for warning in values.get("warnings", []):
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if as_json:
        said = [
            each
            for handler in logging.getLogger("labctl").handlers
            if isinstance(handler, _Warnings)
            for each in handler.said
        ]
        values = values | ({"warnings": [*said, *values["warnings"]]} if "warnings" in values else {})
        print(json.dumps(values, allow_nan=False), flush=True)
        return
    width = max((len(label) for label, _ in rows), default=0)
    print("\n".join(printable(f"{label:<{width}}  {text}".rstrip()) for label, text in rows), flush=True)


@contextlib.contextmanager
def progress_bar(description: str, is_live: bool = True) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line now and then in a log, or where a bar would run over a prompt."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False, speed_estimate_period=3600)
    task, shown_s = bar.add_task(description), time.monotonic()

    def advance(done: int, total: int) -> None:
        nonlocal shown_s
        raise_if_interrupted()
        bar.update(task, completed=done, total=total)
        if is_live and console.is_terminal and time.monotonic() - shown_s > _QUIET_S:
            bar.start()
        elif time.monotonic() - shown_s > 4 * _QUIET_S:
            left_s = bar.tasks[0].time_remaining
            left = f", about {datetime.timedelta(seconds=round(left_s))} left" if left_s else ""
            print(f"{description}: {done} of {total}{left}", file=sys.stderr, flush=True)
            shown_s = time.monotonic()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
