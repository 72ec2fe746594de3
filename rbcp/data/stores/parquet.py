"""Parquet files as a source. A row group may be far larger than memory: it is decoded page by page."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from rbcp.data.assets import listed, positions
from rbcp.data.dates import read_dates
from rbcp.data.frames import as_matrix, check_numeric, check_shape, label_columns, row_labels
from rbcp.data.stores.streamed import Source
from rbcp.errors import InputError
from rbcp.support.arrays import Array

# Small row groups are read together, up to this many blocks, as opening a file has a cost.
_BLOCKS_IN_PART = 4
_FIRST_LOOK = 16


class ParquetSource(Source):
    """The numeric columns of a data set, in the order of its files. Partition keys are not assets."""

    labels: Sequence[str] = ()

    def __init__(self, dataset: Any, what: str, columns: Sequence[str] | None = None) -> None:
        if not isinstance(getattr(dataset, "format", None), ds.ParquetFileFormat):
            raise InputError(f"Only a data set of Parquet files can be streamed. Load the {what} with .to_table().")
        try:
            fragments = list(dataset.get_fragments())
        except ValueError as exc:
            raise InputError(
                f"A filtered data set cannot be streamed. Write the {what} to new files, or load them with .to_table()."
            ) from exc
        if not fragments:
            raise InputError(f"The data set of {what} has no files.")
        self.filesystem = dataset.filesystem
        self.names, self.labels = _columns(dataset, fragments, what, columns)
        self.columns = pd.Index(self.names)
        self.shape = (sum(group.num_rows for file in fragments for group in file.row_groups), len(self.names))
        check_shape(self.shape, what)
        self.parts: list[slice] = []
        self.groups: list[tuple[str, list[int]]] = []
        for fragment in fragments:
            self._add(fragment)
        self._footers: dict[str, Any] = {}

    def _add(self, fragment: Any) -> None:
        room = 0
        for group in fragment.row_groups:
            if not group.num_rows:
                continue
            end = self.parts[-1].stop if self.parts else 0
            if group.num_rows > room:
                self.parts.append(slice(end, end))
                self.groups.append((fragment.path, []))
                room = _BLOCKS_IN_PART * self.block_rows
            self.parts[-1] = slice(self.parts[-1].start, end + group.num_rows)
            self.groups[-1][1].append(group.id)
            room -= group.num_rows

    def scan(self, part: int) -> Iterator[Array]:
        path, groups = self.groups[part]
        try:
            with self.filesystem.open_input_file(path) as stream:
                file = pq.ParquetFile(stream, metadata=self._footers.get(path), buffer_size=1 << 16, pre_buffer=False)
                self._footers[path] = file.metadata
                for batch in file.iter_batches(self.block_rows, groups, self.names, use_threads=False):
                    yield as_matrix(batch.select(self.names))
        except (OSError, pa.ArrowInvalid) as exc:
            raise InputError(f"Cannot read {path}: {exc}") from exc

    def row_labels(self) -> pd.Index | None:
        """The order of files says nothing of time: month=10 comes before month=2, and new files have random names."""
        # A first look spares reading labels that only number the scenarios of a large simulation.
        if self.labels and self._dated(self.groups[:_FIRST_LOOK]) is not None:
            return self._dated(self.groups)
        dates = folder_dates([path for path, _ in self.groups])
        return None if dates is None else dates.repeat([part.stop - part.start for part in self.parts])

    def _dated(self, groups: list[tuple[str, list[int]]]) -> pd.Index | None:
        tables = []
        for path, numbers in groups:
            try:
                with self.filesystem.open_input_file(path) as stream:
                    table = pq.ParquetFile(stream).read_row_groups(numbers, list(self.labels)).select(self.labels)
            except (OSError, KeyError, pa.ArrowInvalid) as exc:
                raise InputError(f"Cannot read the column {listed(self.labels)} of {path}: {exc}") from exc
            tables.append(table)
        try:
            whole = pa.concat_tables(tables, promote_options="permissive")
        except pa.ArrowException as exc:
            raise InputError(f"The files differ in the type of their dates ({exc}). Save them alike.") from exc
        labels = row_labels(whole, list(range(len(self.labels))))
        return None if read_dates(labels, for_order=True) is None else labels

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_footers": {}}


def partition_keys(path: str) -> dict[str, str]:
    """What the folders of a file say of its rows, as in ``year=2024/month=1/part-0.parquet``."""
    return {key: unquote(value) for key, value in re.findall(r"([^/\\=]+)=([^/\\]*)(?=[/\\])", path)}


def folder_dates(paths: Sequence[str]) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    """A date for each file, if its folders give one and they are not all the same."""
    keys = pd.DataFrame([partition_keys(path) for path in paths])
    dates = read_dates(pd.MultiIndex.from_frame(keys), for_order=True) if keys.size else None
    return dates if dates is not None and dates.nunique() > 1 else None


def _columns(
    dataset: Any, fragments: list[Any], what: str, columns: Sequence[str] | None
) -> tuple[list[str], list[str]]:
    """The names of the assets, and of the columns that label the rows."""
    first = fragments[0]
    stored = first.physical_schema.names
    if len(set(stored)) < len(stored):
        raise InputError(f"{first.path} uses a column name more than once. Rename or drop one.")
    keys = ds.get_partition_keys(first.partition_expression)
    names = [name for name in dataset.schema.names if name not in keys]
    head = _head(first, stored)
    labels = [head.column_names[position] for position in label_columns(head)]
    if columns is not None:
        names = [names[position] for position in positions(columns, pd.Index(names), "columns")]
        labels = [label for label in labels if label not in names]
    else:
        names = [name for name in names if name not in labels]
    # Arrow takes the columns from the first file, so an asset that only a later one has would be lost.
    everything = columns is None and set(stored) <= set(dataset.schema.names)
    for fragment in fragments:
        schema = fragment.physical_schema
        odd = set(names) - set(schema.names) or (set(schema.names) - set(dataset.schema.names) if everything else ())
        if odd:
            raise InputError(
                f"The files of the {what} differ in their columns: see {listed(sorted(odd))} in {fragment.path}. "
                "Every file must have the same assets."
            )
        check_numeric([schema.field(name) for name in names], what)
    return names, labels


def _head(fragment: Any, names: list[str]) -> Any:
    """A table with the file's types and metadata. It has rows only if the first column may be text."""
    schema = fragment.physical_schema
    empty = schema.empty_table().select(names)
    if not names or pa.types.is_primitive(schema.field(names[0]).type):
        return empty
    with fragment.open() as stream:
        batches = pq.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False).iter_batches(1000, columns=names)
        batch = next(batches, None)
    return empty if batch is None else pa.table(batch).select(names).replace_schema_metadata(schema.metadata)


def open_parquet(path: Path, columns: Sequence[str] | None) -> ParquetSource:
    """A file, or the files under a directory with ``part-2`` before ``part-10``."""
    try:
        files = sorted(ds.dataset(path.resolve(), format="parquet").files, key=natural_order)
        if not files:
            raise InputError(f"The directory {path} holds neither Parquet files nor a Zarr store.")
        return ParquetSource(ds.dataset(files, format="parquet"), "scenarios", columns)
    except (OSError, pa.ArrowInvalid) as exc:
        raise InputError(f"Cannot read {path} as Parquet: {exc}") from exc


def natural_order(name: str) -> list[int | str]:
    return [int(piece) if position % 2 else piece for position, piece in enumerate(re.split(r"(\d+)", name))]
