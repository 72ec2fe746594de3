"""What every format is read into: headings above columns, whose meaning is not yet known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rbcp.errors import InputError
from rbcp.support.arrays import Array, Indices
from rbcp.tables import numerals
from rbcp.tables.cells import Cell, Row, Sort, majority, quoted, sort_of, text_of
from rbcp.tables.options import Options, option


@dataclass(eq=False)
class Column:
    """``values`` are floats, dates or cells. With ``codes`` they are the distinct cells, each to be parsed once.

    A ``fault`` is raised if the numbers are asked for.
    """

    values: np.ndarray
    codes: Indices | None = None
    slot: int | None = None
    is_index: bool = False
    position: int = 0
    name: str = ""
    field: str = ""
    fault: str = ""
    _parsed: dict[str, tuple[Array, int | None]] | None = None

    @classmethod
    def of_cells(cls, cells: Sequence[Cell]) -> Self:
        if all(isinstance(cell, float) or cell == "" for cell in cells):
            return cls(np.array([np.nan if cell == "" else cell for cell in cells], dtype=np.float64))
        return cls(*pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)[::-1])

    @cached_property
    def sort(self) -> Sort:
        if self.values.dtype.kind == "M":
            return Sort.DATE
        if self.values.dtype.kind == "f":
            return Sort.BLANK if np.isnan(self.values[0]) and np.isnan(self.values).all() else Sort.FRACTION
        return majority(self.values[:: len(self.values) // 32 + 1])

    @property
    def title(self) -> str:
        return f"column {self.name!r}" if self.name else f"column {self.position}"

    def spread(self, distinct: np.ndarray) -> np.ndarray:
        """One entry a row, from one entry a value."""
        return distinct if self.codes is None else distinct[self.codes]

    def cell(self, row: int) -> Cell:
        value = self.values[row if self.codes is None else self.codes[row]]
        return float(value) if isinstance(value, np.floating) else value

    def filled(self) -> np.ndarray:
        """Which rows have something other than a gap."""
        if self.codes is None:
            return ~np.isnan(self.values)
        return self.spread(np.array([sort_of(cell) not in (Sort.BLANK, Sort.MISSING) for cell in self.values]))

    def taken(self, rows: Indices) -> "Column":
        """These rows alone, without the heading."""
        if self.codes is None:
            return Column(self.values[rows], position=self.position)
        codes, kept = pd.factorize(self.codes[rows])
        return Column(self.values[kept], codes, position=self.position)

    def rewrite(self, change: Callable[[str], str]) -> None:
        """Change the cells of text."""
        self.values = np.array([change(cell) if isinstance(cell, str) else cell for cell in self.values], dtype=object)
        self._parsed = None
        vars(self).pop("sort", None)

    def texts(self) -> Iterator[str]:
        return (cell for cell in (self.values if self.codes is not None else ()) if isinstance(cell, str))

    def labels(self) -> tuple[Indices, list[str]]:
        """The cells as names: a code for each row, and the distinct names in order of appearance."""
        codes, values = (self.codes, self.values)
        if codes is None:
            codes, values = pd.factorize(values, use_na_sentinel=False)
        names = [" ".join(text_of(value).split()) for value in pd.Index(values).tolist()]
        merged, distinct = pd.factorize(np.array(names, dtype=object))
        return merged[codes], distinct.tolist()

    def parsed(self, decimal: str) -> tuple[Array, int | None]:
        """The cells as numbers, NaN where they are not, and the first row that is neither a number nor missing."""
        if self.values.dtype.kind == "f":
            return self.values, None
        if self._parsed is None or decimal not in self._parsed:
            found = [
                numerals.number(cell, decimal) if isinstance(cell, str) else cell if isinstance(cell, float) else None
                for cell in self.values
            ]
            bad = np.flatnonzero(self.spread(np.array([value is None for value in found])))
            self._parsed = {decimal: (self.spread(np.array(found, np.float64)), int(bad[0]) if bad.size else None)}
        return self._parsed[decimal]


@dataclass(eq=False)
class Grid:
    """``lines`` numbers the rows as the file does. A column with a ``slot`` is that column of ``block``.

    ``declared`` are the caller's codes for a missing value.
    """

    header: list[list[str]]
    columns: list[Column]
    lines: Any
    unit: str = "row"
    block: Array | None = None
    delimiter: str | None = None
    decimal: str = ""
    notes: list[str] = field(default_factory=list)
    declared: Sequence[str | float] = ()

    def __post_init__(self) -> None:
        if not len(self.lines) or not self.columns:
            raise InputError("It has no rows of numbers.")
        for position, column in enumerate(self.columns, 1):
            column.position = position

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]:,}"

    def inherit(self, names: Row) -> None:
        """A table without a header has that of the table above it, if it fits."""
        if not self.header and len(names) == len(self.columns):
            self.header = [[text_of(name) for name in names]]

    def settle_decimal(self, options: Options) -> None:
        """One decimal mark holds for the whole file."""

        def texts() -> Iterator[str]:
            return (text for column in self.columns if column.sort is Sort.FRACTION for text in column.texts())

        self.decimal = (
            options.decimal
            or self.decimal
            or numerals.evident_decimal(texts())
            or numerals.assumed_decimal(texts(), self.delimiter, self.notes)
        )

    def numbers(self, column: Column) -> Array:
        if column.fault:
            raise InputError(column.fault)
        values, bad = column.parsed(self.decimal)
        if bad is None:
            return values
        cell = column.cell(bad)
        if isinstance(cell, str) and numerals.number(cell, ".,".replace(self.decimal, "")) is not None:
            other = option("decimal", ".,".replace(self.decimal, ""))
            way_out = (
                f"Write it with the decimal mark {self.decimal!r}; or if all numbers have the other, give {other}."
            )
        elif bad == 0 and self._may_be_header():
            way_out = f"Correct it, or if that is the header, say so with {option('header', int(self.lines[0]))}."
        else:
            codes = [*self.declared, *dict.fromkeys([text_of(cell), *self._likely_codes()])]
            way_out = f"Correct it; or if it stands for a missing value, give {option('missing', codes)}."
            if column.name and sum(other.sort is Sort.FRACTION for other in self.columns) > 2:
                way_out += f" Or leave the column out with {option('exclude', column.name)}."
        raise InputError(f"{quoted([cell])} in {column.title}, {self.place(bad)}, is not a number. {way_out}")

    def _may_be_header(self) -> bool:
        """Whether the table has none, and its first row lacks the date that data would have."""
        return not self.header and not any(sort_of(column.cell(0)) is Sort.DATE for column in self.columns)

    def _likely_codes(self) -> list[str]:
        """The short texts among numbers, so that one piece of advice covers them all."""
        columns = [column for column in self.columns if column.sort is Sort.FRACTION]
        texts = (text for column in columns for text in column.texts() if len(text) < 3 and sort_of(text) is Sort.TEXT)
        return list(dict.fromkeys(texts))[:8]

    def matrix(self, columns: Sequence[Column]) -> Array:
        """The numbers of these columns. Neighbours in the block are not copied."""
        first = columns[0].slot
        if self.block is not None and first is not None:
            slots = range(first, first + len(columns))
            if [column.slot for column in columns] == list(slots):
                return self.block[:, slots.start : slots.stop]
        return np.array([self.numbers(column) for column in columns]).T
