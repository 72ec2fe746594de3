"""Tables as files that a spreadsheet opens safely and ``read_table`` reads back exactly."""

import datetime
import gzip
import math
import numbers
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import pandas as pd

from rbcp.errors import InputError
from rbcp.results.text import plain, spelt
from rbcp.support.atomic_write import PathLike, atomic_write
from rbcp.tables.formulas import defused

SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".parquet")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def _rows(frame: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    yield (" ".join(str(name) for name in frame.index.names if name is not None), *frame.columns)
    yield from frame.itertuples(name=None)


def _is_missing(value: Any) -> bool:
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))


def _field(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, numbers.Real):
        return str(value)
    text = "" if _is_missing(value) else defused(spelt(value))
    # The other delimiters are quoted too, as a spreadsheet picks its own by locale.
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _lines(frame: pd.DataFrame, delimiter: str) -> Iterator[str]:
    return (delimiter.join(map(_field, row)) + "\n" for row in _rows(frame))


def csv_text(frame: pd.DataFrame, delimiter: str = ",") -> str:
    """The index and columns, with every digit. Text that a spreadsheet would run gets an apostrophe.

    >>> print(csv_text(pd.DataFrame({"weight": [-0.1]}, index=["=1+1"])), end="")
    ,weight
    '=1+1,-0.1
    """
    return "".join(_lines(frame, delimiter))


def write_table(table: pd.DataFrame | Mapping[str, pd.DataFrame], path: PathLike) -> None:
    """Write in the format that the suffix names. Only xlsx has sheets: the other formats take the first."""
    sheets = {"Sheet1": table} if isinstance(table, pd.DataFrame) else table
    frame, name = next(iter(sheets.values())), Path(path).name.lower()
    if not name.endswith(SUFFIXES):
        raise InputError(f"Cannot tell a format from the name {str(path)!r}. End it in one of {', '.join(SUFFIXES)}.")
    with atomic_write(path) as file:
        if name.endswith(".xlsx"):
            _write_workbook(sheets, file)
        elif name.endswith(".parquet"):
            # A column of Parquet has one type, and a row for cash may stand among numbered assets.
            mixed = frame.index.nlevels == 1 and frame.index.inferred_type.startswith("mixed")
            frame.rename(columns=spelt, index=spelt if mixed else None).to_parquet(file)
        else:
            text = csv_text(frame, "\t" if name.endswith((".tsv", ".tsv.gz")) else ",")
            # Without the mark, Excel reads accents in the local code page.
            data = text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace")
            file.write(gzip.compress(data, mtime=0) if name.endswith(".gz") else data)


def _write_workbook(sheets: Mapping[str, pd.DataFrame], file: IO[bytes]) -> None:
    from openpyxl import Workbook

    for frame in sheets.values():
        if len(frame) >= _SHEET_ROWS or frame.shape[1] >= _SHEET_COLUMNS:
            raise InputError(
                f"A table of {len(frame):,} rows and {frame.shape[1]:,} columns does not fit a worksheet. "
                "Write .csv or .parquet."
            )
    book = Workbook(write_only=True)
    for title, frame in sheets.items():
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]']", " ", plain(title))[:31])
        sheet.freeze_panes = "B2"
        sheet.column_dimensions["A"].width = min(max([10, *(len(plain(label)) for label in frame.index[:999])]), 58) + 2
        sheet.sheet_format.defaultColWidth = 15
        for row in _rows(frame):
            sheet.append([_cell(sheet, value) for value in row])
    book.save(file)


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if _is_missing(value):
        return None
    if isinstance(value, datetime.datetime):
        moment = value.replace(tzinfo=None)
        return moment.date() if moment.time() == datetime.time() else moment
    number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    # Left to itself, openpyxl rounds a float to 16 digits and takes text that starts with "=" for a formula.
    cell = WriteOnlyCell(sheet, _field(value) if number else plain(value))
    cell.data_type = "n" if number else "s"
    if not number and defused(cell.value) != cell.value:
        cell.quotePrefix = True
    return cell
