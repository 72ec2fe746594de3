"""The one reader of tables."""

import datetime
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbcp.errors import InputError, warn
from rbcp.tables import labelled, sizes
from rbcp.tables.codes import note_percent, refuse_codes, without_codes
from rbcp.tables.folders import is_folder, read_several
from rbcp.tables.gaps import carried_forward, without_gaps
from rbcp.tables.grid import Grid
from rbcp.tables.loading import frame_of, load
from rbcp.tables.options import Options
from rbcp.tables.selection import chosen_rows, oldest_first
from rbcp.tables.sources import Source, explained, open_source, source_name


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
    sources: list[Source] = list(source) if isinstance(source, list | tuple) else [source]  # type: ignore[list-item]
    name = ", ".join(map(source_name, sources[:3])) + ", ..." * (len(sources) > 3) or "The list"
    notes: list[str] = []
    with explained(name):
        if isinstance(source, list | tuple) or is_folder(source):
            result = _finished(read_several(sources, options, notes), options, notes)
        else:
            result = _read(sources[0], options, Path(name).name.partition(".")[0], notes)
    if options.removed:
        result.attrs["removed"] = tuple(options.removed)
    for note in notes:
        warn(f"{name}: {note}")
    return result


def _read(source: Source, options: Options, stem: str, notes: list[str]) -> pd.DataFrame | pd.Series:
    content = open_source(source)
    table = load(content, options, notes)
    if options.kind == "covariance":
        frame = labelled.covariance_frame(table, options) if isinstance(table, Grid) else table
        return labelled.checked_covariance(without_codes(frame, options), options, notes)
    if not options.scenarios:
        return labelled.checked_series(without_codes(_series(table, options), options), options)
    mapped = content.format == "npy" and content.path is not None and not isinstance(table, Grid)
    changed = options.columns or options.exclude or options.log_returns or options.percent or options.missing
    if mapped and (changed or options.gaps.startswith(("drop", "carry"))):
        sizes.check_memory(4 * content.data.size)
    frame = frame_of(table, options, stem)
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
