"""Linear constraints on the final weights. They keep the fast path of the engine."""

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, Market, by_asset, finite_by_asset, listed, positions
from rbcp.data.moments import has_mean, resolved_returns
from rbcp.engine.limits import Limits
from rbcp.errors import InputError, warn
from rbcp.mandate.clause import Clause, Relation, Stated, direction, statement
from rbcp.risk.measure import check_number
from rbcp.support.arrays import Array
from rbcp.support.memory import require_memory

# A bound on a weight from this size up is far more often a percentage than leverage.
LOOKS_LIKE_PERCENT = 5.0
_TERMS_IN_A_LABEL = 6
# More distinct bounds than this are blamed, and relaxed, as one.
_MOST_CLAUSES = 24


@dataclass(frozen=True)
class WeightBounds(Stated):
    """``lower <= weight <= upper`` for each asset, as fractions of the portfolio.

    Each side is None, one number for all assets, an array in column order, or a mapping or Series by
    name, which may leave assets out.

    >>> import rbcp
    >>> market = rbcp.Scenarios(losses=[[1.0, 3.0], [-1.0, -3.0]] * 50, names=["bonds", "stocks"])
    >>> result = rbcp.solve(market, rbcp.ExpectedShortfall(0.5), constraints=[WeightBounds(upper=0.6)])
    >>> result.weights.round(4).tolist(), list(result.multipliers)
    ([0.6, 0.4], ['weight of bonds <= 0.6'])
    """

    lower: ByAsset | None = None
    upper: ByAsset | None = None

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise InputError("WeightBounds needs lower=, upper= or both, such as WeightBounds(upper=0.2).")
        if isinstance(self.lower, numbers.Real) and isinstance(self.upper, numbers.Real):
            _check_order(float(self.lower), float(self.upper), "the weights")

    def _clauses(self, market: Market) -> list[Clause]:
        names = market.names
        lower, upper = _side(self.lower, names, "lower", -np.inf), _side(self.upper, names, "upper", np.inf)
        worst = int(np.argmax(lower > upper))
        _check_order(lower[worst], upper[worst], f"the weight of {listed([names[worst]])}")
        count = int(np.isfinite(lower).sum() + np.isfinite(upper).sum())
        require_memory(
            6 * count * len(names),
            f"A table of {count:,} bounds on {len(names):,} weights",
            "Bound only the assets that need it, by name, or hold fewer assets. Fewer scenarios would not help.",
        )
        return _bound_clauses(lower, ">=", names) + _bound_clauses(upper, "<=", names)


def _side(given: ByAsset | None, names: pd.Index, side: str, open_end: float) -> Array:
    if given is None:
        return np.full(len(names), open_end)
    values = by_asset(given, names, f"{side} bounds", default=open_end)
    if (values == -open_end).any():
        raise InputError(f"The {side} bound of {listed(names[values == -open_end])} is {-open_end}. Use None for none.")
    warn_of_percentages(values[np.isfinite(values)], f"The {side} bound on a weight")
    return values


def _bound_clauses(values: Array, relation: Relation, names: pd.Index) -> list[Clause]:
    """One clause for each distinct value, so that a cap on all assets is relaxed for all of them."""
    factor, assets, clauses = direction(relation), names.tolist(), []
    for value in dict.fromkeys(values[np.isfinite(values)].tolist()):
        columns = np.flatnonzero(values == value)
        matrix = np.zeros((len(columns), len(assets)))
        matrix[np.arange(len(columns)), columns] = factor
        ending = statement("", relation, value)
        labels = [f"weight of {assets[column]}{ending}" for column in columns]
        if len(columns) == 1:
            subject = f"weight of {assets[columns[0]]}"
        elif len(columns) == len(assets):
            subject = "every weight"
        else:
            subject = f"each weight of {_shortened([str(assets[column]) for column in columns], ', ')}"
        clauses.append(Clause(subject, relation, value, Limits(labels, matrix, np.full(len(columns), factor * value))))
    if len(clauses) > _MOST_CLAUSES:
        subject = f"every weight less its {'upper' if factor > 0 else 'lower'} bound"
        return [Clause(subject, relation, 0.0, Limits.join([clause.limits for clause in clauses], len(assets)))]
    return clauses


