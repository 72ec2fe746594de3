"""Direct guesses for long-only programmes of the mean and the variance under linear rows and distances."""

import math

import numpy as np

from rbcp.engine.invested.lifting import Lifted
from rbcp.engine.invested.programme import Guess
from rbcp.engine.limits import Limits
from rbcp.engine.master.highs import solve_highs
from rbcp.support.arrays import Array

_NEWTON_STEPS = 60


def quadratic_guess(matrix: Array | None, row: Array, limits: Limits, normal: Array | None = None) -> Guess | None:
    """Minimise ``w @ matrix @ w + row @ w`` over ``w >= 0`` within the rows, with ``normal @ w`` or the sum at 1."""
    assets = len(row)
    normal = np.ones(assets) if normal is None else normal
    size = max(0.0 if matrix is None else float(matrix.diagonal().mean()), 1e-3 * float(np.abs(row).max())) or 1.0
    lifted = Lifted(limits)
    more = lifted.purchases
    whole = lifted.matrix - lifted.bounds[:, None] * np.pad(np.ones(assets), (0, more))
    whole[: len(limits.bounds), :assets] = limits.cone
    kept = np.flatnonzero(whole.max(axis=1) > 0)
    # A row on one asset, or a few, stays sparse where the weights sum to 1.
    plain = bool((normal == 1).all())
    rows, bounds = (lifted.matrix[kept], lifted.bounds[kept]) if plain else (whole[kept], np.zeros(len(kept)))
    sizes = np.abs(rows).max(axis=1, initial=1e-300)
    solved = solve_highs(
        np.pad(row / size, (0, more)),
        (np.zeros(assets + more), np.full(assets + more, np.inf)),
        np.vstack([rows / sizes[:, None], np.pad(normal, (0, more))]),
        (np.append(np.full(len(kept), -np.inf), 1.0), np.append(bounds / sizes, 1.0)),
        None if matrix is None else np.pad(matrix * (2 / size), (0, more)),
    )
    if solved is None or not solved.point[:assets].max() > 0:
        return None
    prices = np.zeros(len(whole))
    prices[kept] = solved.prices[:-1] * size / sizes
    return Guess(np.maximum(solved.point[:assets], 0.0), *lifted.lowered(prices))


def capped_guess(covariance: Array, mean: Array, benchmark: Array, cap: float, limits: Limits) -> Guess | None:
    """The highest return at which the volatility of ``w - benchmark`` is at most ``cap``, whose price comes last.

    The least volatility is a convex function of the return, so Newton's method descends to it from the top.
    """
    top = quadratic_guess(None, -mean, limits)
    if top is None:
        return None
    floor, guess = float(mean @ top.weights), None
    for _ in range(_NEWTON_STEPS):
        floored = Limits([], np.vstack([limits.matrix, -mean]), np.append(limits.bounds, -floor), limits.convex)
        least = quadratic_guess(covariance, -2 * covariance @ benchmark, floored)
        if least is None:
            break
        active = least.weights - benchmark
        volatility, price = _volatility(covariance, active), least.prices[len(limits.bounds)]
        if guess is None and volatility <= cap:
            return top._replace(weights=least.weights)  # Of the portfolios with the highest return, the steadiest.
        if not price > 0:
            return guess or top._replace(weights=least.weights)
        guess = least._replace(prices=np.append(np.delete(least.prices, len(limits.bounds)), 2 * volatility) / price)
        if volatility <= cap * (1 + 1e-13):
            break
        floor -= (volatility - cap) * 2 * volatility / price
    return guess


def sharpe_guess(covariance: Array, excess: Array, limits: Limits) -> Guess | None:
    """The highest ``excess @ w`` over volatility. Prices are those of the volatility, at that excess return."""
    scale = float(excess.max())
    least = quadratic_guess(covariance, np.zeros(len(excess)), limits, excess / scale) if scale > 0 else None
    if least is None:
        return None
    volatility = _volatility(covariance, least.weights)
    return least._replace(
        weights=least.weights / least.weights.sum(), prices=least.prices / (2 * volatility or math.inf)
    )


def _volatility(covariance: Array, weights: Array) -> float:
    return math.sqrt(max(float(weights @ covariance @ weights), 0.0))
