"""A column of dates. One order of day, month and year holds for all of it."""

import datetime
from collections.abc import Callable

import numpy as np
import pandas as pd

from rbcp.data import words
from rbcp.errors import InputError
from rbcp.support.arrays import Array
from rbcp.tables.cells import Cell, Sort, quoted, text_of
from rbcp.tables.grid import Column
from rbcp.tables.options import DATE_ORDERS, Options, option
from rbcp.tables.spellings import Written, written_date

_UNIT = "datetime64[us]"
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")


def parse_dates(column: Column, date_format: str | None, place: Callable[[int], str]) -> pd.DatetimeIndex:
    """Times with an offset become UTC, unless all are local midnights, which stand for days."""
    if column.values.dtype.kind == "M":
        moments = column.values.astype(_UNIT, copy=False)
    elif date_format is not None and "%" in date_format:
        moments = column.spread(_by_pattern(column.values.tolist(), date_format))
    else:
        moments = column.spread(_by_spelling(column.values.tolist(), date_format, column.title))
    if (bad := np.flatnonzero(np.isnat(moments))).size:
        cell = column.cell(int(bad[0]))
        if isinstance(cell, np.datetime64) or not text_of(cell):
            raise InputError(
                f"The date in {column.title}, {place(int(bad[0]))}, is missing. Fill it in, or delete the row."
            )
        raise InputError(
            f"{quoted([cell])} in {column.title}, {place(int(bad[0]))}, is not a date like the others. Correct it, "
            f"or give the pattern of the dates, as in {option('date_format', '%d/%m/%Y')}."
        )
    return pd.DatetimeIndex(moments, name=column.name or None)


def _by_pattern(cells: list[Cell], pattern: str) -> np.ndarray:
    try:
        # Stored as a number, 01022024 has lost its first digit.
        width = len(datetime.datetime(2000, 1, 1).strftime(pattern))
        texts = [text_of(cell).zfill(width) if isinstance(cell, float) and cell == cell else cell for cell in cells]
        parsed = pd.to_datetime(pd.Series(texts, dtype=object), format=pattern, errors="coerce", utc=True)
    except ValueError as exc:
        raise InputError(f"The date format {pattern!r} cannot be used: {exc}.") from exc
    return parsed.dt.tz_convert(None).to_numpy(dtype=_UNIT)


def _written(cell: Cell) -> Written:
    if isinstance(cell, datetime.datetime):
        return Written((cell,) * len(DATE_ORDERS), datetime.timedelta())
    return written_date(text_of(cell)) or Written((None,) * len(DATE_ORDERS), datetime.timedelta())


def _by_spelling(cells: list[Cell], order: str | None, title: str) -> np.ndarray:
    written = [_written(cell) for cell in cells]
    readings = dict(zip(DATE_ORDERS, np.array([date.readings for date in written], dtype=_UNIT).T, strict=True))
    moments = readings[order] if order else _likeliest(readings, cells, title)
    swappable = (readings["day-first"] != readings["month-first"]) & ~np.isnat(moments)
    if swappable.any() and any(isinstance(cell, datetime.datetime) for cell in cells) and not _in_order(moments):
        raise InputError(
            f"Some dates in {title} are text and others are not, and together they are out of order. A spreadsheet "
            "does that when it swaps days and months on import. Import the original file again, or read it directly."
        )
    if (moments == moments.astype("datetime64[D]")).all():
        return moments
    return moments - np.array([date.offset for date in written], dtype="timedelta64[us]")


def _in_order(moments: np.ndarray) -> bool:
    return bool((moments[1:] >= moments[:-1]).all() or (moments[1:] <= moments[:-1]).all())


def _likeliest(readings: dict[str, np.ndarray], cells: list[Cell], title: str) -> np.ndarray:
    """The reading that is valid most often; then the one in order; then the one that is monthly."""
    failures = {order: int(np.isnat(moments).sum()) for order, moments in readings.items()}
    orders = [order for order in readings if failures[order] == min(failures.values())]
    if failures[orders[0]]:
        return readings[orders[0]]
    orders = [order for order in orders if _in_order(readings[order])] or orders
    orders = [order for order in orders if order != "year-first"] or orders
    if len(cells) > 12:
        orders = [order for order in orders if (pd.DatetimeIndex(readings[order]).day <= 4).all()] or orders
    differing = np.flatnonzero(readings[orders[0]] != readings[orders[-1]])
    if differing.size:
        raise InputError(
            f"The date {quoted([cells[differing[0]]])} in {title} may have its day or its month first, and no other "
            f"shows which. Give {option('date_format', 'day-first')} or {option('date_format', 'month-first')}."
        )
    return readings[orders[0]]


def numeric_dates(values: Array, *, digits_only: bool = False) -> pd.DatetimeIndex | None:
    """Numbers as dates, if all are of one form: 20240131; or else 202401, 2024, Excel's days, or Unix time."""
    low, high = values.min(), values.max()
    whole = bool((values == np.floor(values)).all())
    forms = [(1, 0)] if digits_only else [(1, 0), (100, 1), (10_000, 101)]
    for scale, rest in forms:
        if whole and low * scale >= 1800_00_00 and high * scale < 2200_00_00:
            digits = values.astype(np.int64) * scale + rest
            parts = {"year": digits // 10_000, "month": digits // 100 % 100, "day": digits % 100}
            moments = pd.to_datetime(pd.DataFrame(parts), errors="coerce")
            return None if moments.isna().any() else pd.DatetimeIndex(moments.to_numpy(dtype=_UNIT))
    if digits_only:
        return None
    if low >= 10_000 and high < 80_000:
        return pd.DatetimeIndex(_EXCEL_EPOCH + np.round(values * 86_400).astype("timedelta64[s]"))
    for per_second in (1, 1e3, 1e6, 1e9):
        if low / per_second >= 1e8 and high / per_second < 5e9:
            return pd.DatetimeIndex(np.round(values * (1e6 / per_second)).astype(np.int64).astype(_UNIT))
    return None


def dates_or_labels(column: Column, heading: str, options: Options) -> pd.Index:
    """Labels of scenarios that stand apart from the numbers: in the header of a transposed file, or in an array."""
    if column.sort is Sort.DATE or "%" in (options.date_format or ""):
        column.name = column.name or heading or "dates"
        return parse_dates(column, options.date_format, lambda position: f"entry {position + 1:,}").rename(None)
    values, bad = column.parsed(".")
    if bad is None and np.isfinite(values).all():
        dates = numeric_dates(values, digits_only=not words.is_time(heading) and not 1800 < values[0] < 2200)
        if dates is not None:
            return dates
    codes, labels = column.labels()
    return pd.Index(labels)[codes]
