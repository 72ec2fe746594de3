"""Tables of scenarios by assets, from the shapes that files have: wide, long, or several fields for each asset."""

import unicodedata

import numpy as np
import pandas as pd

from rbcp.data import words
from rbcp.data.assets import listed
from rbcp.errors import InputError
from rbcp.tables import sizes
from rbcp.tables.bars import find_bars
from rbcp.tables.cells import Sort
from rbcp.tables.grid import Column, Grid
from rbcp.tables.headings import asset_labels, choose_column, choose_field, note_percentages
from rbcp.tables.joining import side_by_side
from rbcp.tables.options import Options, option
from rbcp.tables.roles import Roles, find_roles, settle_texts, text_index
from rbcp.tables.selection import chosen_assets, day, with_assets

# The most that a vendor says of one asset's day.
_MOST_FIELDS = 14


def scenario_frame(grid: Grid, options: Options, stem: str) -> pd.DataFrame:
    """``stem`` names the asset of a file that has the open, high, low and close of only one."""
    if (frame := side_by_side(grid, options)) is not None:
        return frame
    key = _numeric_key(grid)
    roles = find_roles(grid, options)
    if (key := key or _text_key(roles, options)) is not None and roles.index is not None:
        return with_assets(_pivoted(key, roles, grid, options), options)
    settle_texts(roles, grid, options)
    if not roles.values:
        raise InputError(f"It has labels but no column of numbers. If one is an asset, give {option('index', 'none')}.")
    columns = _of_one_field(roles, grid, options, stem)
    names = asset_labels(columns, grid)
    others = [column.name for column in grid.columns if column.name]
    _check_wanted(roles, options)
    kept = chosen_assets(names, options, left_out=others)
    columns = [columns[i] for i in kept]
    _check_assets(columns, roles, grid, options)
    if options.kind != "prices":
        note_percentages(columns, grid, options)
    return pd.DataFrame(grid.matrix(columns), index=roles.index, columns=[names[i] for i in kept], copy=False)


def _check_wanted(roles: Roles, options: Options) -> None:
    wanted = {words.word(name) for name in options.columns or ()} - {words.word(column.name) for column in roles.values}
    for column in roles.texts:
        if words.word(column.name) in wanted:
            raise InputError(f"The {column.title} was asked for, but holds text, not numbers.")


def _of_one_field(roles: Roles, grid: Grid, options: Options, stem: str) -> list[Column]:
    columns = roles.values
    if fields := list(dict.fromkeys(column.field for column in columns if column.field)):
        field = choose_field(fields, options, grid.notes)
        chosen = [column for column in columns if column.field == field]
        names = {column.name for column in chosen}
        if lacking := dict.fromkeys(column.name for column in columns if column.name not in names):
            grid.notes.append(f"Left out {listed(lacking, most=len(lacking))}, for want of the field {field!r}.")
        return chosen
    if options.columns is None and (column := _of_one_asset(roles, grid, options)) is not None:
        column.name = stem
        grid.header = grid.header or [[]]
        return [column]
    if options.field is not None:
        raise InputError(f"It has one column an asset, so no field to choose. Choose assets with {option('columns')}.")
    return columns


def _of_one_asset(roles: Roles, grid: Grid, options: Options) -> Column | None:
    """The column to read, if all are fields of one asset. Headings that are known spare looking at the numbers."""
    columns = roles.values
    quoted = {words.word(column.name) for column in columns} & words.FIELDS
    if (len(quoted) > 1 and any("close" in word for word in quoted)) or quoted >= {"open", "high", "low", "price"}:
        return choose_column(columns, options, grid.notes)
    excluded = {words.word(name) for name in options.exclude or ()}
    columns = [column for column in columns if not column.name or words.word(column.name) not in excluded]
    if not (bars := find_bars(columns, roles.index, grid.decimal)):
        return None
    # Without a header, assets are numbered from 0.
    names = {column: column.name if grid.header else str(i) for i, column in enumerate(roles.values)}
    found = f"{names[bars[0].high]!r} and {names[bars[0].low]!r} are the high and the low of one asset"
    if len(bars) > 1 or len(columns) > _MOST_FIELDS:
        raise InputError(
            f"By their numbers, {found}, and other assets may stand beside it. Name one column for each asset, "
            f"as in {option('columns', [names[bar.close] for bar in bars])}."
        )
    if options.field is not None:
        return choose_column(columns, options, grid.notes)
    if options.kind in ("returns", "losses"):
        raise InputError(f"By their numbers, {found}. Read the file as prices, or name a {option('field')}.")
    named = {words.word(column.name): column for column in columns}
    close = next((named[word] for word in words.PREFERRED["prices"] if word in named), bars[0].close)
    grid.notes.append(
        f"By their numbers, {found}, and {names[close]!r} was read as its close. Left out "
        f"{listed([names[column] for column in columns if column is not close], most=_MOST_FIELDS)}. For another "
        f"column, give {option('field')}. If some are separate assets, name them with {option('columns')}."
    )
    return close


