"""A store with a few more rows at its end. Unless it is small, the store itself is not copied."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbcp.data.stores.base import Store
from rbcp.data.stores.local import BLOCK_ENTRIES, ArrayStore, LocalStore
from rbcp.data.stores.streamed import Source, StreamedStore
from rbcp.support.arrays import Array, Indices

# 16 MB. One plain array is the quickest store to solve on, and the only one that a pickle holds as it is.
_COPIED_ENTRIES = 4 * BLOCK_ENTRIES


def extended(store: Store, rows: Array, chances: Array) -> Store:
    """``store`` and then ``rows``, which have these probabilities. The others share what is left, as they did."""
    rest = 1.0 - float(chances.sum())
    if not isinstance(store, LocalStore):
        return _on_cluster(store, rows, chances, rest)
    longer: LocalStore
    if isinstance(store, StreamedStore):
        longer = StreamedStore(_ExtendedSource(store.source, rows))
    elif store.shape[0] * store.shape[1] <= _COPIED_ENTRIES:
        longer = ArrayStore(np.vstack([store.take(np.arange(store.shape[0])), rows]))
    else:
        longer = ExtendedStore(store, rows)
    longer.probabilities = np.concatenate([rest * store.probabilities, chances])
    return longer


def _on_cluster(store: Any, rows: Array, chances: Array, rest: float) -> Store:
    """Neither the matrix nor its probabilities come to this process."""
    import dask.array as da

    from rbcp.data.stores.remote import DaskStore

    longer = DaskStore(da.concatenate([store.matrix, rows]), "scenarios")
    before = store.chances
    if before is None:
        before = da.full(store.shape[0], 1 / store.shape[0], chunks=(store.chunks,))
    longer.adopt_probabilities(da.concatenate([rest * before, chances]))
    return longer


class ExtendedStore(LocalStore):
    """The new rows are a block of their own, so the other blocks are still views."""

    def __init__(self, first: LocalStore, rows: Array) -> None:
        super().__init__((first.shape[0] + len(rows), first.shape[1]))
        self.first, self.rows = first, rows

    @cached_property
    def blocks(self) -> list[slice]:
        return [*self.first.blocks, slice(self.first.shape[0], self.shape[0])]

    def read(self, rows: slice) -> NDArray[Any]:
        if rows.stop <= self.first.shape[0]:
            return self.first.read(rows)
        return self.take(np.arange(rows.start, rows.stop))

    def take(self, indices: Indices) -> Array:
        old = int(np.searchsorted(indices, self.first.shape[0]))
        new = self.rows[indices[old:] - self.first.shape[0]]
        if not old:
            return new
        taken = self.first.take(indices[:old])
        return np.vstack([taken, new]) if len(new) else taken


class _ExtendedSource(Source):
    def __init__(self, first: Source, rows: Array) -> None:
        self.first, self.rows, self.columns = first, rows, first.columns
        self.shape = (first.shape[0] + len(rows), first.shape[1])
        self.parts = [*first.parts, slice(first.shape[0], self.shape[0])]

    def scan(self, part: int) -> Iterator[NDArray[Any]]:
        return self.first.scan(part) if part < len(self.first.parts) else iter([self.rows])
