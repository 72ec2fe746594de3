"""What holds for every strategy and date, and what is left of it when only some assets can be held."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
import pandas as pd

from rbcp.data.assets import Market, by_asset, finite_by_asset, positions
from rbcp.data.factors import loadings_of
from rbcp.data.frames import to_pandas
from rbcp.data.groups import present
from rbcp.engine.limits import Constraint
from rbcp.engine.problem import check_budgets, check_signs
from rbcp.errors import InfeasibleError, InputError, warn
from rbcp.mandate.budgets import Budgets, FactorBudgets, GroupBudgets, resolve_budgets
from rbcp.mandate.clause import Clause, clauses_of
from rbcp.mandate.custom import PyomoConstraints
from rbcp.mandate.linear import GroupBounds, LinearBounds, WeightBounds
from rbcp.mandate.trading import MaxTrackingError, MaxTurnover
from rbcp.markets import Model
from rbcp.risk.measure import RiskMeasure
from rbcp.risk.shortfall import ExpectedShortfall
from rbcp.risk.spelling import parse_measure
from rbcp.solving.stating import check_constraints
from rbcp.support.arrays import Array, Indices

# The constraints that need only the names of a market's assets, and none of its returns.
BY_NAME = (WeightBounds, GroupBounds, LinearBounds)


@dataclass(frozen=True)
class Mandate:
    """``names``, and ``budgets`` and ``signs`` if they are arrays, run over all assets. No ``signs`` is long only."""

    names: pd.Index
    measure: RiskMeasure
    budgets: Array | Budgets
    signs: Array | str | None
    proportional: bool
    normalise: str
    constraints: tuple[Constraint, ...]
    model: Model | None
    scenarios: int
    horizon: int
    seed: int

    @property
    def follows_book(self) -> bool:
        """Whether a constraint depends on the holdings."""
        return any(map(_on_book, self.constraints))

    def size(self, weights: Array) -> float:
        """What is 1 for a portfolio that has not been levered."""
        return float(np.abs(weights).sum() if self.normalise == "gross" else weights.sum())

    def constraints_on(self, columns: Indices, book: Array | None, needed: float) -> list[Constraint]:
        """The constraints when every other asset has a weight of zero.

        ``book`` has the holdings of all assets, and ``needed`` the turnover in these that the others are known to take.
        A cap on it comes last, so that it is the one to give way in a conflict.
        """
        restricted = [self._restricted(one, columns) for one in self.constraints if not _on_book(one)]
        if caps := [one.value for one in self.constraints if isinstance(one, MaxTurnover) and _on_book(one)]:
            restricted.append(self._turnover(min(caps), columns, book, needed))
        return [constraint for constraint in restricted if constraint is not None]

    def _restricted(self, constraint: Constraint, columns: Indices) -> Constraint | None:
        def kept(values: Any, default: float) -> Any:
            return None if values is None else by_asset(values, self.names, "constraint", default=default)[columns]

        if len(columns) == len(self.names):
            return constraint
        match constraint:
            case WeightBounds():
                return WeightBounds(kept(constraint.lower, -np.inf), kept(constraint.upper, np.inf))
            case LinearBounds():
                row = kept(constraint.coefficients, 0.0)
                return replace(constraint, coefficients=row) if row.any() else _without_assets(constraint)
            case GroupBounds():
                members = self.names[columns][np.isin(columns, positions(constraint.assets, self.names, "group"))]
                return replace(constraint, assets=members) if len(members) else _without_assets(constraint)
            case MaxTurnover():
                return replace(constraint, holdings=_named(constraint.holdings, self.names, "holdings"))
            case MaxTrackingError():
                benchmark = _named(constraint.benchmark, self.names, "benchmark")
                absent = present(benchmark.index, self.names.delete(columns))
                return replace(constraint, benchmark=benchmark.drop(absent).to_dict())
            case PyomoConstraints():
                return constraint.without(self.names.delete(columns))
        return constraint

    def _turnover(self, cap: float, columns: Indices, book: Array | None, needed: float) -> MaxTurnover | None:
        """The first purchase is free of the cap, and so are forced trades that would use it all.

        A book that failed for want of them would drift further from its mandate, and never trade again.
        """
        if book is None or not book.any():
            return None
        sold = float(np.abs(np.delete(book, columns)).sum())
        forced = sold + max(abs(1 - self.size(book[columns])), needed)
        if forced > max(cap, 1e-9) - 1e-12:
            warn(
                f"To be invested in the assets present, within the constraints, takes a turnover of {forced:.1%}, "
                "which is more than the cap. At this date the cap holds for the trades beyond that."
            )
            cap += forced
        return MaxTurnover(book[columns], cap - sold)


def _on_book(constraint: Constraint) -> bool:
    return isinstance(constraint, MaxTurnover) and constraint.holdings is None


def _without_assets(constraint: GroupBounds | LinearBounds) -> Constraint | None:
    """A sum over no asset is zero, which either meets its bounds or cannot be helped."""
    if (constraint.lower or 0) > 0 or (constraint.upper or 0) < 0:
        subject = constraint.name or repr(constraint)
        raise InfeasibleError(f"No asset of the constraint {subject} can be held at this date.", [subject], 0.0)
    return None


def _named(given: Any, names: pd.Index, what: str) -> pd.Series:
    """Numbers by name, which keep their meaning when columns are left out."""
    given = to_pandas(given)
    given = given.squeeze() if isinstance(given, pd.DataFrame) else given
    if isinstance(given, Mapping) or (isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)):
        return pd.Series(given)
    return pd.Series(finite_by_asset(given, names, what), pd.Index(names.tolist()))


def clauses_by_name(constraint: Constraint, names: pd.Index) -> list[Clause]:
    """Those of a constraint that needs no returns."""
    return clauses_of([constraint], cast(Market, SimpleNamespace(names=names)))


def checked_measure(given: Any) -> RiskMeasure:
    measure = parse_measure(given) if isinstance(given, str) else ExpectedShortfall() if given is None else given
    if not isinstance(measure, RiskMeasure):
        raise InputError(f"The measure must be one such as rbcp.ExpectedShortfall(0.95) or 'es:0.95', not {given!r}.")
    return measure


def checked_budgets(given: Any, names: pd.Index) -> Array | Budgets:
    """Whatever was given by position is by name afterwards."""
    if not isinstance(given, Budgets):
        return check_budgets(given, names)
    resolve_budgets(given, names, np.ones(len(names)))
    if isinstance(given, FactorBudgets):
        return replace(given, loadings=loadings_of(given.loadings, names).set_axis(pd.Index(names.tolist())))
    if isinstance(given, GroupBudgets) and not isinstance(given.within, str):
        return replace(given, within=_named(given.within, names, "budgets within groups"))
    return given


def checked_signs(given: Any, names: pd.Index) -> Array | str | None:
    if isinstance(given, str):
        return given
    return None if (sides := check_signs(given, names)).min() > 0 else sides


def checked_constraints(given: Any, names: pd.Index) -> tuple[Constraint, ...]:
    """A misspelt asset is an error now, rather than a failure of every window."""
    constraints = check_constraints(given)
    for constraint in constraints:
        if isinstance(constraint, BY_NAME):
            clauses_by_name(constraint, names)
    return constraints
