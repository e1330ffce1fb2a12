"""The `labctl` command, and the exit status of each way out."""

import contextlib
import io
import json
import sys
from typing import Annotated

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
from labctl.cli.console import printable
from labctl.errors import LabctlError, public_errors
from labctl.running.signals import endings_interrupt

INTERRUPTED = 130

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
    app.command(command.__name__.rstrip("_"))(command)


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
    try:
        with endings_interrupt():
            status = app(arguments, prog_name="labctl", standalone_mode=False) or 0
        if status != INTERRUPTED:
            return int(status)  # a command that ends so has said why
        message = "interrupted"
    except KeyboardInterrupt:
        status, message = INTERRUPTED, "interrupted"
    except LabctlError as error:
        status, message = error.exit_status, str(error)
    except typer.TyperException as error:
        status, message = 2, f"{error.format_message()} See --help."
    except MemoryError:
        status, message = 1, "out of memory; work on a shorter capture"
    if status:
        print(f"labctl: {printable(message)}", file=sys.stderr)
        # emulate has printed its object by the time it is interrupted.
        if "--json" in arguments and (status != INTERRUPTED or "emulate" not in arguments):
            print(json.dumps({"error": message, "exit_status": status}))
    return int(status)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no µ or ±
    with contextlib.suppress(BrokenPipeError):
        sys.exit(run(sys.argv[1:]))
