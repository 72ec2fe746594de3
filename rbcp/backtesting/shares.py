"""Risk shares through time."""

import numpy as np
import pandas as pd

from rbcp.backtesting.dates import schedule
from rbcp.backtesting.history import History
from rbcp.backtesting.holidays import shared_rows
from rbcp.backtesting.mandate import checked_measure
from rbcp.backtesting.years import Calendar
from rbcp.data.groups import Groups
from rbcp.data.scenarios import Scenarios
from rbcp.results.attribution import sum_by_group
from rbcp.risk.measure import RiskMeasure
from rbcp.solving.decomposition import decompose
from rbcp.tables.groups import members_from

# A backtest's first realised shares come from this many rows, before it has a whole window.
_FEWEST_ROWS = 12


def realised(
    holdings: pd.DataFrame, history: History, calendar: Calendar, window: int | str, measure: RiskMeasure | str
) -> pd.DataFrame:
    """Each asset's share in the risk of the profits and losses in the window, at each month's end and the last row."""
    measure = checked_measure(measure)
    last, start = len(history.dates) - 1, len(history.dates) - len(holdings)
    profits, starts = holdings.to_numpy() * history.returns[start:], calendar.window_starts(window)
    rows = np.union1d(schedule(history.dates, "monthly", 0, calendar.usual), [last])
    rows = rows[(starts[rows] >= start) | (rows >= min(start + _FEWEST_ROWS - 1, last))]
    table = np.full((len(rows), holdings.shape[1]), np.nan)
    for entry, row in enumerate(rows):
        first = max(starts[row], start)
        part = profits[first - start : row + 1 - start]
        if len(part) > 1 and (held := part.any(axis=0)).any():
            shared = shared_rows(history.closed[first : row + 1, held])
            market = Scenarios(returns=np.add.reduceat(part[:, held], np.concatenate([[0], shared[:-1] + 1])))
            table[entry] = 0.0
            table[entry, held] = decompose(market, np.ones(held.sum()), measure).shares
    return pd.DataFrame(table, history.dates[rows], holdings.columns)


def by_group(shares: pd.DataFrame, groups: Groups) -> pd.DataFrame:
    """The sums by group, and that of the assets in none, if there are any."""
    return sum_by_group(shares.T, members_from(groups)).T
