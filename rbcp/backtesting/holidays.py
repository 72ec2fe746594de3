"""Markets that close on different days: when to decide, and which rows make a window."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbcp.backtesting.history import History
from rbcp.support.arrays import Array, Indices

# A halt of one asset in more than this many is no reason to give up a row of all the others.
_ONE_IN = 20


def resting(history: History) -> NDArray[np.bool_] | None:
    """The rows on which some market is known beforehand to be closed, if there are any gaps.

    Those are its weekends: an asset had no price on that weekday in three of the four weeks before, and had one
    a row or two earlier, which no halt does.
    """
    if not isinstance(history.dates, pd.DatetimeIndex) or not (columns := history.closed.any(axis=0)).any():
        return None
    days, closed = history.dates.tz_localize(None).to_numpy(), history.closed[:, columns]
    brief = closed.copy()
    brief[2:] &= ~(closed[1:-1] & closed[:-2])
    weeks = np.zeros(closed.shape, dtype=np.int8)
    for back in (7, 14, 21, 28):
        then = days - np.timedelta64(back, "D")
        rows = np.searchsorted(days, then)
        weeks += brief[rows] & (days[rows] == then)[:, None]
    return np.asarray((weeks >= 3).any(axis=1))


def shared_rows(closed: NDArray[np.bool_]) -> Indices:
    """The rows of a window on which its markets are open together, and those after the last such row.

    Where that would leave less than half, the rows on which fewest assets are closed stay too.

    >>> shared_rows(np.array([[0, 0], [1, 0], [1, 0], [0, 0], [0, 0], [0, 0], [0, 1]], dtype=bool)).tolist()
    [0, 3, 4, 5, 6]
    """
    counts = closed.sum(axis=1)
    kept = counts <= max((closed.shape[1] - 1) // _ONE_IN, np.sort(counts)[len(counts) // 2])
    kept[np.flatnonzero(kept)[-1] :] = True
    return np.flatnonzero(kept)


def compounded(returns: Array, rows: Indices) -> Array:
    """The returns from each of ``rows`` to the next, the first from the start."""
    starts = np.concatenate([[0], rows[:-1] + 1])
    joined = np.multiply.reduceat(1 + returns, starts) - 1
    joined[starts == rows] = returns[rows[starts == rows]]
    return np.asarray(joined)
