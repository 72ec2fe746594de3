"""Assets with calendars of their own, joined on their dates: a file for each, or a column of dates for each."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from rbcp.data import words
from rbcp.data.dates import numeric_dates
from rbcp.errors import InputError
from rbcp.tables import sizes
from rbcp.tables.cells import Sort
from rbcp.tables.dates import parse_dates
from rbcp.tables.grid import Column, Grid
from rbcp.tables.headings import choose_field
from rbcp.tables.options import Options
from rbcp.tables.selection import chosen_assets, day


def joined(pieces: Sequence[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """One table of frames that are each named for messages. A date that an asset lacks is a gap."""
    frames = [frame for _, frame in pieces]
    names = pd.Index(list(dict.fromkeys(name for frame in frames for name in frame.columns)))
    for title, frame in pieces:
        if not isinstance(frame.index, pd.DatetimeIndex):
            raise InputError(
                f"There are no dates in {title} to join it on, as the files of a list or folder are. Add them."
            )
        if frame.index.has_duplicates:
            repeated = day(frame.index[frame.index.duplicated()][0])
            raise InputError(f"The date {repeated} is on more than one row of {title}. Keep one.")
    calendars = [pd.DatetimeIndex(frame.index).as_unit("us") for frame in frames]
    # Tokyo closes at one time and New York at another, but their days are the same.
    if len({dates[0].time() for dates in calendars}) > 1 and all(dates.normalize().is_unique for dates in calendars):
        calendars = [dates.normalize() for dates in calendars]
    index = calendars[0].append(calendars[1:]).unique().sort_values()
    sizes.check_columns(len(names))
    sizes.check_memory(17 * len(index) * len(names))
    matrix = np.full((len(index), len(names)), np.nan)
    for (title, frame), dates in zip(pieces, calendars, strict=True):
        cells = np.ix_(index.get_indexer(dates), names.get_indexer(frame.columns))
        earlier, values = matrix[cells], frame.to_numpy()
        if (twice := ~np.isnan(earlier) & ~np.isnan(values) & (earlier != values)).any():
            row, column = np.argwhere(twice)[0]
            raise InputError(
                f"{frame.columns[column]!r} has a second value for {day(dates[row])}, in {title}. "
                "Keep one, or give the two assets different names."
            )
        matrix[cells] = np.where(np.isnan(values), earlier, values)
    table = pd.DataFrame(matrix, index=index, columns=names, copy=False)
    table.attrs = {"reordered": True} if not all(dates.equals(index) for dates in calendars) else {}
    return table


def side_by_side(grid: Grid, options: Options) -> pd.DataFrame | None:
    """The assets of a table in which each has its own dates, as Bloomberg exports them. None for any other table."""
    groups = _groups(grid) if options.index is None else []
    if len(groups) < 2:
        return None
    assets = _assets(groups, grid, options)
    pieces = []
    for position in chosen_assets([name for name, _, _ in assets], options):
        name, dates, column = assets[position]
        values = grid.numbers(column)
        rows = np.flatnonzero(dates.filled() | ~np.isnan(values))
        index = _dates(dates.taken(rows), rows, grid, options)
        pieces.append((f"column {dates.position}", pd.DataFrame({name: values[rows]}, index=index)))
    return joined(pieces)


def _headings(column: Column, grid: Grid) -> list[str]:
    return [" ".join(row[column.position - 1].split()) if column.position <= len(row) else "" for row in grid.header]


def _lowest(column: Column, grid: Grid) -> str:
    return next((heading for heading in reversed(_headings(column, grid)) if not words.is_unit(heading)), "")


def _groups(grid: Grid) -> list[tuple[Column, list[Column]]]:
    """Each column of dates with the columns of numbers that follow it, or else with those before it."""
    if not any(column.sort is Sort.DATE for column in grid.columns[1:]) and (
        sum("date" in heading.lower() for row in grid.header for heading in row) < 2
    ):
        return []
    columns = [column for column in grid.columns if column.sort is not Sort.TEXT]
    dated = [
        column.sort is Sort.DATE
        or (column.sort is Sort.FRACTION and bool({"date", "dates"} & set(map(words.word, _headings(column, grid)))))
        for column in columns
    ]
    backwards = dated[-1] and not dated[0]
    if backwards:
        columns, dated = columns[::-1], dated[::-1]
    starts = [*np.flatnonzero(dated).tolist(), len(columns)]
    groups = [
        (columns[a], [c for c in columns[a + 1 : b] if c.name or c.sort is not Sort.BLANK]) for a, b in pairwise(starts)
    ]
    if not all(values for _, values in groups) or any(column.sort is Sort.FRACTION for column in columns[: starts[0]]):
        return []
    return [(dates, values[::-1]) for dates, values in groups[::-1]] if backwards else groups


def _assets(
    groups: list[tuple[Column, list[Column]]], grid: Grid, options: Options
) -> list[tuple[str, Column, Column]]:
    """The name, dates and values of each. Where fields head the values, the name stands above them or the dates."""
    if not grid.header:
        pairs = [(dates, column) for dates, values in groups for column in values]
        return [(number, dates, column) for number, (dates, column) in enumerate(pairs)]  # type: ignore[misc]
    lowest = [_lowest(column, grid) for _, values in groups for column in values]
    if all(lowest) and len(set(lowest)) == len(lowest):
        return [(_lowest(column, grid), dates, column) for dates, values in groups for column in values]
    assets, notes = [], list[str]()
    above = [[_headings(column, grid) for column in (dates, *values)] for dates, values in groups]
    # The lowest row of the header that tells the groups apart.
    for row in reversed(range(len(grid.header))):
        names = [
            next((h[row] for h in headings if not (words.is_unit(h[row]) or words.is_time(h[row]))), "")
            for headings in above
        ]
        if all(names) and len(set(names)) == len(names):
            break
    else:
        raise InputError(
            f"Columns {groups[0][0].position} and {groups[1][0].position} both hold dates, but no row of the header "
            "has a name for the numbers beside each. Put the name of each asset above them."
        )
    for name, (dates, values) in zip(names, groups, strict=True):
        fields = [_lowest(column, grid) for column in values]
        assets.append((name, dates, values[fields.index(choose_field(fields, options, notes))]))
    grid.notes += dict.fromkeys(notes)
    return assets


def _dates(column: Column, rows: np.ndarray, grid: Grid, options: Options) -> pd.DatetimeIndex:
    if column.sort is Sort.FRACTION and (dates := numeric_dates(column.parsed(grid.decimal)[0])) is not None:
        return dates
    return parse_dates(column, options.date_format, lambda row: grid.place(int(rows[row])))
