"""The dates of decisions, and the periods into which results are split."""

import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbcp.data.checks import check_count
from rbcp.errors import InputError
from rbcp.results.text import plain
from rbcp.support.arrays import Indices

Periods: TypeAlias = str | Mapping[Any, tuple[Any, Any]]

# The period code of pandas, and how many such periods make a year.
INTERVALS = {"daily": ("D", 365), "weekly": ("W", 52), "monthly": ("M", 12), "quarterly": ("Q", 4), "yearly": ("Y", 1)}
GROUPINGS = {"year": "Y", "quarter": "Q", "month": "M"}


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


def schedule(
    dates: pd.Index,
    rebalance: int | str | Iterable[Any],
    first: int,
    periods_per_year: float,
    resting: NDArray[np.bool_] | None = None,
) -> Indices:
    """The rows at whose close to decide, from ``first`` on. The last row is never one: nothing follows it.

    A date on which some market is ``resting`` gives way to the latest before it on which none is.
    """
    last = len(dates) - 1
    if isinstance(rebalance, str):
        if rebalance not in INTERVALS:
            raise InputError(f"rebalance is {rebalance!r} but must be a number of rows or {', '.join(INTERVALS)}.")
        code, count = INTERVALS[rebalance]
        if not isinstance(dates, pd.DatetimeIndex):
            return np.arange(first, last, max(round(periods_per_year / count), 1))
        ends = np.flatnonzero(np.diff(dates.tz_localize(None).to_period(code).asi8))  # type: ignore[attr-defined]
        ends = _working(ends, resting)
        return np.union1d([first], ends[ends > first])
    if not isinstance(rebalance, Iterable):
        return np.arange(first, last, check_count(rebalance, "rebalance"))
    rows = np.unique([rows_between(dates, None, date, "a rebalancing date").stop - 1 for date in rebalance])
    if not (rows := rows[(rows >= first) & (rows < last)]).size:
        raise InputError(f"No rebalancing date falls between {plain(dates[first])} and {plain(dates[last - 1])}.")
    return np.unique(np.maximum(_working(rows, resting), first))


def _working(rows: Indices, resting: NDArray[np.bool_] | None) -> Indices:
    if resting is None:
        return rows
    return np.maximum.accumulate(np.where(resting, 0, np.arange(len(resting))))[rows]


def holding_spans(
    dates: pd.Index, rows: Indices, months: int, periods_per_year: float
) -> Iterator[tuple[int, int, int]]:
    """The number, first row and last row of each holding period from ``rows`` that the data covers."""
    if isinstance(dates, pd.DatetimeIndex):
        ends, covered = _calendar_ends(dates, rows, months)
    else:
        ends = rows + round(months * periods_per_year / 12)
        covered = ends < len(dates)
    for entry in np.flatnonzero(covered & (ends > rows)).tolist():
        yield entry, int(rows[entry]), int(ends[entry])


def _calendar_ends(dates: pd.DatetimeIndex, rows: Indices, months: int) -> tuple[Indices, Any]:
    days = dates.tz_localize(None).normalize()
    due = days[rows] + pd.DateOffset(months=months)
    # A portfolio bought as one month ends is sold as another does, whichever weekdays those are.
    month_end = (days[rows].month != days[rows + 1].month) & (days[rows].day > 24)
    due = due.where(~month_end, due + pd.offsets.MonthEnd(0))
    # A weekend after the last row cuts nothing short.
    return np.asarray(days.searchsorted(due, side="right")) - 1, due < days[-1] + pd.offsets.BDay()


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


def cut_short(dates: pd.DatetimeIndex, by: str) -> tuple[bool, bool]:
    """Whether the closes at ``dates`` cover only a part of their first calendar period, and of their last."""
    days = dates.tz_localize(None)
    periods, step = days.to_period(GROUPINGS[by]), (days[1:] - days[:-1]).median().days
    # A weekend and a holiday after the last row cut nothing short.
    following = days[-1] + (pd.DateOffset(months=round(step / 30.4)) if step >= 28 else pd.Timedelta(days=max(step, 4)))
    return periods[0] == periods[1], following <= periods[-1].end_time


def _own_period(dates: pd.Index, name: Hashable, bounds: Any) -> slice:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"The period {name!r} must be a pair such as ('2008-09', '2009-03'), not {bounds!r}.")
    if not (rows := rows_between(dates, bounds[0], bounds[1], f"the period {name!r}")):
        raise InputError(
            f"The period {name!r} holds no date of the backtest, which runs from {plain(dates[0])} "
            f"to {plain(dates[-1])}."
        )
    return slice(rows.start, rows.stop)
