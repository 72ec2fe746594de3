"""Checks of a covariance matrix."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from rbcp.data.assets import asset_names, listed, positions
from rbcp.data.frames import to_pandas
from rbcp.errors import InputError, warn
from rbcp.support.arrays import Array

# Both are in units of correlation, and wide enough for single precision or six printed digits.
_ASYMMETRY = 1e-5
_NEGATIVE_EIGENVALUE = 1e-5
_RIDGE = 1e-14


def check_covariance(covariance: Any, names: Sequence[Hashable] | pd.Index | None) -> tuple[Array, pd.Index]:
    """A symmetric, positive semidefinite copy in the order of its columns, and the names of those."""
    covariance = to_pandas(covariance)
    labelled = isinstance(covariance, pd.DataFrame)
    matrix = _square(covariance)
    if labelled:
        numbered = covariance.columns.equals(pd.RangeIndex(len(matrix)))
        unnamed = numbered and not covariance.index.isin(covariance.columns).all()
        columns = asset_names(covariance.index if unnamed else covariance.columns, len(matrix))
        matrix = matrix[_row_order(covariance.index, columns)]
    index = columns if labelled and names is None else asset_names(names, len(matrix))
    if labelled and not index.equals(columns) and index.isin(columns).all():
        # The same names in another order ask for that order: to relabel would give each another's numbers.
        order = columns.get_indexer(index)
        matrix = matrix[np.ix_(order, order)]
    matrix = matrix.T if (mirrored := _is_symmetric(matrix)) and matrix.flags.f_contiguous else matrix
    if not (mirrored and _is_definite(matrix)):
        _check_entries(matrix, index)
        volatilities = np.sqrt(matrix.diagonal())
        matrix = _symmetric(matrix, volatilities, index)
        if mirrored or not _is_definite(matrix):
            matrix = _semidefinite(matrix, volatilities, index)
    if labelled and (np.sqrt(matrix.diagonal()) == 1).all() and np.count_nonzero(matrix) > len(matrix):
        warn(
            "The covariance looks like a correlation matrix: every variance is 1. If it is one, multiply each "
            "entry by the volatilities of its two assets."
        )
    return np.ascontiguousarray(matrix), index


def _is_symmetric(matrix: Array) -> bool:
    """Exactly so. It compares strips, as a whole transpose would not stay in cache."""
    strips = ((slice(start, start + 64), slice(start + 64)) for start in range(0, len(matrix), 64))
    return all((matrix[rows, columns] == matrix[columns, rows].T).all() for rows, columns in strips)


def _is_definite(matrix: Array) -> bool:
    """Whether a symmetric matrix has a Cholesky factor, but for rounding. That settles every other check too."""
    variances = matrix.diagonal()
    if not 1e-150 < variances.min() <= variances.max() < 1e150:
        return False
    ridged = matrix.copy()
    ridged.flat[:: len(matrix) + 1] *= 1 + _RIDGE * len(matrix)
    factor, failed = lapack.dpotrf(ridged.T, lower=True, overwrite_a=True, clean=False)
    return not failed and bool(np.isfinite(factor.diagonal()).all())


def _square(covariance: Any) -> Array:
    try:
        if np.ma.is_masked(covariance):
            covariance = covariance.astype(np.float64).filled(np.nan)
        if np.iscomplexobj(covariance):
            raise TypeError("it is complex")
        matrix = np.array(covariance, dtype=np.float64)
    except (TypeError, ValueError) as exc:
        raise InputError(
            f"The covariance must be a square table of real numbers ({exc}). "
            "If a column holds the names of the assets, move it to the index with set_index."
        ) from exc
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"The covariance must be square, with one row and one column an asset, but its shape is {matrix.shape}. "
            "If these are returns, pass them as Scenarios(returns=...) (--returns on the command line)."
        )
    return matrix


def _row_order(rows: pd.Index, columns: pd.Index) -> list[int]:
    """The row of each column's asset. Rows that are merely numbered pair by position."""
    numbered = pd.RangeIndex(len(rows))
    if rows.equals(columns) or (not rows.isin(columns).all() and rows.equals(numbered)):
        return list(numbered)
    return np.argsort(positions(rows, columns, "rows of the covariance")).tolist()


def _pair(names: pd.Index, row: int, column: int) -> str:
    return f"{listed([names[row]])} and {listed([names[column]])}"


def _check_entries(matrix: Array, names: pd.Index) -> None:
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(
            f"The covariance of {_pair(names, row, column)} is {matrix[row, column]:g}, but every entry must be a "
            "finite number. If only one triangle is filled in, mirror it; otherwise correct it or drop the asset."
        )
    if (negative := matrix.diagonal() < 0).any():
        raise InputError(
            f"The variance of {listed(names[negative])} is negative ({matrix.diagonal().min():g}). "
            "Check that the rows of the covariance are in the order of its columns."
        )


def _symmetric(matrix: Array, volatilities: Array, names: pd.Index) -> Array:
    excess = np.abs(matrix - matrix.T) - _ASYMMETRY * np.outer(volatilities, volatilities)
    if excess.max() > 0:
        row, column = divmod(int(excess.argmax()), len(matrix))
        triangular = not (np.triu(matrix, 1).any() and np.tril(matrix, -1).any())
        advice = (
            "Only one triangle is filled in: mirror it into the other."
            if triangular
            else "Correct the entry, or check that the rows are in the order of the columns."
        )
        raise InputError(
            f"The covariance is not symmetric: for {_pair(names, row, column)} it has both "
            f"{matrix[row, column]:g} and {matrix[column, row]:g}. {advice}"
        )
    return matrix / 2 + matrix.T / 2


def _semidefinite(matrix: Array, volatilities: Array, names: pd.Index) -> Array:
    products = np.outer(volatilities, volatilities)
    excess = np.abs(matrix) - (1 + _NEGATIVE_EIGENVALUE) * products
    if excess.max() > 0:
        row, column = divmod(int(excess.argmax()), len(matrix))
        raise InputError(
            f"The covariance is not positive semidefinite: for {_pair(names, row, column)} it is "
            f"{matrix[row, column]:g}, beyond the product of their volatilities, {products[row, column]:g}, so their "
            "correlation is not between -1 and 1. Check the entry, and that the diagonal holds variances."
        )
    correlation = matrix / np.where(products > 0, products, 1.0)
    # A singular matrix is welcome, and rounding puts its zero eigenvalues on either side of zero.
    ridge = _RIDGE * len(matrix)
    if not lapack.dpotrf(correlation + ridge * np.eye(len(matrix)), lower=True, overwrite_a=True)[1]:
        return matrix
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_NEGATIVE_EIGENVALUE * np.sqrt(len(matrix)):
        culprits = names[np.argsort(-np.abs(vectors[:, 0]))[:4]]
        raise InputError(
            f"The covariance is not positive semidefinite: its correlation matrix has the eigenvalue {values[0]:.3g}, "
            f"so a portfolio, mostly of {listed(culprits)}, would have a negative variance. Correlations that are "
            "set by hand or estimated over different dates do this. Estimate it from common dates, or shrink it."
        )
    warn(
        f"The covariance is slightly indefinite, as a singular one is after rounding: its correlation matrix has "
        f"the eigenvalue {values[0]:.1e}. The negative eigenvalues were set to zero."
    )
    factor = vectors * np.sqrt(np.maximum(values, 0.0)) * volatilities[:, None]
    return factor @ factor.T
