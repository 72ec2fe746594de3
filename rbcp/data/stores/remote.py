"""A Dask array as a store: kernels go to its blocks, and only what they return comes back."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from rbcp.data.frames import is_instance
from rbcp.data.stores.base import Block, Store, Value, Vector, stratified
from rbcp.data.stores.files import matrix_shape
from rbcp.data.stores.streamed import sample_windows
from rbcp.errors import InputError
from rbcp.support.arrays import Array, Indices, uniform

# Dask's workers begin to spill at 60% of their memory. A larger matrix is made or read anew on each pass.
_SHARE_OF_MEMORY = 0.4
# Vectors travel inside the graph, because scattered data would be lost with the worker that holds it.
_LARGE_GRAPHS = {"distributed.admin.large-graph-warning-threshold": "1 PB"}


def current_client() -> Any | None:
    """The ``distributed`` client in force. Without one, Dask runs on this process's threads."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_client()
    except ValueError:
        return None


@dataclass(frozen=True)
class _Task:
    """A kernel for one chunk. It hides the arguments from Dask, which would look for keys and tasks in them."""

    kernel: Callable[..., Any]
    args: tuple[Any, ...]
    count: int
    boxed: bool

    def __call__(self, probabilities: Array | None, vector: Array | None, matrix: Any, bounds: Any) -> Any:
        operands: list[Any] = [] if vector is None else [vector]
        start, stop = (0, len(operands[0])) if matrix is None else bounds.tolist()
        if probabilities is None:
            probabilities = uniform(stop - start, self.count)
        if matrix is None:
            operands.append(probabilities)
        else:  # Dask gives a list of the chunks along the columns, of which there is one.
            operands.insert(0, Block(start, _rows(matrix[0], stop - start), probabilities))
        with np.errstate(all="ignore"):  # A NaN must reach the caller as a value, to be reported by asset and row.
            value = self.kernel(*operands, *self.args)
        if not self.boxed:
            return value
        box = np.empty(1, dtype=object)
        box[0] = value
        return box


def _rows(chunk: Any, count: int) -> Array:
    if len(chunk) != count:
        raise InputError(f"A chunk of the Dask array has {len(chunk)} rows, but the array declares {count}.")
    if isinstance(chunk, np.ma.MaskedArray):
        chunk = np.ma.filled(chunk.astype(np.float64), np.nan)
    return np.asarray(chunk, dtype=np.float64)


def _project(block: Block, exposures: Array) -> Array:
    return block.values @ exposures


def _combine(block: Block, weights: Array) -> Array:
    return block.combine(weights)


def _select(chunk: Any, count: int, rows: Indices) -> Array:
    return _rows(chunk, count)[rows]


def _summary(values: Array, _: Array) -> tuple[float, int, float]:
    """The sum of some probabilities; the position of the first that is unusable, or -1; and its value."""
    bad = ~(np.isfinite(values) & (values >= 0))
    first = int(bad.argmax())
    return values.sum(), first if bad[first] else -1, values[first]


def _locate(probabilities: Array, masses: Array) -> Indices:
    return np.minimum(np.searchsorted(np.cumsum(probabilities), masses, side="right"), len(probabilities) - 1)


