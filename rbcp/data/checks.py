"""Checks of a scenario matrix and its probabilities."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import listed
from rbcp.data.frames import to_pandas
from rbcp.data.stores import Block, Store
from rbcp.errors import InputError, warn
from rbcp.support.arrays import Array, Indices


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
    probabilities = to_pandas(probabilities)
    if isinstance(probabilities, pd.DataFrame) and probabilities.shape[1] == 1:
        probabilities = probabilities.iloc[:, 0]
    if isinstance(probabilities, pd.Series) and index is not None and not probabilities.index.equals(index):
        labels = probabilities.index
        if labels.is_unique and index.is_unique and len(labels) == count and index.isin(labels).all():
            probabilities = probabilities.loc[index]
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
            f"The probability of {_row(int(bad[0]), index)} is {values[bad[0]]:g}, "
            "but probabilities must be finite and not negative."
        )
    total = values.sum()
    if abs(total - 1) > 1e-6:  # Wide enough for single precision.
        raise InputError(f"The probabilities sum to {total:.9g}, not 1. If they are weights, divide by their sum.")
    return values / total


def require_labels(probabilities: Any) -> None:
    """Refuse to pair probabilities by position with rows that have been put into another order."""
    labels = getattr(probabilities, "index", None)
    if isinstance(labels, pd.Index) and labels.inferred_type != "integer":
        return
    raise InputError(
        "The rows were put in order of date, so probabilities without dates could land on the wrong scenarios. "
        "Give them as a Series labelled by date."
    )


def _row(position: int, index: pd.Index | None) -> str:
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
            f"The history of {asset} starts late: its {what} are missing (NaN) from {_row(0, index)} until "
            f"{_row(begins, index)}.{also} Drop the earlier rows (frame.dropna()), or drop the asset."
        )
    fault = "missing (NaN)" if np.isnan(values[column]) else "infinite"
    raise InputError(
        f"The {what} of {asset} are {fault} at {_row(int(rows[column]), index)}, and are not finite in "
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