@dataclass(frozen=True)
class GroupBounds(Stated):
    """``lower <= the total weight of these assets <= upper``. ``name`` labels it in results and errors.

    >>> GroupBounds(["SPY", "QQQ"], upper=0.4, name="equities")
    GroupBounds(assets=('SPY', 'QQQ'), lower=None, upper=0.4, name='equities')
    """

    assets: Iterable[Hashable]
    lower: float | None = None
    upper: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.assets, Mapping):
            raise InputError("A group is a list of asset names. For a weighted sum, use LinearBounds.")
        single = isinstance(self.assets, str) or not isinstance(self.assets, Iterable)
        assets: tuple[Any, ...] = (self.assets,) if single else tuple(self.assets)
        if not assets or any(isinstance(a, bool | np.bool_) or not isinstance(a, Hashable) for a in assets):
            raise InputError("A group is a list of one or more asset names, such as ['SPY', 'QQQ'].")
        object.__setattr__(self, "assets", assets)
        sides = _check_sides(self.lower, self.upper, "the group")
        warn_of_percentages(np.array(list(sides.values())), "The bound on a group")

    def _clauses(self, market: Market) -> list[Clause]:
        names = market.names
        row = np.zeros(len(names))
        row[positions(self.assets, names, "group" if self.name is None else f"group {self.name!r}")] = 1.0
        subject = f"weight of {self.name or linear_text(row, names)}"
        sides = _check_sides(self.lower, self.upper, "the group")
        return [Clause.linear(subject, relation, value, row, rank=1) for relation, value in sides.items()]


@dataclass(frozen=True)
class LinearBounds(Stated):
    """``lower <= coefficients @ weights <= upper``: a duration, a beta, or one weight against another.

    ``coefficients`` are in column order, or a mapping or Series by name in which an asset left out
    counts as 0. Equal bounds make an equation. ``name`` labels it in results and errors.

    >>> twice_as_much = LinearBounds({"SPY": 1, "TLT": -2}, lower=0)
    """

    coefficients: ByAsset
    lower: float | None = None
    upper: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        _check_sides(self.lower, self.upper, "the linear constraint")

    def _clauses(self, market: Market) -> list[Clause]:
        row = finite_by_asset(self.coefficients, market.names, "coefficients", default=0.0)
        if not row.any():
            raise InputError("All coefficients of the linear constraint are zero, so it says nothing of the weights.")
        subject = str(self.name or linear_text(row, market.names))
        sides = _check_sides(self.lower, self.upper, "the linear constraint")
        return [Clause.linear(subject, relation, value, row, rank=1) for relation, value in sides.items()]


@dataclass(frozen=True)
class MinReturn(Stated):
    """``expected return >= value``, over the period of the data: a daily value for daily returns.

    >>> MinReturn(0.08 / 252).value > 0
    True
    """

    value: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", check_number(self.value, "The minimum return"))

    def _clauses(self, market: Market) -> list[Clause]:
        require_mean(market)
        return [Clause.linear("expected return", ">=", self.value, resolved_returns(market), rank=3)]


def require_mean(market: Market) -> None:
    """Refuse moments that were given without a mean, whose zeros would pass for one."""
    if not has_mean(market):
        raise InputError("This needs expected returns. Give Moments a mean= (--mean on the command line).")


def linear_text(row: Array, names: pd.Index) -> str:
    """A row as a short formula in the assets' names."""
    terms = [
        ("- " if row[column] < 0 else "+ ")
        + ("" if abs(row[column]) == 1 else f"{abs(row[column]):g} ")
        + str(names[column])
        for column in np.flatnonzero(row)
    ]
    return _shortened(terms, " ").removeprefix("+ ") or "0"


def _shortened(parts: Sequence[str], separator: str) -> str:
    rest = len(parts) - _TERMS_IN_A_LABEL
    return separator.join(parts[:_TERMS_IN_A_LABEL]) + (f" and {rest} more" if rest > 0 else "")


def _check_sides(lower: Any, upper: Any, what: str) -> dict[Relation, float]:
    """The sides that are closed."""
    if lower is None and upper is None:
        raise InputError(f"Give lower=, upper= or both for {what}.")
    sides: dict[Relation, float] = {}
    if lower is not None and not (isinstance(lower, float) and lower == -np.inf):
        sides[">="] = check_number(lower, f"The lower bound of {what}")
    if upper is not None and not (isinstance(upper, float) and upper == np.inf):
        sides["<="] = check_number(upper, f"The upper bound of {what}")
    _check_order(sides.get(">=", -np.inf), sides.get("<=", np.inf), what)
    return sides


def _check_order(lower: float, upper: float, what: str) -> None:
    if lower > upper:
        raise InputError(f"The lower bound of {what}, {lower:g}, is above the upper, {upper:g}. The lower comes first.")


def warn_of_percentages(values: Array, what: str) -> None:
    if values.size and (largest := values.max()) >= LOOKS_LIKE_PERCENT:
        warn(f"{what} is {largest:g}, that is {largest:.0%}. For {largest:g}%, write {largest / 100:g}.")
