"""Returns through time, of assets that may enter, halt and leave.

Row ``t`` is earned between the closes of rows ``t - 1`` and ``t``. Nothing in a row of these arrays
depends on a later row of the data: whether a missing price will come back is not known at the time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbcp.data.assets import asset_names, listed
from rbcp.data.calendar import as_dates
from rbcp.data.checks import PERCENT_ADVICE, looks_like_percent, missing_codes, warn_of_prices
from rbcp.data.dates import date_order
from rbcp.data.frames import to_pandas
from rbcp.data.stores import open_store
from rbcp.errors import InputError, warn
from rbcp.results.text import plain
from rbcp.support.arrays import Array, Indices

LONGEST_HALT = 10
_STANDSTILL = 20


@dataclass(frozen=True)
class History:
    """``returns`` are zero where an asset is not ``quoted``. ``since`` is the first row of its present listing.

    An asset without a price is halted for ``longest_halt`` rows, and delisted from the next.
    """

    dates: pd.Index
    names: pd.Index
    returns: Array
    quoted: NDArray[np.bool_]
    since: NDArray[np.int32]
    longest_halt: int = LONGEST_HALT

    @cached_property
    def listed(self) -> NDArray[np.bool_]:
        """By row and asset, whether it is quoted or halted at the close, and worth anything."""
        latest = latest_rows(self.quoted)
        recent = np.maximum(_row_numbers(latest) - self.longest_halt, 0)
        return (latest >= recent) & (latest > latest_rows(self.returns == -1))

    @cached_property
    def closed(self) -> NDArray[np.bool_]:
        """By row and asset, whether it is listed but cannot be traded: a holiday or a halt."""
        return self.listed & ~self.quoted

    def seasoned(self, first: int, row: int) -> NDArray[np.bool_]:
        """The assets that are listed at ``row`` and have been since row ``first``."""
        return self.listed[row] & (self.since[row] <= first)

    def common_start(self, row: int, columns: Indices) -> int:
        """The first row of the history that these assets share."""
        return int(self.since[row, columns].max(initial=0))


def _row_numbers(table: NDArray[Any]) -> NDArray[np.int32]:
    return np.arange(len(table), dtype=np.int32)[:, None]


def latest_rows(marked: NDArray[np.bool_]) -> NDArray[np.int32]:
    """By row and column, the latest row so far that is marked, or -1."""
    return np.maximum.accumulate(np.where(marked, _row_numbers(marked), -1))


def make_history(prices: Any, returns: Any, longest_halt: int) -> History:
    """Check a table of prices or of returns, in which NaN marks an asset without a price."""
    if (prices is None) == (returns is None):
        raise InputError("Give exactly one of prices= and returns=, to say what the numbers are.")
    kind = "returns" if prices is None else "prices"
    table = _table(returns if prices is None else prices, kind)
    values, longest_halt = table.to_numpy(), min(longest_halt, len(table))
    _refuse(table, np.isinf(values), kind, "Correct it, or leave it empty (NaN) if the asset was not listed.")
    if codes := missing_codes(values):
        remedy = (
            f"If that stands for a missing value, leave it empty (NaN), or read the file with --missing={codes[0]:g}."
        )
        _refuse(table, np.isclose(values, codes[0]), kind, remedy)
    if kind == "prices":
        _refuse(table, values < 0, kind, "If these are returns, pass them as returns= (--returns).")
        before = (table.ffill(limit=longest_halt) if longest_halt else table).to_numpy()[:-1]
        _refuse(
            table.ffill().shift().iloc[1:],
            (before == 0) & (values[1:] > 0),
            kind,
            "A price of 0 is a total loss, but this one recovers. Leave a missing price empty (NaN).",
        )
        values = values[1:] / np.where(before > 0, before, np.nan) - 1
    else:
        if looks_like_percent(values, table.index):
            raise InputError(
                f"The returns are too large for fractions, where 0.01 is 1%, so they were not compounded. "
                f"{PERCENT_ADVICE} If they really are so large, pass prices= (--prices): (1 + returns).cumprod()."
            )
        _refuse(table, values < -1, kind, "No asset loses more than all. If these are percentages, divide by 100.")
        warn_of_prices(values[:64], table.columns, kind)
    quoted = ~np.isnan(values)
    if not quoted.any():
        raise InputError(f"The {kind} give no return at all: there are too few rows, or all are missing.")
    rows = slice(int(quoted.any(axis=1).argmax()), None)
    dates = table.index[len(table) - len(values) :][rows]
    quoted = quoted[rows]
    values = np.ascontiguousarray(np.where(quoted, values[rows], 0.0))
    _warn_of_standstills(values, quoted, table.columns, kind)
    return History(
        dates, table.columns, values, quoted, _listings(quoted, table.columns, kind, longest_halt), longest_halt
    )


def _table(data: Any, kind: str) -> pd.DataFrame:
    store, columns, index = open_store(to_pandas(data), kind)
    values = np.array(store.take(np.arange(store.shape[0])), dtype=np.float64)
    dates = pd.RangeIndex(len(values)) if index is None else as_dates(index)
    if isinstance(dates, pd.MultiIndex):
        raise InputError(f"The {kind} must have one row a date and one column an asset. Unstack the table first.")
    if dates.hasnans:
        raise InputError(f"Row {int(np.argmax(dates.isna()))} of the {kind} (counting from 0) has no date.")
    if not dates.is_unique:
        raise InputError(f"The {kind} have more than one row for {plain(dates[dates.duplicated()][0])}. Keep one.")
    table = pd.DataFrame(values, index=dates, columns=asset_names(columns, values.shape[1]))
    if isinstance(dates, pd.DatetimeIndex) and not np.isnan(values).all():
        # A date on which nothing has a price is no day of the calendar.
        table = table.dropna(how="all")
    return table if (order := date_order(table.index)) is None else table.iloc[order]


def _refuse(table: pd.DataFrame, wrong: NDArray[np.bool_], kind: str, remedy: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"The {kind.removesuffix('s')} of {listed([table.columns[column]])} is {table.to_numpy()[row, column]:g} "
            f"at {plain(table.index[row])}. {remedy}"
        )


def _warn_of_standstills(returns: Array, quoted: NDArray[np.bool_], names: pd.Index, kind: str) -> None:
    """An asset whose last price was carried past its delisting looks ever safer, and attracts the weight."""
    last = slice(-_STANDSTILL, None)
    if (still := returns.any(axis=0) & quoted[last].all(axis=0) & ~returns[last].any(axis=0)).any():
        warn(
            f"The {kind} of {listed(names[still])} stand still through the last {_STANDSTILL} rows or more, "
            "which passes for low risk. If the asset was delisted, leave its later cells empty (NaN), and do not "
            "carry its last price forward."
        )


def _listings(quoted: NDArray[np.bool_], names: pd.Index, kind: str, longest_halt: int) -> NDArray[np.int32]:
    rows = _row_numbers(quoted)
    before = np.vstack([np.full(len(names), -1, dtype=np.int32), latest_rows(quoted)[:-1]])
    gaps = np.where(quoted & (before >= 0), rows - before - 1, 0)
    if (halted := ((gaps > 0) & (gaps <= longest_halt)).any(axis=0)).any():
        warn(
            f"The {kind} of {listed(names[halted])} stop and resume, as over a holiday or a halt. Meanwhile a "
            "holding stays as it is, and is traded only once it has a price again. A window has the dates that most "
            "assets share, and any other gap counts there as a return of zero."
        )
    if (relisted := (gaps > longest_halt).any(axis=0)).any():
        # The first price after a delisting gives no return, so it lengthens the gap by one.
        longest = int(gaps.max()) - (kind == "prices")
        warn(
            f"The {kind} of {listed(names[relisted])} stop and resume after more than {longest_halt:,} rows, which "
            "counts as a delisting and a new listing: a holding becomes cash at its last price, and misses the move "
            f"across the gap. To hold through it, give longest_halt={longest} (--longest-halt {longest})."
        )
    return np.maximum.accumulate(np.where((gaps > longest_halt) | (quoted & (before < 0)), rows, 0))
