"""What labctl-gui says when it has no window to say it in."""

import sys

from labctl.cli.console import printable


def complain(message: str) -> None:
    print(f"labctl-gui: {printable(message)}", file=sys.stderr, flush=True)
