"""Which labels of rows are dates, and the order that they give, whatever holds them."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data import words
from rbcp.data.spellings import DATE_ORDERS, Written, written_date
from rbcp.errors import InputError
from rbcp.support.arrays import Array, Indices

UNIT = "datetime64[us]"
_ISO = re.compile(r"\s*\d{4}-\d\d")
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_NO_DATE = Written((None,) * len(DATE_ORDERS), datetime.timedelta())


def read_dates(labels: pd.Index, *, for_order: bool = False) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    """The labels as dates, or None if they are not. Of a MultiIndex, the level that has them.

    ``for_order`` also takes what gives an order but is no date beyond doubt: numbers such as 20240131, levels
    of years and months, and text that runs the same way whether its day or its month comes first.

    Raises:
        InputError: they look like dates, but cannot all be read.
    """
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if isinstance(labels, pd.RangeIndex) or not len(labels):
        return None
    if isinstance(labels, pd.MultiIndex):
        return _of_levels(labels, for_order)
    if isinstance(labels, pd.CategoricalIndex):
        return read_dates(pd.Index(np.asarray(labels), name=labels.name), for_order=for_order)
    if isinstance(labels.dtype, pd.ArrowDtype):
        plain = labels.array.__arrow_array__().to_pandas(date_as_object=False)
        if not isinstance(plain.dtype, pd.ArrowDtype):
            return read_dates(pd.Index(plain, name=labels.name), for_order=for_order)
    if labels.dtype.kind in "iuf":
        return _of_numbers(labels) if for_order else None
    first = next((label for label in labels[:100] if isinstance(label, str | datetime.date | pd.Period)), None)
    if not (_ISO.match(first) or first.isdecimal() or written_date(first.strip()) if isinstance(first, str) else first):
        return None
    dates = _of_objects(labels, first, for_order)
    return None if dates is None else dates.rename(labels.name)


def date_order(labels: pd.Index | None) -> Indices | None:
    """The order that puts dated rows oldest first; None if they are so already, or are not dated."""
    dates = None if labels is None else read_dates(labels, for_order=True)
    if dates is None or dates.is_monotonic_increasing:
        return None
    if dates.hasnans:
        raise InputError(f"Row {int(dates.isna().argmax())} (counting from 0) has no date. Date it, or drop it.")
    return dates.argsort(kind="stable")


def _of_levels(labels: pd.MultiIndex, for_order: bool) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
    found = [dates for level in levels if (dates := read_dates(level)) is not None]
    if not found and for_order:
        times = [level for level in levels if words.is_time(str(level.name))]
        with suppress(TypeError, ValueError):
            parts = {words.word(level.name): np.asarray(level, dtype=np.float64) for level in times}
            found = [dates for dates in [dates_in_parts(parts)] if dates is not None]
        found += [dates for level in levels if (dates := read_dates(level, for_order=True)) is not None]
    return max(found, key=lambda dates: dates.nunique(), default=None)


def _of_numbers(labels: pd.Index) -> pd.DatetimeIndex | None:
    """A simulation's rows are numbered too, so without a heading only the digits of a date count."""
    values = labels.to_numpy(dtype=np.float64, na_value=np.nan)
    return numeric_dates(values, digits_only=not words.is_time(str(labels.name)))


def _of_objects(labels: pd.Index, first: Any, for_order: bool) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    with suppress(TypeError, ValueError, OverflowError):
        if isinstance(first, pd.Period):
            return pd.PeriodIndex(labels)
        if not isinstance(first, str) or _ISO.match(first):
            return pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601" if isinstance(first, str) else None))
    if isinstance(first, str) and first.isdecimal():
        return _of_numbers(pd.to_numeric(labels, errors="coerce")) if for_order else None
    codes, cells = pd.factorize(np.asarray(labels, dtype=object), use_na_sentinel=False)
    readings, offsets = readings_of(cells.tolist())
    candidates = likeliest(readings)
    if (unread := np.isnat(candidates[0])).any():
        if unread.mean() >= 0.5:  # Scenarios with names, such as "Oct 1987" and "Lehman".
            return None
        raise InputError(
            f"The labels of the rows look like dates, but {cells[unread.argmax()]!r} is not one like the others. "
            "Correct it, or drop its row."
        )
    if not np.array_equal(candidates[0], candidates[-1]):
        if not for_order:
            return None
        if not np.array_equal(candidates[0].argsort(), candidates[-1].argsort()):
            raise InputError(
                f"The order of the rows depends on whether a date such as {first!r} has its day or its month "
                "first. Convert the labels with pandas.to_datetime(labels, dayfirst=...)."
            )
    return pd.DatetimeIndex(local_times(candidates[0], candidates[0] - offsets)[codes])


