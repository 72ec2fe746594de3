"""What the workers of a cluster keep of a matrix, and how they share a pass over it."""

from __future__ import annotations

import logging
import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil
from dask.core import flatten

from rbcp.data.stores.chunks import Reader
from rbcp.data.stores.passes import ChunkPasses, Passes, large_graphs
from rbcp.data.stores.shares import Share, SharedPasses
from rbcp.data.stores.waiting import patience, released_on_failure
from rbcp.support.arrays import Indices
from rbcp.support.deadline import OutOfTime, seconds_left

# Dask's workers begin to spill at 60% of their memory. A larger matrix is made or read anew on each pass.
_SHARE_OF_MEMORY = 0.4
_SILENT_SECONDS = 2


@contextmanager
def stepping_aside() -> Iterator[None]:
    """A solve that is itself a task gives up its worker's thread meanwhile, as its own tasks may need that."""
    distributed, seceded = sys.modules.get("distributed"), False
    if distributed is not None:
        with suppress(ValueError, KeyError, AttributeError):  # This is no task, or it has stepped aside already.
            distributed.secede()
            seceded = True
    try:
        yield
    finally:
        if distributed is not None and seceded:
            distributed.rejoin()


def _finishes(future: Any, seconds: float) -> bool:
    """Whether it does so within these seconds and the time limit."""
    seconds = max(min(seconds, seconds_left()), 0.001)
    try:
        future.result(timeout=seconds if seconds < math.inf else None)
    except TimeoutError:
        return False
    return True


def _asked(client: Any, question: Callable[[], Any]) -> Any:
    """The scheduler's answer. The question is put in the client's event loop, where Dask's methods are coroutines."""
    with patience() as seconds:
        return client.sync(question, callback_timeout=seconds)


def _present(client: Any) -> dict[str, dict[str, Any]]:
    """The workers by address, once there are any. Only the scheduler is asked, as a worker may die meanwhile."""
    while not (workers := _asked(client, client.scheduler.identity)["workers"]):
        waiting = client.submit(int, pure=False)  # An adaptive cluster starts workers only for a task.
        if not _finishes(waiting, _SILENT_SECONDS):
            absence = f"The cluster at {client.scheduler.address} has no workers yet"
            logging.getLogger("rbcp").warning("%s. Waiting for one, such as `dask worker` starts.", absence)
            if not _finishes(waiting, math.inf):
                raise OutOfTime(f"{absence}, and the time limit was reached. Start some with `dask worker`.")
    return dict(sorted(workers.items()))


def _room(workers: dict[str, dict[str, Any]]) -> float:
    """The bytes that they may keep. A host whose workers have no limit is taken to be like this machine."""
    unlimited = {worker["host"] for worker in workers.values() if not worker["memory_limit"]}
    limits = sum(worker["memory_limit"] for worker in workers.values() if worker["host"] not in unlimited)
    return float(_SHARE_OF_MEMORY * (limits + len(unlimited) * psutil.virtual_memory().total))


@dataclass(frozen=True)
class _Returns:
    """A task that gives a value, which Dask does not look into."""

    value: Any

    def __call__(self) -> Any:
        return self.value


class Workers:
    """One client's workers and one matrix. Who they are, and so whether it fits, is asked anew for each pass."""

    def __init__(self, client: Any, lazy: ChunkPasses, reader: Reader | None) -> None:
        self.client, self.room = client, 0.0
        self.kept: list[Any] | None = None
        self._lazy, self._lock = lazy, threading.Lock()
        with large_graphs():
            self._chances = None if lazy.chances is None else client.persist(lazy.chances)
            self._reader = None if reader is None else client.submit(_Returns(reader), pure=False)

    def _futures(self, persisted: Any) -> list[Any]:
        by_key = {future.key: future for future in self.client.futures_of(persisted)}
        return [by_key[key] for key in flatten(persisted.__dask_keys__())]

    def passes(self) -> Passes:
        """The quickest way through the matrix just now."""
        with self._lock:
            workers, lazy = _present(self.client), self._lazy
            self.room = _room(workers)
            if lazy.matrix.nbytes > self.room:
                self.kept = None
            elif self.kept is None:
                with large_graphs():
                    self.kept = self._futures(self.client.persist(lazy.matrix))
            kept = self.kept
        if kept is None and self._reader is None:
            return ChunkPasses(lazy.matrix, self._chances, lazy.edges)
        threads = {address: max(worker["nthreads"], 1) for address, worker in workers.items()}
        shares = _even_shares(threads, lazy.edges) if kept is None else _held_shares(threads, self._holders(kept))
        chances = None if self._chances is None else self._futures(self._chances)
        return SharedPasses(self.client, shares, lazy.edges, self._reader if kept is None else kept, chances)

    def _holders(self, futures: list[Any]) -> list[list[str]]:
        if not all(future.status == "finished" for future in futures):
            self.kept = None  # Unless they arrive, the next pass asks for them anew.
            with released_on_failure(futures), patience() as seconds:
                sys.modules["distributed"].wait(futures, seconds)
            self.kept = futures
        holders = _asked(self.client, lambda: self.client.who_has(futures))
        return [holders.get(future.key, []) for future in futures]


def _even_shares(threads: dict[str, int], edges: Indices) -> list[Share]:
    """About as many rows for each thread."""
    addresses = [address for address, count in threads.items() for _ in range(count)]
    places = (edges[:-1] + edges[1:]) * len(addresses) // (2 * edges[-1])
    return [Share(addresses[place], np.flatnonzero(places == place).tolist()) for place in np.unique(places)]


def _held_shares(threads: dict[str, int], holders: list[list[str]]) -> list[Share]:
    """Each chunk goes to the least busy worker that holds it, or of all if none does."""
    held: dict[str, list[int]] = {}
    for number, addresses in enumerate(holders):
        least = min(addresses or threads, key=lambda each: len(held.get(each, ())) / threads.get(each, 1))
        held.setdefault(least, []).append(number)
    return [
        Share(address, part.tolist())
        for address, numbers in held.items()
        for part in np.array_split(numbers, min(threads.get(address, 1), len(numbers)))
    ]
