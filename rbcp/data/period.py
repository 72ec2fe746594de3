"""The time that a market's returns span. It is known from dates or from the user, and never guessed."""

from typing import NamedTuple, TypeVar

import pandas as pd

from rbcp.data.assets import Market
from rbcp.data.calendar import periods_a_year
from rbcp.data.scenarios import Scenarios, loss_matrix, stresses_of
from rbcp.errors import InputError

AnyMarket = TypeVar("AnyMarket", bound=Market)

_UNITS = {52: "week", 26: "fortnight", 12: "month", 4: "quarter", 2: "half-year", 1: "year"}


class Period(NamedTuple):
    """A scenario spans ``horizon`` rows of a history, of which ``rows_a_year`` make a year, if that is known."""

    rows_a_year: float | None = None
    horizon: float = 1.0

    @classmethod
    def of_labels(cls, labels: pd.Index | None) -> "Period":
        try:
            return cls(periods_a_year(labels))
        except InputError:
            return cls()

    @property
    def per_year(self) -> float | None:
        return None if self.rows_a_year is None else self.rows_a_year / self.horizon

    def __str__(self) -> str:
        """
        >>> str(Period(252, 5)), str(Period(12)), str(Period())
        ('5 days', 'one month', 'one period of the data')
        """
        rows, count = self.rows_a_year, "one" if self.horizon == 1 else f"{self.horizon:g}"
        plural = "s" * (self.horizon != 1)
        if rows is None:
            return f"{count} period{plural} of the data"
        unit = "day" if 240 <= rows <= 366 else _UNITS.get(int(rows) if rows == int(rows) else 0)
        return f"{count} {unit}{plural}" if unit else f"{count} period{plural}, of {rows:g} a year"


def period_of(market: object) -> Period:
    """What was said of the period of a market or a model, or else what its dates tell."""
    if (marked := getattr(market, "_span", None)) is not None:
        return Period(*marked)
    if not isinstance(market, Scenarios):
        return Period()
    stresses = stresses_of(market)
    return Period.of_labels(loss_matrix(market).index) if stresses is None else period_of(stresses.unstressed)


def spanning(market: AnyMarket, period: Period) -> AnyMarket:
    """Mark a market that rbcp has just made with its period, and return it."""
    vars(market)["_span"] = tuple(period)
    return market
