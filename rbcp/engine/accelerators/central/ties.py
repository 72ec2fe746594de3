"""How scenario weights answer to their losses, once the prices of the sums that bound them have taken their part."""

from typing import Protocol

import numpy as np
from scipy.linalg import blas

from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.support.arrays import Array
from rbcp.support.linalg import solve_triangular

# How far a tie gives way to a change of its weight. Without that it would swamp the barrier in Newton's equations.
GIVE = 1e-7


class Stiffness(Protocol):
    """A matrix ``C = L L'``, by the inverses of ``L`` and of ``L'``."""

    def whiten(self, values: Array) -> Array: ...

    def colour(self, values: Array) -> Array: ...


class Ties:
    """``C weights + sums' prices = rises`` and ``sums weights - own' own prices = lacking``, for steps of the two."""

    def __init__(self, stiffness: Stiffness, sums: Array, own: Array) -> None:
        self._stiffness, count = stiffness, sums.shape[1]
        columns = np.array([stiffness.whiten(row) for row in sums]).reshape(-1, count).T
        basis, self._factor = np.linalg.qr(np.vstack([columns, own]))
        self._basis, self._rest = np.ascontiguousarray(basis[:count].T), basis[count:]

    def solve(self, rises: Array, lacking: Array | None = None) -> tuple[Array, Array]:
        rises = self._stiffness.whiten(rises)
        taken = self._basis @ rises
        if lacking is not None:
            taken -= solve_triangular(self._factor, lacking, lower=False, transposed=True)
        return self._stiffness.colour(rises - taken @ self._basis), solve_triangular(self._factor, taken, lower=False)

    def bend(self, curvature: Curvature, rows: Array) -> None:
        """Add what the whitened losses, which are given away, do to Newton's equations."""
        taken = self._basis @ rows
        for unit, along in zip(self._basis, taken, strict=True):
            rows = blas.dger(-1.0, along, unit, a=rows.T, overwrite_a=True).T
        if rows.shape[1] > 100:  # Near the end only the scenarios that tie still count.
            counts = np.einsum("ji,ji,i->j", rows, rows, 1 / curvature.diagonal) > 1e-3 / len(rows)
            rows = rows if counts.mean() > 0.8 else rows[counts]
        curvature.add_rows(rows)
        curvature.add_rows(self._rest @ taken)
