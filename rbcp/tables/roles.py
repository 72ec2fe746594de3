"""Which columns are assets, and which label the rows.

Dates, an index or a counter must never become an asset, and an asset must never vanish. So a column of numbers
is a label only if its values look like one. Unless its heading agrees, that is noted; in real doubt it is refused.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rbcp.data import words
from rbcp.data.dates import dates_in_parts, numeric_dates
from rbcp.errors import InputError
from rbcp.support.arrays import Array
from rbcp.tables.cells import NUMBERS, Sort, quoted, sort_of
from rbcp.tables.dates import parse_dates
from rbcp.tables.grid import Column, Grid
from rbcp.tables.options import Options, option
from rbcp.tables.selection import choose

# A run of whole numbers this long, each above the last, is no accident.
_LONG_RUN = 20
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?")


@dataclass
class Roles:
    """``index`` has the labels of the rows. ``texts`` are the columns of text that are not its source."""

    index: pd.Index | None = None
    values: list[Column] = field(default_factory=list)
    texts: list[Column] = field(default_factory=list)


def given_index(grid: Grid, options: Options) -> Column | None:
    if options.index in (None, "none"):
        return None
    assert options.index is not None
    by_position = {column.position: column for column in grid.columns}
    names = [by_position[i].name if i in by_position else "" for i in range(1, max(by_position) + 1)]
    position = choose(names, options.index, "column") + 1
    if position not in by_position:
        raise InputError(f"Column {position} is empty, so it cannot label the rows.")
    return by_position[position]


def find_roles(grid: Grid, options: Options) -> Roles:
    given, roles = given_index(grid, options), Roles()
    chosen = {words.word(name) for name in options.columns or ()}
    labels = [] if given is None else [given]
    for column in grid.columns:
        if column is given:
            continue
        if column.sort is Sort.DATE:
            labels.append(column)
        elif column.sort is Sort.TEXT:
            (labels if _is_unknown_date(column, options) else roles.texts).append(column)
        elif (
            column.sort is Sort.BLANK or options.index == "none" or (column.name and words.word(column.name) in chosen)
        ):
            roles.values.append(column)
        else:
            (labels if _is_label(column, grid, options) else roles.values).append(column)
    if labels:
        roles.index = _index(labels[:1] if given else labels, roles, grid, options)
    return roles


def _is_unknown_date(column: Column, options: Options) -> bool:
    """Text that should be dates. Without them, the order of prices would be a guess."""
    first = str(column.values[0])
    if _CLOCK.fullmatch(first) or not re.search(r"\d", first):
        return False
    if "%" in (options.date_format or ""):
        return column.position == 1 or words.is_time(column.name)
    return "date" in words.word(column.name) and words.is_time(column.name)


def _is_whole(values: Array) -> bool:
    return bool((values[:64] == np.floor(values[:64])).all() and (values == np.floor(values)).all())


def _is_monotone(values: Array) -> bool:
    def holds(steps: Array) -> bool:
        return bool((steps > 0).all() or (steps < 0).all())

    return len(values) > 2 and holds(np.diff(values[:64])) and holds(np.diff(values))


def _is_label(column: Column, grid: Grid, options: Options) -> bool:
    """Whether a column of numbers labels the rows."""
    if column.is_index:
        return True
    values, _ = column.parsed(grid.decimal)
    named = bool(grid.header) and words.is_label(column.name) and (bool(column.name) or column is grid.columns[0])
    if named:
        # A hole in a column of labels must be reported, not turn the column into an asset.
        values = values[~np.isnan(values)]
    if not values.size or not np.isfinite(values[:64]).all():
        return False
    whole, monotone = _is_whole(values), _is_monotone(values)
    # T, DAY, PATH and Index name assets too, whose prices or losses may be whole numbers.
    sure = named and column.name != "Index" and not (column.name.isupper() and len(column.name) < 5)
    sure &= len(column.name) != 1
    if named and words.is_time(column.name):
        dated = (whole or monotone) and numeric_dates(values) is not None
        if (
            (whole and (sure or values.max() <= 31))
            or (sure and (monotone or words.word(column.name) == "date"))
            or (dated and (monotone or values.min() > 1e5))
        ):
            return True
    if named and whole and values.min() >= 0 and (sure or (monotone and values.min() <= 1)):
        return True
    if not whole or options.index is not None or len(grid.columns) == 1:
        return False
    if len(values) > 2 and numeric_dates(values, digits_only=True) is not None:
        return _noted(column, grid) if column.name else True
    return (monotone or named) and values.min() >= 0 and _counts_rows(column, values, grid, monotone)


def _counts_rows(column: Column, values: Array, grid: Grid, monotone: bool) -> bool:
    """Whole numbers that no heading explains."""
    others = [other for other in grid.columns if other is not column and other.sort is Sort.FRACTION]
    heads = [other.parsed(grid.decimal)[0][:64] for other in others[:20]]
    alone = any(not _is_whole(head[np.isfinite(head)]) for head in heads)
    small = alone and all(not (np.abs(head) >= 1).any() or _is_whole(head) for head in heads)
    consecutive = monotone and abs(values[-1] - values[0]) == len(values) - 1
    from_start, long = consecutive and values.min() <= 1, len(values) >= _LONG_RUN
    if not others or not values.any():
        return False
    likely = small or (alone and from_start) or (monotone and long and (alone or consecutive))
    if likely and len(values) > 4:
        return _noted(column, grid)
    if likely or (from_start and len(values) > 4) or (monotone and long):
        raise InputError(
            f"The whole numbers in {column.title} may count the rows or belong to an asset. Give "
            f"{option('index', column.name or column.position)} if they count, and {option('index', 'none')} if not."
        )
    return False


def _noted(column: Column, grid: Grid) -> bool:
    grid.notes.append(
        f"The whole numbers in {column.title} were taken for labels of the rows, not for an asset. "
        f"If they belong to one, give {option('index', 'none')}."
    )
    return True


def _index(labels: list[Column], roles: Roles, grid: Grid, options: Options) -> pd.Index:
    """Dates if any of the labels give them, and otherwise the first label as it is."""
    patterned = "%" in (options.date_format or "")
    for column in labels:
        expected = column.sort is Sort.TEXT and options.index is None
        if column.sort is Sort.DATE or expected or (patterned and (len(labels) == 1 or words.is_time(column.name))):
            return _with_clock(parse_dates(column, options.date_format, grid.place), roles)
    if labels[0].sort is not Sort.FRACTION:
        return text_index(labels[0])
    numbers = {column: _complete(column, grid) for column in labels}
    if (dates := dates_in_parts({words.word(column.name): values for column, values in numbers.items()})) is not None:
        return dates
    wanted = options.since is not None or options.until is not None
    for column, values in numbers.items():
        # Unnamed numbers that run without a hole are a counter, even where they could be years or days.
        skips = not column.name and _is_monotone(values) and abs(values[-1] - values[0]) >= len(values)
        digits_only = not (wanted or words.is_time(column.name) or (skips and values.min() >= 10_000))
        if (dates := numeric_dates(values, digits_only=digits_only)) is not None:
            return dates.rename(column.name or None)
    column = next((column for column in labels if words.is_time(column.name)), labels[0])
    values = numbers[column]
    if "date" in words.word(column.name) and not pd.Index(values).is_monotonic_increasing and values.max() > 1e4:
        raise InputError(
            f"The numbers in {column.title} are not dates of a known form. "
            f"Give their pattern, as in {option('date_format', '%d%m%Y')}."
        )
    return pd.Index(
        values.astype(np.int64) if _is_whole(values) and np.abs(values).max() < 2**53 else values,
        name=column.name or None,
    )


def _complete(column: Column, grid: Grid) -> Array:
    values = grid.numbers(column)
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        raise InputError(f"The label in {column.title}, {grid.place(row)}, is missing. Fill it in, or delete the row.")
    return values


def _with_clock(dates: pd.DatetimeIndex, roles: Roles) -> pd.DatetimeIndex:
    """Add the time of day, if it has a column of its own."""
    for column in roles.texts:
        if all(_CLOCK.fullmatch(str(cell)) for cell in column.values):
            roles.texts.remove(column)
            times = pd.to_timedelta([cell if cell.count(":") == 2 else cell + ":00" for cell in column.values])
            return (dates + column.spread(times.to_numpy())).rename(dates.name)
    return dates


def text_index(column: Column) -> pd.Index:
    codes, labels = column.labels()
    return pd.Index(labels, name=column.name or None)[codes]


def settle_texts(roles: Roles, grid: Grid, options: Options) -> None:
    """Text labels the rows if nothing else does. Otherwise it is left out, unless it may be an asset gone wrong."""
    excluded = {words.word(name) for name in options.exclude or ()}
    for column in list(roles.texts):
        cells = column.values[:1000]
        # One number will do, as the distinct cells of a column say little about how often each occurs.
        numeric = any(sort_of(cell) in NUMBERS for cell in cells)
        numeric |= all(re.match(r"[^\w]*\d[.,\d]", str(cell)) for cell in cells if sort_of(cell) is Sort.TEXT)
        leading = column is grid.columns[0]
        if roles.index is None and (words.is_label(column.name) if numeric else leading or words.is_label(column.name)):
            roles.index = text_index(column)
            if column.name and not words.is_label(column.name):
                grid.notes.append(f"The text in {column.title} was taken for labels of the rows, not for an asset.")
        elif numeric and column.name and not words.is_label(column.name):
            roles.values.append(column)
        elif options.columns is None and words.word(column.name) not in excluded:
            first = next(cell for cell in cells if cell != "")
            grid.notes.append(f"Left out {column.title}, which holds text such as {quoted([first])}, not numbers.")
            continue
        else:
            continue
        roles.texts.remove(column)
    roles.values.sort(key=lambda column: column.position)
