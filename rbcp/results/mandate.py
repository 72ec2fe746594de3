"""A solve's whole mandate, in a reader's words. Constraints are known here by their public attributes alone."""

import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import Market, by_asset, positions
from rbcp.data.holdings import weights_held
from rbcp.results.evaluation import risk_of, volatility_of
from rbcp.results.stated import Stated, sides_of
from rbcp.results.text import spelt
from rbcp.tables.groups import members_from

_MOST_NAMED = 12
_WITHIN = {"equal": "shared equally by its assets", "least-risk": "carried by its least risky mix"}

# What is limited, its least and its greatest value, its value in the portfolio, and whether these are fractions.
Limit = tuple[str, float | None, float | None, float | None, bool]


def _names(names: Iterable[object]) -> str:
    shown = [spelt(name) for name in names]
    return ", ".join(shown[:_MOST_NAMED]) + f" and {len(shown) - _MOST_NAMED} more" * (len(shown) > _MOST_NAMED)


def _parts(fractions: pd.Series) -> str:
    return _names(f"{spelt(name)} {100 * fraction:.4g}%" for name, fraction in fractions.items() if fraction)


def mandate_facts(stated: Stated, weights: pd.Series, budgets: pd.Series, kappa: float | None) -> dict[str, str]:
    short = weights.index[sides_of(stated, weights) < 0]
    sides = f"short in {_names(short)}, and otherwise long" if len(short) else "long only"
    facts = {
        "Budgets": _budgets(stated.budgets, budgets),
        "Sides": "free: any asset may be long or short" if stated.signs == "free" else sides,
        "Weights": "their absolute values sum to 100%"
        if stated.normalise == "gross"
        else f"sum to {weights.sum():.0%}",
    }
    if hasattr(stated.budgets, "groups"):
        members = {group: _names(assets) for group, assets in stated.budgets.groups.items()}
        facts["Groups"] = "; ".join(f"{spelt(group)}: {assets}" for group, assets in members.items())
    if stated.proportional:
        constant = "" if kappa is None else f" (kappa {kappa:.6g})"
        facts["Under constraints"] = f"assets that no constraint names keep their relative shares of the risk{constant}"
    return facts


def _budgets(stated: Any, budgets: pd.Series) -> str:
    if stated is None:
        return "equal for all assets" if budgets.min() == budgets.max() else f"by asset: {_parts(budgets)}"
    parts = _parts(budgets_stated(stated))
    if hasattr(stated, "groups"):
        within = _WITHIN[stated.within] if isinstance(stated.within, str) else "shared by the budgets of its assets"
        return f"by group: {parts}; each is {within}"
    if stated.assets:
        return f"{1 - stated.assets:.0%} by factor ({parts}), and {stated.assets:.0%} spread over the assets"
    return f"by factor: {parts}"


def budgets_stated(stated: Any) -> pd.Series:
    """The budgets of groups or of factors, as fractions."""
    labels = (
        pd.Index(list(stated.groups), tupleize_cols=False) if hasattr(stated, "groups") else stated.loadings.columns
    )
    budgets = by_asset(1.0 if stated.budgets is None else stated.budgets, labels, "budgets", default=0.0)
    return pd.Series(budgets / budgets.sum(), index=labels)


def with_budgets(table: Any, stated: Any, views: Any) -> pd.DataFrame:
    """A table by group or by factor, with their budgets if those are the very ones that were budgeted."""
    if table.index.name == "group":
        ours = hasattr(stated, "groups") and (views.groups is None or members_from(views.groups) == stated.groups)
    else:
        # In a blend, a factor's share has a part of the assets' budgets too.
        ours = hasattr(stated, "loadings") and not stated.assets
        ours = ours and (views.loadings is None or stated.loadings.equals(views.loadings))
    if not ours:
        return table
    budgets = budgets_stated(stated).reindex(table.index)
    return table.assign(budget=budgets / budgets.sum())


def limits_table(constraints: Iterable[Any], weights: pd.Series, market: Market | None) -> pd.DataFrame:
    """Every limit as text, beside the portfolio's own figure where that is known."""
    rows = [limit for constraint in constraints for limit in _limits(constraint, weights, market)]
    return pd.DataFrame(
        [[_number(value, fraction) for value in values] for _, *values, fraction in rows],
        index=pd.Index([row[0] for row in rows], name="limit on"),
        columns=["at least", "at most", "this portfolio"],
    )


def _number(value: float | None, fraction: bool) -> str:
    if value is None or not math.isfinite(value):
        return ""
    if not fraction:
        return f"{round(value, 9) + 0.0:,.4g}"
    return f"{round(value, 9) + 0.0:.{2 if abs(value) >= 0.01 or abs(value) < 5e-7 else 4}%}"


def _limits(constraint: Any, weights: pd.Series, market: Market | None) -> Iterator[Limit]:
    names, values = weights.index, weights.to_numpy()
    match type(constraint).__name__:
        case "WeightBounds":
            yield from _weight_bounds(constraint, weights)
        case "GroupBounds":
            members = positions(constraint.assets, names, "group")
            subject = (
                _names(names[members]) if constraint.name is None else f"{constraint.name} ({_names(names[members])})"
            )
            yield f"weight of {subject}", constraint.lower, constraint.upper, values[members].sum(), True
        case "LinearBounds":
            row = by_asset(constraint.coefficients, names, "coefficients", default=0.0)
            terms = _names(f"{row[column]:g} {spelt(names[column])}" for column in np.flatnonzero(row))
            subject = f"the sum of {terms}" if constraint.name is None else f"{constraint.name} ({terms})"
            yield subject, constraint.lower, constraint.upper, row @ values, False
        case "MinReturn":
            mean = None if market is None else float(market.expected_returns @ values)
            yield "expected return", constraint.value, None, mean, abs(constraint.value) < 1
        case "MaxRisk":
            risk = None if market is None else risk_of(market, constraint.measure, values)[0]
            yield repr(constraint.measure), None, constraint.value, risk, abs(constraint.value) < 1
        case "MaxTurnover":
            held = weights_held(constraint.holdings, names).to_numpy()
            turnover = np.abs(held[: len(names)] - values).sum() + np.abs(held[len(names) :]).sum()
            yield "turnover, purchases plus sales", None, constraint.value, turnover, True
        case "MaxTrackingError":
            benchmark = weights_held(constraint.benchmark, names).iloc[: len(names)]
            active = values - benchmark.to_numpy()
            error = None if market is None else volatility_of(market, active)
            yield f"tracking error against {_parts(benchmark)}", None, constraint.value, error, constraint.value < 1
        case "MaxGross":
            yield "gross exposure", None, constraint.value, np.abs(values).sum(), True
        case kind:
            yield f"{kind}, written in Python", None, None, None, False


def _weight_bounds(bounds: Any, weights: pd.Series) -> Iterator[Limit]:
    by_name = {}
    for side, given, open_end in (("lower", bounds.lower, -np.inf), ("upper", bounds.upper, np.inf)):
        if isinstance(given, numbers.Real) and side == "lower":
            yield "the smallest weight", float(given), None, weights.min(), True
        elif isinstance(given, numbers.Real):
            yield "the largest weight", None, float(given), weights.max(), True
        listed = given is not None and not isinstance(given, numbers.Real)
        by_name[side] = by_asset(given if listed else open_end, weights.index, "bounds", default=open_end)
    for (name, weight), lower, upper in zip(weights.items(), by_name["lower"], by_name["upper"], strict=True):
        if np.isfinite(lower) or np.isfinite(upper):
            yield f"weight of {spelt(name)}", lower, upper, weight, True
