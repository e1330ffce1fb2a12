"""Run independent jobs in local processes or on a Dask cluster. Each job carries its seed, so both give the same."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, as_completed
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

import loky

from labctl.errors import BenchError, InputError
from labctl.progress import Progress, silent

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_MOST_WORKERS = 8  # unless more are asked for: each takes some 400 MB
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_S = 10


def _serve(parent_id: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent_id:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@dataclass(frozen=True)
class Pool:
    """With one worker, the jobs run in this process and in order."""

    workers: int | None = None
    scheduler: str | None = None

    def map(
        self, work: Callable[[_Job], _Result], jobs: Sequence[_Job], progress: Progress = silent
    ) -> list[_Result]:
        results: dict[int, _Result] = {}
        with closing(self.completed(work, jobs)) as finished:
            for number, results[number] in finished:  # noqa: B007
                progress(len(results), len(jobs))
        return [results[number] for number in range(len(jobs))]

    def completed(
        self, work: Callable[[_Job], _Result], jobs: Sequence[_Job]
    ) -> Generator[tuple[int, _Result]]:
        """Each job's number and result, as it ends. Closing the generator stops the rest."""
        if self.workers is not None and (self.workers < 1 or self.scheduler):
            raise InputError("give --workers of 1 or more, or --scheduler, but not both")
        workers = min(self.workers or min(loky.cpu_count(), _MOST_WORKERS), len(jobs))
        if self.scheduler and jobs:
            yield from _on_cluster(work, jobs, self.scheduler)
        elif workers > 1:
            yield from _in_processes(work, jobs, workers)
        else:
            yield from enumerate(map(work, jobs))


def _in_processes(
    work: Callable[[_Job], _Result], jobs: Sequence[_Job], workers: int
) -> Generator[tuple[int, _Result]]:
    """Loky's workers do not import the caller's script, which therefore needs no guard."""
    executor = loky.ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        numbers = {executor.submit(work, job): number for number, job in enumerate(jobs)}
        for future in as_completed(numbers):
            yield numbers[future], future.result()
    except BrokenExecutor as error:
        raise BenchError(
            "a worker was killed, perhaps for lack of memory; run it again with fewer --workers"
        ) from error
    finally:
        executor.shutdown(kill_workers=True)


def _on_cluster(
    work: Callable[[_Job], _Result], jobs: Sequence[_Job], address: str
) -> Generator[tuple[int, _Result]]:
    """The scheduler hands the jobs of a worker that dies to another."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install labctl with its extra, as in pip install '.[dask]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BenchError(
            f"no Dask scheduler answers at {address}; check the address, as in tcp://host:8786"
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_S)
            numbers = {client.submit(work, job, pure=False): number for number, job in enumerate(jobs)}
            for future in distributed.as_completed(numbers, loop=client.loop):
                yield numbers[future], future.result()
        except (TimeoutError, distributed.KilledWorker, CancelledError, ImportError) as error:
            raise BenchError(
                f"the cluster at {address} could not do the work; check that its workers run and have labctl"
            ) from error
