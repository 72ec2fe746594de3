"""What a strategy knows when it decides."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data.assets import by_asset, positions
from rbcp.data.moments import Moments, moments_of
from rbcp.data.scenarios import Scenarios
from rbcp.engine.limits import Constraint
from rbcp.errors import InfeasibleError
from rbcp.mandate.custom import PyomoConstraints
from rbcp.mandate.linear import GroupBounds, LinearBounds, WeightBounds
from rbcp.markets import Model
from rbcp.risk.measure import RiskMeasure
from rbcp.support.arrays import Array, Indices

# The constraints that need only the names of a market's assets, and none of its returns.
BY_NAME = (WeightBounds, GroupBounds, LinearBounds)


@dataclass(frozen=True)
class Mandate:
    """What holds for every strategy and date. ``names``, ``budgets`` and ``signs`` run over all assets."""

    names: pd.Index
    measure: RiskMeasure
    budgets: Array
    signs: Array | None
    constraints: tuple[Constraint, ...]
    model: Model | None
    scenarios: int
    horizon: int
    seed: int


class Slot(NamedTuple):
    """A date of decision: its window runs from row ``first`` to ``row`` over these ``columns``.

    ``periods_per_year`` is that of those rows, and ``risk_free`` the yearly rate of the day.
    """

    first: int
    row: int
    columns: Indices
    periods_per_year: float
    risk_free: float


@dataclass(frozen=True)
class Window:
    """The slot's returns, on the dates that its markets share. They are a copy, with no way to later rows.

    ``elapsed`` counts the rows since the date of decision before. ``holdings`` run over all assets, and are there
    only for a strategy that needs them.
    """

    returns: Array
    dates: pd.Index
    slot: Slot
    mandate: Mandate
    elapsed: int
    holdings: Array | None = None

    @property
    def columns(self) -> Indices:
        return self.slot.columns

    @property
    def periods_per_year(self) -> float:
        return self.slot.periods_per_year * (len(self.returns) / (self.slot.row + 1 - self.slot.first))

    @property
    def cash_return(self) -> float:
        """Over one row."""
        return float((1 + self.slot.risk_free) ** (1 / self.periods_per_year) - 1)

    def volatility(self, weights: Array) -> float:
        """What these weights would have had over the window, for a year."""
        return float(np.std(self.returns @ weights)) * math.sqrt(self.periods_per_year)

    @cached_property
    def names(self) -> pd.Index:
        names = self.mandate.names
        return names if len(self.columns) == len(names) else names[self.columns]

    @cached_property
    def market(self) -> Scenarios:
        return Scenarios(returns=self.returns, names=self.names)

    @property
    def moments(self) -> Moments:
        return moments_of(self.market)

    @property
    def budgets(self) -> Array:
        return self.mandate.budgets[self.columns]

    @property
    def signs(self) -> Array | None:
        return None if self.mandate.signs is None else self.mandate.signs[self.columns]

    @cached_property
    def constraints(self) -> list[Constraint]:
        """The mandate's constraints, in which an asset outside this window has a weight of zero."""
        if len(self.columns) == len(self.mandate.names):
            return list(self.mandate.constraints)
        restricted = map(self._restricted, self.mandate.constraints)
        return [constraint for constraint in restricted if constraint is not None]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.returns, index=self.dates.copy(deep=True), columns=self.names.copy(), copy=True)

    def _restricted(self, constraint: Constraint) -> Constraint | None:
        if isinstance(constraint, WeightBounds):
            return WeightBounds(self._present(constraint.lower, -np.inf), self._present(constraint.upper, np.inf))
        if isinstance(constraint, LinearBounds):
            row = self._present(constraint.coefficients, 0.0)
            return replace(constraint, coefficients=row) if row.any() else _without_assets(constraint)
        if isinstance(constraint, GroupBounds):
            members = np.isin(self.columns, positions(constraint.assets, self.mandate.names, "group"))
            return replace(constraint, assets=self.names[members]) if members.any() else _without_assets(constraint)
        if isinstance(constraint, PyomoConstraints):
            return constraint.without(self.mandate.names.delete(self.columns))
        return constraint

    def _present(self, values: Any, default: float) -> Any:
        if values is None:
            return None
        return by_asset(values, self.mandate.names, "constraint", default=default)[self.columns]


def _without_assets(constraint: GroupBounds | LinearBounds) -> Constraint | None:
    """A sum over no asset is zero, which either meets its bounds or cannot be helped."""
    if (constraint.lower or 0) > 0 or (constraint.upper or 0) < 0:
        subject = constraint.name or repr(constraint)
        raise InfeasibleError(f"No asset of the constraint {subject} can be held at this date.", [subject], 0.0)
    return None
