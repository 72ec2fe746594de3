"""Modes, and the measurement of time and memory."""

import ctypes
import gc
import math
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, TypeVar

Value = TypeVar("Value")
Row: TypeAlias = dict[str, str | int | float | None]

MODES = ("tiny", "quick", "full")
_ENOUGH_SECONDS = 2.0


@dataclass(frozen=True)
class Mode:
    """How much to run. ``exhaustive`` undoes the thinning of grids, and ``time_limit`` replaces a topic's own."""

    name: str
    exhaustive: bool = False
    time_limit: float | None = None
    baseline: Path | None = None  # Another checkout to compare with.

    def pick(self, tiny: Value, quick: Value, full: Value) -> Value:
        return (tiny, quick, full)[MODES.index(self.name)]

    def limit(self, tiny: float, quick: float, full: float) -> float:
        """The seconds that one solve may take."""
        return self.time_limit or (300.0 if self.exhaustive else self.pick(tiny, quick, full))


def best_time(call: Callable[[], Value], repeats: int = 5, enough: float = _ENOUGH_SECONDS) -> tuple[float, Value]:
    """The least time of up to ``repeats`` calls, and the last value. It stops once ``enough`` seconds are spent."""
    best, spent = math.inf, 0.0
    for _ in range(repeats):
        began = time.perf_counter()
        value = call()
        seconds = time.perf_counter() - began
        best, spent = min(best, seconds), spent + seconds
        if spent > enough:
            break
    return best, value


def peak_memory(call: Callable[[], Value]) -> tuple[int, Value]:
    """The most bytes that Python and NumPy held at once during the call, beyond those held before; and its value."""
    tracemalloc.start()
    try:
        value = call()
        return tracemalloc.get_traced_memory()[1], value
    finally:
        tracemalloc.stop()


def _status(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


class ResidentPeak:
    """The growth of the process's resident memory since this was made: it sees compiled solvers too, and costs no time.

    Only Linux lets a process reset its high-water mark. Elsewhere the answer is None.
    """

    def __init__(self) -> None:
        self.before: int | None = None
        gc.collect(0)
        with suppress(OSError, AttributeError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)  # Memory that was freed but is still resident would be reused unseen.
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")
            self.before = _status("VmRSS")

    def megabytes(self) -> float | None:
        return None if self.before is None else max(_status("VmHWM") - self.before, 0) / 1e6
