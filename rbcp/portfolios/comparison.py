"""Several portfolios side by side, under one measure on one market."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from rbcp.data.assets import ByAsset, Market
from rbcp.data.moments import has_mean
from rbcp.data.period import Period, period_of
from rbcp.errors import InputError, warn
from rbcp.portfolios.summary import figures, in_percent
from rbcp.results.attribution import sum_by_group
from rbcp.results.result import Decomposition, market_of
from rbcp.results.sections import MOST_ROWS, Section, as_html, as_page, as_text
from rbcp.results.text import fixed_format
from rbcp.risk.measure import RiskMeasure, Traits, check_number
from rbcp.risk.volatility import Volatility
from rbcp.solving.decomposition import check_measure, decompose
from rbcp.support.atomic_write import PathLike
from rbcp.support.pickling import PickledByName
from rbcp.tables.groups import members_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = {"sharpe_ratio": "{:.3f}", "gini_weights": "{:.3f}", "gini_shares": "{:.3f}"}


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
    _span: tuple[float | None, float] = (None, 1.0)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Weights, shares, and return against risk, saved too if a ``path`` is given."""
        from rbcp.portfolios.plots import plot_comparison

        return plot_comparison(self.weights, self.shares, self.summary, repr(self.measure), path)

    def to_text(self, *, groups: Any = None) -> str:
        """What ``print`` shows, but with every asset however many there are, and by ``groups`` if given."""
        return as_text(self._sections(groups))

    def report(
        self,
        path: PathLike | None = None,
        *,
        title: str | None = None,
        facts: Mapping[str, object] | None = None,
        groups: Any = None,
    ) -> str:
        """One self-contained HTML page with the plot and the tables, written to ``path`` if given.

        ``facts`` are lines of your own for the summary, and ``groups`` add the weights and shares by group.
        """
        *tables, summary = self._sections(groups)
        caption = "Each portfolio's weights and shares of the risk, and its expected return against its risk."
        first = replace(summary, facts={**summary.facts, **(facts or {})}, figure=self.plot, caption=caption)
        return as_page(title or "Portfolios compared", [first, *tables], path)

    def __repr__(self) -> str:
        return as_text(self._sections(None), MOST_ROWS)

    def _repr_html_(self) -> str:
        return as_html(self._sections(None))

    def _sections(self, groups: Any) -> list[Section]:
        tables = {("Weights", "weight"): self.weights, ("Shares of the risk", "share of risk"): self.shares}
        if groups is not None:
            members = members_from(groups)
            tables |= {
                (f"{title} by group", f"{corner} by group"): sum_by_group(table, members)
                for (title, corner), table in tables.items()
            }
        sections = [
            Section(title, table.set_axis(table.index.to_flat_index().rename(corner)), "{:.2%}")
            for (title, corner), table in tables.items()
        ]
        summary = self.summary.dropna(axis="columns", how="all")
        formats = {str(name): fixed_format(column) for name, column in summary.items()} | _FORMATS
        if in_percent(self.weights, self.summary):
            formats |= {"expected_return": "{:.4%}", "volatility": "{:.3%}", "risk": "{:.3%}"}
        facts = {
            "Measure": repr(self.measure),
            "Figures": f"over {Period(*self._span)}, not annualised"
            + "; the risk is over the whole path" * Traits(self.measure).path,
            "Gini index": "0 if all assets have the same weight or share, and near 1 if one has it all",
        }
        headings = {name: str(name).replace("_", " ") for name in formats}
        formats = {headings[name]: form for name, form in formats.items()}
        return [*sections, Section(table=summary.rename(columns=headings), formats=formats, facts=facts)]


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
        period_of(market)[:],
    )
