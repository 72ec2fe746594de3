"""Parquet files, with the index and the levels of headings that pandas stores in them."""

import ast

import pyarrow as pa

from rbcp.data.frames import with_plain_labels
from rbcp.errors import InputError
from rbcp.tables import sizes
from rbcp.tables.arrow import columns_of
from rbcp.tables.grid import Grid


def read_parquet(data: pa.Buffer, notes: list[str]) -> Grid:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        size = 8 * file.metadata.num_rows * file.metadata.num_columns
        sizes.check_columns(file.metadata.num_columns)
        sizes.check_bytes(size)
        sizes.check_memory(2.2 * size)
        table = file.read()
        stored = table.schema.pandas_metadata or {}
        index = [name for name in stored.get("index_columns", []) if name in table.column_names]
        names = table.column_names
        table = table.select(sorted(range(len(names)), key=lambda i: names[i] not in index))
        columns, block = columns_of(with_plain_labels(table))
        header = _header(table.column_names, len(stored.get("column_indexes", [])))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, AttributeError, OverflowError) as exc:
        # The last four are from pandas' notes in the file, which are JSON that nothing has checked.
        raise InputError(f"The Parquet file is damaged, or holds more than numbers, dates and text ({exc}).") from exc
    for column in columns[: len(index)]:
        column.is_index = True
    return Grid(header, columns, range(1, table.num_rows + 1), block=block, notes=notes)


def _header(names: list[str], levels: int) -> list[list[str]]:
    """With several levels, each name is the text of a tuple."""
    if levels < 2:
        return [names]
    split = []
    for name in names:
        try:
            parts = ast.literal_eval(name) if name.startswith("(") else None
        except (ValueError, SyntaxError):
            parts = None
        split.append(parts if isinstance(parts, tuple) and len(parts) == levels else (name,) * levels)
    return [[str(part) for part in level] for level in zip(*split, strict=True)]
