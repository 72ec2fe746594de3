"""Checks of a scenario matrix and its probabilities."""

import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import listed
from rbcp.data.dates import read_dates, without_zone
from rbcp.data.frames import is_instance, to_pandas
from rbcp.data.stores import Block, Store
from rbcp.data.stores.local import BLOCK_ENTRIES, ArrayStore, ColumnStore
from rbcp.errors import InputError, warn
from rbcp.support.arrays import Array, Indices

PERCENT_ADVICE = "If they are in percent, divide them by 100, or read their file with percent=True (--percent)."
# What vendors write for a missing value, and how many times the lowest other number each must be to count as a code.
# CRSP tells its reasons apart by -44 to -99. The last two are -99.99 and -999 after a division by 100.
_CODES = {
    **dict.fromkeys((-99.99, -99.999, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0), 1.0),
    **dict.fromkeys((-44.0, -55.0, -66.0, -77.0, -88.0, -99.0, -99.9), 1.25),
    **{-0.9999: 1.1, -9.99: 2.0},
}


def check_count(value: Any, what: str, least: int = 1, *, floats: bool = False) -> int:
    """A whole number from ``least`` up. With ``floats`` it may be written as ``1e6``."""
    whole = isinstance(value, numbers.Integral) or (
        floats and isinstance(value, numbers.Real) and float(value).is_integer()
    )
    if isinstance(value, bool) or not whole or int(value) < least:
        raise InputError(f"{what} must be a whole number from {least} up, not {value!r}.")
    return int(value)


def check_probabilities(probabilities: Any, count: int, index: pd.Index | None = None) -> Array:
    """Probabilities of ``count`` scenarios. A Series with the row labels in another order is matched."""
    probabilities = _labelled(probabilities)
    if isinstance(probabilities, pd.Series) and index is not None:
        labels, rows = _comparable(probabilities.index, index)
        if labels.equals(rows):
            pass
        elif labels.is_unique and rows.is_unique and len(labels) == count and rows.isin(labels).all():
            probabilities = probabilities.iloc[labels.get_indexer(rows)]
        elif not isinstance(labels, pd.RangeIndex) and not isinstance(index, pd.RangeIndex):
            raise InputError(
                "The probabilities are labelled by other rows than the scenarios. "
                "Give them the same labels, or pass a plain array in row order."
            )
    try:
        values = np.atleast_1d(np.squeeze(np.asarray(probabilities, dtype=np.float64)))
    except (TypeError, ValueError) as exc:
        raise InputError(f"The probabilities must be numbers: {exc}") from exc
    if values.shape != (count,):
        raise InputError(f"The probabilities have shape {values.shape} but there are {count} scenarios.")
    bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
    if bad.size:
        raise InputError(
            f"The probability of {row_name(int(bad[0]), index)} is {values[bad[0]]:g}, "
            "but probabilities must be finite and not negative."
        )
    total = values.sum()
    if abs(total - 1) > 1e-6:  # Wide enough for single precision.
        raise InputError(f"The probabilities sum to {total:.9g}, not 1. If they are weights, divide by their sum.")
    return values / total


def _labelled(probabilities: Any) -> Any:
    """As a Series, if they come with labels."""
    if is_instance(probabilities, "dask.dataframe", "DataFrame", "Series"):
        probabilities = probabilities.compute()
    probabilities = to_pandas(probabilities)
    one_column = isinstance(probabilities, pd.DataFrame) and probabilities.shape[1] == 1
    return probabilities.iloc[:, 0] if one_column else probabilities


