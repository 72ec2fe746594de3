"""Reaching a Dask cluster, and putting scenarios on it. Dask is imported only when one is asked for."""

from __future__ import annotations

import logging
import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from rbcp.data.stores.chunks import Reader
from rbcp.data.stores.local import LocalStore
from rbcp.data.stores.opening import Labelled, open_store
from rbcp.data.stores.streamed import Source, StreamedStore
from rbcp.errors import InputError, require
from rbcp.support.arrays import Array

# 32 MB: long enough to hide the scheduler's overhead. It does not depend on the workers, so no result does.
CHUNK_ENTRIES = 1 << 22


# By default Dask has glibc hand back each array as it is freed, so the next block would fault all its pages in again.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": 32 << 20, "MALLOC_TRIM_THRESHOLD_": 128 << 20}
_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"


@contextmanager
def connect(
    scheduler: str | None = None, workers: int | None = None, memory: int | None = None
) -> Iterator[Any | None]:
    """A client of the cluster at ``scheduler``, or of ``workers`` new local processes. With neither, None.

    Each local worker may use ``memory`` bytes, by default its part of the machine's.
    """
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
            cluster = stack.enter_context(_local_cluster(distributed, workers, memory))
            client = distributed.Client(cluster, direct_to_workers=True)
        else:
            client = _join(distributed, scheduler)
        yield stack.enter_context(client)


@contextmanager
def _local_cluster(distributed: Any, workers: int | None, memory: int | None) -> Iterator[Any]:
    import dask

    variables = dask.config.get(_ENVIRONMENT) | _ALLOCATOR
    # Dask passes these on through this process's own environment, and leaves them there.
    before = {name: os.environ.get(name) for name in [*variables, "PYTHONHASHSEED"]}
    try:
        with dask.config.set({_ENVIRONMENT: variables, "distributed.worker.profile.enabled": False}):
            # Whoever reaches a Dask port can run code, so every port is on loopback, those for HTTP included.
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=memory or "auto",
                processes=True,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",  # Older workers would listen on every interface.
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        with cluster:
            yield cluster
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _join(distributed: Any, scheduler: str) -> Any:
    advice = "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
    if not scheduler.strip():
        raise InputError(f"The address of the scheduler is empty. {advice}")
    try:
        return distributed.Client(scheduler)
    except (OSError, ValueError) as exc:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler!r}: {exc}. {advice}") from exc


def distribute(data: Any) -> Any:
    """Scenarios in Dask's hands, with their labels. Workers read a file themselves; a table is sent to them."""
    da = require("dask.array", "dask", "A cluster")
    store, columns, index = open_store(data, "scenarios")
    if isinstance(store, StreamedStore):
        from rbcp.data.stores.remote import DaskStore

        reader = Reader(store.source, _chunk_starts(store.source))
        return Labelled(DaskStore(_lazy_array(reader), "scenarios", reader), columns, index)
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
    return Reader(source, starts)[int(number[0])]


def _lazy_array(reader: Reader) -> Any:
    """A Dask array whose chunks the workers take from the source. Each worker is sent the source once."""
    import dask
    import dask.array as da

    source, starts = reader.source, reader.starts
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
