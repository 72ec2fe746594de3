"""The assets that a user allows at each date."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbcp.backtesting.dates import rows_between
from rbcp.data.assets import positions
from rbcp.data.calendar import as_dates
from rbcp.data.frames import to_pandas
from rbcp.errors import InputError
from rbcp.results.text import plain

Universe: TypeAlias = pd.DataFrame | Mapping[Any, Iterable[Hashable]] | Callable[[Any], Iterable[Hashable]]


def membership(universe: Universe | None, dates: pd.Index, names: pd.Index) -> NDArray[np.bool_]:
    """Whether each asset (column) is allowed at each date (row). An entry holds until the next one."""
    if universe is None:
        return np.ones((len(dates), len(names)), dtype=bool)
    universe = to_pandas(universe)
    if isinstance(universe, pd.DataFrame):
        keys, members = universe.index, _table(universe, names)
    elif isinstance(universe, Mapping | pd.Series):
        keys = pd.Index(list(universe.keys()))
        members = np.array([_row(assets, date, names) for date, assets in universe.items()])
    elif callable(universe):
        return np.array([_row(universe(date), date, names) for date in dates])
    else:
        raise InputError(
            "The universe must be a table of true and false by date and asset, a mapping of dates to assets, "
            f"or a function of the date, not {type(universe).__name__}. For a fixed universe, select the columns."
        )
    keys = as_dates(keys)
    if not keys.is_unique:
        raise InputError(f"The universe has more than one entry for {plain(keys[keys.duplicated()][0])}. Keep one.")
    in_force = np.full(len(dates), -1)
    for entry in keys.argsort():
        in_force[rows_between(dates, keys[entry], None, "a date of the universe").start :] = entry
    if in_force[0] < 0:
        raise InputError(
            f"The universe has no entry on or before {plain(dates[0])}, the first decision. "
            "Add one, or begin later with first_date= (--first-date)."
        )
    return members[in_force]


def _row(assets: Any, date: Any, names: pd.Index) -> NDArray[np.bool_]:
    if isinstance(assets, pd.Series) and assets.dtype == bool:
        assets = assets.index[assets]
    if isinstance(assets, str) or not isinstance(assets, Iterable):
        raise InputError(f"The universe of {plain(date)} must be a list of asset names, not {assets!r}.")
    row = np.zeros(len(names), dtype=bool)
    row[positions(assets, names, f"universe of {plain(date)}")] = True
    return row


def _table(table: pd.DataFrame, names: pd.Index) -> NDArray[np.bool_]:
    if not (table.isna() | (table == 0) | (table == 1)).all(axis=None):
        raise InputError("A universe table must hold only 1 or true for a member, and 0, false or nothing otherwise.")
    members = np.zeros((len(table), len(names)), dtype=bool)
    members[:, positions(table.columns, names, "universe")] = (table.notna() & (table == 1)).to_numpy(dtype=bool)
    return members
