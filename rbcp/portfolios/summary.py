"""The figures by which portfolios are compared."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rbcp.data.assets import Market
from rbcp.errors import InputError
from rbcp.results.result import Decomposition


def gini(values: ArrayLike) -> float:
    """The Gini index of weights or shares: ``sum(|x_i - x_j|) / (2 n sum(x))`` over all pairs.

    It is 0 when all are equal and ``(n - 1) / n`` when one has everything. Negative entries can take
    it above 1, and it is NaN unless the sum is positive.

    >>> gini([0.25, 0.25, 0.25, 0.25]), gini([1, 0, 0, 0])
    (0.0, 0.75)
    """
    try:
        given = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as exc:
        raise InputError(f"The Gini index needs a vector of numbers, such as result.weights: {exc}") from exc
    if given.ndim != 1 or not given.size:
        raise InputError(f"The Gini index needs a vector of numbers, not an array of shape {given.shape}.")
    count, total = len(given), float(given.sum())
    if not 0 < total < math.inf:
        return math.nan
    # Each step between sorted neighbours is part of the distance of every pair that straddles it.
    below = np.arange(1, count)
    return float(np.diff(np.sort(given)) @ (below * (count - below))) / (count * total)


def figures(market: Market, portfolio: Decomposition) -> dict[str, float]:
    """The expected return and risk of a portfolio, and how concentrated it is."""
    return {
        "expected_return": float(market.expected_returns @ portfolio.weights.to_numpy()),
        "risk": portfolio.risk,
        "gini_weights": gini(portfolio.weights),
        "gini_shares": gini(portfolio.shares),
    }


def in_percent(weights: pd.DataFrame | None, summary: pd.DataFrame) -> bool:
    """Whether returns and risks read as fractions of capital: neither the weights nor the data are money."""
    return bool(summary["risk"].abs().max() < 1 and (weights is None or weights.sum().abs().max() < 5))
