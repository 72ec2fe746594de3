"""Statistics of a series of returns. One that is undefined, for want of rows or of variation, is NaN."""

import math

import numpy as np

from rbcp.risk.shortfall import ExpectedShortfall
from rbcp.support.arrays import Array, uniform


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator > 0 else math.nan


def deviation(returns: Array) -> float:
    """The sample standard deviation, without the rounding error that a constant return would leave."""
    if len(returns) < 2:
        return math.nan
    value = float(returns.std(ddof=1))
    return value if value > 1e-14 else 0.0


def drawdowns(returns: Array) -> Array:
    """The fraction of its highest wealth so far, the initial one included, that each column has lost.

    >>> drawdowns(np.array([-0.5, 3.0, -0.25])).tolist()
    [0.5, 0.0, 0.25]
    """
    wealth = np.cumprod(1 + returns, axis=0)
    return 1 - wealth / np.maximum(np.maximum.accumulate(wealth, axis=0), 1.0)


def _growth(returns: Array, periods: float) -> float:
    """The compound return over this many periods."""
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.expm1(np.log1p(returns).mean() * periods))


def risk_and_reward(returns: Array, periods_per_year: float, cash: Array) -> dict[str, float]:
    """The compound return, the volatility and the Sharpe ratio, all for a year. ``cash`` earned each row's."""
    year, excess = math.sqrt(periods_per_year), returns - cash
    return {
        "return": _growth(returns, periods_per_year),
        "volatility": deviation(returns) * year,
        "sharpe": _ratio(excess.mean(), deviation(excess)) * year,
    }


def summarise(returns: Array, periods_per_year: float, cash: Array, tail: ExpectedShortfall) -> dict[str, float]:
    """``risk_and_reward``, and the shape of the distribution."""
    basic = risk_and_reward(returns, periods_per_year, cash)
    skewness = kurtosis = math.nan
    if basic["volatility"] > 0:
        standardised = (returns - returns.mean()) / returns.std()
        skewness, kurtosis = float(np.mean(standardised**3)), float(np.mean(standardised**4)) - 3
    # Pezier and White's expansion holds when the ratio and the moments belong to the same period.
    sharpe = basic["sharpe"] / math.sqrt(periods_per_year)
    adjustment = 1 + skewness * sharpe / 6 - kurtosis * sharpe**2 / 24
    deepest, losses = float(drawdowns(returns).max()), 0.0 - returns
    return basic | {
        "adjusted_sharpe": basic["sharpe"] * adjustment,
        "calmar": _ratio(basic["return"], deepest),
        "value_at_risk": float(np.quantile(losses, tail.level, method="inverted_cdf")),
        "expected_shortfall": float(tail.reweight(losses, uniform(len(losses))) @ losses),
        "max_drawdown": deepest,
        "skewness": skewness,
        "excess_kurtosis": kurtosis,
    }


def compounding(returns: Array, periods_per_year: float, cash: Array) -> dict[str, float]:
    """What was earned in all and in how long, and the simulations paper's Sharpe ratio of return to volatility."""
    excess = _growth(returns, periods_per_year) - _growth(cash, periods_per_year)
    return {
        "compound_sharpe": _ratio(excess, deviation(returns) * math.sqrt(periods_per_year)),
        "total_return": _growth(returns, len(returns)),
        "years": len(returns) / periods_per_year,
    }


def diversification_index(holdings: Array, returns: Array) -> float:
    """The realised volatility over what it would be were all assets perfectly correlated: 1 is no diversification.

    With constant weights this is the index of Asimit et al. Each row counts with its own weights, so that to
    hold one asset after another does not pass for holding them together.

    >>> returns = np.array([[1.0, 1.0], [-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]])
    >>> round(diversification_index(np.full((4, 2), 0.5), returns), 4)
    0.7071
    >>> diversification_index(np.array([[1.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.0, 1.0]]), returns[[0, 3, 0, 3]])
    1.0
    """
    held = holdings != 0
    counts = np.maximum(held.sum(axis=0), 1)
    centred = (returns - (returns * held).sum(axis=0) / counts) * held
    undiversified = np.abs(holdings) @ np.sqrt((centred**2).sum(axis=0) / counts)
    return _ratio(float(np.linalg.norm((holdings * centred).sum(axis=1))), float(np.linalg.norm(undiversified)))
