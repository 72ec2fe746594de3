"""A file of groups. It holds names alone, so it has none of the numbers by which other tables are found."""

import os
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pyarrow.parquet

from rbcp.data import words
from rbcp.data.assets import listed
from rbcp.data.groups import Members, members_of
from rbcp.errors import InputError, warn
from rbcp.tables.cells import NUMBERS, sort_of, text_of
from rbcp.tables.delimiters import declared_delimiter, split_rows
from rbcp.tables.encodings import to_utf8
from rbcp.tables.formulas import restored
from rbcp.tables.selection import choose
from rbcp.tables.sources import Content, Source, explained, open_source, seekable, source_name
from rbcp.tables.workbook import opened_workbook

# The headings of a column of groups.
_GROUPS = (
    *("group", "groups", "class", "classes", "assetclass", "assetclasses", "category", "sector", "sleeve", "bucket"),
    *("industry", "region", "country", "type", "gruppe", "klasse", "anlageklasse", "groupe", "classe", "grupo"),
)
_MEMBERS = ("members", "constituents", "holdings")
_ADVICE = "Give it two columns, headed asset and group."

Rows = list[list[str]]


def members_from(groups: Any) -> Members:
    """``members_of``, which also takes the path of a file."""
    return read_groups(groups) if isinstance(groups, str | os.PathLike) else members_of(groups)


def read_groups(source: Source, part: str = "", encoding: str | None = None) -> Members:
    """Read an asset and its group on each row. ``part`` is ``SHEET``, ``COLUMN`` or ``SHEET#COLUMN``.

    >>> import io
    >>> read_groups(io.StringIO("Class;Ticker\\nequity;US\\nbonds;Govt\\nequity;EU\\n"))
    {'equity': ('US', 'EU'), 'bonds': ('Govt',)}
    """
    name = source_name(source)
    notes: list[str] = []
    with explained(name):
        rows, column = _rows(open_source(source), part, encoding, notes)
        members = members_of(_members(rows, column, notes))
    for note in notes:
        warn(f"{name}: {note}")
    return members


def _rows(content: Content, part: str, encoding: str | None, notes: list[str]) -> tuple[Rows, str]:
    """The cells, and the column that ``part`` names if it names one."""
    cells: Sequence[Sequence[Any]]
    if content.format == "workbook":
        cells, part = _sheet(content, part)
    elif content.format == "parquet":
        table = pyarrow.parquet.read_table(seekable(content.data))
        names = ["asset" if words.is_unnamed(name) else name for name in table.column_names]
        cells = [names, *(["" if cell is None else str(cell) for cell in row.values()] for row in table.to_pylist())]
    elif content.format == "text":
        data = to_utf8(content.data, encoding, notes).to_pybytes()
        cells = _split([line.decode() for line in data.splitlines(keepends=True)] or ["\n"])
    else:
        raise InputError("It holds numbers alone, but groups are names. Save them as CSV or xlsx.")
    return [[" ".join(restored(text_of(cell)).split()) for cell in row] for row in cells], part


def _sheet(content: Content, part: str) -> tuple[list[list[Any]], str]:
    with opened_workbook(content.data) as book:
        title, column = _title({title: book.rows(title, 30) for title in book.titles}, part)
        return book.rows(title), column


def _title(sheets: dict[str, Any], part: str) -> tuple[str, str]:
    """The sheet to read, of these first rows by title, and what is left of ``part``."""
    titles, (first, _, column) = list(sheets), part.partition("#")
    if first and (column or words.word(first) in map(words.word, titles)):
        return titles[choose(titles, first, "sheet")], column
    tables = [title for title in titles if sum(sum(cell != "" for cell in row) > 1 for row in sheets[title]) > 1]
    named = [title for title in tables if words.word(title) in _GROUPS]
    if len(tables) > 1 and len(named) != 1:
        raise InputError(f"The sheets {listed(tables)} all hold tables. Name one, as in FILE#{tables[0]}.")
    return (named or tables or titles)[0], first or column


