"""The time limit of the running call, for whatever runs inside it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def time_limited(seconds: float | None) -> Iterator[None]:
    """Whatever runs inside, however deep, can ask for ``seconds_left``."""
    token = _DEADLINE.set(math.inf if seconds is None else time.perf_counter() + seconds)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def seconds_left() -> float:
    """What is left of the running call's ``time_limit``; infinite without one."""
    return _DEADLINE.get() - time.perf_counter()
