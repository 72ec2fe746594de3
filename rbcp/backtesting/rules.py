"""The built-in strategies.

A rule takes a window and its own portfolio of the date before, if it is at hand, and gives a portfolio.
Means and covariances are those of one period, so the papers' yearly figures are converted to it.
"""

import copy
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from rbcp import portfolios
from rbcp.backtesting.carrying import carried_over
from rbcp.backtesting.window import Window
from rbcp.data.assets import Market, listed
from rbcp.data.moments import Moments
from rbcp.errors import NoSolutionError, warn
from rbcp.mandate.linear import MinReturn
from rbcp.markets import Model
from rbcp.results.result import Decomposition
from rbcp.risk.measure import RiskMeasure
from rbcp.risk.volatility import MeanStd, Volatility
from rbcp.solving.budgeting import solve
from rbcp.support.arrays import Array


def _budgeted(window: Window, previous: Decomposition | None, market: Market, measure: RiskMeasure) -> Decomposition:
    return solve(market, measure, window.budgets, constraints=window.constraints, start=previous, **window.form)


def risk_budgeting(
    window: Window, previous: Decomposition | None, measure: RiskMeasure, model: Model | None
) -> Decomposition:
    """On the window's own returns, or on scenarios from a model that is fitted to them."""
    mandate, market = window.mandate, window.market
    if model is not None:
        # Each date has a seed of its own, so its scenarios do not depend on which dates went before.
        market = (
            copy.copy(model).fit(market).sample(mandate.scenarios, mandate.horizon, (mandate.seed, window.slot.row))
        )
    elif (carried := carried_over(window, previous)) is not None:
        return carried
    return _budgeted(window, previous, market, measure)


def volatility_budgeting(window: Window, previous: Decomposition | None) -> Decomposition:
    return _budgeted(window, previous, window.moments, Volatility())


def equal_weights(window: Window, previous: Decomposition | None) -> pd.Series:
    return pd.Series(1 / len(window.names), index=window.names)


def fixed_mix(window: Window, previous: Decomposition | None, weights: Array) -> Array:
    if (absent := np.setdiff1d(np.flatnonzero(weights), window.columns)).size:
        warn(
            f"The part of {listed(window.mandate.names[absent])} stays in cash: an asset is bought only while it is "
            "listed, in the universe, and has a whole window of history."
        )
    return weights[window.columns]


def inverse_risk(window: Window, previous: Decomposition | None, measure: RiskMeasure) -> Decomposition:
    return portfolios.inverse_risk(window.market, measure)


def minimum_risk(window: Window, previous: Decomposition | None, measure: RiskMeasure) -> Decomposition:
    return portfolios.minimum_risk(window.market, measure, constraints=window.constraints)


def maximum_sharpe(window: Window, previous: Decomposition | None) -> Decomposition:
    return portfolios.maximum_sharpe(window.moments, risk_free=window.cash_return, constraints=window.constraints)


def mean_variance(window: Window, previous: Decomposition | None, aversion: float) -> Decomposition:
    """Maximise the mean less ``aversion`` times the variance: the paper has no half there."""
    return portfolios.mean_variance(window.moments, risk_aversion=2 * aversion, constraints=window.constraints)


def minimum_variance(window: Window, previous: Decomposition | None) -> Decomposition:
    return portfolios.minimum_variance(window.moments, constraints=window.constraints)


def _volatility_cap(window: Window) -> float:
    """20% a year, or two points above the least volatility if that is more.

    The paper prints ``min`` for this ``max``, which leaves no portfolio once the least volatility passes 20%.
    """
    year = math.sqrt(window.periods_per_year)
    weights = minimum_variance(window, None).weights.to_numpy()
    return max(math.sqrt(max(weights @ window.moments.covariance @ weights, 0.0)) + 0.02 / year, 0.2 / year)


def _best_return(window: Window, cap: float) -> Decomposition:
    return portfolios.mean_variance(window.moments, max_volatility=cap, constraints=window.constraints)


def capped_mean_variance(window: Window, previous: Decomposition | None) -> Decomposition:
    """Step 4 in section 4.1 of Freitas Paulo da Costa, Riva and Targino (2025)."""
    return _best_return(window, _volatility_cap(window))


def budgeted_mean_variance(window: Window, previous: Decomposition | None, wanted: float) -> Decomposition:
    """Their step 6: ask for the ``wanted`` yearly return, or five points below the best if that is less."""
    year, cap = window.periods_per_year, _volatility_cap(window)
    best = float(_best_return(window, cap).weights.to_numpy() @ window.moments.expected_returns)
    return portfolios.risk_budgeted_mean_variance(
        window.moments,
        window.budgets,
        min_return=min(best - 0.05 / year, wanted / year),
        max_volatility=cap,
        constraints=window.constraints,
        start=previous,
    )


def _excess(window: Window) -> tuple[Moments, float]:
    """The moments of excess returns, and the highest Sharpe ratio on the given sides if it is positive, or else 0."""
    moments = window.moments
    mean = moments.expected_returns - window.cash_return
    excess = Moments(covariance=moments.covariance, mean=mean, names=window.names)
    sides = np.ones(len(mean)) if (signs := window.form["signs"]) is None else signs
    if isinstance(sides, str):
        return excess, math.sqrt(max(float(mean @ np.linalg.lstsq(moments.covariance, mean, rcond=None)[0]), 0.0))
    if (sides * mean).max() <= 0:
        return excess, 0.0
    turned = Moments(covariance=moments.covariance * np.outer(sides, sides), mean=sides * mean, names=window.names)
    weights = sides * portfolios.maximum_sharpe(turned).weights.to_numpy()
    variance = weights @ excess.covariance @ weights
    if variance <= 0:
        raise NoSolutionError("A portfolio gains without risk in this window, so no c exceeds its Sharpe ratio.")
    return excess, float(weights @ mean / math.sqrt(variance))


def _mean_std(window: Window, previous: Decomposition | None, excess: Moments, c: float) -> Decomposition:
    # The user's least return is a total one, as for every other strategy, but this market's returns are in excess.
    constraints = [
        replace(limit, value=limit.value - window.cash_return) if isinstance(limit, MinReturn) else limit
        for limit in window.constraints
    ]
    # Where nothing is expected to gain and there is no floor, Roncalli takes an infinite c: the volatility.
    measure = MeanStd(c) if c > 0 else Volatility()
    return solve(excess, measure, window.budgets, constraints=constraints, start=previous, **window.form)


def tactical(window: Window, previous: Decomposition | None, floor: float, margin: float) -> Decomposition:
    """Roncalli (2013), section 4.2: ``c = max(floor, (1 + margin) SR+)``, on yearly figures."""
    excess, highest = _excess(window)
    c = max(floor / math.sqrt(window.periods_per_year), (1 + margin) * highest)
    return _mean_std(window, previous, excess, c)


def tactical_average(
    window: Window, previous: Decomposition | None, memory: float, multiple: float, margin: float
) -> Decomposition:
    """The same, with the floor ``memory * c + (1 - memory) * multiple * SR+`` for the ``c`` of the date before."""
    excess, highest = _excess(window)
    floor = multiple * highest
    if previous is not None and isinstance(previous.measure, MeanStd):
        floor = memory * previous.measure.c + (1 - memory) * floor
    return _mean_std(window, previous, excess, max(floor, (1 + margin) * highest))
