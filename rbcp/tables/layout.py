"""Where the table is among the rows of a file: below titles and headings, above footers.

The rows that hold numbers show what each column is. The table starts at the first row that agrees.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from rbcp.data import words
from rbcp.errors import InputError
from rbcp.tables import numerals, sizes
from rbcp.tables.cells import NUMBERS, Cell, Row, Sort, is_blank, majority, quoted, sort_of, text_of
from rbcp.tables.grid import Column, Grid
from rbcp.tables.options import Options, option

END_ROWS = 100
_PROFILE_CELLS = 10_000
_NAME = re.compile(r"[\w^][^\s:]*( [^\s:]+){0,2}")


class Layout(NamedTuple):
    """The data are ``rows[start:stop]``. ``sample`` has some of them."""

    header: list[list[str]]
    start: int
    stop: int
    sample: list[Row]


def _at(row: Row, column: int) -> Cell:
    return row[column] if column < len(row) else ""


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row)


def has_number(row: Row) -> bool:
    return any(sort_of(cell) in NUMBERS for cell in row)


def _spread(rows: list[Row]) -> list[Row]:
    """Rows from first to last, as many as it is quick to look at."""
    most = max(_PROFILE_CELLS // max(map(len, rows), default=1), 8)
    return rows if len(rows) <= most else [rows[i * (len(rows) - 1) // (most - 1)] for i in range(most)]


class _Profile:
    """Which columns hold numbers, and which one holds dates."""

    def __init__(self, rows: Sequence[Row], named_rows: bool) -> None:
        self.named_rows = named_rows
        numeric = [row for row in rows if has_number(row)]
        if not numeric:
            raise InputError("It has no rows of numbers.")
        sizes.check_columns(max(map(len, numeric)))
        # The first rows with a number may be a title, or names that are numbers.
        sample = _spread(numeric[max(len(numeric) // 4, len(numeric) > 1) :])
        sorts = [majority(column) for column in zip_longest(*sample, fillvalue="")]
        self.numbers = [column for column, sort in enumerate(sorts) if sort is Sort.FRACTION]
        self.date = sorts.index(Sort.DATE) if Sort.DATE in sorts else None
        used = [column for column, sort in enumerate(sorts) if sort is not Sort.BLANK]
        self.first, self.last = used[0], used[-1]
        self.labelled = sorts[self.first] is not Sort.FRACTION
        self.first_is_whole = all(sort_of(_at(row, self.first)) is Sort.WHOLE for row in sample)
        if not self.numbers:
            raise InputError("It has no column of numbers.")

    def counts(self, row: Row) -> Counter[Sort]:
        """The sorts of a row's cells, in the columns that should hold numbers."""
        return Counter(sort_of(_at(row, column)) for column in self.numbers)

    def is_dated(self, row: Row) -> bool:
        return self.date is not None and sort_of(_at(row, self.date)) is Sort.DATE

    def has_names(self, row: Row) -> bool:
        """Whether a row that is not data has more to say than a title has."""
        named = [column for column in self.numbers if _at(row, column) != ""]
        return _filled(row) > 1 or (bool(named) and (named[0] > self.first or self.first == self.last))

    def is_heading(self, corner: str) -> bool:
        """Whether the first cell of a row heads the labels below it, rather than being one of them."""
        if self.named_rows:
            return words.is_unnamed(corner) or words.word(corner) in words.ASSETS
        return words.is_label(corner) and len(corner) != 1

    def is_data(self, row: Row, below_names: bool) -> bool:
        if self.is_dated(row):
            return True
        counts, corner = self.counts(row), text_of(_at(row, self.first))
        numbers, texts = counts[Sort.WHOLE] + counts[Sort.FRACTION], counts[Sort.TEXT] + counts[Sort.DATE]
        heading = (self.labelled or self.first_is_whole) and self.is_heading(corner)
        if counts[Sort.FRACTION]:
            return below_names or (numbers >= texts and not (heading and self.date is not None))
        if self.date is not None:
            return False
        if numbers:
            return (self.named_rows or not heading) if below_names else not (texts or heading)
        if self.labelled:
            return bool(counts[Sort.MISSING]) and not texts and not heading
        return bool(counts[Sort.MISSING]) and not texts and below_names and not _is_units(row)

    def is_footer(self, row: Row) -> bool:
        if self.is_dated(row):
            return False
        counts, corner = self.counts(row), _at(row, self.first)
        numbers = counts[Sort.WHOLE] + counts[Sort.FRACTION]
        if not numbers:
            # An asset without a value is a fault to report, not a note to pass over.
            entry = self.named_rows and self.labelled and len(row) > 1 and _NAME.fullmatch(text_of(corner))
            return not (counts[Sort.MISSING] or entry)
        if self.named_rows or sort_of(corner) is not Sort.TEXT:
            return False
        sparse = self.date is not None and 2 * numbers < len(self.numbers) and not text_of(corner)[0].isdigit()
        return sparse or words.word(corner) in words.SUMMARIES


