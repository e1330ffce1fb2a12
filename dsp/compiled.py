"""Compile hot loops once, and run them on two cores."""

import functools
import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")
# Everything but "no NaN" and "no infinity", which mark what was not measured.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp", "afn"}


def kernel(function: _Function, **options: bool) -> _Function:
    """Numba caches beside the source, or in the user's cache folder where the install is read-only."""
    compile_ = functools.partial(
        numba.njit, nogil=True, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    try:
        return cast(_Function, compile_(cache=True)(function))
    except RuntimeError:  # neither can be written
        return cast(_Function, compile_(function))


def lean_kernel(function: _Function) -> _Function:
    """One that makes no array. It counts no references, which saves time in compiling and in running."""
    return kernel(function, _nrt=False)


def subroutine(function: _Function) -> _Function:
    """A lean kernel that only kernels call. Python must not: it has no entry for that."""
    return kernel(function, _nrt=False, no_cpython_wrapper=True)


class _Notice(event.Listener):  # type: ignore[misc]
    """Numba raises the event only for what it has not found in its cache."""

    def on_start(self, _: object) -> None:
        logging.getLogger(__name__).info("compiling for this computer, which takes some seconds and is kept")

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Notice())


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One for each process, because a fork keeps the pool and loses its threads."""
    return ThreadPoolExecutor(thread_name_prefix=f"dsp-{process_id}")


def in_background(job: Callable[[], _Result]) -> Future[_Result]:
    return _pool(os.getpid()).submit(job)


def in_parallel(jobs: Sequence[Callable[[], _Result]]) -> list[_Result]:
    """Kernels release the interpreter's lock, so threads are enough."""
    others = [in_background(job) for job in jobs[1:]]
    return [jobs[0](), *(other.result() for other in others)]
