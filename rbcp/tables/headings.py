"""From the rows of a header to the name of each column, and to its field where a file has several for each asset."""

from collections.abc import Sequence

import numpy as np

from rbcp.data import words
from rbcp.data.assets import listed
from rbcp.errors import InputError
from rbcp.tables.cells import Sort, quoted, trimmed
from rbcp.tables.grid import Column, Grid
from rbcp.tables.options import Options, option


def name_columns(grid: Grid, options: Options) -> None:
    """Name the columns, and drop those that have neither a name nor a value."""
    width = len(grid.columns)
    rows = [[" ".join(trimmed(text).split()) for text in row[:width]] for row in grid.header]
    rows = [row + [""] * (width - len(row)) for row in rows]
    if len(rows) > 1:
        _name_from_several(grid, rows, options)
    elif rows:
        for column, name in zip(grid.columns, rows[0], strict=True):
            column.name = name
    for column in grid.columns:
        column.is_index |= column.name in ("Unnamed: 0", "Unnamed: 0.1", "__index_level_0__") and column.position < 4
        column.name = "" if words.is_unnamed(column.name) else column.name
    grid.columns = [column for column in grid.columns if column.name or column.sort is not Sort.BLANK]
    if not grid.columns:
        raise InputError("It has no rows of numbers.")


def _name_from_several(grid: Grid, rows: list[list[str]], options: Options) -> None:
    numeric = [i for i, column in enumerate(grid.columns) if column.sort is Sort.FRACTION]
    # The first column may hold a counter, and then its headings are the names of the levels.
    numeric = numeric[1:] if numeric[:1] == [0] and len(numeric) > 1 else numeric
    levels = [row for row in rows if not all(words.is_unit(row[i]) for i in numeric)] or rows[:1]
    known = words.FIELDS | ({words.word(options.field)} if options.field else set())
    fields = next((row for row in levels if _are_fields([row[i] for i in numeric if row[i]], known, options)), None)
    others = [row for row in levels if row is not fields]
    if fields is not None and others:
        names, fields = _unmerged(others[-1], numeric), _unmerged(fields, numeric)
        if len({names[i] for i in numeric}) == 1 < len(others):
            names = _unmerged(others[-2], numeric) if len({others[-2][i] for i in numeric}) > 1 else names
    else:
        complete = [row for row in levels if len({row[i] for i in numeric} - {""}) == len(numeric)]
        names, fields = (complete or levels)[-1], None
        if len(complete) > 1 and len(numeric) > 1:
            grid.notes.append(
                f"The header has several rows, and the names are taken from {quoted(names)}. "
                f"For another row, give {option('header')}."
            )
    for i, column in enumerate(grid.columns):
        if column.sort in (Sort.FRACTION, Sort.BLANK) and (i in numeric or i > 0):
            column.name, column.field = names[i], fields[i] if fields else ""
        else:
            lowest = next((row[i] for row in reversed(rows) if not words.is_unit(row[i])), "")
            column.name = names[i] if names[i] and fields is None else lowest


def _are_fields(headings: list[str], known: frozenset[str], options: Options) -> bool:
    found = {words.word(heading) for heading in headings}
    return bool(found) and (found <= known or (options.field is not None and words.word(options.field) in found))


def _unmerged(row: list[str], numeric: list[int]) -> list[str]:
    """A merged cell has its text in the first of its columns only."""
    row = list(row)
    for i in range(numeric[0] + 1, numeric[-1] + 1):
        row[i] = row[i] or row[i - 1]
    return row


def choose_field(fields: Sequence[str], options: Options, notes: list[str]) -> str:
    """Which of several numbers for each asset to read."""
    by_word = {words.word(field): field for field in reversed(fields)}
    if options.field is not None:
        if words.word(options.field) not in by_word:
            raise InputError(f"It has no field {options.field!r}. Its fields are {listed(fields)}.")
        return by_word[words.word(options.field)]
    if len(fields) == 1:
        return fields[0]
    field = next((by_word[word] for word in words.PREFERRED.get(options.kind, ()) if word in by_word), None)
    if field is None:
        priced = options.kind in ("returns", "losses") and "close" in by_word
        raise InputError(
            f"It has several columns that could be the {options.kind or 'values'}: {listed(fields)}. "
            f"Choose one with {option('field')}." + " They look like prices: if so, read them as such." * priced
        )
    if options.scenarios:
        notes.append(f"Of {listed(fields)}, the field {field!r} was read. For another, give {option('field')}.")
    return field


def choose_column(columns: Sequence[Column], options: Options, notes: list[str]) -> Column:
    """``choose_field``, where each field is one column."""
    names = [column.name or str(column.position) for column in columns]
    return columns[names.index(choose_field(names, options, notes))]


def note_percentages(columns: Sequence[Column], grid: Grid, options: Options) -> None:
    """A heading is no ground to rescale: a worksheet that shows 1.5 under "%" may hold 0.015."""
    if options.percent:
        return
    marked = {i + 1 for row in grid.header for i, heading in enumerate(row) if "%" in heading}
    large = [c.name for c in columns if c.position in marked and (np.abs(grid.numbers(c)) > 0.9).any()]
    if large:
        grid.notes.append(
            f"The heading of {listed(large)} says per cent, but only a % sign in a cell makes 1.5 mean 0.015. "
            f"The numbers were read as written: if all are percentages, give {option('percent', True)}."
        )


def asset_labels(columns: Sequence[Column], grid: Grid) -> list[str] | list[int]:
    """The names of these columns. Without a header they are numbered from 0."""
    if not grid.header:
        return list(range(len(columns)))
    for column in columns:
        if not column.name:
            row = int(np.isnan(column.parsed(grid.decimal)[0]).argmin())
            raise InputError(
                f"Column {column.position} has numbers, first in {grid.place(row)}, but no name. Name it; or if it "
                f"labels the rows, give {option('index', column.position)}. If that {grid.unit} has a cell too "
                "many, look for a delimiter inside a number."
            )
    return [column.name for column in columns]
