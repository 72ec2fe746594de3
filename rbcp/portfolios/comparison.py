"""Several portfolios side by side, under one measure on one market."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from rbcp.data.assets import ByAsset, Market
from rbcp.data.moments import has_mean
from rbcp.errors import InputError, warn
from rbcp.portfolios.summary import figures
from rbcp.results.result import Decomposition, market_of
from rbcp.risk.measure import RiskMeasure, check_number
from rbcp.risk.volatility import Volatility
from rbcp.solving.decomposition import check_measure, decompose
from rbcp.support.atomic_write import PathLike
from rbcp.support.pickling import PickledByName

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = {"sharpe_ratio": "{:.3f}", "gini_weights": "{:.3f}", "gini_shares": "{:.3f}"}
_MOST_ROWS = 60


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(PickledByName):
    """``weights`` and ``shares`` have a row an asset and a column a portfolio; ``summary`` has a row a portfolio.

    Its columns are expected_return, volatility, sharpe_ratio, risk (under ``measure``), gini_weights and
    gini_shares, all over the period of the data.
    """

    weights: pd.DataFrame
    shares: pd.DataFrame
    summary: pd.DataFrame
    measure: RiskMeasure

    def plot(self, path: PathLike | None = None) -> Figure:
        """Weights, shares, and return against risk, saved too if a ``path`` is given."""
        from rbcp.portfolios.plots import plot_comparison

        return plot_comparison(self.weights, self.shares, self.summary, repr(self.measure), path)

    def to_text(self) -> str:
        """What ``print`` shows, but with every asset however many there are."""
        return self._text(None)

    def __repr__(self) -> str:
        return self._text(_MOST_ROWS)

    def _repr_html_(self) -> str:
        from rbcp.results.html import html_facts, html_table

        tables = [html_table(table, formats, max_rows=_MOST_ROWS) for table, formats in self._tables()]
        return "\n".join(["<div>", *tables, html_facts(self._facts()), "</div>"])

    def _text(self, max_rows: int | None) -> str:
        from rbcp.results.text import facts_text, text_table

        tables = [text_table(table, formats, max_rows=max_rows) for table, formats in self._tables()]
        return "\n\n".join([*tables, facts_text(self._facts())])

    def _facts(self) -> dict[str, str]:
        return {"Measure": repr(self.measure), "Figures": "per period of the data, not annualised"}

    def _tables(self) -> list[tuple[pd.DataFrame, str | dict[str, str]]]:
        from rbcp.results.text import fixed_format

        summary = self.summary.dropna(axis="columns", how="all")
        return [
            (self.weights.set_axis(self.weights.index.to_flat_index().rename("weight")), "{:.2%}"),
            (self.shares.set_axis(self.shares.index.to_flat_index().rename("share of risk")), "{:.2%}"),
            (summary, {str(name): fixed_format(column) for name, column in summary.items()} | _FORMATS),
        ]


def compare(
    market: Market,
    portfolios: Mapping[str, Decomposition | ByAsset],
    measure: RiskMeasure | None = None,
    *,
    risk_free: float = 0.0,
) -> Comparison:
    """Compare results, or plain weights, by name. ``risk_free`` is a rate per period, for the Sharpe ratio.

    A result found on this market under this measure keeps its own shares, which are the ones that prove it optimal.

    >>> from rbcp import Moments
    >>> market = Moments(covariance=[[0.01, 0.0], [0.0, 0.04]])
    >>> compare(market, {"even": [0.5, 0.5], "steady": [0.8, 0.2]}).shares.round(4).to_dict("list")
    {'even': [0.2, 0.8], 'steady': [0.8, 0.2]}
    """
    measure, rate = check_measure(market, measure), check_number(risk_free, "risk_free")
    if not isinstance(portfolios, Mapping) or not portfolios:
        raise InputError("Give the portfolios as a mapping from names to results or weights, such as {'mine': result}.")
    if rate > 0 and has_mean(market) and rate > (best := market.expected_returns.max()):
        warn(
            f"The risk-free rate, {rate:g}, exceeds the expected return of every asset, which is at most {best:.3g}. "
            "It is a rate per period of the data: divide a yearly rate by 252 for daily returns, or by 12 for monthly."
        )
    parts, rows = {}, {}
    for name, given in portfolios.items():
        if not (isinstance(given, Decomposition) and market_of(given) is market and given.measure == measure):
            given = decompose(market, given, measure)
        row, volatility = figures(market, given), decompose(market, given.weights, Volatility()).risk
        mean = row.pop("expected_return")
        if not has_mean(market):
            mean = math.nan
        ratio = (mean - rate * given.weights.sum()) / (volatility or math.nan)
        parts[name], rows[name] = (
            given,
            {"expected_return": mean, "volatility": volatility, "sharpe_ratio": ratio} | row,
        )
    return Comparison(
        pd.DataFrame({name: part.weights for name, part in parts.items()}),
        pd.DataFrame({name: part.shares for name, part in parts.items()}),
        pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="portfolio", tupleize_cols=False)),
        measure,
    )
