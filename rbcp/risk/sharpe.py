"""The extreme Sharpe ratios of long-only portfolios, which decide whether minus the mean plus c sigma is positive."""

import math

import numpy as np

from rbcp.data.assets import Market
from rbcp.data.moments import Moments, law_of, moments_of
from rbcp.support.arrays import Array

# A covariance in double precision cannot tell this fraction of the positions' own volatility from none.
UNRESOLVED_VOLATILITY = 1e-10


def steadiest(moments: Moments, rewards: Array) -> Array:
    """Long-only exposures with the least volatility for their ``rewards @ exposures``, of which some are positive."""
    from rbcp.support.linalg import nonnegative_fit

    scales = np.where(law_of(moments).scales > 0, law_of(moments).scales, 1.0)
    rewards = rewards / scales
    # Along each ray the least residual is 1 / (1 + ratio ** 2), so least squares find the best ratio.
    system = np.vstack([law_of(moments).root.T / scales, rewards / np.abs(rewards).max()])
    target = np.zeros(len(system))
    target[-1] = 1.0
    return nonnegative_fit(system, target) / scales


def volatility_of(moments: Moments, exposures: Array) -> float:
    """The volatility of long-only exposures, or zero if the covariance cannot resolve it."""
    volatility = float(np.linalg.norm(exposures @ law_of(moments).root))
    return volatility if volatility > UNRESOLVED_VOLATILITY * (exposures @ law_of(moments).scales) else 0.0


def highest_ratio(moments: Moments, rewards: Array) -> float:
    """The greatest ``rewards @ weights / volatility`` of a long-only portfolio."""
    if (rewards > 0).any():
        exposures = steadiest(moments, rewards)
        volatility = volatility_of(moments, exposures)
        return float(rewards @ exposures) / volatility if volatility else math.inf
    # Mixing only lowers the volatility, which makes a negative ratio worse: one asset alone is best.
    moving = moments.volatilities > 0
    if not moving.any():
        return -math.inf if rewards.any() else 0.0
    return float(np.max(rewards[moving] / moments.volatilities[moving]))


def sharpe_bounds(market: Market) -> tuple[float, float]:
    """The lowest and the highest Sharpe ratio of a long-only portfolio, with the means taken as excess returns.

    Under ``MeanStd(c)``, every such portfolio has a positive risk if ``c`` is above the highest, and then
    the risk budgeting portfolio exists and is unique. Below the lowest, every one has a negative risk.

    >>> market = Moments(covariance=[[0.01, 0.0], [0.0, 0.04]], mean=[0.03, 0.08])
    >>> [round(bound, 6) for bound in sharpe_bounds(market)]
    [0.3, 0.5]
    """
    moments = moments_of(market)
    return 0.0 - highest_ratio(moments, -moments.expected_returns), highest_ratio(moments, moments.expected_returns)
