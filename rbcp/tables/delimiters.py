"""Lines of text as rows of cells, and the delimiter between them."""

import csv
import re
from collections.abc import Sequence
from typing import Any

from rbcp.errors import InputError
from rbcp.tables.cells import NUMBERS, Row, sort_of, trimmed
from rbcp.tables.layout import has_number
from rbcp.tables.options import Options

# The delimiter of a file with one column: a control character that no such file holds.
NO_DELIMITER = "\x1f"
_LAST_NUMBER = re.compile(rb' *"?-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?%?"?\s*')


def split_rows(lines: Sequence[str], delimiter: str, first: int = 1) -> tuple[list[Row], list[int]]:
    """The rows, and the line on which each starts, from ``first``. A quoted cell may span lines."""
    if delimiter == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    starts = [first]
    try:
        for row in reader:
            rows.append([trimmed(cell) for cell in row])
            starts.append(reader.line_num + first)
    except csv.Error as exc:
        raise InputError(
            f"Line {starts[-1]:,} has a quotation mark that is not closed, or a cell far too long."
        ) from exc
    if rows and starts[-1] - starts[-2] > 1 and sum(line.count('"') for line in lines[starts[-2] - first :]) % 2:
        raise InputError(f"Line {starts[-2]:,} has a quotation mark that is not closed. Close or remove it.")
    return rows, starts[:-1]


class LazyRows(Sequence[Row]):
    """The lines of a file as rows, each split only when it is looked at."""

    def __init__(self, lines: list[bytes], delimiter: str) -> None:
        self.lines, self.delimiter = lines, delimiter

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, line: Any) -> Any:
        text = self.lines[line].decode().strip("\r\n")
        if not text or declared_delimiter(text):
            return []
        try:
            return split_rows([text], self.delimiter)[0][0]
        except InputError:  # Reading the table says what is wrong.
            return [text]

    def offset(self, line: int) -> int:
        return sum(map(len, self.lines[:line]))

    def numberless(self) -> list[int]:
        """The lines without a number. One in or after a quoted cell that spans lines is part of a row of data."""
        found, mark, inside, begun = [], self.delimiter.encode(), False, False
        for i, line in enumerate(self.lines):
            within, inside = inside, inside != (b'"' in line and _toggles(line, mark, inside))
            if (
                _LAST_NUMBER.fullmatch(line, line.rfind(mark) + 1)
                or (begun and (within or inside))
                or has_number(self[i])
            ):
                begun = True
            else:
                found.append(i)
        return found


def _toggles(line: bytes, delimiter: bytes, inside: bool) -> bool:
    """Whether a line opens or closes a quoted cell. A mark within a cell, as for inches, opens none."""
    return line.count(b'"') % 2 == 1 and (inside or line.startswith(b'"') or delimiter + b'"' in line)


def declared_delimiter(first_line: str) -> str | None:
    """Excel's ``sep=;``."""
    match = re.fullmatch(r'(?i)"?sep=([\t -~])"?[,;\t]*', first_line.rstrip("\r\n"))
    return match[1] if match else None


def find_delimiter(lines: Sequence[str], options: Options) -> str:
    """The first candidate that yields rows of numbers about as often as the best does.

    A comma may be a decimal mark and a space may separate thousands, so those come last.
    """
    if given := options.delimiter or declared_delimiter(lines[0]):
        return given
    lines = [line for line in lines if line.strip()]
    if _is_one_column_of_decimal_commas(lines, options):
        return NO_DELIMITER
    counts = {delimiter: sum(_splits(line, delimiter) for line in lines) for delimiter in f"\t;|,{NO_DELIMITER} "}
    return next((delimiter for delimiter, count in counts.items() if 2 * count > max(counts.values())), ",")


def _splits(line: str, delimiter: str) -> bool:
    if delimiter == NO_DELIMITER:
        return sort_of(line.strip().strip('"')) in NUMBERS
    if delimiter not in line:
        return False
    try:
        row = next(csv.reader([line.strip("\r\n ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return False
    return len(row) > 1 and has_number([cell.strip() for cell in row[:50] + row[50:][-50:]])


def _is_one_column_of_decimal_commas(lines: list[str], options: Options) -> bool:
    """0,25 on a line of its own is one number or two."""
    numeric = [line.strip() for line in lines if re.match(r"\s*[-+]?\d", line)]
    if not numeric or not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)? ?%?", line) for line in numeric):
        return False
    headings = [line for line in lines[: len(lines) - len(numeric)] if not re.match(r"\s*[-+]?\d", line)]
    if headings:
        return "," not in headings[-1]
    odd_as_two = any(re.search(r"^-0,|,0\d", line) for line in numeric) or all(line[:2] == "0," for line in numeric)
    return options.decimal == "," or odd_as_two