def _comparable(first: pd.Index, second: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Two sets of labels as plain dates if both are dates, however each holds them."""
    if first.dtype == second.dtype and first.equals(second):
        return first, second
    try:
        ours, theirs = read_dates(first, for_order=True), read_dates(second, for_order=True)
    except InputError:
        return first, second
    if ours is None or theirs is None or (first.nlevels > 1 and second.nlevels > 1):
        return first, second
    zoned = all(getattr(dates, "tz", None) is not None for dates in (ours, theirs))

    def plain(dates: Any) -> pd.Index:
        dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
        return pd.DatetimeIndex(dates.tz_convert(None) if zoned else without_zone(dates)).as_unit("us")

    return plain(ours), plain(theirs)


def require_labels(probabilities: Any) -> None:
    """Refuse to pair probabilities by position with rows that have been put into another order."""
    labels = getattr(_labelled(probabilities), "index", None)
    if isinstance(labels, pd.Index) and (
        labels.inferred_type != "integer" or read_dates(labels, for_order=True) is not None
    ):
        return
    raise InputError(
        "The rows were put in order of date, so probabilities without dates could land on the wrong scenarios. "
        "Give them as a Series labelled by date."
    )


def row_name(position: int, index: pd.Index | None) -> str:
    if index is None or index.equals(pd.RangeIndex(len(index))):
        return f"row {position} (counting from 0)"
    return f"row {position} ({str(index[position]).removesuffix(' 00:00:00')})"


def _faults(block: Block) -> tuple[Indices, Indices, Array] | None:
    """For each column: how many entries are not finite, the row of the first, and its value."""
    bad = ~np.isfinite(block.values)
    if not bad.any():
        return None
    first = bad.argmax(axis=0)
    return bad.sum(axis=0), first + block.start, block.values[first, np.arange(bad.shape[1])]


def _first_finite(block: Block, column: int) -> int | None:
    finite = np.flatnonzero(np.isfinite(block.values[:, column]))
    return block.start + int(finite[0]) if finite.size else None


def check_finite(store: Store, names: pd.Index, index: pd.Index | None, what: str) -> None:
    """Refuse a NaN or an infinity, naming its asset and row."""
    faults = [fault for fault in store.map(_faults) if fault is not None]
    if not faults:
        return
    counts = np.sum([fault[0] for fault in faults], axis=0)
    found, rows, values = faults[0]
    column = int(np.argmin(np.where(found > 0, rows, store.shape[0])))
    asset, others = listed([names[column]]), np.setdiff1d(np.flatnonzero(counts), [column])
    also = f" Values are also missing or infinite for {listed(names[others])}." if others.size else ""
    if rows[column] == 0 and np.isnan(values[column]):
        begins = next((row for row in store.map(_first_finite, column) if row is not None), None)
        if begins is None:
            raise InputError(f"The {what} of {asset} are all missing (NaN). Drop the asset.{also}")
        raise InputError(
            f"The history of {asset} starts late: its {what} are missing (NaN) from {row_name(0, index)} until "
            f"{row_name(begins, index)}.{also} Drop the earlier rows (frame.dropna()), or drop the asset."
        )
    fault = "missing (NaN)" if np.isnan(values[column]) else "infinite"
    raise InputError(
        f"The {what} of {asset} are {fault} at {row_name(int(rows[column]), index)}, and are not finite in "
        f"{counts[column]} of {store.shape[0]} rows.{also} Correct them, or drop those rows or the asset."
    )


def warn_of_shape(shape: tuple[int, int], names: pd.Index) -> None:
    """Warn of a matrix that seems to have its scenarios in columns."""
    rows, columns = shape
    dated = isinstance(names, pd.DatetimeIndex | pd.PeriodIndex)
    if dated or (columns > 2 * rows and columns > 10):
        warn(
            f"The data looks transposed: it has {rows} scenarios (rows) of {columns} assets (columns)"
            f"{', named by dates' if dated else ''}. If the scenarios are in columns, transpose it."
        )


def warn_of_prices(head: Array, names: pd.Index, what: str) -> None:
    """Warn of columns that never go below zero and move like a level. ``head`` has the first rows."""
    positive = np.flatnonzero(head.min(axis=0) > 0.02)  # Interest on cash is positive and persistent too.
    if len(head) < 8 or not positive.size:
        return
    levels = head[:, positive]
    # For independent draws the squared steps average twice the variance; for a price, far less.
    persistent = np.mean(np.diff(levels, axis=0) ** 2, axis=0) < 0.5 * levels.var(axis=0)
    suspects = positive[persistent | (what == "returns" and levels.min(axis=0) > 0.5)]
    if suspects.size:
        warn(
            f"The {what} of {listed(names[suspects])} look like prices: they are all positive. "
            "If they are prices, pass them as prices= (--prices on the command line)."
        )


def is_among(values: Array, codes: Collection[float]) -> np.ndarray:
    """Where the values are one of these codes, which may have been stored in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values, [*codes, *np.array(list(codes), dtype=np.float32).tolist()])


