"""How one scenario moves the marginal risks (Asimit et al., section 5, with the auxiliary variable solved out).

A score may be off by a constant, and by any multiple of the marginal risks themselves: that
rescales the exposures and leaves the weights alone.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from rbcp.data.moments import moments_of
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.risk.shortfall import upper_quantile
from rbcp.support.arrays import Array
from rbcp.support.linalg import gram


class Linearisation(NamedTuple):
    """The Hessian of the risk at the weights, and the scores of rows of asset losses."""

    hessian: Array
    scores: Callable[[Array], Array]


def residual_covariance(covariance: Array, weights: Array) -> Array:
    """What is left of the assets' covariance after regressing them on the portfolio."""
    with_portfolio = covariance @ weights
    return covariance - np.outer(with_portfolio, with_portfolio) / (weights @ with_portfolio)


def linearise_volatility(market: Scenarios, weights: Array) -> Linearisation:
    moments = moments_of(market)
    volatility = math.sqrt(weights @ moments.covariance @ weights)

    def scores(losses: Array) -> Array:
        deviations = losses + moments.expected_returns
        return deviations * (deviations @ weights / volatility)[:, None]

    return Linearisation(residual_covariance(moments.covariance, weights) / volatility, scores)


def linearise_shortfall(market: Scenarios, weights: Array, level: float) -> Linearisation | None:
    """None if the losses have no density at the value-at-risk, which the theory needs.

    The Hessian is that density, over ``1 - level``, times the assets' covariance given a loss at the
    value-at-risk. Both come from a window of the scenarios around it.
    """
    tail, probabilities = 1 - level, market.probabilities
    losses = loss_matrix(market).portfolio(weights)
    half = half_window(level, 1 / float(probabilities @ probabilities))
    low, edge, high = (upper_quantile(losses, probabilities, mass) for mass in (tail + half, tail, tail - half))
    rows = np.flatnonzero((losses >= low) & (losses <= high) & (probabilities > 0))
    # The optimum itself ties up to one scenario an asset; more ties than that are atoms of the law.
    distinct = np.count_nonzero(np.diff(np.sort(losses[rows])) > 1e-12 * abs(edge)) + 1
    if distinct < max((len(rows) - len(weights)) / 4, 5):
        return None
    window = loss_matrix(market).rows(rows)
    chances = probabilities[rows] / probabilities[rows].sum()
    centre = chances @ window
    covariance = gram(window - centre, chances)
    slopes = covariance @ weights / (weights @ covariance @ weights)
    at_edge = centre + slopes * (edge - centre @ weights)

    # A window with few rows for its assets borrows the shape of the whole sample's covariance.
    local = residual_covariance(covariance, weights)
    overall = residual_covariance(moments_of(market).covariance, weights)
    local_size, overall_size = weights**2 @ local.diagonal(), weights**2 @ overall.diagonal()
    if overall_size > 0:
        borrowed = len(weights) / (len(weights) + len(rows))
        local = (1 - borrowed) * local + borrowed * local_size / overall_size * overall
    # The logarithm of the tail's mass is nearly linear in the loss, where the mass itself is not.
    hazard = math.log((tail + half) / (tail - half)) / (high - low)

    def scores(block: Array) -> Array:
        return (block - at_edge) * ((block @ weights > edge) / tail)[:, None]

    return Linearisation(hazard * local, scores)


def half_window(level: float, count: float) -> float:
    """Bofinger's bandwidth, in probability, for the density at a quantile."""
    normal = NormalDist()
    z = normal.inv_cdf(level)
    width = (4.5 * normal.pdf(z) ** 4 / (2 * z * z + 1) ** 2 / count) ** 0.2
    return min(width, 0.7 * level, 0.7 * (1 - level))
