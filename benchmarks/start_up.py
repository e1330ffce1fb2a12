"""Whole commands, beside a Python that only imports NumPy, SciPy's FFT, Numba, h5py and pydantic.

With the path of another checkout, its commands take turns too.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import in_turns, machine, seconds_of, spread


def python_s(folder: Path, *arguments: str, **variables: str) -> float:
    command, environment = [sys.executable, *arguments], os.environ | variables
    return seconds_of(
        lambda: subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    )


def main() -> None:
    print(machine())
    checkouts = [Path(__file__).parents[1], *map(Path, sys.argv[1:])]
    with tempfile.TemporaryDirectory() as name:

        def demo_s(checkout: Path) -> float:
            empty = tempfile.mkdtemp(dir=name)
            return python_s(checkout, "-m", "labctl", "demo", "--out", name, "--force", NUMBA_CACHE_DIR=empty)

        def analyze_s(checkout: Path) -> float:
            return python_s(checkout, "-m", "labctl", "analyze", f"{name}/demo.h5")

        def imports_s() -> float:
            return python_s(
                Path(name), "-c", "import numpy, scipy.fft, numba, h5py; from pydantic import BaseModel"
            )

        for title, command in (("the first demo", demo_s), ("analyze on its file", analyze_s)):
            base_s, *times_s = in_turns(
                imports_s, *(lambda each=each, run=command: run(each) for each in checkouts)
            )
            for checkout, own_s in zip(checkouts, times_s, strict=True):
                print(
                    f"{title}, {checkout.name}: {spread(own_s)} s, {spread(own_s / base_s)} times the imports"
                )


if __name__ == "__main__":
    main()
