"""The time limit of the running call, for whatever runs inside it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rbcp.errors import NotConvergedError
from rbcp.support.progress import Status

_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(NotConvergedError):
    """A wait was given up at the time limit. Like Ctrl-C, it can end any step that reads the scenarios."""


STOPS = (KeyboardInterrupt, OutOfTime)


def stopped_by(stop: BaseException) -> Status:
    """The status of a run that one of ``STOPS`` has ended."""
    return Status.TIME_LIMIT if isinstance(stop, OutOfTime) else Status.INTERRUPTED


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
