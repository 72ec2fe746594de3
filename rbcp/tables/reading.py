"""The one reader of tables."""

import datetime
import traceback
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data import words
from rbcp.data.assets import listed
from rbcp.errors import InputError, warn
from rbcp.tables import labelled, sizes
from rbcp.tables.codes import note_percent, prepare_cells, refuse_codes, without_codes
from rbcp.tables.delimited import read_delimited
from rbcp.tables.folders import Member, is_folder, members
from rbcp.tables.gaps import carried_forward, without_gaps
from rbcp.tables.grid import Column, Grid
from rbcp.tables.headings import name_columns
from rbcp.tables.joining import joined
from rbcp.tables.numpy_files import read_npy, read_npz
from rbcp.tables.options import Options, option
from rbcp.tables.parquet import read_parquet
from rbcp.tables.scenarios import scenario_frame
from rbcp.tables.selection import chosen_assets, chosen_rows, oldest_first, with_assets
from rbcp.tables.sources import Content, Source, open_source, source_name
from rbcp.tables.workbook import read_workbook


def read_table(
    source: Source | Sequence[Source],
    kind: str | None = None,
    *,
    sheet: str | int | None = None,
    columns: Sequence[Hashable] | None = None,
    exclude: Sequence[Hashable] | None = None,
    since: str | int | datetime.date | None = None,
    until: str | int | datetime.date | None = None,
    field: str | None = None,
    transpose: bool = False,
    gaps: str = "refuse",
    log_returns: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    header: int | None = None,
    index: str | int | None = None,
    missing: Sequence[str | float] | str | float | None = None,
    percent: bool = False,
    table: str | int | None = None,
) -> Any:
    """Read a CSV, TSV, Parquet, .npy or .npz file or a workbook, compressed or not, as people save them.

    ``source`` is a path, an open file, or ``"-"`` for standard input. A folder or a list stands for files that are
    joined on their dates, and a file of one asset then gives it its name. ``kind`` says what it holds:

    - ``"returns"``, ``"losses"``, ``"prices"`` or None for any of them: a DataFrame of scenarios by assets, oldest
      first. That of a .npy file is a read-only view of the file, which is not loaded.
    - ``"covariance"``: a square DataFrame.
    - ``"budgets"``, ``"weights"`` or ``"mean"``: a Series by asset. ``"probabilities"``: a Series by scenario.

    To choose: ``sheet`` (of a workbook, or an array of an .npz file), one ``table`` of several by number or title,
    ``columns`` to keep, assets to ``exclude``, the dates ``since`` and ``until`` (inclusive, as in 2020 or
    2020-03-31), and the ``field`` of a file that has several for each asset. ``transpose`` is for a file with an
    asset on each row.

    To say what the numbers are: ``percent``, which divides them by 100; ``log_returns``, which turns them into simple
    ones; and the codes that stand for a ``missing`` value, such as ``[-99.99, "C"]``. ``gaps`` is ``"refuse"``,
    ``"drop-rows"``, ``"drop-assets"`` or ``"carry-forward"`` (prices only); or for a backtest ``"keep"`` (as NaN) or
    ``"carry-inside"``, which fills only the gaps between two prices.

    The rest is found out from the file, and an error names the option if it cannot be: ``encoding``, ``delimiter``,
    the ``decimal`` mark, ``date_format`` (``"day-first"``, ``"month-first"``, ``"year-first"`` or a pattern), the
    line of the ``header`` (0 for none), and the column that is the ``index`` (``"none"`` for none). Sheets, lines
    and columns count from 1. Whatever is left out, filled in or guessed is reported by a ``DataWarning``.

    >>> import io
    >>> file = io.StringIO("Datum;Gold;Öl\\n30.01.2024;1,5%;(0,25%)\\n31.01.2024;-0,5%;2%\\n")
    >>> read_table(file, "returns").to_dict("list")
    {'Gold': [0.015, -0.005], 'Öl': [-0.0025, 0.02]}
    """
    options = Options(
        kind=kind,
        sheet=sheet,
        columns=columns,
        exclude=exclude,
        since=since,
        until=until,
        field=field,
        transpose=transpose,
        gaps=gaps,
        log_returns=log_returns,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        date_format=date_format,
        header=header,
        index=index,
        missing=missing,
        percent=percent,
        table=table,
    )
    sources = list(source) if isinstance(source, list | tuple) else None
    name = ", ".join(map(source_name, sources[:3])) + ", ..." * (len(sources) > 3) if sources else "the list"
    name = name if sources is not None else source_name(source)  # type: ignore[arg-type]
    notes: list[str] = []
    with _explained(name):
        if sources is not None or is_folder(source):
            result = _read_several([source] if sources is None else sources, options, notes)  # type: ignore[list-item]
        else:
            result = _read(source, options, Path(name).name.partition(".")[0], notes)  # type: ignore[arg-type]
    if options.removed:
        result.attrs["removed"] = tuple(options.removed)
    for note in notes:
        warn(f"{name}: {note}")
    return result