def _is_units(row: Row) -> bool:
    return all(words.is_unit(text_of(cell)) for cell in row)


def find_layout(rows: Sequence[Row], lines: Sequence[int], unit: str, options: Options, notes: list[str]) -> Layout:
    """Only the first and last ``END_ROWS`` rows that are not blank are looked at, so the middle may be left out."""
    used = [i for i, row in enumerate(rows) if not is_blank(row)]
    below = [i for i in used if lines[i] > (options.header or 0)]
    ends = below if len(below) <= 2 * END_ROWS else below[:END_ROWS] + below[-END_ROWS:]
    profile = _Profile([rows[i] for i in ends], options.named_rows)
    if options.header is None:
        heads, start = _find_header(rows, used, profile, options, unit, lines)
    else:
        heads = [i for i in used if lines[i] == options.header]
        if options.header and not heads:
            raise InputError(f"The header cannot be {unit} {options.header}, which is empty. They count from 1.")
        start = next(i for i in below if profile.date is None or profile.is_dated(rows[i]) or has_number(rows[i]))
    stop = next((i for i in reversed(used) if not profile.is_footer(rows[i])), start) + 1
    stop = max(stop, start + 1)
    above = [i for i in used if i < start] if not heads else []
    for skipped, where in ((above, "above"), ([i for i in used if i >= stop], "below")):
        if skipped:
            more = f" and {len(skipped) - 1} more" * (len(skipped) > 1)
            notes.append(f"Left out {where} the table: {unit} {quoted(rows[skipped[0]])}{more}.")
    header = [_aligned([text_of(cell) for cell in rows[i]], profile) for i in heads]
    return Layout(header, start, stop, _spread([rows[i] for i in ends if start <= i < stop]))


def _find_header(
    rows: Sequence[Row], used: list[int], profile: _Profile, options: Options, unit: str, lines: Sequence[int]
) -> tuple[list[int], int]:
    """The rows of the header, and the first row of data."""
    heads: list[int] = []
    for rank, i in enumerate(used):
        row, following = rows[i], [rows[j] for j in used[rank + 1 : rank + 30]]
        named = any(_filled(rows[j]) >= len(profile.numbers) for j in heads)
        if profile.is_data(row, named):
            if not named and _is_preamble(row, following, profile):
                continue
            if named or not _names_are_numbers(row, following, profile, options, f"{unit} {lines[i]}", lines[i]):
                return heads, i
        elif options.named_rows and profile.labelled and named and _is_entry(row, rows[heads[-1]], profile):
            return heads, i
        if profile.has_names(row):
            adjacent = heads and lines[i] == lines[used[rank - 1]] + 1 and heads[-1] == used[rank - 1]
            heads = [*heads, i] if adjacent else [i]
        elif heads and named and words.is_label(text_of(_at(row, profile.first))):
            heads.append(i)
    raise InputError("It has no rows of numbers.")