def _split(lines: list[str]) -> Sequence[Sequence[Any]]:
    """The delimiter is the first that splits about as many lines as any does. A space comes last, as names have it."""
    if declared := declared_delimiter(lines[0]):
        return split_rows(lines[1:], declared)[0]
    counts = {mark: sum(mark in line.strip() for line in lines) for mark in "\t;|,"}
    return split_rows(lines, next((mark for mark in counts if 2 * counts[mark] > max(counts.values())), " "))[0]


def _members(rows: Rows, column: str, notes: list[str]) -> dict[str, list[str]]:
    rows = [row for row in rows if any(row)]
    start = next((at for at, row in enumerate(rows[:30]) if _is_header(row, column)), None)
    if start is None:
        start = next((at for at, row in enumerate(rows) if sum(map(bool, row)) > 1 and row[0][:1] != "#"), None)
        if start is None:
            raise InputError(f"It has no row with an asset beside its group. {_ADVICE}")
        header: list[str] = []
    else:
        header, start = rows[start], start + 1
    if start == len(rows) or max(map(len, rows)) < 2:
        raise InputError(f"It has no row with an asset beside its group. {_ADVICE}")
    if column and not header:
        raise InputError(f"It has no column headed {column!r}.")
    width = max(map(len, rows))
    body = [row + [""] * (width - len(row)) for row in rows[start:] if row != header]
    asset, group = _columns(header + [""] * (width - len(header)), body, column)
    members: dict[str, list[str]] = {}
    # Of the ways in which one group is typed, the commonest is its name.
    spellings = {_folded(name): name for name, _ in reversed(Counter(row[group] for row in body).most_common())}
    for row in body:
        if row[asset] and row[group]:
            members.setdefault(spellings[_folded(row[group])], []).append(row[asset])
    if lone := [row[asset] for row in body if row[asset] and not row[group]]:
        notes.append(f"Left out {listed(lone)}, with no group beside it.")
    if not members:
        raise InputError(f"It has no row with an asset beside its group. {_ADVICE}")
    return members


def _folded(group: str) -> str:
    """Other punctuation counts, as AA+ is not AA-."""
    return unicodedata.normalize("NFKC", group).casefold().rstrip(".")


def _is_header(row: list[str], column: str) -> bool:
    headings = [words.word(cell) for cell in row]
    if sum(map(bool, headings)) < 2:
        # pandas and R write no heading above the names.
        return len(row) > 1 and not row[0] and bool(row[1]) and headings[1] in [*_GROUPS, "0", "x", words.word(column)]
    return any(heading in [*_GROUPS, *words.ASSETS, words.word(column) or None] for heading in headings)


def _columns(header: list[str], body: Rows, column: str) -> tuple[int, int]:
    """Which column has the assets, and which their groups."""
    headings = [words.word(heading) for heading in header]
    used = [at for at in range(len(header)) if any(row[at] for row in body)]
    groups = [at for at in used if headings[at] in _GROUPS]
    if column:
        groups = [choose(header, column, "column")]
    assets = [at for at in used if headings[at] in (*words.ASSET_TEXTS, *_MEMBERS) and at not in groups]
    assets.sort(key=lambda at: headings[at].startswith("name"))
    rest = [at for at in used if at not in groups + assets]
    if len(used) > 2:
        rest = [at for at in rest if not all(sort_of(row[at]) in NUMBERS for row in body if row[at])]
    if not assets and not groups and len(rest) == 2:
        # An asset is listed once, so a column with repeats has the groups.
        rest.sort(key=lambda at: max(Counter(_folded(row[at]) for row in body if row[at]).values()) > 1)
    elif not assets and not groups:
        raise InputError(f"It has {len(rest)} columns of names, and no heading tells which is which. {_ADVICE}")
    if not assets and rest:
        assets = [rest.pop(0)]
    groups = groups or rest
    if len(groups) > 1:
        raise InputError(
            f"The groups could be those of {listed(header[at] for at in groups)}. "
            f"Name the column, as in FILE#{header[groups[0]]} on the command line."
        )
    if not assets or not groups:
        raise InputError(f"It has no column of {'groups' if assets else 'assets'}. {_ADVICE}")
    return assets[0], groups[0]
