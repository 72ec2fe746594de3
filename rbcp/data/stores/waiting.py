"""Waiting for a cluster, which a slow or stuck worker must not make outlast the time limit or Ctrl-C."""

import asyncio
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask

from rbcp.support.deadline import OutOfTime, seconds_left

# The seconds beyond the time limit in which the passes of the iteration in hand may still finish.
_GRACE = 1.0
_FOR_EVER = 1e6  # Windows takes no timeout of more than 49 days.


def current_client() -> Any | None:
    """The ``distributed`` client in force. Without one, Dask runs on this process's threads."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_client()
    except ValueError:
        return None


@contextmanager
def patience() -> Iterator[float | None]:
    """The timeout for one wait. If that passes, the error is ``OutOfTime``."""
    seconds = seconds_left() + _GRACE
    try:
        if seconds <= 0:
            raise TimeoutError
        yield seconds if seconds < _FOR_EVER else None
    except TimeoutError:
        if seconds_left() > 0:  # It is a task's own.
            raise
        raise OutOfTime(
            "The time limit was reached while waiting for the cluster. Raise time_limit, or look for a worker that "
            "is slow or stuck."
        ) from None


@contextmanager
def released_on_failure(futures: Any) -> Iterator[None]:
    """The traceback would keep the futures in this collection, and their tasks would run on."""
    try:
        yield
    except BaseException:
        if "distributed" in sys.modules:
            for future in sys.modules["distributed"].futures_of(futures):
                future.release()
        raise


def gathered(client: Any, futures: Any) -> Any:
    """Their values. The limit covers the transfer too, which a frozen worker would hold up."""
    with released_on_failure(futures), patience() as seconds:
        if seconds is None:
            return client.gather(futures)
        # Dask shares one fetch among gathers. Were that cancelled before it began, every later one would fail.
        return client.sync(lambda: asyncio.shield(client.gather(futures, asynchronous=True)), callback_timeout=seconds)


def computed(*collections: Any) -> tuple[Any, ...]:
    """``dask.compute``, within the time limit if that is on a cluster."""
    client = current_client()
    if client is None or seconds_left() > _FOR_EVER:
        return tuple(dask.compute(*collections))

    def get(graph: Any, keys: Any, **options: Any) -> Any:
        return gathered(client, client.get(graph, keys, sync=False, **options))

    return tuple(dask.compute(*collections, scheduler=get))
