"""Choosing assets and dates."""

from collections.abc import Hashable, Iterable, Sequence

import pandas as pd

from rbcp.data import words
from rbcp.data.assets import listed, positions
from rbcp.errors import InputError
from rbcp.tables.options import Options, option


def choose(names: Sequence[str], wanted: str | int, what: str) -> int:
    """The position of a sheet or a column that is given by its name, or else by its number from 1."""
    for form in (str, words.word):
        matches = [i for i, name in enumerate(names) if form(name) == form(wanted) != ""]
        if len(matches) == 1 and not isinstance(wanted, int):
            return matches[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"It has no {what} {wanted!r}. Give a number from 1 to {len(names)}, or one of {listed(names)}.")


def chosen_assets(names: Sequence[Hashable] | pd.Index, options: Options, left_out: Iterable[str] = ()) -> list[int]:
    """The positions of the assets to keep, in the order of ``columns``. ``left_out`` may be excluded to no effect."""
    index = pd.Index(names)
    known = index.unique()
    kept = known if options.columns is None else known[positions(options.columns, known, "columns to read")]
    gone = {words.word(name) for name in left_out} - {words.word(name) for name in known}
    excluded = [name for name in options.exclude or () if words.word(name) not in gone]
    kept = kept[~kept.isin(known[positions(excluded, known, "columns to exclude")])]
    if kept.empty:
        raise InputError("No asset is left to read. It needs a column of numbers that is not excluded.")
    repeated = index[index.duplicated() & index.isin(kept)].unique()
    if len(repeated):
        raise InputError(f"The asset name {listed(repeated)} is used more than once. Rename or delete one.")
    options.removed += known[~known.isin(kept)].tolist()
    return index.get_indexer_for(kept).tolist()


def with_assets(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    kept = chosen_assets(frame.columns, options)
    return frame if kept == list(range(frame.shape[1])) else frame.iloc[:, kept]


def day(label: object) -> str:
    return str(label).removesuffix(" 00:00:00")


def oldest_first(frame: pd.DataFrame, options: Options, notes: list[str]) -> pd.DataFrame:
    """Rows in the order of their dates, or of a number that is headed as a time."""
    index = frame.index
    counted = index.dtype.kind in "if" and words.is_time(str(index.name)) and index.is_monotonic_decreasing
    if not isinstance(index, pd.DatetimeIndex) and not counted:
        return frame
    if index.has_duplicates and not counted:
        repeated = f"The date {day(index[index.duplicated()][0])} is on more than one row."
        if options.kind == "prices":
            raise InputError(f"{repeated} Keep one; or if each row is one asset, add a column of their names.")
        notes.append(f"{repeated} Each row counts as a scenario.")
    if index.is_monotonic_increasing:
        return frame
    was = "newest first" if index.is_monotonic_decreasing else "out of order"
    notes.append(f"Its rows were {was}, and are now oldest first.")
    frame = frame.sort_index(kind="stable")
    frame.attrs["reordered"] = True
    return frame


def chosen_rows(index: pd.Index, options: Options) -> slice:
    """The rows from ``since`` to ``until``, of an index that is in order."""
    if options.since is None and options.until is None:
        return slice(0, len(index))
    if not isinstance(index, pd.DatetimeIndex):
        labelled = options.index not in (None, "none") or index.name not in (None, "line", "row")
        way_out = (
            f"If the labels of its rows are dates, give their pattern, as in {option('date_format', '%d%m%Y')}."
            if labelled
            else f"If it has a column of them, name that with {option('index')}."
        )
        raise InputError(f"It has no dates for since and until to choose from. {way_out}")
    start = 0 if options.since is None else int((index < options.since).sum())
    stop = len(index) if options.until is None else int((index <= options.until).sum())
    if start >= stop:
        raise InputError(
            f"No row lies between since and until. Its dates run from {day(index[0])} to {day(index[-1])}."
        )
    return slice(start, stop)
