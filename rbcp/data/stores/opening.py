"""The store that suits what a caller handed over."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data.stores.base import Store
from rbcp.data.stores.local import BLOCK_ENTRIES, ArrayStore, ColumnStore
from rbcp.errors import InputError


class Opened(NamedTuple):
    """A store, with the labels that came with the data."""

    store: Store
    columns: pd.Index | None = None
    index: pd.Index | None = None


def open_store(data: Any, what: str) -> Opened:
    """Wrap ``data`` without copying it. ``what`` is its name in messages."""
    if isinstance(data, Store):
        return Opened(data)
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        return Opened(_frame_store(data, what), data.columns, data.index)
    return Opened(_array_store(data, what))


def _array_store(data: Any, what: str) -> Store:
    if isinstance(data, str):
        raise InputError(f"The {what} must be a table, not the text {data!r}. Read a file with rbcp.read_table.")
    try:
        if np.ma.is_masked(data):
            data = data.astype(np.float64).filled(np.nan)
        values = np.asarray(data)
        if values.dtype.kind == "O":
            values = values.astype(np.float64)
    except (TypeError, ValueError) as exc:
        raise InputError(f"The {what} must be a rectangular table of numbers: {exc}") from exc
    if values.dtype.kind not in "fiu":
        raise InputError(f"The {what} must be real numbers, but their type is {values.dtype}.")
    if values.ndim == 1:
        values = values[:, None]
    _check_shape(values.shape, what)
    return ArrayStore(values)


def _frame_store(frame: pd.DataFrame, what: str) -> Store:
    _check_shape(frame.shape, what)
    numeric = all(isinstance(kind, np.dtype) and kind.kind in "fiu" for kind in frame.dtypes.tolist())
    if numeric and (frame.size <= BLOCK_ENTRIES or _is_one_array(frame)):
        return ArrayStore(frame.to_numpy())
    return ColumnStore([_numbers(column, what) for _, column in frame.items()])


def _is_one_array(frame: pd.DataFrame) -> bool:
    """A slice of one row is cheap to convert, and is a view only if the whole frame would be."""
    return bool(np.may_share_memory(frame.iloc[:1].to_numpy(), frame.iloc[:, 0].to_numpy()))


def _numbers(column: pd.Series, what: str) -> np.ndarray:
    kind = column.dtype
    if isinstance(kind, np.dtype) and kind.kind in "fiu":
        return column.to_numpy()
    advice = "If it holds dates or labels, move it to the index with set_index; otherwise drop it."
    if kind.kind not in "fiuO" or pd.api.types.infer_dtype(column) in ("string", "categorical", "boolean"):
        raise InputError(f"Column {column.name!r} of the {what} holds {kind} values, not numbers. {advice}")
    try:
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError) as exc:
        raise InputError(f"Column {column.name!r} of the {what} is not all numbers ({exc}). {advice}") from exc


def _check_shape(shape: tuple[int, ...], what: str) -> None:
    if len(shape) != 2 or 0 in shape:
        raise InputError(
            f"The {what} must have at least one row (a scenario) and one column (an asset), but their shape is {shape}."
        )
