"""The calendar of a backtest: periods a year, the length of a window, and the dates of decisions."""

import numbers
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rbcp.data.checks import check_count
from rbcp.errors import InputError
from rbcp.results.text import plain
from rbcp.support.arrays import Indices

Periods: TypeAlias = str | Mapping[Any, tuple[Any, Any]]

# The period code of pandas, and how many such periods make a year.
INTERVALS = {"daily": ("D", 365), "weekly": ("W", 52), "monthly": ("M", 12), "quarterly": ("Q", 4), "yearly": ("Y", 1)}
GROUPINGS = {"year": "Y", "quarter": "Q", "month": "M"}


def window_rows(window: int | str, periods_per_year: float) -> int:
    """The rows of a window that is given as their number, or in years or months.

    >>> window_rows("5y", 252), window_rows("18m", 12), window_rows(260, 252)
    (1260, 18, 260)
    """
    if not isinstance(window, str):
        return check_count(window, "The window", least=2)
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(y|years?|m|months?)", window.strip().lower())
    if match is None:
        raise InputError(f"The window {window!r} must be a number of rows, or years or months such as '5y' or '18m'.")
    rows = round(float(match[1]) * periods_per_year / (1 if match[2][0] == "y" else 12))
    return check_count(rows, f"The number of rows in a window of {window}", least=2)


def rows_between(dates: pd.Index, first: Any, last: Any, what: str) -> range:
    """The rows from ``first`` to ``last``, both included. ``"2008"`` is a whole year, and None is no limit."""
    if isinstance(dates, pd.DatetimeIndex):
        first, last = (_comparable(bound, dates) for bound in (first, last))
    try:
        return range(len(dates))[dates.slice_indexer(first, last)]
    except (TypeError, ValueError, KeyError) as exc:
        given = " to ".join(repr(bound) for bound in (first, last) if bound is not None)
        raise InputError(f"Cannot place {given} ({what}) among rows labelled like {plain(dates[0])}.") from exc


def _comparable(bound: Any, dates: pd.DatetimeIndex) -> Any:
    if isinstance(bound, numbers.Integral):
        return str(bound)
    if bound is None or isinstance(bound, str):
        return bound
    try:
        stamp = pd.Timestamp(bound)
    except (TypeError, ValueError):
        return bound
    return stamp.tz_localize(dates.tz) if stamp.tz is None or dates.tz is None else stamp


def schedule(dates: pd.Index, rebalance: int | str | Iterable[Any], first: int, periods_per_year: float) -> Indices:
    """The rows at whose close to decide, from ``first`` on. The last row is never one: nothing follows it."""
    last = len(dates) - 1
    if isinstance(rebalance, str):
        if rebalance not in INTERVALS:
            raise InputError(f"rebalance is {rebalance!r} but must be a number of rows or {', '.join(INTERVALS)}.")
        code, count = INTERVALS[rebalance]
        if not isinstance(dates, pd.DatetimeIndex):
            return np.arange(first, last, max(round(periods_per_year / count), 1))
        ends = np.flatnonzero(np.diff(dates.tz_localize(None).to_period(code).asi8))  # type: ignore[attr-defined]
        return np.union1d([first], ends[ends > first])
    if not isinstance(rebalance, Iterable):
        return np.arange(first, last, check_count(rebalance, "rebalance"))
    rows = np.unique([rows_between(dates, None, date, "a rebalancing date").stop - 1 for date in rebalance])
    if not (rows := rows[(rows >= first) & (rows < last)]).size:
        raise InputError(f"No rebalancing date falls between {plain(dates[first])} and {plain(dates[last - 1])}.")
    return rows


def split(dates: pd.Index, by: Periods) -> dict[Hashable, slice]:
    """The rows of each calendar period, or of each of the user's own."""
    if isinstance(by, Mapping) and by:
        return {name: _own_period(dates, name, bounds) for name, bounds in by.items()}
    if not isinstance(by, str) or by not in GROUPINGS:
        raise InputError(f"by must be {', '.join(GROUPINGS)} or a mapping of names to (first, last), not {by!r}.")
    if not isinstance(dates, pd.DatetimeIndex):
        raise InputError(f"The rows are not labelled by dates, so they have no {by}. Map names to (first, last).")
    periods = dates.tz_localize(None).to_period(GROUPINGS[by])
    starts = np.flatnonzero(~periods.duplicated()).tolist()
    names = periods[starts].year.tolist() if by == "year" else periods[starts].astype(str).tolist()
    return dict(zip(names, map(slice, starts, [*starts[1:], len(dates)]), strict=True))


def _own_period(dates: pd.Index, name: Hashable, bounds: Any) -> slice:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"The period {name!r} must be a pair such as ('2008-09', '2009-03'), not {bounds!r}.")
    if not (rows := rows_between(dates, bounds[0], bounds[1], f"the period {name!r}")):
        raise InputError(
            f"The period {name!r} holds no date of the backtest, which runs from {plain(dates[0])} "
            f"to {plain(dates[-1])}."
        )
    return slice(rows.start, rows.stop)
