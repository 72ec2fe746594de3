"""CSV and its kin.

Python reads the two ends of a file, to find the table in it. Arrow reads the body: straight to floats where the ends
show plain numbers, and else as text. Only a small file, or one with ragged rows, goes through Python whole.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rbcp.errors import InputError
from rbcp.tables import numerals, sizes
from rbcp.tables.arrow import columns_of
from rbcp.tables.cells import Row, Sort, is_blank, majority, text_of
from rbcp.tables.delimiters import LazyRows, declared_delimiter, find_delimiter, split_rows
from rbcp.tables.encodings import to_utf8
from rbcp.tables.formulas import restored
from rbcp.tables.grid import Grid
from rbcp.tables.layout import END_ROWS, Layout, find_layout, grid_of_rows, has_number
from rbcp.tables.options import Options
from rbcp.tables.splitting import chosen_table

SMALL_BYTES = 1 << 16
_MISSING = ["", *sorted({form for text in numerals.MISSING for form in (text, text.upper(), text.title())}), "NaN"]
_ISO = re.compile(r"(1[7-9]|2[01])\d\d-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")


def read_delimited(data: pa.Buffer, options: Options, notes: list[str]) -> Grid:
    sizes.check_bytes(data.size)
    data = to_utf8(data, options.encoding, notes)
    head = _end_lines(data, END_ROWS + (options.header or 0))
    if not head:
        raise InputError("It is empty.")
    delimiter = find_delimiter([line.decode() for line in head + _end_lines(data, -10)], options)
    grid = None if options.table is not None else _quickly(data, delimiter, options, notes, plain=True)
    if grid is None:
        grid = _chosen(data, delimiter, options, notes)
    grid.delimiter = delimiter
    grid.header = [[restored(name) for name in row] for row in grid.header]
    for column in grid.columns:
        if column.sort is Sort.TEXT:
            column.rewrite(restored)
    return grid


def _chosen(data: pa.Buffer, delimiter: str, options: Options, notes: list[str]) -> Grid:
    """The grid of a file that may hold several tables."""
    sizes.check_memory(3 * data.size)
    lines = LazyRows(data.to_pybytes().splitlines(keepends=True), delimiter)
    table = chosen_table(lines, lines.numberless(), "line", options, notes)
    skipped = 0
    if table is not None:
        data, skipped = data[lines.offset(table.start) : lines.offset(table.stop)], table.start
    del lines
    grid = _quickly(data, delimiter, options, notes, skipped=skipped)
    if grid is None:
        sizes.check_memory(20 * data.size)
        rows, numbers = _rows(data.to_pybytes().splitlines(keepends=True), delimiter, skipped)
        grid = grid_of_rows(rows, numbers, "line", options, notes)
    if table is not None:
        grid.inherit(table.names)
    return grid


def _quickly(
    data: pa.Buffer, delimiter: str, options: Options, notes: list[str], *, plain: bool = False, skipped: int = 0
) -> Grid | None:
    """The grid by way of Arrow, if that is possible. ``skipped`` lines come before ``data`` in the file.

    With ``plain``, only if the body is one unbroken run of numbers, so that it cannot hide a second table.
    """
    head, tail = _end_lines(data, END_ROWS + max((options.header or 0) - skipped, 0)), _end_lines(data, -END_ROWS)
    if data.size > max(SMALL_BYTES, sum(map(len, head + tail))):
        # Whatever is wrong with such a file, reading it whole says so better, and with the right line.
        with suppress(pa.ArrowInvalid, _Irregular):
            return _read_body(data, head, tail, delimiter, options, notes, plain, skipped)
    return None


class _Irregular(Exception):
    """The ends of a file show something that Arrow would read otherwise than Python."""


def _end_lines(data: pa.Buffer, count: int) -> list[bytes]:
    """The first ``count`` lines, or the last if it is negative."""
    size = 1 << 14
    while True:
        whole = size >= data.size
        piece = data if whole else data[:size] if count > 0 else data[data.size - size :]
        lines = piece.to_pybytes().splitlines(keepends=True)
        if max(map(len, lines), default=0) > sizes.MOST_LINE_BYTES:
            raise InputError(
                f"It has a line past the limit of {sizes.MOST_LINE_BYTES >> 20} MiB. Save it with one row a scenario."
            )
        if whole or len(lines) > abs(count):
            return lines[:count] if count > 0 else lines[count:]
        size *= 4


def _rows(lines: Sequence[bytes], delimiter: str, skipped: int) -> tuple[list[Row], list[int]]:
    texts = [line.decode() for line in lines]
    if declared_delimiter(texts[0]):
        texts[0] = "\n"
    return split_rows(texts, delimiter, skipped + 1)


def _read_body(
    data: pa.Buffer,
    head: list[bytes],
    tail: list[bytes],
    delimiter: str,
    options: Options,
    notes: list[str],
    plain: bool,
    skipped: int,
) -> Grid:
    ends = head + tail
    found: list[str] = []
    try:
        rows, lines = _rows(ends, delimiter, skipped)
        layout = find_layout(rows, lines, "line", options, found)
    except InputError as exc:
        if data.size > 1 << 26 and not plain:
            raise
        raise _Irregular from exc
    first, after = (
        line - skipped - 1 for line in (lines[layout.start], [*lines, skipped + len(ends) + 1][layout.stop])
    )
    padded = delimiter.encode() + b' "' in b"".join(ends) or (
        delimiter == " " and re.search(rb"^ |  |\t| \s", head[-1])
    )
    if first >= len(head) or after <= len(head) or padded:
        raise _Irregular
    body = data[sum(map(len, head[:first])) : data.size - sum(map(len, ends[after:]))]
    width = len(rows[layout.start])
    if any(not is_blank([*names[width:]]) for names in layout.header):
        raise _Irregular
    cells = width * body.size * (after - first) / sum(map(len, ends[first:after]))
    sizes.check_memory(17 * cells)

    decimal = options.decimal or numerals.evident_decimal(text_of(cell) for row in layout.sample for cell in row)
    types = _types(layout, width, decimal or ("." if delimiter == "," else None))
    if plain and sum(map(has_number, rows[: layout.start] + rows[layout.stop :])) > 1:
        raise _Irregular
    block_size = max(1 << 20, min(1024 * len(head[-1]), 1 << 26))
    try:
        table = _parse(body, types, delimiter, decimal, block_size)
    except pa.ArrowInvalid:
        if plain:
            raise
        sizes.check_memory(body.size + 21 * cells)
        table = _parse(body, [pa.string()] * width, delimiter, decimal, block_size)
    table, kept = _without_blank_rows(table)
    if plain and kept is not None:
        raise _Irregular
    if decimal is not None:
        converted = [_converted(column, decimal, options.percent) for column in table.columns]
        table = pa.table(converted, names=table.column_names)
    # A header among the rows would have left its columns as text. That of the first column may be empty.
    if plain and pa.float64() not in table.schema.types[min(width - 1, 1) :]:
        raise _Irregular
    columns, block = columns_of(table)
    notes += found
    first += skipped + 1
    numbering = range(first, first + table.num_rows) if kept is None else first + kept
    return Grid(layout.header, columns, numbering, "line", block, decimal=decimal or "", notes=notes)


def _types(layout: Layout, width: int, decimal: str | None) -> list[pa.DataType]:
    # A leading zero marks a name, such as the ticker 0700.
    plain = re.compile(rf"-?(0|[1-9]\d*)?([{decimal}]\d*)?([eE][-+]?\d+)?", re.ASCII)
    types = []
    for column in list(zip_longest(*layout.sample, fillvalue=""))[:width]:
        texts = [text_of(cell) for cell in column]
        if decimal and all(plain.fullmatch(text) or text in _MISSING for text in texts) and set(texts) != {"NA"}:
            types.append(pa.float64())
        elif all(map(_ISO.fullmatch, texts)) and majority(texts) is Sort.DATE:
            types.append(pa.timestamp("us"))
        else:
            types.append(pa.string())
    return types + [pa.string()] * (width - len(types))


def _parse(body: pa.Buffer, types: list[pa.DataType], delimiter: str, decimal: str | None, block_size: int) -> pa.Table:
    names = [str(i) for i in range(len(types))]
    # With nothing but floats, a row of "n/a" could not be told from a blank row if both were null.
    missing = [""] if set(types) == {pa.float64()} else _MISSING
    return pyarrow.csv.read_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(column_names=names, block_size=block_size),
        # Empty lines stay, so that rows keep the numbers of their lines.
        pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True)), null_values=missing, decimal_point=decimal or "."
        ),
    )


def _without_blank_rows(table: pa.Table) -> tuple[pa.Table, np.ndarray | None]:
    """The table, and the rows that were kept if not all were."""
    blank = None
    for column in table.columns:
        empty = pc.equal(pc.utf8_trim_whitespace(column), "") if column.type == pa.string() else column.is_null()
        blank = empty if blank is None else pc.and_(blank, empty)
        if not pc.any(blank).as_py():
            return table, None
    kept = pc.invert(blank)
    return table.filter(kept), np.flatnonzero(kept.to_numpy())


def _converted(column: pa.ChunkedArray, decimal: str, percent: bool) -> pa.ChunkedArray:
    """Text as floats, if Arrow can do it alone. A first look spares it the columns of names and dates."""
    if column.type != pa.string():
        return column
    start = [text.strip() for text in column[:20].to_pylist()]
    if majority(start) in (Sort.DATE, Sort.TEXT) or any(re.match(r"0\d", text) for text in start):
        return column
    texts = pc.utf8_trim_whitespace(column)
    texts = pc.if_else(pc.is_in(texts, pa.array(_MISSING)), pa.scalar(None, pa.string()), texts)
    if decimal == ",":
        if pc.any(pc.match_substring(texts, ".")).as_py():
            return column
        texts = pc.replace_substring(texts, ",", ".")
    if any(text.endswith("%") for text in start):
        texts = pc.replace_substring_regex(texts, " ?%$", "" if percent else "e-2")
    try:
        return texts.cast(pa.float64())
    except pa.ArrowInvalid:
        return column
