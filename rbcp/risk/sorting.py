"""The order of a long loss vector, which costs a distortion more than its passes over the data would.

NumPy sorts 16-bit keys by radix, in linear time. Losses are rounded to such keys, and a merge sort,
which is quick on what is nearly in order, settles those that share a key. The result is exact.
"""

from collections.abc import Callable

import numpy as np

from rbcp.data.stores.local import split
from rbcp.support.arrays import Array, Indices
from rbcp.support.threads import Value, thread_map

_PART = 1 << 14  # So many losses sort within a core's own cache.
_CELLS = 1 << 14


def _sort_part(losses: Array) -> tuple[Indices, Array]:
    low, high = (float(losses.min()), float(losses.max())) if len(losses) > 1024 else (0.0, 0.0)
    if not 1e-290 < high - low < np.inf:
        order = np.argsort(losses)
        return order, losses[order]
    keys = ((losses - low) * (((1 << 24) - 1) / (high - low))).astype(np.uint32)
    order = np.lexsort((keys.astype(np.uint8), (keys >> 8).astype(np.uint16)))
    nearly = losses[order]
    settled = np.argsort(nearly, kind="stable")
    return order[settled], nearly[settled]


def map_sorted(losses: Array, kernel: Callable[[slice, Indices, Array], Value]) -> list[Value]:
    """``kernel(ranks, indices, values)`` for consecutive parts of the ascending order, on all threads.

    Tied losses are in one part. No vector of the whole order is made, as memory is scarce beside a large matrix.
    """
    count = len(losses)
    parts = min(count // _PART, 64)
    low = high = 0.0
    if parts > 7:
        sample = np.sort(losses[:: count // (64 * parts)])
        low, high = sample[32], sample[-32]
    if not 1e-290 < high - low < np.inf:
        return [kernel(slice(0, count), *_sort_part(losses))]
    # The sample assigns each cell of a grid to a part, so that the parts are in order and about equally long.
    part_of_cell = (np.searchsorted(sample, np.linspace(low, high, _CELLS)) * parts // len(sample)).astype(np.uint8)
    labels = np.empty(count, dtype=np.uint8)

    def label(span: slice) -> Indices:
        cells = (np.clip(losses[span], low, high) - low) * ((_CELLS - 1) / (high - low))
        labels[span] = part_of_cell[cells.astype(np.intp)]
        return np.bincount(labels[span], minlength=parts)

    sizes = np.sum(thread_map(label, split(count, 2 * _PART)), axis=0)
    ends = np.cumsum(sizes)

    def sort(part: int) -> Value:
        members = np.flatnonzero(labels == part)
        within, values = _sort_part(losses[members])
        return kernel(slice(ends[part] - sizes[part], ends[part]), members[within], values)

    return thread_map(sort, np.flatnonzero(sizes).tolist())


def ascending_order(losses: Array) -> tuple[Indices, Array]:
    """The indices that sort ``losses``, and the sorted losses."""
    indices, values = zip(*map_sorted(losses, lambda ranks, indices, values: (indices, values)), strict=True)
    return np.concatenate(indices), np.concatenate(values)
