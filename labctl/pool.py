"""Run independent jobs in local processes or on a Dask cluster. Each job carries its seed, so both give the same."""

import os
import queue
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import loky

from labctl.errors import BenchError, InputError
from labctl.progress import Progress, silent

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_MOST_WORKERS = 8  # unless more are asked for: each takes some 500 MB
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_S, _POLL_S = 10, 0.2
Meanwhile = Callable[[], None]


def _serve(lifeline: Connection) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it.

    The `lifeline` ends with the parent. Its process id would not tell: on Windows a child keeps that for ever.
    """

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@dataclass(frozen=True)
class Pool:
    """With one worker, the jobs run in this process and in order."""

    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and (self.workers < 1 or self.scheduler):
            raise InputError("give --workers of 1 or more, or --scheduler, but not both")

    def map(
        self, work: Callable[[_Job], _Result], jobs: Sequence[_Job], progress: Progress = silent
    ) -> list[_Result]:
        results: dict[int, _Result] = {}
        with closing(self.completed(work, jobs)) as finished:
            for number, results[number] in finished:  # noqa: B007
                progress(len(results), len(jobs))
        return [results[number] for number in range(len(jobs))]

    def completed(
        self, work: Callable[[_Job], _Result], jobs: Sequence[_Job], meanwhile: Meanwhile = lambda: None
    ) -> Generator[tuple[int, _Result]]:
        """Each job's number and result, as it ends. Closing the generator stops the rest.

        `meanwhile` is called now and then while other processes work.
        """
        if self.stays_here(len(jobs)):
            yield from enumerate(map(work, jobs))
        elif self.scheduler:
            yield from _on_cluster(work, jobs, self.scheduler, meanwhile)
        else:
            yield from _in_processes(work, jobs, self._processes(len(jobs)), meanwhile)

    def stays_here(self, jobs: int) -> bool:
        """Whether so many jobs would run in this process."""
        return not jobs or (not self.scheduler and self._processes(jobs) == 1)

    def _processes(self, jobs: int) -> int:
        return int(min(self.workers or min(loky.cpu_count(), _MOST_WORKERS), jobs))


def _as_they_end(numbers: dict[Any, int], meanwhile: Meanwhile) -> Generator[tuple[int, Any]]:
    """For the futures of loky and of Dask alike."""
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in numbers:
        future.add_done_callback(ended.put)
    while numbers:
        try:
            future = ended.get(timeout=_POLL_S)
        except queue.Empty:
            meanwhile()
        else:
            yield numbers.pop(future), future.result()


def _in_processes(
    work: Callable[[_Job], _Result], jobs: Sequence[_Job], workers: int, meanwhile: Meanwhile
) -> Generator[tuple[int, _Result]]:
    """Loky's workers do not import the caller's script, which therefore needs no guard."""
    theirs, ours = loky.backend.get_context().Pipe(duplex=False)
    executor = loky.ProcessPoolExecutor(workers, initializer=_serve, initargs=(theirs,), env=_ONE_THREAD)
    try:
        numbers = {executor.submit(work, job): number for number, job in enumerate(jobs)}
        yield from _as_they_end(numbers, meanwhile)
    except BrokenExecutor as error:
        raise BenchError(
            "a worker was killed, perhaps for lack of memory; run it again with fewer --workers"
        ) from error
    finally:
        with theirs, ours:
            executor.shutdown(kill_workers=True)


def _on_cluster(
    work: Callable[[_Job], _Result], jobs: Sequence[_Job], address: str, meanwhile: Meanwhile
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
            yield from _as_they_end(numbers, meanwhile)
        except (TimeoutError, distributed.KilledWorker, CancelledError, ImportError) as error:
            raise BenchError(
                f"the cluster at {address} could not do the work; check that its workers run and have labctl"
            ) from error
