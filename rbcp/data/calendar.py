"""How many rows make a year, on the calendar that a set of dates really has."""

import math
import numbers

import numpy as np
import pandas as pd

from rbcp.data.dates import read_dates
from rbcp.errors import InputError

DAYS_IN_A_YEAR = 365.25
ORDINARY = (365, 252, 52, 26, 12, 4, 2, 1)
# The least and the most days between rows, and the periods a year that they mean.
_SPACINGS = ((6, 8, 52), (13, 16, 26), (28, 32, 12), (88, 93, 4), (180, 185, 2), (363, 368, 1))
# A few weeks of dates may lack this many to holidays and still be of an ordinary calendar.
_HOLIDAYS = 8
_MOST_HOLES = 3
_REMEDY = "Give periods_per_year= (--periods-per-year): 252 for trading days, 52 for weeks, 12 for months."


def as_dates(labels: pd.Index) -> pd.Index:
    """Labels as a ``DatetimeIndex`` if they are dates beyond doubt, and otherwise as they are."""
    try:
        dates = read_dates(labels)
    except ValueError as exc:
        raise InputError(f"The row labels look like dates, but cannot all be read as such: {exc}") from exc
    if isinstance(dates, pd.PeriodIndex):
        return dates.to_timestamp(how="end").normalize() if dates.freqstr[0].isupper() else dates.to_timestamp()
    return labels if dates is None else dates


def periods_a_year(labels: pd.Index | None, given: float | None = None) -> float:
    """The number ``given``, or else the rows in a year of these dates, which may come in any order.

    An ordinary calendar has its conventional number: 252, 365, 52, 26, 12, 4, 2 or 1. Any other is counted.

    >>> days = pd.date_range("2020", "2023")
    >>> [periods_a_year(days[days.day_of_week < open_days]) for open_days in (5, 6, 7)]
    [252.0, 313.0, 365.0]

    Raises:
        InputError: there is no number, and the labels are not dates a day or more apart.
    """
    if given is not None:
        if isinstance(given, bool) or not isinstance(given, numbers.Real) or not 0 < float(given) < math.inf:
            raise InputError(f"periods_per_year is {given!r} but must be positive: 252 for trading days.")
        return float(given)
    dates = None if labels is None else as_dates(labels)
    if not isinstance(dates, pd.DatetimeIndex) or len(dates := dates.dropna().unique().sort_values()) < 2:
        raise InputError(f"The rows are not labelled by dates, so the length of a year is unknown. {_REMEDY}")
    dates = dates.tz_localize(None)
    spacings = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    if (usual := float(np.median(spacings))) <= 0.9:
        raise InputError(f"The rows are {usual:.3g} days apart, which does not tell how many make a year. {_REMEDY}")
    # A closure of weeks, or a piece that is missing from the data, is no part of the calendar.
    if (holes := spacings > max(14, 3 * usual)).sum() <= _MOST_HOLES:
        spacings = spacings[~holes]
    one_row = DAYS_IN_A_YEAR / float(spacings.sum())
    counted, weekdays = one_row * len(spacings), dates.day_of_week.nunique()
    if usual < 1.1 or len(spacings) < _HOLIDAYS:
        if np.mean(dates.day_of_week >= 5) > 0.25 and counted > 355:
            return 365.0
        # Exchanges open on 240 to 261 weekdays, and some add a rare session at a weekend.
        if usual < 6 and counted + _HOLIDAYS * one_row >= 240 and (weekdays <= 5 or counted <= 262):
            return 252.0
    for least, most, periods in _SPACINGS:
        if least <= usual <= most and abs(counted - periods) <= 0.1 * periods + one_row:
            return float(periods)
    return float(round(counted, 0 if counted > 20 else 2))
