"""What an open bench saves, and what the guard costs, against `labctl emulate` with every kind of output."""

import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from common import best_seconds

import labctl

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.served import EVERY_OUTPUT, LABCTL, emulating, guards, seen_on, started, wait

TURNS = 5


def killed(bench: Path, folder: Path, ending: int) -> tuple[float, float]:
    """The seconds until every output is off, and the guard's share of the memory of its run."""
    command = ("measure", bench, "--periods", 1_000_000, "--out", folder / "a.h5", "--force", "--laser-on")
    with started(*LABCTL, *command, stdin=subprocess.DEVNULL) as run:
        wait(lambda: seen_on(bench) == EVERY_OUTPUT)
        time.sleep(3)
        guard, own = (psutil.Process(each).memory_info().rss for each in (*guards(folder), run.pid))
        run.send_signal(ending)
        start_s = time.perf_counter()
        wait(lambda: not seen_on(bench))
        seconds = time.perf_counter() - start_s
    wait(lambda: not guards(folder))
    return seconds, guard / own


def main() -> None:
    with tempfile.TemporaryDirectory() as name, emulating(folder := Path(name)) as (bench, _):
        os.environ["LABCTL_STATE_DIR"] = name
        cycled_s = best_seconds(lambda: labctl.measure(bench, periods=20, laser_on=True), TURNS)
        with labctl.open_bench(bench, laser_on=True) as running:
            open_s = best_seconds(lambda: running.measure(periods=20), TURNS)
        print(
            f"20 periods: {open_s:.2f} s on an open bench, {cycled_s / open_s:.1f} times as fast as measure"
        )
        baseline_s = statistics.median(killed(bench, folder, signal.SIGTERM)[0] for _ in range(TURNS))
        print(f"off after SIGTERM, by labctl itself (the baseline): {baseline_s:.2f} s")
        for ending in (signal.SIGKILL, signal.SIGQUIT):
            seconds, shares = zip(*(killed(bench, folder, ending) for _ in range(TURNS)), strict=True)
            print(
                f"off after {ending.name}: {min(seconds):.2f} to {max(seconds):.2f} s,"
                f" {statistics.median(seconds) / baseline_s:.1f} times the baseline;"
                f" the guard has {statistics.median(shares):.2f} of the run's memory"
            )


if __name__ == "__main__":
    main()
