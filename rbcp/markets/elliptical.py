"""Gaussian and Student t returns, independent from one period to the next."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, listed
from rbcp.data.moments import Moments, check_dof, law_of, trusted_moments
from rbcp.data.scenarios import Scenarios
from rbcp.errors import InputError, warn
from rbcp.markets.model import FitError, Mask, Model, compound
from rbcp.markets.pairwise import made_definite, pairwise_moments, split_gaps
from rbcp.markets.shrinkage import SHRINKAGES
from rbcp.support.arrays import Array
from rbcp.support.linalg import gram
from rbcp.support.threads import single_threaded_blas

_DOF_RANGE = (2.05, 200.0)


class _Elliptical(Model):
    def __init__(
        self,
        covariance: Any,
        mean: ByAsset | None,
        names: Sequence[Hashable] | pd.Index | None,
        shrinkage: str | None,
        dof: float | None,
    ) -> None:
        if shrinkage not in (None, *SHRINKAGES):
            raise InputError(f"Unknown shrinkage {shrinkage!r}. Choose {' or '.join(map(repr, SHRINKAGES))}, or None.")
        self.shrinkage = shrinkage
        self.shrinkage_intensity = 0.0
        if covariance is None:
            if mean is not None or names is not None:
                raise InputError("mean= and names= go with covariance=. Give that too, or leave all three to fit().")
        elif shrinkage is not None:
            raise InputError("Shrinkage is estimated from returns. Leave out covariance= and call fit(returns).")
        else:
            with single_threaded_blas():
                self._adopt(Moments(covariance=covariance, mean=mean, names=names, dof=dof))

    @property
    def moments(self) -> Moments:
        """The mean and covariance of one period: a market that ``solve`` takes without any simulation."""
        self._require_fit()
        return self._moments

    def _adopt(self, moments: Moments) -> None:
        self._moments, self._names, self._factor = moments, moments.names, law_of(moments).root

    def _fit(self, returns: Array, names: pd.Index) -> None:
        if len(returns) < 2:
            raise FitError("A covariance needs at least two rows of returns.")
        mean = np.where(np.ptp(returns, axis=0) > 0, returns.mean(axis=0), returns[0])
        deviations = returns - mean
        if self.shrinkage is None:
            covariance, intensity = gram(deviations) / (len(returns) - 1), 0.0
        else:
            covariance, intensity = SHRINKAGES[self.shrinkage](deviations)
        self._adopt(trusted_moments(covariance, mean, names, self._fit_dof(deviations, covariance)))
        self.shrinkage_intensity = intensity

    def _fit_dof(self, deviations: Array, covariance: Array) -> float | None:
        return None

    def _check_compounding(self) -> None:
        super()._check_compounding()
        if (wild := self._moments.covariance.diagonal() >= 1).any():
            warn(
                f"The volatility of {listed(self.names[wild])} is 100% a period or more, so many paths lose "
                "everything. If these are percentages, divide returns by 100, and a covariance by 10,000."
            )

    def _draw(self, rows: int, generator: np.random.Generator, horizon: int = 1) -> Array:
        return compound(self._period(rows, generator) for _ in range(horizon))

    def _period(self, rows: int, generator: np.random.Generator) -> Array:
        returns = generator.standard_normal((rows, self._factor.shape[1])) @ self._factor.T
        if (dof := self._moments.dof) is not None:
            returns *= np.sqrt((dof - 2) / generator.chisquare(dof, (rows, 1)))
        returns += self._moments.expected_returns
        return returns

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'not fitted' if self._names is None else self._moments})"


class Gaussian(_Elliptical):
    """Gaussian simple returns, with a given ``covariance`` and ``mean`` or with those that ``fit`` estimates.

    ``shrinkage`` is None for the sample covariance, ``"ledoit-wolf"`` to shrink it towards a multiple of
    the identity, or ``"constant-correlation"`` to shrink the correlations alone, which suits assets of
    very different volatilities. After a fit, ``shrinkage_intensity`` is the weight of the target.

    With ``pairwise``, histories may be of unequal length, with NaN where an asset has no return. Each covariance then
    comes from the rows that its two assets share. If the matrix is indefinite it is repaired, with a warning.

    >>> Gaussian(covariance=[[0.04, 0.01], [0.01, 0.09]]).sample(1000)
    Scenarios(1,000 scenarios of 2 assets)
    """

    pairwise = False

    def __init__(
        self,
        *,
        covariance: Any = None,
        mean: ByAsset | None = None,
        names: Sequence[Hashable] | pd.Index | None = None,
        shrinkage: str | None = None,
        pairwise: bool = False,
    ) -> None:
        if pairwise and covariance is not None:
            raise InputError("A pairwise covariance is estimated from returns. Leave out covariance= and call fit().")
        if pairwise and shrinkage is not None:
            raise InputError("Shrinkage needs complete rows, so it does not go with pairwise. Leave out one of them.")
        super().__init__(covariance, mean, names, shrinkage, None)
        self.pairwise = pairwise

    def _observed(self, returns: Any) -> tuple[Scenarios, Mask | None]:
        return (
            split_gaps(returns) if self.pairwise and not isinstance(returns, Scenarios) else super()._observed(returns)
        )

    def _fit(self, returns: Array, names: pd.Index) -> None:
        if not self.pairwise:
            super()._fit(returns, names)
            return
        mean, covariance = pairwise_moments(returns, names)
        covariance, self.notes = made_definite(covariance)
        self._adopt(trusted_moments(covariance, mean, names, None))


class StudentT(_Elliptical):
    """Multivariate Student t simple returns; the other arguments are those of ``Gaussian``.

    ``covariance`` is the covariance, not the scale matrix. Without ``dof``, ``fit`` takes the degrees
    of freedom of greatest likelihood, between 2.05 and 200, and ``moments.dof`` has them.
    """

    def __init__(
        self,
        dof: float | None = None,
        *,
        covariance: Any = None,
        mean: ByAsset | None = None,
        names: Sequence[Hashable] | pd.Index | None = None,
        shrinkage: str | None = None,
    ) -> None:
        if covariance is not None and dof is None:
            raise InputError("A StudentT with a given covariance needs its degrees of freedom too, such as dof=5.")
        self._dof = check_dof(dof)
        super().__init__(covariance, mean, names, shrinkage, self._dof)

    def _fit_dof(self, deviations: Array, covariance: Array) -> float:
        if self._dof is not None:
            return self._dof
        from scipy.optimize import minimize_scalar
        from scipy.special import gammaln

        scales = np.where(covariance.diagonal() > 0, np.sqrt(covariance.diagonal()), 1.0)
        values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
        kept = values > 1e-10
        rank = int(kept.sum())
        # With hardly more rows than assets, all rows are equally far out in the metric that they made.
        if not rank or (self.shrinkage is None and len(deviations) < 2 * rank):
            raise FitError(
                f"{len(deviations)} rows of {len(scales)} assets say too little about the tails to estimate the "
                "degrees of freedom. Give dof=, or use a longer history or shrinkage."
            )
        distances = (deviations / scales @ vectors[:, kept]) ** 2 @ (1 / values[kept])

        def deviance(log_excess: float) -> float:
            excess = np.exp(log_excess)
            power = (excess + 2 + rank) / 2
            constant = gammaln(power) - gammaln(excess / 2 + 1) - rank / 2 * log_excess
            return float(power * np.log1p(distances / excess).mean() - constant)

        best = minimize_scalar(deviance, bounds=np.log(np.subtract(_DOF_RANGE, 2)), method="bounded")
        return 2 + float(np.exp(best.x))
