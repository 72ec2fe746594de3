"""The figures of a portfolio: where its risk sits, how large to hold it, and how to trade into it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, Market
from rbcp.data.checks import check_count
from rbcp.data.holdings import book_of
from rbcp.data.scenarios import Scenarios
from rbcp.errors import InputError
from rbcp.results import attribution, evaluation
from rbcp.results.sizing import Size, periods_per_year_of, size_of
from rbcp.results.tail import tail_table
from rbcp.results.trades import Target, Trades, trade_list
from rbcp.risk.measure import RiskMeasure, Traits, check_positive
from rbcp.support.arrays import Array
from rbcp.support.pickling import PickledByName


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Portfolio(PickledByName):
    """Weights, with their risk under a measure. Users meet it as a ``Decomposition``, which can show itself."""

    weights: pd.Series
    marginal: pd.Series
    risk: float
    measure: RiskMeasure
    effective_scenarios: float | None = None
    _market: Market | None = None

    @property
    def contributions(self) -> pd.Series:
        """Weight times marginal risk. For a homogeneous measure they sum to the risk."""
        return self._series(self.weights.to_numpy() * self.marginal.to_numpy() + 0.0, "contribution")

    @property
    def shares(self) -> pd.Series:
        """Contributions as fractions of their sum; NaN if that is zero."""
        contributions = self.contributions.to_numpy()
        return self._series(contributions / (contributions.sum() or np.nan), "share")

    @cached_property
    def value_at_risk(self) -> float | None:
        """The loss at which the tail starts, for ``ExpectedShortfall`` and ``ValueAtRisk``; otherwise None.

        It is the threshold ``t`` of Rockafellar and Uryasev's form, for these weights.
        """
        return evaluation.value_at_risk(self._market, self.measure, self.weights.to_numpy())

    def by_group(self, groups: Any) -> pd.DataFrame:
        """One row a group: weight, contribution and share. Assets in no group are summed in a row "ungrouped".

        ``groups`` are lists of assets by group, each asset's group, or the path of a file with either.
        """
        return attribution.by_group(self.weights, self.marginal, groups)

    def by_factor(self, loadings: Any) -> pd.DataFrame:
        """One row a factor: exposure, contribution and share. A last row, "residual", has what they leave of the risk.

        With ``loadings`` B, assets by factors, the exposures are ``B.T @ weights``, and a factor's marginal risk is
        the least-squares solution of ``B @ m = marginal``.
        """
        return attribution.by_factor(self.weights, self.marginal, loadings)

    def tail(self, count: int = 10) -> pd.DataFrame:
        """The ``count`` scenarios that carry most of the risk, by their labels: loss, weight and share.

        The weights are the measure's, so that weight times loss sums to the contributions over all scenarios.
        """
        market, count = self._market, check_count(count, "The number of scenarios")
        if not isinstance(market, Scenarios):
            raise InputError(
                "The tail is made of scenarios, and this result has none: it is of a covariance, or from a file. "
                "Call tail() on rbcp.decompose(scenarios, result, result.measure)."
            )
        losses = evaluation.losses_of(market, self.weights.to_numpy())
        return tail_table(market, losses, self._weigh(market, losses), count)

    def exposures(
        self,
        *,
        capital: float | None = None,
        risk: float | None = None,
        volatility: float | None = None,
        max_leverage: float | None = None,
        periods_per_year: float | None = None,
    ) -> pd.Series:
        """The amounts to hold, for a ``capital`` to invest or for a total ``risk`` to carry.

        Args:
            capital: the value of the book. With ``volatility`` it may be left out, for fractions of it.
            risk: the risk of the amounts under the measure. It fixes the size alone.
            volatility: lever the book to this yearly volatility, whatever measure was budgeted.
            max_leverage: a cap on the gross exposure, as a multiple of the capital. It warns if it binds.
            periods_per_year: how many of the market's periods make a year, if its dates do not tell.
        """
        if (risk is None) == (capital is None and volatility is None):
            raise InputError("Give exactly one of capital= and risk=. A volatility= goes with the capital.")
        if risk is None:
            amount = 1.0 if capital is None else check_positive(capital, "The capital")
            multiple = amount * self._size(volatility, max_leverage, periods_per_year).multiple
        elif max_leverage is not None:
            raise InputError("Leverage is a multiple of the capital, and risk= names none. Give capital= instead.")
        elif self.measure.homogeneous and self.risk > 0:
            multiple = check_positive(risk, "The risk") / self.risk
        else:
            raise InputError("No scale gives this portfolio a chosen risk. Give capital= instead.")
        return self._series(self.weights.to_numpy() * multiple, "exposure")

    def trades(
        self,
        holdings: ByAsset | Portfolio,
        capital: float | None = None,
        volatility: float | None = None,
        costs: ByAsset = 0,
        *,
        max_leverage: float | None = None,
        periods_per_year: float | None = None,
    ) -> Trades:
        """The orders that turn ``holdings`` into the ``exposures`` for the same arguments.

        Args:
            holdings: amounts by asset; or fractions of the capital, if their absolute values sum to less than 5. An
                entry "cash" is cash, and any other that the market lacks is sold off.
            capital: by default the sum of the amounts. What the assets leave of it is cash.
            costs: the fraction of a trade that is lost, for all assets or by asset. Cash pays it.
            volatility, max_leverage, periods_per_year: as for ``exposures``.
        """
        capital = None if capital is None else check_positive(capital, "The capital")
        book = book_of(holdings, self.weights.index, capital)
        target = Target(self.weights, self.shares.to_numpy(), self.risk, self.measure, self._market)
        size = self._size(volatility, max_leverage, periods_per_year)
        return trade_list(book, target, size, costs, periods_per_year_of(self._market, periods_per_year))

    def _size(self, volatility: float | None, max_leverage: float | None, periods_per_year: float | None) -> Size:
        if volatility is None and not self._fractions:
            raise InputError("These weights are amounts already. Divide them by their capital before you decompose.")
        return size_of(self.weights.to_numpy(), self._market, volatility, max_leverage, periods_per_year)

    def _weigh(self, market: Scenarios, losses: Array) -> Array:
        """The weights of the scenarios behind the marginal risks."""
        return np.asarray(Traits(self.measure).bind_cut(market.probabilities)(losses)[0], dtype=np.float64)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=self.weights.index, name=name)

    @property
    def _fractions(self) -> bool:
        """Whether the weights read as fractions of capital, rather than as amounts of money."""
        return bool(abs(self.weights.sum()) < 5 and self.weights.abs().sum() < 1000)
