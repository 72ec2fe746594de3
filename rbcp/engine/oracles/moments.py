"""The oracle of a measure with a closed form."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from rbcp.data.assets import Market
from rbcp.data.moments import Moments, law_of, moments_of
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.engine.oracles.base import Cut, Evaluation, Oracle
from rbcp.risk.elliptical import Coefficients, coefficients
from rbcp.risk.measure import RiskMeasure
from rbcp.support.arrays import Array

# Below this fraction of the positions' own volatility, the quadratic form has lost half of its digits.
WELL_HEDGED = 1e-4
# Below this one it has lost a digit that the default gap needs, and a binding cap on it magnifies the loss.
_HEDGED = 1e-3


class Spread(NamedTuple):
    """A portfolio's volatility, and its covariance with each asset."""

    volatility: float
    covariances: Array


def covariance_times(moments: Moments, vector: Array) -> Array:
    """The product, reading only one triangle: for many assets its time is that of the memory."""
    return blas.dsymv(1.0, moments.covariance.T, vector)


def spread_of(moments: Moments, exposures: Array) -> Spread:
    covariances = covariance_times(moments, exposures)
    variance = float(exposures @ covariances)
    if variance >= (_HEDGED * (np.abs(exposures) @ moments.volatilities)) ** 2:
        return Spread(math.sqrt(variance), covariances)
    # Through the root, a cut is valid however the rounding falls.
    shocks = exposures @ law_of(moments).root
    return Spread(float(np.linalg.norm(shocks)), law_of(moments).root @ shocks)


def _scenario_weights(market: Scenarios, form: Coefficients, direction: Array) -> Array:
    losses = loss_matrix(market).portfolio(direction)
    return market.probabilities * (form.mean + form.c * (losses - market.probabilities @ losses))


class MomentsOracle(Oracle):
    """``mean * expected loss + c * volatility``. Scenarios are read once, for their moments."""

    def __init__(self, market: Market, measure: RiskMeasure) -> None:
        self.market = market
        self.form = coefficients(measure, market)
        self.moments = moments_of(market)
        self.drift = -self.form.mean * self.moments.expected_returns

    def evaluate(self, exposures: Array) -> Evaluation:
        volatility, covariances = spread_of(self.moments, exposures)
        inverse = 1 / volatility if volatility else 0.0
        marginal = self.drift + self.form.c * inverse * covariances
        cut = Cut(marginal, scenario_weights=self.scenario_weights(inverse * exposures))
        return Evaluation(exposures, float(self.drift @ exposures) + self.form.c * volatility, cut)

    def scenario_weights(self, direction: Array) -> Callable[[], Array] | None:
        """The ``q`` of the cut ``drift + c * covariance @ direction``, if the market has scenarios."""
        if not isinstance(self.market, Scenarios):
            return None
        return partial(_scenario_weights, self.market, self.form, direction)

    def covariance(self) -> Array:
        return self.moments.covariance

    def hessian(self, evaluation: Evaluation) -> Array | None:
        volatility, covariances = spread_of(self.moments, evaluation.exposures)
        if volatility <= WELL_HEDGED**2 * (np.abs(evaluation.exposures) @ self.moments.volatilities):
            return None
        slope = covariances / volatility
        return self.form.c / volatility * (self.moments.covariance - np.outer(slope, slope))
