"""From the book that is held to the one that is wanted."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data.assets import Market, finite_by_asset, listed
from rbcp.data.groups import present
from rbcp.data.holdings import Book
from rbcp.data.scenarios import stresses_of
from rbcp.errors import InputError, warn
from rbcp.results.evaluation import risk_of, volatility_of
from rbcp.results.sections import MOST_ROWS, Section, as_html, as_text
from rbcp.results.sizing import Size
from rbcp.risk.measure import RiskMeasure
from rbcp.support.arrays import Array
from rbcp.support.atomic_write import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DUST = 1e-7


class Trades(pd.DataFrame):
    """A trade list: held, target, trade, cost, share_before and share_after by asset, and a last row for cash.

    A purchase is a positive trade. Cash pays for the trades and their costs, so the two columns together sum to 0.

    Attributes:
        capital: the value of the book before the costs.
        turnover: purchases plus sales, as a fraction of the capital.
        leverage: the gross exposure after trading, as a multiple of the capital.
        volatility: the yearly volatility after trading; None if the length of a year is unknown.
        notes: what there was to warn of.
    """

    _metadata: ClassVar[list[str]] = ["capital", "turnover", "leverage", "volatility", "notes", "facts"]

    capital: float
    turnover: float
    leverage: float
    volatility: float | None
    notes: tuple[str, ...]
    facts: dict[str, str]

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        # Whatever is computed from the list is a plain DataFrame.
        return pd.DataFrame

    def to_text(self) -> str:
        """What ``print`` shows, but with every asset however many there are."""
        return as_text([trades_section(self)])

    def write(self, path: PathLike) -> None:
        """Write a .csv, .tsv, .parquet or .xlsx file, in which names stay text. A workbook has the summary too."""
        from rbcp.results.sheets import write_table

        remarks = self.facts | {f"Note {number}": note for number, note in enumerate(self.notes, start=1)}
        write_table({"trades": pd.DataFrame(self), "summary": pd.Series(remarks, name="value").to_frame()}, path)

    def __repr__(self) -> str:
        return as_text([trades_section(self)], MOST_ROWS)

    def _repr_html_(self) -> str:
        return as_html([trades_section(self)])


class Target(NamedTuple):
    """The portfolio to trade into."""

    weights: pd.Series
    shares: Array
    risk: float
    measure: RiskMeasure
    market: Market | None


def trade_list(book: Book, target: Target, size: Size, costs: Any, per_year: float | None) -> Trades:
    labels, count, capital, market = book.amounts.index, len(target.weights), book.capital, target.market
    held, wanted = book.amounts.to_numpy(), np.zeros(len(labels))
    wanted[:count] = target.weights.to_numpy() * (capital * size.multiple)
    # A position that a cap on turnover leaves alone is solved only so closely, and no order is wanted for the rest.
    dust = (np.abs(wanted - held) <= _DUST * min(np.abs(wanted).sum(), 100 * abs(capital))) & (wanted != 0)
    wanted[dust] = held[dust]
    trade = wanted - held
    cost = np.abs(trade) * _rates(costs, labels, trade != 0)
    before, after = np.full((2, len(labels) + 1), np.nan)
    after[:count], notes, risks = target.shares, [], []
    if market is None:
        notes.append("A result from a file has no data, so the risk of the holdings is unknown.")
    else:
        risk, before[:count] = _risk(market, target.measure, held[:count] / capital)
        risks = [risk, target.risk * size.multiple]
        if not target.measure.homogeneous and size.multiple != 1:
            risks[1], after[:count] = _risk(market, target.measure, wanted[:count] / capital)
    if len(sold := labels[count:][held[count:] != 0]):
        notes.append(f"The data has no {listed(sold)}: sold off, and left out of the risk before trading.")
    for note in notes:
        warn(note)
    cash = capital - held.sum(), capital - wanted.sum() - cost.sum()
    columns = {
        "held": np.append(held, cash[0]),
        "target": np.append(wanted, cash[1]),
        "trade": np.append(trade, cash[1] - cash[0]),
        "cost": np.append(cost, 0.0),
    }
    index = pd.Index([*labels, "cash" if "cash" not in labels else "uninvested"], name="asset", tupleize_cols=False)
    trades = Trades(columns | {"share_before": before, "share_after": after}, index=index)
    trades.capital, trades.notes = capital, (*size.notes, *notes)
    trades.turnover, trades.leverage = (float(np.abs(amounts).sum()) / capital for amounts in (trade, wanted))
    volatilities = None
    if market is not None and per_year is not None:
        volatilities = [volatility_of(market, side[:count] / capital) * math.sqrt(per_year) for side in (held, wanted)]
    trades.volatility = volatilities[1] if volatilities else None
    trades.facts = _facts(trades, book, size, risks, volatilities, stressed=stresses_of(market) is not None)
    return trades


def _rates(costs: Any, labels: pd.Index, traded: Any) -> Array:
    """One rate for all, or rates by asset. A schedule may know more assets, but must know those that are traded."""
    if isinstance(costs, Mapping) or (isinstance(costs, pd.Series) and not isinstance(costs.index, pd.RangeIndex)):
        costs = {name: costs[name] for name in present(list(costs.keys()), labels)}  # type: ignore[index]
        if missing := set(labels[traded]) - set(present(labels, pd.Index(list(costs), tupleize_cols=False))):
            warn(f"The costs leave out {listed(labels[labels.isin(missing)])}, whose trades are taken to be free.")
    rates = finite_by_asset(costs, labels, "costs", default=0.0)
    if rates.min() < 0 or rates.max() >= 1:
        raise InputError("A cost is a fraction of the trade, from 0 to below 1. For 10 basis points, write 0.001.")
    return rates


def _risk(market: Market, measure: RiskMeasure, weights: Array) -> tuple[float, Array]:
    """The risk, and the shares of it."""
    if not weights.any():
        return 0.0, np.full(len(weights), np.nan)
    risk, marginal = risk_of(market, measure, weights)
    contributions = weights * marginal + 0.0
    return risk, contributions / (contributions.sum() or np.nan)


def _money(capital: float) -> str:
    return "{:.2%}" if capital == 1 else "{:,.2f}" if capital >= 100 else "{:,.4f}"


def _facts(
    trades: Trades, book: Book, size: Size, risks: list[float], volatilities: list[float] | None, *, stressed: bool
) -> dict[str, str]:
    money, capital, cost = _money(book.capital).format, book.capital, float(trades["cost"].sum())
    facts = {
        "Capital": money(capital) + "; the holdings were read as fractions of it" * book.given_as_weights,
        "Turnover": f"{trades.turnover:.2%} of capital, purchases plus sales",
        "Costs": f"{money(cost)}, or {1e4 * cost / capital:.2f} basis points of capital" if cost else "none",
        "Leverage": f"{book.amounts.abs().sum() / capital:.2f} before, {trades.leverage:.2f} after"
        + ("" if size.max_leverage is None else f"; at most {size.max_leverage:g}"),
    }
    if risks:
        form = "{:.3%} of capital before, {:.3%} after" if max(map(abs, risks)) < 1 else "{:,.6g} before, {:,.6g} after"
        facts["Risk of the book"] = form.format(*risks)
    if volatilities:
        aim = "" if size.volatility is None else f"; the aim is {size.volatility:.2%}"
        figures = "{:.2%} a year before, {:.2%} after".format(*volatilities)
        facts["Volatility"] = figures + ", with the stresses" * stressed + aim
    return facts


def trades_section(trades: Trades) -> Section:
    table = pd.DataFrame(trades).rename(columns=lambda name: str(name).replace("_", " "))
    formats = dict.fromkeys(("held", "target", "trade", "cost"), _money(trades.capital))
    return Section(
        "Trades",
        table,
        formats | dict.fromkeys(("share before", "share after"), "{:.2%}"),
        trades.facts,
        trades.notes,
        "A purchase is positive. Cash pays for the trades and their costs, and is borrowed where it is negative.",
        partial(_figure, trades),
        "The book before and after trading, and where its risk sits.",
    )


def _figure(trades: Trades) -> Figure:
    from rbcp.results.weights import plot_trades

    return plot_trades(pd.DataFrame(trades), trades.capital)
