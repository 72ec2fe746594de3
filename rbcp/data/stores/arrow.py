"""Stores that share the memory of an Arrow table."""

from typing import Any

import pandas as pd

from rbcp.data.frames import as_matrix, check_numeric, check_shape, is_plain, label_columns, row_labels
from rbcp.data.stores.local import ColumnStore, LocalStore
from rbcp.support.arrays import Array


class TableStore(LocalStore):
    """An Arrow table whose columns have several chunks, nulls or decimals, converted one block at a time."""

    def __init__(self, table: Any) -> None:
        super().__init__(table.shape)
        self.table = table

    def read(self, rows: slice) -> Array:
        return as_matrix(self.table.slice(rows.start, rows.stop - rows.start))


def open_table(table: Any, what: str) -> tuple[LocalStore, pd.Index, pd.Index | None]:
    """A store that shares the table's memory, the names of its columns, and the labels of its rows."""
    labels = label_columns(table)
    numbers = table.select([position for position in range(table.num_columns) if position not in labels])
    check_numeric(numbers.schema, what)
    check_shape(numbers.shape, what)
    store: LocalStore = TableStore(numbers)
    if all(column.num_chunks == 1 and not column.null_count and is_plain(column.type) for column in numbers):
        store = ColumnStore([column.chunk(0).to_numpy() for column in numbers])
    return store, pd.Index(numbers.column_names), row_labels(table, labels) if labels else None
