"""Timing and memory, for figures that are compared within one run."""

import os
import subprocess
import sys
import time
from collections.abc import Callable

import llvmlite.binding
import numpy as np

# Run in the child itself: a parent's own size would count toward the peak of a child that it forks.
_MEASURED = """
import os, resource, sys, time
from labctl.cli.main import run
start = time.perf_counter()
status = run(sys.argv[1:])
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
workers = os.cpu_count() * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss if "loky" in sys.modules else 0
print(time.perf_counter() - start, (int(peak) + workers) * 1024, file=sys.stderr)
sys.exit(status)
"""


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of a few runs, which leaves out compiling and other programs' turns."""
    durations_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        durations_s.append(time.perf_counter() - start_s)
    return min(durations_s)


def run_command(*arguments: object) -> tuple[str, float, float]:
    """The output, the seconds and the peak megabytes of a labctl command and its workers. Linux only."""
    done = subprocess.run(
        [sys.executable, "-c", _MEASURED, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    seconds, peak_bytes = map(float, done.stderr.splitlines()[-1].split())
    return done.stdout, seconds, peak_bytes / 1e6


def seconds_of(work: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s


def in_turns(*measures: Callable[[], float], turns: int = 5) -> list[np.ndarray]:
    """The values of each, taken in turn so that they share the machine's moods. A first turn is left out."""
    return list(np.array([[measure() for measure in measures] for _ in range(turns + 1)])[1:].T)


def spread(values: np.ndarray) -> str:
    return f"{np.median(values):.3g} ({values.min():.3g} to {values.max():.3g})"


def machine() -> str:
    features = llvmlite.binding.get_host_cpu_features()
    widths = (("avx512f", "512-bit AVX-512"), ("avx2", "256-bit AVX2"), ("avx", "256-bit AVX"))
    vectors = next((words for name, words in widths if features.get(name)), "128-bit")
    return f"{os.cpu_count()} cores of {llvmlite.binding.get_host_cpu_name()}, {vectors} vectors. Median (range)."