def _check_assets(columns: list[Column], roles: Roles, grid: Grid, options: Options) -> None:
    """Refuse what is numeric but surely not assets."""
    if options.columns is not None:
        return
    dated = Column.of_cells([column.name for column in columns]).sort is Sort.DATE
    if dated and len(columns) > 1 and not isinstance(roles.index, pd.DatetimeIndex):
        raise InputError(f"Its columns are dates, not assets. Give {option('transpose', True)}.")
    for column in columns:
        if words.word(column.name) in words.PREFERRED["probabilities"] and abs(grid.numbers(column).sum() - 1) < 1e-3:
            raise InputError(
                f"The {column.title} holds probabilities, not an asset. Leave it out with "
                f"{option('exclude', column.name)}, and give this file as the probabilities too."
            )


def _numeric_key(grid: Grid) -> Column | None:
    """The column of assets in a long table, where they are numbers. It is taken out of the grid."""
    keys = [column for column in grid.columns if words.word(column.name) in words.ASSETS | {"id"}]
    if not keys or len(grid.columns) < 3 or any(column.sort is not Sort.FRACTION for column in keys):
        return None
    values = keys[0].parsed(grid.decimal)[0]
    numbered = np.array_equal(values, np.floor(values), equal_nan=True) and not (values < 0).any()
    times = [column for column in grid.columns if column.sort is Sort.DATE or words.is_time(column.name)]
    if not (numbered and times and all(len(column.labels()[1]) < len(values) for column in (keys[0], times[0]))):
        return None
    grid.columns.remove(keys[0])
    return keys[0]


def _text_key(roles: Roles, options: Options) -> Column | None:
    """The column of assets in a long table: one that tells apart the rows with the same label."""
    if roles.index is None and len(roles.texts) > 1:
        labels = [column for column in roles.texts if words.word(column.name) in words.COUNTERS | words.TIMES]
        if labels:
            roles.index = text_index(labels[0])
            roles.texts.remove(labels[0])
    if roles.index is None or not roles.texts or not roles.values:
        return None
    named = [column for column in roles.texts if words.word(column.name) in words.ASSET_TEXTS]
    named.sort(key=lambda column: words.word(column.name).startswith("name"))
    if not roles.index.has_duplicates:
        # One asset, or assets that share no date.
        return named[0] if named and len(roles.values) == 1 else None
    if named:
        return named[0]
    fields = {words.word(column.name) for column in roles.values} & set(words.PREFERRED[options.kind])
    one_value = len(roles.values) == 1 or options.field is not None or fields
    return max(roles.texts, key=lambda column: len(column.values)) if one_value else None


def _pivoted(key: Column, roles: Roles, grid: Grid, options: Options) -> pd.DataFrame:
    assert roles.index is not None
    if not roles.values:
        raise InputError(f"It has dates and names, but no column of values. See {option('index')}.")
    values = grid.numbers(choose_column(roles.values, options, grid.notes))
    assets, names = key.labels()
    if "" in names:
        row = int(np.argmax(assets == names.index("")))
        raise InputError(f"The asset in {key.title}, {grid.place(row)}, is missing. Fill it in, or delete the row.")
    assets, names = _one_spelling(assets, names, grid.notes)
    rows, index = roles.index.factorize(sort=roles.index.dtype.kind in "Mif")
    sizes.check_columns(len(names))
    sizes.check_memory(17 * len(index) * len(names))
    cells = rows * len(names) + assets
    if np.bincount(cells).max() > 1:
        second = int(pd.Index(cells).duplicated().argmax())
        first = int(np.argmax(cells == cells[second]))
        raise InputError(
            f"{names[assets[second]]!r} has two values for {day(index[rows[second]])!r}, in {grid.place(first)} and "
            f"{grid.place(second)}. Keep one."
        )
    matrix = np.full((len(index), len(names)), np.nan)
    matrix[rows, assets] = values
    return pd.DataFrame(matrix, index=index.rename(roles.index.name), columns=names, copy=False)


def _one_spelling(assets: np.ndarray, names: list[str], notes: list[str]) -> tuple[np.ndarray, list[str]]:
    """A name typed on every row may change its case or the coding of its accents from one to the next."""
    codes, _ = pd.factorize(np.array([unicodedata.normalize("NFKC", name).casefold() for name in names], dtype=object))
    repeated = pd.Index(codes).duplicated()
    if repeated.any():
        spellings = listed(np.array(names, dtype=object)[repeated])
        notes.append(f"{spellings} and a name that differs only in case or coding were taken for one asset.")
    return codes[assets], [name for name, again in zip(names, repeated, strict=True) if not again]
