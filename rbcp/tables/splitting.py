"""Several tables, one below the other. They are never merged.

A table ends where a title or a header interrupts its rows, or where its labels start again after a blank row.
A blank row alone ends nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from rbcp.data import words
from rbcp.data.spellings import written_date
from rbcp.errors import InputError
from rbcp.tables import numerals
from rbcp.tables.cells import NUMBERS, Cell, Row, Sort, is_blank, sort_of, text_of
from rbcp.tables.options import Options, option

_LOOK = 8
# Fewer rows than this may be notes with numbers in them.
_NOTES = 10


@dataclass
class Table:
    """``rows[start:stop]``, of which ``runs`` hold numbers. ``names`` is its header, or that of the table above."""

    start: int
    stop: int = 0
    title: str = ""
    names: Row = field(default_factory=list)
    runs: list[range] = field(default_factory=list)

    @property
    def length(self) -> int:
        return sum(map(len, self.runs))


def chosen_table(
    rows: Sequence[Row], numberless: list[int], unit: str, options: Options, notes: list[str]
) -> Table | None:
    """The table to read, or None if there is only one. Only a few rows beside the ``numberless`` are looked at."""
    tables = _tables(rows, numberless, options)
    listing = ", ".join(
        f"{number}{f' {table.title!r}' * bool(table.title)} from {unit} {table.runs[0].start + 1:,}"
        for number, table in enumerate(tables[:20], 1)
    )
    if options.table is not None and tables:
        wanted = words.word(options.table)
        if str(options.table).isdecimal() and 1 <= int(options.table) <= len(tables):
            matches = [tables[int(options.table) - 1]]
        else:
            matches = [table for table in tables if wanted and wanted in words.word(table.title)]
            matches = [table for table in matches if wanted == words.word(table.title)] or matches
        if len(matches) != 1 or (isinstance(options.table, int) and not 1 <= options.table <= len(tables)):
            raise InputError(
                f"It has {'more than one' if len(matches) > 1 else 'no'} table {options.table!r}. "
                f"Give the number of one of these: {listing}."
            )
        return matches[0] if len(tables) > 1 else None
    if len(tables) < 2:
        return None
    number = sum(table.start < (options.header or 1) for table in tables)
    notes.append(
        f"It holds {len(tables)} tables: {listing}. Table {number} was read. For another, give {option('table')}."
    )
    return tables[number - 1]


def _tables(rows: Sequence[Row], numberless: list[int], options: Options) -> list[Table]:
    runs = [range(a + 1, b) for a, b in pairwise([-1, *numberless, len(rows)]) if a + 1 < b]
    found: list[Table] = []
    for run in runs:
        gap = range(found[-1].runs[-1].stop if found else 0, run.start)
        start = _start(rows, found[-1], gap, run, options) if found else 0
        if start is not None:
            found.append(_headed(rows, start, run, found[-1].names if found else []))
        found[-1].runs.append(run)
    if len(found) > 1:
        longest = max(found, key=lambda table: table.length)
        found = [table for table in found if table is longest or not _is_note(rows, table, longest)]
    for table, following in zip(found, [*found[1:], None], strict=False):
        table.start, table.stop = table.start * (table is not found[0]), following.start if following else len(rows)
    return found


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell != ""]


def _headed(rows: Sequence[Row], start: int, run: range, inherited: Row) -> Table:
    above = [rows[i] for i in range(max(start, run.start - _LOOK), run.start) if not is_blank(rows[i])]
    named = bool(above) and len(_filled(above[-1])) >= len(_filled(rows[run.start])) - 1 and len(above[-1]) > 1
    names = above.pop() if named else inherited
    return Table(start, title=", ".join(map(text_of, _filled(above[-1])))[:100] if above else "", names=names)


def _is_note(rows: Sequence[Row], table: Table, longest: Table) -> bool:
    """Lines such as "Rows, 260" above a table, or numbered footnotes below it."""
    ours, theirs = rows[table.runs[-1][-1]], rows[longest.runs[-1][len(longest.runs[-1]) // 2]]
    if table.length < 2 or table.length >= _NOTES or _is_dated(ours):
        return table.length < 2
    width = len(_filled(ours))
    return width < len(_filled(theirs)) or (_is_dated(theirs) and (width <= 2 or not table.names))


def _is_dated(row: Row) -> bool:
    key = _key(row)
    return key is not None and (not isinstance(key[0], float) or key[0] >= 1800)


def _start(rows: Sequence[Row], table: Table, gap: range, run: range, options: Options) -> int | None:
    """The row in this gap at which a new table starts, if one does."""
    blanks = [i for i in gap if is_blank(rows[i])]
    if len(blanks) < len(gap):
        last = rows[gap.start - 1]
        headers = [i for i in gap if _is_header(rows[i], last, table.names)]
        titles = [i for i in gap if _is_title(rows[i])]
        # Among assets in rows, a line of text after a blank one heads a group of them, or has lost its number.
        if headers or (blanks and titles and not options.named_rows):
            return min(blanks + headers + titles)
    return blanks[0] if blanks and len(run) > 1 and _starts_again(rows, table, run, options) else None


def _is_title(row: Row) -> bool:
    sorts = [sort_of(cell) for cell in _filled(row)]
    return (
        bool(sorts)
        and sorts[0] is Sort.TEXT
        and ((len(sorts) > 2 and Sort.TEXT in sorts[2:]) or set(sorts) == {Sort.TEXT})
    )


def _is_header(row: Row, data: Row, names: Row) -> bool:
    """Whether a row has distinct names where ``data`` has numbers. One name alone could be a faulty value."""
    if row == names and row:
        return True
    cells = [cell for cell, above in zip(row[1:], data[1:], strict=False) if sort_of(above) in NUMBERS]
    if not cells or len(set(cells)) < len(cells) or any(sort_of(cell) not in (Sort.TEXT, Sort.DATE) for cell in cells):
        return False
    return words.is_label(text_of(row[0])) or (
        len(cells) > 1 and sort_of(row[0]) is Sort.TEXT and Sort.DATE not in map(sort_of, row)
    )


def _key(row: Row) -> tuple[Any, ...] | None:
    """The label of a row as something to compare, under each order of day, month and year."""
    for cell in row[:2] + row[2:][-1:]:
        if sort_of(cell) is Sort.DATE and (date := written_date(text_of(cell))):
            return date.readings
    # pandas writes 201501.0 where a column has blank rows.
    label = numerals.numeral(text_of(_label(row)))
    values = [label.value(mark) for mark in ".,"] if label else []
    return next(((value,) * 3 for value in values if value is not None and value.is_integer()), None)


def _label(row: Row) -> Cell:
    return next((cell for cell in row if cell != ""), "")


def _starts_again(rows: Sequence[Row], table: Table, run: range, options: Options) -> bool:
    first = rows[run.start]
    if options.named_rows:
        name = _label(first)
        return sort_of(name) is Sort.TEXT and any(name == _label(rows[i]) for old in table.runs for i in old)
    # The dates of a long table start again with every asset.
    if Sort.TEXT in map(sort_of, first[1:]) or words.ASSET_TEXTS & set(map(words.word, table.names)):
        return False
    seen = sorted({*table.runs[0][1:_LOOK], *table.runs[-1][-_LOOK:]})
    old = [key for i in seen if (key := _key(rows[i]))]
    new = [key for i in (*run[:_LOOK], run[-1]) if (key := _key(rows[i]))]
    if len(old) < 2 or not new:
        return False
    verdicts = []
    for order in range(3):
        before, after = [key[order] for key in old], [key[order] for key in new]
        if None in before + after or len(set(map(type, before))) > 1:
            continue
        if before in (sorted(set(before)), sorted(set(before), reverse=True)):
            # Years below months are another table, and so are dates among those that have been.
            forms = {
                len(str(int(key))) if isinstance(key, float) and key >= 1800 else type(key)
                for key in before[-1:] + after
            }
            other_form = len(forms) > 1 and _is_dated(rows[seen[-1]]) and _is_dated(first)
            alike = len(set(map(type, before + after))) == 1
            verdicts.append(other_form or (alike and min(after) <= max(before) and min(before) <= max(after)))
    return bool(verdicts) and all(verdicts)