def _is_preamble(row: Row, following: list[Row], profile: _Profile) -> bool:
    """A line such as "Count, 500" looks like data, but a longer row of names is still to come."""
    longer = (other for other in following if _filled(other) > _filled(row))
    return any(not has_number(other) and not profile.is_data(other, True) for other in longer)


def _is_entry(row: Row, above: Row, profile: _Profile) -> bool:
    """An asset with a faulty value, just below the header. It must not pass for a second header."""
    corner = text_of(_at(row, profile.first))
    digits = len(profile.numbers) == 1 and re.search(r"\d", text_of(_at(row, profile.numbers[0])))
    heading = text_of(_at(above, profile.first))
    return not profile.is_heading(corner) and bool(digits or (heading and words.is_label(heading)))


def _names_are_numbers(
    row: Row, following: list[Row], profile: _Profile, options: Options, place: str, line: int
) -> bool:
    """Whether a first row of whole numbers holds names, such as 0, 1, 2 or the tickers of Tokyo."""
    names = [text_of(_at(row, column)) for column in profile.numbers]
    if profile.is_dated(row) or len(set(names)) < max(len(names), 2) or not all(map(str.isdecimal, names)):
        return False
    if options.kind == "covariance" and not profile.labelled:
        return sum(map(has_number, following)) == len(names) or (len(following) == 29 and _counts_up(names))
    below = [other for other in following if has_number(other)][:8]
    if not below or not all(profile.counts(other)[Sort.FRACTION] for other in below):
        return False
    if _counts_up(names):
        return True
    jumps = []
    for name, column in zip(names, profile.numbers, strict=True):
        size = max(_size(_at(other, column)) for other in below)
        jumps.append(float(name) / (size or 1.0))
    if min(jumps) > 20:
        return True
    if len(below) == 8 and (min(jumps) > 3 or (options.kind == "prices" and not 0.5 < min(jumps) <= max(jumps) < 2)):
        raise InputError(
            f"The whole numbers in {place} may be names or data. "
            f"Give {option('header', line)} if they are names, and {option('header', 0)} if not."
        )
    return False


def _counts_up(names: list[str]) -> bool:
    return names == [str(column) for column in range(len(names))]


def _size(cell: Cell) -> float:
    if not isinstance(cell, str):
        return abs(cell) if isinstance(cell, float) else 0.0
    parsed = numerals.numeral(cell)
    return abs(parsed.value(".") or parsed.value(",") or 0.0) if parsed else 0.0


def _aligned(names: list[str], profile: _Profile) -> list[str]:
    """NumPy writes its header as a comment, and R writes no heading at all above the row names."""
    if names[0] == "#" and len(names) == profile.last + 2:
        return names[1:]
    names[0] = names[0].removeprefix("# ")
    labelled = profile.labelled or profile.first_is_whole
    if (
        labelled
        and len(names) == profile.last
        and not (words.is_time(names[0]) or words.word(names[0]) in words.ASSETS)
    ):
        return ["", *names]
    return names


def grid_of_rows(rows: Sequence[Row], lines: Sequence[int], unit: str, options: Options, notes: list[str]) -> Grid:
    layout = find_layout(rows, lines, unit, options, notes)
    kept = [i for i in range(layout.start, layout.stop) if not is_blank(rows[i])]
    width = max([*map(len, layout.header), *(len(rows[i]) for i in kept)])
    sizes.check_columns(width)
    sizes.check_memory(32 * width * len(kept))
    columns = [Column.of_cells(cells) for cells in zip_longest(*(rows[i] for i in kept), fillvalue="")]
    columns += [Column.of_cells([""] * len(kept)) for _ in range(width - len(columns))]
    return Grid(layout.header, columns, [lines[i] for i in kept], unit, notes=notes)
