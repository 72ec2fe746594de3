"""A pass over the chunks of a Dask array, and the plain way to make one: a task for each chunk."""

from __future__ import annotations

import sys
import uuid
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np

from rbcp.data.stores.base import Block
from rbcp.data.stores.chunks import Task
from rbcp.data.stores.waiting import computed
from rbcp.support.arrays import Array, Indices


def large_graphs() -> AbstractContextManager[Any]:
    """No warning of them: vectors travel inside the graph, as scattered data would be lost with its worker."""
    if "distributed" not in sys.modules:  # Were it imported meanwhile, the end of the block would erase its settings.
        return nullcontext()
    return dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"})


def unique_name(kernel: object) -> str:
    return f"rbcp{getattr(kernel, '__name__', 'kernel')}-{uuid.uuid4().hex}"


def _select(block: Block, rows: Indices) -> Array:
    return block.values[rows]


class Passes(ABC):
    """Runs tasks on chunks, whose rows begin at ``edges``. What they return comes in the order of the chunks."""

    edges: Indices

    @abstractmethod
    def run(self, task: Task, vector: Any = None, *, matrix: bool = True) -> list[Any]:
        """On every chunk, with the pieces of a vector from ``keep``, and with or without the matrix."""

    @abstractmethod
    def keep(self, task: Task) -> Any:
        """A vector, left where it is made, of the number that the task returns for each row."""

    @abstractmethod
    def send(self, task: Task, pieces: Mapping[int, Any], *, matrix: bool = True) -> list[Any]:
        """On the chunks of these numbers, which ascend, each with a piece from this process."""

    def take(self, indices: Indices) -> list[Array]:
        """The rows at ``indices``, which ascend, in runs."""
        runs = enumerate(np.split(indices, np.searchsorted(indices, self.edges[1:-1])))
        pieces = {number: rows - self.edges[number] for number, rows in runs if len(rows)}
        return self.send(Task(_select, (), int(self.edges[-1])), pieces)


@dataclass(frozen=True)
class _Blockwise:
    """A task as ``blockwise`` calls it, with a list of the chunks along the columns, of which there is one."""

    task: Task
    boxed: bool

    def __call__(self, rows: Any, chunks: Any, probabilities: Array | None, piece: Array | None) -> Any:
        value = self.task(rows.tolist(), None if chunks is None else chunks[0], probabilities, piece)
        if not self.boxed:
            return value
        box = np.empty(1, dtype=object)
        box[0] = value
        return box


class ChunkPasses(Passes):
    """For Dask's threads, and for an array that the workers cannot keep, whose chunks only its own graph can make."""

    def __init__(self, matrix: Any, chances: Any | None, edges: Indices) -> None:
        self.matrix, self.chances, self.edges = matrix, chances, edges

    def _lazy(self, task: Task, vector: Any, matrix: bool, boxed: bool) -> Any:
        """An array of what the task returns: one object a chunk if ``boxed``, else one number a row."""
        rows = da.from_array(np.repeat(self.edges, 2)[1:-1], chunks=2, name=False)
        operands = [(rows, "i"), (self.matrix if matrix else None, "ij"), (self.chances, "i"), (vector, "i")]
        return da.blockwise(
            _Blockwise(task, boxed),
            "i",
            *(item for array, axes in operands for item in (array, None if array is None else axes)),
            name=unique_name(task.kernel),
            adjust_chunks={"i": 1 if boxed else self.matrix.chunks[0]},
            align_arrays=False,
            meta=np.empty(0, dtype=object if boxed else np.float64),
        )

    def run(self, task: Task, vector: Any = None, *, matrix: bool = True) -> list[Any]:
        with large_graphs():
            return list(computed(self._lazy(task, vector, matrix, boxed=True))[0])

    def keep(self, task: Task) -> Any:
        with large_graphs():
            return self._lazy(task, None, matrix=True, boxed=False).persist()

    def send(self, task: Task, pieces: Mapping[int, Any], *, matrix: bool = True) -> list[Any]:
        nothing = [None] * (len(self.edges) - 1)
        chunks = self.matrix.to_delayed()[:, 0] if matrix else nothing
        chances = nothing if self.chances is None else self.chances.to_delayed()
        call = dask.delayed(task, name=unique_name(task.kernel), traverse=False)
        tasks = [call(self.edges[k : k + 2].tolist(), chunks[k], chances[k], piece) for k, piece in pieces.items()]
        with large_graphs():
            return list(computed(*tasks))
