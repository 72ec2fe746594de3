"""Tables for a terminal."""

import datetime
import math
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
from rich.cells import cell_len

Format: TypeAlias = str | Callable[[Any], str]
Formats: TypeAlias = Format | Mapping[Any, Format] | None

ELLIPSIS = "..."

# Control characters, line separators, marks that reverse the direction of text, and what XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def spelt(value: object) -> str:
    """A label as text: a date without its midnight, the levels of a tuple side by side."""
    if isinstance(value, tuple):
        return " ".join(map(spelt, value))
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.datetime) else str(value)


def plain(value: object) -> str:
    r"""Text on one line that a terminal shows and does not obey.

    >>> print(plain("\x1b[31mred"))
    \x1b[31mred
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], spelt(value))


def fixed_format(values: pd.Series, digits: int = 4) -> str:
    """One format for a column, so that its points line up, with ``digits`` digits for the largest entry.

    >>> fixed_format(pd.Series([0.0123, 0.0001]))
    '{:,.5f}'
    """
    largest = values.abs().max()
    places = digits - 1 - math.floor(math.log10(largest)) if 0 < largest < math.inf else digits
    return f"{{:,.{max(places, 2)}f}}" if -9 < places < 11 else f"{{:.{digits - 1}e}}"


class Cells(NamedTuple):
    """A frame as text, with its index as the first column."""

    head: list[str]
    rows: list[list[str]]
    numeric: list[bool]


def cells(frame: pd.DataFrame, formats: Formats = None, max_rows: int | None = None) -> Cells:
    """Format every entry. Past ``max_rows``, one row of dots stands for the middle."""
    half = max_rows // 2 if max_rows is not None and len(frame) > max_rows else None
    if half is not None:
        frame = frame.iloc[[*range(half), *range(len(frame) - half, len(frame))]]
    columns, numeric = [[plain(label) for label in frame.index]], [False]
    for name, column in frame.items():
        form = formats.get(name) if isinstance(formats, Mapping) else formats
        values = column.tolist()
        columns.append([_formatted(value, form) for value in values])
        numeric.append(any(isinstance(value, numbers.Real) and value == value for value in values))
    rows = [list(row) for row in zip(*columns, strict=True)]
    if half is not None:
        rows.insert(half, [ELLIPSIS] * len(columns))
    corner = " ".join(plain(name) for name in frame.index.names if name is not None)
    return Cells([corner, *map(plain, frame.columns)], rows, numeric)


def _formatted(value: Any, form: Format | None) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if callable(form):
        return plain(form(value))
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return plain(value)
    text = (form or ("{:,}" if isinstance(value, numbers.Integral) else "{:.6g}")).format(value)
    return text[1:] if re.fullmatch(r"-[0.]+%?", text) else text


def text_table(frame: pd.DataFrame, formats: Formats = None, *, max_rows: int | None = None) -> str:
    """Aligned columns without markup. ``formats`` has a format string or a function, for all columns or by column.

    >>> print(text_table(pd.DataFrame({"weight": [0.6, 0.4]}, index=["SPY", "[red]"]), "{:.0%}"))
           weight
    SPY       60%
    [red]     40%
    """
    head, rows, numeric = cells(frame, formats, max_rows)
    widths = [max(map(cell_len, column)) for column in zip(head, *rows, strict=True)]
    return "\n".join("  ".join(map(_padded, row, widths, numeric)).rstrip() for row in [head, *rows])


def facts_text(facts: Mapping[str, object]) -> str:
    """One line a fact, with the values aligned."""
    width = max((cell_len(plain(label)) for label in facts), default=0)
    return "\n".join(f"{_padded(plain(label), width, False)}  {plain(value)}" for label, value in facts.items())


def _padded(text: str, width: int, right: bool) -> str:
    padding = " " * (width - cell_len(text))
    return padding + text if right else text + padding
