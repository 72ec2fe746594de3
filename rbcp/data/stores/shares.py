"""A pass as one task for each thread of each worker, which goes through its share of the chunks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np

from rbcp.data.stores.chunks import Reader, Task
from rbcp.data.stores.passes import Passes, large_graphs, unique_name
from rbcp.data.stores.streamed import StreamedStore
from rbcp.data.stores.waiting import gathered
from rbcp.support.arrays import Array, Indices
from rbcp.support.threads import single_threaded_blas


class Share(NamedTuple):
    """The numbers of some chunks, which ascend, and the address of the worker that should go through them."""

    worker: str
    numbers: list[int]


@dataclass(frozen=True)
class _Job:
    """One share of a pass, opaque to Dask. ``pieces`` are any that the client sends along."""

    task: Task
    numbers: list[int]
    rows: list[list[int]]
    pieces: list[Any] | None = None

    def __call__(self, chunks: Reader | list[Any] | None, chances: list[Any] | None, vector: list[Any] | None) -> Any:
        nothing, values = [None] * len(self.numbers), []
        operands = zip(self.numbers, self.rows, chances or nothing, self.pieces or vector or nothing, strict=True)
        with single_threaded_blas():
            for place, (number, rows, probabilities, piece) in enumerate(operands):
                _leave_if_cancelled()
                chunk = None if chunks is None else chunks[number if isinstance(chunks, Reader) else place]
                values.append(self.task(rows, chunk, probabilities, piece))
        return values


def _leave_if_cancelled() -> None:
    """Dask cannot stop a task that has begun, and after Ctrl-C a share might keep its worker for minutes."""
    from distributed import Reschedule, get_worker

    worker = get_worker()
    if getattr(worker.state.tasks.get(worker.get_current_task()), "state", None) == "cancelled":
        raise Reschedule


def _call(job: Callable[..., Any], *operands: Any) -> Any:
    return job(*operands)


def _take(indices: Indices, reader: Reader) -> Array:
    return StreamedStore(reader.source).take(indices)


class SharedPasses(Passes):
    """``chunks`` are futures, one a chunk, or a single future of their ``Reader``. ``chances`` are futures too.

    Each chunk gives a value of its own, so the order in which those are added does not depend on the shares.
    A share whose worker dies goes to another, where Dask makes again what it needs.
    """

    def __init__(
        self, client: Any, shares: list[Share], edges: Indices, chunks: Any, chances: list[Any] | None
    ) -> None:
        self.client, self.shares, self.edges, self.chunks, self.chances = client, shares, edges, chunks, chances

    def _submit(self, name: str, workers: Sequence[str], *operands: Sequence[Any]) -> list[Any]:
        """One message for all, as a second would wait for Dask's next batch."""
        keys = [f"{name}-{place}" for place in range(len(workers))]
        wanted = {key: [worker] for key, worker in zip(keys, workers, strict=True)}
        with large_graphs(), dask.annotate(workers=wanted.get, allow_other_workers=True):
            return list(self.client.map(_call, *operands, key=keys, pure=False)) if keys else []

    def _start(
        self, task: Task, shares: list[Share], matrix: bool, vector: Any = None, pieces: Mapping[int, Any] | None = None
    ) -> list[Any]:
        def of(values: Any, share: Share) -> Any:
            return [values[number] for number in share.numbers] if isinstance(values, list | Mapping) else values

        rows = np.column_stack([self.edges[:-1], self.edges[1:]])
        return self._submit(
            unique_name(task.kernel),
            [share.worker for share in shares],
            [_Job(task, share.numbers, rows[share.numbers].tolist(), of(pieces, share)) for share in shares],
            [of(self.chunks, share) if matrix else None for share in shares],
            [of(self.chances, share) for share in shares],
            vector or [None] * len(shares),
        )

    def _gather(self, futures: list[Any]) -> list[Any]:
        # The last round's are let go only now: a message just before this round's would have delayed it by a batch.
        self._latest = futures
        return list(gathered(self.client, futures))

    def _in_order(self, shares: list[Share], futures: list[Any]) -> list[Any]:
        numbers = [number for share in shares for number in share.numbers]
        values = [value for part in self._gather(futures) for value in part]
        return [values[place] for place in np.argsort(numbers)]

    def run(self, task: Task, vector: Any = None, *, matrix: bool = True) -> list[Any]:
        return self._in_order(self.shares, self._start(task, self.shares, matrix, vector))

    def keep(self, task: Task) -> Any:
        return self._start(task, self.shares, matrix=True)

    def send(self, task: Task, pieces: Mapping[int, Any], *, matrix: bool = True) -> list[Any]:
        shares = [Share(worker, [k for k in numbers if k in pieces]) for worker, numbers in self.shares]
        shares = [share for share in shares if share.numbers]
        return self._in_order(shares, self._start(task, shares, matrix, pieces=pieces))

    def take(self, indices: Indices) -> list[Array]:
        if isinstance(self.chunks, list):
            return super().take(indices)
        # Only the parts that have these rows are read, and not their whole chunks.
        runs = [run for run in np.array_split(indices, min(len(self.shares), len(indices) // 1024 + 1)) if len(run)]
        workers, jobs = [share.worker for share in self.shares[: len(runs)]], [partial(_take, run) for run in runs]
        return self._gather(self._submit(unique_name(_take), workers, jobs, [self.chunks] * len(runs)))
