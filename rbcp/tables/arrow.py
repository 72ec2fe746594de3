"""From Arrow's columns to ours."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rbcp.data.dates import without_zone
from rbcp.support.arrays import Array
from rbcp.tables.cells import trimmed
from rbcp.tables.grid import Column


def columns_of(table: pa.Table) -> tuple[list[Column], Array | None]:
    """The columns, and the one matrix of which all the numeric ones are views."""
    numeric = [i for i, kind in enumerate(table.schema.types) if _is_numeric(kind)]
    block = None
    if numeric:
        floats = [_floats(table.column(i)) for i in numeric]
        frame = pa.table(floats, names=[str(i) for i in numeric]).to_pandas()
        # pandas hands out a read-only view of what is, by now, ours alone.
        block = frame.to_numpy()
        block = block if block.flags.writeable else _writeable(block)
    slots = {i: slot for slot, i in enumerate(numeric)}
    columns = [
        Column(block[:, slots[i]], slot=slots[i]) if block is not None and i in slots else _other(values)
        for i, values in enumerate(table.columns)
    ]
    return columns, block


def _writeable(block: Array) -> Array:
    try:
        block.flags.writeable = True
    except ValueError:
        return block.copy(order="K")
    return block


def _is_numeric(kind: pa.DataType) -> bool:
    return any(
        test(kind) for test in (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_null)
    )


def _floats(values: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_decimal(values.type):
        # By way of text, as the direct cast is not correctly rounded.
        values = values.cast(pa.string())
    return values if values.type == pa.float64() else values.cast(pa.float64(), safe=False)


def _other(values: pa.ChunkedArray) -> Column:
    if pa.types.is_timestamp(values.type) or pa.types.is_date(values.type):
        return Column(without_zone(pd.DatetimeIndex(values.to_pandas(date_as_object=False))))
    encoded = pc.dictionary_encode(values.cast(pa.large_string()).fill_null("").combine_chunks())
    cells = np.array([trimmed(text) for text in encoded.dictionary.to_pylist()], dtype=object)
    return Column(cells, encoded.indices.to_numpy())
