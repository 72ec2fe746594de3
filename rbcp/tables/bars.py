"""The open, high, low and close of one asset, told from their numbers, so in any language.

Four assets at different levels also keep their order. But the distances between assets drift, while those within a
bar are new every day, and its open and close change places.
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
# In fewer rows, some of many assets may form a bar by chance, so every price in the file must belong to it.
_SURE_ROWS = 60
_ROUGH = 0.9
# The open, close, last, average, adjusted close and last close may all lie within the day's range.
_MOST_INNER = 6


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
    distances = logs[:, None] - logs[None]
    # A long file has a faulty bar now and then.
    above = (distances < 0).sum(axis=2) <= len(values) // 40
    # About 2 for a distance that is new every day, and near 0 for one that drifts.
    rough = (np.mean(np.diff(distances) ** 2, axis=2) + 2e-24) / (distances.var(axis=2) + 1e-24)
    crossing = ((distances[..., 1:] * distances[..., :-1] <= 0).mean(axis=2) > 0.1) & (rough > _ROUGH)
    bars, used = [], set[int]()
    # The narrowest first: another asset's price may lie above or below a bar throughout.
    pairs = np.argwhere(above & ~above.T & (rough > _ROUGH / 4)).tolist()
    pairs.sort(key=lambda pair: distances[*pair].mean())
    for high, low in pairs:
        inner = [i for i in np.flatnonzero(above[high] & above[:, low]).tolist() if i not in (high, low)]
        if not 2 <= len(inner) <= _MOST_INNER or used & {high, low, *inner}:
            continue
        fresh = (rough[high] + rough[low]) / 2
        ends = [(a, b) for a, b in permutations(inner, 2) if crossing[a, b] and fresh[a] + fresh[b] > 2 * _ROUGH]
        if not ends or not _is_narrow(logs[high], logs[low]):
            continue
        # A day opens near the last close. Where that tells little, the close is the later column.
        near = {(a, b): np.abs(logs[b, :-1] - logs[a, 1:]).mean() * (1 if a < b else 1.4) for a, b in ends}
        opening, close = min(ends, key=lambda pair: (near[pair], -pair[1]))
        others = [i for i in range(len(logs)) if i not in (high, low, opening, close)]
        adjusted = [i for i in others if _is_adjusted(logs[i], logs[close])]
        if len(values) < _SURE_ROWS and any(_is_rival(logs[i], logs[close]) for i in others if i not in adjusted):
            continue
        bars.append(Bar(*(columns[priced[i]] for i in (high, low, [*adjusted, close][0]))))
        used |= {high, low, *inner}
    # Adjusted bars beside the plain ones are the same asset.
    return list({bar.close: bar for bar in bars}.values())


def _is_narrow(high: Array, low: Array) -> bool:
    return bool(np.median(high - low) < 15 * np.abs(np.diff(high + low)).mean() / 2)


def _is_rival(other: Array, close: Array) -> bool:
    """Whether this may be another asset's price: it is of the same size, and is not the close of the day before."""
    return bool(np.abs(other - close).mean() < 0.5 and not np.allclose(other[1:], close[:-1], atol=1e-4, rtol=0))


def _is_adjusted(other: Array, close: Array) -> bool:
    """An adjusted close moves with the close on all days but a few, and is not far above it as a market value is."""
    apart = np.abs(np.diff(other - close))
    return bool(np.quantile(apart, 0.6) < 0.05 * np.abs(np.diff(close)).mean() and -3 < other[-1] - close[-1] < 0.01)
