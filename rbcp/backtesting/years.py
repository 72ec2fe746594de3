"""How rows add up to years: the length of a window, and the interest on cash."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rbcp.data.calendar import DAYS_IN_A_YEAR, ORDINARY, as_dates, periods_a_year
from rbcp.data.checks import check_count
from rbcp.data.frames import to_pandas
from rbcp.errors import InputError, warn
from rbcp.results.text import plain
from rbcp.risk.measure import check_number
from rbcp.support.arrays import Array, Indices

Rate: TypeAlias = float | pd.Series | Mapping[Any, float]

_FEWEST_COUNTED = 28
# Rates in percent have stayed below 1 for years on end.
_HIGH_RATE = 0.25


@dataclass(frozen=True)
class Calendar:
    """If it is ``steady``, every row is the same part of a year. If not, each stretch is counted by its dates."""

    dates: pd.Index
    usual: float
    steady: bool = True

    @classmethod
    def of(cls, dates: pd.Index, given: float | None) -> "Calendar":
        usual = periods_a_year(dates, given)
        return cls(dates, usual, given is not None or usual in ORDINARY)

    def periods_per_year(self, first: int, last: int) -> float:
        """Among the rows from ``first`` to ``last``."""
        if not self.steady:
            with suppress(InputError):
                return periods_a_year(self.dates[max(min(first - 1, last - _FEWEST_COUNTED), 0) : last + 1])
        return self.usual

    def interest(self, yearly: Array) -> Array:
        """What each row earns at the ``yearly`` rate of the close before it."""
        years = 1 / self.usual if self.steady else np.diff(self._years())
        return np.concatenate([[0.0], (1 + yearly[:-1]) ** years - 1])

    def window_starts(self, window: int | str) -> Indices:
        """For each row, the first of the window that ends there; negative if the data does not reach so far.

        >>> Calendar(pd.RangeIndex(20), 12).window_starts("18m")[-4:].tolist()
        [-1, 0, 1, 2]
        """
        rows = np.arange(len(self.dates))
        if not isinstance(window, str):
            return rows + 1 - check_count(window, "The window", least=2)
        match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(y|years?|m|months?)", window.strip().lower())
        if match is None:
            raise InputError(
                f"The window {window!r} must be a number of rows, or years or months such as '5y' or '18m'."
            )
        count, in_a_year = float(match[1]), 1 if match[2][0] == "y" else 12
        length = check_count(round(count * self.usual / in_a_year), f"The number of rows in a window of {window}", 2)
        if self.steady or count / in_a_year > (years := self._years())[-1]:
            return rows + 1 - length
        begins = years - count / in_a_year
        return np.where(begins < 0, -1, np.minimum(np.searchsorted(years, begins, side="right"), rows - 1))

    def _years(self) -> Array:
        dates = pd.DatetimeIndex(self.dates).tz_localize(None)
        return np.asarray((dates - dates[0]) / pd.Timedelta(days=DAYS_IN_A_YEAR))


def check_fraction(value: Any, what: str, least: float = 0.0) -> float:
    if not least <= (number := check_number(value, what)) < 1:
        raise InputError(f"{what} is {number:g} but must be a fraction from {least:g} up to 1: 2% is 0.02.")
    return number


def rates_in_force(given: Rate, dates: pd.Index, first: int) -> Array:
    """The yearly risk-free rate that is known at each close. It is needed from row ``first`` on."""
    rates = to_pandas(given)
    if isinstance(rates, pd.DataFrame):
        if rates.shape[1] != 1:
            raise InputError(f"risk_free has {rates.shape[1]} columns. Choose the one with the rate.")
        rates = rates.iloc[:, 0]
    if not isinstance(rates, Mapping | pd.Series):
        if np.ndim(rates):
            raise InputError("risk_free must be one yearly rate, or a Series of them labelled by date.")
        return np.full(len(dates), check_fraction(rates, "risk_free", least=-0.5))
    rates = pd.Series(rates).dropna()
    rates = rates.set_axis(as_dates(rates.index))
    if rates.index.hasnans or not rates.index.is_unique:
        raise InputError("Each rate of risk_free needs a date of its own. Drop those without one, and the repeats.")
    values = np.array([check_number(rate, f"risk_free on {plain(date)}") for date, rate in rates.items()])
    if (wrong := (values >= 1) | (values < -0.5)).any():
        raise InputError(
            f"risk_free on {plain(rates.index[wrong][0])} is {values[wrong][0]:g} but must be a yearly fraction: 2% is "
            "0.02. Divide percentages by 100; on the command line, write the file as FILE#percent=true."
        )
    if len(values) and np.abs(values).max() > _HIGH_RATE:
        warn(f"risk_free reaches {np.abs(values).max():.0%} a year. If the rates are in percent, divide them by 100.")
    entries = _entries(rates.index, dates) if len(rates) else np.full(len(dates), -1)
    if entries[first] < 0:
        raise InputError(
            f"risk_free has no rate on or before {plain(dates[first])}, the first decision. "
            "Add one, or begin later with first_date= (--first-date)."
        )
    return np.where(entries < 0, 0.0, values[entries])


def _entries(keys: pd.Index, dates: pd.Index) -> Indices:
    """For each date, the position of the latest key that is not after it, or -1."""
    if isinstance(keys, pd.DatetimeIndex) and isinstance(dates, pd.DatetimeIndex):
        if keys.tz is None or dates.tz is None:
            keys, dates = keys.tz_localize(None), dates.tz_localize(None)
        keys, dates = keys.as_unit("us"), dates.as_unit("us")
    elif not (pd.api.types.is_numeric_dtype(keys) and pd.api.types.is_numeric_dtype(dates)):
        raise InputError(
            f"risk_free is labelled like {plain(keys[0])} and the history like {plain(dates[0])}. Label both by date."
        )
    order = keys.argsort()
    return np.concatenate([[-1], order])[keys[order].searchsorted(dates, side="right")]
