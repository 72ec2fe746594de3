"""The store that suits what a caller handed over."""

from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data.frames import arrow_table, check_shape, is_instance
from rbcp.data.stores.arrow import open_table
from rbcp.data.stores.base import Store
from rbcp.data.stores.files import ZarrSource, matrix_shape
from rbcp.data.stores.local import BLOCK_ENTRIES, ArrayStore, ColumnStore
from rbcp.data.stores.streamed import Source, StreamedStore
from rbcp.errors import InputError


class Opened(NamedTuple):
    """A store, with the labels that came with the data."""

    store: Store
    columns: pd.Index | None = None
    index: pd.Index | None = None  # type: ignore[assignment]  # It hides tuple.index, which nobody needs.


@dataclass(frozen=True)
class Labelled:
    """Data that has no place for labels of its own, such as a Dask array, with its labels."""

    data: Any
    columns: pd.Index | None
    index: pd.Index | None


def open_store(data: Any, what: str) -> Opened:
    """Wrap ``data`` without copying it. ``what`` is its name in messages."""
    if isinstance(data, Store):
        return Opened(data)
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        return Opened(_frame_store(data, what), data.columns, data.index)
    if isinstance(data, np.ndarray | list):
        return Opened(_array_store(data, what))
    if isinstance(data, Labelled):
        return Opened(open_store(data.data, what).store, data.columns, data.index)
    if (table := arrow_table(data)) is not None:
        return Opened(*open_table(table, what))
    if (source := _source(data, what)) is not None:
        return Opened(StreamedStore(source), source.columns)
    if is_instance(data, "dask.dataframe", "DataFrame"):
        columns = [_numbers(column, what) for _, column in data._meta_nonempty.items()]
        array = data.astype(np.result_type(*columns)).to_dask_array(lengths=True)
        return open_store(Labelled(array, data.columns, None), what)
    if is_instance(data, "dask.array", "Array"):
        from rbcp.data.stores.remote import DaskStore

        return Opened(DaskStore(data, what))
    return Opened(_array_store(data, what))


def _source(data: Any, what: str) -> Source | None:
    if is_instance(data, "zarr", "Array"):
        return ZarrSource(data, what)
    if is_instance(data, "pyarrow.parquet", "ParquetFile", "ParquetDataset"):
        raise InputError(f"To stream the {what} from Parquet, open them with pyarrow.dataset.dataset(path).")
    if is_instance(data, "pyarrow.dataset", "Dataset"):
        from rbcp.data.stores.parquet import ParquetSource

        return ParquetSource(data, what)
    return data if isinstance(data, Source) else None


def _array_store(data: Any, what: str) -> Store:
    if isinstance(data, str | PathLike):
        raise InputError(f"The {what} must be a table, not the text {str(data)!r}. Read a file with rbcp.read_table.")
    try:
        if np.ma.is_masked(data):
            data = data.astype(np.float64).filled(np.nan)
        values = np.asarray(data)
        if values.dtype.kind == "O":
            values = values.astype(np.float64)
    except (TypeError, ValueError) as exc:
        raise InputError(f"The {what} must be a rectangular table of numbers: {exc}") from exc
    matrix_shape(values, what)
    return ArrayStore(values[:, None] if values.ndim == 1 else values)


def _frame_store(frame: pd.DataFrame, what: str) -> Store:
    check_shape(frame.shape, what)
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