def _sized(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def _embedded(vector: NDArray[Any], chunks: tuple[int, ...]) -> Any:
    return da.from_array(vector, chunks=(chunks,), name=False)


class DaskStore(Store):
    """One block for each chunk of rows. Dask makes again whatever is lost with a worker."""

    def __init__(self, array: Any, what: str) -> None:
        array = _sized(array)
        self.shape = matrix_shape(array, what)
        array = array[:, None] if array.ndim == 1 else array
        self.chunks = tuple(int(rows) for rows in array.chunks[0] if rows)
        self.matrix = array.rechunk((self.chunks, -1))
        self.edges = np.cumsum((0, *self.chunks))
        self.bounds = _embedded(np.repeat(self.edges, 2)[1:-1], (2,) * len(self.chunks))
        self.chances: Any | None = None
        self.masses = np.diff(self.edges) / self.shape[0]
        self._held: tuple[Any, Any, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_held": None}

    def held(self) -> tuple[Any, Any | None]:
        """The matrix and the probabilities, kept by the current workers as far as they have room."""
        client = current_client()
        if client is None:
            return self.matrix, self.chances
        if self._held is None or self._held[0] is not client:
            memory = sum(client.run(_memory_limit).values())
            with dask.config.set(_LARGE_GRAPHS):
                fits = not memory or self.matrix.nbytes <= _SHARE_OF_MEMORY * memory
                matrix = self.matrix.persist() if fits else self.matrix
                self._held = client, matrix, None if self.chances is None else self.chances.persist()
        return self._held[1:]

    @property
    def equally_likely(self) -> bool:
        return self.chances is None

    @property
    def probabilities(self) -> Array:
        return uniform(self.shape[0]) if self.chances is None else self._gathered

    @probabilities.setter
    def probabilities(self, probabilities: Array) -> None:
        self._gathered = probabilities
        self.chances, self._held = _embedded(probabilities, self.chunks), None
        self.masses = np.add.reduceat(probabilities, self.edges[:-1])

    @cached_property
    def _gathered(self) -> Array:
        assert self.chances is not None
        return self.chances.compute()

    def adopt_probabilities(self, probabilities: Any) -> bool:
        if not is_instance(probabilities, "dask.array", "Array"):
            return False
        given = _sized(probabilities)
        if given.shape not in (self.shape[:1], (self.shape[0], 1)):
            raise InputError(f"The probabilities have shape {given.shape} but there are {self.shape[0]} scenarios.")
        matrix_shape(given, "probabilities")
        given = given.ravel().astype(np.float64).rechunk((self.chunks,))
        summaries = self._apply(_summary, (), None, None, given).compute()
        for start, (_, position, value) in zip(self.edges, summaries, strict=False):
            if position >= 0:
                raise InputError(
                    f"The probability of row {start + position} (counting from 0) is {value:g}, "
                    "but probabilities must be finite and not negative."
                )
        masses = np.array([summary[0] for summary in summaries])
        if abs((total := masses.sum()) - 1) > 1e-6:
            raise InputError(f"The probabilities sum to {total:.9g}, not 1. If they are weights, divide by their sum.")
        self.chances, self.masses, self._held = given / total, masses / total, None
        return True

    def _apply(
        self,
        kernel: Callable[..., Any],
        args: tuple[Any, ...],
        matrix: Any | None,
        chances: Any | None,
        vector: Any | None = None,
        *,
        boxed: bool = True,
    ) -> Any:
        """A lazy array of what the kernel returns: one object a chunk if ``boxed``, else one number a row."""
        operands = [(chances, "i"), (vector, "i"), (matrix, "ij"), (None if matrix is None else self.bounds, "i")]
        return da.blockwise(
            _Task(kernel, args, self.shape[0], boxed),
            "i",
            *(item for array, axes in operands for item in (array, None if array is None else axes)),
            name=f"rbcp{getattr(kernel, '__name__', 'kernel')}-{uuid.uuid4().hex}",
            adjust_chunks={"i": 1 if boxed else self.chunks},
            align_arrays=False,
            meta=np.empty(0, dtype=object if boxed else np.float64),
        )

    def map(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        return list(self._apply(kernel, args, *self.held()).compute())

    def project(self, exposures: Array) -> Vector:
        return DaskVector(self, self._apply(_project, (exposures.copy(),), *self.held(), boxed=False))

    def combine(self, weights: Array) -> Array:
        lazy = self._apply(_combine, (), *self.held(), _embedded(weights, self.chunks))
        with dask.config.set(_LARGE_GRAPHS):
            return np.sum(list(lazy.compute()), axis=0)

    def take(self, indices: Indices) -> Array:
        blocks = self.held()[0].to_delayed()[:, 0]
        pieces = np.split(indices, np.searchsorted(indices, self.edges[1:-1]))
        tasks = [
            dask.delayed(_select)(blocks[chunk], self.chunks[chunk], rows - self.edges[chunk])
            for chunk, rows in enumerate(pieces)
            if len(rows)
        ]
        return np.concatenate([np.empty((0, self.shape[1])), *dask.compute(*tasks)])

    def sample(self, count: int) -> Array:
        positions = stratified(count)
        if self.chances is None:
            rows = sample_windows([slice(*pair) for pair in zip(self.edges, self.edges[1:], strict=False)], count)
            return self.take(rows[(positions * len(rows)).astype(np.intp)])
        before = np.cumsum(self.masses) - self.masses
        pieces = np.split(positions, np.searchsorted(positions, before[1:]))
        chances: Any = self.held()[1]
        tasks = [
            dask.delayed(_locate)(chunk, piece - mass)
            for chunk, piece, mass in zip(chances.to_delayed(), pieces, before, strict=True)
        ]
        found = zip(dask.compute(*tasks), self.edges, strict=False)
        return self.take(np.concatenate([rows + start for rows, start in found]))


def _memory_limit(dask_worker: Any) -> int:
    import psutil

    return dask_worker.memory_manager.memory_limit or psutil.virtual_memory().total


class DaskVector(Vector):
    """Computed once and kept by the workers, until this object is dropped."""

    def __init__(self, store: DaskStore, lazy: Any) -> None:
        self.store, self.pieces = store, lazy.persist()

    def map(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        return list(self.store._apply(kernel, args, None, self.store.held()[1], self.pieces).compute())

    def map_blocks(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        return list(self.store._apply(kernel, args, *self.store.held(), self.pieces).compute())

    def gather(self) -> Array:
        return np.require(self.pieces.compute(), requirements="W")