@contextmanager
def _explained(name: str) -> Iterator[None]:
    """Name the file in an error. The error lets go of it too: Windows cannot save over a file that is mapped."""
    try:
        yield
    except (InputError, OSError, UnicodeError, MemoryError) as exc:
        message = str(exc)
        if isinstance(exc, MemoryError):
            message = "It does not fit in memory. Save it as .npy, which is not loaded."
        elif not isinstance(exc, InputError):
            message = f"It cannot be read: {getattr(exc, 'strerror', None) or exc}."
        link: BaseException | None = exc
        while link is not None:
            traceback.clear_frames(link.__traceback__)
            link = link.__context__
        raise InputError(f"{name}: {message}") from (exc.__cause__ if isinstance(exc, InputError) else exc)


def _read(source: Source, options: Options, stem: str, notes: list[str]) -> pd.DataFrame | pd.Series:
    content = open_source(source)
    table = _load(content, options, notes)
    if options.kind == "covariance":
        frame = labelled.covariance_frame(table, options) if isinstance(table, Grid) else table
        return labelled.checked_covariance(without_codes(frame, options), options, notes)
    if not options.scenarios:
        return labelled.checked_series(without_codes(_series(table, options), options), options)
    mapped = content.format == "npy" and content.path is not None and not isinstance(table, Grid)
    changed = options.columns or options.exclude or options.log_returns or options.percent or options.missing
    if mapped and (changed or options.gaps.startswith(("drop", "carry"))):
        sizes.check_memory(4 * content.data.size)
    frame = _frame(table, options, stem)
    if isinstance(table, Grid) and not options.transpose and isinstance(frame.index, pd.RangeIndex):
        # Rows without labels go by their lines in messages, and by their positions in the end.
        frame.index = lines = pd.Index(table.lines, name=table.unit)
        frame = _finished(frame, options, notes)
        frame.index = pd.RangeIndex(len(lines)) if len(frame) == len(lines) else lines.get_indexer(frame.index)
        return frame
    # Looking for gaps or codes would read a mapped file through. Scenarios and the first pass of a solve do that.
    if mapped and options.gaps in ("refuse", "keep") and not (options.percent or options.missing):
        return _finished(frame, options, notes, unread=True)
    return _finished(frame, options, notes)


def _read_several(sources: list[Source], options: Options, notes: list[str]) -> pd.DataFrame:
    if not options.scenarios:
        raise InputError("Only returns, losses and prices can be joined from a folder or a list. Name one file.")
    excluded, wanted = ({words.word(name) for name in names or ()} for names in (options.exclude, options.columns))
    files, pieces, faults, told, gone = members(sources, notes), [], [], dict[str, list[str]](), []
    for member in files:
        if member.asset and words.word(member.asset) in excluded:
            gone.append(member.asset)
            continue
        own: list[str] = []
        try:
            with _explained(member.title):
                pieces.append((member, _piece(member, options, own, gone)))
        except InputError as fault:
            if not wanted or words.word(member.asset) in wanted:
                raise
            faults.append(fault)
        for note in own:
            told.setdefault(note, []).append(member.title)
    # A fault does no harm in a file that holds none of the assets asked for.
    if faults and not wanted <= {words.word(name) for _, frame in pieces for name in frame.columns}:
        raise faults[0]
    if not pieces:
        raise InputError("No asset is left to read. Exclude fewer.")
    notes += [f"In {listed(titles, most=3)}: {note}" for note, titles in told.items()]
    frames = [frame for _, frame in pieces]
    if all(not member.asset and frame.columns.equals(frames[0].columns) for member, frame in pieces):
        from rbcp.data.stores.parquet import folder_dates

        numbered = not isinstance(frames[0].index, pd.DatetimeIndex)
        frame = pd.concat(frames, ignore_index=numbered)
        dates = folder_dates([member.title for member, _ in pieces]) if numbered else None
        if dates is not None and (dates := dates.repeat([len(piece) for piece in frames])).is_unique:
            frame.index = dates
    else:
        frame = joined([(repr(member.title), frame) for member, frame in pieces])
    options.removed += [name for name in dict.fromkeys(gone) if name not in frame.columns]
    return _finished(frame.iloc[:, chosen_assets(frame.columns, options, left_out=gone)], options, notes)