def _written(cell: object) -> Written:
    if isinstance(cell, str):
        return written_date(cell.strip()) or _NO_DATE
    if not isinstance(cell, datetime.date) or cell is pd.NaT:
        return _NO_DATE
    moment = cell if isinstance(cell, datetime.datetime) else datetime.datetime(cell.year, cell.month, cell.day)
    return Written((moment.replace(tzinfo=None),) * len(DATE_ORDERS), moment.utcoffset() or datetime.timedelta())


def readings_of(cells: Sequence[object]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The local times under each order of day, month and year, NaT where there is none; and their lead on UTC."""
    written = [_written(cell) for cell in cells]
    readings = np.array([date.readings for date in written], dtype=UNIT).T
    offsets = np.array([date.offset for date in written], dtype="timedelta64[us]")
    return dict(zip(DATE_ORDERS, readings, strict=True)), offsets


def in_order(moments: np.ndarray) -> bool:
    return bool((moments[1:] >= moments[:-1]).all() or (moments[1:] <= moments[:-1]).all())


def likeliest(readings: dict[str, np.ndarray]) -> list[np.ndarray]:
    """The readings that are valid most often; of those the ones in order; of those the ones that are monthly."""
    failures = {order: int(np.isnat(moments).sum()) for order, moments in readings.items()}
    orders = [order for order in readings if failures[order] == min(failures.values())]
    if failures[orders[0]]:
        return [readings[orders[0]]]
    orders = [order for order in orders if in_order(readings[order])] or orders
    orders = [order for order in orders if order != "year-first"] or orders
    if len(readings[orders[0]]) > 12:
        orders = [order for order in orders if (pd.DatetimeIndex(readings[order]).day <= 4).all()] or orders
    return [readings[order] for order in orders]


def local_times(local: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """Times as the clock showed them, so that each keeps its date, in the order in which they happened.

    While the clock repeats an hour in autumn, it stands still but for a microsecond a row. Midnights stand for days.
    """
    local = local.astype(UNIT)
    if np.isnat(local).any() or (local == instants).all() or (local == local.astype("datetime64[D]")).all():
        return local
    _, first, ranks = np.unique(instants, return_index=True, return_inverse=True)
    ticks = np.arange(len(first))
    return (np.maximum.accumulate(local[first].astype(np.int64) - ticks) + ticks).astype(UNIT)[ranks]


def without_zone(dates: pd.DatetimeIndex) -> np.ndarray:
    """``local_times`` of dates that may have a time zone."""
    if dates.tz is None:
        return dates.to_numpy()
    return local_times(dates.tz_localize(None).to_numpy(), dates.tz_convert(None).to_numpy())


def dates_in_parts(parts: dict[str, Array]) -> pd.DatetimeIndex | None:
    """Dates from the numbers under ``year``, ``month`` and perhaps ``day``."""
    if not {"year", "month"} <= set(parts):
        return None
    return _of_digits(10_000 * parts["year"] + 100 * parts["month"] + parts.get("day", 1))


def numeric_dates(values: Array, *, digits_only: bool = False) -> pd.DatetimeIndex | None:
    """Numbers as dates, if all are of one form: 20240131 or 202401; or else 2024, Excel's days, or Unix time."""
    low, high = float(values.min()), float(values.max())
    # The months of one year could also be a counter.
    forms = [(1, 0), (100, 1), (10_000, 101)][: 1 + int(high - low > 12) if digits_only else None]
    for scale, rest in forms:
        if low * scale >= 1800_00_00 and high * scale < 2200_00_00 and (values == np.floor(values)).all():
            return _of_digits(values * scale + rest)
    if digits_only:
        return None
    if low >= 10_000 and high < 80_000:
        return pd.DatetimeIndex(_EXCEL_EPOCH + np.round(values * 86_400).astype("timedelta64[s]"))
    for per_second in (1, 1e3, 1e6, 1e9):
        if low / per_second >= 1e8 and high / per_second < 5e9:
            return pd.DatetimeIndex(np.round(values * (1e6 / per_second)).astype(np.int64).astype(UNIT))
    return None


def _of_digits(values: Array) -> pd.DatetimeIndex | None:
    if not ((values >= 1800_00_00) & (values < 2200_00_00) & (values == np.floor(values))).all():
        return None
    digits = values.astype(np.int64)
    year, month, day = digits // 10_000, digits // 100 % 100, digits % 100
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return pd.DatetimeIndex(days.astype(UNIT)) if valid.all() else None
