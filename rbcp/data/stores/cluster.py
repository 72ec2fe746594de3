"""Reaching a Dask cluster, and putting scenarios on it. Dask is imported only when one is asked for."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from rbcp.data.stores.local import LocalStore
from rbcp.data.stores.opening import Labelled, open_store
from rbcp.data.stores.streamed import Source, StreamedStore
from rbcp.errors import InputError, require
from rbcp.support.arrays import Array

# 32 MB: long enough to hide the scheduler's overhead. It does not depend on the workers, so no result does.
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
                worker_dashboard_address="127.0.0.1:0",  # Older workers would listen on every interface.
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
        return Labelled(_lazy_array(store.source), columns, index)
    if isinstance(store, LocalStore):
        values = store.read(slice(0, store.shape[0]))
        return Labelled(da.from_array(values, chunks=(_chunk_rows(store.shape[1]), -1), name=False), columns, index)
    return data


def _chunk_rows(assets: int) -> int:
    return max(CHUNK_ENTRIES // assets, 16)


def _chunk_starts(source: Source) -> list[int]:
    """The first part of each chunk, and the end. Parts are joined while they fit into one."""
    starts = [0]
    for number, part in enumerate(source.parts[1:], start=1):
        if part.stop - source.parts[starts[-1]].start > _chunk_rows(source.shape[1]):
            starts.append(number)
    return [*starts, len(source.parts)]


def _read(number: Any, source: Source, starts: Any) -> Array:
    first, last = starts[int(number[0])], starts[int(number[0]) + 1]
    runs = [run for part in range(first, last) for run in source.scan(part)]
    return np.concatenate(runs, dtype=np.float64)


def _lazy_array(source: Source) -> Any:
    """A Dask array whose chunks the workers take from the source. Each worker is sent the source once."""
    import dask
    import dask.array as da

    starts = _chunk_starts(source)
    edges = [*(source.parts[part].start for part in starts[:-1]), source.shape[0]]
    return da.blockwise(
        _read,
        "ij",
        da.arange(len(starts) - 1, chunks=1),
        "i",
        dask.delayed(source, name=f"rbcp-source-{uuid.uuid4().hex}", traverse=False),
        None,
        name=f"rbcp-scenarios-{uuid.uuid4().hex}",
        new_axes={"j": source.shape[1]},
        adjust_chunks={"i": tuple(np.diff(edges).tolist())},
        meta=np.empty((0, 0)),
        starts=np.array(starts),
    )
