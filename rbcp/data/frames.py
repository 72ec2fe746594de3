"""Polars frames and Arrow tables. Neither library is imported unless the caller has done so."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbcp.data import words
from rbcp.data.dates import read_dates
from rbcp.errors import InputError
from rbcp.support.arrays import Array

_NUMBER = re.compile(r"\s*[-+]?\d*[.,]?\d+([eE][-+]?\d+)?\s*%?\s*")
_SUFFIX = re.compile(r"\.[A-Za-z]{2,}$")


def is_instance(data: Any, module: str, *classes: str) -> bool:
    """``isinstance`` for the classes of a module that may not have been imported."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(isinstance(data, getattr(loaded, name, ())) for name in classes)


def arrow_table(data: Any) -> Any | None:
    """Polars or Arrow data as an Arrow table that shares its memory; None for anything else."""
    if is_instance(data, "polars", "LazyFrame"):
        raise InputError(
            "A Polars LazyFrame holds no data yet. Call .collect() on it, or stream its files "
            "with pyarrow.dataset.dataset(path)."
        )
    if is_instance(data, "polars", "DataFrame", "Series"):
        import pyarrow as pa

        columns = data.get_columns() if len(data.shape) == 2 else [data]
        # Chunk by chunk, as Polars would otherwise join the chunks into a copy.
        arrays = [pa.chunked_array([part.to_arrow() for part in column.get_chunks()]) for column in columns]
        return pa.table(arrays, names=[column.name for column in columns])
    if is_instance(data, "pyarrow", "Array", "ChunkedArray"):
        return sys.modules["pyarrow"].table([data], names=[""])
    if is_instance(data, "pyarrow", "Table", "RecordBatch"):
        return sys.modules["pyarrow"].table(data)
    return None


def refuse_file_name(given: Any, what: str, kind: str | None = None) -> None:
    """Groups and the flags take a file's name, so a caller may well try one where a table is wanted."""
    if isinstance(given, os.PathLike) or (isinstance(given, str) and _SUFFIX.search(given)):
        arguments = ", ".join(map(repr, filter(None, [os.fspath(given), kind])))
        raise InputError(f"The {what} must be numbers, not a file's name. Give rbcp.read_table({arguments}).")


def to_pandas(data: Any) -> Any:
    """Polars or Arrow data as a DataFrame or Series, indexed by its ``label_columns``; anything else as it is."""
    table = arrow_table(data)
    if table is None:
        return data
    if not hasattr(data, "schema"):
        return _series(table.column(0)).rename(table.column_names[0] or None)
    labels = label_columns(table)
    kept = [position for position in range(table.num_columns) if position not in labels]
    frame = pd.DataFrame({position: _series(table.column(position)) for position in kept}, copy=False)
    frame.columns = pd.Index([table.column_names[position] for position in kept])
    if labels:
        frame.index = row_labels(table, labels)
    return frame


def label_columns(table: Any) -> list[int]:
    """The columns that label rows: a pandas index, the only column of dates and their parts; else leading text."""
    import pyarrow as pa

    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    names = table.column_names
    kinds = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in table.schema.types]
    labels = {position for position, name in enumerate(names) if name in stored}
    dated = {position for position, kind in enumerate(kinds) if pa.types.is_date(kind) or pa.types.is_timestamp(kind)}
    if len(dated - labels) == 1:
        labels |= dated
    for position, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if not pa.types.is_floating(kind) and words.is_calendar(name):
            labels.add(position)
    if labels:
        return sorted(labels)
    if len(kinds) < 2 or _is_number(kinds[0]):
        return []
    # An asset's column turns to text for one stray cell. It must then be refused, not taken for labels.
    head = table.column(0).slice(0, 1000).drop_null().to_pylist()
    return [0] if head and all(isinstance(cell, str) and not _NUMBER.fullmatch(cell) for cell in head) else []


def check_numeric(schema: Any, what: str) -> None:
    for field in schema:
        if not _is_number(field.type):
            raise InputError(
                f"Column {field.name!r} of the {what} holds {field.type} values, not numbers. Convert it or leave "
                "it out. Only one column of dates, or a first column of text, is taken for the labels of the rows."
            )


def check_shape(shape: Sequence[int], what: str) -> None:
    if len(shape) != 2 or 0 in shape:
        raise InputError(
            f"The {what} must have at least one row (a scenario) and one column (an asset), but their shape is {shape}."
        )


def as_matrix(table: Any) -> Array:
    """A table or batch of numbers in double precision, with NaN for a null."""
    values = np.empty(table.shape, order="F")
    for position, column in enumerate(table.columns):
        values[:, position] = _numbers(column)
    return values


def is_plain(kind: Any) -> bool:
    import pyarrow as pa

    return pa.types.is_floating(kind) or pa.types.is_integer(kind)


def _is_number(kind: Any) -> bool:
    import pyarrow as pa

    return is_plain(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind)


def _numbers(column: Any) -> NDArray[Any]:
    return (column if is_plain(column.type) else column.cast("float64")).to_numpy(zero_copy_only=False)


def _series(column: Any) -> pd.Series:
    return (
        pd.Series(_numbers(column), copy=False) if _is_number(column.type) else column.to_pandas(date_as_object=False)
    )


def row_labels(table: Any, labels: list[int]) -> pd.Index:
    table = with_plain_labels(table.select(labels))
    levels = [
        pd.Index(_series(column), name=name) for name, column in zip(table.column_names, table.columns, strict=True)
    ]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels)
    index = levels[0].rename(None) if levels[0].name == "__index_level_0__" else levels[0]
    try:
        # Polars reads dates as text unless told otherwise, and prices must be put in order of date.
        dates = read_dates(index)
    except ValueError:
        return index
    return index if dates is None else dates


def with_plain_labels(table: Any) -> Any:
    """Without dictionaries of dates, or pandas' periods, which are stored as counts and would pass for numbers."""
    import pyarrow as pa

    described = (table.schema.pandas_metadata or {}).get("columns", [])
    kinds = {column.get("field_name"): str(column.get("numpy_type")) for column in described}
    for i, field in enumerate(table.schema):
        kind = kinds.get(field.name, "")
        if kind.startswith("period["):
            counts = table.column(i).combine_chunks()
            periods = pd.PeriodIndex.from_ordinals(getattr(counts, "storage", counts).to_numpy(), freq=kind[7:-1])
            table = table.set_column(i, field.name, pa.array(periods.to_timestamp()))
        elif pa.types.is_dictionary(field.type) and pa.types.is_temporal(field.type.value_type):
            table = table.set_column(i, field.name, table.column(i).cast(field.type.value_type))
    return table
