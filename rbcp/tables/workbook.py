"""Workbooks: xlsx, xls, xlsb and ods. A formula gives the value that was last saved for it, and is never run."""

import datetime
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from rbcp.data import words
from rbcp.data.assets import listed
from rbcp.errors import InputError
from rbcp.tables import sizes
from rbcp.tables.cells import Cell, Row, trimmed
from rbcp.tables.grid import Grid
from rbcp.tables.layout import END_ROWS, grid_of_rows, has_number
from rbcp.tables.options import Options, option
from rbcp.tables.selection import choose
from rbcp.tables.sources import SAVE_AS
from rbcp.tables.splitting import chosen_table
from rbcp.tables.uncomputed import doubtful_cells, refusal

# What the reader's process takes before it reads a cell.
_INTERPRETER_BYTES = 256 << 20
_STRAY = "Delete any stray cell far from the table (Ctrl+End finds it), or save the table as CSV."


class Workbook:
    """``titles`` are those of all worksheets, and ``visible`` those that are not hidden."""

    def __init__(self, process: Any, data: pa.Buffer) -> None:
        self._process, self._old = process, data[:2].to_pybytes() != b"PK"
        # The cells are held there as Rust's and as Python's, and then here, twice too.
        memory = _INTERPRETER_BYTES + sizes.available_memory() // 3
        sheets = self._ask((sys.path, memory, data.to_pybytes()))
        if not sheets:
            raise InputError("The workbook has no worksheet.")
        self.titles: list[str] = [title for title, _ in sheets]
        self.visible: list[str] = [title for title, shown in sheets if shown] or self.titles

    def rows(self, title: str, count: int | None = None) -> list[Row]:
        """From the cell A1 on."""
        return [_row(values) for values in self._ask((title, count))]

    def _ask(self, request: tuple[Any, ...]) -> Any:
        try:
            pickle.dump(request, self._process.stdin, protocol=5)
            self._process.stdin.flush()
            answer = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError) as exc:
            raise InputError(f"The workbook is damaged, or a sheet does not fit in memory. {_STRAY}") from exc
        if isinstance(answer, str):
            if "limit" in answer.lower():
                raise InputError(f"A sheet spans more cells than can be read ({answer[:200]}). {_STRAY}")
            if "password" in answer.lower():
                raise InputError("The workbook has a password. Save a copy without one.")
            if self._old and "file format" in answer:
                raise InputError(f"It is an old Excel workbook that is damaged, or another Office file. {SAVE_AS}")
            raise InputError(f"The workbook is damaged ({answer[:200]}). Open it and save it again.")
        return answer


@contextmanager
def opened_workbook(data: pa.Buffer) -> Iterator[Workbook]:
    # The script is given our path, so that it finds the packages that we do.
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("cell_reader.py"))]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    try:
        yield Workbook(process, data)
    finally:
        process.kill()
        with suppress(OSError), process:
            pass


def read_workbook(data: pa.Buffer, options: Options, notes: list[str]) -> Grid:
    with opened_workbook(data) as book:
        title = _sheet(book, options, notes)
        rows = book.rows(title)
    errors, formulas = doubtful_cells(data, title)
    for (row, column), cell in (dict.fromkeys(errors, "#N/A") | dict.fromkeys(formulas, 0.0)).items():
        sizes.check_columns(column)
        rows += [[] for _ in range(row - len(rows))]
        rows[row - 1] += [""] * (column - len(rows[row - 1]))
        rows[row - 1][column - 1] = cell  # type: ignore[call-overload]
    table = chosen_table(rows, [i for i, row in enumerate(rows) if not has_number(row)], "row", options, notes)
    span = slice(None) if table is None else slice(table.start, table.stop)
    try:
        grid = grid_of_rows(rows[span], range(1, len(rows) + 1)[span], "row", options, notes)
    except InputError as exc:
        if formulas:
            raise InputError(refusal(formulas)) from exc
        raise
    if table is not None:
        grid.inherit(table.names)
    # A formula that is not read, as in a row of totals, does no harm.
    lines = {*grid.lines, *range(grid.lines[0] - len(grid.header), grid.lines[0])}
    used = {cell: text for cell, text in formulas.items() if cell[0] in lines}
    for position in {column for _, column in used}:
        grid.columns[position - 1].fault = refusal({cell: text for cell, text in used.items() if cell[1] == position})
    return grid


def _sheet(book: Workbook, options: Options, notes: list[str]) -> str:
    if options.sheet is not None:
        return book.titles[choose(book.titles, options.sheet, "sheet")]
    if len(book.visible) == 1:
        return book.visible[0]
    tables = [title for title in book.visible if any(map(has_number, book.rows(title, END_ROWS)))]
    if len(tables) <= 1:
        return (tables or book.visible)[0]
    fitting = (options.kind, *words.PREFERRED.get(options.kind, ())) if options.kind else ()
    named = [title for title in tables if words.word(title) in fitting]
    if len(named) != 1:
        raise InputError(
            f"The sheets {listed(tables)} all hold numbers. Choose one, as in {option('sheet', tables[0])}."
        )
    notes.append(f"Of the sheets {listed(tables)}, {named[0]!r} was read. For another, give {option('sheet')}.")
    return named[0]


def _row(values: list[Any]) -> Row:
    while values and values[-1] == "":
        values.pop()
    return [value if type(value) is float else _cell(value) for value in values]


def _cell(value: Any) -> Cell:
    if type(value) is int:
        return float(value)
    if isinstance(value, datetime.date):
        return value if isinstance(value, datetime.datetime) else datetime.datetime(value.year, value.month, value.day)
    return trimmed(str(value))
