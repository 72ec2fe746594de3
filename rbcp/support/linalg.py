"""Dense linear algebra without the overhead of SciPy's checks, which small problems would feel."""

import numpy as np
from scipy.linalg import lapack

from rbcp.support.arrays import Array
from rbcp.support.threads import thread_map

_GRAM_PARTS = 8
_GRAM_PART_FLOPS = 1 << 24


def gram(rows: Array, weights: Array | None = None) -> Array:
    """``rows.T @ diag(weights) @ rows``, for weights that are not negative."""
    count, width = rows.shape

    def part(span: slice) -> Array:
        scaled = rows[span] if weights is None else rows[span] * np.sqrt(weights[span])[:, None]
        return scaled.T @ scaled

    # Each part has a square of its own to write, which pays only for a part with more rows than that.
    parts = min(_GRAM_PARTS, count * width * width // _GRAM_PART_FLOPS, count // width) // 2 * 2
    if parts < 2:
        return part(slice(None))
    size = -(-count // parts)
    total, *others = thread_map(part, [slice(start, start + size) for start in range(0, count, size)])
    for other in others:
        total += other
    return total


def cholesky(matrix: Array) -> Array:
    """The lower factor of a symmetric matrix, with a ridge if rounding has cost it its definiteness."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
    ridge = 1e-14
    while failed and ridge < 1:
        factor, failed = lapack.dpotrf(matrix + np.diag(ridge * np.abs(matrix.diagonal())), lower=True)
        ridge *= 100
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor


def keeps_digits(matrix: Array) -> bool:
    """Whether no combination of the columns behind a Gram matrix cancels so nearly that it is lost to rounding."""
    factor, failed = lapack.dpotrf(matrix)
    return not failed and bool((factor.diagonal() ** 2 > 1e-9 * matrix.diagonal()).all())


def factor_of_rows(rows: Array) -> Array:
    """The lower factor of ``rows.T @ rows``. As that is never formed, it resolves twice as many digits."""
    return np.triu(lapack.dgeqrf(rows, lwork=64 * rows.shape[1])[0][: rows.shape[1]]).T


def solve_cholesky(factor: Array, right: Array) -> Array:
    """``x`` such that ``factor @ factor.T @ x = right``."""
    return lapack.dpotrs(factor, right, lower=True)[0]


def solve_triangular(factor: Array, right: Array, *, lower: bool, transposed: bool = False) -> Array:
    """``x`` such that ``factor @ x = right``, or the same with the factor transposed."""
    if not right.size:
        return right
    return lapack.dtrtrs(factor, right, lower=lower, trans=transposed)[0]


def conditional_covariance(rows: Array, weights: Array, direction: Array) -> Array:
    """The weighted covariance of the rows that is left after a regression on ``rows @ direction``."""
    weights = weights / weights.sum()
    scaled = rows - weights @ rows
    scaled *= np.sqrt(weights)[:, None]
    along = scaled @ direction
    explained, variance = along @ scaled, along @ along
    return gram(scaled) - np.outer(explained, explained / (variance or 1.0))


def square_root(matrix: Array) -> Array:
    """Rows whose products sum to a semidefinite matrix."""
    sizes = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    # Where a matrix is all rounding, an entry can dwarf its diagonal.
    values, vectors = np.linalg.eigh(np.clip(matrix / sizes / sizes[:, None], -1.0, 1.0))
    return np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * sizes


def nonnegative_fit(matrix: Array, target: Array) -> Array:
    """The least squares solution with no negative entry."""
    from scipy.optimize import lsq_linear, nnls

    try:
        return nnls(matrix, target, maxiter=30 * matrix.shape[1])[0]
    except (np.linalg.LinAlgError, RuntimeError):  # Like columns make it cycle, or before SciPy 1.15 singular.
        return lsq_linear(matrix, target, (0, np.inf), "bvls").x
