"""The figures of one portfolio on a market, for which a result needs no engine."""

import math

import numpy as np

from rbcp.data.assets import Market
from rbcp.data.moments import moments_of
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.data.stores.local import LocalStore
from rbcp.data.stores.streamed import StreamedStore
from rbcp.risk.elliptical import coefficients
from rbcp.risk.measure import RiskMeasure, Traits
from rbcp.risk.shortfall import ExpectedShortfall, upper_quantile
from rbcp.risk.volatility import ValueAtRisk, Volatility
from rbcp.support.arrays import Array
from rbcp.support.threads import single_threaded_blas


def in_memory(market: Market | None) -> bool:
    """Whether a figure can be had without reading a file through or asking a cluster, as printing must not."""
    if not isinstance(market, Scenarios):
        return True
    store = loss_matrix(market).store
    return isinstance(store, LocalStore) and not isinstance(store, StreamedStore)


def losses_of(market: Scenarios, exposures: Array) -> Array:
    with single_threaded_blas():
        return loss_matrix(market).portfolio(exposures)


def risk_of(market: Market, measure: RiskMeasure, exposures: Array) -> tuple[float, Array]:
    """The risk and the marginal risks."""
    if isinstance(market, Scenarios):
        matrix, losses = loss_matrix(market), losses_of(market, exposures)
        weights, penalty = Traits(measure).bind_cut(market.probabilities)(losses)
        with single_threaded_blas():
            return float(weights @ losses - penalty), matrix.sign * matrix.store.combine(np.asarray(weights, float))
    form, covariances = coefficients(measure, market), moments_of(market).covariance @ exposures
    spread = math.sqrt(max(float(exposures @ covariances), 0.0))
    marginal = form.c * covariances / (spread or 1.0) - form.mean * market.expected_returns
    return float(marginal @ exposures), marginal


def volatility_of(market: Market, exposures: Array) -> float:
    if isinstance(market, Scenarios):
        losses, chances = losses_of(market, exposures), market.probabilities
        return math.sqrt(float(np.sum(chances * (losses - np.sum(chances * losses)) ** 2)))
    return risk_of(market, Volatility(), exposures)[0]


def value_at_risk(market: Market | None, measure: RiskMeasure, exposures: Array) -> float | None:
    if market is None or not isinstance(measure, ExpectedShortfall | ValueAtRisk):
        return None
    if isinstance(market, Scenarios):
        # Where the tail holds whole scenarios, the rounding of its size must not choose the side of its edge.
        return upper_quantile(losses_of(market, exposures), market.probabilities, (1 - measure.level) * (1 + 1e-12))
    # The law is symmetric, and ValueAtRisk takes no level below a half.
    side, level = (1.0, measure.level) if measure.level >= 0.5 else (-1.0, 1 - measure.level)
    return side * risk_of(market, ValueAtRisk(level), side * exposures)[0]
