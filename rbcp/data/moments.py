"""A market given by its mean and covariance."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Hashable, Sequence
from functools import cache, cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from rbcp.data.assets import ByAsset, Market, finite_by_asset
from rbcp.data.covariance import check_covariance
from rbcp.data.frames import to_pandas
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.data.stores import Block
from rbcp.data.stores.base import Store
from rbcp.errors import InputError
from rbcp.support.arrays import EPSILON, Array
from rbcp.support.linalg import gram
from rbcp.support.memory import require_memory
from rbcp.support.pickling import PickledByName


class Moments(PickledByName):
    """The covariance of asset returns over one period and, optionally, their ``mean``.

    A labelled covariance is read in the order of its columns; its rows and a labelled mean are matched
    to them by name. It may be singular. Without a mean, expected returns are zero.

    Measures of the tail take the returns to be Gaussian, or Student t with ``dof`` degrees of freedom.
    Either way the matrix is the covariance, which is ``dof / (dof - 2)`` times the scale matrix of a t.

    >>> Moments(covariance=[[0.04, 0.01], [0.01, 0.09]], mean=[0.05, 0.08], names=["SPY", "EEM"])
    Moments(2 assets, Gaussian)
    """

    def __init__(
        self,
        *,
        covariance: Any,
        mean: ByAsset | None = None,
        names: Sequence[Hashable] | pd.Index | None = None,
        dof: float | None = None,
    ) -> None:
        matrix, index = check_covariance(covariance, names)
        means = None if mean is None else finite_by_asset(to_pandas(mean), index, "mean returns")
        self._assign(matrix, means, index, check_dof(dof))

    def _assign(self, covariance: Array, mean: Array | None, names: pd.Index, dof: float | None) -> None:
        self._covariance, self._names, self._dof = covariance, names, dof
        self._has_mean = mean is not None
        self._mean = np.zeros(len(names)) if mean is None else mean
        self._volatilities = np.sqrt(covariance.diagonal())
        for values in (self._covariance, self._mean, self._volatilities):
            values.flags.writeable = False

    @property
    def names(self) -> pd.Index:
        """The assets, in column order."""
        return self._names

    @property
    def covariance(self) -> Array:
        """The covariance of the returns."""
        return self._covariance

    @property
    def expected_returns(self) -> Array:
        """The mean return of each asset."""
        return self._mean

    @property
    def volatilities(self) -> Array:
        """The standard deviation of each asset's return."""
        return self._volatilities

    @property
    def dof(self) -> float | None:
        """The degrees of freedom of a Student t market; None for a Gaussian one."""
        return self._dof

    def scaled(self, periods: float) -> Moments:
        """The moments over a holding period of ``periods``: mean and covariance both grow in proportion.

        The shape of the law is kept, so a Student t market has the same ``dof`` at every horizon.

        >>> Moments(covariance=[[0.04]], mean=[0.08]).scaled(1 / 4).volatilities.tolist()
        [0.1]
        """
        if isinstance(periods, bool) or not isinstance(periods, numbers.Real) or not 0 < float(periods) < math.inf:
            raise InputError(f"The holding period must be a positive number of periods, not {periods!r}.")
        mean = self._mean * float(periods) if self._has_mean else None
        return trusted_moments(self._covariance * float(periods), mean, self._names, self._dof)

    def __repr__(self) -> str:
        law = "Gaussian" if self._dof is None else f"Student t with {self._dof:g} degrees of freedom"
        return f"Moments({len(self._names):,} assets, {law})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_law"}

    @cached_property
    def _law(self) -> Law:
        return Law(self._covariance, self._mean if self._has_mean else None)


class Law:
    """Moments as the engine reads them. ``scales`` has a typical size of each asset's loss."""

    def __init__(self, covariance: Array, mean: Array | None) -> None:
        self._covariance, self._volatilities = covariance, np.sqrt(covariance.diagonal())
        self.has_mean = mean is not None
        # Gives some ``C`` from the data behind the covariance, which has twice the digits for a near-perfect hedge.
        self.exact_root: Callable[[], Array] | None = None
        self.scales = np.where(self._volatilities > 0, self._volatilities, 0.0 if mean is None else np.abs(mean))

    @cached_property
    def root(self) -> Array:
        """``C`` with ``C C' = covariance``, and only as many columns as its rank, so that dependencies are exact."""
        scales = np.where(self._volatilities > 0, self._volatilities, 1.0)
        correlation = self._covariance / np.outer(scales, scales)
        factor, failed = lapack.dpotrf(correlation, lower=True)
        if self.exact_root is not None and (failed or factor.diagonal().min() < 1e-3):
            exact = self.exact_root() * ((self._volatilities > 0) / scales)[:, None]
            vectors, values, _ = np.linalg.svd(exact, full_matrices=False)
            kept = values > 1e-13 * values[0]
            factor = vectors[:, kept] * values[kept]
        elif failed or factor.diagonal().min() < 1e-4:
            values, vectors = np.linalg.eigh(correlation)
            # Each eigenvalue has the rounding of the largest. Taken again among themselves, the small ones have less.
            small = values < 1e-8
            values[small], turned = np.linalg.eigh(vectors[:, small].T @ (correlation @ vectors[:, small]))
            vectors[:, small] = vectors[:, small] @ turned
            # A negative one shows how large the rounding of the matrix itself is.
            noise = min(-2 * values.min(), EPSILON * (16 * values[-1] + len(values)))
            kept = values > max(4 * EPSILON * math.sqrt(len(values)), noise)
            factor = vectors[:, kept] * np.sqrt(values[kept])
        return factor * self._volatilities[:, None]


