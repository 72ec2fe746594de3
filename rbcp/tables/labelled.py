"""Tables with an asset on each row: a covariance, numbers by asset, and transposed scenarios."""

import numpy as np
import pandas as pd

from rbcp.data import words
from rbcp.data.assets import listed, positions
from rbcp.errors import InputError
from rbcp.tables.cells import Sort
from rbcp.tables.dates import dates_or_labels
from rbcp.tables.grid import Column, Grid
from rbcp.tables.headings import asset_labels, choose_column, note_percentages
from rbcp.tables.options import Options, option
from rbcp.tables.roles import find_roles, given_index, text_index
from rbcp.tables.selection import chosen_assets, day


def _split(grid: Grid, options: Options) -> tuple[pd.Index | None, list[Column]]:
    """The names of the rows, and the columns of numbers."""
    numeric = [column for column in grid.columns if column.sort in (Sort.FRACTION, Sort.BLANK)]
    texts = [column for column in grid.columns if column.sort is Sort.TEXT]
    counters = [column for column in numeric[:2] if len(numeric) > 1 and _is_label(column, grid, options)]
    named = [column for column in texts + counters if words.word(column.name) in words.ASSET_TEXTS]
    named.sort(key=lambda column: words.word(column.name).startswith("name"))
    label = given_index(grid, options) or next(iter(named + texts + counters), None)
    if options.index == "none":
        label, counters = None, []
    values = [column for column in numeric if column is not label and column not in counters]
    # A column of numbers with a fault or two may look like text. It must be reported, not passed over.
    suspects = [
        column for column in texts if column is not label and not np.isnan(column.parsed(grid.decimal)[0]).all()
    ]
    values = sorted(values + [column for column in suspects if column not in named], key=lambda column: column.position)
    if not values:
        raise InputError("It has no column of numbers.")
    if label is None:
        return None, values
    names = text_index(label).rename(None)
    if "" in names:
        place = grid.place(int(np.argmax(names == "")))
        raise InputError(f"The asset in {label.title}, {place}, has no name. Name it, or delete the row.")
    counted = label.sort is Sort.FRACTION and words.word(label.name) not in words.ASSETS
    return (None if counted and names.tolist() == [str(i) for i in range(len(names))] else names), values


def _is_label(column: Column, grid: Grid, options: Options) -> bool:
    """Whether a column of numbers names or counts the rows."""
    if column.is_index or (
        words.word(column.name) in words.ASSETS and options.kind != "covariance" and len(grid.lines) > 1
    ):
        return True
    values = column.parsed(grid.decimal)[0]
    values = values[~np.isnan(values)] if column.codes is not None else values
    if column is not grid.columns[0] or not (values == np.floor(values)).all() or len(set(values)) < len(values):
        return False
    if options.kind == "covariance":
        return len(grid.columns) == len(grid.lines) + 1
    if grid.header:
        return words.is_label(column.name) and (len(grid.lines) > 1 or not column.name)
    return not options.scenarios and len(grid.lines) > 1


def transposed_frame(grid: Grid, options: Options) -> pd.DataFrame:
    names, columns = _split(grid, options)
    for column in grid.columns:
        if column not in columns and Column.of_cells([column.name]).sort is Sort.DATE:
            grid.numbers(column)
    if names is None and any(column.sort is Sort.DATE for column in grid.columns):
        raise InputError(f"Its rows are dates already. Leave out {option('transpose', True)}.")
    index = None
    if grid.header:
        headings = Column.of_cells([str(name) for name in asset_labels(columns, grid)])
        index = dates_or_labels(headings, "", options)
    return pd.DataFrame(grid.matrix(columns).T, index=index, columns=names, copy=False)


def covariance_frame(grid: Grid, options: Options) -> pd.DataFrame:
    names, columns = _split(grid, options)
    labels = asset_labels(columns, grid) if grid.header else None
    return pd.DataFrame(grid.matrix(columns), index=names, columns=labels)


