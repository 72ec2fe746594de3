"""Excel workbooks. A formula gives the value that Excel last saved for it, and is never run."""

import datetime
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import pyarrow as pa

from rbcp.data import words
from rbcp.data.assets import listed
from rbcp.errors import InputError
from rbcp.tables.cells import Cell, Row, trimmed
from rbcp.tables.grid import Grid
from rbcp.tables.layout import END_ROWS, grid_of_rows, has_number
from rbcp.tables.options import Options, option
from rbcp.tables.selection import choose
from rbcp.tables.sources import seekable


def read_workbook(data: pa.Buffer, options: Options, notes: list[str]) -> Grid:
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        # They are about styles and extensions, which play no part here.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            with closing(load_workbook(seekable(data), read_only=True, data_only=True, keep_links=False)) as book:
                rows = list(_rows(_sheet(book.worksheets, options, notes)))
        except (InputError, MemoryError):
            raise
        except Exception as exc:  # openpyxl has no error of its own for a damaged file.
            raise InputError(f"The workbook is damaged ({exc}). Open it and save it again.") from exc
    return grid_of_rows(rows, range(1, len(rows) + 1), "row", options, notes)


def _sheet(sheets: list[Any], options: Options, notes: list[str]) -> Any:
    if options.sheet is not None:
        return sheets[choose([sheet.title for sheet in sheets], options.sheet, "sheet")]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    tables = [sheet for sheet in visible if any(map(has_number, islice(_rows(sheet), END_ROWS)))]
    if len(tables) <= 1:
        return (tables or visible)[0]
    fitting = (options.kind, *words.PREFERRED.get(options.kind, ())) if options.kind else ()
    named = [sheet for sheet in tables if words.word(sheet.title) in fitting]
    titles = listed([sheet.title for sheet in tables])
    if len(named) != 1:
        raise InputError(f"The sheets {titles} all hold numbers. Choose one, as in {option('sheet', tables[0].title)}.")
    notes.append(f"Of the sheets {titles}, {named[0].title!r} was read. For another, give {option('sheet')}.")
    return named[0]


def _rows(sheet: Any) -> Iterator[Row]:
    # Some programs state too small a size, which would cut the table short, and others a million empty rows.
    sheet.reset_dimensions()
    for values in sheet.iter_rows(values_only=True):
        yield [_cell(value) for value in values]


def _cell(value: Any) -> Cell:
    if type(value) in (float, int):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value
    return "" if value is None else trimmed(str(value))
