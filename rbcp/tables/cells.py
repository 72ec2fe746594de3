"""One cell of a text file or a worksheet."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Iterable
from enum import Enum
from typing import TypeAlias

from rbcp.data.spellings import written_date
from rbcp.tables.numerals import MISSING, numeral

Cell: TypeAlias = str | float | datetime.datetime
Row: TypeAlias = list[Cell]

Sort = Enum("Sort", "BLANK MISSING WHOLE FRACTION DATE TEXT")
NUMBERS = (Sort.WHOLE, Sort.FRACTION)

_PLAIN = re.compile(r"[-+]?[0-9]+([.,][0-9]+([eE][-+]?[0-9]+)?)?")
_INVISIBLE = "\u200b\u200e\u200f\ufeff\x1a"


def trimmed(text: str) -> str:
    return text.strip().strip(_INVISIBLE).strip()


def sort_of(cell: Cell) -> Sort:
    """What a cell seems to be. Text counts as whole by its spelling, so 1.0 is a fraction."""
    if isinstance(cell, float):
        return Sort.MISSING if math.isnan(cell) else Sort.WHOLE if cell.is_integer() else Sort.FRACTION
    if not isinstance(cell, str):
        return Sort.DATE
    if not cell:
        return Sort.BLANK
    if match := _PLAIN.fullmatch(cell):
        return Sort.FRACTION if match[1] or cell[0] == "-" else Sort.WHOLE
    if cell.lower() in MISSING:
        return Sort.MISSING
    parsed = numeral(cell)
    if parsed and (parsed.value(".") is not None or parsed.value(",") is not None):
        return Sort.FRACTION
    return Sort.DATE if written_date(cell) else Sort.TEXT


def majority(cells: Iterable[Cell]) -> Sort:
    """FRACTION for numbers of any sort, DATE or TEXT; BLANK if no cell has a value."""
    counts = Counter(map(sort_of, cells))
    counts[Sort.FRACTION] += counts[Sort.WHOLE]
    best = max((Sort.FRACTION, Sort.DATE, Sort.TEXT), key=counts.__getitem__)
    return best if counts[best] else Sort.BLANK


def text_of(cell: Cell) -> str:
    """A cell as a name. A worksheet holds the ticker 7203 as a number."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else repr(cell)
    return cell if isinstance(cell, str) else str(cell).removesuffix(" 00:00:00")


def is_blank(row: Row) -> bool:
    return all(cell == "" for cell in row)


def quoted(cells: Iterable[Cell], most: int = 60) -> str:
    """Cells for a message."""
    text = ", ".join(filter(None, map(text_of, cells)))
    return repr(text if len(text) <= most else text[: most - 3] + "...")
