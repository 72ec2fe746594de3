"""What a strategy knows when it decides."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.backtesting.mandate import Mandate
from rbcp.data.moments import Moments, moments_of
from rbcp.data.scenarios import Scenarios
from rbcp.engine.limits import Constraint
from rbcp.mandate.budgets import Budgets
from rbcp.support.arrays import Array, Indices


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
    only for a strategy that needs them. It is ``levered`` if its weights will be scaled before they are traded.
    """

    returns: Array
    dates: pd.Index
    slot: Slot
    mandate: Mandate
    elapsed: int
    holdings: Array | None = None
    levered: bool = False
    needed_turnover: float = 0.0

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
    def budgets(self) -> Array | Budgets:
        budgets = self.mandate.budgets
        return budgets if isinstance(budgets, Budgets) else budgets[self.columns]

    @property
    def form(self) -> dict[str, Any]:
        """The arguments of ``solve`` that say which portfolio the budgets mean."""
        mandate = self.mandate
        signs = mandate.signs[self.columns] if isinstance(mandate.signs, np.ndarray) else mandate.signs
        return {"signs": signs, "proportional": mandate.proportional, "normalise": mandate.normalise}

    @cached_property
    def constraints(self) -> list[Constraint]:
        """They are on the weights before leverage, so a levered book is scaled back too."""
        book = self.holdings
        if book is not None and self.levered and (size := self.mandate.size(book)) > 0:
            book = book / size
        return self.mandate.constraints_on(self.columns, book, self.needed_turnover)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.returns, index=self.dates.copy(deep=True), columns=self.names.copy(), copy=True)
