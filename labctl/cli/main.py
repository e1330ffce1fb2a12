"""The `labctl` command, and the exit status of each way out."""

import contextlib
import functools
import gc
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import labctl
from labctl.cli import (
    bench_commands,
    campaign_commands,
    file_commands,
    instrument_commands,
    theory_commands,
    transfer_commands,
)
from labctl.cli.console import printable, say_when_compiling, showing_warnings
from labctl.cli.streams import outlive_readers
from labctl.errors import LabctlError, in_full, public_errors
from labctl.paths import as_path
from labctl.running.signals import endings_interrupt

INTERRUPTED = 130


class _InterruptedError(LabctlError):
    """Typer would drop what a KeyboardInterrupt has to say of the files that it left."""

    exit_status = INTERRUPTED


def _expanded(value: Any) -> Any:
    """A shell leaves the ~ in --out=~/run.h5 as it is."""
    if isinstance(value, list):
        return [_expanded(each) for each in value]
    return as_path(value) if isinstance(value, Path) else value


def _wrapped(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def call(**arguments: Any) -> None:
        try:
            command(**{name: _expanded(value) for name, value in arguments.items()})
        except KeyboardInterrupt as interrupt:
            raise _InterruptedError from interrupt

    return call


app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 110},
)
for command in (
    *bench_commands.COMMANDS,
    *transfer_commands.COMMANDS,
    *file_commands.COMMANDS,
    *theory_commands.COMMANDS,
    *campaign_commands.COMMANDS,
    *instrument_commands.COMMANDS,
):
    app.command(command.__name__.rstrip("_"))(_wrapped(command))


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Run an FMCW optical wireless sensing-and-communication bench. Start with: labctl demo"""
    if version or context.invoked_subcommand is None:
        print(f"labctl {labctl.__version__}" if version else context.get_help())
        raise typer.Exit
    context.with_resource(public_errors())


def run(arguments: list[str]) -> int:
    details: dict[str, object] = {}
    try:
        with endings_interrupt(), showing_warnings():
            status = app(arguments, prog_name="labctl", standalone_mode=False) or 0
        if status != INTERRUPTED:
            return int(status)  # a command that ends so has said why
        message = "interrupted"
    except KeyboardInterrupt:
        status, message = INTERRUPTED, "interrupted"
    except LabctlError as error:
        status, message, details = error.exit_status, in_full(error), error.details()
    except typer.TyperException as error:
        status, message = 2, f"{error.format_message()} See --help."
    except MemoryError:
        status, message = 1, "out of memory; work on a shorter capture"
    print(f"labctl: {printable(message)}", file=sys.stderr)
    # emulate has printed its object by the time it is interrupted.
    if "--json" in arguments and (status != INTERRUPTED or "emulate" not in arguments):
        with contextlib.suppress(OSError):
            print(json.dumps({"error": message, "exit_status": status} | details), flush=True)
    return int(status)


def main() -> None:
    # Before NumPy is loaded. Its matrices here are small, and idle BLAS threads spin on the core that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    outlive_readers()
    say_when_compiling()
    # Importing and compiling make many objects that stay, and the collector would go through them again and again.
    gc.set_threshold(20_000)
    status = run(sys.argv[1:])
    gc.freeze()
    # Python notes a Ctrl-C that fell inside any exec, as in an import, and then ends by that signal. This clears it.
    exec("")
    sys.exit(status)