def missing_codes(values: Array) -> list[float]:
    """The usual codes for a missing value that stand below all other numbers here, and not by chance.

    >>> missing_codes(np.array([1.5, -99.99, -3.2])), missing_codes(np.array([-99.0, -120.0, 80.0]))
    ([-99.99], [])
    """
    lowest = np.fmin.reduce(values, axis=None, initial=0)
    if lowest > -0.99 or not is_among(lowest, _CODES):
        return []
    low = values[values < 0]
    floor = low[~is_among(low, [code for code in _CODES if code < -40 or lowest > -40])].min(initial=0)
    return [code for code, times in _CODES.items() if code < times * floor and is_among(low, [code]).any()]


def codes_advice(codes: Sequence[float]) -> str:
    spelt = [f"{code:g}" for code in codes]
    return (
        f"If {' or '.join(spelt)} stands for a missing value, drop those rows, or read the file with "
        f'missing=[{", ".join(spelt)}] (--missing {",".join(spelt)}) and gaps="drop-rows" (--gaps drop-rows).'
    )


def looks_like_percent(returns: Array, index: pd.Index | None = None) -> bool:
    """Whether most assets move too much for fractions and too little for money, and not as options do.

    The ``index`` sharpens this if it has dates: 0.3 is a likely return for a year, but not for a day. NaN is allowed.

    >>> returns = np.random.default_rng(0).normal(0, 0.02, (100, 3))
    >>> [looks_like_percent(scale * returns) for scale in (1, 100, 1e6)]
    [False, True, False]
    """
    sample = returns[:: len(returns) // 256 + 1, :: returns.shape[1] // 32 + 1]
    if not (np.abs(sample) > 0.2).any():
        return False
    # The typical size past which a return is no fraction: 0.08 for a day, 0.2 for a month, 0.4 for a year.
    least = min(0.2 * (max(_days_apart(index), 1) / 30) ** 0.27, 0.45)
    moving = percent = payoffs = 0
    for column in sample.T:
        values = np.sort(column[np.isfinite(column) & ~is_among(column, _CODES)])
        if len(values) < 3 or values[0] == values[-1] or (len(values) < 5 and values[0] >= -1):
            continue
        moving += 1
        if values[0] < -100:
            return False
        if _is_payoff(values):
            payoffs += 1
        elif least < np.median(np.abs(values)) < 25 and values[0] < 0.5:
            percent += 1
    return percent > payoffs and 2 * percent >= moving


def _days_apart(index: pd.Index | None) -> float:
    try:
        dates = None if index is None else read_dates(index[:256], for_order=True)
    except InputError:
        dates = None
    if dates is None or dates.nunique() < 2:
        return np.inf
    moments = (dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates).dropna().unique().sort_values()
    return float((moments[1:] - moments[:-1]).median() / pd.Timedelta(days=1))


def _is_payoff(ascending: Array) -> bool:
    """An option expires worthless again and again, or at least has one long tail."""
    if max((ascending == ascending[0]).sum(), (ascending == ascending[-1]).sum()) > max(0.1 * len(ascending), 1):
        return True
    down, up = np.diff(np.quantile(ascending, [0.05, 0.5, 0.95]))
    return len(ascending) >= 30 and bool(max(down, up) > 2 * min(down, up))


def warn_of_contents(store: Store, names: pd.Index, index: pd.Index | None, what: str, data: Any) -> None:
    """Warn of numbers that are not what they are said to be. Of a large matrix, only the first rows are looked at.

    ``data`` is what the caller gave. ``read_table`` marks a frame whose codes or percentages it has dealt with.
    """
    warn_of_shape(store.shape, names)
    head = store.take(np.arange(min(store.shape[0], 64)))
    warn_of_prices(head, names, what)
    if isinstance(data, pd.DataFrame) and data.attrs.get("screened"):
        return
    small = isinstance(store, ArrayStore | ColumnStore) and store.shape[0] * store.shape[1] <= 2 * BLOCK_ENTRIES
    if codes := missing_codes(store.read(slice(None)) if small else head):  # type: ignore[attr-defined]
        warn(f"The {what} hold {codes[0]:g}, far below all others. {codes_advice(codes)}")
    # Scenarios without dates may be in any unit.
    elif what == "returns" and index is not None and looks_like_percent(head, index) and _days_apart(index) < np.inf:
        warn(f"The returns are too large for fractions, where 0.01 is 1%. {PERCENT_ADVICE}")
