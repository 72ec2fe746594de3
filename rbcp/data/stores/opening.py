"""The store that suits what a caller handed over."""

from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data import words
from rbcp.data.dates import read_dates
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
        return Opened(StreamedStore(source), source.columns, source.row_labels())
    if is_instance(data, "dask.dataframe", "DataFrame"):
        return open_store(_dask_frame(data, what), what)
    if is_instance(data, "dask.array", "Array"):
        from rbcp.data.stores.remote import DaskStore

        return Opened(DaskStore(data, what))
    return Opened(_array_store(data, what))


def _dask_frame(frame: Any, what: str) -> Labelled:
    """Dask may fuse partitions anew for each expression, so values, lengths and dates come from one list of them."""
    import dask
    import dask.array as da

    sample = frame._meta_nonempty
    # The folders of a data set that is partitioned by year and month come back as categorical columns.
    keys = [name for name, kind in sample.dtypes.items() if kind.kind != "f" and words.is_calendar(str(name))]
    assets = sample.drop(columns=keys)
    check_shape(assets.shape, what)
    kind = np.result_type(*(_numbers(column, what) for _, column in assets.items()))
    parts = frame.to_delayed()
    labels = dask.compute(*(dask.delayed(_row_labels)(part, keys) for part in parts))
    blocks = [
        da.from_delayed(dask.delayed(_values)(part, keys, kind), (len(rows), assets.shape[1]), kind)
        for part, rows in zip(parts, labels, strict=True)
    ]
    filled = [rows for rows in labels if len(rows)]
    index = filled[0].append(filled[1:]) if filled and not isinstance(filled[0], pd.RangeIndex) else None
    dated = index is not None and read_dates(index, for_order=True) is not None
    return Labelled(da.concatenate(blocks), assets.columns, index if dated else None)


def _row_labels(part: pd.DataFrame, keys: list[Any]) -> pd.Index:
    """A range stands for labels that cannot be dates, which need not travel."""
    numbered = part.index.dtype.kind in "iu" and not words.is_time(str(part.index.name))
    if not numbered or (
        not keys and len(part) and part.index[0] > 1800_00 and not isinstance(part.index, pd.RangeIndex)
    ):
        return part.index
    if len(keys) == 1:
        return pd.Index(part[keys[0]])
    return pd.MultiIndex.from_frame(part[keys]) if keys else pd.RangeIndex(len(part))


def _values(part: pd.DataFrame, keys: list[Any], kind: np.dtype[Any]) -> np.ndarray:
    return part.drop(columns=keys).astype(kind).to_numpy()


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
