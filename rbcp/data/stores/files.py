"""NumPy and Zarr files as sources, and the source that suits a path."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbcp.data.assets import asset_names, positions
from rbcp.data.frames import check_shape
from rbcp.data.stores.local import split
from rbcp.data.stores.streamed import Source
from rbcp.errors import InputError, require, warn

# A smaller file is better loaded once than read on every pass.
_STREAMED_BYTES = 256_000_000
_MOST_ENTRIES_IN_PART = 1 << 23


def matrix_shape(array: Any, what: str) -> tuple[int, int]:
    """The shape of an array of real numbers, a vector being one column."""
    if array.dtype.kind not in "fiu":
        raise InputError(f"The {what} must be real numbers, but their type is {array.dtype}.")
    shape = (*array.shape, 1) if len(array.shape) == 1 else tuple(array.shape)
    check_shape(shape, what)
    return shape[0], shape[1]


class NpySource(Source):
    """Read rather than mapped, so that the file's pages never count as the memory of the process."""

    def __init__(self, path: Path) -> None:
        try:
            mapped = np.lib.format.open_memmap(path, mode="r")
        except (OSError, ValueError, EOFError) as exc:
            raise InputError(f"Cannot read {path} as a NumPy file of numbers: {exc}") from exc
        self.dtype, self.offset, self.by_rows = mapped.dtype, mapped.offset, mapped.flags.c_contiguous
        # An error's traceback would keep the map, and Windows lets nobody save over a file that is mapped.
        mapped = np.broadcast_to(np.zeros((), mapped.dtype), mapped.shape)  # type: ignore[assignment]
        self.path, self.shape = path.resolve(), matrix_shape(mapped, "scenarios")
        self.parts = split(self.shape[0], self.block_rows)

    def scan(self, part: int) -> Iterator[NDArray[Any]]:
        rows, (count, assets) = self.parts[part], self.shape
        values = np.empty((rows.stop - rows.start, assets), self.dtype, order="C" if self.by_rows else "F")
        runs = [(rows.start * assets, values)]
        if not self.by_rows:
            runs = [(column * count + rows.start, values[:, column]) for column in range(assets)]
        with self.path.open("rb") as file:
            for position, run in runs:
                file.seek(self.offset + position * self.dtype.itemsize)
                if file.readinto(run.view(np.uint8).data) != run.nbytes:
                    raise InputError(f"{self.path} has been cut short since it was opened. Leave it as it is.")
        yield values


class ZarrSource(Source):
    """Whole chunks at a time. The attribute ``columns``, if there is one, names the assets."""

    def __init__(self, array: Any, what: str) -> None:
        self.array, self.shape = array, matrix_shape(array, what)
        if (names := array.attrs.get("columns")) is not None:
            self.columns = asset_names(names, self.shape[1])
        if (absent := array.nchunks - array.nchunks_initialized) > 0:
            warn(
                f"The Zarr array lacks {absent:,} of its {array.nchunks:,} chunks, whose entries read as "
                f"{array.fill_value}. Zarr leaves out a chunk that holds nothing else; but if the array was not "
                "written or copied in full, do that again."
            )
        chunk = min(array.chunks[0], self.shape[0])
        cuts = -(-chunk * self.shape[1] // _MOST_ENTRIES_IN_PART)
        if cuts > 4:
            warn(
                f"The Zarr chunks are {chunk:,} rows long. To keep memory small, each is decoded {cuts} times "
                f"a pass. Chunks of ({self.block_rows}, {self.shape[1]}) would be much faster."
            )
        rows = -(-chunk // cuts) if cuts > 1 else chunk * max(self.block_rows // chunk, 1)
        self.parts = split(self.shape[0], rows)

    def scan(self, part: int) -> Iterator[NDArray[Any]]:
        rows = self.parts[part]
        try:
            values = self.array[rows]
        except MemoryError:
            raise
        except Exception as exc:  # Each codec has errors of its own.
            raise InputError(
                f"The Zarr array has a damaged chunk in rows {rows.start:,} to {rows.stop - 1:,} ({exc}). "
                "Write or copy it again."
            ) from exc
        yield values.reshape(-1, self.shape[1])


class Selection(Source):
    """Some columns of another source."""

    def __init__(self, source: Source, columns: Sequence[str]) -> None:
        names = asset_names(source.columns, source.shape[1])
        self.source, self.kept = source, positions(columns, names, "columns")
        self.shape, self.parts = (source.shape[0], len(self.kept)), source.parts
        self.columns = pd.Index(names[self.kept])
        check_shape(self.shape, "scenarios")

    def scan(self, part: int) -> Iterator[NDArray[Any]]:
        return (run[:, self.kept] for run in self.source.scan(part))


class Percentages(Source):
    """Another source, whose numbers are in percent."""

    def __init__(self, source: Source) -> None:
        self.source, self.shape, self.parts, self.columns = source, source.shape, source.parts, source.columns

    def scan(self, part: int) -> Iterator[NDArray[Any]]:
        return (np.divide(run, 100, dtype=np.float64) for run in self.source.scan(part))

    def row_labels(self) -> pd.Index | None:
        return self.source.row_labels()


def is_zarr(path: Path) -> bool:
    return path.suffix.lower() == ".zarr" or any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def is_streamed(path: str | Path) -> bool:
    """Whether this is a directory of Zarr or Parquet, or a Parquet or NumPy file too large to load lightly."""
    path = Path(path)
    if path.is_dir() and not is_zarr(path):
        # A folder of tables is joined in memory, but a stray table does not make one of a data set.
        tables = any(file.suffix.lower() in (".csv", ".tsv", ".xlsx") for file in path.iterdir())
        return not tables or any(file.suffix.lower() in (".parquet", ".pq") for file in path.rglob("*"))
    binary = path.suffix.lower() in (".npy", ".parquet", ".pq")
    return path.is_dir() or (binary and path.is_file() and path.stat().st_size > _STREAMED_BYTES)


def open_streamed(path: str | Path, columns: Sequence[str] | None = None) -> Source:
    """The scenarios in a ``.npy`` file, a Zarr store, or a Parquet file or directory, left on disk."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"There is no file or directory {path}.")
    source: Source
    if is_zarr(path):
        source = ZarrSource(_zarr_array(path), "scenarios")
    elif path.suffix.lower() == ".npy":
        source = NpySource(path)
    else:
        from rbcp.data.stores.parquet import open_parquet

        return open_parquet(path, columns)
    return source if columns is None else Selection(source, columns)


def _zarr_array(path: Path) -> Any:
    zarr = require("zarr", "zarr", "Reading a Zarr store")
    try:
        node = zarr.open(str(path.resolve()), mode="r")
    except (OSError, ValueError, KeyError) as exc:
        raise InputError(f"Cannot read {path} as a Zarr store: {exc}") from exc
    if isinstance(node, zarr.Array):
        return node
    arrays = dict(node.arrays())
    if len(arrays) != 1:
        raise InputError(
            f"{path} is a Zarr group with the arrays {sorted(arrays)}. Give the path of one, as in {path / 'NAME'}."
        )
    return arrays.popitem()[1]
