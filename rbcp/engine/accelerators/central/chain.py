"""The tridiagonal algebra of a path. ``B`` takes each date's value less the one before."""

import math

import numpy as np
from scipy.linalg import lapack

from rbcp.support.arrays import Array


def rises(values: Array) -> Array:
    """``B @ values``: each date's less the one before."""
    changes = values.copy()
    changes[1:] -= values[:-1]
    return changes


def falls(values: Array) -> Array:
    """``B.T @ values``: each date's less the one after."""
    changes = values.copy()
    changes[:-1] -= values[1:]
    return changes


def blocked_rows(count: int, width: int) -> Array:
    """Room for ``count`` rows, padded with zeros to about as many blocks as each has rows."""
    length = math.isqrt(count)
    return np.zeros((-(-count // length), length, width))


class Chain:
    """``B diag(links) B' + diag(own) = L D L'``."""

    def __init__(self, links: Array, own: Array) -> None:
        diagonal = links + own
        diagonal[1:] += links[:-1]
        pivots, _, failed = lapack.dpttrf(diagonal, -links[:-1])
        if failed or not (pivots > 1e-3 * diagonal).all():
            # Near the end the entries span 1e30, and need a recurrence that subtracts nothing.
            carried, pairs = 0.0, zip(links.tolist(), own.tolist(), strict=True)
            passed = [carried := link / (1 + link / (rest + carried)) for link, rest in pairs]
            pivots = links + own + np.array([0.0, *passed[:-1]])
        self._below = -links[:-1] / pivots[:-1]
        self._roots, self._band = np.sqrt(pivots), np.array([pivots, np.append(self._below, 0.0)], order="F")

    def whiten(self, values: Array) -> Array:
        """``(L sqrt(D))^-1 values``."""
        return lapack.dtbtrs(self._band, values, uplo="L", diag="U")[0] / self._roots

    def colour(self, values: Array) -> Array:
        """The same, transposed."""
        return lapack.dtbtrs(self._band, values / self._roots, uplo="L", trans="T", diag="U")[0]

    def whiten_rows(self, blocks: Array) -> Array:
        """``(L sqrt(D))^-1`` times ``blocked_rows``, in place.

        LAPACK would go down one column at a time. Here all blocks advance together, and then each gets its carry.
        """
        count, rows = len(self._roots), blocks.reshape(-1, blocks.shape[2])
        carries = np.zeros((*blocks.shape[:2], 1))
        carries.flat[1:count] = -self._below
        reach = np.cumprod(carries[:, :0:-1, 0], axis=1)[:, ::-1]  # From each row but the last to its block's end.
        ends = blocks[:, -1] + (reach[:, None] @ blocks[:, :-1])[:, 0]
        for before, end, through in zip(ends, ends[1:], carries[1:].prod(axis=1), strict=False):
            end += through * before
        blocks[1:, 0] += carries[1:, 0] * ends[:-1]
        for place in range(1, blocks.shape[1]):
            blocks[:, place] += carries[:, place] * blocks[:, place - 1]
        rows[:count] /= self._roots[:, None]
        return rows[:count]
