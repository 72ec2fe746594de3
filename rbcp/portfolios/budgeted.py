"""Risk-budgeted mean-variance (Freitas Paulo da Costa, Riva and Targino), and its path under any measure."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, Market
from rbcp.data.moments import resolved_returns
from rbcp.engine.invested.programme import Domain
from rbcp.engine.limits import Constraint
from rbcp.errors import InputError
from rbcp.mandate.budgets import Budgets, resolve_budgets
from rbcp.mandate.linear import MinReturn, WeightBounds, require_mean
from rbcp.mandate.risk import MaxRisk
from rbcp.portfolios.least_risk import minimum_risk
from rbcp.portfolios.markowitz import highest_return, mean_variance
from rbcp.portfolios.optimum import Optimum, within
from rbcp.portfolios.summary import figures
from rbcp.results.result import Decomposition, Result
from rbcp.risk.measure import RiskMeasure
from rbcp.risk.volatility import Volatility
from rbcp.solving.budgeting import solve
from rbcp.solving.decomposition import check_measure, decompose
from rbcp.solving.stating import check_constraints
from rbcp.support.arrays import Array
from rbcp.support.atomic_write import PathLike
from rbcp.support.pickling import PickledByName

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Enough for a curve, where the certificate of a portfolio to hold takes 1e-9.
_FRONTIER_GAP = 1e-6


def risk_budgeted_mean_variance(
    market: Market,
    budgets: Budgets | ByAsset | None = None,
    *,
    min_return: float | None = None,
    max_volatility: float | None = None,
    constraints: Sequence[Constraint] = (),
    tol: float = 1e-9,
    start: Decomposition | ByAsset | None = None,
) -> Result:
    """The paper's problem (15): volatility budgeting under a floor on the return and a cap on the volatility.

    It is ``solve`` with ``Volatility()``, ``MinReturn`` and ``MaxRisk``, and has the same errors. The result's
    ``upper_bound`` is the multiplier of the log constraint, and ``multipliers`` has the other two where they bind.

    >>> import rbcp
    >>> market = rbcp.Moments(covariance=[[0.01, 0.0], [0.0, 0.04]], mean=[0.02, 0.06])
    >>> risk_budgeted_mean_variance(market, min_return=0.04, max_volatility=0.15).shares.round(4).tolist()
    [0.2, 0.8]
    """
    stated = list(check_constraints(constraints))
    if min_return is not None:
        stated.append(MinReturn(min_return))
    if max_volatility is not None:
        stated.append(MaxRisk(Volatility(), max_volatility))
    return solve(market, Volatility(), budgets, constraints=stated, tol=tol, start=start)


def risk_budgeting_path(
    market: Market,
    measure: RiskMeasure | str | None = None,
    budgets: Budgets | ByAsset | None = None,
    *,
    max_risk: float | None = None,
    points: int = 25,
    constraints: Sequence[Constraint] = (),
) -> BudgetingPath:
    """The portfolios from risk budgeting to the efficient frontier, as a floor on the expected return rises.

    The floors are evenly spaced, from the return of the risk budgeting portfolio to the highest return at a risk of
    at most ``max_risk``. Each solve starts from the one before. No room for budgets is left at the last floor, where
    the path ends in its limit, the efficient portfolio.

    >>> import rbcp
    >>> market = rbcp.Moments(covariance=[[0.01, 0.0], [0.0, 0.04]], mean=[0.03, 0.06])
    >>> risk_budgeting_path(market, points=3).weights[1].round(4).tolist()
    [0.3333, 0.6667, 1.0]
    """
    measure = check_measure(market, measure)
    require_mean(market)
    if isinstance(points, bool) or not isinstance(points, numbers.Integral) or points < 2:
        raise InputError(f"points must be a whole number from 2 up, not {points!r}.")
    given, mean = check_constraints(constraints), resolved_returns(market)
    cap = [] if max_risk is None else [MaxRisk(measure, max_risk)]
    results = [solve(market, measure, budgets, constraints=[*given, *cap])]
    if not (held := resolve_budgets(budgets, market.names, np.ones(len(mean)))[0] > 0).all():
        given = (*given, WeightBounds(upper=np.where(held, np.inf, 0.0)))
    end = _efficient(market, measure, given, max_risk)
    low, high = (float(mean @ portfolio.weights) for portfolio in (results[0], end))
    if high - low <= 1e-7 * np.abs(mean).max():
        raise InputError(
            f"There is no path to follow: the risk budgeting portfolio already has the highest return, {low:.6g}. "
            "The expected returns are equal, or the constraints allow no more."
        )
    floors = np.linspace(low, high, points)
    for floor in floors[1:-1]:
        stated = [*check_constraints(constraints), MinReturn(floor), *cap]
        results.append(solve(market, measure, budgets, constraints=stated, start=results[-1]))
    return BudgetingPath(floors, tuple(results), end, market, given)


def _efficient(
    market: Market, measure: RiskMeasure, constraints: Sequence[Constraint], max_risk: float | None
) -> Optimum:
    """Of the portfolios with the highest return, the one of least risk."""
    if max_risk is not None and type(measure) is Volatility:
        return mean_variance(market, max_volatility=max_risk, constraints=constraints)
    mean, cap = resolved_returns(market), [] if max_risk is None else [MaxRisk(measure, max_risk)]
    with within(market, [*constraints, *cap], Domain.long_only(len(mean))) as limits:
        highest = float(mean @ highest_return(mean, limits).weights)
    return minimum_risk(market, measure, constraints=[*constraints, MinReturn(highest)])


@dataclass(frozen=True, eq=False, repr=False)
class BudgetingPath(PickledByName):
    """Portfolios by their floor on the expected return: ``results`` for all but the last floor, then ``end``.

    The tables have a row a floor. Their ``budget_distance`` is the Euclidean distance from shares to budgets.
    """

    floors: Array
    results: tuple[Result, ...]
    end: Optimum
    _market: Market
    _constraints: Sequence[Constraint]

    @property
    def weights(self) -> pd.DataFrame:
        """One column an asset."""
        return pd.DataFrame([portfolio.weights for portfolio in (*self.results, self.end)], index=self._index)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """expected_return, risk, gini_weights, gini_shares and budget_distance along the path."""
        return self._table([*self.results, self.end])

    @cached_property
    def interpolation(self) -> pd.DataFrame:
        """The same figures along the straight line between the first and the last weights."""
        first, last = self.results[0], self.end
        mixes = ((1 - part) * first.weights + part * last.weights for part in np.linspace(0, 1, len(self.floors))[1:-1])
        return self._table([first, *(decompose(self._market, mix, last.measure) for mix in mixes), last])

    @cached_property
    def frontier(self) -> pd.DataFrame:
        """The same figures along the efficient frontier, from the least risk up to the end of the path."""

        def least(*floor: Constraint) -> Optimum:
            stated = [*self._constraints, *floor]
            return minimum_risk(self._market, self.end.measure, constraints=stated, tol=_FRONTIER_GAP)

        first = least()
        floors = np.linspace(self._market.expected_returns @ first.weights, self.floors[-1], len(self.floors))
        table = self._table([first, *(least(MinReturn(floor)) for floor in floors[1:-1]), self.end])
        return table.set_axis(pd.Index(floors, name="min_return"))

    def plot(self, path: PathLike | None = None) -> Figure:
        """The path against the frontier and against interpolation, saved too if a ``path`` is given."""
        from rbcp.portfolios.plots import plot_path

        return plot_path(self.summary, self.interpolation, self.frontier, repr(self.end.measure), path)

    def __repr__(self) -> str:
        from rbcp.results.text import text_table

        return text_table(self.summary.rename(index="{:.6g}".format), "{:.4g}", max_rows=60)

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.floors, name="min_return")

    def _table(self, portfolios: Sequence[Decomposition]) -> pd.DataFrame:
        table = pd.DataFrame([figures(self._market, portfolio) for portfolio in portfolios], index=self._index)
        table["budget_distance"] = [np.linalg.norm(each.shares - self.results[0].budgets) for each in portfolios]
        return table
