"""The open, high, low and close of one asset, told from their numbers, so in any language.

Four assets at different levels also keep their order. But a bar's open and close change places, its range is no
wider than a few days' moves, and its high and low move together.
"""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from rbcp.support.arrays import Array
from rbcp.tables.cells import Sort
from rbcp.tables.grid import Column

_FEWEST_ROWS, _MOST_ROWS, _MOST_COLUMNS = 8, 250, 24
# Vendors' files have a faulty bar now and then.
_MOSTLY = 0.95


class Bar(NamedTuple):
    """``close`` is the adjusted one if there is one."""

    high: Column
    low: Column
    close: Column


def find_bars(columns: Sequence[Column], index: pd.Index | None, decimal: str) -> list[Bar]:
    columns = [column for column in columns[:_MOST_COLUMNS] if column.sort is Sort.FRACTION]
    if len(columns) < 4:
        return []
    values = np.array([column.parsed(decimal)[0][-_MOST_ROWS:] for column in columns]).T
    if isinstance(index, pd.DatetimeIndex):
        values = values[index[-_MOST_ROWS:].argsort(kind="stable")]
    priced = np.flatnonzero(((values > 0) & (values < np.inf)).mean(axis=0) > 0.5)
    values = values[:, priced]
    values = values[((values > 0) & (values < np.inf)).all(axis=1)]
    if len(priced) < 4 or len(values) < _FEWEST_ROWS:
        return []
    logs = np.log(values.T)
    above = (logs[:, None] >= logs[None]).mean(axis=2) >= _MOSTLY
    bars, used = [], set[int]()
    # The narrowest first: another asset's price may lie above or below a bar throughout.
    pairs = sorted(np.argwhere(above & ~above.T).tolist(), key=lambda pair: np.mean(logs[pair[0]] - logs[pair[1]]))
    for high, low in pairs:
        inner = [i for i in np.flatnonzero(above[high] & above[:, low]).tolist() if i not in (high, low)]
        if len(inner) < 2 or used & {high, low, *inner} or not _is_range(logs[high], logs[low]):
            continue
        ends = [(a, b) for a, b in permutations(inner, 2) if _change_places(logs[a], logs[b])]
        if ends:
            # A day opens near the last close. Where that tells nothing, the close is the later column.
            near = {(a, b): np.abs(logs[b, :-1] - logs[a, 1:]).mean() for a, b in ends}
            opening, close = min(ends, key=lambda pair: (near[pair] * (1 if pair[0] < pair[1] else 1.25), -pair[1]))
            others = [i for i in range(len(logs)) if i not in (high, low, opening, close)]
            adjusted = next((i for i in others if _is_adjusted(logs[i], logs[close])), close)
            bars.append(Bar(*(columns[priced[i]] for i in (high, low, adjusted))))
            used |= {high, low, *inner}
    # Adjusted bars beside the plain ones are the same asset.
    return list({bar.close: bar for bar in bars}.values())


def _is_range(high: Array, low: Array) -> bool:
    rises, falls = np.diff(high), np.diff(low)
    touching = (low[1:] <= high[:-1]) & (low[:-1] <= high[1:])
    narrow = np.median(high - low) < 6 * np.abs(rises + falls).mean() / 2
    return bool(
        touching.mean() > 0.3 and narrow and rises @ falls > 0.2 * np.linalg.norm(rises) * np.linalg.norm(falls)
    )


def _change_places(first: Array, second: Array) -> bool:
    signs = np.sign(first - second)
    return bool((signs[1:] * signs[:-1] <= 0).mean() > 0.25)


def _is_adjusted(other: Array, close: Array) -> bool:
    """An adjusted close moves with the close on all days but a few, and is not far above it as a market value is."""
    apart = np.abs(np.diff(other - close))
    return bool(np.quantile(apart, 0.6) < 0.05 * np.abs(np.diff(close)).mean() and -3 < other[-1] - close[-1] < 0.01)