def _piece(member: Member, options: Options, notes: list[str], gone: list[str]) -> pd.DataFrame:
    """One file of several. Of the columns to keep or to exclude, it has only some."""
    table = _load(open_source(member.source), options, notes)
    headings = {words.word(column.name if isinstance(column, Column) else column) for column in table.columns}
    headings.discard(words.word(member.asset))
    columns, exclude = (
        [name for name in names or () if words.word(name) in headings] for names in (options.columns, options.exclude)
    )
    own = replace(options, columns=columns or None, exclude=exclude, since=None, until=None)
    frame = _frame(table, own, member.asset or "asset")
    gone += [*map(str, exclude), *map(str, own.removed)]
    if frame.shape[1] == 1 and member.asset and not own.removed and not columns:
        frame.columns = pd.Index([member.asset])
    return frame


def _load(content: Content, options: Options, notes: list[str]) -> Grid | pd.DataFrame:
    if options.sheet is not None and content.format not in ("workbook", "npz"):
        raise InputError(f"It is not a workbook, so it has no sheets. Leave out {option('sheet')}.")
    if options.table not in (None, 1, "1") and content.format not in ("workbook", "text"):
        raise InputError(f"A file of its format holds one table. Leave out {option('table')}.")
    table: Grid | pd.DataFrame
    if content.format == "parquet":
        table = read_parquet(content.data, notes)
    elif content.format in ("npy", "npz"):
        table = (read_npy if content.format == "npy" else read_npz)(content, options, notes)
    else:
        table = (read_workbook if content.format == "workbook" else read_delimited)(content.data, options, notes)
    if isinstance(table, Grid):
        prepare_cells(table, options)
        name_columns(table, options)
        table.settle_decimal(options)
    return table


def _frame(table: Grid | pd.DataFrame, options: Options, stem: str) -> pd.DataFrame:
    if not isinstance(table, Grid):
        return with_assets(table.T if options.transpose else table, options)
    if options.transpose:
        return with_assets(labelled.transposed_frame(table, options), options)
    return scenario_frame(table, options, stem)


def _series(table: Grid | pd.DataFrame, options: Options) -> pd.Series:
    if isinstance(table, Grid):
        return (labelled.probability_series if options.kind == "probabilities" else labelled.asset_series)(
            table, options
        )
    if 1 not in table.shape:
        raise InputError(f"The {options.kind} must be one row or column of numbers, but their shape is {table.shape}.")
    return table.iloc[:, 0] if table.shape[1] == 1 else table.iloc[0]


def _finished(frame: pd.DataFrame, options: Options, notes: list[str], *, unread: bool = False) -> pd.DataFrame:
    whole = without_codes(oldest_first(frame, options, notes), options)
    rows = chosen_rows(whole.index, options)
    if not unread:
        refuse_codes(whole.iloc[rows], options)
    if options.gaps == "carry-inside":
        frame = carried_forward(whole, rows, notes, inside=True)
    else:
        frame = whole.iloc[rows] if unread or options.gaps == "keep" else without_gaps(whole, rows, options, notes)
    note_percent(frame, options, notes)
    if options.percent:
        frame = frame / 100
    if options.trusts_numbers:
        frame.attrs["screened"] = True
    if options.log_returns:
        with np.errstate(over="ignore"):
            frame = -np.expm1(-frame) if options.kind == "losses" else np.expm1(frame)
    return frame
