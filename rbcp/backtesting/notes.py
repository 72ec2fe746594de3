"""A backtest in words: what it was asked to do, and what went wrong."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.backtesting.account import Account, Dealing
from rbcp.backtesting.history import History
from rbcp.backtesting.holidays import shared_rows
from rbcp.backtesting.leverage import Leverage
from rbcp.backtesting.mandate import BY_NAME, Mandate, clauses_by_name
from rbcp.backtesting.window import Slot
from rbcp.data.assets import by_asset, listed
from rbcp.engine.limits import Constraint
from rbcp.errors import Error
from rbcp.mandate.budgets import FactorBudgets, GroupBudgets
from rbcp.mandate.custom import PyomoConstraints
from rbcp.mandate.trading import MaxTrackingError, MaxTurnover
from rbcp.results.text import plain
from rbcp.support.arrays import Array
from rbcp.tables.groups import members_from

_MOST_ENTRIES = 12


class Remark(NamedTuple):
    """A failure of one window, or a warning if there is no ``error``."""

    strategy: str
    date: Any
    error: str
    message: str


def of_closures(history: History, slots: Sequence[Slot]) -> Iterator[str]:
    """What closed markets did to the windows."""
    if not history.closed.any():
        return
    merged, still, diluted = 0.0, 0.0, np.zeros(len(history.names), dtype=bool)
    for slot in slots:
        if (closed := history.closed[slot.first : slot.row + 1, slot.columns]).any():
            # A gap that has not ended may yet be a delisting, and dilutes nothing that is bought now.
            kept = (closed & ~np.logical_and.accumulate(closed[::-1])[::-1])[shared_rows(closed)]
            merged, left = max(merged, 1 - len(kept) / len(closed)), kept.mean(axis=0)
            still = max(still, left.max())
            diluted[slot.columns[left > 0.05]] = True
    if merged > 0.05:
        yield (
            "The markets close on different days, so each window keeps the dates that they share, with the returns "
            f"compounded in between. That takes up to {merged:.0%} of its rows."
        )
    if diluted.any():
        yield (
            f"Up to {still:.0%} of the rows of a window have no price for {listed(history.names[diluted])} and count "
            "as a return of zero, which dilutes their risk and their correlations. To avoid it, drop those dates."
        )


def of_strategies(dealing: Dealing, accounts: Mapping[str, Account], remarks: Sequence[Remark]) -> Iterator[str]:
    """Each strategy's failures, warnings and ruin."""
    dates, count = dealing.terms.history.dates, len(dealing.rows)
    for label, account in accounts.items():
        if failed := [one for one in remarks if one.strategy == label and one.error]:
            idle = ""
            if not account.ordered[0]:
                begun = dealing.rows[account.ordered][:1] + dealing.lag
                idle = f" It was in cash {f'until {plain(dates[begun[0]])}' if begun.size else 'throughout'}."
            yield (
                f"{label!r} failed at {len(failed):,} of {count:,} dates, and placed no order there.{idle} "
                f"The first, on {plain(failed[0].date)}, was {failed[0].error}: {failed[0].message}"
            )
        if warned := [one for one in remarks if one.strategy == label and not one.error]:
            yield (
                f"{label!r} gave warnings at {len({one.date for one in warned}):,} of {count:,} dates. "
                f"The first, on {plain(warned[0].date)}: {warned[0].message}"
            )
        if account.ledger.ruined is not None:
            yield f"{label!r} lost everything on {plain(dates[account.ledger.ruined])}. Its later returns are zero."


