"""Threads: rbcp spreads row blocks over its own pool and holds BLAS to one thread meanwhile.

Blocks do not depend on the number of threads and are reduced in order, so neither do results.
The number of threads is the one BLAS was allowed on entry, which ``OMP_NUM_THREADS`` and
``threadpoolctl.threadpool_limits`` both set.
"""

import contextvars
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from rbcp.support import blas

Item = TypeVar("Item")
Value = TypeVar("Value")

# Pyomo's analysis of expressions, which its solver interfaces use too, keeps state in module globals.
PYOMO_LOCK = threading.RLock()


class _Held(threading.local):
    """This thread's hold on BLAS, if it has one."""

    hold: blas.Hold | None = None


_HELD = _Held()


@contextmanager
def single_threaded_blas() -> Iterator[int]:
    """Hold BLAS to one thread, and give the number that it was allowed."""
    if _HELD.hold is not None:
        yield _HELD.hold.allowed
        return
    _HELD.hold = hold = blas.Hold()
    try:
        hold.take()
        yield hold.allowed
    finally:
        _HELD.hold = None
        hold.release()


@contextmanager
def threaded_blas() -> Iterator[None]:
    """Give BLAS its threads back for a large factorisation, whose last bits may then depend on their number.

    A BLAS with one setting for the whole process stays held while another thread holds it.
    """
    hold, _HELD.hold = _HELD.hold, None
    try:
        if hold is not None:
            hold.release()
        yield
    finally:
        _HELD.hold = hold
        if hold is not None:
            hold.take()


def in_own_thread(function: Callable[[], Value], stop: Callable[[], object] = lambda: None) -> Value:
    """``function()`` in a new thread, with which a library's settings for that thread end.

    The caller stays open to Ctrl-C, even if the function is compiled. It then calls ``stop``, and waits a moment.
    """
    outcome: Future[Value] = Future()

    def run() -> None:
        try:
            outcome.set_result(function())
        except BaseException as exc:
            outcome.set_exception(exc)

    try:
        threading.Thread(target=contextvars.copy_context().run, args=(run,), name="rbcp-apart", daemon=True).start()
        while not wait([outcome], 0.1).done:  # On Windows, Ctrl-C does not end a wait.
            pass
    except BaseException:
        stop()
        wait([outcome], 2.0)
        raise
    return outcome.result()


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
            # Some libraries have a setting for each thread, so every helper takes a hold of its own.
            with single_threaded_blas(), np.errstate(all="ignore"):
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
