"""Roncalli's reading of a portfolio: where its return and its volatility come from, and the returns it implies."""

import math

import numpy as np
import pandas as pd

from rbcp.data.assets import Market
from rbcp.data.moments import moments_of
from rbcp.engine.oracles.moments import spread_of
from rbcp.errors import InputError
from rbcp.results.result import Decomposition, market_of
from rbcp.risk.elliptical import coefficients
from rbcp.risk.measure import check_positive
from rbcp.risk.sharpe import highest_ratio


def _require_market(portfolio: Decomposition) -> Market:
    if not isinstance(portfolio, Decomposition):
        raise InputError(f"Give what rbcp.solve or rbcp.decompose returns, not {type(portfolio).__name__}.")
    if (market := market_of(portfolio)) is None:
        raise InputError("This result has no market at hand. Pass rbcp.decompose(market, result.weights, measure).")
    return market


def split_contributions(portfolio: Decomposition) -> pd.DataFrame:
    """Each asset's part in the expected return (``performance``) and in the ``volatility``, and its share of each.

    Under ``MeanStd(c)``, a risk contribution is ``c * volatility - performance``. A share of a zero total is NaN.

    >>> import rbcp
    >>> market = rbcp.Moments(covariance=[[0.09, 0.0], [0.0, 0.16]], mean=[0.02, 0.06])
    >>> split_contributions(rbcp.decompose(market, [0.5, 0.5]))
       performance  volatility  performance_share  volatility_share
    0         0.01        0.09               0.25              0.36
    1         0.03        0.16               0.75              0.64
    """
    moments = moments_of(_require_market(portfolio))
    weights = portfolio.weights.to_numpy()
    volatility, covariances = spread_of(moments, weights)
    parts = {
        "performance": weights * moments.expected_returns,
        "volatility": weights * covariances / (volatility or np.inf),
    }
    shares = {f"{name}_share": part / (part.sum() or np.nan) for name, part in parts.items()}
    return pd.DataFrame(parts | shares, index=moments.names)


def implied_returns(portfolio: Decomposition, sharpe: float | None = None) -> pd.Series:
    """Expected returns in proportion to the marginal risks, to compare with one's own.

    With them, each asset's share of the performance is its share of the risk. ``sharpe`` sets their scale;
    by default it is the highest Sharpe ratio of a long-only portfolio in the market. Under volatility
    they are ``sharpe * marginal``, the returns that make this the portfolio of the best Sharpe ratio.
    Under ``MeanStd(c)`` they are ``sharpe / (c - sharpe) * marginal``.
    """
    market = _require_market(portfolio)
    try:
        form = coefficients(portfolio.measure, market)
    except InputError as exc:
        raise InputError(
            f"Implied returns need a measure of the mean and volatility, which {portfolio.measure!r} is not on this "
            "market. Pass rbcp.decompose(market, result.weights, rbcp.Volatility())."
        ) from exc
    if sharpe is None:
        moments = moments_of(market)
        sharpe = highest_ratio(moments, moments.expected_returns)
        if not 0 < sharpe < math.inf:
            raise InputError(f"The market's highest Sharpe ratio, {sharpe:g}, sets no scale. Give sharpe=.")
    sharpe = check_positive(sharpe, "The Sharpe ratio")
    if form.c <= form.mean * sharpe:
        raise InputError(f"The Sharpe ratio is {sharpe:g} but must be below c, {form.c / form.mean:g}. Lower sharpe=.")
    return (portfolio.marginal * (sharpe / (form.c - form.mean * sharpe))).rename("implied return")
