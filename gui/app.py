"""The `labctl-gui` command. Qt is loaded only once the arguments are good and there is a display."""

import argparse
import os
import re
import sys

from gui.complaints import complain
from labctl.errors import InputError, LabctlError, public_errors
from labctl.paths import as_path, claim

NO_DISPLAY = (
    "there is no display to open a window on. The command line needs none: see labctl --help."
    " For --screenshot, set QT_QPA_PLATFORM=offscreen"
)


def _size(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"([1-9]\d{2,3})x([1-9]\d{2,3})", text)):
        raise argparse.ArgumentTypeError("write it as in 1366x768")
    return int(found[1]), int(found[2])


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "labctl-gui", description="Run the bench, or replay a recording, in a window."
    )
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        type=as_path,
        metavar="BENCH.toml | FILE.h5",
        help="with none, the bench is simulated",
    )
    add("--screenshot", type=as_path, metavar="FILE.png", help="run or replay, save the window, and exit")
    add("--force", action="store_true", help="overwrite the screenshot if it exists")
    add("--laser-on", action="store_true", help="the go-ahead to light a real laser for the screenshot")
    add(
        "--manual-ready",
        action="store_true",
        help="for the screenshot, an AWG that is run by hand is playing",
    )
    add("--theme", choices=("dark", "light"))
    add("--size", type=_size, metavar="WIDTHxHEIGHT")
    return parser


def _check(arguments: argparse.Namespace) -> None:
    if arguments.screenshot:
        if arguments.screenshot.suffix.lower() != ".png":
            raise InputError(f"{arguments.screenshot} must end in .png")
        claim(arguments.screenshot, arguments.force, [arguments.file] if arguments.file else [])
    if arguments.file:
        arguments.file.stat()
    has_display = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))
    if sys.platform not in ("win32", "darwin") and not has_display:
        raise LabctlError(NO_DISPLAY)


def share_the_cores() -> None:
    """Before NumPy is loaded."""
    # Its matrices here are small, and idle BLAS threads spin on the core that the window needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Drawing calls into Python hundreds of times a frame, and each call waits this long for a busy thread.
    sys.setswitchinterval(0.0001)


def run(command_line: list[str]) -> int:
    arguments = _parser().parse_args(command_line)
    share_the_cores()
    try:
        with public_errors():
            _check(arguments)
            try:
                from gui.launch import launch
            except ImportError as error:
                raise LabctlError(
                    f"Qt does not load ({error}); install what it names, or use the command line: labctl --help"
                ) from error
            return launch(arguments)
    except KeyboardInterrupt:
        return 130
    except LabctlError as error:
        complain(str(error))
        return error.exit_status


def main() -> None:
    sys.exit(run(sys.argv[1:]))
