"""Newton's equations, solved in the smaller of two spaces: the variables, or the rows that bend them."""

from collections.abc import Callable

import numpy as np

from rbcp.support.arrays import Array, Indices
from rbcp.support.linalg import cholesky, gram, solve_cholesky

# From this order on, a factorisation costs more than a few dozen products.
_LARGE = 256


class Curvature:
    """The positive definite ``diag(diagonal) + dense + R'R - S'S``, with ``R`` in ``added`` and a few rows ``S``."""

    def __init__(self, diagonal: Array) -> None:
        self.diagonal = self._first = diagonal
        self.dense: Array | None = None
        self.added: list[Array] = []
        self.removed: list[Array] = []

    def add_rows(self, rows: Array) -> None:
        """Add ``rows.T @ rows``. The array is given away."""
        self.added.append(np.atleast_2d(rows))

    def add_dense(self, matrix: Array) -> None:
        self.dense = matrix if self.dense is None else self.dense + matrix

    def add_bounds(self, columns: Indices, own: Array, shared: Array, net: Array) -> None:
        """Add the square of each row ``own[j] * x[columns[j]] + shared[j] * (net @ x)``, without forming it."""
        size = len(self.diagonal)
        self.diagonal = self.diagonal + np.bincount(columns, own**2, size)
        if length := float(np.linalg.norm(shared)):
            cross = np.bincount(columns, own * shared, size) / length
            self.add_rows(length * net + cross)
            self.removed.append(cross)

    def bent(self, point: Array) -> Array:
        """All that was added to the first diagonal, times a point."""
        total = (self.diagonal - self._first) * point
        total += sum((rows @ point) @ rows for rows in self.added) - sum((row @ point) * row for row in self.removed)
        return total if self.dense is None else total + self.dense @ point

    def solve(self, right: Array) -> Array:
        """The solution, to a few per cent where that is much cheaper. It uses up the rows."""
        if self.removed or self.dense is not None:
            return self.factorised()(right)
        scales, rows = self._whitened()
        found = _conjugate_gradients(rows, scales * right) if min(rows.shape) >= _LARGE else None
        return scales * (_inverse(rows, None)(scales * right) if found is None else found)

    def factorised(self) -> Callable[[Array], Array]:
        """The solution as a function of the right-hand side. It uses up the rows."""
        scales, rows = self._whitened()
        inverse = self._invert(rows, None if self.dense is None else self.dense * scales * scales[:, None])
        if not self.removed:
            return lambda right: scales * inverse(scales * right)
        removed = np.array(self.removed) * scales
        through = inverse(removed.T)
        correction = through @ np.linalg.inv(np.eye(len(removed)) - removed @ through)

        def solve(right: Array) -> Array:
            plain = inverse(scales * right)
            return scales * (plain + correction @ (removed @ plain))

        return solve

    def _invert(self, rows: Array, dense: Array | None) -> Callable[[Array], Array]:
        return _inverse(rows, dense)

    def _whitened(self) -> tuple[Array, Array]:
        scales = 1 / np.sqrt(self.diagonal)
        rows = self.added[0] if len(self.added) == 1 else np.vstack([np.empty((0, len(scales))), *self.added])
        self.added = []
        rows *= scales
        return scales, rows


def _inverse(rows: Array, dense: Array | None) -> Callable[[Array], Array]:
    """Multiplies by the inverse of ``I + dense + rows.T @ rows``; for few rows, by Woodbury's identity."""
    few = dense is None and len(rows) < rows.shape[1]
    if few and not len(rows):
        return lambda right: right
    matrix = gram(rows.T if few else rows)
    if dense is not None:
        matrix += dense
    matrix.flat[:: len(matrix) + 1] += 1.0
    factor = cholesky(matrix)
    if few:
        return lambda right: right - rows.T @ solve_cholesky(factor, rows @ right)
    return lambda right: solve_cholesky(factor, right)


def _conjugate_gradients(rows: Array, right: Array) -> Array | None:
    """The solution of ``(I + rows.T @ rows) x = right``, or None if a factorisation would be quicker.

    The heaviest rows are inverted exactly, as a preconditioner. That works if the others are light.
    """
    order, squares = min(rows.shape), np.einsum("ji,ji->j", rows, rows)
    ranked = np.argsort(-squares)
    heavy = ranked[: min(order // 4, int(np.count_nonzero(squares > 0.3)))]
    budget = order // 12
    if squares[ranked[len(heavy) :]].sum() > order * (budget / 6) ** 2:
        return None
    inverse, single = _inverse(rows[heavy], None), rows.astype(np.float32)
    found, residual = np.zeros(len(right)), right.copy()
    direction = inverse(residual).copy()
    squared = residual @ direction
    for _ in range(budget):
        image = direction + (single @ direction.astype(np.float32)) @ single
        length = squared / (direction @ image)
        found += length * direction
        residual -= length * image
        reduced = inverse(residual)
        squared, before = residual @ reduced, squared
        if squared <= 2e-3 * (right @ found):  # The left side bounds the squared error, and the right is the size.
            return found
        direction = reduced + squared / before * direction
    return None
