"""What runs beside the chunks of a Dask array, on a worker or on one of Dask's threads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbcp.data.stores.base import Block
from rbcp.data.stores.streamed import Source
from rbcp.errors import InputError
from rbcp.support.arrays import Array, uniform


@dataclass(frozen=True)
class Task:
    """A kernel for one chunk. It hides the arguments from Dask, which would look for keys and tasks in them.

    The kernel gets the chunk's block and any ``piece`` that goes with it, or without a block, the piece of a vector
    and its probabilities. ``count`` is the number of all scenarios.
    """

    kernel: Callable[..., Any]
    args: tuple[Any, ...]
    count: int

    def __call__(self, rows: Sequence[int], chunk: Any, probabilities: Array | None, piece: Any) -> Any:
        start, stop = rows
        if probabilities is None:
            probabilities = uniform(stop - start, self.count)
        if chunk is None:
            operands = [piece, probabilities]
        else:
            operands = [Block(start, _checked(chunk, stop - start), probabilities), *([] if piece is None else [piece])]
        with np.errstate(all="ignore"):  # A NaN must reach the caller as a value, to be reported by asset and row.
            return self.kernel(*operands, *self.args)


def _checked(chunk: Any, count: int) -> Array:
    if len(chunk) != count:
        raise InputError(f"A chunk of the Dask array has {len(chunk)} rows, but the array declares {count}.")
    if isinstance(chunk, np.ma.MaskedArray):
        chunk = np.ma.filled(chunk.astype(np.float64), np.nan)
    return np.asarray(chunk, dtype=np.float64)


@dataclass(frozen=True)
class Reader:
    """Chunks that any process can read or draw for itself. Chunk ``k`` begins at the source's part ``starts[k]``."""

    source: Source
    starts: Sequence[int]

    def __getitem__(self, number: int) -> Array:
        parts, (first, last) = self.source.parts, self.starts[number : number + 2]
        chunk, filled = np.empty((parts[last - 1].stop - parts[first].start, self.source.shape[1])), 0
        for part in range(first, last):
            for run in self.source.scan(part):
                chunk[filled : filled + len(run)] = run
                filled += len(run)
        return chunk[:filled]