def _without_totals(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A last row or column that is the sum of the others, and that is either one too many or headed as a sum."""
    rows, columns = frame.shape
    if min(rows, columns) < 2 or abs(rows - columns) > 1:
        return frame
    values, last = frame.to_numpy(), [frame.index[-1], frame.columns[-1]]
    summary = [words.word(label) in words.SUMMARIES for label in last]
    if rows == columns and not (rows > 2 and any(summary) and _is_sum(values[:, :-1]) and _is_sum(values[:-1].T)):
        return frame
    if rows != columns and not (summary[rows < columns] or _is_sum(values if rows > columns else values.T)):
        return frame
    size = max(rows, columns) - 1
    what = "row and column" if rows == columns else "row" if rows > columns else "column"
    notes.append(f"Left out the last {what}, {listed([last[rows < columns]])}, as a summary of the others.")
    return frame.iloc[:size, :size]


def checked_covariance(frame: pd.DataFrame, options: Options, notes: list[str]) -> pd.DataFrame:
    """Square, complete, and with its rows in the order of its columns."""
    frame = _without_totals(frame, notes)
    if frame.shape[0] != frame.shape[1]:
        raise InputError(
            f"A covariance must be square, but this has {frame.shape[0]:,} rows of {frame.shape[1]:,} numbers. "
            "If they are scenarios, read them as returns, losses or prices."
        )
    named = [axis for axis in (frame.columns, frame.index) if not isinstance(axis, pd.RangeIndex)]
    names, values = (named[0] if named else frame.columns), frame.to_numpy(dtype=np.float64)
    kept = chosen_assets(names, options)
    if len(named) == 2 and frame.index.tolist() != [str(i + 1) for i in range(len(frame))]:
        values = values[np.argsort(positions(frame.index, names, "rows of the covariance"))]
    missing, above = np.isnan(values), ~np.tri(len(values), dtype=bool)
    if missing.any() and (np.array_equal(missing, above) or np.array_equal(missing, above.T)):
        notes.append("It holds one triangle of the covariance, which was mirrored.")
        values = np.where(missing, values.T, values)
    values, names = values[np.ix_(kept, kept)], names[kept]
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"The covariance of {listed(names[[row]])} with {listed(names[[column]])} is missing or infinite."
        )
    return pd.DataFrame(values, index=names, columns=names)


def asset_series(grid: Grid, options: Options) -> pd.Series:
    """Names beside their numbers, or above them, or numbers alone."""
    names, columns = _split(grid, options)
    headings = {words.word(column.name) for column in columns}
    fields = options.field is not None or headings & {word for kind in words.PREFERRED.values() for word in kind}
    if len(grid.lines) == 1 and len(columns) > 1 and not fields:
        for column in grid.columns:
            if column.sort is Sort.TEXT and not (words.is_label(column.name) or words.word(column.name) == "portfolio"):
                grid.numbers(column)
        labels = asset_labels(columns, grid) if grid.header else None
        return pd.Series(grid.matrix(columns)[0], index=labels)
    if names is None and len(grid.lines) > 1 and any(column.sort is Sort.DATE for column in grid.columns):
        raise InputError(f"It has a row for each date, but the {options.kind} need one number for each asset.")
    column = choose_column(columns, options, grid.notes)
    if options.kind != "budgets":
        note_percentages([column], grid, options)
    series = pd.Series(grid.numbers(column), index=names)
    if len(series) > 2 and words.word(series.index[-1]) in words.SUMMARIES and _is_sum(series.to_numpy()):
        grid.notes.append(f"Left out the last row, {series.index[-1]!r}, which is the sum of the others.")
        return series.iloc[:-1]
    return series


def _is_sum(values: np.ndarray) -> bool:
    """Whether the last row is the sum of the others, but for rounding. Total is also a company."""
    with np.errstate(all="ignore"):
        sums = np.nansum(values[:-1], axis=0)
        return bool(np.all(np.abs(values[-1] - sums) < 5e-3 * np.abs(sums).max()))


def probability_series(grid: Grid, options: Options) -> pd.Series:
    """One number a scenario, in the order of the file. The column may stand among the scenarios themselves."""
    roles = find_roles(grid, options)
    if not roles.values:
        raise InputError(
            f"It has no column of probabilities. If every column holds them, give {option('index', 'none')}."
        )
    if len(grid.lines) == 1 and roles.index is None:
        return pd.Series(grid.matrix(roles.values)[0])
    values = grid.numbers(choose_column(roles.values, options, grid.notes))
    return pd.Series(values, index=text_index(roles.texts[0]) if roles.index is None and roles.texts else roles.index)


def checked_series(series: pd.Series, options: Options) -> pd.Series:
    if options.kind != "probabilities":
        unnamed = isinstance(series.index, pd.RangeIndex)
        if not unnamed or options.columns is not None or options.exclude:
            series = series.iloc[chosen_assets(series.index, options)]
    if (bad := ~np.isfinite(series.to_numpy())).any():
        labels = series.index[bad]
        which = f"entry {listed(labels + 1)}" if isinstance(series.index, pd.RangeIndex) else listed(map(day, labels))
        raise InputError(f"The {options.kind} have no finite number for {which}. Fill it in.")
    # Also a copy, so that no file stays mapped.
    return (series.astype(np.float64) / (100 if options.percent else 1)).rename(options.kind)
