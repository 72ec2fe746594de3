"""The thread counts of the BLAS libraries in this process, lowered for a while and then put back.

threadpoolctl finds the libraries, but their counts are set directly where its own setter would harm the caller. From
version 3.8 that hands OpenBLAS to the first thread that calls it and ignores all others, and it cannot undo a limit
on MKL, only replace it by another.
"""

import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple


class Library(NamedTuple):
    """``lower`` leaves one thread, and returns what ``restore`` needs."""

    threads: Callable[[], int]
    lower: Callable[[], int]
    restore: Callable[[int], object]
    per_thread: bool


def library_of(controller: Any) -> Library:
    """The way to limit the library behind one of threadpoolctl's controllers."""
    symbols, count, change, per_thread = (
        controller.dynlib,
        controller.get_num_threads,
        controller.set_num_threads,
        False,
    )
    if controller.internal_api == "mkl" and hasattr(symbols, "MKL_Set_Num_Threads_Local"):
        local = symbols.MKL_Set_Num_Threads_Local  # It returns the old limit, or 0 for a thread that had none.
        return Library(count, lambda: local(1), local, per_thread=True)
    if controller.internal_api == "openblas":
        if controller.threading_layer == "openmp" and hasattr(symbols, "omp_set_num_threads"):
            count, change = symbols.omp_get_max_threads, symbols.omp_set_num_threads
            per_thread = sys.platform != "win32"
        else:
            setters = (name.replace("_get_", "_set_") for name in controller.check_symbols)
            change = next((getattr(symbols, name) for name in setters if hasattr(symbols, name)), change)

    def lower() -> int:
        before = count() or 1
        change(1)
        return before

    def restore(before: int) -> None:
        if count() == 1:  # Otherwise the caller has set a count of its own meanwhile.
            change(before)

    return Library(count, lower, restore, per_thread)


@cache
def libraries() -> list[Library]:
    import scipy.linalg  # noqa: F401 - SciPy has a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    # A build without threads, such as the one that SCS brings along, says nothing of how many are allowed.
    return [
        library_of(each) for each in found if getattr(each, "threading_layer", "") not in ("disabled", "sequential")
    ]


def _allowed_by_environment() -> int:
    """For a BLAS that cannot be asked, such as Apple's Accelerate."""
    for variable in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"):
        outermost = os.environ.get(variable, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost):
            return int(outermost)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Hold:
    """One thread's hold. A setting of the whole process is lowered by the first holder, and restored by the last."""

    _lock = threading.Lock()
    _holders: set["Hold"] = set()  # noqa: RUF012 - shared on purpose
    _shared: list[tuple[Library, int]] = []  # noqa: RUF012

    def __init__(self) -> None:
        self.allowed = 1
        self._own: list[tuple[Library, int]] = []

    def take(self) -> None:
        found = libraries()
        counts = [library.threads() or 1 for library in found if library.per_thread]
        self._own = [(library, library.lower()) for library in found if library.per_thread]
        with self._lock:
            if not self._holders:
                self._shared[:] = [(library, library.lower()) for library in found if not library.per_thread]
            self._holders.add(self)
            counts += [before for _, before in self._shared]
        self.allowed = min(counts) if counts else _allowed_by_environment()

    def release(self) -> None:
        with self._lock:
            self._holders.discard(self)
            if not self._holders:
                _restore(self._shared)
        _restore(self._own)


def _restore(lowered: list[tuple[Library, int]]) -> None:
    while lowered:  # Backwards, as two libraries may share one setting.
        library, before = lowered.pop()
        library.restore(before)
