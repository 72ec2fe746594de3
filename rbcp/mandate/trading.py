"""Limits that tie the final weights to a book: its holdings, its benchmark and its leverage."""

import difflib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, Market, listed
from rbcp.data.holdings import weights_held
from rbcp.engine.limits import Distance
from rbcp.errors import InputError, warn
from rbcp.mandate.clause import Clause, Stated
from rbcp.mandate.linear import warn_of_percentages
from rbcp.mandate.risk import RiskLimit
from rbcp.risk.measure import check_number, check_positive
from rbcp.risk.volatility import Volatility
from rbcp.support.arrays import Array


@dataclass(frozen=True)
class MaxTurnover(Stated):
    """``sum(abs(weights - holdings)) <= value``: purchases and sales together, as a fraction of the portfolio.

    ``holdings`` are in column order, or by name. They may leave assets out, and what they leave of 1 is cash, as is an
    entry "cash". Any other name that the market lacks is sold off, which counts. Holdings whose absolute values sum to
    5 or more are amounts, and are divided by their total. In a backtest, None stands for the book as it has drifted.

    >>> import rbcp
    >>> market = rbcp.Scenarios(losses=[[1.0, 3.0], [-1.0, -3.0]] * 50, names=["bonds", "stocks"])
    >>> cap = MaxTurnover({"bonds": 0.4, "stocks": 0.6}, 0.2)
    >>> rbcp.solve(market, "es:0.5", constraints=[cap]).weights.round(4).tolist()
    [0.5, 0.5]
    """

    holdings: ByAsset | None
    value: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", check_number(self.value, "The maximum turnover"))
        if self.value < 0:
            raise InputError(f"The maximum turnover is {self.value:g}, but must not be negative.")
        warn_of_percentages(np.array([self.value]), "The maximum turnover")

    def _clauses(self, market: Market) -> list[Clause]:
        if self.holdings is None:
            raise InputError(
                "MaxTurnover(None, ...) means the drifted book, which only a backtest has. Give the holdings, as in "
                f"MaxTurnover({{'SPY': 0.6, 'TLT': 0.4}}, {self.value:g})."
            )
        held, outside = _book(self.holdings, market.names, "holdings")
        _warn_of_misspelling(outside.index, market.names[held == 0])
        limit = Distance(held, self.value - float(outside.abs().sum()))
        return [Clause.convex("turnover", "<=", self.value, limit, len(held), rank=2)]


@dataclass(frozen=True)
class MaxTrackingError(Stated):
    """``volatility of weights - benchmark <= value``, over the period of the data: a daily value for daily returns.

    ``benchmark`` is given like the holdings of ``MaxTurnover``, but all its assets must be in the market.

    >>> import rbcp
    >>> market = rbcp.Moments(covariance=[[0.09, 0.0], [0.0, 0.16]])
    >>> rbcp.solve(market, constraints=[MaxTrackingError([0.2, 0.8], 0.05)]).weights.round(4).tolist()
    [0.3, 0.7]
    """

    benchmark: ByAsset
    value: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", check_positive(self.value, "The maximum tracking error"))

    def _clauses(self, market: Market) -> list[Clause]:
        benchmark, outside = _book(self.benchmark, market.names, "benchmark")
        if len(outside):
            raise InputError(
                f"The benchmark holds {listed(outside.index)}, of which the market knows nothing. Add such an asset to "
                f"the data, with a budget of 0 if it is not to be held. The assets are {listed(market.names)}."
            )
        limit = RiskLimit(market, Volatility(), self.value, benchmark)
        return [Clause.convex("tracking error", "<=", self.value, limit, len(benchmark), rank=2)]


@dataclass(frozen=True)
class MaxGross(Stated):
    """``sum(abs(weights)) <= value``: 1.6 allows a book that is 130% long and 30% short.

    >>> import rbcp
    >>> market = rbcp.Moments(covariance=[[0.01, 0.0], [0.0, 0.04]])
    >>> rbcp.solve(market, signs=[1, -1], constraints=[MaxGross(1.6)]).weights.round(4).tolist()
    [1.3, -0.3]
    """

    value: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", check_positive(self.value, "The maximum gross exposure"))
        if self.value >= 100:
            warn_of_percentages(np.array([self.value]), "The maximum gross exposure")

    def _clauses(self, market: Market) -> list[Clause]:
        assets = len(market.names)
        return [Clause.convex("gross exposure", "<=", self.value, Distance(np.zeros(assets), self.value), assets, 1)]


def _book(given: ByAsset, names: pd.Index, what: str) -> tuple[Array, pd.Series]:
    """The weights of the market's assets, and those of other assets but cash."""
    held = weights_held(given, names, what)
    outside = held.iloc[len(names) :]
    return held.to_numpy()[: len(names)].copy(), outside[outside != 0]


def _warn_of_misspelling(sold: pd.Index, bought: pd.Index) -> None:
    spellings = {str(name).casefold(): name for name in bought}
    for name in sold[:20]:
        if close := difflib.get_close_matches(str(name).casefold(), spellings, n=1, cutoff=0.85):
            warn(
                f"The holding {listed([name])} is not in the market, so it counts as sold off. If it is "
                f"{listed([spellings[close[0]]])}, spell it so."
            )
