"""The one reader of tables."""

import datetime
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbcp.errors import InputError, warn
from rbcp.tables import labelled, sizes
from rbcp.tables.delimited import read_delimited
from rbcp.tables.gaps import without_gaps
from rbcp.tables.grid import Grid
from rbcp.tables.headings import name_columns
from rbcp.tables.numpy_files import read_npy, read_npz
from rbcp.tables.options import Options, option
from rbcp.tables.parquet import read_parquet
from rbcp.tables.scenarios import scenario_frame
from rbcp.tables.selection import chosen_rows, oldest_first, with_assets
from rbcp.tables.sources import Content, Source, open_source, source_name
from rbcp.tables.workbook import read_workbook


def read_table(
    source: Source,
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
) -> Any:
    """Read a CSV, TSV, xlsx, Parquet, .npy or .npz file, compressed or not, as people save them.

    ``source`` is a path, an open file, or ``"-"`` for standard input. ``kind`` says what it holds:

    - ``"returns"``, ``"losses"``, ``"prices"`` or None for any of them: a DataFrame of scenarios by assets, oldest
      first. That of a .npy file is a read-only view of the file, which is not loaded.
    - ``"covariance"``: a square DataFrame.
    - ``"budgets"``, ``"weights"`` or ``"mean"``: a Series by asset. ``"probabilities"``: a Series by scenario.

    To choose: ``sheet`` (of a workbook, or an array of an .npz file), ``columns`` to keep, assets to ``exclude``,
    the dates ``since`` and ``until`` (inclusive, as in 2020 or 2020-03-31), and the ``field`` of a file that has
    several for each asset. ``transpose`` is for a file with an asset on each row. ``log_returns`` says that the file
    holds log returns, which are turned into simple ones. ``gaps`` is ``"refuse"``, ``"drop-rows"``,
    ``"drop-assets"``, ``"carry-forward"`` (prices only) or ``"keep"`` (as NaN, for a backtest).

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
    )
    name = source_name(source)
    notes: list[str] = []
    try:
        table = _read(open_source(source), options, Path(name).name.partition(".")[0], notes)
    except InputError as exc:
        raise InputError(f"{name}: {exc}") from exc.__cause__
    except (OSError, UnicodeError) as exc:
        raise InputError(f"{name}: It cannot be read: {getattr(exc, 'strerror', None) or exc}.") from exc
    except MemoryError as exc:
        raise InputError(f"{name}: It does not fit in memory. Save it as .npy, which is not loaded.") from exc
    if options.removed:
        table.attrs["removed"] = tuple(options.removed)
    for note in notes:
        warn(f"{name}: {note}")
    return table


def _read(content: Content, options: Options, stem: str, notes: list[str]) -> pd.DataFrame | pd.Series:
    if options.sheet is not None and content.format not in ("xlsx", "npz"):
        raise InputError(f"It is not a workbook, so it has no sheets. Leave out {option('sheet')}.")
    table = _load(content, options, notes)
    if isinstance(table, Grid):
        name_columns(table, options)
        table.settle_decimal(options)
    if options.kind == "covariance":
        frame = labelled.covariance_frame(table, options) if isinstance(table, Grid) else table
        return labelled.checked_covariance(frame, options, notes)
    if not options.scenarios:
        return labelled.checked_series(_series(table, options), options)
    mapped = content.format == "npy" and content.path is not None and not isinstance(table, Grid)
    if mapped and (
        options.columns or options.exclude or options.log_returns or options.gaps.startswith(("drop", "carry"))
    ):
        sizes.check_memory(4 * content.data.size)
    if not isinstance(table, Grid):
        frame = with_assets(table.T if options.transpose else table, options)
    elif options.transpose:
        frame = with_assets(labelled.transposed_frame(table, options), options)
    else:
        frame = scenario_frame(table, options, stem)
        if isinstance(frame.index, pd.RangeIndex):
            # Rows without labels go by their lines in messages, and by their positions in the end.
            lines = pd.Index(table.lines, name=table.unit)
            frame.index = lines
            frame = _finished(frame, options, notes, mapped)
            frame.index = pd.RangeIndex(len(lines)) if len(frame) == len(lines) else lines.get_indexer(frame.index)
            return frame
    return _finished(frame, options, notes, mapped)


def _load(content: Content, options: Options, notes: list[str]) -> Grid | pd.DataFrame:
    if content.format == "parquet":
        return read_parquet(content.data, notes)
    if content.format in ("npy", "npz"):
        return (read_npy if content.format == "npy" else read_npz)(content, options, notes)
    return (read_workbook if content.format == "xlsx" else read_delimited)(content.data, options, notes)


def _series(table: Grid | pd.DataFrame, options: Options) -> pd.Series:
    if isinstance(table, Grid):
        return (labelled.probability_series if options.kind == "probabilities" else labelled.asset_series)(
            table, options
        )
    if 1 not in table.shape:
        raise InputError(f"The {options.kind} must be one row or column of numbers, but their shape is {table.shape}.")
    return table.iloc[:, 0] if table.shape[1] == 1 else table.iloc[0]


def _finished(frame: pd.DataFrame, options: Options, notes: list[str], mapped: bool) -> pd.DataFrame:
    frame = oldest_first(frame, options, notes)
    rows = chosen_rows(frame.index, options)
    # Looking for gaps would read a mapped file through. The first pass of a solve refuses them anyway.
    if options.gaps == "keep":
        frame = frame.iloc[rows]
    elif not mapped or options.gaps != "refuse":
        frame = without_gaps(frame, rows, options, notes)
    if options.log_returns:
        frame = -np.expm1(-frame) if options.kind == "losses" else np.expm1(frame)
    return frame
