"""Threads: rbcp spreads row blocks over its own pool and holds BLAS to one thread meanwhile.

Blocks do not depend on the number of threads and are reduced in order, so neither do results.
The number of threads is the one BLAS was allowed on entry, which ``OMP_NUM_THREADS`` and
``threadpoolctl.threadpool_limits`` both set.
"""

import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Value = TypeVar("Value")

# Pyomo's analysis of expressions, which its solver interfaces use too, keeps state in module globals.
PYOMO_LOCK = threading.RLock()


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401 - SciPy has a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasHold:
    """Counts its holders, as the BLAS setting is shared by solves that run in several threads."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.allowed: list[int] = []

    @contextmanager
    def __call__(self) -> Iterator[int]:
        libraries = _blas_libraries()
        with self.lock:
            if not self.holders:
                self.allowed = [library.get_num_threads() for library in libraries]
                for library in libraries:
                    library.set_num_threads(1)
            self.holders += 1
        try:
            yield min(self.allowed, default=os.cpu_count() or 1)
        finally:
            with self.lock:
                self.holders -= 1
                if not self.holders:
                    for library, allowed in zip(libraries, self.allowed, strict=True):
                        library.set_num_threads(allowed)


single_threaded_blas = _BlasHold()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: the threads of a parent do not survive a fork."""
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 4), thread_name_prefix="rbcp")


def thread_map(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """``[function(item) for item in items]``, on all threads, without floating-point warnings.

    A NaN in the data must reach the caller as a value, which then reports its asset and row.
    """
    if len(items) == 1:
        with np.errstate(all="ignore"):
            return [function(items[0])]
    results: list[Any] = [None] * len(items)
    tickets = itertools.count()
    failed = threading.Event()

    def work() -> None:
        try:
            with np.errstate(all="ignore"):
                while (index := next(tickets)) < len(items) and not failed.is_set():
                    results[index] = function(items[index])
        except BaseException:
            failed.set()
            raise

    with single_threaded_blas() as threads:
        helpers = [_pool(os.getpid()).submit(work) for _ in range(min(threads, len(items)) - 1)]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results
