"""Stores whose blocks are read by this process, on its threads."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbcp.data.stores.base import Block, Store, Value, Vector
from rbcp.support.arrays import Array, Indices, uniform
from rbcp.support.threads import thread_map

# A block stays in cache for a second look, yet is long enough to hide the interpreter's overhead.
BLOCK_ENTRIES = 1 << 19
_PIECE_ROWS = 1 << 16


def split(count: int, size: int) -> list[slice]:
    """``range(count)`` in slices of ``size``."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


class LocalStore(Store):
    """A subclass says how to read a range of rows, and may say where blocks begin."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        self.given_probabilities: Array | None = None

    @property
    def probabilities(self) -> Array:
        # Equal probabilities are made on demand: pickling would expand the view that holds them.
        given = self.given_probabilities
        return uniform(self.shape[0]) if given is None else given

    @probabilities.setter
    def probabilities(self, probabilities: Array) -> None:
        self.given_probabilities = probabilities

    @abstractmethod
    def read(self, rows: slice) -> NDArray[Any]:
        """The rows in any numeric type and memory order; a view where that is possible."""

    @cached_property
    def blocks(self) -> list[slice]:
        return split(self.shape[0], max(BLOCK_ENTRIES // self.shape[1], 16))

    def map(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        probabilities = self.probabilities

        def run(rows: slice) -> Value:
            values = np.asarray(self.read(rows), dtype=np.float64)
            return kernel(Block(rows.start, values, probabilities[rows]), *args)

        return thread_map(run, self.blocks)

    def project(self, exposures: Array) -> Vector:
        values = np.empty(self.shape[0])
        self.map(lambda block: np.matmul(block.values, exposures, out=values[block.rows]))
        return LocalVector(self, values)

    def combine(self, weights: Array) -> Array:
        return np.sum(self.map(lambda block: block.combine(weights[block.rows])), axis=0)

    def take(self, indices: Indices) -> Array:
        taken = np.empty((len(indices), self.shape[1]))

        def fill(rows: slice) -> None:
            first, last = np.searchsorted(indices, (rows.start, rows.stop))
            if first < last:
                taken[first:last] = self.read(rows)[indices[first:last] - rows.start]

        thread_map(fill, self.blocks)
        return taken


class LocalVector(Vector):
    def __init__(self, store: LocalStore, values: Array) -> None:
        self.store, self.values = store, values

    def map(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        probabilities = self.store.probabilities
        pieces = split(len(self.values), _PIECE_ROWS)
        return thread_map(lambda rows: kernel(self.values[rows], probabilities[rows], *args), pieces)

    def map_blocks(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        return self.store.map(lambda block: kernel(block, self.values[block.rows], *args))

    def gather(self) -> Array:
        return self.values


class ArrayStore(LocalStore):
    """The caller's array, in memory or memory-mapped. It is never copied and never written to."""

    def __init__(self, values: NDArray[Any]) -> None:
        super().__init__((values.shape[0], values.shape[1]))
        self.values = values

    @cached_property
    def blocks(self) -> list[slice]:
        # With fewer blocks the threads wait less on each other, but one that is converted takes memory.
        longer = min(max(self.values.size // (32 * BLOCK_ENTRIES), 1), 4)
        entries = longer * BLOCK_ENTRIES if self.values.dtype == np.float64 else BLOCK_ENTRIES // 2
        return split(self.shape[0], max(entries // self.shape[1], 16))

    def read(self, rows: slice) -> NDArray[Any]:
        return self.values[rows]

    def take(self, indices: Indices) -> Array:
        return np.ascontiguousarray(self.values[indices], dtype=np.float64)


class ColumnStore(LocalStore):
    """Separate columns, as most data frames hold them, joined one block at a time."""

    def __init__(self, columns: Sequence[NDArray[Any]]) -> None:
        super().__init__((len(columns[0]), len(columns)))
        self.columns = columns

    def read(self, rows: slice) -> NDArray[Any]:
        return np.array([column[rows] for column in self.columns], dtype=np.float64).T

    def take(self, indices: Indices) -> Array:
        return np.column_stack([column[indices] for column in self.columns]).astype(np.float64, copy=False)
