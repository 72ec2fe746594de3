"""Reaching a Dask cluster, and putting scenarios on it. Dask is imported only when one is asked for."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbcp.arrays import Array
from rbcp.data.stores.local import LocalStore, split
from rbcp.data.stores.opening import Labelled, open_store
from rbcp.data.stores.streamed import Source, StreamedStore
from rbcp.errors import InputError, require

# 32 MB: long enough to hide the scheduler's overhead. Generated scenarios depend on it, so it must not change.
CHUNK_ENTRIES = 1 << 22


@contextmanager
def connect(scheduler: str | None = None, workers: int | None = None) -> Iterator[Any | None]:
    """A client of the cluster at ``scheduler``, or of ``workers`` new local processes. With neither, None."""
    if scheduler is None and workers is None:
        yield None
        return
    if scheduler is not None and workers is not None:
        raise InputError("Give either the scheduler of an existing cluster or a number of local workers, not both.")
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers is {workers} but must be at least 1.")
    distributed = require("distributed", "dask", "A cluster")
    with ExitStack() as stack:
        if scheduler is None:
            # Whoever reaches a Dask port can run code, so every port is on loopback, those for HTTP included.
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            client = distributed.Client(stack.enter_context(cluster))
        else:
            client = _join(distributed, scheduler)
        yield stack.enter_context(client)


def _join(distributed: Any, scheduler: str) -> Any:
    advice = "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
    if not scheduler.strip():
        raise InputError(f"The address of the scheduler is empty. {advice}")
    try:
        client = distributed.Client(scheduler)
    except (OSError, ValueError) as exc:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler!r}: {exc}. {advice}") from exc
    try:
        client.wait_for_workers(1, timeout=client._timeout)
    except TimeoutError as exc:
        client.close()
        raise InputError(f"The scheduler at {scheduler!r} has no workers. Start some with `dask worker`.") from exc
    return client


def distribute(data: Any) -> Any:
    """Scenarios as a Dask array with their labels. Workers read a file themselves; a table is sent to them."""
    da = require("dask.array", "dask", "A cluster")
    store, columns, index = open_store(data, "scenarios")
    if isinstance(store, StreamedStore):
        reader = _Reader(store.source, _chunk_starts(store.source))
        edges = [store.source.parts[part].start for part in reader.starts[:-1]] + [store.shape[0]]
        return Labelled(lazy_array(reader, np.diff(edges).tolist(), store.shape[1]), columns, index)
    if isinstance(store, LocalStore):
        values = store.read(slice(0, store.shape[0]))
        return Labelled(da.from_array(values, chunks=(_chunk_rows(store.shape[1]), -1), name=False), columns, index)
    return data


def generate(draw: Callable[[int, np.random.Generator], Array], count: int, assets: int, seed: int | None) -> Any:
    """A Dask array of ``count`` rows, whose chunks ``draw(rows, generator)`` makes wherever they are needed.

    Each chunk has a seed of its own, so it comes out the same on any worker, however often it is made.
    """
    chunks = [rows.stop - rows.start for rows in split(count, _chunk_rows(assets))]
    return lazy_array(_Drawer(draw, np.random.SeedSequence(seed).entropy, chunks[0], count), chunks, assets)


def _chunk_rows(assets: int) -> int:
    return max(CHUNK_ENTRIES // assets, 16)


def _chunk_starts(source: Source) -> list[int]:
    """The first part of each chunk, and the end. Parts are joined while they fit into one."""
    starts = [0]
    for number, part in enumerate(source.parts[1:], start=1):
        if part.stop - source.parts[starts[-1]].start > _chunk_rows(source.shape[1]):
            starts.append(number)
    return [*starts, len(source.parts)]


@dataclass(frozen=True)
class _Reader:
    source: Source
    starts: list[int]

    def __call__(self, chunk: int) -> Array:
        parts = range(self.starts[chunk], self.starts[chunk + 1])
        return np.concatenate([run for part in parts for run in self.source.scan(part)], dtype=np.float64)


@dataclass(frozen=True)
class _Drawer:
    draw: Callable[[int, np.random.Generator], Array]
    entropy: Any
    rows: int
    count: int

    def __call__(self, chunk: int) -> Array:
        generator = np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=(chunk,)))
        return self.draw(min(self.rows, self.count - chunk * self.rows), generator)


def _make(number: Any, maker: Callable[[int], Array]) -> Array:
    return maker(int(number[0]))


def lazy_array(maker: Callable[[int], Array], chunks: list[int], assets: int) -> Any:
    """The Dask array whose chunk ``k`` is ``maker(k)``. Each worker is sent the maker once."""
    da = require("dask.array", "dask", "Scenarios on a cluster")
    from dask import delayed

    return da.blockwise(
        _make,
        "ij",
        da.arange(len(chunks), chunks=1),
        "i",
        delayed(maker, name=f"rbcp-maker-{uuid.uuid4().hex}", traverse=False),
        None,
        name=f"rbcp-scenarios-{uuid.uuid4().hex}",
        new_axes={"j": assets},
        adjust_chunks={"i": tuple(chunks)},
        meta=np.empty((0, 0)),
    )
