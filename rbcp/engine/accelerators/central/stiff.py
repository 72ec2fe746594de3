"""Newton's equations where some rows are so stiff that their product would keep nothing of the diagonal."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack

from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.support.arrays import Array, Indices
from rbcp.support.linalg import cholesky, solve_cholesky

# Rows are stiff once their squares sum to this many times the diagonal, and a bound once its own is this many.
_ROWS, _BOUND = 1e13, 1e4
# With more variables, a square of their number is too dear.
_WIDEST = 2000


class StiffCurvature(Curvature):
    """Such rows are factorised as they are, which resolves twice as many digits."""

    def add_bounds(self, columns: Indices, own: Array, shared: Array, net: Array) -> None:
        stiff = (own**2 > _BOUND * self.diagonal[columns]) & (shared != 0) & (len(net) <= _WIDEST)
        rows = np.outer(shared[stiff], net)
        rows[np.arange(len(rows)), columns[stiff]] += own[stiff]
        self.add_rows(rows)
        super().add_bounds(columns[~stiff], own[~stiff], shared[~stiff], net)

    def _invert(self, rows: Array, dense: Array | None) -> Callable[[Array], Array]:
        if not (rows.shape[1] <= _WIDEST and np.vdot(rows, rows) > _ROWS):
            return super()._invert(rows, dense)
        identity = np.eye(rows.shape[1])
        own = identity if dense is None else np.triu(cholesky(identity + dense).T)
        return partial(solve_cholesky, np.asfortranarray(lapack.dtpqrt(0, min(32, len(own)), own, rows)[0].T))