def of_dealing(
    dealing: Dealing, rebalance: Any, rates: Array, spread: float, leverages: Mapping[str, Leverage]
) -> dict[str, str]:
    """The settings of the trades and of the cash."""
    history, threshold = dealing.terms.history, dealing.threshold
    facts = {
        "Rebalancing": f"{rebalance}, " * isinstance(rebalance, str)
        + f"{len(dealing.rows):,} dates"
        + ("" if threshold is None else f", once a risk share has drifted by {_percent(threshold)}")
        + f", traded {_rows(dealing.lag)} later" * (dealing.lag > 0),
        "Costs": f"{_range(dealing.terms.costs)} of each trade",
        "Risk-free rate": f"{_range(rates[dealing.rows[0] : -1])} a year"
        + f", and {_percent(spread)} more on a loan" * (spread > 0),
    }
    targets = {label: _percent(one.volatility) for label, one in leverages.items() if one.volatility is not None}
    if len(targets) == len(leverages) and len(set(targets.values())) == 1:
        facts["Volatility target"] = f"{next(iter(targets.values()))} a year"
    elif targets:
        facts["Volatility target"] = ", ".join(f"{target} a year for {label}" for label, target in targets.items())
    if (most := next(iter(leverages.values())).most) < math.inf:
        facts["Leverage"] = f"at most {most:g} at each trade"
    if (history.listed[:-1] & ~history.quoted[1:]).any():
        facts["Longest halt"] = f"{_rows(history.longest_halt)}; after that an asset counts as delisted"
    return facts


def of_mandate(mandate: Mandate) -> dict[str, str]:
    """The settings of the portfolios."""
    facts = {"Measure": repr(mandate.measure), "Budgets": _budgets(mandate) + ", proportional" * mandate.proportional}
    if isinstance(mandate.signs, np.ndarray):
        facts["Short"] = _shortened([plain(name) for name in mandate.names[mandate.signs < 0]])
    elif mandate.signs is not None:
        facts["Short"] = "any asset"
    if mandate.normalise == "gross":
        facts["Weights"] = "their absolute values sum to 1"
    facts["Constraints"] = "; ".join(_constraint(one, mandate.names) for one in mandate.constraints) or "none"
    if mandate.model is not None:
        facts["Model"] = (
            f"{type(mandate.model).__name__}, {mandate.scenarios:,} scenarios of {_rows(mandate.horizon)}, "
            f"seed {mandate.seed}"
        )
    return facts


def _budgets(mandate: Mandate) -> str:
    budgets = mandate.budgets
    if isinstance(budgets, GroupBudgets):
        within = budgets.within if isinstance(budgets.within, str) else "by asset"
        return (
            f"by group, {_shares(budgets.budgets, pd.Index(list(members_from(budgets.groups))))}; {within} within each"
        )
    if isinstance(budgets, FactorBudgets):
        rest = f"; {_percent(budgets.assets)} of all spread over the assets" * (budgets.assets > 0)
        return f"by factor, {_shares(budgets.budgets, budgets.loadings.columns)}{rest}"
    return _shares(budgets, mandate.names)


def _shares(budgets: Any, names: pd.Index) -> str:
    values = by_asset(1.0 if budgets is None else budgets, names, "budgets", default=0.0)
    if values.min() == values.max():
        return "equal"
    percentages = zip(names, 100 * values / values.sum(), strict=True)
    return _shortened([f"{plain(name)} {value:.3g}%" for name, value in percentages])


def _constraint(constraint: Constraint, names: pd.Index) -> str:
    if isinstance(constraint, MaxTurnover | MaxTrackingError):
        return f"{'turnover' if isinstance(constraint, MaxTurnover) else 'tracking error'} <= {constraint.value:g}"
    if isinstance(constraint, (*BY_NAME, PyomoConstraints)):
        try:
            return _shortened([clause.label for clause in clauses_by_name(constraint, names)], "; ")
        except Error:
            return type(constraint).__name__
    return repr(constraint)


def _shortened(entries: list[str], separator: str = ", ") -> str:
    rest = len(entries) - _MOST_ENTRIES
    return separator.join(entries[:_MOST_ENTRIES]) + f" and {rest:,} more" * (rest > 0)


def _percent(fraction: float) -> str:
    return f"{100 * fraction:g}%"


def _range(fractions: Array) -> str:
    return " to ".join(map(_percent, sorted({fractions.min(), fractions.max()})))


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"
