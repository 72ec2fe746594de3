"""A Dask array as a store: kernels go to its blocks, and only what they return comes back."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np

from rbcp.data.frames import is_instance
from rbcp.data.stores.base import Block, Store, Value, Vector, stratified
from rbcp.data.stores.chunks import Reader, Task
from rbcp.data.stores.files import matrix_shape
from rbcp.data.stores.passes import ChunkPasses, Passes
from rbcp.data.stores.streamed import sample_windows
from rbcp.data.stores.waiting import computed, current_client, released_on_failure
from rbcp.data.stores.workers import Workers, stepping_aside
from rbcp.errors import InputError
from rbcp.support.arrays import Array, Indices, uniform


def _project(block: Block, exposures: Array) -> Array:
    return block.values @ exposures


def _combine(block: Block, weights: Array) -> Array:
    return block.combine(weights)


def _itself(values: Array, _: Array) -> Array:
    return values


def _summary(values: Array, _: Array) -> tuple[float, int, float]:
    """The sum of some probabilities; the position of the first that is unusable, or -1; and its value."""
    bad = ~(np.isfinite(values) & (values >= 0))
    first = int(bad.argmax())
    return values.sum(), first if bad[first] else -1, values[first]


def _locate(masses: Array, probabilities: Array) -> Indices:
    return np.minimum(np.searchsorted(np.cumsum(probabilities), masses, side="right"), len(probabilities) - 1)


def _sized(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


class DaskStore(Store):
    """One block for each chunk of rows. With a ``reader`` of the same chunks, workers can do without the graph."""

    reader: Reader | None = None

    def __init__(self, array: Any, what: str, reader: Reader | None = None) -> None:
        array = _sized(array)
        self.shape = matrix_shape(array, what)
        array = array[:, None] if array.ndim == 1 else array
        self.chunks = tuple(int(rows) for rows in array.chunks[0] if rows)
        self.matrix, self.reader = array.rechunk((self.chunks, -1)), reader
        self.edges = np.cumsum((0, *self.chunks))
        self.chances: Any | None = None
        self.masses = np.diff(self.edges) / self.shape[0]
        self._held: Workers | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_held": None}

    def workers(self) -> Workers | None:
        """Those of the client in force, if there is one."""
        if (client := current_client()) is None:
            return None
        if (held := self._held) is None or held.client is not client:
            held = self._held = Workers(client, ChunkPasses(self.matrix, self.chances, self.edges), self.reader)
        return held

    def passes(self) -> Passes:
        workers = self.workers()
        return ChunkPasses(self.matrix, self.chances, self.edges) if workers is None else workers.passes()

    def attempt(self, action: Callable[[Passes], Value], passes: Passes | None = None) -> Value:
        """Dask makes again what is lost with a worker. What a restart of the cluster cancels is made again here."""
        try:
            with stepping_aside():
                try:
                    return action(passes or self.passes())
                except CancelledError:
                    self._held = None
                    return action(self.passes())
        except CancelledError as exc:
            raise InputError(
                "The cluster has lost the scenarios and cannot make them again, as happens to an array that was "
                "persisted or scattered before a restart. Build the array and its Scenarios anew."
            ) from exc
        except Exception as exc:
            if not is_instance(exc, "distributed", "KilledWorker"):
                raise
            raise InputError(
                "One worker after another died on the same part of the scenarios, most likely for want of memory. "
                "Give the workers more, or use smaller chunks."
            ) from exc

    @property
    def equally_likely(self) -> bool:
        return self.chances is None

    @property
    def probabilities(self) -> Array:
        return uniform(self.shape[0]) if self.chances is None else self._gathered

    @probabilities.setter
    def probabilities(self, probabilities: Array) -> None:
        self._gathered = probabilities
        self.chances, self._held = da.from_array(probabilities, chunks=(self.chunks,), name=False), None
        self.masses = np.add.reduceat(probabilities, self.edges[:-1])

    @cached_property
    def _gathered(self) -> Array:
        assert self.chances is not None
        return computed(self.chances)[0]

    def adopt_probabilities(self, probabilities: Any) -> bool:
        if not is_instance(probabilities, "dask.array", "Array"):
            return False
        given = _sized(probabilities)
        if given.shape not in (self.shape[:1], (self.shape[0], 1)):
            raise InputError(f"The probabilities have shape {given.shape} but there are {self.shape[0]} scenarios.")
        matrix_shape(given, "probabilities")
        given = given.ravel().astype(np.float64).rechunk((self.chunks,))
        summaries = ChunkPasses(self.matrix, None, self.edges).run(
            Task(_summary, (), self.shape[0]), given, matrix=False
        )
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

    def map(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        return self.attempt(lambda passes: passes.run(Task(kernel, args, self.shape[0])))

    def project(self, exposures: Array) -> Vector:
        return self.attempt(lambda passes: self._vector(passes, exposures.copy()))

    def _vector(self, passes: Passes, exposures: Array) -> Vector:
        workers = self.workers()
        if workers is not None and 8 * self.shape[0] > workers.room:
            return _RecomputedVector(self, exposures)
        return DaskVector(self, passes, Task(_project, (exposures,), self.shape[0]))

    def combine(self, weights: Array) -> Array:
        pieces, task = dict(enumerate(np.split(weights, self.edges[1:-1]))), Task(_combine, (), self.shape[0])
        return np.sum(self.attempt(lambda passes: passes.send(task, pieces)), axis=0)

    def take(self, indices: Indices) -> Array:
        return np.concatenate([np.empty((0, self.shape[1])), *self.attempt(lambda passes: passes.take(indices))])

    def sample(self, count: int) -> Array:
        positions = stratified(count)
        if self.chances is None:
            rows = sample_windows([slice(*pair) for pair in zip(self.edges, self.edges[1:], strict=False)], count)
            return self.take(rows[(positions * len(rows)).astype(np.intp)])
        before = np.cumsum(self.masses) - self.masses
        runs = np.split(positions, np.searchsorted(positions, before[1:]))
        pieces = {number: run - before[number] for number, run in enumerate(runs)}
        found = self.attempt(lambda passes: passes.send(Task(_locate, (), self.shape[0]), pieces, matrix=False))
        return self.take(np.concatenate([rows + start for rows, start in zip(found, self.edges, strict=False)]))


class DaskVector(Vector):
    """Computed once and kept by the workers, until this object is dropped."""

    def __init__(self, store: DaskStore, passes: Passes, recipe: Task) -> None:
        self.store, self._recipe = store, recipe
        self._passes: Passes | None = passes
        self._pieces = passes.keep(recipe)

    def _run(self, kernel: Callable[..., Value], args: tuple[Any, ...], matrix: bool) -> list[Value]:
        def run(passes: Passes) -> list[Value]:
            if passes is not self._passes:
                self._passes, self._pieces = passes, passes.keep(self._recipe)
            self._passes = None  # After a failure the pieces are gone, and the next look makes them anew.
            with released_on_failure(self._pieces):
                values = passes.run(Task(kernel, args, self.store.shape[0]), self._pieces, matrix=matrix)
            self._passes = passes
            return values

        return self.store.attempt(run, self._passes)

    def map(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        return self._run(kernel, args, matrix=False)

    def map_blocks(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        return self._run(kernel, args, matrix=True)

    def gather(self) -> Array:
        return np.concatenate(self.map(_itself))


def _on_losses(block: Block, exposures: Array, kernel: Callable[..., Value], args: tuple[Any, ...]) -> Value:
    return kernel(block.values @ exposures, block.probabilities, *args)


def _on_block(block: Block, exposures: Array, kernel: Callable[..., Value], args: tuple[Any, ...]) -> Value:
    return kernel(block, block.values @ exposures, *args)


class _RecomputedVector(Vector):
    """Too long for the workers to keep, so each look at it is a pass over the matrix."""

    def __init__(self, store: DaskStore, exposures: Array) -> None:
        self.store, self.exposures = store, exposures

    def map(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        return self.store.map(_on_losses, self.exposures, kernel, args)

    def map_blocks(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        return self.store.map(_on_block, self.exposures, kernel, args)

    def gather(self) -> Array:
        return np.concatenate(self.map(_itself))
