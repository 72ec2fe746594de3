"""A column of dates. One order of day, month and year holds for all of it."""

import datetime
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from rbcp.data import words
from rbcp.data.dates import UNIT, in_order, likeliest, local_times, numeric_dates, readings_of
from rbcp.errors import InputError
from rbcp.tables.cells import Cell, Sort, quoted, text_of
from rbcp.tables.grid import Column
from rbcp.tables.options import Options, option


def parse_dates(column: Column, date_format: str | None, place: Callable[[int], str]) -> pd.DatetimeIndex:
    """Times with an offset stay local, so that each keeps its date."""
    if column.values.dtype.kind == "M":
        moments = column.values.astype(UNIT, copy=False)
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
        instants = parsed.dt.tz_convert(None).to_numpy(dtype=UNIT)
        if "%z" not in pattern or np.isnat(instants).any():
            return instants
        local = [datetime.datetime.strptime(str(text), pattern).replace(tzinfo=None) for text in texts]
    except (ValueError, re.error) as exc:
        raise InputError(f"The date format {pattern!r} cannot be used: {exc}.") from exc
    return local_times(np.array(local, dtype=UNIT), instants)


def _by_spelling(cells: list[Cell], order: str | None, title: str) -> np.ndarray:
    readings, offsets = readings_of([text_of(cell) if isinstance(cell, float) else cell for cell in cells])
    moments, *others = [readings[order]] if order else likeliest(readings)
    if others and (differing := np.flatnonzero(moments != others[-1])).size:
        raise InputError(
            f"The date {quoted([cells[differing[0]]])} in {title} may have its day or its month first, and no other "
            f"shows which. Give {option('date_format', 'day-first')} or {option('date_format', 'month-first')}."
        )
    swappable = (readings["day-first"] != readings["month-first"]) & ~np.isnat(moments)
    if swappable.any() and any(isinstance(cell, datetime.datetime) for cell in cells) and not in_order(moments):
        raise InputError(
            f"Some dates in {title} are text and others are not, and together they are out of order. A spreadsheet "
            "does that when it swaps days and months on import. Import the original file again, or read it directly."
        )
    return local_times(moments, moments - offsets)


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