def law_of(moments: Moments) -> Law:
    """The one way into moments for the rest of the package."""
    return moments._law


def trusted_moments(covariance: Array, mean: Array | None, names: pd.Index, dof: float | None = None) -> Moments:
    """Moments that are valid by construction. The arrays become their own."""
    moments = Moments.__new__(Moments)
    moments._assign(covariance, mean, names, dof)
    return moments


def held_moments(moments: Moments, sides: Array) -> Moments:
    """The moments of positions: an asset of side -1 is held short, and one of side 0 is left out."""
    if (sides == 1).all():
        return moments
    held = np.flatnonzero(sides)
    covariance = moments.covariance[np.ix_(held, held)]
    covariance *= sides[held]
    covariance *= sides[held, None]
    part = trusted_moments(covariance, moments.expected_returns[held] * sides[held], moments.names[held], moments.dof)
    if (exact_root := law_of(moments).exact_root) is not None:
        law_of(part).exact_root = lambda: exact_root()[held] * sides[held, None]
    return part


def scales_of(market: Market) -> Array:
    """A typical size of each asset's loss; zero for an asset that seems never to move."""
    return loss_matrix(market).scales if isinstance(market, Scenarios) else law_of(moments_of(market)).scales


def resolved_returns(market: Market) -> Array:
    """The expected returns, with 0 for one that is only rounding, as demeaning leaves it. That must steer no weight."""
    mean = market.expected_returns
    return np.where(np.abs(mean) > 1e-15 * scales_of(market), mean, 0.0)


def has_mean(market: Market) -> bool:
    """False for moments that were given without a mean, whose zeros would pass for one."""
    return not isinstance(market, Moments) or law_of(market).has_mean


def check_dof(dof: Any) -> float | None:
    """The degrees of freedom of a Student t law that has a covariance."""
    if dof is not None and not (isinstance(dof, numbers.Real) and 2 < float(dof) < math.inf):
        raise InputError(
            f"dof is {dof!r} but must be a finite number above 2: a Student t law has no covariance otherwise."
        )
    return None if dof is None else float(dof)


_OF_SCENARIOS: WeakKeyDictionary[Scenarios, Moments] = WeakKeyDictionary()


def moments_of(market: Market) -> Moments:
    """The market itself, or the exact moments of the distribution that its scenarios form."""
    if isinstance(market, Moments):
        return market
    if not isinstance(market, Scenarios):
        raise InputError(f"The market must be Scenarios or Moments, not {type(market).__name__}.")
    if market not in _OF_SCENARIOS:
        matrix, mean = loss_matrix(market), np.array(market.expected_returns)
        rows, assets = market.shape
        require_memory(
            3 * assets**2,
            f"The covariance of {assets:,} assets",
            "Hold fewer assets, or use a measure that works on the scenarios themselves, such as SemiDeviation or "
            "ExpectedShortfall. Fewer scenarios would not help.",
        )
        if rows <= 16 * assets:  # Each block would give a square that is larger than itself.
            with np.errstate(all="ignore"):
                covariance = gram(matrix.store.take(np.arange(rows)) + matrix.sign * mean, market.probabilities)
        else:
            covariance = np.sum(matrix.store.map(_centred_gram, -matrix.sign * mean), axis=0)
        matrix.require_finite(covariance)
        # All that a constant column leaves is the rounding error of its mean, which is no risk.
        constant = np.sqrt(covariance.diagonal()) <= 1e-12 * np.abs(mean)
        covariance[constant] = covariance[:, constant] = 0.0
        _OF_SCENARIOS[market] = trusted_moments(covariance, mean, market.names)
        law_of(_OF_SCENARIOS[market]).exact_root = cache(partial(_root_of_rows, matrix.store, -matrix.sign * mean))
    return _OF_SCENARIOS[market]


def _deviations(block: Block, centre: Array) -> Array:
    deviations = block.values - centre
    deviations *= np.sqrt(block.probabilities)[:, None]
    return deviations


def _centred_gram(block: Block, centre: Array) -> Array:
    deviations = _deviations(block, centre)
    return deviations.T @ deviations


def _triangle(block: Block, centre: Array) -> Array:
    columns = np.column_stack([np.sqrt(block.probabilities), _deviations(block, centre)])
    return np.asarray(np.linalg.qr(columns, mode="r"))


def _root_of_rows(store: Store, centre: Array) -> Array:
    """A root of the covariance that squares nothing. The first column takes out what rounding left of the mean."""
    return np.asarray(np.linalg.qr(np.vstack(store.map(_triangle, centre)), mode="r"))[1:, 1:].T
