"""A matrix that stays in its file, and is read again on every pass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbcp.data.stores.base import Block, Value, stratified
from rbcp.data.stores.local import BLOCK_ENTRIES, LocalStore, split
from rbcp.support.arrays import Array, Indices
from rbcp.support.threads import thread_map


class Source(ABC):
    """Says how to read a file. It pickles without the data, so that a worker can read for itself.

    ``parts`` are the ranges of rows that can be read on their own, in order and none empty.
    """

    shape: tuple[int, int]
    parts: Sequence[slice]
    columns: pd.Index | None = None

    @abstractmethod
    def scan(self, part: int) -> Iterator[NDArray[Any]]:
        """The rows of one part, a run at a time, in any numeric type and memory order."""

    def row_labels(self) -> pd.Index | None:
        """The dates of the rows, if the file has them. They are read on demand, and are not sent to workers."""
        return None

    @property
    def block_rows(self) -> int:
        return max(BLOCK_ENTRIES // self.shape[1], 16)


def sample_windows(parts: Sequence[slice], count: int) -> Indices:
    """About four times ``count`` rows that are cheap to read: the heads of a few parts, evenly spread."""
    total = parts[-1].stop
    chosen = min(len(parts), max(-(-4 * count * len(parts) // total), len(parts) // 16, 2))
    positions = stratified(chosen) * total
    found = np.unique(np.searchsorted([part.stop for part in parts], positions, side="right"))
    length = -(-4 * count // len(found))
    return np.concatenate([np.arange(parts[k].start, min(parts[k].start + length, parts[k].stop)) for k in found])


class StreamedStore(LocalStore):
    """Holds one run of rows for each thread, and never the matrix."""

    def __init__(self, source: Source) -> None:
        super().__init__(source.shape)
        self.source = source

    def _scan(self, part: int) -> Iterator[tuple[slice, NDArray[Any]]]:
        start = self.source.parts[part].start
        for run in self.source.scan(part):
            for rows in split(len(run), self.source.block_rows):
                yield slice(start + rows.start, start + rows.stop), run[rows]
            start += len(run)

    def read(self, rows: slice) -> Array:
        return self.take(np.arange(rows.start, rows.stop))

    def map(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        probabilities = self.probabilities

        def run(part: int) -> list[Value]:
            return [
                kernel(Block(rows.start, np.asarray(values, dtype=np.float64), probabilities[rows]), *args)
                for rows, values in self._scan(part)
            ]

        return [value for values in thread_map(run, range(len(self.source.parts))) for value in values]

    def take(self, indices: Indices) -> Array:
        taken = np.empty((len(indices), self.shape[1]))
        edges = np.searchsorted(indices, [0, *(part.stop for part in self.source.parts)])

        def fill(part: int) -> None:
            for rows, values in self._scan(part):
                first, last = np.searchsorted(indices, (rows.start, rows.stop))
                taken[first:last] = values[indices[first:last] - rows.start]
                if last == edges[part + 1]:
                    break

        thread_map(fill, np.flatnonzero(np.diff(edges)).tolist())
        return taken

    def sample(self, count: int) -> Array:
        rows = sample_windows(self.source.parts, count)
        cumulated = np.cumsum(self.probabilities[rows])
        if not 0.5 < cumulated[-1] * self.shape[0] / len(rows) < 2:
            return super().sample(count)  # The probability lies unevenly, so these rows cannot stand for all.
        return self.take(rows[np.searchsorted(cumulated, stratified(count) * cumulated[-1])])
