"""Returns through time, of assets that may enter and leave.

Row ``t`` is earned between the closes of rows ``t - 1`` and ``t``. Nothing in a row of these arrays
depends on a later row of the data: whether a missing price will come back is not known at the time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbcp.data.assets import asset_names, listed
from rbcp.data.calendar import as_dates
from rbcp.data.checks import warn_of_prices
from rbcp.data.frames import to_pandas
from rbcp.data.stores import open_store
from rbcp.errors import InputError, warn
from rbcp.results.text import plain
from rbcp.support.arrays import Array, Indices

# After more missing rows than this, an asset that comes back starts a new history.
LONGEST_GAP = 10


@dataclass(frozen=True)
class History:
    """``returns`` are zero where an asset is not ``quoted``. ``since`` is the first row of its present listing."""

    dates: pd.Index
    names: pd.Index
    returns: Array
    quoted: NDArray[np.bool_]
    since: NDArray[np.int32]

    def seasoned(self, row: int, window: int) -> NDArray[np.bool_]:
        """The assets that can be bought at this row and have a whole window behind them."""
        return self.quoted[row] & (self.returns[row] > -1) & (self.since[row] <= row + 1 - window)

    def lasting(self, start: int, end: int) -> NDArray[np.bool_]:
        """By row after ``start`` up to ``end``, the assets quoted under the listing that they had at ``start``."""
        rows = slice(start + 1, end + 1)
        return np.logical_and(self.quoted[rows], self.since[rows] == self.since[start])

    def common_start(self, row: int, columns: Indices) -> int:
        """The first row of the history that these assets share."""
        return int(self.since[row, columns].max(initial=0))


def make_history(prices: Any, returns: Any) -> History:
    """Check a table of prices or of returns, in which NaN marks an asset that is not listed."""
    if (prices is None) == (returns is None):
        raise InputError("Give exactly one of prices= and returns=, to say what the numbers are.")
    kind = "returns" if prices is None else "prices"
    table = _table(returns if prices is None else prices, kind)
    values = table.to_numpy()
    _refuse(table, np.isinf(values), kind, "Correct it, or leave it empty (NaN) if the asset was not listed.")
    if kind == "prices":
        _refuse(table, values < 0, kind, "If these are returns, pass them as returns= (--returns).")
        before = table.ffill(limit=LONGEST_GAP).to_numpy()[:-1]
        _refuse(
            table.shift().iloc[1:],
            (values[:-1] == 0) & (values[1:] > 0),
            kind,
            "A price of 0 is a total loss, but this one recovers. Leave a missing price empty (NaN).",
        )
        values = values[1:] / np.where(before > 0, before, np.nan) - 1
    else:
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
    return History(dates, table.columns, values, quoted, _listings(quoted, table.columns, kind))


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
    return table.sort_index() if isinstance(dates, pd.DatetimeIndex) else table


def _refuse(table: pd.DataFrame, wrong: NDArray[np.bool_], kind: str, remedy: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"The {kind.removesuffix('s')} of {listed([table.columns[column]])} is {table.to_numpy()[row, column]:g} "
            f"at {plain(table.index[row])}. {remedy}"
        )


def _warn_of_standstills(returns: Array, quoted: NDArray[np.bool_], names: pd.Index, kind: str) -> None:
    """An asset whose last price was carried past its delisting looks ever safer, and attracts the weight."""
    last = slice(-2 * LONGEST_GAP, None)
    if (still := returns.any(axis=0) & quoted[last].all(axis=0) & ~returns[last].any(axis=0)).any():
        warn(
            f"The {kind} of {listed(names[still])} stand still through the last {2 * LONGEST_GAP} rows or more, "
            "which passes for low risk. If the asset was delisted, leave its later cells empty (NaN), and do not "
            "carry its last price forward."
        )


def _listings(quoted: NDArray[np.bool_], names: pd.Index, kind: str) -> NDArray[np.int32]:
    rows = np.arange(len(quoted), dtype=np.int32)[:, None]
    never = -LONGEST_GAP - 2
    seen = np.maximum.accumulate(np.where(quoted, rows, never))
    before = np.vstack([np.full(len(names), never, dtype=np.int32), seen[:-1]])
    gaps = np.where(quoted, rows - before - 1, 0)
    if (broken := ((gaps > 0) & (before >= 0)).any(axis=0)).any():
        warn(
            f"The {kind} of {listed(names[broken])} stop and resume. A holding stands still meanwhile and is cashed "
            f"if a rebalancing falls there; after more than {LONGEST_GAP} rows the asset counts as new. "
            "If these are holidays, fill them in first."
        )
    return np.maximum.accumulate(np.where(gaps > LONGEST_GAP, rows, 0))
